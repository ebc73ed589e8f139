"""Adds chunkmorph's record to what a Zarr array says of itself, without overruling later edits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.io.formats import cf
from chunkmorph.io.formats.zarr.nodes import ZarrNode
from chunkmorph.io.formats.zarr.variables import as_variable, cf_attributes
from chunkmorph.io.outputs import record


class Interpretation(NamedTuple):
    """What the stored values of a Zarr array are taken to be."""

    header: Header
    decoding: cf.Decoding
    warnings: tuple[str, ...]
    record: Mapping[str, Any] = {}
    exceptions_header: Header | None = None
    """The header to whose nodata value the array's nodata exceptions refer, or None if it has none."""


def _with_present_nodata(header: Header, native: Header, node: ZarrNode, was_attribute: bool) -> Header:
    """Return a recorded header with the nodata value that the array has now.

    The recorded value was written as the fill value and, if `was_attribute`, as `_FillValue`.
    """
    undeclared = replace(header, masked=False, declared=None)
    if native.masked:
        return replace(header, masked=True, declared=native.declared)
    if was_attribute:
        return undeclared
    if not header.masked or header.nodata is None:
        return header
    fill = node.array.fill_value or 0
    if np.array_equal(np.array(header.nodata, node.array.dtype), fill, equal_nan=True):
        return header
    return undeclared.with_nodata(fill or None)  # 0 is just every writer's default


def with_record(
    native: cf.Description, node: ZarrNode, description: dict[str, Any], has_cf_attributes: bool
) -> Interpretation:
    """Return an array's own description, completed by the one from the record, which may be empty.

    `has_cf_attributes` says whether the array is of the kind that is written with `cf_attributes`.
    """
    own = native.header
    if not description:
        return Interpretation(*native)
    recorded = record.restore_header(Header.checked(own.shape, own.dtype, description["axes"]), description)
    has_mask = bool(description.get("mask"))
    if has_mask and "nodata" in description and description["type"] != recorded.dtype.name:
        raise RefusedError(
            "its type has changed since chunkmorph wrote it, so its mask of nodata no longer fits. "
            f"Remove the attribute {record.KEY!r} to read its values without the mask."
        )
    written = cf_attributes(recorded, has_mask) if has_cf_attributes else {}

    header = _with_present_nodata(recorded, own, node, "_FillValue" in written)
    warnings = native.warnings
    if description.get("nodata") not in (None, "nan") and not header.masked and "_FillValue" not in written:
        warnings += (
            f"its type or fill value has changed since chunkmorph wrote it with the nodata value "
            f"{description['nodata']}, so it has none now. Give `nodata` if that value still holds.",
        )
    header = replace(header, masked=header.masked or has_mask)
    if written:
        header = replace(header, meaning=replace(header.meaning, calibrations=()))
    header = header.with_axis_names(own.axes).with_meaning(own.meaning.calibrations)
    if own.geo is not None or not own.rulers.keys().isdisjoint("yx"):
        header = replace(header, geo=own.geo)
    header = header.with_metadata(own.rulers, own.channels)
    return Interpretation(header, native.decoding, warnings, exceptions_header=recorded if has_mask else None)


def interpret_array(node: ZarrNode, find: cf.FindVariable, axes: str | None) -> Interpretation:
    """Return how to read an array that is no part of an OME-Zarr image. `axes` is the user's choice."""
    stored_record = record.checked(node.attributes.get(record.KEY))
    description = record.image_description(stored_record, node.array.shape)
    native = cf.describe(as_variable(node), find, axes)
    return with_record(native, node, description, has_cf_attributes=True)._replace(record=stored_record)
