"""Footprints and patterns as plain lists of points, each of which can also make its chunkmorph object."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

import chunkmorph as cm
from tests.oracles.grid import HEX_STEPS, is_picture, moved, neighbours


def _within(radii, belongs):
    """Return the offsets in a box of `radii` for which `belongs` is true, in raster order."""
    return [at for at in itertools.product(*(range(-r, r + 1) for r in radii)) if belongs(at)]


@dataclass
class Shape:
    """The footprint `cm.<name>(*arguments)`, with its points worked out independently for the oracles."""

    name: str
    arguments: tuple

    def to_chunkmorph(self):
        return getattr(cm, self.name)(*self.arguments)

    def heights(self, ndim):
        """Return the height of each of the offsets, or None for a flat footprint."""
        if self.name == "rolling_ball":
            radius, height = self.arguments
            return [height * (math.sqrt(1 - (y * y + x * x) / radius**2) - 1) for y, x in self.offsets(ndim)]
        if self.name == "footprint" and len(self.arguments) == 2:
            mask, heights = self.arguments
            return heights[mask].tolist()
        return None

    def offsets(self, ndim):
        """Return the points as offsets from the origin. A hexagon has none that hold on every row."""
        size = self.arguments[0]
        if self.name == "footprint":
            return [tuple(at - np.array(size.shape) // 2) for at in np.argwhere(size)]
        if self.name == "box":
            return _within(size if isinstance(size, tuple) else [size] * ndim, lambda _: True)
        if self.name == "diamond":
            return _within([size] * ndim, lambda at: sum(map(abs, at)) <= size)
        if self.name in ("disk", "ball", "rolling_ball"):
            radii = [size] * (3 if self.name == "ball" else 2)
            return _within(radii, lambda at: sum(a * a for a in at) <= size**2)
        if self.name == "octagon":
            k = round(0.41421 * size)
            pairs = itertools.product(Shape("box", (k,)).offsets(2), Shape("diamond", (size - k,)).offsets(2))
            return sorted({moved(a, b) for a, b in pairs})
        dy, dx = -math.sin(math.radians(self.arguments[1])), math.cos(math.radians(self.arguments[1]))
        along = [t - size // 2 for t in range(size)]
        if abs(dy) > abs(dx) + 1e-9:
            return [(t, round(t * dx / dy)) for t in along]
        return [(round(t * dy / dx), t) for t in along]

    def placer(self, ndim, sign=1):
        """Return a function from a position x to the positions x + sign * b, for each point b."""
        if self.name != "hexagon":
            offsets = self.offsets(ndim)
            return lambda at: [moved(at, offset, sign) for offset in offsets]

        def ball(at):
            reached = {at}
            for _ in range(self.arguments[0]):
                reached |= {q for p in reached for q in neighbours(p, "hex")}
            return sorted(reached)

        return ball

    def default_connectivity(self, connectivity, shape):
        """Return `connectivity`, except that a hexagon on a picture makes the default hexagonal."""
        is_flat = len(shape) == 2 or is_picture(shape)
        return "hex" if connectivity is None and self.name == "hexagon" and is_flat else connectivity


# The (dy, dx) of directions 1 to 8.
SQUARE_STEPS = [(-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1)]


@dataclass
class Points:
    """A pattern for hit-or-miss, given either by directions on a grid or by an array."""

    hit: tuple = ()
    miss: tuple = ()
    grid: str = "square"
    array: np.ndarray | None = None

    def to_chunkmorph(self):
        return cm.pattern(hit=self.hit, miss=self.miss, grid=self.grid) if self.array is None else self.array

    def around(self, at):
        """Return the positions of the hits and those of the misses, for the pattern placed at `at`."""
        if self.array is not None:
            centre = np.array(self.array.shape) // 2
            return [[moved(at, p - centre) for p in np.argwhere(self.array == mark)] for mark in (1, -1)]
        steps = [(0, 0), *(HEX_STEPS[at[-2] % 2] if self.grid == "hex" else SQUARE_STEPS)]
        return [[moved(at, steps[d]) for d in directions] for directions in (self.hit, self.miss)]

    def rotations(self):
        """Yield every rotation of the pattern, clockwise, starting with the pattern itself."""
        count = 6 if self.grid == "hex" else 8

        def rotated(directions, steps):
            return [0 if direction == 0 else (direction - 1 + steps) % count + 1 for direction in directions]

        for steps in range(count):
            yield Points(rotated(self.hit, steps), rotated(self.miss, steps), self.grid)
