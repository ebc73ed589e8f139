"""Gives a level of an OME-Zarr image its header, from the OME metadata and from chunkmorph's record."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header, Ruler
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats import cf
from chunkmorph.io.formats.zarr.interpretation import Interpretation, with_record
from chunkmorph.io.formats.zarr.nodes import ZarrNode, member_paths, read_member, read_node
from chunkmorph.io.formats.zarr.ome.channels import label_colours, read_channels, read_palette
from chunkmorph.io.formats.zarr.ome.multiscales import Geometry, level_paths, read_geometry
from chunkmorph.io.formats.zarr.ome.writing import colour_entries, is_allowed_unit
from chunkmorph.io.formats.zarr.variables import as_variable
from chunkmorph.io.outputs import record

_MOST_PARAMETERS = 2**12
_UNIT_RULER = Ruler(1.0)


def _read_parameters(group: ZarrNode, path: str) -> Array:
    """Return the array in which a transformation keeps its numbers. Raise ValueError if it is too large."""
    array = read_member(group, path).array
    if max(math.prod(array.shape), math.prod(array.chunks)) > _MOST_PARAMETERS:
        raise ValueError(path)
    return np.asarray(array[...])


def _geometry_of(group: ZarrNode, multiscale: Mapping[str, Any], level: int, node: ZarrNode) -> Geometry:
    read = partial(_read_parameters, group)
    return read_geometry(multiscale, level, node.array.ndim, node.dimension_names, read)


def _is_listed_as_labels(group: ZarrNode) -> bool:
    """Return whether the group above lists an image among its labels, which then need no "image-label"."""
    if group.location.parent.name == "labels":
        with suppress(RefusedError):
            parent = read_node(group.location.parent)
            return parent is not None and group.location.name in member_paths(parent)
    return False


def _recorded_units(recorded: Header, finest: Geometry) -> dict[str, str | None]:
    """Return the units that the format has no name for, of the axes whose scale is still as written."""
    steps = dict(zip(recorded.axes, finest.steps, strict=False))
    return {
        axis: ruler.unit
        for axis, ruler in recorded.rulers.items()
        if not is_allowed_unit(axis, ruler.unit) and steps.get(axis) == ruler.step
    }


def _with_recorded_place(
    header: Header, recorded: Header, finest: Mapping[str, Ruler], warnings: list[str]
) -> Header:
    """Return a level's header with the georeference on its own grid, unless the scales have been edited."""
    if header.geo is None:
        return header
    grids: list[float] = []
    for axis in "xy":
        base = finest.get(axis, _UNIT_RULER)
        if base != recorded.rulers.get(axis, _UNIT_RULER):
            warnings.append(
                "its pixel size or position has changed since chunkmorph wrote it, so its place on the map "
                "is left out."
            )
            return replace(header, geo=None)
        ruler = header.rulers.get(axis, _UNIT_RULER)
        size = ruler.step / base.step
        shift = ruler.origin - (base.origin + (size - 1) / 2 * base.step)
        grids += [round(shift / base.step, 6) + 0, size]
    return replace(header, geo=header.geo.resampled(*grids))


def _with_display(header: Header, metadata: Mapping[str, Any], is_labels: bool) -> Header:
    """Return `header` with the channels and colours of the metadata, in place of those that they held."""
    channels = read_channels(metadata)
    meaning = header.meaning
    if not header.labels:  # only then were the channels written to the metadata
        names = [channel.name for channel in header.channels]
        if any(names) and names != [channel.name for channel in channels]:
            meaning = replace(meaning, alpha=None)
        header = replace(header, channels=())
    written_colours = colour_entries(meaning.palette) if header.labels else []
    is_recoloured = label_colours(metadata) != written_colours
    if is_recoloured:
        meaning = replace(meaning, palette=None)
    header = replace(header, meaning=meaning, labels=is_labels).with_metadata(channels=channels)
    return header.with_meaning(palette=read_palette(metadata) if is_recoloured else None)


def interpret_level(
    group: ZarrNode, multiscale: Mapping[str, Any], level: int, node: ZarrNode, axes: str | None
) -> Interpretation:
    """Return how to read `node`, which is a level of an image in `group`. `axes` is the user's choice."""
    geometry = _geometry_of(group, multiscale, level, node)
    named = geometry.named_axes
    if not geometry.axes and axes is None:
        raise RefusedError(
            f"its OME metadata do not have the {node.array.ndim} axes of its array. Give `axes` to name them."
        )
    warnings = [*(named.warnings if axes is None else ()), *geometry.warnings]
    # A user's letter for an axis that was only guessed keeps that axis's scale.
    own_axes = axes if named.warnings and axes is not None else named.axes
    header = Header.checked(node.array.shape, node.array.dtype, own_axes)

    stored_record = record.checked(group.attributes.get(record.KEY))
    finest_node = read_member(group, level_paths(multiscale)[0]) if stored_record and level else node
    description = record.image_description(stored_record, finest_node.array.shape)
    native = cf.Description(header, cf.Decoding(), ())
    if description:
        native = cf.describe(as_variable(node)._replace(dimensions=()), lambda _: None, header.axes)
    found = with_record(native, node, description, has_cf_attributes=False)

    recorded = found.header
    finest = _geometry_of(group, multiscale, 0, finest_node) if description and level else geometry
    units = _recorded_units(recorded, finest)
    header = replace(recorded, rulers={}).with_metadata(geometry.rulers(recorded.axes, units))
    header = _with_recorded_place(header, recorded, finest.rulers(recorded.axes, units), warnings)
    is_labels = "image-label" in group.ome or (not stored_record and _is_listed_as_labels(group))
    header = _with_display(header, group.ome, is_labels).with_axis_names(axes)
    return found._replace(header=header, record=stored_record, warnings=(*warnings, *found.warnings))
