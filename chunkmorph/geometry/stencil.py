"""Stencils: footprints in the form that kernels run, as a short list of unions of shifted shapes.

The erosion by a union of shifted shapes is the minimum of the shifted erosions by those shapes. A kernel
therefore does work for each step of a stencil and not for each of its points, which is what makes large
footprints cheap.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkmorph.core.axes import Triple
from chunkmorph.core.box import Box

ORIGIN: Triple = (0, 0, 0)

POINT = 0
"""The number of the shape that is the origin alone. Step k of a stencil makes shape number k + 1."""

_BYTES_PER_TERM = 250  # A term is two tuples and up to four integers, all Python objects.

Term = tuple[int, Triple]
"""A shifted copy of a shape: the number of the shape, and the offset by which it is moved."""


class Union(NamedTuple):
    """A step that makes the union of shifted copies of earlier shapes."""

    terms: tuple[Term, ...]


class Repeat(NamedTuple):
    """A step that makes the union of `times` evenly spaced copies of the earlier shape number `shape`.

    The first copy is shifted by `start`, and each further one by another `stride`.
    """

    shape: int
    start: Triple
    stride: Triple
    times: int

    @property
    def terms(self) -> tuple[Term, ...]:
        """The first copy and the last. They are enough to find the bounding box of all the copies."""
        last = add(self.start, scale(self.stride, self.times - 1))
        return (self.shape, self.start), (self.shape, last)


Step = Union | Repeat


def add(a: Triple, b: Triple) -> Triple:
    """Return the sum of two offsets."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def subtract(a: Triple, b: Triple) -> Triple:
    """Return the offset that leads from `b` to `a`."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def scale(a: Triple, factor: int) -> Triple:
    """Return an offset multiplied by `factor`."""
    return a[0] * factor, a[1] * factor, a[2] * factor


@dataclass(frozen=True)
class Stencil:
    """A set of (dz, dy, dx) offsets, described by the steps that build it from a single point.

    Shapes are numbered. Shape 0 is the origin alone, and each step makes the next shape from shifted copies
    of earlier ones. The stencil is the last shape. A box of any size takes one step for each axis:

    >>> builder = StencilBuilder()
    >>> row = builder.repeat(POINT, stride=(0, 0, 1), times=101, start=(0, 0, -50))
    >>> rectangle = builder.repeat(row, stride=(0, 1, 0), times=3, start=(0, -1, 0))
    >>> stencil = builder.finish()
    >>> len(stencil.steps), len(stencil.offsets()), stencil.reach
    (2, 303, (0, 1, 50))
    """

    steps: tuple[Step, ...]
    hexagonal: bool = False
    """Whether the stencil lies on the hexagonal grid.

    If so, dx in `steps` is an axial coordinate (the column less half the row), so that an offset means the
    same on even and odd rows.
    """

    def _bounds(self) -> tuple[list[Triple], list[Triple]]:
        """Return the lowest corner of each shape's bounding box, and the highest."""
        lows, highs = [ORIGIN], [ORIGIN]
        for step in self.steps:
            z, y, x = zip(*(add(lows[shape], offset) for shape, offset in step.terms), strict=True)
            lows.append((min(z), min(y), min(x)))
            z, y, x = zip(*(add(highs[shape], offset) for shape, offset in step.terms), strict=True)
            highs.append((max(z), max(y), max(x)))
        return lows, highs

    @cached_property
    def reach(self) -> Triple:
        """The largest distance of any offset from the origin, along each of z, y and x."""
        lows, highs = self._bounds()
        dz, dy, dx = (max(-low, high) for low, high in zip(lows[-1], highs[-1], strict=True))
        return dz, dy, dx

    @property
    def term_count(self) -> int:
        """The number of terms in all steps, which the time of an erosion follows."""
        return sum(len(step.terms) for step in self.steps)

    @property
    def nbytes(self) -> int:
        """The memory that the steps take."""
        return _BYTES_PER_TERM * self.term_count

    def mirrored(self) -> "Stencil":
        """Return the stencil reflected through the origin, so that every offset is negated."""

        def mirror(step: Step) -> Step:
            if isinstance(step, Repeat):
                return step._replace(start=scale(step.start, -1), stride=scale(step.stride, -1))
            return Union(tuple((shape, scale(offset, -1)) for shape, offset in step.terms))

        return replace(self, steps=tuple(map(mirror, self.steps)))

    def flattened(self) -> "Stencil":
        """Return the stencil projected onto the y-x plane, so that every offset has a dz of 0."""

        def flatten(step: Step) -> Step:
            if not isinstance(step, Repeat):
                terms = ((shape, (0, dy, dx)) for shape, (_, dy, dx) in step.terms)
                return Union(tuple(dict.fromkeys(terms)))
            start, stride = (0, *step.start[1:]), (0, *step.stride[1:])
            if stride == ORIGIN:
                return Union(((step.shape, start),))
            return step._replace(start=start, stride=stride)

        return replace(self, steps=tuple(map(flatten, self.steps)))

    def with_origin(self) -> "Stencil":
        """Return the stencil with the origin added to its offsets."""
        last_shape = len(self.steps)
        add_origin = Union(((last_shape, ORIGIN), (POINT, ORIGIN)))
        return replace(self, steps=(*self.steps, add_origin))

    def mask(self) -> NDArray[np.bool_]:
        """Return an array with sides of 2 * reach + 1 that is true at the offsets, counted from its centre.

        This takes a byte for each pixel of the bounding box, so it is the cheapest form of a large stencil's
        points. On the hexagonal grid its last axis is the axial coordinate.
        """
        lows, highs = self._bounds()
        last = len(self.steps)
        lows[last], highs[last] = scale(self.reach, -1), self.reach
        uses = Counter(shape for step in self.steps for shape, _ in step.terms)
        repeated = {step.shape for step in self.steps if isinstance(step, Repeat)}
        masks = {POINT: np.ones((1, 1, 1), bool)}
        for number, step in enumerate(self.steps, start=1):
            # A union that is used once needs no mask. Its terms are drawn straight into that of its user.
            if isinstance(step, Union) and uses[number] == 1 and number not in repeated:
                continue
            mask = np.zeros(add(subtract(highs[number], lows[number]), (1, 1, 1)), bool)
            waiting = list(step.terms[:1] if isinstance(step, Repeat) else step.terms)
            while waiting:
                shape, offset = waiting.pop()
                if shape in masks:
                    corner = subtract(add(lows[shape], offset), lows[number])
                    mask[Box.whole(masks[shape].shape).shifted(corner).slices] |= masks[shape]
                else:
                    waiting += [(part, add(shift, offset)) for part, shift in self.steps[shape - 1].terms]
            if isinstance(step, Repeat):
                _repeat_in_place(mask, step.stride, step.times)
            masks[number] = mask
        return masks[last]

    def _in_columns(self, points: NDArray[np.int64], parity: int) -> NDArray[np.int64]:
        """Return positions in `mask` as offsets whose dx counts ordinary columns. This changes `points`."""
        points -= self.reach
        if self.hexagonal:
            points[..., 2] += (points[..., 1] + parity) // 2
        return points

    def offsets(self, parity: int = 0) -> NDArray[np.int64]:
        """Return every offset in raster order, as an array with one (dz, dy, dx) in each row.

        Here dx always counts ordinary columns. On the hexagonal grid those depend on `parity`, which is 0
        around a pixel on an even row and 1 around a pixel on an odd row.
        """
        return self._in_columns(np.argwhere(self.mask()), parity)

    def runs(self, parity: int = 0) -> NDArray[np.int64]:
        """Return the first and the last of `offsets` in each run along x, as an array of shape (n, 2, 3)."""
        return self._in_columns(runs_in(self.mask()), parity)


def _repeat_in_place(mask: NDArray[np.bool_], stride: Triple, times: int) -> None:
    """Turn the true pixels of `mask` into `times` copies that lie `stride` apart, by doubling them."""
    whole = Box.whole(mask.shape)
    copies = 1
    while copies < times:
        more = min(copies, times - copies)
        target = whole.shifted(scale(stride, more)).intersection(whole)
        mask[target.slices] |= mask[target.shifted(scale(stride, -more)).slices]
        copies += more


def points_in(mask: NDArray[np.bool_]) -> NDArray[np.int16]:
    """Return the offsets of a mask's true pixels from its centre, in raster order and in six bytes each."""
    points = np.empty((np.count_nonzero(mask), 3), np.int16)
    offsets = [np.arange(side, dtype=np.int16) - side // 2 for side in mask.shape]
    for axis, along in enumerate(np.meshgrid(*offsets, indexing="ij", copy=False)):
        points[:, axis] = along[mask]
    return points


def reach_of(points: NDArray[np.integer]) -> Triple:
    """Return how far any of `points` lies from the origin. Their last axis holds dz, dy and dx."""
    z, y, x = (max(-int(along.min(initial=0)), int(along.max(initial=0))) for along in points.T)
    return z, y, x


def runs_in(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return the first and the last position of each run of true pixels along x, in shape (n, 2, 3)."""
    by_slice = []
    for z, picture in enumerate(mask):
        # Along a row, the changes of value are alternately the start and the stop of a run.
        y, x = np.nonzero(np.diff(picture, axis=1, prepend=False, append=False))
        x[1::2] -= 1
        by_slice.append(np.stack([np.full_like(y, z), y, x], axis=1))
    return np.concatenate(by_slice).reshape(-1, 2, 3)


class StencilBuilder:
    """A builder that collects the steps of a stencil, and numbers the shapes that they make."""

    def __init__(self) -> None:
        self._steps: list[Step] = []

    def union(self, terms: Iterable[Term]) -> int:
        """Add a `Union` step, and return the number of the shape that it makes."""
        self._steps.append(Union(tuple(terms)))
        return len(self._steps)

    def repeat(self, shape: int, stride: Triple, times: int, start: Triple = ORIGIN) -> int:
        """Add a `Repeat` step, unless it would change nothing, and return the number of the result."""
        if times == 1 and start == ORIGIN:
            return shape
        self._steps.append(Repeat(shape, start, stride, times))
        return len(self._steps)

    def finish(self, hexagonal: bool = False) -> Stencil:
        """Return the stencil, whose offsets are those of the shape that was made last."""
        return Stencil(tuple(self._steps), hexagonal)
