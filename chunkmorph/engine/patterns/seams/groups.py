"""Groups of tiles, their files in scratch, and the tasks that work on their boundary graphs.

A group of depth 0 is one tile, and a group of depth n + 1 is made of a few neighbouring groups of depth n.
No task here touches a pixel. No file is ever given a second content, so a task that runs twice, or runs late,
does no harm.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.header import Header
from chunkmorph.core.pixel_types import Array
from chunkmorph.engine.graph.context import TaskContext
from chunkmorph.engine.patterns.seams.boundary_graph import BoundaryGraph, join, load_graph, load_levels
from chunkmorph.engine.patterns.seams.overlap import OverlappingBlock
from chunkmorph.engine.patterns.seams.rules import SeamRule
from chunkmorph.io.storage.array_files import tile_file


def depth_folder(folder: Path, depth: int) -> Path:
    """Return the folder that holds the files of all groups of one depth."""
    return folder / str(depth)


class Group(NamedTuple):
    """Names one version of the boundary graph of a tile or of a group of tiles."""

    depth: int
    position: Ints
    """The group's index in the grid of all groups of its depth."""
    version: int = 0
    """How many times the group has exchanged levels with its neighbours."""

    def _path(self, folder: Path, suffix: str) -> Path:
        return tile_file(depth_folder(folder, self.depth), self.position, suffix)

    def graph_path(self, folder: Path) -> Path:
        """Return the file of the graph on the outer boundary, which the neighbours and the parent read."""
        return self._path(folder, f".{self.version}")

    def inner_graph_path(self, folder: Path) -> Path:
        """Return the file of the union of the members' graphs, which is kept for handing levels down."""
        return self._path(folder, ".inner")

    def final_path(self, folder: Path) -> Path:
        """Return the file of the final levels. It exists only if they may differ from those of version 0."""
        return self._path(folder, ".final")

    def final_levels(self, folder: Path, context: TaskContext) -> tuple[Array, Array]:
        """Return the image indices of the group's boundary pixels and their final levels."""
        final = self.final_path(folder)
        return load_levels(final if final.exists() else self.graph_path(folder), context)


class GraphStatus(NamedTuple):
    """All that the driver learns of a boundary graph."""

    size: int
    is_unsettled: bool
    """Whether some boundary pixel could still rise."""
    is_dirty: bool
    """Whether some boundary pixel has a higher level than the neighbouring groups have seen."""
    undecided_bits: int
    """How many of the lowest bits it takes to cover all in which a level differs from its ceiling."""

    @classmethod
    def of(cls, graph: BoundaryGraph, is_dirty: bool) -> "GraphStatus":
        """Return the status of `graph`."""
        undecided_bits = int((graph.levels ^ graph.ceilings).max(initial=0)).bit_length()
        return cls(graph.size, graph.is_unsettled, is_dirty, undecided_bits)


def store_tile_graph(graph: BoundaryGraph, index: Ints, folder: Path, context: TaskContext) -> GraphStatus:
    """Store the first boundary graph of a tile. Its neighbours have seen none of its levels yet."""
    context.save(Group(0, index).graph_path(folder), graph)
    return GraphStatus.of(graph, is_dirty=bool(graph.levels.any()))


class GroupWork(NamedTuple):
    """What one task is to make, and from what."""

    group: Group
    """The group whose graph is written."""
    box: Box
    """The group's own pixels."""
    members: list[Group]
    """The graphs that it is made from: those of smaller groups, or its own earlier version."""
    dirty_neighbours: list[Group]
    """The groups around it that have levels which it has not seen."""


class Ownership(NamedTuple):
    """A tile or a group, and all those that have pieces of the components that it owns."""

    owner: Ints
    contributors: list[Ints]


@dataclass(frozen=True)
class GroupTasks:
    """The three tasks that the solver runs on workers."""

    rule: SeamRule
    header: Header
    folder: Path

    def gather(self, work: GroupWork, context: TaskContext) -> BoundaryGraph:
        """Return the union of the members' graphs, raised to the levels of the dirty neighbours."""
        graphs = [load_graph(member.graph_path(self.folder), context) for member in work.members]
        graph = graphs[0] if len(graphs) == 1 else join(graphs)
        for neighbour in work.dirty_neighbours:
            graph.take_levels(*load_levels(neighbour.graph_path(self.folder), context))
        return graph

    def merge(self, work: GroupWork, context: TaskContext) -> GraphStatus:
        """Solve a new group within itself, and store the graph of those outer pixels that still matter."""
        inner = self.gather(work, context)
        gathered_levels = inner.levels
        inner = self.rule.propagate(inner).without_saturated_edges()
        context.save(work.group.inner_graph_path(self.folder), inner)

        is_outer = OverlappingBlock(self.header, work.box).is_shared(inner.boundary)
        has_risen = is_outer & (inner.levels > gathered_levels)  # The neighbours have yet to see these.
        can_rise = is_outer & (inner.levels < inner.ceilings)
        kept = has_risen | can_rise
        outer = self.rule.contract(inner, kept).keeping(kept)
        context.save(work.group.graph_path(self.folder), outer)
        return GraphStatus.of(outer, is_dirty=bool(has_risen.any()))

    def exchange(self, work: GroupWork, context: TaskContext) -> GraphStatus:
        """Raise a group to its neighbours' levels, propagate those, and store its graph's next version."""
        gathered = self.gather(work, context)
        graph = self.rule.propagate(gathered)
        context.save(work.group.graph_path(self.folder), graph)
        is_dirty = not np.array_equal(graph.levels, gathered.levels)
        return GraphStatus.of(graph, is_dirty)

    def hand_down(self, work: GroupWork, context: TaskContext) -> None:
        """Work out the final levels of a group's members from the final levels of its outer pixels."""
        inner = load_graph(work.group.inner_graph_path(self.folder), context)
        if inner.take_levels(*work.group.final_levels(self.folder, context)):
            inner = self.rule.propagate(inner)
        for member in work.members:
            boundary, old_levels = load_levels(member.graph_path(self.folder), context)
            levels = inner.levels[np.searchsorted(inner.boundary, boundary)]
            if member.version or not np.array_equal(levels, old_levels):
                context.save(member.final_path(self.folder), [boundary, levels])
