"""Cuts a graph into stages: what is fused, and what is written to scratch in between."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from chunkmorph.engine.crop import Crop, CropReader
from chunkmorph.engine.graph import Node, Pointwise, Read, inputs_first
from chunkmorph.engine.local_stages import GatherStage, WriteStage, lines_up
from chunkmorph.engine.pipeline import Pipeline, Reader, SourceReader
from chunkmorph.engine.stage import Global, Site, Stage
from chunkmorph.engine.tile_shape import Sides, overhead, tiling_for
from chunkmorph.geometry.box import Box, Ints
from chunkmorph.io.scratch import ScratchImage
from chunkmorph.io.sink import Sink

Key = str | int

# A chain is cut where its halo more than doubles the work, and a cut would save a good part of that.
_TOLERATED_OVERHEAD = 2.0
_WORTHWHILE_SAVING = 1.3


class Target(NamedTuple):
    node: Node
    sink: Sink | None = None  # None: into the caller's memory
    name: str = ""


class _Use(NamedTuple):
    """How one stage reads a node."""

    halo: Ints
    by_whole_tiles: bool


class Staging:
    """`sides` are the tiles; `natural` are those that would be planned, by which cuts are judged."""

    def __init__(self, targets: Sequence[Target], sides: Sides, natural: Sides, scratch: Path) -> None:
        self._sides, self._natural = sides, natural
        self._nodes = inputs_first(target.node for target in targets)
        self._uses: defaultdict[Key, dict[object, _Use]] = defaultdict(dict)
        self._regions: dict[Key, Box] = {}
        self._stored: set[Key] = set()
        self.stages: list[Stage] = []
        self.readers: dict[Key, Reader] = {}

        together: defaultdict[object, list[Target]] = defaultdict(list)
        for target in targets:
            node, header = target.node, target.node.header
            granule = target.sink and target.sink.granule
            stage = (header.shape, header.axes, granule)
            together[stage].append(target)
            aligned = not granule or lines_up(tiling_for(header, sides), granule)
            self._need(node, {stage: _Use((0,) * len(header.shape), aligned)}, header.box)
        for node in reversed(self._nodes):
            self._trace(node)
        for number, node in enumerate(self._nodes):
            self._build(node, scratch / str(number))
        for group in together.values():
            self._finish(group)

    def _need(self, node: Node, uses: dict[object, _Use], region: Box) -> None:
        known = self._uses[node.key]
        for stage, use in uses.items():
            halo, whole = known.get(stage, use)
            known[stage] = _Use(tuple(map(max, halo, use.halo)), whole and use.by_whole_tiles)
        self._regions[node.key] = self._regions.get(node.key, region).hull(region)

    def _worth_storing(self, node: Node) -> bool:
        operation, uses = node.operation, self._uses[node.key]
        if isinstance(operation, Global):
            piecemeal = any(any(halo) or not whole for halo, whole in uses.values())
            return operation.finishes_on_reading and (piecemeal or len(uses) > 1)
        if isinstance(operation, Read | Crop | Pointwise):
            return False
        if len(uses) > 1:
            return True
        tiling, (use,) = tiling_for(node.header, self._natural), uses.values()
        fused = overhead(tiling, tuple(a + b for a, b in zip(use.halo, node.halo, strict=True)))
        return fused > max(_TOLERATED_OVERHEAD, _WORTHWHILE_SAVING * overhead(tiling, node.halo))

    def _trace(self, node: Node) -> None:
        """Decide whether to store a node whose consumers are all known, and pass their needs on."""
        header, operation = node.header, node.operation
        uses, region = self._uses[node.key], self._regions[node.key]
        alone: dict[object, _Use] = {node.key: _Use((0,) * len(header.shape), True)}
        if self._worth_storing(node):
            self._stored.add(node.key)
            uses, region = alone, tiling_for(header, self._sides).cover(region)
        if isinstance(operation, Global):
            uses, region = alone, header.box
        for each in node.inputs:
            if isinstance(operation, Crop):
                part = (
                    operation.locate(region)[0] if region.size else Box.whole((0,) * len(each.header.shape))
                )
                self._need(
                    each, {stage: _Use(operation.widen(use.halo), False) for stage, use in uses.items()}, part
                )
            else:
                wider = {
                    stage: _Use(tuple(a + b for a, b in zip(halo, node.halo, strict=True)), whole)
                    for stage, (halo, whole) in uses.items()
                }
                self._need(each, wider, region.grown(node.halo, header.shape) if region.size else region)

    def _build(self, node: Node, folder: Path) -> None:
        header, operation = node.header, node.operation
        tiling = tiling_for(header, self._sides)
        if isinstance(operation, Read):
            self.readers[node.key] = SourceReader(operation.source)
        elif isinstance(operation, Crop):
            tile = tiling_for(node.inputs[0].header, self._natural).tile
            self.readers[node.key] = CropReader(operation, header, Pipeline(node.inputs, self.readers), tile)
        elif isinstance(operation, Global):
            stages, self.readers[node.key] = operation.plan(
                Site(Pipeline(node.inputs, self.readers), header, tiling, folder)
            )
            self.stages += stages
        if node.key in self._stored:
            image, region = ScratchImage(folder / "result", header, tiling.tile), self._regions[node.key]
            stage = WriteStage(
                f"store {operation.name}", Pipeline([node], self.readers), tiling, [image], region
            )
            stage.scratch_bytes = tiling.cover(region).size * header.dtype.itemsize
            self.stages.append(stage)
            self.readers[node.key] = SourceReader(image)

    def _finish(self, group: list[Target]) -> None:
        header = group[0].node.header
        pipeline, tiling = (
            Pipeline([target.node for target in group], self.readers),
            tiling_for(header, self._sides),
        )
        if sinks := [target.sink for target in group if target.sink is not None]:
            names = ", ".join(target.name for target in group)
            self.stages.append(WriteStage(f"write {names}", pipeline, tiling, sinks, header.box))
        else:
            self.stages.append(GatherStage(pipeline, tiling))
