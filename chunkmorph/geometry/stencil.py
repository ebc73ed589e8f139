"""Stencils: footprints in the form that kernels run, as a short list of unions of shifted shapes.

The erosion by a union of shifted shapes is the minimum of the shifted erosions by those shapes. A kernel
therefore does work for each step of a stencil and not for each of its points, which is what makes large
footprints cheap.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkmorph.core.axes import Triple

ORIGIN: Triple = (0, 0, 0)

POINT = 0
"""The number of the shape that is the origin alone. Step k of a stencil makes shape number k + 1."""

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

    @cached_property
    def reach(self) -> Triple:
        """The largest distance of any offset from the origin, along each of z, y and x."""
        lows, highs = [ORIGIN], [ORIGIN]  # the corners of each shape's bounding box
        for step in self.steps:
            z, y, x = zip(*(add(lows[shape], offset) for shape, offset in step.terms), strict=True)
            lows.append((min(z), min(y), min(x)))
            z, y, x = zip(*(add(highs[shape], offset) for shape, offset in step.terms), strict=True)
            highs.append((max(z), max(y), max(x)))
        dz, dy, dx = (max(-low, high) for low, high in zip(lows[-1], highs[-1], strict=True))
        return dz, dy, dx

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

    def offsets(self, parity: int = 0) -> NDArray[np.int64]:
        """Return every offset in raster order, as an array with one (dz, dy, dx) in each row.

        Here dx always counts ordinary columns. On the hexagonal grid those depend on `parity`, which is 0
        around a pixel on an even row and 1 around a pixel on an odd row.
        """
        shapes = [np.zeros((1, 3), np.int64)]
        for step in self.steps:
            terms = step.terms
            if isinstance(step, Repeat):
                terms = tuple((step.shape, add(step.start, scale(step.stride, k))) for k in range(step.times))
            copies = [shapes[shape] + offset for shape, offset in terms]
            shapes.append(np.unique(np.concatenate(copies), axis=0))
        points = shapes[-1]
        if self.hexagonal:
            points[:, 2] += (points[:, 1] + parity) // 2
        return points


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
