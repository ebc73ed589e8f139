"""The compiler that turns a stencil into a program of passes over flat buffers, for `erosion.py` to run.

In a padded block that is laid out flat, every offset is a fixed distance. So any step of a stencil is
a minimum of shifted slices, which the processor takes many pixels at a time.

Compiling has three parts. The steps become passes, each of which reads earlier *results* and makes a
new one: result 0 is the input, and pass k, counted from 1, makes result k. Then the stretch of each
result that is needed is worked out. Last, results are given buffers, which are reused as they fall free.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chunkmorph.core.axes import Triple
from chunkmorph.core.pixel_types import Array
from chunkmorph.geometry.stencil import Repeat, Stencil
from chunkmorph.kernels.common.keys import read_only

# The columns of `Program.passes`.
TARGET = 0  # the buffer that the pass fills
EXTRA = 1  # how many items it fills beyond those that the sub-block's own pixels span
WINDOW = 2  # 0 for a minimum of terms; else the pass is a running minimum of this many items
STRIDE = 3  # the distance between the items of a running minimum
TERMS = 4  # how many of the sources are terms
SOURCES = 5  # MAX_TERMS (buffer, start) pairs. A running minimum reads the first, and works in the second.

MAX_TERMS = 4

# A running minimum beats repeated minima of terms from this window on, if the stride is long enough to
# vectorise.
_LONG_WINDOW = MAX_TERMS**2 + 1
_LONG_STRIDE = 64

_MOST_TERMS_CACHED_LONG = 2**12  # Many programs of larger stencils would add up to much memory.


class Program(NamedTuple):
    """A compiled stencil: a table with a row for each pass, and the number of buffers that it needs.

    Buffer 0 holds the input at first. The last pass is always a minimum of terms, and has no target
    because it writes straight to the rows of the output.
    """

    passes: Array
    buffer_count: int


class _Term(NamedTuple):
    """An earlier result, read `shift` items further on."""

    result: int
    shift: int

    def shifted(self, distance: int) -> "_Term":
        return _Term(self.result, self.shift + distance)


class _Pass(NamedTuple):
    """The minimum of `terms`, or if `window` is not 0, a running minimum of the only term."""

    terms: list[_Term]
    window: int = 0
    stride: int = 0


def _add_union(passes: list[_Pass], terms: list[_Term]) -> _Term:
    """Append the passes that take the minimum of any number of terms, and return the term that holds it."""
    while len(terms) > 1:
        passes.append(_Pass(terms[:MAX_TERMS]))
        terms = [_Term(len(passes), 0), *terms[MAX_TERMS:]]
    return terms[0]


def _add_repeat(passes: list[_Pass], term: _Term, stride: int, times: int) -> _Term:
    """Append the passes for the minimum of `times` copies of a term, `stride` apart, and return its term."""
    if stride < 0:  # take the same copies from the other end
        term = term.shifted(stride * (times - 1))
        stride = -stride
    if times >= _LONG_WINDOW and stride >= _LONG_STRIDE:
        passes.append(_Pass([term], times, stride))
        return _Term(len(passes), 0)
    covered = 1
    while covered < times:  # each pass covers up to MAX_TERMS times as many copies as the one before
        wider = min(MAX_TERMS * covered, times)
        starts = [*range(0, wider - covered, covered), wider - covered]
        term = _add_union(passes, [term.shifted(start * stride) for start in starts])
        covered = wider
    return term


def _passes_for(stencil: Stencil, pitches: Triple) -> list[_Pass]:
    """Return the passes that erode by the stencil. The last one is a minimum of terms."""

    def distance(offset: Triple) -> int:
        return sum(step * pitch for step, pitch in zip(offset, pitches, strict=True))

    passes: list[_Pass] = []
    erosions = [_Term(0, 0)]  # the erosion by each of the stencil's shapes, of which the first is one point
    for step in stencil.steps:
        terms = [erosions[shape].shifted(distance(offset)) for shape, offset in step.terms]
        if isinstance(step, Repeat):
            erosions.append(_add_repeat(passes, terms[0], distance(step.stride), step.times))
        else:
            erosions.append(_add_union(passes, terms))

    final = erosions[-1]
    if passes and final.result == len(passes) and not passes[-1].window:
        # The last pass can apply the final shift itself, which saves a pass that only copies.
        return [*passes[:-1], _Pass([term.shifted(final.shift) for term in passes[-1].terms])]
    return [*passes, _Pass([final])]


def _needed_stretches(passes: list[_Pass]) -> tuple[dict[int, int], dict[int, int]]:
    """Return the lowest and the highest shift, from an output pixel, at which each result is read."""
    lowest = {len(passes): 0}
    highest = {len(passes): 0}
    for number in range(len(passes), 0, -1):
        terms, window, stride = passes[number - 1]
        for result, shift in terms:
            low = lowest[number] + shift
            high = highest[number] + shift + max(window - 1, 0) * stride
            lowest[result] = min(low, lowest.get(result, low))
            highest[result] = max(high, highest.get(result, high))
    return lowest, highest


class _BufferPool:
    """The numbers of a program's buffers. Buffer 0, the input, is in use from the start."""

    def __init__(self) -> None:
        self.count = 1
        self._free: list[int] = []

    def take(self) -> int:
        """Return a buffer that is not in use, which is a new one only if none has been released."""
        if self._free:
            return self._free.pop()
        self.count += 1
        return self.count - 1

    def release(self, buffer: int) -> None:
        self._free.append(buffer)


def compile_stencil(stencil: Stencil, pitches: Triple, first_pixel: int) -> Program:
    """Return the program that erodes a padded block in buffer 0 by the stencil.

    `pitches` has the distance in the buffer of one step along z, y and x, and `first_pixel` is the
    position of the first pixel that is not padding.
    """
    is_small = stencil.term_count <= _MOST_TERMS_CACHED_LONG
    return (_compile_small if is_small else _compile_large)(stencil, pitches, first_pixel)


def buffer_count(stencil: Stencil) -> int:
    """Return the most buffers that a program for the stencil needs, in any layout."""
    # Strides decide which repeats are running minima, and those need a buffer to work in.
    layouts = [(4 * _LONG_STRIDE, 2 * _LONG_STRIDE, 1), (4 * _LONG_STRIDE, 3, 1), (9, 3, 1)]
    if not any(isinstance(step, Repeat) and step.times >= _LONG_WINDOW for step in stencil.steps):
        layouts = layouts[:1]
    return max(compile_stencil(stencil, pitches, 0).buffer_count for pitches in layouts)


def _compile(stencil: Stencil, pitches: Triple, first_pixel: int) -> Program:
    passes = _passes_for(stencil, pitches)
    lowest, highest = _needed_stretches(passes)
    lowest[0] = -first_pixel  # a buffer starts at its result's lowest shift, but the input is there whole
    last_reader = {}
    for number, (terms, _, _) in enumerate(passes, start=1):
        for term in terms:
            last_reader[term.result] = number

    pool = _BufferPool()
    buffer_of = {0: 0}
    table = []
    for number, (terms, window, stride) in enumerate(passes, start=1):
        buffer_of[number] = pool.take() if number < len(passes) else 0
        sources = [(buffer_of[result], lowest[number] + shift - lowest[result]) for result, shift in terms]
        if window:
            work_buffer = pool.take()
            sources.append((work_buffer, 0))
            pool.release(work_buffer)
        while len(sources) < MAX_TERMS:  # a repeated term does not change a minimum
            sources.append(sources[-1])
        extra = highest[number] - lowest[number]
        table.append([buffer_of[number], extra, window, stride, len(terms), *np.ravel(sources)])
        for result in {term.result for term in terms}:
            if last_reader[result] == number:
                pool.release(buffer_of[result])
    return Program(read_only(np.array(table, np.int64)), pool.count)


_compile_small = lru_cache(maxsize=64)(_compile)
_compile_large = lru_cache(maxsize=2)(_compile)
