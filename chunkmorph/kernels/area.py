"""Area opening of a block, by union-find from the highest pixel down (Meijster and Wilkinson 2002)."""

import numpy as np

from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.kernels.bottleneck import descending
from chunkmorph.kernels.frame import Frame
from chunkmorph.kernels.jit import Int, kernel
from chunkmorph.kernels.keys import key_of, least
from chunkmorph.pixeltypes import Array


@kernel
def _root(parents: Array, pixel: Int) -> Int:
    root = pixel
    while parents[root] > 0:
        root = parents[root]
    while pixel != root:
        parents[pixel], pixel = root, parents[pixel]
    return root


@kernel
def _open(level: Array, order: Array, offsets: Array, area: int, floor: Int, parents: Array) -> None:
    """`parents` is 0 for a pixel not yet reached, and for a root minus its area, capped at `area`."""
    for pixel in order:
        size: Int = 1
        for offset in offsets:
            root = _root(parents, pixel + offset) if parents[pixel + offset] else pixel
            if root != pixel:
                size = min(size - parents[root], area)
                if -parents[root] < area or level[root] == level[pixel]:
                    parents[root], parents[pixel] = pixel, -size
        parents[pixel] = -size
    for k in range(order.size - 1, -1, -1):
        pixel = order[k]
        if parents[pixel] > 0:
            level[pixel] = level[parents[pixel]]
        elif -parents[pixel] < area:
            level[pixel] = floor


def area_open(values: Array, area: int, neighbours: Neighbourhood, parity: int, reverse: bool) -> Array:
    """Each pixel at the highest level where its component has `area` pixels; else at the type's bottom."""
    frame, floor = (
        Frame(values.shape, neighbours, parity),
        key_of(least(values.dtype, reverse), values.dtype, reverse),
    )
    level, word = frame.load(values, reverse), np.int32 if frame.size < 2**30 else np.int64
    order = descending(level)[: np.count_nonzero(level > floor)].astype(word)
    _open(level, order, frame.offsets, min(area, frame.size), floor, np.zeros(frame.size, word))
    return frame.store(level, values.dtype, reverse)
