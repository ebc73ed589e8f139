"""The cache of decoded chunks."""

import weakref

import numpy as np

from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.tiling import Tiling
from chunkmorph.io.storage.cache import ChunkCache
from chunkmorph.io.storage.source import Source


class CountingSource(Source):
    """A row of four chunks, which notes at each read how many of the earlier chunks are still in memory."""

    header = Header.checked((512, 2048), "uint8", None)
    identity = "counting"
    chunks = (512, 512)

    def __init__(self, rng):
        self.held_at_each_read = []
        self._rng = rng
        self._references = []

    def read(self, box):
        self.held_at_each_read.append(sum(reference() is not None for reference in self._references))
        values = self._rng.integers(0, 256, box.shape, np.uint8)
        self._references.append(weakref.ref(values))
        return Patch(values)


def test_an_evicted_chunk_is_freed_before_the_next_is_read(rng):
    source = CountingSource(rng)
    cache = ChunkCache(capacity=2 * 512**2)
    for _, box in Tiling(source.header.shape, source.chunks).pieces(source.header.box):
        cache.read(source, box, source.read)
    # The cache has room for two chunks, and the one that is being read is one of them.
    assert source.held_at_each_read == [0, 1, 1, 1]
