"""Erosion by the 3 x 3 box, the default footprint, straight from the image's rows to the result's.

So little work is bound by memory. Going row by row, through one row in the cache, keeps reading and
writing going at the same time, which blocks do not.
"""

from functools import lru_cache
from typing import Any

from chunkmorph.geometry.stencil import Stencil
from chunkmorph.kernels.edges import OUTSIDE
from chunkmorph.kernels.jit import kernel
from chunkmorph.pixeltypes import Array


@lru_cache(maxsize=64)
def is_smallest_box(stencil: Stencil) -> bool:
    return not stencil.hexagonal and stencil.reach == (0, 1, 1) and len(stencil.offsets()) == 9


@kernel
def _down(a: Array, b: Array, c: Array, flip: Any, ceiling: Any, out: Array) -> None:
    key = out.dtype.type
    for x in range(out.size):
        out[x] = min(key(a[x] ^ flip), key(b[x] ^ flip), key(c[x] ^ flip), ceiling)


@kernel
def _across(keys: Array, flip: Any, out: Array) -> None:
    for x in range(out.size):
        out[x] = min(keys[x], keys[x + 1], keys[x + 2]) ^ flip


@kernel
def erode_rows(
    bits: Array, out: Array, rows: Array, columns: Array, flip: Any, fill: Any, line: Array
) -> None:
    """Keys are `bits ^ flip`. `rows` and `columns` are edge maps, and `line` has room for a padded row."""
    for z in range(len(bits)):
        for y in range(bits.shape[1]):
            above, below = rows[y], rows[y + 2]
            ceiling = fill if above == OUTSIDE or below == OUTSIDE else out.dtype.type(-1)
            above, below = y if above == OUTSIDE else above, y if below == OUTSIDE else below
            _down(bits[z, above], bits[z, y], bits[z, below], flip, ceiling, line[1:-1])
            for end in (0, line.size - 1):
                line[end] = fill if columns[end] == OUTSIDE else line[columns[end] + 1]
            _across(line, flip, out[z, y])
