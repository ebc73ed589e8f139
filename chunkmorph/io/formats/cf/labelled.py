"""Describes an array that names its own dimensions, as xarray's `DataArray` does."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chunkmorph.io.formats.cf.description import Description, describe
from chunkmorph.io.formats.cf.variables import Variable

_VALUE_ATTRIBUTES = (
    "_FillValue",
    "missing_value",
    "nodata",
    "scale_factor",
    "add_offset",
    "scales",
    "offsets",
    "units",
)


def _mapping(array: Any, name: str) -> Mapping[Any, Any]:
    """Return the `attrs`, `coords` or `encoding` of an array, which may lack them."""
    found = getattr(array, name, None)
    return found if isinstance(found, Mapping) else {}


def _as_variable(array: Any, attributes: Mapping[str, Any]) -> Variable:
    dimensions = tuple(name if isinstance(name, str) else None for name in getattr(array, "dims", ()))
    return Variable(dimensions, tuple(array.shape), array.dtype, attributes, lambda span: array[span])


def describe_labelled(array: Any, axes: str | None) -> Description:
    """Return the description of an array with `dims`. Of its values, only coordinates are read.

    When xarray applies a scale or a nodata value, it moves that from `attrs` to `encoding`. So what is in
    `attrs` still holds for the values, and a nodata value in `encoding` has become NaN.
    """
    coordinates = _mapping(array, "coords")
    encoding = _mapping(array, "encoding")
    attributes = {**_mapping(array, "attrs"), "coordinates": " ".join(map(str, coordinates))}
    scalars = (name for name in coordinates if "crs_wkt" in _mapping(coordinates[name], "attrs"))
    # Arithmetic drops the encoding, and with it the name of the grid mapping.
    attributes.setdefault("grid_mapping", encoding.get("grid_mapping") or next(scalars, None))
    kind = getattr(array.dtype, "kind", "")
    if kind == "b":  # a comparison keeps the attributes of the values that were compared
        attributes.update(dict.fromkeys(_VALUE_ATTRIBUTES))
    elif kind == "f" and any(encoding.get(name) is not None for name in ("_FillValue", "missing_value")):
        attributes.setdefault("_FillValue", np.nan)

    def find(name: str) -> Variable | None:
        if name not in coordinates or not hasattr(coordinates[name], "dtype"):
            return None
        return _as_variable(coordinates[name], _mapping(coordinates[name], "attrs"))

    return describe(_as_variable(array, attributes), find, axes)
