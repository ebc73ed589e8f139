"""Turns a header into the metadata of OME-Zarr 0.4 or 0.5."""

import itertools
from collections.abc import Sequence
from typing import Any

from chunkmorph.core.header import Channel, Header, Ruler
from chunkmorph.core.lengths import LENGTH_UNITS, TIME_UNITS
from chunkmorph.core.meaning import Palette
from chunkmorph.core.pixel_types import extremes

VERSIONS = ("0.5", "0.4")
"""The versions that can be written, the default first."""

DisplayRange = tuple[float, float]
"""The values that a viewer should show as black and at full brightness."""

_AXIS_TYPES = {"t": "time", "c": "channel"}
_DEFAULT_COLOURS = ("FF0000", "00FF00", "0000FF", "FF00FF", "00FFFF", "FFFF00")
_UNIT_RULER = Ruler(1.0)


def is_allowed_unit(axis: str, unit: str | None) -> bool:
    """Return whether the format has a unit for an axis. Any other unit stands only in the record."""
    return unit in (TIME_UNITS if axis == "t" else LENGTH_UNITS)


def colour_entries(palette: Palette | None) -> list[dict[str, Any]]:
    """Return the "colors" of a label image, without the labels to which the palette gives none."""
    colours = [] if palette is None else palette.colours(8).tolist()
    return [{"label-value": label, "rgba": rgba} for label, rgba in enumerate(colours) if any(rgba)]


def _axis_entry(name: str, ruler: Ruler | None) -> dict[str, str]:
    """Return the entry for one axis, which has a unit only if the format allows that unit."""
    entry = {"name": name, "type": _AXIS_TYPES.get(name, "space")}
    if ruler and ruler.unit and is_allowed_unit(name, ruler.unit):
        entry["unit"] = ruler.unit
    return entry


def _dataset_entry(finest: Header, level: int) -> dict[str, Any]:
    """Return the entry for one level, with the size and the position of its pixels."""
    # Even an image of unknown spacing must say that its coarser levels have larger pixels.
    header = finest.with_metadata({axis: _UNIT_RULER for axis in "yx" if axis not in finest.rulers})
    header = header.resampled(header.shape, dict.fromkeys("yx", (0, 2**level)))
    level_rulers = [header.rulers.get(name, _UNIT_RULER) for name in header.axes]
    return {
        "path": str(level),
        "coordinateTransformations": [
            {"type": "scale", "scale": [ruler.step for ruler in level_rulers]},
            {"type": "translation", "translation": [ruler.origin for ruler in level_rulers]},
        ],
    }


def _omero_entry(header: Header, display_ranges: Sequence[DisplayRange]) -> dict[str, Any]:
    """Return the "omero" metadata, which tell a viewer how to show each channel."""
    is_colour = len(display_ranges) > 1
    default_colours = itertools.cycle(_DEFAULT_COLOURS if is_colour else ["FFFFFF"])
    channels = header.channels or itertools.repeat(Channel())
    entries = []
    for channel, (start, end), default_colour in zip(channels, display_ranges, default_colours, strict=False):
        low, high = (start, end) if header.dtype.kind == "f" else map(float, extremes(header.dtype))
        entry = {
            "active": True,
            "color": channel.colour or default_colour,
            "window": {"min": low, "max": high, "start": start, "end": end},
        }
        if channel.name:
            entry["label"] = channel.name
        entries.append(entry)
    return {"channels": entries, "rdefs": {"model": "color" if is_colour else "greyscale"}}


def group_attributes(
    name: str, finest: Header, level_count: int, version: str, display_ranges: Sequence[DisplayRange]
) -> dict[str, Any]:
    """Return the attributes of an OME-Zarr image, given its finest level and a range for each channel."""
    # Version 0.4 is named in each part of the metadata, and 0.5 once, in an object around them all.
    inner_version = {"version": version} if version == "0.4" else {}
    multiscale = {
        **inner_version,
        "name": name,
        "axes": [_axis_entry(axis, finest.rulers.get(axis)) for axis in finest.axes],
        "datasets": [_dataset_entry(finest, level) for level in range(level_count)],
        "type": "median",
        "metadata": {"description": "Each pixel is one of the two middle values of 2 x 2 finer ones."},
    }
    metadata: dict[str, Any] = {"multiscales": [multiscale]}
    if finest.labels:
        colours = colour_entries(finest.meaning.palette)
        metadata["image-label"] = {**inner_version, "colors": colours} if colours else inner_version
    else:
        metadata["omero"] = _omero_entry(finest, display_ranges)
    return metadata if version == "0.4" else {"ome": {"version": version, **metadata}}
