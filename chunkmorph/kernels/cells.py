"""The cells of a block, found by union-find on runs of equal pixels along x."""

from functools import cache

import numpy as np

from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.kernels.disjoint_sets import unite
from chunkmorph.kernels.jit import kernel
from chunkmorph.kernels.keys import bits_of, frozen
from chunkmorph.pixeltypes import Array


@cache
def earlier_rows(neighbours: Neighbourhood) -> Array:
    """For even rows and for odd: (dz, dy, first dx, last dx) of each earlier row with neighbours."""
    table = []
    for parity in (0, 1):
        offsets = neighbours.on_row(parity)
        rows = sorted({(dz, dy) for dz, dy, _ in offsets if (dz, dy) < (0, 0)})
        spans = [[dx for dz, dy, dx in offsets if (dz, dy) == row] for row in rows]
        table.append([(*row, min(span), max(span)) for row, span in zip(rows, spans, strict=True)])
    return frozen(np.array(table, np.int64).reshape(2, -1, 4))


@kernel
def _join_runs(
    values: Array,
    valid: Array,
    starts: Array,
    first_runs: Array,
    shape: tuple[int, int, int],
    earlier: Array,
    parity: int,
    parents: Array,
) -> None:
    """Unite each run with the equal ones that it touches in earlier rows; then point all at their root."""
    depth, height, width = shape
    for z in range(depth):
        for y in range(height):
            row = z * height + y
            for link in earlier[(y + parity) % 2]:
                if z + link[0] < 0 or not 0 <= y + link[1] < height:
                    continue
                above = row + link[0] * height + link[1]
                shift = (above - row) * width
                other, end = first_runs[above], first_runs[above + 1]
                for run in range(first_runs[row], first_runs[row + 1]):
                    left, right = starts[run] + shift + link[2], starts[run + 1] + shift + link[3]
                    while other < end and starts[other + 1] <= left:
                        other += 1
                    touched = other
                    while touched < end and starts[touched] < right:
                        if values[touched] == values[run] and valid[touched] and valid[run]:
                            unite(parents, run, touched)
                        touched += 1
    for run in range(parents.size):
        parents[run] = parents[parents[run]]


@kernel
def _cell_maxima(keys: Array, starts: Array, cells: Array, out: Array) -> None:
    for run in range(cells.size):
        best, pixels = out[cells[run]], keys[starts[run] : starts[run + 1]]
        for x in range(pixels.size):
            best = max(best, pixels[x])
        out[cells[run]] = best


@kernel
def _paint(values: Array, starts: Array, cells: Array, out: Array) -> None:
    for run in range(cells.size):
        value, pixels = values[cells[run]], out[starts[run] : starts[run + 1]]
        for x in range(pixels.size):
            pixels[x] = value


class Cells:
    """A block cut into runs. A cell goes by the number of its first run, so cells are in raster order.

    Pixels that are not `valid` belong to no cell: their runs are joined to nothing.
    """

    def __init__(
        self, partition: Array, neighbours: Neighbourhood, parity: int = 0, valid: Array | None = None
    ) -> None:
        bits = bits_of(partition).ravel()
        depth, height, width = self._shape = partition.shape
        begins = np.empty(bits.size + 1, bool)
        np.not_equal(bits[1:], bits[:-1], out=begins[1:-1])
        if valid is not None:
            valid = valid.ravel()
            begins[1:-1] |= valid[1:] != valid[:-1]
        begins[::width] = True
        self.starts = np.flatnonzero(begins)  # of each run, as a raster index; then the block's size
        firsts = self.starts[:-1]
        self.of_run = np.arange(firsts.size, dtype=np.int64)
        _join_runs(
            bits[firsts],
            np.ones(firsts.size, bool) if valid is None else valid[firsts],
            self.starts,
            np.searchsorted(self.starts, np.arange(0, bits.size + 1, width)),
            (depth, height, width),
            earlier_rows(neighbours),
            parity,
            self.of_run,
        )

    def at(self, pixels: Array) -> Array:
        """The cells that hold the pixels with these raster indices."""
        cells: Array = self.of_run[np.searchsorted(self.starts, pixels, side="right") - 1]
        return cells

    def maxima(self, keys: Array) -> Array:
        """For each cell, the largest of a block of unsigned keys."""
        out = np.zeros(self.of_run.size, keys.dtype)
        _cell_maxima(frozen(keys).ravel(), self.starts, self.of_run, out)
        return out

    def paint(self, values: Array) -> Array:
        """A block in which each cell has its value."""
        bits = bits_of(values)
        out = np.empty(self._shape, bits.dtype)
        _paint(bits, self.starts, self.of_run, out.ravel())
        return out.view(values.dtype)


def chain_alike(owners: Array) -> Array:
    """Pairs of positions that chain together all those with the same owner."""
    order = np.argsort(owners, kind="stable")
    same = np.flatnonzero(owners[order[1:]] == owners[order[:-1]])
    return np.stack([order[same], order[same + 1]], axis=1)
