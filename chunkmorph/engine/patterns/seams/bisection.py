"""What workers do to find one more bit of every boundary pixel's level, where areas add up across groups.

A pixel's final level lies between its level and its ceiling. If those differ in the bit that is being
decided, the pixel is *open*, and its *threshold* is the lowest level at which that bit is set. It ends at the
threshold or above exactly if its component at the threshold is large enough, or holds a pixel that is that
high already. So a bit is decided by labelling components and adding up their areas, and no task needs more
than one group's graph for that. docs/exactness.md has the proof, under "Areas".

A component is named after one of its pixels, and is *owned* by the group that gave it that name.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from chunkmorph.core.box import Ints
from chunkmorph.core.pixel_types import Array
from chunkmorph.engine.graph.context import TaskContext
from chunkmorph.engine.patterns.seams.boundary_graph import BoundaryGraph
from chunkmorph.engine.patterns.seams.groups import (
    GraphStatus,
    Group,
    GroupTasks,
    GroupWork,
    Ownership,
    store_tile_graph,
)
from chunkmorph.engine.patterns.seams.rules import SeamRule
from chunkmorph.io.storage.array_files import tile_file

# A name is the raster index of its owner in the grid of groups, followed by this many bits for the pixel.
_PIXEL_BITS = 32
# The highest name wins, and this one is given to pixels that are known to reach their threshold.
_REACHED = ~np.uint64(0)


class AreaRule(SeamRule, Protocol):
    """An additive rule. Given a graph without areas, its `propagate` only passes levels along the edges."""

    @property
    def min_area(self) -> int:
        """The area from which a component is large enough to keep its level."""


class _NamedComponents(NamedTuple):
    """The components of one group's open pixels, under the names that all groups agree on."""

    names: Array
    """The distinct names, ascending."""
    areas: Array
    """The area that the group has of each."""
    of_pixels: Array
    """The position in `names` for each open pixel."""


def _sum_by_position(positions: Array, areas: Array, count: int) -> Array:
    totals = np.zeros(count, np.int64)
    np.add.at(totals, positions, areas)
    return totals


def _paths_only(graph: BoundaryGraph) -> BoundaryGraph:
    """Return the graph without areas, and without the edges that carry nothing else."""
    is_path = graph.edges[:, 0] != graph.edges[:, 1]
    return BoundaryGraph(
        graph.boundary, graph.levels, graph.ceilings, graph.edges[is_path], graph.capacities[is_path]
    )


def _capped_at_ceilings(graph: BoundaryGraph) -> BoundaryGraph:
    """Return the graph with no capacity above a ceiling, and one edge for all areas at a pixel's ceiling."""
    first, second = graph.edges.T
    ceilings = graph.ceilings[first]
    is_summed = (first == second) & (graph.capacities >= ceilings)
    totals = _sum_by_position(first[is_summed], graph.areas[is_summed], graph.boundary.size)
    pixels = np.flatnonzero(totals)
    others = np.flatnonzero(~is_summed)
    return graph._replace(
        edges=np.concatenate([graph.edges.take(others, axis=0), np.stack([pixels, pixels], axis=1)]),
        capacities=np.concatenate([np.minimum(graph.capacities, ceilings)[others], graph.ceilings[pixels]]),
        areas=np.concatenate([graph.areas[others], totals[pixels]]),
    )


@dataclass(frozen=True)
class BisectionTasks:
    """The tasks that decide one bit, in the order in which they run."""

    groups: GroupTasks
    min_area: int
    grid: Ints
    """The shape of the grid of groups."""
    bit: int
    """The highest bit in which any level differs from its ceiling."""
    folder: Path
    """Holds the files that are needed for this bit alone."""

    def name_pixels(self, work: GroupWork, context: TaskContext) -> GraphStatus:
        """Store the areas at a group's open pixels, and a boundary graph whose solution is their names."""
        graph = self.groups.gather(work, context)
        position = work.group.position
        thresholds = self._thresholds(graph)
        is_open = graph.levels < thresholds

        first = graph.edges[:, 0]
        counted = graph.areas * (graph.capacities >= thresholds[first])
        areas = _sum_by_position(first, counted, graph.boundary.size)
        context.save(self._path("areas", position), [areas[is_open]])

        paths = _paths_only(graph)
        lets_in = is_open[paths.edges] & (paths.capacities[:, np.newaxis] >= thresholds[paths.edges])
        joins = lets_in[:, 0] & lets_in[:, 1]
        names = self._first_name(position) + np.arange(graph.boundary.size, dtype=np.uint64)
        # If a path counts for one end alone, its other end is at or above that end's threshold.
        names[paths.edges[lets_in & ~joins[:, np.newaxis]]] = _REACHED
        named = BoundaryGraph.of_components(graph.boundary, names, paths.edges[joins], _REACHED)
        return store_tile_graph(
            self.groups.rule.propagate(named.keeping(is_open)), position, self.folder, context
        )

    def measure_pieces(self, work: GroupWork, context: TaskContext) -> list[Ints]:
        """Store the area that a group has of each component, once the names are solved. Return the owners."""
        position = work.group.position
        _, pixel_names = Group(0, position).final_levels(self.folder, context)
        (pixel_areas,) = context.load(self._path("areas", position))
        names, of_pixels = np.unique(pixel_names, return_inverse=True)
        areas = _sum_by_position(of_pixels, pixel_areas, names.size)
        context.save(self._path("pieces", position), _NamedComponents(names, areas, of_pixels))
        return self._owners(names)

    def find_large(self, ownership: Ownership, context: TaskContext) -> None:
        """Add up the areas of the components that a group owns, and store the names of the large ones."""
        first_name = self._first_name(ownership.owner)
        bounds = np.array([first_name, first_name + np.uint64(2**_PIXEL_BITS)])
        (names,) = context.load(self._path("pieces", ownership.owner), count=1)
        owned = names[slice(*np.searchsorted(names, bounds))]
        totals = np.zeros(owned.size, np.int64)
        for contributor in ownership.contributors:
            names, areas = context.load(self._path("pieces", contributor), count=2)
            of_owner = slice(*np.searchsorted(names, bounds))
            totals[np.searchsorted(owned, names[of_owner])] += areas[of_owner]
        context.save(self._path("large", ownership.owner), [owned[totals >= self.min_area]])

    def narrow(self, work: GroupWork, context: TaskContext) -> GraphStatus:
        """Store a group's next version, in which each open pixel is at its threshold or stays below it."""
        pieces = _NamedComponents(*context.load(self._path("pieces", work.group.position)))
        is_large = pieces.names == _REACHED
        for owner in self._owners(pieces.names):
            (large,) = context.load(self._path("large", owner))
            is_large |= np.isin(pieces.names, large)

        graph = self.groups.gather(work, context)
        thresholds = self._thresholds(graph)
        open_pixels = np.flatnonzero(graph.levels < thresholds)
        reaches = is_large[pieces.of_pixels]
        graph.levels[open_pixels[reaches]] = thresholds[open_pixels[reaches]]
        graph.ceilings[open_pixels[~reaches]] = thresholds[open_pixels[~reaches]] - 1

        # Every group that shares a pixel decides alike, so only what this raises is news to the neighbours.
        levels = self.groups.rule.propagate(_paths_only(graph)).levels
        is_dirty = not np.array_equal(levels, graph.levels)
        graph = _capped_at_ceilings(graph._replace(levels=levels))
        graph = graph.without_saturated_edges()
        context.save(work.group.graph_path(self.groups.folder), graph)
        return GraphStatus.of(graph, is_dirty)

    def _thresholds(self, graph: BoundaryGraph) -> Array:
        """Return each pixel's threshold. Where the bit is decided already, that is not above its level."""
        thresholds: Array = graph.ceilings >> self.bit << self.bit
        return thresholds

    def _first_name(self, position: Ints) -> np.uint64:
        return np.uint64(int(np.ravel_multi_index(position, self.grid)) << _PIXEL_BITS)

    def _owners(self, names: Array) -> list[Ints]:
        """Return the groups that own the components with these names."""
        indices = np.unique(names[names != _REACHED] >> _PIXEL_BITS).astype(np.int64)
        return [tuple(position) for position in np.transpose(np.unravel_index(indices, self.grid)).tolist()]

    def _path(self, kind: str, position: Ints) -> Path:
        return tile_file(self.folder / kind, position)
