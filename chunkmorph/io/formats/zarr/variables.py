"""Presents Zarr arrays as variables of the CF conventions, in the way that xarray and GDAL store them."""

import base64
import struct
from contextlib import suppress
from typing import Any

import zarr

from chunkmorph.core.header import Header
from chunkmorph.io.formats import cf
from chunkmorph.io.formats.zarr.nodes import ZarrNode, is_inner_path, read_node

_LARGEST_COORDINATE_CHUNK_BYTES = 2**27
# An array with any of these was written by a program to which the fill value of Zarr 2 means nodata.
_SIGNS_OF_CF = ("grid_mapping", "coordinates", "scale_factor", "add_offset", "_CRS")


def _decoded(value: Any) -> Any:
    """Return an attribute's value, with a float decoded that xarray has stored as Base64 in Zarr 3."""
    if isinstance(value, str) and value.endswith("="):
        with suppress(ValueError, struct.error):
            return struct.unpack("<d", base64.b64decode(value))[0]
    return value


def _fill_as_nodata(node: ZarrNode) -> Any:
    """Return the fill value if xarray would take it for nodata, as it does in Zarr 2, and otherwise None."""
    if "_ARRAY_DIMENSIONS" not in node.attributes or node.attributes.keys() & {"_FillValue", "nodata"}:
        return None
    return node.array.fill_value


def has_doubtful_fill(node: ZarrNode) -> bool:
    """Return whether the fill value is 0, which is nodata to xarray but just the default of other writers."""
    is_number = node.array.dtype.kind in "iuf"
    return is_number and node.array.metadata.zarr_format == 2 and bool(_fill_as_nodata(node) == 0)


def as_variable(node: ZarrNode) -> cf.Variable:
    """Return the variable that an array stands for."""
    array = node.array
    attributes = dict(node.attributes)
    for name in ("_FillValue", "missing_value", "nodata"):
        attributes[name] = _decoded(attributes.get(name))
    is_cf = any(name in node.attributes for name in _SIGNS_OF_CF)
    if _fill_as_nodata(node) or (is_cf and has_doubtful_fill(node)):
        attributes["_FillValue"] = array.fill_value
    names = node.dimension_names or ()
    dimensions = tuple(name if isinstance(name, str) else None for name in names)
    if array.ndim != 1 or array.chunks[0] * array.dtype.itemsize > _LARGEST_COORDINATE_CHUNK_BYTES:
        return cf.Variable(dimensions, array.shape, array.dtype, attributes)
    return cf.Variable(dimensions, array.shape, array.dtype, attributes, array.__getitem__, array.chunks[0])


class Siblings:
    """Finds the variables beside an array, or in a group above it, and remembers those that it found."""

    def __init__(self, groups: list[ZarrNode]) -> None:
        self._groups = groups
        self.found: list[ZarrNode] = []

    def find(self, name: str) -> cf.Variable | None:
        """Return the nearest array of a name, or None if there is none."""
        for group in self._groups if is_inner_path(name) else ():
            node = read_node(group.location / name, group.zarr_format)
            if node is not None and node.array is not None:
                self.found.append(node)
                return as_variable(node)
        return None


def find_in_store(array: Any, name: str) -> cf.Variable | None:
    """Return the variable beside an array that the caller has opened in a store of its own, or None."""
    if not array.path or not is_inner_path(name):
        return None
    path = f"{array.path.rpartition('/')[0]}/{name}"
    try:
        sibling = zarr.open_array(array.store, path=path, mode="r", zarr_format=array.metadata.zarr_format)
    except (FileNotFoundError, ValueError):
        return None
    return as_variable(ZarrNode.without_location(sibling))


def cf_attributes(header: Header, has_mask: bool) -> dict[str, Any]:
    """Return the attributes with which xarray and GDAL give a Zarr 3 array its physical values.

    There are none unless all channels have the same calibration. `has_mask` says whether the array has
    nodata exceptions, so that its nodata value alone would mislead.
    """
    if len(set(header.meaning.calibrations)) != 1:
        return {}
    scale, offset, unit = header.meaning.calibrations[0]
    attributes: dict[str, Any] = {"units": unit} if unit else {}
    if (scale, offset) != (1, 0):
        attributes.update(scale_factor=scale, add_offset=offset)
        if header.declared is not None and not has_mask:  # or it would be scaled like any other value
            as_base64 = base64.b64encode(struct.pack("<d", header.declared)).decode()
            attributes["_FillValue"] = as_base64 if header.dtype.kind == "f" else header.declared
    return attributes
