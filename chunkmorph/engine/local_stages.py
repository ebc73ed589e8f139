"""The *local* pattern: every tile once through a pipeline, into stored images or into memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chunkmorph.engine.pipeline import Context, Cost, Pipeline, SourceReader
from chunkmorph.engine.stage import Runner, Site, Stage
from chunkmorph.geometry.box import Box, Ints
from chunkmorph.geometry.tiling import Tiling, ceil_div
from chunkmorph.io.scratch import ScratchImage
from chunkmorph.io.sink import Sink
from chunkmorph.pixeltypes import Array


def lines_up(tiling: Tiling, granule: Ints) -> bool:
    """Whether whole tiles can be written as whole granules."""
    sides = zip(tiling.shape, tiling.tile, granule, strict=True)
    return all(max(tile, unit) >= n or tile % unit == 0 or unit % tile == 0 for n, tile, unit in sides)


@dataclass(frozen=True)
class _Compute:
    """Computes a unit of writing, at most a tile at a time."""

    pipeline: Pipeline
    units: Tiling
    tile: Ints

    def __call__(self, index: Ints, context: Context) -> list[Array]:
        unit = self.units.box(index)
        tiles = Tiling(unit.shape, self.tile)
        if math.prod(tiles.grid) == 1:
            return [patch.values for patch in self.pipeline.read(unit, context)]
        results = [np.empty(unit.shape, header.dtype) for header in self.pipeline.headers]
        for _, part in tiles.pieces(Box.whole(unit.shape)):
            for result, patch in zip(
                results, self.pipeline.read(part.shifted(unit.start), context), strict=True
            ):
                result[part.slices] = patch.values
        return results


@dataclass(frozen=True)
class _Write:
    compute: _Compute
    sinks: Sequence[Sink]

    def __call__(self, index: Ints, context: Context) -> None:
        for sink, pixels in zip(self.sinks, self.compute(index, context), strict=True):
            context.traffic.written += sink.write(self.compute.units.box(index), pixels)


class _PipelineStage(Stage):
    def __init__(
        self, name: str, pipeline: Pipeline, tiling: Tiling, granule: Ints, region: Box, folder: Path
    ) -> None:
        super().__init__(name, None, Site(pipeline, pipeline.headers[0], tiling, folder))
        self._region, self._granule = region, granule
        sides = zip(tiling.shape, tiling.tile, granule, strict=True)
        units = Tiling(tiling.shape, tuple(t if t >= n else max(t // g, 1) * g for n, t, g in sides))
        self._compute = _Compute(pipeline, units, tiling.tile)
        self.tiles = math.prod(
            length // unit * ceil_div(unit, tile) + ceil_div(length % unit, tile)
            for length, unit, tile in zip(units.cover(region).shape, units.tile, tiling.tile, strict=True)
        )

    def cost(self) -> Cost:
        pipeline, units = self._compute.pipeline, self._compute.units
        memory, reads = pipeline.cost(self.tiling.tile)
        # A unit stands three times while it is written: computed, cut into chunks, and compressed.
        # A chunk is stored whole even where it reaches past the image.
        writing = (
            3
            * math.prod(map(max, units.tile, self._granule))
            * sum(header.dtype.itemsize for header in pipeline.headers)
        )
        return Cost(memory + writing, reads)


class WriteStage(_PipelineStage):
    """Writes `region` of each of the pipeline's results to its sink. The sinks share one granule."""

    def __init__(
        self, name: str, pipeline: Pipeline, tiling: Tiling, sinks: Sequence[Sink], region: Box, folder: Path
    ) -> None:
        super().__init__(name, pipeline, tiling, sinks[0].granule, region, folder)
        self._sinks = sinks

    def run(self, runner: Runner) -> None:
        runner.visit(_Write(self._compute, self._sinks), self._compute.units, self._region)


class StoreStage(WriteStage):
    """Writes `region` of the pipeline's one result to scratch, where `reader` finds it."""

    def __init__(self, name: str, pipeline: Pipeline, tiling: Tiling, region: Box, folder: Path) -> None:
        image = ScratchImage(folder, pipeline.headers[0], tiling.tile)
        super().__init__(name, pipeline, tiling, [image], region, folder)
        self.reader, self.scratch_bytes = (
            SourceReader(image),
            tiling.cover(region).size * image.header.dtype.itemsize,
        )


class GatherStage(_PipelineStage):
    """Brings the pipeline's result to the caller, as `result`."""

    result: Array

    def __init__(self, pipeline: Pipeline, tiling: Tiling, folder: Path) -> None:
        super().__init__("compute", pipeline, tiling, tiling.tile, Box.whole(tiling.shape), folder)
        self.pipeline = pipeline

    def run(self, runner: Runner) -> None:
        def place(index: Ints, results: list[Array]) -> None:
            self.result[self.tiling.box(index).slices] = results[0]

        self.result = np.empty(self.tiling.shape, self.pipeline.headers[0].dtype)
        runner.visit(self._compute, self.tiling, collect=place)
