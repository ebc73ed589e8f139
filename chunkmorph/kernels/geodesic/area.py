"""The area opening of a block, by union-find from the highest pixel down (Meijster and Wilkinson 2002).

Each pixel joins the sets of the neighbours that were visited before it, and becomes their root. A set
stops growing once it has the wanted area, so its root is the pixel at whose level it became large
enough. Every pixel is then lowered to the level of its root.

The kernels work in the layout of a `Frame`. `levels` holds the pixels' keys, and `floor` is the lowest
key of the type. An entry of `parents` is one of:

- 0, for a pixel that has not been visited, as those at the floor and in the border never are;
- a positive number, the position of the pixel's parent;
- a negative number, for a root: minus the area of its set, which is capped at the wanted `area`.
"""

import numpy as np

from chunkmorph.core.pixel_types import Array
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.kernels.common.frame import Frame
from chunkmorph.kernels.common.intrinsics import prefetch, trailing_zeros
from chunkmorph.kernels.common.jit import Int, inlined, kernel
from chunkmorph.kernels.common.keys import key_of, lowest_value
from chunkmorph.kernels.geodesic.bottleneck import descending_order

# Pixels of one level lie far apart in memory, so their neighbours are fetched this many pixels early.
_PREFETCH_AHEAD = 12


@kernel
def _counting_sort(levels: Array, floor: Int, bins: Array, order: Array) -> None:
    """Fill `order` with the positions of the pixels above `floor`, highest first.

    `bins` is a work array with a zero for each possible key.
    """
    for pixel in range(levels.size):
        bins[levels[pixel]] += 1
    taken = 0
    for value in range(bins.size - 1, -1, -1):  # turn each count into that key's first place in `order`
        count = bins[value]
        bins[value] = taken
        taken += count
    for pixel in range(levels.size):
        key = levels[pixel]
        if key > floor:
            order[bins[key]] = pixel
            bins[key] += 1


def _highest_first(levels: Array, floor: Int, index_type: type) -> Array:
    """Return the positions of the pixels above `floor`, from the highest key down."""
    count = np.count_nonzero(levels > floor)
    if levels.itemsize > 2:
        return descending_order(levels)[:count].astype(index_type)
    order: Array = np.empty(count, index_type)
    _counting_sort(levels, floor, np.zeros(256**levels.itemsize, np.int64), order)
    return order


@inlined
def _find_root(parents: Array, pixel: Int) -> Int:
    """Return the root of the set that holds `pixel`, and point all pixels on the way straight at it."""
    root = pixel
    while parents[np.uint64(root)] > 0:
        root = parents[np.uint64(root)]
    while pixel != root:
        parents[np.uint64(pixel)], pixel = root, parents[np.uint64(pixel)]
    return root


@kernel
def _merge_sets(order: Array, offsets: Array, area: int, parents: Array) -> None:
    """Visit the pixels in `order`, and join each with its visited neighbours in `parents`, at first all 0.

    A set that has `area` pixels stays as it is, and a pixel that touches it counts as a large set too.
    """
    for k in range(order.size):
        pixel = np.int64(order[k])
        upcoming = order[min(k + _PREFETCH_AHEAD, order.size - 1)]
        size: Int = 1
        pending = 0  # a bit for each neighbour whose root must be looked up
        for n in range(offsets.size):  # free of branches, as most neighbours need no more than this
            prefetch(parents, upcoming + offsets[n])
            parent = parents[np.uint64(pixel + offsets[n])]
            size = area if parent == -area else size
            pending |= int((parent != 0) & (parent != -area)) << n
        while pending:
            root = _find_root(parents, pixel + offsets[trailing_zeros(pending)])
            pending &= pending - 1
            if root != pixel:
                root_size = -parents[np.uint64(root)]
                size = min(size + root_size, area)
                parents[np.uint64(root)] = pixel if root_size < area else -area
        parents[np.uint64(pixel)] = -size


@kernel
def _lower_to_roots(levels: Array, area: int, floor: Int, parents: Array) -> None:
    """Set each pixel of `levels` to its root's level, or to `floor` if its set never reached `area`."""
    for pixel in range(levels.size):
        if parents[pixel] != -area:
            root = np.uint64(_find_root(parents, pixel))
            levels[pixel] = levels[root] if parents[root] == -area else floor


def area_open(values: Array, area: int, neighbours: Neighbourhood, parity: int, reverse: bool) -> Array:
    """Return the area opening of a block, or with `reverse` its area closing.

    Each pixel is lowered to the highest threshold at which its component has at least `area` pixels.
    If there is no such threshold, it gets the type's lowest value.
    """
    frame = Frame(values.shape, neighbours, parity)
    area = min(area, frame.size)
    floor = key_of(lowest_value(values.dtype, reverse), values.dtype, reverse)
    index_type = np.int32 if frame.size < 2**30 else np.int64  # it must hold the sum of two areas

    levels = frame.load(values, reverse)
    order = _highest_first(levels, floor, index_type)
    parents: Array = np.zeros(frame.size, index_type)
    _merge_sets(order, frame.offsets, area, parents)
    _lower_to_roots(levels, area, floor, parents)
    return frame.store(levels, values.dtype, reverse)
