"""The edge modes, which say what a kernel reads outside an image.

For a row `a b c`, the two positions before it read `a a` under "nearest", `b a` under "reflect" and
`c b` under "mirror", as in scipy.ndimage. Under "constant" they read a given value, and under "ignore"
they take no part in the result.
"""

from functools import lru_cache
from typing import Literal

import numpy as np

from chunkmorph.core.pixel_types import Array

Mode = Literal["ignore", "constant", "nearest", "reflect", "mirror"]
OUTSIDE = -1  # in an edge map, a position that reads no pixel of the image

_LONGEST_CACHED = 2**14  # the maps of a long line would stay in memory, outside any budget


def edge_map(length: int, reach: int, mode: Mode) -> Array:
    """Return the index that each position in `range(-reach, length + reach)` reads along an axis.

    Under "ignore" and "constant", positions beyond the image get OUTSIDE. The array may be cached, so do
    not write to it.
    """
    build = _cached_edge_map if length <= _LONGEST_CACHED else _new_edge_map
    return build(length, reach, mode)


def _new_edge_map(length: int, reach: int, mode: Mode) -> Array:
    indices = np.arange(-reach, length + reach, dtype=np.int64)
    margin = margin_positions(length, reach)
    indices[margin + reach] = indices_read(margin, length, mode)
    return indices


_cached_edge_map = lru_cache(maxsize=16)(_new_edge_map)


def margin_positions(length: int, reach: int) -> Array:
    """Return the `reach` positions before an axis, and those after it."""
    return np.concatenate([np.arange(-reach, 0), np.arange(length, length + reach)])


def indices_read(positions: Array, length: int, mode: Mode) -> Array:
    """Return the index that each of `positions` reads along an axis, or OUTSIDE."""
    if mode == "nearest":
        return positions.clip(0, length - 1)
    if mode == "reflect":
        positions = positions % max(2 * length, 1)
        return np.where(positions < length, positions, 2 * length - 1 - positions)
    if mode == "mirror":
        positions = positions % max(2 * length - 2, 1)
        return np.where(positions < length, positions, 2 * length - 2 - positions)
    return np.where((positions >= 0) & (positions < length), positions, OUTSIDE)
