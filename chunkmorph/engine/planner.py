"""Picks tiles and concurrency that fit the memory, and says what a run will do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from chunkmorph.engine.executors import Executor, Threads
from chunkmorph.engine.graph import Node, inputs_first
from chunkmorph.engine.report import format_table
from chunkmorph.engine.stage import Allowance, Stage
from chunkmorph.engine.staging import Staging, Target
from chunkmorph.engine.tile_shape import (
    PREFERRED_PIXELS,
    Sides,
    choose_sides,
    choose_walk,
    input_chunks,
    overhead,
    tiling_for,
)
from chunkmorph.errors import RefusedError
from chunkmorph.io.layout import per_axis
from chunkmorph.units import MIB, format_bytes, format_shape

PROCESS_BYTES = 200 * MIB  # Python with the libraries and the compiled kernels
_LARGEST_CACHE = 512 * MIB
_FEWEST_PIXELS, _FEWEST_TO_SHARE, _MOST_PIXELS = 2**14, 2**20, 2**26


@dataclass(frozen=True)
class Plan:
    stages: list[tuple[Stage, Allowance]]
    executor: Executor

    def peak(self, stage: Stage, allowance: Allowance) -> int:
        """The projected memory of each process during a stage."""
        return PROCESS_BYTES + allowance.cache + _held(stage, self.executor.threads)

    @property
    def scratch_bytes(self) -> int:
        """The most that is held at any time."""
        held = peak = 0
        for stage, _ in self.stages:
            peak = max(peak, held := held + stage.scratch_bytes)
            held -= sum(each.scratch_bytes for each in stage.releases)
        return peak

    def __str__(self) -> str:
        rows = [["stage", "tiles", "tile", "halo", "memory", "scratch"]]
        for number, (stage, allowance) in enumerate(self.stages, start=1):
            shapes = format_shape(stage.tiling.tile), format_shape(stage.halo)
            sizes = format_bytes(self.peak(stage, allowance)), format_bytes(stage.scratch_bytes)
            rows.append([f"{number}. {stage.name}", str(stage.tiles), *shapes, *sizes])
        heading, *lines = format_table(rows)
        text = [heading]
        for line, (stage, _) in zip(lines, self.stages, strict=True):
            text += [line, *([f"   {_abridged(stage.steps)}"] if stage.steps else [])]
        executor = self.executor
        peak = format_bytes(max(self.peak(*entry) for entry in self.stages))
        each = " in each process" if executor.processes > 1 else ""
        workers = executor.processes * executor.threads
        return "\n".join(
            [*text, f"workers: {workers}; memory: {peak}{each}; scratch: {format_bytes(self.scratch_bytes)}"]
        )


def _held(stage: Stage, threads: int) -> int:
    return min(threads, max(stage.tiles, 1)) * stage.cost().memory


def _abridged(steps: Sequence[str]) -> str:
    return " > ".join(steps if len(steps) <= 8 else [*steps[:4], f"({len(steps) - 6} more)", *steps[-2:]])


class _Tiles:
    """The tiles that suit a set of targets, at any size."""

    def __init__(self, targets: Sequence[Target]) -> None:
        roots = [target.node for target in targets]
        self._nodes, self._chunks = inputs_first(roots), input_chunks(roots)
        self._lengths: Sides = {}
        for node in self._nodes:
            for name, length in zip(node.header.axes, node.header.shape, strict=True):
                self._lengths[name] = max(self._lengths.get(name, 1), length)
        granules = (
            dict(zip(each.node.header.axes, each.granule, strict=True)) for each in targets if each.granule
        )
        self._granule = next(granules, dict[str, int]())

    def sides(self, pixels: int) -> Sides:
        return choose_sides(pixels, self._lengths, self._chunks, self._granule)

    def preferred_pixels(self, lanes: int) -> int:
        """Fewer if there would be idle workers; more if a single step's halo would dwarf the tile."""
        pixels = PREFERRED_PIXELS
        while pixels > _FEWEST_TO_SHARE and lanes > 1 and math.prod(self._lengths.values()) < lanes * pixels:
            pixels //= 2
        while pixels < _MOST_PIXELS and self._worst_overhead(self.sides(pixels)) > 2:
            pixels *= 2
        return pixels

    def _worst_overhead(self, sides: Sides) -> float:
        return max(overhead(tiling_for(node.header, sides), node.halo) for node in self._nodes)


def _forced_sides(tile: Any, root: Node, planned: Sides) -> Sides:
    axes = root.header.axes
    forced = dict(zip(axes, per_axis("tile", tile, axes, tuple(planned[name] for name in axes)), strict=True))
    lost = {name: int(tile) for name in planned if name in "zyx"} if not hasattr(tile, "__iter__") else {}
    return planned | lost | forced


def make_plan(
    targets: Sequence[Target], executor: Executor, tile: Any, memory: int | None, scratch: Path
) -> Plan:
    """`memory` is for all of the executor's processes together; `tile` forces the tiles."""
    budget = (
        (memory and memory // executor.processes)
        or executor.memory_limit
        or psutil.virtual_memory().total // 2
    )
    tiles = _Tiles(targets)
    pixels = tiles.preferred_pixels(executor.processes * executor.threads)
    natural, least = tiles.sides(pixels), math.inf
    while True:
        sides = tiles.sides(pixels) if tile is None else _forced_sides(tile, targets[0].node, natural)
        stages = Staging(targets, sides, sides if tile is None else natural, scratch).stages
        task = max(stage.cost().memory for stage in stages)
        threads = min(executor.threads, max(max(stage.tiles for stage in stages), 1))
        can_shed = isinstance(executor, Threads)
        least = min(least, PROCESS_BYTES + max(_held(stage, 1 if can_shed else threads) for stage in stages))
        last = tile is not None or pixels <= _FEWEST_PIXELS
        room = budget - PROCESS_BYTES
        # Small tiles waste work on halos, so below a quarter of a million pixels workers go first.
        if can_shed and (last or pixels <= 2**18):
            threads = max(min(threads, room // max(task, 1)), 1)
        if max(_held(stage, threads) for stage in stages) * (1 if last or pixels <= 2**18 else 1.25) <= room:
            break
        if last:
            smaller = (
                "Use a smaller tile, or allow"
                if tile is not None
                else "Use smaller chunks or footprints, or allow"
            )
            raise RefusedError(
                f"the memory budget of {format_bytes(budget * executor.processes)} is too small. "
                f"{smaller} at least {math.ceil(least * executor.processes / MIB)}MiB."
            )
        pixels //= 2
    executor = Threads(threads) if can_shed else executor
    return Plan([(stage, _allow(stage, threads, room)) for stage in stages], executor)


def _allow(stage: Stage, threads: int, room: int) -> Allowance:
    held = _held(stage, threads)
    spare = min(room - held, _LARGEST_CACHE + held // 8)
    cache, band = choose_walk(stage.axes, stage.tiling, stage.cost().reads, threads, spare)
    return Allowance(cache, band, room // threads)
