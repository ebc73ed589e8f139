"""The two passes over pixels, before and after the convergence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from chunkmorph.engine.graph import by_plane
from chunkmorph.engine.patch import Patch, stitch
from chunkmorph.engine.pipeline import Context, Cost, Reader, grown_shape, patch_bytes
from chunkmorph.engine.scheduler import converge
from chunkmorph.engine.seams.ports import Overlap
from chunkmorph.engine.seams.rim import Propagation, join, load_levels
from chunkmorph.engine.seams.settling import Settling
from chunkmorph.engine.seams.tasks import Status, Summaries, Unit
from chunkmorph.engine.stage import Global, Runner, Site, Stage
from chunkmorph.geometry.axes import Place, Planes, Triple, spatial_positions
from chunkmorph.geometry.box import Box, Ints
from chunkmorph.io.source import Header
from chunkmorph.pixeltypes import Array

_BYTES_PER_MERGED_PORT = 256
_MOST_MERGED_PORTS = 2**21
_NO_PORTS = np.empty(0, np.int64), np.empty(0, np.uint8)


@dataclass(frozen=True, kw_only=True)
class Seams(Global):
    rule: Propagation
    reach: Triple = (1, 1, 1)

    def apply(self, header: Header, box: Box, inputs: Sequence[Patch]) -> Patch:
        return self.finish(header, Overlap(header, box), inputs, *_NO_PORTS)

    def finish(
        self, header: Header, block: Overlap, inputs: Sequence[Patch], ports: Array, levels: Array
    ) -> Patch:
        def finish_plane(plane: Ints, place: Place, patches: list[Patch]) -> Patch:
            part, pixels = block.in_block(plane, ports)
            return self.rule.finish(place, pixels, levels[part], *patches)

        return by_plane(header, block.box, inputs, finish_plane)

    def plan(self, site: Site) -> tuple[Sequence[Stage], Reader]:
        tiles = _Tiles(self, site)
        return [_SettleStage(tiles)] * tiles.have_seams, tiles


class _Tiles(Reader):
    """Summarises a tile; and, read after the convergence, finishes it."""

    def __init__(self, operation: Seams, site: Site) -> None:
        self.operation, self.site = operation, site
        self.steps = (*site.inputs.steps, operation.name)
        grid = site.tiling.grid
        self.have_seams = math.prod(grid) > 0 and any(
            grid[i] > 1 for i in spatial_positions(site.header.axes)
        )

    def summarise(self, cell: Ints, context: Context) -> Status:
        pipeline, header, tiling, folder = self.site
        block = Overlap(header, tiling.box(cell))
        inputs, planes, rims = (
            pipeline.read(block.box, context),
            Planes(header.axes, block.box, header.shape),
            [],
        )
        for plane in planes:
            patches = [patch.viewed(partial(planes.view, plane=plane)) for patch in inputs]
            rim = self.operation.rule.summarise(planes.place, block.ports, *patches)
            rims.append(rim._replace(ports=block.in_image(plane, rim.ports)))
        rim = rims[0] if len(rims) == 1 else join(rims)
        context.save(Unit(0, cell).rim_path(folder), rim)
        return Status(rim.ports.size, rim.unsettled, news=bool(rim.levels.any()))

    def read(self, box: Box, context: Context) -> Patch:
        pipeline, header, tiling, folder = self.site

        def finish(piece: Box) -> Patch:
            cell = tiling.span(piece).start
            block = Overlap(header, tiling.box(cell))
            rim = load_levels(Unit(0, cell).rim_path(folder), context) if self.have_seams else _NO_PORTS
            whole = self.operation.finish(header, block, pipeline.read(block.box, context), *rim)
            return whole.cropped(piece.within(block.box))

        return stitch(box, header.dtype, (piece for _, piece in tiling.pieces(box)), finish)

    def cost(self, shape: Ints) -> Cost:
        pipeline, header, tiling, _ = self.site
        block = grown_shape(tiling.tile, self.operation.halo(header), header.shape)
        reading, reads = pipeline.cost(block)
        inputs = sum(patch_bytes(each, block) for each in pipeline.headers)
        working = 2 * inputs + 2 * patch_bytes(header, block) + self.operation.workspace * math.prod(block)
        return Cost(max(reading, int(working)), reads)


class _SettleStage(Stage):
    def __init__(self, tiles: _Tiles) -> None:
        pipeline, header, self.tiling, _ = tiles.site
        self._tiles, self.axes, self.steps = tiles, header.axes, tiles.steps
        self.name, self.tiles = f"settle {tiles.operation.name}", math.prod(self.tiling.grid)
        self.halo = tuple(a + b for a, b in zip(pipeline.halo, tiles.operation.halo(header), strict=True))
        tile, grid = self.tiling.tile, self.tiling.grid
        faces = [2 * math.prod(tile) // tile[i] for i in spatial_positions(header.axes) if grid[i] > 1]
        self._ports_per_tile = sum(faces)
        # A port and a link, in the tile's summary and again in the groups above it.
        self.scratch_bytes = 3 * self.tiles * self._ports_per_tile * (24 + 3 * header.dtype.itemsize)

    def cost(self) -> Cost:
        memory, reads = self._tiles.cost(self.tiling.tile)
        return Cost(memory + self._ports_per_tile * _BYTES_PER_MERGED_PORT, reads)

    def run(self, runner: Runner) -> None:
        _, header, tiling, folder = self._tiles.site
        most_ports = min(runner.allowance.task_memory // _BYTES_PER_MERGED_PORT, _MOST_MERGED_PORTS)
        settling = Settling(Summaries(self._tiles.operation.rule, header, folder), tiling, most_ports)
        runner.visit(self._tiles.summarise, tiling, collect=settling.record_tile)
        converge(settling, runner)
        settling.hand_down(runner)
