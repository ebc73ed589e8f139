"""A flat layout of a block that is padded by its edge mode, for kernels that visit a footprint's points.

Each point is then a fixed offset from its pixel, and no kernel has to test for the block's edge. On
the hexagonal grid, even and odd rows have different offsets.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chunkmorph.core.axes import Triple
from chunkmorph.core.pixel_types import Array
from chunkmorph.geometry.stencil import reach_of
from chunkmorph.kernels.common.edge_modes import Mode, indices_read, margin_positions

# (starts, parities, offsets). Row y of the block, counted in raster order, starts at the flat position
# `starts[y]`, and the points of each of its pixels lie `offsets[parities[y]]` away from that pixel.
WindowRows = tuple[Array, Array, Array]

_BYTES_PADDED_AT_ONCE = 2**16  # the margin is filled in pieces, each of which exists twice meanwhile


def padded_bytes(reach: Triple, bytes_per_pixel: float, shape: Triple) -> int:
    """Return the size of a block of `shape` once it is padded by `reach`, which may dwarf the block."""
    return int(
        bytes_per_pixel * math.prod(side + 2 * margin for side, margin in zip(shape, reach, strict=True))
    )


class Window:
    """The padded flat layout for blocks of one shape and one footprint. It holds no pixels.

    `points` is a pair of lists of (dz, dy, dx): the footprint as seen from an even row of the image,
    and as seen from an odd row.

    Attributes
    ----------
    width
        The length of the block's rows, without padding.
    offsets
        The flat offset of each point, with one row for even rows of the image and one for odd rows.
    rows
        The `WindowRows` with which a kernel finds its way in a padded array.
    """

    def __init__(self, shape: tuple[int, ...], points: Sequence[Any], parity: int) -> None:
        depth, height, width = shape
        even, odd = (np.reshape(on_row, (-1, 3)) for on_row in points)
        self.width = width
        self._shape = shape
        self._reach = list(map(max, reach_of(even), reach_of(odd)))

        reach_z, reach_y, reach_x = self._reach
        row_pitch = width + 2 * reach_x
        plane_pitch = (height + 2 * reach_y) * row_pitch
        self.offsets = np.empty((2, len(even)), np.int64)
        for offsets, on_row in zip(self.offsets, (even, odd), strict=True):
            offsets[:] = 0
            for along, pitch in zip(on_row.T, (plane_pitch, row_pitch, 1), strict=True):
                offsets += along.astype(np.int64) * pitch

        z, y = np.divmod(np.arange(depth * height, dtype=np.int64), height)
        starts = (z + reach_z) * plane_pitch + (y + reach_y) * row_pitch + reach_x
        parities = (y + parity) % 2
        self.rows: WindowRows = (starts, parities, self.offsets)

    def pad(self, values: Array, mode: Mode, outside: Any) -> Array:
        """Return `values` as a new flat padded array. Under "ignore" and "constant", pad with `outside`."""
        axes = list(zip(self._shape, self._reach, strict=True))
        padded = np.empty([length + 2 * reach for length, reach in axes], values.dtype)
        padded[tuple(slice(reach, reach + length) for length, reach in axes)] = values
        for axis, (length, reach) in enumerate(axes):
            if not reach:
                continue
            layers = np.moveaxis(padded, axis, 0)
            if mode in ("ignore", "constant"):
                layers[:reach] = layers[-reach:] = outside
                continue
            margin = margin_positions(length, reach)
            targets, sources = margin + reach, indices_read(margin, length, mode) + reach
            at_once = max(_BYTES_PADDED_AT_ONCE // layers[0].nbytes, 1)
            for start in range(0, margin.size, at_once):
                layers[targets[start : start + at_once]] = layers[sources[start : start + at_once]]
        return padded.ravel()

    def pad_with_mask(
        self, values: Array, valid: Array | None, mode: Mode, outside: Any
    ) -> tuple[Array, Array]:
        """Return the flat padded values, and a flat mask that is true where a value is present.

        Nodata is absent, and so is the padding under "ignore". Under "constant" everything is present,
        and both the padding and nodata have the value `outside`.
        """
        everywhere = np.broadcast_to(np.True_, self._shape)
        if mode == "constant":
            if valid is not None:
                values = np.where(valid, values, outside)
            return self.pad(values, mode, outside), self.pad(everywhere, mode, outside=True)
        present = everywhere if valid is None else valid
        return self.pad(values, mode, outside), self.pad(present, mode, outside=False)
