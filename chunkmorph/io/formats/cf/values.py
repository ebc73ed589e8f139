"""What a variable's attributes say about its values: their sign, which are missing, and their scale."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.header import Header
from chunkmorph.core.lengths import unit_name
from chunkmorph.core.meaning import Calibration, valid_calibration
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, DType, Number, as_number
from chunkmorph.io.formats.cf.variables import Variable

_MOST_NODATA_VALUES = 256
_PIXEL_SIZE_ATTRIBUTES = ("resolution", "voxel_size", "pixel_size", "spacing")
_MICROSCOPIC_UNITS = ("angstrom", "nanometer", "micrometer")  # metres may well be a terrain's heights


class Decoding(NamedTuple):
    """Turns stored values into a patch, where a header alone does not say how."""

    nodata_values: tuple[Number, ...] = ()
    """All the values that stand for nodata, if there are several. The header declares the first."""

    @property
    def identity(self) -> str:
        """What a source must add to its identity. It is empty for nearly all variables."""
        return f" nodata {self.nodata_values}" if self.nodata_values else ""

    def patch(self, values: Array, header: Header) -> Patch:
        """Return stored values as a patch. A user's own nodata value in `header` replaces all the file's."""
        if {values.dtype.kind, header.dtype.kind} == {"i", "u"}:
            values = values.astype(header.dtype)
        if not self.nodata_values or header.declared != self.nodata_values[0]:
            return Patch.from_stored(values, header)
        is_nodata = np.isin(values, np.array(self.nodata_values, header.dtype))
        return Patch.from_stored(values, header, ~is_nodata)


def meant_type(variable: Variable) -> DType:
    """Return the type of a variable's values. NetCDF 3 stores unsigned ones as signed, with `_Unsigned`."""
    dtype: DType = np.dtype(variable.dtype)
    is_unsigned = "".join(map(str, variable.items("_Unsigned"))).lower()
    kind = {"true": "u", "false": "i"}.get(is_unsigned)
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _number(item: Any) -> Number | None:
    """Return the number that an attribute holds, perhaps as text, or None."""
    if isinstance(item, str):
        for convert in (int, float):
            with suppress(ValueError):
                return convert(item)
    return as_number(item)


def with_nodata(header: Header, variable: Variable) -> tuple[Header, Decoding]:
    """Return `header` with a variable's nodata value, and the decoding that finds any further ones."""
    items = variable.items("_FillValue") + variable.items("missing_value") or variable.items("nodata")
    is_reinterpreted = header.dtype.kind != np.dtype(variable.dtype).kind
    values: list[Number] = []
    for number in map(_number, items[:_MOST_NODATA_VALUES]):
        if number is None or (header.dtype.kind != "f" and not -(2**64) < number < 2**64):
            continue
        if is_reinterpreted and abs(number) < 2 ** (8 * header.dtype.itemsize) and number == int(number):
            number = np.array(int(number) % 2**64, np.uint64).astype(header.dtype).item()
        if isinstance(number, int) and abs(number) >= 2**1023:
            number = math.inf if number > 0 else -math.inf
        declaring = replace(header, masked=False, declared=None).with_nodata(number)
        header = replace(header, masked=header.masked or declaring.masked)
        if declaring.declared is not None and declaring.declared not in values:
            values.append(declaring.declared)
    if values:
        header = header.with_nodata(values[0])
    return header, Decoding(tuple(values) if len(values) > 1 else ())


def _units(variable: Variable) -> list[Any]:
    """Return the unit of the values, or that of each band. Other conventions mean the unit of the axes."""
    if "band" in variable.dimensions:
        return variable.items("units")
    unit = variable.text("units")
    has_pixel_size = any(map(variable.items, _PIXEL_SIZE_ATTRIBUTES))
    return [] if has_pixel_size and unit_name(unit) in _MICROSCOPIC_UNITS else [unit]


def calibrations(variable: Variable, channel_count: int) -> list[Calibration]:
    """Return the calibration of each channel. rioxarray has lists for those whose bands differ."""
    parts = []
    # Elsewhere, "scales" and "offsets" are those of a pyramid's levels or of a pixel's neighbours.
    has_bands = "band" in (*variable.dimensions, *variable.text("coordinates").split())
    for items in (
        variable.items("scale_factor") or (variable.items("scales") if has_bands else []),
        variable.items("add_offset") or (variable.items("offsets") if has_bands else []),
        _units(variable),
    ):
        parts.append(items if len(items) in (1, channel_count) and items else [None])
    count = max(map(len, parts))
    return [valid_calibration(*(part[channel % len(part)] for part in parts)) for channel in range(count)]
