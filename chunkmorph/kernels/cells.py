"""The cells of a block, found by union-find on runs of equal pixels along x."""

from functools import cache, partial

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
def _meet_runs(
    values: Array,
    valid: Array,
    starts: Array,
    first_runs: Array,
    shape: tuple[int, int, int],
    earlier: Array,
    parity: int,
    cells: Array,
    edges: Array,
) -> int:
    """Go through the pairs of runs that touch across rows, each row's runs in step with an earlier row's.

    Without room for `edges`, unite the equal ones in `cells`. With it, list the cells of the unequal ones.
    """
    depth, height, width = shape
    listing, count = edges.size > 0, 0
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
                        if (values[touched] == values[run]) != listing and valid[touched] and valid[run]:
                            if listing:
                                edges[count, 0], edges[count, 1] = cells[run], cells[touched]
                                count += 1
                            else:
                                unite(cells, run, touched)
                        touched += 1
            for run in range(first_runs[row] + 1, first_runs[row + 1] if listing else 0):
                if valid[run] and valid[run - 1]:
                    edges[count, 0], edges[count, 1] = cells[run], cells[run - 1]
                    count += 1
    return count


@kernel
def _number_cells(parents: Array) -> int:
    """Replace each run's parent by its cell's number. A parent always comes before its children."""
    count = 0
    for run in range(parents.size):
        if parents[run] == run:
            parents[run] = count
            count += 1
        else:
            parents[run] = parents[parents[run]]
    return count


@kernel
def _drop_repeats(edges: Array, partners: Array) -> int:
    """Drop most repeated edges, in place: those whose cells' latest edge was that very one."""
    count = 0
    for k in range(len(edges)):
        first, second = edges[k, 0], edges[k, 1]
        if partners[first] != second and partners[second] != first:
            partners[first], partners[second] = second, first
            edges[count, 0], edges[count, 1] = first, second
            count += 1
    return count


@kernel
def keep_edges(edges: Array, kept: Array, numbers: Array) -> int:
    """Move the edges between `kept` nodes to the front, under those nodes' new `numbers`, and count them."""
    count = 0
    for k in range(len(edges)):
        first, second = edges[k, 0], edges[k, 1]
        if kept[first] and kept[second]:
            edges[count, 0], edges[count, 1] = numbers[first], numbers[second]
            count += 1
    return count


@kernel
def _dilate_graph(levels: Array, edges: Array, out: Array) -> None:
    for k in range(len(edges)):
        first, second = edges[k, 0], edges[k, 1]
        out[first], out[second] = max(out[first], levels[second]), max(out[second], levels[first])


def dilate_graph(levels: Array, edges: Array) -> Array:
    """For each node, the largest of its own level and its neighbours'."""
    out = levels.copy()
    _dilate_graph(frozen(levels), frozen(edges), out)
    return out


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
    """A block cut into runs. Cells are numbered from 0, in raster order of their first pixel.

    Pixels that are not `valid` are cut off: each run of them is a cell that touches no other.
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
        self._earlier = earlier_rows(neighbours)
        self._edge_type = np.dtype(np.uint32 if firsts.size < 2**32 - 1 else np.uint64)
        self._meet = partial(
            _meet_runs,
            bits[firsts],
            np.ones(firsts.size, bool) if valid is None else valid[firsts],
            self.starts,
            np.searchsorted(self.starts, np.arange(0, bits.size + 1, width)),
            (depth, height, width),
            self._earlier,
            parity,
            self.of_run,
        )
        self._meet(np.empty((0, 2), self._edge_type))
        self.count = _number_cells(self.of_run)

    def edges(self) -> Array:
        """The pairs of cells that touch. A pair may stand more than once."""
        # Two rows touch in at most twice as many pairs as they have runs. Unused pages cost nothing.
        edges = np.empty((self.of_run.size * (1 + 4 * self._earlier.shape[1]), 2), self._edge_type)
        edges = edges[: self._meet(edges)]
        return edges[: _drop_repeats(edges, np.full(self.count, np.iinfo(edges.dtype).max, edges.dtype))]

    def firsts(self) -> Array:
        """Each cell's first pixel, as a raster index."""
        firsts: Array = self.starts[np.flatnonzero(np.diff(np.maximum.accumulate(self.of_run), prepend=-1))]
        return firsts

    def areas(self, own: tuple[int, ...] | None = None) -> Array:
        """Each cell's pixels, counted within the leading part `own` of the block."""
        lengths = np.diff(self.starts)
        if own is not None:
            z, y, x = np.unravel_index(self.starts[:-1], self._shape)
            lengths = np.minimum(lengths, own[2] - x) * ((z < own[0]) & (y < own[1]))
        return np.bincount(self.of_run, lengths, self.count).astype(np.int64)

    def at(self, pixels: Array) -> Array:
        """The cells that hold the pixels with these raster indices."""
        cells: Array = self.of_run[np.searchsorted(self.starts, pixels, side="right") - 1]
        return cells

    def maxima(self, keys: Array) -> Array:
        """For each cell, the largest of a block of unsigned keys."""
        out = np.zeros(self.count, keys.dtype)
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
