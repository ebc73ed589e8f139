"""Solves the boundary graphs of an additive rule, whose areas cannot be exchanged as levels can.

Groups are merged for as long as their graphs fit a task's memory, which is all that most images need. Where
the plain solver would go on by exchanging levels, this one *bisects*: it decides the highest bit that is
still in doubt, for all boundary pixels at once, by the tasks in `bisection.py`. That halves the range of
levels in which a pixel's areas matter, so the graphs shrink, and merging goes on as soon as they fit. If
they never do, all is settled after the last bit.
"""

from collections import defaultdict
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import ClassVar, cast

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.pixel_types import Array
from chunkmorph.core.tiling import Tiling, indices
from chunkmorph.engine.patterns.seams.bisection import AreaRule, BisectionTasks
from chunkmorph.engine.patterns.seams.groups import GraphStatus, GroupTasks, GroupWork, Ownership
from chunkmorph.engine.patterns.seams.solver import BoundarySolver, GroupGrid
from chunkmorph.engine.patterns.stage import Round, Runner

BYTES_PER_BISECTED_GROUP = 3000
"""What the driver holds for each group while it bisects: the items of two rounds, one inside the other."""

_NO_GRAPH = GraphStatus(size=0, is_unsettled=False, is_dirty=False, undecided_bits=0)


class AreaSolver(BoundarySolver):
    """Takes boundary graphs with areas to their final levels, with no task holding more than its budget."""

    adds_areas: ClassVar[bool] = True

    def __init__(self, tasks: GroupTasks, tiling: Tiling, runner: Runner) -> None:
        super().__init__(tasks, tiling, runner)
        self._bisections = 0
        self._spent: list[Path] = []  # These go when the round that reads them has ended.

    def next_round(self) -> Round | None:
        self._runner.tidy_scratch(removals=self._spent)
        self._spent = []
        return super().next_round()

    def _exchange_round(self, grid: GroupGrid, has_work: Array) -> Round:
        """Find the components that decide the next bit, and return the round that narrows the graphs."""
        self._bisections += 1
        tasks = BisectionTasks(
            self._tasks,
            cast(AreaRule, self._tasks.rule).min_area,
            grid.tiling.grid,
            bit=int(grid.undecided_bits[has_work].max()) - 1,
            folder=self._tasks.folder / f"bisection-{self._bisections}",
        )
        exchange = super()._exchange_round(grid, has_work)
        self._name_components(tasks, grid.tiling, exchange)
        self._find_large_components(tasks, grid.tiling, exchange)
        # The old graphs go first, so that a late task cannot narrow one by the rest of a half-removed folder.
        self._spent = [*(group.graph_path(self._tasks.folder) for group in self._superseded), tasks.folder]
        self._superseded.clear()
        return exchange._replace(task=tasks.narrow)

    def _name_components(self, tasks: BisectionTasks, tiling: Tiling, exchange: Round) -> None:
        """Give all open pixels of a component one name. Names are maxima, so the plain solver can do that."""
        solver = BoundarySolver(replace(self._tasks, folder=tasks.folder), tiling, self._runner)
        taking_part = {work.group.position for work in exchange.items}
        for position in indices(Box.whole(tiling.grid)):
            if position not in taking_part:
                solver.record_tile(position, _NO_GRAPH)
        self._runner.run(
            tasks.name_pixels,
            exchange.items,
            lambda work, status: solver.record_tile(work.group.position, status),
            count=len(exchange.items),
            pixels_each=exchange.pixels_each,
            note=f"finding components for bit {tasks.bit}",
            where=attrgetter("box"),
        )
        solver.solve()

    def _find_large_components(self, tasks: BisectionTasks, tiling: Tiling, exchange: Round) -> None:
        """Have the owner of each component add up its area."""
        contributors: defaultdict[Ints, list[Ints]] = defaultdict(list)

        def collect(work: GroupWork, owners: list[Ints]) -> None:
            for owner in owners:
                contributors[owner].append(work.group.position)

        note = f"adding up areas for bit {tasks.bit}"
        self._runner.run(
            tasks.measure_pieces,
            exchange.items,
            collect,
            count=len(exchange.items),
            pixels_each=exchange.pixels_each,
            note=note,
            where=attrgetter("box"),
        )
        # Results arrive in any order, and a resumed run must give these tasks the same numbers.
        ownerships = [Ownership(owner, contributors[owner]) for owner in sorted(contributors)]
        self._runner.run(
            tasks.find_large,
            ownerships,
            count=len(ownerships),
            pixels_each=exchange.pixels_each,
            note=note,
            where=lambda ownership: tiling.box(ownership.owner),
        )
