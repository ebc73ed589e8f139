"""Decompositions: for each kind of footprint, the cheapest known stencil that has exactly its points."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chunkmorph.core.axes import Triple
from chunkmorph.geometry.stencil import ORIGIN, POINT, Stencil, StencilBuilder, Term, runs_in, scale, subtract

_UNIT_OFFSETS: tuple[Triple, ...] = ((0, 0, 1), (0, 1, 0), (1, 0, 0))  # along x, y and z

# Half the side of a regular octagon over its radius, tan(22.5°). These exact digits define `octagon`.
_OCTAGON_HALF_SIDE = 0.41421

# A union of this many terms is cheap enough that it is not worth splitting into more steps.
_CHEAP_UNION = 4


def _dilate_by_box(builder: StencilBuilder, shape: int, radii: Sequence[int]) -> int:
    """Add the steps that dilate `shape` by a box whose last radius is along x. Return the new shape."""
    for unit, radius in zip(_UNIT_OFFSETS, reversed(radii), strict=False):
        shape = builder.repeat(shape, unit, 2 * radius + 1, start=scale(unit, -radius))
    return shape


def _copy_to_vertices(builder: StencilBuilder, shape: int, ndim: int, distance: int, centre: bool) -> int:
    """Add the union of copies of `shape` at `distance` both ways along `ndim` axes. Return the new shape.

    With `centre`, the union also has a copy at the origin.
    """
    offsets = [scale(unit, sign * distance) for unit in _UNIT_OFFSETS[:ndim] for sign in (-1, 1)]
    if centre:
        offsets.append(ORIGIN)
    return builder.union((shape, offset) for offset in offsets)


def _dilate_by_2d_diamond(builder: StencilBuilder, shape: int, radius: int) -> int:
    """Add the steps that dilate `shape` by a diamond in y and x. Return the new shape."""
    if radius == 0:
        return shape
    # Two diagonals give every second pixel of a diamond one smaller, and a cross fills it in.
    shape = builder.repeat(shape, (0, 1, 1), radius, start=(0, 1 - radius, 0))
    shape = builder.repeat(shape, (0, 1, -1), radius)
    return _copy_to_vertices(builder, shape, ndim=2, distance=1, centre=True)


def box(radii: Sequence[int]) -> Stencil:
    """Return the stencil of a box as one line for each axis. The last of `radii` is along x."""
    builder = StencilBuilder()
    _dilate_by_box(builder, POINT, radii)
    return builder.finish()


def diamond(radius: int, ndim: int) -> Stencil:
    """Return the stencil of the points within `radius` steps along `ndim` axes."""
    if ndim == 1 or radius == 0:
        return box([radius])
    builder = StencilBuilder()
    if ndim == 2:
        _dilate_by_2d_diamond(builder, POINT, radius)
        return builder.finish()
    # An octahedron is not a sum of lines, but copies at its six vertices grow it by half at a time.
    shape = _copy_to_vertices(builder, POINT, ndim=3, distance=1, centre=True)
    reached = 1
    while reached < radius:
        distance = min((reached + 1) // 2, radius - reached)
        shape = _copy_to_vertices(builder, shape, ndim=3, distance=distance, centre=False)
        reached += distance
    return builder.finish()


def octagon(radius: int) -> Stencil:
    """Return the stencil of an octagon, as a square dilated by a diamond."""
    builder = StencilBuilder()
    half_side = round(_OCTAGON_HALF_SIDE * radius)
    square = _dilate_by_box(builder, POINT, [half_side, half_side])
    _dilate_by_2d_diamond(builder, square, radius - half_side)
    return builder.finish()


def hexagon(radius: int) -> Stencil:
    """Return the stencil of a hexagon on the hexagonal grid, as three lines at 120° to each other."""
    builder = StencilBuilder()
    shape = POINT
    for stride in ((0, 0, 1), (0, 1, -1), (0, -1, 0)):  # these sum to zero, which centres the result
        shape = builder.repeat(shape, stride, radius + 1)
    return builder.finish(hexagonal=True)


def line(points: Sequence[Triple]) -> Stencil:
    """Return the stencil of a digital straight line, given its points in order.

    Evenly spaced points take one step. Any other line repeats itself at every scale, so its commonest pair
    of neighbouring terms is replaced by a new shape again and again (Re-Pair, Larsson and Moffat 1999).
    The number of steps then grows as the logarithm of the length.
    """
    builder = StencilBuilder()
    strides = {subtract(after, before) for before, after in itertools.pairwise(points)}
    if len(strides) == 1:
        builder.repeat(POINT, strides.pop(), len(points), start=points[0])
        return builder.finish()
    terms = [(POINT, point) for point in points]
    while len(terms) > _CHEAP_UNION:
        shorter = _merge_commonest_pair(builder, terms)
        if shorter is None:
            break
        terms = shorter
    builder.union(terms)
    return builder.finish()


def _merge_commonest_pair(builder: StencilBuilder, terms: list[Term]) -> list[Term] | None:
    """Make one shape of the commonest pair of consecutive terms, and return the terms with it put in.

    Return None if no pair occurs twice.
    """
    pairs = [
        (first, second, subtract(second_offset, first_offset))
        for (first, first_offset), (second, second_offset) in itertools.pairwise(terms)
    ]
    commonest, count = Counter(pairs).most_common(1)[0]
    if count < 2:
        return None
    first, second, gap = commonest
    merged = builder.union([(first, ORIGIN), (second, gap)])
    shorter = []
    i = 0
    while i < len(terms):
        shape, offset = terms[i]
        if i < len(pairs) and pairs[i] == commonest:
            shorter.append((merged, offset))
            i += 2
        else:
            shorter.append((shape, offset))
            i += 1
    return shorter


def runs(mask: NDArray[np.bool_]) -> Stencil:
    """Return the stencil of any 3-D mask with its origin at `shape // 2`, as the union of its runs along x.

    A run of each length is built only once, from the next shorter one, after Urbach and Wilkinson (2008).
    """
    builder = StencilBuilder()
    if mask.all():
        shape = POINT
        for unit, side in zip(_UNIT_OFFSETS, reversed(mask.shape), strict=True):
            shape = builder.repeat(shape, unit, side, start=scale(unit, -(side // 2)))
        return builder.finish()
    run, run_length = POINT, 1
    shorter_runs: list[Term] = []  # the union of all runs placed so far, once there is one
    for length, starts in sorted(_run_starts_by_length(mask).items()):
        while run_length < length:
            longer = min(_CHEAP_UNION * run_length, length)
            last_shift = longer - run_length
            shifts = [*range(0, last_shift, run_length), last_shift]
            run = builder.union([(run, (0, 0, shift)) for shift in shifts])
            run_length = longer
        placed = builder.union(shorter_runs + [(run, start) for start in starts])
        shorter_runs = [(placed, ORIGIN)]
    return builder.finish()


def _run_starts_by_length(mask: NDArray[np.bool_]) -> dict[int, list[Triple]]:
    """Return where the runs of true pixels along x start, as offsets from the origin, by their length."""
    found = runs_in(mask) - np.array(mask.shape) // 2
    lengths = found[:, 1, 2] - found[:, 0, 2] + 1
    starts: defaultdict[int, list[Triple]] = defaultdict(list)
    for length, z, y, x in zip(lengths.tolist(), *found[:, 0].T.tolist(), strict=True):
        starts[length].append((z, y, x))
    return starts
