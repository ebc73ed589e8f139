"""The operation at which every graph starts: reading a stored image or an array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.hashing import digest
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.tiling import Tiling
from chunkmorph.engine.graph.context import TaskContext
from chunkmorph.engine.graph.nodes import ImageNode
from chunkmorph.engine.graph.pipeline import Pipeline
from chunkmorph.engine.graph.readers import Cost, Reader, SourceReader, patch_bytes
from chunkmorph.engine.patterns.stage import Stage, StageSetup, Unfused
from chunkmorph.engine.patterns.writing import StoreStage
from chunkmorph.io.storage.source import Source


@dataclass(frozen=True, kw_only=True)
class Read(Unfused):
    """Gives the pixels of `source`. It has no inputs."""

    source: Source

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    def compute_whole(self, header: Header, inputs: Sequence[Patch]) -> Patch:
        return self.source.read(header.box)

    def plan(self, setup: StageSetup) -> tuple[Sequence[Stage], Reader]:
        source = self.source
        if not (source.decoded_whole and source.chunks and math.prod(setup.tiling.grid) > 1):
            return [], SourceReader(source)
        # Every tile would decode a whole plane, so each plane is decoded once, into scratch.
        pipeline = Pipeline.reading(_UncachedReader(source), source.header)
        planes = Tiling(source.header.shape, source.chunks)
        decoding = StoreStage("decode", pipeline, planes, setup.region, setup.folder)
        return [decoding], decoding.reader


def read_node(source: Source) -> ImageNode:
    """Return the node that reads `source`. Its token is the same whenever the same image is opened."""
    operation = Read(name="read", source=source)
    return ImageNode(operation, (), source.header, token=digest(source.identity, source.header))


@dataclass(frozen=True)
class _UncachedReader(Reader):
    """Reads without the cache of chunks, from which a whole plane would only push everything else."""

    source: Source

    def read(self, box: Box, context: TaskContext) -> Patch:
        return context.read_uncached(self.source, box)

    def cost(self, shape: Ints) -> Cost:
        return Cost(patch_bytes(self.source.header, shape))
