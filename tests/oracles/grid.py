"""Images as dictionaries from position to value, in which nodata is simply absent."""

import itertools
import math
from fractions import Fraction

import numpy as np

HEX_STEPS = [
    [(-1, 0), (0, 1), (1, 0), (1, -1), (0, -1), (-1, -1)],
    [(-1, 1), (0, 1), (1, 1), (1, 0), (0, -1), (-1, 0)],
]


def pixels(array):
    return {at: value for at in np.ndindex(array.shape) if (value := array[at].item()) == value}


def to_array(values, shape, dtype):
    array = np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype)
    with np.errstate(over="ignore"):
        for at, value in values.items():
            array[at] = value + 0
    return array


def limits(dtype):
    dtype = np.dtype(dtype)
    if dtype.kind in "iu":
        return np.iinfo(dtype).min, np.iinfo(dtype).max
    return (0, 1) if dtype.kind == "b" else (-math.inf, math.inf)


def saturated(value, dtype):
    bottom, top = limits(dtype)
    return value if np.dtype(dtype).kind == "f" else max(bottom, min(top, value))


def exact(value):
    return Fraction(value) if math.isfinite(value) else value


def moved(at, offset, sign=1):
    offset = (0,) * (len(at) - len(offset)) + tuple(offset)
    return tuple(a + sign * d for a, d in zip(at, offset, strict=True))


def inside(at, shape):
    return all(0 <= a < n for a, n in zip(at, shape, strict=True))


def neighbours(at, connectivity):
    if connectivity == "hex":
        return [moved(at, step) for step in HEX_STEPS[at[-2] % 2]]
    rank = {None: 3, 4: 1, 8: 2, 6: 1, 18: 2, 26: 3}.get(connectivity, connectivity)
    steps = itertools.product((-1, 0, 1), repeat=len(at))
    return [moved(at, step) for step in steps if 0 < sum(map(abs, step)) <= rank]


def cells(values, connectivity):
    """The connected sets of one value, in raster order."""
    seen = set()
    for start in sorted(values):
        if start not in seen:
            cell = [start]
            seen.add(start)
            for at in cell:
                fresh = [
                    q for q in neighbours(at, connectivity) if q not in seen and values.get(q) == values[at]
                ]
                seen.update(fresh)
                cell += fresh
            yield cell


def folded(position, length, mode):
    """The index that a position outside an axis reads."""
    while not 0 <= position < length:
        if mode == "nearest" or length == 1:
            return min(max(position, 0), length - 1)
        repeat_edge = mode == "reflect"
        position = -position - repeat_edge if position < 0 else 2 * (length - 1) - position + repeat_edge
    return position


def look(values, shape, at, mode, cval=0):
    """The value at any position under an edge mode; None if there is nothing."""
    if mode not in ("ignore", "constant"):
        at = tuple(folded(a, n, mode) for a, n in zip(at, shape, strict=True))
    return values.get(at, cval if mode == "constant" else None)
