"""Checks that images can be combined pixel by pixel, and warns where their metadata say otherwise."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from chunkmorph.core.axes import SPATIAL, spatial_positions
from chunkmorph.core.errors import RefusedError, warn
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import Header
from chunkmorph.core.lengths import Quantity

# Files round their coordinates, so grids count as one if no pixel is further off than this part of a pixel.
_TOLERANCE = 0.1
_SIZE_TOLERANCE = 1e-4  # pixel sizes are often written with only five or six digits

_given_warnings: ContextVar[set[str] | None] = ContextVar("kinds of warning given in this call", default=None)


@contextmanager
def warning_once() -> Iterator[None]:
    """Give each kind of warning once in the block, since an operator hands its inputs on to others."""
    enclosing = _given_warnings.get()
    previous = _given_warnings.set(set() if enclosing is None else enclosing)
    try:
        yield
    finally:
        _given_warnings.reset(previous)


def _warn_once(kind: str, message: str) -> None:
    given = _given_warnings.get()
    if given is not None:
        if kind in given:
            return
        given.add(kind)
    warn(message)


def _difference_on_map(first: Georeference, other: Georeference, rows: int, columns: int) -> str | None:
    """Return in words how two georeferences with transforms differ, or None if they agree."""
    if first.system != other.system and all(geo.system.startswith("EPSG:") for geo in (first, other)):
        return f"their coordinate systems are {first.system} and {other.system}"
    a, b, c, d, e, f = (
        one - another for one, another in zip(first.corner_transform, other.corner_transform, strict=True)
    )
    corners = [(column, row) for column in (0, columns) for row in (0, rows)]
    distance = max(math.hypot(a * column + b * row + c, d * column + e * row + f) for column, row in corners)
    if distance > _TOLERANCE * min(first.steps.values()):
        return f"their corners lie up to {Quantity(float(f'{distance:.4g}'), first.unit)} apart on the map"
    return None


def _difference_along(axis: str, first: Header, other: Header) -> str | None:
    """Return in words how the rulers of an axis differ, or None if they agree or one of them is unknown."""
    if axis not in first.rulers or axis not in other.rulers or first.length(axis) == 1:
        return None
    one, another = first.rulers[axis], other.rulers[axis]
    sizes = f"their pixels measure {Quantity(one.step, one.unit)} and {Quantity(another.step, another.unit)}"
    try:
        factor = Quantity(1, another.unit).to(one.unit) if one.unit and another.unit else 1
    except RefusedError:
        return f"{sizes} along {axis}"
    if not math.isclose(one.step, another.step * factor, rel_tol=_SIZE_TOLERANCE):
        return f"{sizes} along {axis}"
    shift = abs(one.origin - another.origin * factor) / one.step
    is_on_map = axis != "z" and (first.geo or other.geo)  # the rulers of a map do not say where it lies
    if shift > _TOLERANCE and not is_on_map:
        return f"their origins lie {shift:.4g} pixels apart along {axis}"
    return None


def _grid_difference(first: Header, other: Header) -> str | None:
    """Return in words how the grids of two images of one shape differ, or None if they are not known to."""
    differences = []
    axes = SPATIAL
    if first.geo and other.geo and first.geo.transform and other.geo.transform:
        differences.append(_difference_on_map(first.geo, other.geo, first.length("y"), first.length("x")))
        axes = "z"
    differences += [_difference_along(axis, first, other) for axis in axes]
    if first.orientation != other.orientation:
        differences.append("their orientation tags differ, so viewers turn them differently")
    return next(filter(None, differences), None)


def check_same_grid(headers: Mapping[str, Header]) -> None:
    """Refuse images that cannot be combined pixel by pixel, and warn of those that lie on different grids.

    The messages call the images by their keys.
    """
    (first_name, first), *others = headers.items()
    for name, header in others:
        if header.shape != first.shape:
            raise RefusedError(
                f"{first_name} has shape {first.shape} and {name} has {header.shape}. Make them equal."
            )
        if spatial_positions(header.axes) != spatial_positions(first.axes):
            raise RefusedError(
                f"{first_name} has axes {first.axes!r} and {name} has {header.axes!r}. Name their axes alike."
            )
    for (one_name, one), (other_name, other) in itertools.combinations(headers.items(), 2):
        difference = _grid_difference(one, other)
        if difference is not None:
            _warn_once(
                "grid",
                f"{one_name} and {other_name} lie on different grids: {difference}. They are combined pixel "
                "by pixel all the same. Unless that is meant, resample one of them or correct its metadata.",
            )
            return


def warn_of_other_calibration(headers: Mapping[str, Header]) -> None:
    """Warn if images whose values are compared or combined are calibrated differently."""
    calibrated = {name: header.meaning.calibrations for name, header in headers.items()}
    calibrated = {name: calibrations for name, calibrations in calibrated.items() if calibrations}
    if len(set(calibrated.values())) > 1:
        listed = ", and ".join(f"{name} stands for {entries[0]}" for name, entries in calibrated.items())
        _warn_once(
            "calibration",
            f"the images are calibrated differently: {listed}. Their stored values are combined as they are. "
            "Bring them to one scale first.",
        )
