"""A fast path for erosion by the 3 x 3 box, the default footprint, on integer and bool pixels.

So little work is bound by the speed of memory. One loop therefore reads a row of the image while it
writes the previous row of the result, which keeps reads and writes going at the same time. The
sub-blocks of the general erosion do them in turn.
"""

from functools import lru_cache
from typing import Any

from chunkmorph.core.pixel_types import Array
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.kernels.common.edge_modes import OUTSIDE
from chunkmorph.kernels.common.jit import kernel


def is_smallest_box(stencil: Stencil) -> bool:
    """Return whether the stencil is the full 3 x 3 box in y and x on the square grid."""
    return not stencil.hexagonal and stencil.reach == (0, 1, 1) and _is_full(stencil)


@lru_cache(maxsize=64)  # This comes after the test of the reach, so that it keeps no large stencil alive.
def _is_full(stencil: Stencil) -> bool:
    return bool(stencil.mask().all())


@kernel
def _down_and_across(
    a: Array, b: Array, c: Array, ceiling: Any, flip: Any, keys: Array, previous: Array, out: Array
) -> None:
    """Take the vertical minimum for one row, and in the same loop the horizontal one for the row before.

    `keys` receives the lowest key among the rows of bits `a`, `b` and `c`, capped by `ceiling`. `out`
    receives the bits of the minimum of three adjacent keys of the padded row `previous`.
    """
    key = out.dtype.type
    for x in range(out.size):
        keys[x] = min(key(a[x] ^ flip), key(b[x] ^ flip), key(c[x] ^ flip), ceiling)
        out[x] = min(previous[x], previous[x + 1], previous[x + 2]) ^ flip


@kernel
def erode_smallest_box(
    bits: Array, out: Array, y_map: Array, x_map: Array, flip: Any, fill: Any, work_rows: Array
) -> None:
    """Fill the block `out` with the bits of the erosion of the block `bits`, whose keys are `bits ^ flip`.

    `y_map` and `x_map` are edge maps of reach 1, and `fill` is the key of a pixel that is OUTSIDE in
    them. `work_rows` is two padded rows, which take turns to hold the vertical minima.
    """
    height = bits.shape[1]
    for z in range(len(bits)):
        for turn in range(height + 1):  # the result lags by a row, so its first row is written twice
            y = min(turn, height - 1)
            current, previous = work_rows[turn % 2], work_rows[1 - turn % 2]
            above, below = y_map[y], y_map[y + 2]
            # A row that is outside is replaced by row y, and `fill` comes in through the ceiling.
            ceiling = fill if above == OUTSIDE or below == OUTSIDE else out.dtype.type(-1)
            a, c = bits[z, y if above == OUTSIDE else above], bits[z, y if below == OUTSIDE else below]
            _down_and_across(a, bits[z, y], c, ceiling, flip, current[1:], previous, out[z, max(turn - 1, 0)])
            for end in (0, x_map.size - 1):
                current[end] = fill if x_map[end] == OUTSIDE else current[x_map[end] + 1]
