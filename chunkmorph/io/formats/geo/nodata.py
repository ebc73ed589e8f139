"""Reads nodata values from text, and compares pixels with them, as GDAL does."""

import math
import re
from functools import lru_cache

import numpy as np

from chunkmorph.core.pixel_types import Array, DType, Number, extremes

_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)
_TOLERANCE = 2 * float(np.finfo(np.float32).eps)  # of the sum of two values, whatever their type
_WINDOWS_SPELLINGS = {"1.#qnan": "nan", "1.#snan": "nan", "1.#ind": "nan", "1.#inf": "inf"}


def parse_number(text: str) -> Number | None:
    """Return the number that the text of a nodata value gives, or None if it gives none."""
    if not text:
        return None
    text = text.strip().lower().replace(",", ".")
    for spelling, meaning in _WINDOWS_SPELLINGS.items():
        if spelling in text:
            text = text.partition(spelling)[0] + meaning
    is_integer = re.fullmatch(r"[-+]?\d{1,20}", text)  # a float would round 64-bit values
    try:
        return int(text) if is_integer else float(text)
    except ValueError:
        return None


def parse_nodata(text: str, dtype: DType) -> Number | None:
    """Return the pixel value that the text of a nodata value means, or None if no pixel can have it."""
    number = parse_number(text)
    if number is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return float(dtype.type(number))
    bottom, top = extremes(dtype)
    return int(number) if bottom <= number <= top else None  # GDAL cuts off a fraction


def fill_value(nodata: Number | None, dtype: DType) -> Array:
    """Return what GDAL puts where a file stores no pixels: the value nearest to its nodata, or else 0."""
    if nodata is None or (dtype.kind != "f" and math.isnan(nodata)):
        return np.zeros((), dtype)
    if dtype.kind != "f":
        bottom, top = extremes(dtype)
        nodata = min(max(nodata, bottom), top)
        nodata = nodata if nodata == int(nodata) else nodata + math.copysign(0.5, nodata)
    with np.errstate(over="ignore"):
        return np.array(nodata if dtype.kind == "f" else int(nodata), dtype)


@lru_cache(maxsize=64)
def _nodata_range(nodata: float, dtype: DType) -> tuple[float, float]:
    """Return the least and the greatest float that GDAL takes for a nodata value.

    GDAL allows a difference in proportion to the sum of the two. Near the end of the type that sum
    overflows, which is how a value written as -3.40282e+38 comes to match the lowest float.
    """
    if nodata == 0 or not math.isfinite(nodata) or dtype.itemsize < 4:
        return nodata, nodata
    size = dtype.type(abs(nodata))

    def last_match(end: float) -> float:
        """Return the match that lies farthest towards `end`, by bisecting the floats' bits."""
        near, far = (int(bits) for bits in np.array([size, end], dtype).view(f"i{dtype.itemsize}"))
        while abs(far - near) > 1:
            middle = (near + far) // 2
            value = np.array(middle, f"i{dtype.itemsize}").view(dtype)
            if abs(value - size) < dtype.type(_TOLERANCE) * (value + size):
                near = middle
            else:
                far = middle
        return float(np.array(near, f"i{dtype.itemsize}").view(dtype))

    with np.errstate(over="ignore", under="ignore"):
        least = last_match(0)
        greatest = last_match(math.inf if np.isinf(size + size) else size + size)
    return (least, greatest) if nodata > 0 else (-greatest, -least)


def differs_from_nodata(values: Array, nodata: Number) -> Array:
    """Return where GDAL takes pixels for data, given a nodata value that their type can hold."""
    differs: Array
    if values.dtype.kind != "f":
        differs = values != values.dtype.type(nodata)
    elif math.isnan(nodata):
        differs = ~np.isnan(values)
    else:
        least, greatest = _nodata_range(nodata, values.dtype.newbyteorder("="))
        differs = values < least
        differs |= values > greatest
    return differs


def may_be_rounded(nodata: Number | None, dtype: DType) -> bool:
    """Return whether a nodata value is of the kind that programs round in writing it down."""
    if nodata is None or dtype.kind != "f" or not math.isfinite(nodata):
        return False
    is_small_integer = nodata == int(nodata) and abs(nodata) < 2**24
    return not is_small_integer and abs(nodata) not in (_LARGEST_FLOAT32, float(np.finfo(dtype).max))
