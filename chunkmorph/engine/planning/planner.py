"""Chooses the tiles and the number of tasks at once with which a graph fits the memory budget."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from chunkmorph.core.axes import SPATIAL
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.units import MIB, format_bytes, format_shape
from chunkmorph.engine.graph.nodes import Node, topological_order
from chunkmorph.engine.patterns.stage import Stage, StageBudget
from chunkmorph.engine.planning.plan import Plan, TilingChoices, WorkersType, tasks_bytes
from chunkmorph.engine.planning.stages import Target, build_stages
from chunkmorph.engine.planning.tile_order import choose_cache_and_band
from chunkmorph.engine.planning.tile_shape import Sides, choose_sides, input_chunks, overhead, tiling_for
from chunkmorph.engine.planning.workers import PROCESS_BYTES, Workers
from chunkmorph.io.outputs.layout import per_axis

# Sizes of a tile, in pixels.
_LARGEST_TILE = 2**26
_PREFERRED_TILE = 2**22
_SMALLEST_TILE_FOR_SPEED = 2**20  # Tiles shrink this far to give every worker one.
_SMALLEST_TILE_WITH_ALL_WORKERS = 2**18  # Below this, halos waste so much that fewer workers are better.
_SMALLEST_TILE = 2**14

_MOST_FORCED_TILES = 2**32  # The largest image has this many of the smallest tiles that are ever planned.

_TOLERATED_OVERHEAD = 2  # Tiles grow while the halo of a single step multiplies the work by more than this.
_ROOM_FOR_A_CACHE = 1.25  # Tiles are first tried with this many times the memory that their tasks need.
_LARGEST_CACHE = 512 * MIB
_TASKS_SHARE = 0.75  # Where runs share workers, tasks get this share of the memory, and caches the rest.


class _TileChooser:
    """Gives the sides of a tile that suits a set of targets, for any number of pixels."""

    def __init__(self, targets: Sequence[Target]) -> None:
        roots = [target.node for target in targets]
        self._nodes = topological_order(roots)
        self._chunks = input_chunks(roots)
        self._lengths: Sides = {}  # This is the greatest length of each axis in any image.
        for node in self._nodes:
            for axis, length in zip(node.grid.axes, node.grid.shape, strict=True):
                self._lengths[axis] = max(self._lengths.get(axis, 1), length)
        self._write_unit: Sides = {}  # This is that of the first image output.
        for target in targets:
            if target.image_sink is not None:
                self._write_unit = dict(zip(target.node.grid.axes, target.image_sink.write_unit, strict=True))
                break

    def sides(self, pixels: int) -> Sides:
        return choose_sides(pixels, self._lengths, self._chunks, self._write_unit)

    def preferred_pixels(self, slots: int) -> int:
        """Return the usual size of a tile: less if workers would be idle, more if a halo would dwarf it."""
        pixels = _PREFERRED_TILE
        image_pixels = math.prod(self._lengths.values())
        while slots > 1 and pixels > _SMALLEST_TILE_FOR_SPEED and image_pixels < slots * pixels:
            pixels //= 2
        while pixels < _LARGEST_TILE and self._worst_overhead(self.sides(pixels)) > _TOLERATED_OVERHEAD:
            pixels *= 2
        return pixels

    def _worst_overhead(self, sides: Sides) -> float:
        return max(overhead(tiling_for(node.grid, sides), node.halo) for node in self._nodes)


def _forced_sides(tile: Any, root: Node, planned: Sides) -> Sides:
    """Return the sides that a user's `tile` for the axes of `root` means, and `planned` for other axes."""
    axes = root.grid.axes
    sides = per_axis("tile", tile, axes, tuple(planned[axis] for axis in axes))
    forced = dict(planned)
    if not hasattr(tile, "__iter__"):  # A single number also holds for spatial axes that a slice has dropped.
        forced |= {axis: int(tile) for axis in planned if axis in SPATIAL}
    forced |= dict(zip(axes, sides, strict=True))
    count = math.prod(tiling_for(root.grid, forced).grid)
    if count > _MOST_FORCED_TILES:
        raise RefusedError(
            f"tile={tile!r} makes {count:,} tiles, and the limit is {_MOST_FORCED_TILES:,}. "
            "Give a larger tile."
        )
    return forced


def _with_ever_fewer_slots(workers: WorkersType) -> list[WorkersType]:
    """Return `workers`, and each of the smaller sets that a plan may fall back on."""
    choices = [workers]
    # One run cannot reduce workers that others share.
    while workers.concurrent_runs == 1 and (reduced := choices[-1].with_fewer_slots()) is not None:
        choices.append(reduced)
    return choices


def _candidates(
    pixels: int, workers: WorkersType, tile_is_fixed: bool
) -> Iterator[tuple[int, WorkersType, float]]:
    """Yield what to try, the fastest first: a tile's pixels, the workers, and a memory margin."""
    while not tile_is_fixed and pixels > _SMALLEST_TILE_WITH_ALL_WORKERS:
        yield pixels, workers, _ROOM_FOR_A_CACHE
        pixels //= 2
    ever_fewer = _with_ever_fewer_slots(workers)
    for choice in ever_fewer:
        yield pixels, choice, 1
    if tile_is_fixed:
        return
    while pixels > _SMALLEST_TILE:
        pixels //= 2
        yield pixels, ever_fewer[-1], 1
    # The driver's state grows with the number of tiles, so a huge image may fit only in larger ones.
    for choice in ever_fewer:
        pixels = _LARGEST_TILE
        while pixels > _SMALLEST_TILE_WITH_ALL_WORKERS:
            yield pixels, choice, 1
            pixels //= 2


def _memory_needed(stages: Sequence[Stage], workers: Workers, margin: float = 1) -> int:
    """Return the budget of a process in which `margin` times the tasks of every stage fit, with no cache."""
    share = _TASKS_SHARE if workers.concurrent_runs > 1 else 1
    return PROCESS_BYTES + max(
        stage.driver_bytes + math.ceil(tasks_bytes(stage, workers) * margin / share) for stage in stages
    )


def _divide_memory(stage: Stage, workers: Workers, process_budget: int) -> StageBudget:
    """Divide the budget of a process between a stage's tasks and its cache."""
    available = process_budget - PROCESS_BYTES - stage.driver_bytes
    held_by_tasks = tasks_bytes(stage, workers)
    if workers.concurrent_runs > 1:
        for_tasks = int(available * _TASKS_SHARE)
        for_cache = int(available * (1 - _TASKS_SHARE)) // workers.concurrent_runs
    else:
        for_tasks = available
        for_cache = available - held_by_tasks
    # Many or large tasks have more chunks in use at once, so the limit on the cache grows with them.
    for_cache = min(for_cache, _LARGEST_CACHE + held_by_tasks // 8)
    cache_bytes, band = choose_cache_and_band(
        stage.axes, stage.tiling, stage.cost().reads, workers.threads, for_cache
    )
    return StageBudget(cache_bytes, band, merge_memory=for_tasks // workers.threads)


def _shortage(stages: Sequence[Stage], tile_is_forced: bool) -> tuple[str, str]:
    """Return, in words, what takes the most memory in the most demanding of `stages`, and what would help."""
    stage = max(stages, key=lambda stage: stage.driver_bytes + stage.task_bytes)
    bookkeeping = stage.driver_bytes - stage.table_bytes
    if stage.table_bytes > max(bookkeeping, stage.task_bytes):
        return f"the footprints take {format_bytes(stage.table_bytes)}", "smaller footprints"
    if bookkeeping > stage.task_bytes:
        cause = f"'{stage.name}' keeps {format_bytes(bookkeeping)} for the results of its tiles and planes"
        return cause, "a larger tile" if tile_is_forced else "a part of the image at a time"
    cause = (
        f"a task of '{stage.name}' takes {format_bytes(stage.task_bytes)} "
        f"for a tile of {format_shape(stage.tiling.tile)} with a halo of {format_shape(stage.halo)}"
    )
    return cause, "a smaller tile" if tile_is_forced else "smaller chunks or footprints"


def make_plan(
    targets: Sequence[Target],
    workers: WorkersType,
    tile: Any,
    memory: int | None,
    scratch: Path,
    earlier: TilingChoices | None = None,
) -> Plan[WorkersType]:
    """Return the fastest plan for `targets` that fits `memory`, the budget of one machine, or refuse.

    `tile` forces the tiles. `earlier` forces all that an earlier run chose, so that it can be resumed.
    """
    chooser = _TileChooser(targets)
    preferred_pixels = chooser.preferred_pixels(max(workers.slots // workers.concurrent_runs, 1))
    if earlier is None:
        preferred_sides = chooser.sides(preferred_pixels)
        fixed_sides = None if tile is None else _forced_sides(tile, targets[0].node, preferred_sides)
    else:
        preferred_sides = earlier.planned_sides
        fixed_sides = earlier.sides
        if tile is not None and _forced_sides(tile, targets[0].node, fixed_sides) != fixed_sides:
            raise RefusedError("the earlier run had other tiles.")

    @cache
    def stages_for(pixels: int) -> tuple[Sides, Sides, list[Stage]]:
        sides = chooser.sides(pixels) if fixed_sides is None else fixed_sides
        planned_sides = sides if fixed_sides is None else preferred_sides
        return sides, planned_sides, build_stages(targets, sides, planned_sides, scratch)

    least_memory = math.inf
    smallest_stages: list[Stage] = []
    for pixels, candidate, margin in _candidates(preferred_pixels, workers, fixed_sides is not None):
        sides, planned_sides, stages = stages_for(pixels)
        process_budget = candidate.process_budget(memory)
        needed = candidate.machine_memory_for(_memory_needed(stages, candidate))
        if needed < least_memory:
            least_memory, smallest_stages = needed, stages
        if _memory_needed(stages, candidate, margin) > process_budget:
            continue
        budgets = [_divide_memory(stage, candidate, process_budget) for stage in stages]
        choices = earlier or TilingChoices(
            sides,
            planned_sides,
            bands=[list(budget.band) for budget in budgets],
            merge_memory=min(budget.merge_memory for budget in budgets),
        )
        budgets = [
            budget._replace(band=tuple(band), merge_memory=choices.merge_memory)
            for budget, band in zip(budgets, choices.bands, strict=True)
        ]
        plan = Plan(list(zip(stages, budgets, strict=True)), candidate, choices)
        if all(plan.peak(stage, budget) <= process_budget for stage, budget in plan.stages):
            return plan

    allowed = workers.machine_memory_for(workers.process_budget(memory))
    cause, remedy = _shortage(smallest_stages, tile_is_forced=tile is not None)
    raise RefusedError(
        f"the memory budget of {format_bytes(allowed)} is too small: beside {format_bytes(PROCESS_BYTES)} "
        f"for a process, {cause}. Use {remedy}, or allow at least {math.ceil(least_memory / MIB) + 1}MiB."
    )
