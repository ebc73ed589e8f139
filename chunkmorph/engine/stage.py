"""A stage is a pass over tiles, or a convergence; a runner carries its tasks to the executor."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from chunkmorph.engine.executors import Executor
from chunkmorph.engine.graph import Operation
from chunkmorph.engine.pipeline import Context, Cost, Pipeline, Reader, Traffic
from chunkmorph.engine.progress import Progress
from chunkmorph.engine.report import StageReport
from chunkmorph.errors import RunError
from chunkmorph.geometry.box import Box, Ints
from chunkmorph.geometry.tiling import Tiling, ceil_div
from chunkmorph.io.cache import ChunkCache
from chunkmorph.io.header import Header
from chunkmorph.units import counted

Item = TypeVar("Item")
Result = TypeVar("Result")

_PIXELS_PER_TASK = 2**20  # smaller tiles go several to a task
_MOST_PER_TASK = 32


class Allowance(NamedTuple):
    """What the planner grants a stage."""

    cache: int  # bytes of decoded chunks in each process
    band: Ints  # tiles are walked in bands of this many
    task_memory: int


class Site(NamedTuple):
    """Where a stage takes place."""

    inputs: Pipeline
    header: Header
    tiling: Tiling
    folder: Path


class Stage(ABC):
    scratch_bytes: int = 0

    def __init__(self, name: str, operation: Operation | None, site: Site) -> None:
        """A stage that takes each tile through the site's pipeline, and then through `operation`."""
        pipeline, header, self.tiling, self.folder = site
        self.releases: list[Stage] = []  # those whose scratch folder nothing reads after this stage
        self.name, self.axes, self.tiles = name, header.axes, math.prod(self.tiling.grid)
        self.steps, self.halo = pipeline.steps, pipeline.halo
        if operation is not None:
            self.steps += (operation.name,)
            self.halo = tuple(a + b for a, b in zip(self.halo, operation.halo(header), strict=True))

    @abstractmethod
    def cost(self) -> Cost:
        """Of one task."""

    @abstractmethod
    def run(self, runner: "Runner") -> None: ...


@dataclass(frozen=True, kw_only=True)
class Global(Operation):
    """An operation in which any pixel may bear on any other. `apply` is right on the whole image only."""

    @abstractmethod
    def plan(self, site: Site) -> tuple[Sequence[Stage], Reader]:
        """The stages to run first, and what reads the result after them."""

    @property
    def finishes_on_reading(self) -> bool:
        """Whether its reader computes whole tiles, so that reading one twice is worth a write."""
        return True


@dataclass(frozen=True)
class _Job(Generic[Item, Result]):
    task: Callable[[Item, Context], Result]
    cache: ChunkCache

    def __call__(self, batch: list[Item]) -> tuple[list[tuple[Item, Result]], Traffic]:
        context, results = Context(self.cache), []
        for item in batch:
            try:
                results.append((item, self.task(item, context)))
            except OSError as error:
                raise RunError(f"{error}. Check the disk's space and permissions, then run again.") from error
            except MemoryError as error:
                raise RunError("out of memory. Set a lower memory budget, or use fewer workers.") from error
        return results, context.traffic


def _batches(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    items = iter(items)
    while batch := list(itertools.islice(items, size)):
        yield batch


@dataclass
class Runner:
    executor: Executor
    allowance: Allowance
    report: StageReport
    progress: Progress

    def run(
        self,
        task: Callable[[Item, Context], Result],
        items: Iterable[Item],
        collect: Callable[[Item, Result], Any] = lambda *_: None,
        *,
        count: int,
        pixels_each: int,
        note: str,
    ) -> None:
        """Run `task` on `count` items on the workers, and `collect` each result here."""

        def collect_batch(outcome: tuple[list[tuple[Item, Result]], Traffic]) -> None:
            results, traffic = outcome
            self.report.bytes_read += traffic.read
            self.report.bytes_written += traffic.written
            for item, result in results:
                collect(item, result)
            self.progress.advance(len(results))

        lanes = self.executor.processes * self.executor.threads
        size = max(
            min(_PIXELS_PER_TASK // max(pixels_each, 1), _MOST_PER_TASK, ceil_div(count, 4 * lanes)), 1
        )
        self.progress.begin_pass(note, count)
        self.executor.run(_Job(task, ChunkCache(self.allowance.cache)), _batches(items, size), collect_batch)

    def visit(
        self,
        task: Callable[[Ints, Context], Result],
        tiling: Tiling,
        region: Box | None = None,
        collect: Callable[[Ints, Result], Any] = lambda *_: None,
    ) -> None:
        """Run `task` on the index of every tile in `region`, in an order that suits the cache."""
        region = region or Box.whole(tiling.shape)
        self.run(
            task,
            tiling.walk(region, self.allowance.band),
            collect,
            count=tiling.span(region).size,
            pixels_each=math.prod(tiling.tile),
            note=counted(self.report.tiles, "tile"),
        )
        self.report.visits += self.report.tiles
