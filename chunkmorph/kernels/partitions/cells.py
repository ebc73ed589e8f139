"""The cells of a block, which are its connected regions of one value, found by union-find on runs.

A *run* is a stretch of equal pixels along x. A row is kept as words of 64 bits, with a bit for each
pixel that begins a run. A few word operations then find the places where the runs of two rows meet,
and counting the bits before a place gives the number of its run. So the work follows the runs, and no
branch depends on a pixel (after Lemaitre, Hennequin and Lacassagne 2020).

In the kernels, `row` counts the block's rows in raster order, `w` counts the words of a row, and
`cell_of_run` has the number of each run's cell. Two idioms recur: `word & -word` is the lowest bit that
is set, and `word & word - 1` clears that bit.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from chunkmorph.core.pixel_types import Array
from chunkmorph.core.tiling import ceil_div
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.kernels.common.disjoint_sets import unite
from chunkmorph.kernels.common.intrinsics import WORD, count_ones, equal_bits, slice_maximum, trailing_zeros
from chunkmorph.kernels.common.jit import Int, inlined, kernel
from chunkmorph.kernels.common.keys import bits_of, read_only
from chunkmorph.kernels.partitions.graphs import drop_repeats


class _Runs(NamedTuple):
    """The runs of a block, which are numbered from 1 in raster order. Arrays are indexed by [row, w]."""

    inside: Array  # a bit for each pixel that belongs to a cell
    begins: Array  # a bit for each pixel that begins a run
    before: Array  # how many runs of the block begin before this word
    width: int  # the pixels in a row


@cache
def _earlier_rows(neighbours: Neighbourhood) -> Array:
    """Return the rows that come before a pixel's own and hold neighbours of it.

    The table has one part for even rows and one for odd rows. An entry is (dz, dy, lowest dx, highest dx).
    """
    table = []
    for parity in (0, 1):
        offsets = neighbours.on_row(parity)
        entries = []
        for row in sorted({(dz, dy) for dz, dy, _ in offsets if (dz, dy) < (0, 0)}):
            columns = [dx for dz, dy, dx in offsets if (dz, dy) == row]
            entries.append((*row, min(columns), max(columns)))
        table.append(entries)
    return read_only(np.array(table, np.int64).reshape(2, -1, 4))


@inlined
def _left_neighbour_bits(words: Array, row: int, w: int) -> Int:
    """Return `words[row, w]` shifted so that each pixel has the bit of the pixel to its left."""
    return words[row, w] << 1 | (words[row, w - 1] >> 63 & 1 if w else 0)


@kernel
def _find_runs(values: Array, runs: _Runs) -> Int:
    """Fill `runs.begins` and `runs.before` from the flattened block `values`. Return the number of runs."""
    count = 0
    for row in range(len(runs.inside)):
        for w in range(runs.inside.shape[1]):
            pixel = row * runs.width + w * WORD
            continues = equal_bits(values, pixel, pixel - 1) & _left_neighbour_bits(runs.inside, row, w)
            runs.begins[row, w] = runs.inside[row, w] & ~continues
            runs.before[row, w] = count
            count += count_ones(runs.begins[row, w])
    return count


@kernel
def _meet_rows(
    values: Array, runs: _Runs, row: int, other: int, shift: Int, cell_of_run: Array, edges: Array, count: Int
) -> Int:
    """Join or list the runs of `row` that touch runs of the row `other`, as `_meet_runs` describes.

    With a `shift` of 0, runs touch if they overlap. With 1, they touch if the run of `other` ends just
    before the run of `row` begins. `edges` holds `count` pairs so far, and the new count is returned.
    """
    inside, begins, before, width = runs
    listing = edges.size > 0
    for w in range(inside.shape[1]):
        # `meetings` gets a bit for the first pixel of `row` at which each pair of runs touches.
        if shift:
            ended = _left_neighbour_bits(inside, other, w) & (begins[other, w] | ~inside[other, w])
            meetings = begins[row, w] & ended
        else:
            meetings = (begins[row, w] | begins[other, w]) & inside[row, w] & inside[other, w]
        if values.size:
            equal = equal_bits(values, row * width + w * WORD, other * width + w * WORD - shift)
            meetings &= ~equal if listing else equal
        own_begins, other_begins = begins[row, w], begins[other, w]
        own_before, other_before = before[row, w], before[other, w]
        while meetings:
            bit = meetings & -meetings
            meetings ^= bit
            first = own_before + count_ones(own_begins & (bit - 1 | bit))
            second = other_before + count_ones(other_begins & (bit - 1 if shift else bit - 1 | bit))
            if listing:
                edges[count, 0], edges[count, 1] = cell_of_run[first], cell_of_run[second]
                count += 1
            else:
                unite(cell_of_run, first, second)
    return count


@kernel
def _meet_runs(
    values: Array, runs: _Runs, height: int, earlier: Array, parity: int, cell_of_run: Array, edges: Array
) -> Int:
    """Visit each pair of runs that touch, either to join them into cells or to list the cells' edges.

    If `edges` is empty, `cell_of_run` is a union-find array, in which runs of equal value are united.
    Otherwise the cells of runs of unequal value are written to `edges`, and their number is returned.

    `values` is the flattened block, or is empty if all runs are known to be equal. `earlier` is the table
    of `_earlier_rows`.
    """
    # These are not literals, because Numba would compile `_meet_rows` again for each literal.
    count = np.int64(0)
    straight, corner = np.int64(0), np.int64(1)
    for row in range(len(runs.inside)):
        z, y = divmod(row, height)
        for offset in earlier[(y + parity) % 2]:  # (dz, dy, lowest dx, highest dx)
            if z + offset[0] >= 0 and 0 <= y + offset[1] < height:
                other = row + offset[0] * height + offset[1]
                count = _meet_rows(values, runs, row, other, straight, cell_of_run, edges, count)
                if offset[2] < 0:
                    count = _meet_rows(values, runs, row, other, corner, cell_of_run, edges, count)
                if offset[3] > 0:
                    count = _meet_rows(values, runs, other, row, corner, cell_of_run, edges, count)
        if edges.size:  # runs that touch within a row always differ, so they matter only as edges
            count = _meet_rows(values, runs, row, row, corner, cell_of_run, edges, count)
    return count


@kernel
def _number_cells(parents: Array) -> int:
    """Replace each run's entry in the union-find array `parents` by its cell's number. Return the count.

    A parent always comes before its children, so it has its number by the time that they need it.
    """
    count = 0
    for run in range(parents.size):
        parent = parents[run]
        parents[run] = count  # a root reads this back on the next line, which avoids a branch
        parents[run] = parents[parent]
        count += parent == run
    return count


@kernel
def _first_pixels(runs: _Runs, cell_of_run: Array, out: Array) -> None:
    """Write the raster index of each cell's first pixel to `out`, which needs one spare item at its end."""
    run, next_cell = 0, 1
    for row in range(len(runs.begins)):
        for w in range(runs.begins.shape[1]):
            begins = runs.begins[row, w]
            while begins:
                run += 1
                # Every run is written, but the entry only stays if the run does start the next cell.
                out[next_cell] = row * runs.width + w * WORD + trailing_zeros(begins)
                next_cell += cell_of_run[run] == next_cell
                begins &= begins - 1


@kernel
def _count_pixels(runs: _Runs, rows: Array, width: int, cell_of_run: Array, out: Array) -> None:
    """Add to each cell's entry in `out` its number of pixels in the first `width` columns of `rows`."""
    for row in rows:
        for w in range(-(-width // WORD)):
            run = runs.before[row, w]
            begins = runs.begins[row, w]
            uncounted = runs.inside[row, w]
            if width - w * WORD < WORD:
                uncounted &= (1 << width - w * WORD) - 1
            while begins:
                before_next = (begins & -begins) - 1  # the pixels before the next run begins
                out[cell_of_run[run]] += count_ones(uncounted & before_next)
                run = run + 1
                begins = begins & begins - 1
                uncounted = uncounted & ~before_next
            out[cell_of_run[run]] += count_ones(uncounted)


@kernel
def _cell_maxima(keys: Array, runs: _Runs, cell_of_run: Array, out: Array) -> None:
    """Raise each cell's entry in `out` to its largest key in the flattened block `keys`.

    A run is read up to the start of the next one, so the key of a pixel that is not inside must be 0.
    """
    run = 0
    start = 0
    cell = cell_of_run[0]
    for row in range(len(runs.begins)):
        for w in range(runs.begins.shape[1]):
            begins = runs.begins[row, w]
            while begins:
                stop = row * runs.width + w * WORD + trailing_zeros(begins)
                out[cell] = slice_maximum(keys, start, stop, out[cell])
                run = run + 1
                start = stop
                begins = begins & begins - 1
                cell = cell_of_run[np.uint64(run)]
    out[cell] = slice_maximum(keys, start, keys.size, out[cell])


@kernel
def _paint(values: Array, runs: _Runs, cell_of_run: Array, run_values: Array, out: Array) -> None:
    """Fill the rows of `out` with the entry in `values` of each pixel's cell.

    `run_values` is a work array with room for the WORD + 1 runs that can bear on one word.
    """
    for row in range(len(out)):
        for w in range(runs.begins.shape[1]):
            pixels = out[row][w * WORD : (w + 1) * WORD]
            begins = runs.begins[row, w]
            cells = cell_of_run[runs.before[row, w] :]  # from the last run that began before this word
            inside = runs.inside[row, w]
            background = values[0]
            if not begins:
                value = values[cells[0]]
                for x in range(pixels.size):
                    pixels[x] = value if inside >> x & 1 else background
                continue
            for k in range(count_ones(begins) + 1):
                run_values[k] = values[cells[k]]
            run = np.uint64(0)
            for x in range(pixels.size):
                run += np.uint64(begins >> x & 1)
                pixels[x] = run_values[run]
            for x in range(pixels.size if inside != -1 else 0):  # skipped if the whole word is inside
                pixels[x] = pixels[x] if inside >> x & 1 else background


def _as_words(mask: Array | None, rows: int, width: int) -> Array:
    """Return a bool block packed into int64 words, lowest bit first. None stands for a block of all true."""
    octets = np.zeros((rows, ceil_div(width, WORD) * 8), np.uint8)
    mask = np.ones((1, width), bool) if mask is None else mask.reshape(rows, width)
    octets[:, : ceil_div(width, 8)] = np.packbits(mask, axis=1, bitorder="little")
    return octets.view("<i8")


class Cells:
    """The cells of the block `partition`, numbered from 1 in raster order of their first pixels.

    If the bool block `inside` is given, the pixels where it is false have the number 0. That number
    touches no cell, and has no area or first pixel. Every array with an entry for each cell has one for
    number 0 as well, so its length is the attribute `count`, which is one more than the number of cells.
    """

    def __init__(
        self, partition: Array, neighbours: Neighbourhood, parity: int = 0, inside: Array | None = None
    ) -> None:
        depth, height, width = partition.shape
        self._shape = partition.shape
        self._values = bits_of(partition).ravel()
        self._inside = inside
        self._parity = parity
        self._earlier_rows = _earlier_rows(neighbours)

        words = _as_words(inside, depth * height, width)
        self._runs = _Runs(words, np.empty_like(words), np.empty_like(words), width)
        run_count = _find_runs(self._values, self._runs) + 1  # with run 0, which stands for no run
        index_type = np.uint32 if run_count < 2**32 - 1 else np.int64
        self._cell_of_run: Array = np.arange(run_count, dtype=index_type)

        # If a bool block is its own mask, all its runs are equal, and need not be compared.
        compared = self._values[:0] if inside is partition else self._values
        self._meet_runs(compared, edges=np.empty((0, 2), index_type))
        self.count = _number_cells(self._cell_of_run)

    def _meet_runs(self, values: Array, edges: Array) -> Int:
        """Call the kernel of that name on this block's runs."""
        height = self._shape[1]
        return _meet_runs(
            values, self._runs, height, self._earlier_rows, self._parity, self._cell_of_run, edges
        )

    def edges(self) -> Array:
        """Return the pairs of cells that touch, as rows of two numbers. A pair may occur more than once."""
        # Two rows touch in at most twice as many pairs as they have runs. Unused pages cost nothing.
        most_edges = self._cell_of_run.size * (1 + 4 * self._earlier_rows.shape[1])
        edges = np.empty((most_edges, 2), self._cell_of_run.dtype)
        found = self._meet_runs(self._values, edges)
        kept = drop_repeats(edges[:found], np.zeros(self.count, edges.dtype))
        return edges[:kept]

    def first_pixels(self) -> Array:
        """Return the raster index of each cell's first pixel."""
        out = np.zeros(self.count + 1, np.int64)
        _first_pixels(self._runs, self._cell_of_run, out)
        return out[:-1]

    def areas(self, own: tuple[int, ...] | None = None) -> Array:
        """Return each cell's number of pixels, in the whole block or in its leading corner of shape `own`."""
        depth, height, width = self._shape if own is None else map(min, own, self._shape)
        out = np.zeros(self.count, np.int64)
        rows = np.arange(depth)[:, None] * self._shape[1] + np.arange(height)
        _count_pixels(self._runs, rows.ravel(), width, self._cell_of_run, out)
        return out

    def at(self, pixels: Array) -> Array:
        """Return the number of the cell that holds each of the pixels with these raster indices."""
        row, x = np.divmod(pixels, self._runs.width)
        word = (row, x // WORD)
        # This shift drops the bits of all later pixels, and makes the pixel's own bit the sign.
        shift = WORD - 1 - x % WORD
        runs = self._runs.before[word] + np.bitwise_count((self._runs.begins[word] << shift).view(np.uint64))
        is_inside = (self._runs.inside[word] << shift) < 0
        return np.where(is_inside, self._cell_of_run[runs], 0).astype(np.int64)

    def maxima(self, keys: Array) -> Array:
        """Return the largest key within each cell, for a block of unsigned keys."""
        if self._inside is not None:
            keys = keys * self._inside
        out = np.zeros(self.count, keys.dtype)
        _cell_maxima(read_only(keys).ravel(), self._runs, self._cell_of_run, out)
        return out

    def paint(self, values: Array) -> Array:
        """Return a block in which the pixels of cell k have `values[k]`."""
        bits = bits_of(values)
        out = np.empty(self._shape, bits.dtype)
        run_values = np.empty(WORD + 1, bits.dtype)
        _paint(bits, self._runs, self._cell_of_run, run_values, out.reshape(-1, self._runs.width))
        return out.view(values.dtype)
