"""Builds the header of a variable from its own attributes and from the variables beside it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from chunkmorph.core.axes import LETTERS, SPATIAL
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Channel, Header, Ruler, valid_rulers
from chunkmorph.io.formats.axis_names import NO_SPACE, NamedAxes, axes_from_names, is_known_name
from chunkmorph.io.formats.cf.coordinates import (
    Spacing,
    UnevenError,
    holds_labels,
    read_channels,
    read_spacing,
    stated_letter,
)
from chunkmorph.io.formats.cf.maps import read_georeference
from chunkmorph.io.formats.cf.values import Decoding, calibrations, meant_type, with_nodata
from chunkmorph.io.formats.cf.variables import FindVariable, Variable
from chunkmorph.io.formats.geo.systems import system_warnings, with_georeference
from chunkmorph.io.storage.damage import refusing_unreadable

_LARGEST_DEGREES = {"lat": 90.5, "latitude": 90.5, "lon": 720, "long": 720, "longitude": 720}


class Description(NamedTuple):
    """All that the CF conventions say about a variable."""

    header: Header
    decoding: Decoding
    """Its `patch` turns what is read into a patch, and its `identity` belongs in that of the source."""
    warnings: tuple[str, ...]


@contextmanager
def _ignoring_damage(what: str, warnings: list[str]) -> Iterator[None]:
    """Turn a failure to read `what` into a warning, since the pixels can be used without it."""
    try:
        with refusing_unreadable(what):
            yield
    except RefusedError as error:
        warnings.append(f"{error} The image is opened without {what}.")


def _coordinates(variable: Variable, find: FindVariable, warnings: list[str]) -> dict[int, Variable]:
    """Return the coordinate variable of each dimension that has one, by position."""
    coordinates = {}
    for position, (name, length) in enumerate(zip(variable.dimensions, variable.shape, strict=False)):
        with _ignoring_damage(f"the coordinates {name!r}", warnings):
            found = find(name) if name else None
            if found and found.read and found.shape == (length,) and found.dimensions in ((), (name,)):
                coordinates[position] = found
    return coordinates


def _named_axes(variable: Variable, coordinates: Mapping[int, Variable]) -> NamedAxes:
    """Return the axes that the dimensions' names give, with the help of what their coordinates state."""
    if len(variable.dimensions) != len(variable.shape) or not variable.shape:
        return NamedAxes(None)
    stated = [""] * len(variable.shape)
    letters_as_names = {str(name).lower() for name in variable.dimensions} & set(LETTERS)
    for position, coordinate in coordinates.items():
        name = str(variable.dimensions[position]).lower()
        letter = stated_letter(coordinate)
        if not letter and holds_labels(coordinate) and not is_known_name(name):
            letter = NO_SPACE
        if letters_as_names.isdisjoint((letter, name)):
            stated[position] = letter
    return axes_from_names(variable.dimensions, stated)


def _with_implied_degrees(spacing: Spacing, name: str, length: int) -> Spacing:
    """Return the spacing in degrees if it has no unit, but has the name and the range of such an axis."""
    farthest = max(abs(spacing.first), abs(spacing.first + spacing.step * (length - 1)))
    if spacing.unit is None and farthest <= _LARGEST_DEGREES.get(name.lower(), -1):
        return spacing._replace(unit="degree")
    return spacing


def _rulers(spacings: Mapping[str, Spacing]) -> dict[str, Ruler]:
    """Return the rulers for coordinates that are more than the pixels' own numbers.

    Beside a spatial axis that has other coordinates without a unit, 0, 1, 2 and so on are positions too.
    """
    # A ruler cannot descend, so it then counts from the first pixel.
    rulers = valid_rulers(
        **{
            axis: (abs(step), unit, first if step > 0 else 0)
            for axis, (first, step, unit, _) in spacings.items()
        }
    )
    kept = {axis for axis, ruler in rulers.items() if ruler != Ruler(1.0)}
    if any(axis in SPATIAL and rulers[axis].unit is None for axis in kept):
        kept.update(SPATIAL)
    return {axis: ruler for axis, ruler in rulers.items() if axis in kept}


def _placed(header: Header, spacings: Mapping[str, Spacing]) -> Header:
    """Return `header` with rulers. On a map, the coordinates only supply a unit that the system lacks."""
    rulers = _rulers(spacings)
    if header.geo is not None and header.geo.transform:
        for axis, step in header.geo.steps.items():
            unit = header.geo.unit or (spacings[axis].unit if axis in spacings else None)
            rulers.pop(axis, None)
            if axis in header.rulers and header.rulers[axis].unit is None:
                rulers[axis] = Ruler(step, unit)
    return header.with_metadata(rulers)


def describe(variable: Variable, find: FindVariable, axes: str | None = None) -> Description:
    """Return the header of a variable: its axes, nodata, calibration, rulers, channels and georeference.

    `find` gives the variables beside it, and is only asked for those that it names. `axes` is the user's
    choice. Raise RefusedError if the variable cannot be an image.
    """
    warnings: list[str] = []
    coordinates = _coordinates(variable, find, warnings)
    named = _named_axes(variable, coordinates)
    header = Header.checked(variable.shape, variable.dtype, named.axes if axes is None else axes)
    header = Header.checked(header.shape, meant_type(variable), header.axes)
    if axes is None:
        warnings += named.warnings
    header, decoding = with_nodata(header, variable)
    header = header.with_meaning(calibrations(variable, header.length("c")))
    band_names = variable.items("long_name")
    if len(band_names) > 1:  # where rioxarray keeps the descriptions of bands
        header = header.with_metadata(channels=[Channel(str(name)) for name in band_names])

    # What the file says of an axis does not hold for another one that the user has put in its place.
    renamed = {
        new
        for old, new in zip(named.axes or "", header.axes, strict=False)
        if old in named.known and old != new
    }
    spacings = {}
    is_even = True
    for position, coordinate in coordinates.items():
        axis = header.axes[position]
        name = str(variable.dimensions[position])
        with _ignoring_damage(f"the coordinates {name!r}", warnings):
            if axis == "c":
                header = header.with_metadata(channels=read_channels(coordinate))
                continue
            try:
                spacing = read_spacing(coordinate)
            except UnevenError:
                is_even = is_even and axis not in "yx"
                if axis in SPATIAL:  # no operator depends on the time between frames
                    warnings.append(
                        f"its coordinates {name!r} are not evenly spaced, so it has no pixel size along "
                        f"{axis}. Give `spacing` if one size is near enough."
                    )
                continue
            if spacing is not None and axis not in renamed:
                spacings[axis] = _with_implied_degrees(spacing, name, header.shape[position])

    if {"y", "x"} <= set(header.axes) - renamed:
        with _ignoring_damage("the grid mapping", warnings):
            lengths = {axis: header.length(axis) for axis in "yx"}
            geo = read_georeference(variable, find, spacings, lengths, is_even, warnings)
            header = with_georeference(header, geo)
            warnings += system_warnings(geo)
    return Description(_placed(header, spacings), decoding, tuple(warnings))
