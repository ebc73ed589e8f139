"""Keeps decoded chunks while neighbouring tiles still need them for their halos."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from chunkmorph.geometry.box import Box, Ints
from chunkmorph.geometry.tiling import Tiling
from chunkmorph.io.source import Source
from chunkmorph.pixeltypes import Array

_SMALLEST_BLOCK = 2**18  # pixels; below this, asking a store costs more than decoding


def block_shape(source: Source) -> Ints:
    """What is read and kept as one: a chunk, or several small ones."""
    assert source.chunks is not None
    shape = source.header.shape
    block = [max(min(side, n), 1) for side, n in zip(source.chunks, shape, strict=True)]
    spatial = [i for i, name in enumerate(source.header.axes) if name in "zyx"]
    while math.prod(block) < _SMALLEST_BLOCK and (short := [i for i in spatial if block[i] < shape[i]]):
        block[min(reversed(short), key=block.__getitem__)] *= 2
    return tuple(block)


class ChunkCache:
    """The most recently used blocks, up to `capacity` bytes. Threads that want one block share one read."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._held = capacity, 0
        self._blocks: OrderedDict[tuple[str, Box], tuple[Future[Array], int]] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return ChunkCache, (self._capacity,)  # each process starts with its own, empty

    def read(self, source: Source, box: Box, on_read: Callable[[int], None]) -> Array:
        """The pixels of `box`. `on_read` hears of the bytes that had to come from the source."""
        if source.chunks is None:
            on_read(box.size * source.header.dtype.itemsize)
            return source.read(box)
        blocks = Tiling(source.header.shape, block_shape(source))
        pixels = None
        for index, piece in blocks.pieces(box):
            block = blocks.box(index)
            part = self._block(source, block, on_read)[piece.within(block)]
            if piece == box:
                return part
            if pixels is None:
                pixels = np.empty(box.shape, source.header.dtype)
            pixels[piece.within(box)] = part
        assert pixels is not None
        return pixels

    def _block(self, source: Source, block: Box, on_read: Callable[[int], None]) -> Array:
        key, size = (source.identity, block), block.size * source.header.dtype.itemsize
        with self._lock:
            ours = key not in self._blocks
            if ours:
                self._blocks[key] = Future(), size
                self._held += size
            self._blocks.move_to_end(key)
            future = self._blocks[key][0]
            while self._held > self._capacity and len(self._blocks) > 1:
                self._held -= self._blocks.popitem(last=False)[1][1]
        if ours:
            try:
                future.set_result(source.read(block))
                on_read(size)
            except BaseException as error:
                future.set_exception(error)
                with self._lock:  # a later try must read again
                    self._held -= self._blocks.pop(key, (None, 0))[1]
        return future.result()
