"""The boundary graph, which holds all that a tile, or a group of tiles, means to the rest of the image."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.pixel_types import Array
from chunkmorph.engine.graph.context import TaskContext


class BoundaryGraph(NamedTuple):
    """A graph on the pixels that a tile shares with its neighbours.

    In a reconstruction, for instance, a pixel's level is its value so far, and its ceiling is the mask. An
    edge stands for the best path inside the tile, and its capacity is the lowest mask value on that path.
    """

    boundary: Array
    """The boundary pixels, ascending: as block indices for an operator, and as image indices once stored."""
    levels: Array
    """The level of each boundary pixel. It only ever rises."""
    ceilings: Array
    """The level beyond which each boundary pixel cannot rise. It only tells the solver when to stop."""
    edges: Array
    """A row for each edge, with the positions of its two ends in `boundary`."""
    capacities: Array
    """The highest level that can pass along each edge, in either direction."""
    areas: Array = np.empty(0, np.int64)
    """For each edge, how many pixels join its first end at the level of its capacity.

    Only rules that are `additive` have this. An edge from a pixel to itself carries nothing but an area.
    """

    @classmethod
    def of_components(cls, boundary: Array, levels: Array, edges: Array, top: Any) -> "BoundaryGraph":
        """Return a graph with no limit on any pixel or edge, so connected pixels share their highest level.

        `top` is the largest value of the levels' type, as a NumPy scalar of that type.
        """
        return cls(boundary, levels, np.full(boundary.size, top), edges, np.full(len(edges), top))

    @property
    def size(self) -> int:
        """The number of boundary pixels, or of edges where areas make those the more numerous."""
        return max(self.boundary.size, self.capacities.size)

    @property
    def is_unsettled(self) -> bool:
        """Whether some boundary pixel is below its ceiling, so that it could still rise."""
        return bool((self.levels < self.ceilings).any())

    def keeping(self, kept: Array) -> "BoundaryGraph":
        """Return the graph of the boundary pixels where `kept` is true. No edge may end at another."""
        new_positions = np.cumsum(kept) - 1
        return self._replace(
            boundary=self.boundary[kept],
            levels=self.levels[kept],
            ceilings=self.ceilings[kept],
            edges=new_positions[self.edges],
        )

    def without_saturated_edges(self) -> "BoundaryGraph":
        """Return the graph without the edges that can pass nothing more. Levels must have been propagated.

        Both ends of such an edge have already reached its capacity, so looking at one end is enough.
        """
        can_pass_more = self.capacities > self.levels[self.edges[:, 0]]
        return self._replace(
            edges=self.edges[can_pass_more],
            capacities=self.capacities[can_pass_more],
            areas=self.areas[can_pass_more] if self.areas.size else self.areas,
        )

    def take_levels(self, boundary: Array, levels: Array) -> bool:
        """Raise, in place, the pixels that another graph shares to its levels. Return whether any rose."""
        if not self.boundary.size:
            return False
        positions = np.searchsorted(self.boundary, boundary).clip(max=self.boundary.size - 1)
        rises = (self.boundary[positions] == boundary) & (levels > self.levels[positions])
        self.levels[positions[rises]] = levels[rises]
        return bool(rises.any())


def join(graphs: Sequence[BoundaryGraph]) -> BoundaryGraph:
    """Return the union of `graphs`, in which a shared pixel appears once, at the highest of its levels."""
    stacked = BoundaryGraph(*(np.concatenate(field) for field in zip(*graphs, strict=True)))
    stacked = stacked._replace(edges=stacked.edges.astype(np.int64, copy=False))
    # Each graph's edges must refer to where its pixels now lie among those of all graphs.
    pixels_before = edges_before = 0
    for graph in graphs:
        stacked.edges[edges_before : edges_before + len(graph.edges)] += pixels_before
        pixels_before += graph.boundary.size
        edges_before += len(graph.edges)

    order = np.argsort(stacked.boundary, kind="stable")  # A stable sort is fast on runs that already ascend.
    boundary = stacked.boundary[order]
    is_first_copy = np.diff(boundary, prepend=-1) != 0
    new_positions = np.empty_like(order)
    new_positions[order] = np.cumsum(is_first_copy) - 1

    levels = np.zeros(np.count_nonzero(is_first_copy), stacked.levels.dtype)
    np.maximum.at(levels, new_positions, stacked.levels)
    joined = stacked._replace(
        boundary=boundary[is_first_copy], levels=levels, ceilings=stacked.ceilings[order[is_first_copy]]
    )
    del stacked, order, boundary  # A merge takes the most memory here.
    return joined._replace(edges=new_positions[joined.edges])


def load_graph(path: Path, context: TaskContext) -> BoundaryGraph:
    """Return the boundary graph that is stored in a scratch file."""
    return BoundaryGraph(*context.load(path))


def load_levels(path: Path, context: TaskContext) -> tuple[Array, Array]:
    """Return only the boundary pixels and their levels, from a stored graph or a file of final levels."""
    boundary, levels = context.load(path, count=2)
    return boundary, levels
