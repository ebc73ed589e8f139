"""Images as dictionaries from position to value, in which nodata is simply absent."""

import itertools
import math
from fractions import Fraction

import numpy as np

# The (dy, dx) of directions 1 to 6, on even rows and on odd rows.
HEX_STEPS = [
    [(-1, 0), (0, 1), (1, 0), (1, -1), (0, -1), (-1, -1)],
    [(-1, 1), (0, 1), (1, 1), (1, 0), (0, -1), (-1, 0)],
]


def pixels(array):
    """Return an array as a dictionary from position to Python number, without its NaN pixels."""
    values = {at: array[at].item() for at in np.ndindex(array.shape)}
    return {at: value for at, value in values.items() if not math.isnan(value)}


def to_array(values, shape, dtype):
    """Return a dictionary of pixels as an array. Absent pixels become NaN in floats, and 0 otherwise."""
    array = np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype)
    with np.errstate(over="ignore"):
        for at, value in values.items():
            array[at] = value + 0  # adding 0 turns -0.0 into 0.0
    return array


def limits(dtype):
    """Return the lowest and the highest value of a pixel type."""
    dtype = np.dtype(dtype)
    if dtype.kind in "iu":
        return np.iinfo(dtype).min, np.iinfo(dtype).max
    return (0, 1) if dtype.kind == "b" else (-math.inf, math.inf)


def saturated(value, dtype):
    """Return `value` clipped to the range of a pixel type."""
    bottom, top = limits(dtype)
    return value if np.dtype(dtype).kind == "f" else max(bottom, min(top, value))


def exact(value):
    """Return a finite number as a fraction, so that arithmetic on it does not round."""
    return Fraction(value) if math.isfinite(value) else value


def moved(at, offset, sign=1):
    """Return the position `at + sign * offset`. An offset with fewer axes applies to the last ones."""
    offset = (0,) * (len(at) - len(offset)) + tuple(offset)
    return tuple(a + sign * d for a, d in zip(at, offset, strict=True))


def inside(at, shape):
    return all(0 <= a < n for a, n in zip(at, shape, strict=True))


def neighbours(at, connectivity):
    """Return the positions of a pixel's neighbours, including those outside the image."""
    if connectivity == "hex":
        return [moved(at, step) for step in HEX_STEPS[at[-2] % 2]]
    rank = {None: 3, 4: 1, 8: 2, 6: 1, 18: 2, 26: 3}.get(connectivity, connectivity)
    steps = itertools.product((-1, 0, 1), repeat=len(at))
    return [moved(at, step) for step in steps if 0 < sum(map(abs, step)) <= rank]


def cells(values, connectivity):
    """Yield each connected region of one value as a list of positions, in raster order of first pixels."""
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
    """Return the position on an axis of `length` that an edge mode reads in place of one outside it."""
    while not 0 <= position < length:
        if mode == "nearest" or length == 1:
            return min(max(position, 0), length - 1)
        repeat_edge = mode == "reflect"
        position = -position - repeat_edge if position < 0 else 2 * (length - 1) - position + repeat_edge
    return position


def is_picture(shape):
    """Return whether an image is a volume of one slice, whose z axis has no border."""
    return len(shape) == 3 and shape[0] == 1


def onto_picture(positions, shape):
    """Return the positions, with those above or below a volume of one slice moved into it."""
    return {(0, *at[1:]) for at in positions} if is_picture(shape) else positions


def look(values, shape, at, mode, cval=0):
    """Return the value at any position, inside the image or not, under an edge mode. None means no value."""
    if mode not in ("ignore", "constant"):
        at = tuple(folded(a, n, mode) for a, n in zip(at, shape, strict=True))
    elif mode == "constant" and is_picture(shape):
        at = (0, *at[1:])
    return values.get(at, cval if mode == "constant" else None)
