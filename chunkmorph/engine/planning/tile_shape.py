"""Chooses the shape of a tile from the image, its chunks and a number of pixels."""

import math
from collections.abc import Iterable

from chunkmorph.core.axes import SPATIAL
from chunkmorph.core.box import Ints
from chunkmorph.core.header import Header
from chunkmorph.core.tiling import Tiling, ceil_div
from chunkmorph.engine.graph.nodes import Node, sources

Sides = dict[str, int]
"""A length for each axis. They go by name, as the images of one graph need not have the same axes."""

_MOST_DECODED = 16  # The chunks under a tile may hold this many times its pixels.

_LARGEST_SMALL_PLANE = 2**14
_MOST_SMALL_PLANES = 2**12  # Each plane of a tile has Python objects of its own, whatever its size.


def input_chunks(roots: Iterable[Node]) -> Sides:
    """Return the chunks of the largest chunked input of `roots`, or nothing if no input is chunked."""
    chunked = [source for source in sources(roots) if source.chunks and not source.decoded_whole]
    if not chunked:
        return {}
    largest = max(chunked, key=lambda source: source.header.nbytes)
    return dict(zip(largest.header.axes, map(min, largest.chunks or (), largest.header.shape), strict=True))


def tiling_for(header: Header, sides: Sides) -> Tiling:
    """Return the tiling of an image into tiles with `sides`, or smaller where the image is."""
    tile = (max(min(sides[axis], length), 1) for axis, length in zip(header.axes, header.shape, strict=True))
    return Tiling(header.shape, tuple(tile))


def overhead(tiling: Tiling, halo: Ints) -> float:
    """Return how many pixels are worked on for each pixel that is kept, when tiles have `halo`."""
    sides = zip(tiling.tile, halo, tiling.shape, strict=True)
    return math.prod(min(side + 2 * margin, max(length, 1)) / side for side, margin, length in sides)


def _aligned_to(side: int, unit: int) -> int:
    """Return the multiple or divisor of `unit` nearest to `side`, if one is within a factor of 2 of it."""
    multiple = max(round(side / unit), 1) * unit
    sides_per_unit = max(unit // side, 1)
    nearby_counts = range(max(sides_per_unit // 2, 1), 2 * sides_per_unit + 2)
    divisors = [unit // count for count in nearby_counts if unit % count == 0]
    nearest = min([multiple, *divisors], key=lambda choice: abs(math.log(choice / side)))
    return nearest if side / 2 <= nearest <= 2 * side else side


def _fewer_planes(sides: Sides, pixels: int, lengths: Sides, chunk: Sides) -> Sides:
    """Return `sides` with few enough planes that a tile of `pixels` need not cut small ones.

    This is done only where a chunk holds whole planes, so that the next tile finds it in the cache.
    """
    spatial = [axis for axis in lengths if axis in SPATIAL]
    plane = math.prod(lengths[axis] for axis in spatial)
    if plane > _LARGEST_SMALL_PLANE or any(chunk[axis] < lengths[axis] for axis in spatial):
        return sides
    sides = dict(sides)
    # A side is doubled only if twice the tile fits, hence the half.
    while math.prod(sides.values()) > max(min(pixels // (2 * plane), _MOST_SMALL_PLANES), 1):
        longest = max(sides, key=sides.__getitem__)
        sides[longest] = ceil_div(sides[longest], 2)
    return sides


def choose_sides(pixels: int, lengths: Sides, chunks: Sides, write_unit: Sides) -> Sides:
    """Return a tile of about `pixels` that is as near to a cube as the image and its chunks allow.

    The tile starts as one pixel, and its shortest side is doubled again and again. In the end each side is
    aligned to the output's `write_unit`, or else to the input's `chunks`.
    """
    chunk = {axis: max(chunks.get(axis, 1), 1) for axis in lengths}
    unit = {axis: write_unit.get(axis, chunk[axis]) for axis in lengths}
    sides = {axis: 1 if axis in SPATIAL else unit[axis] for axis in lengths}
    sides = _fewer_planes(sides, pixels, lengths, chunk)

    def pixels_decoded(tile: Sides) -> int:
        return math.prod(ceil_div(side, chunk[axis]) * chunk[axis] for axis, side in tile.items())

    while 2 * math.prod(sides.values()) <= pixels:
        can_grow = [axis for axis in "xyz" if axis in lengths and sides[axis] < lengths[axis]]
        can_grow.sort(key=lambda axis: sides[axis])
        doubled = [sides | {axis: min(2 * sides[axis], lengths[axis])} for axis in can_grow]
        most_decoded = max(_MOST_DECODED * pixels, pixels_decoded(sides))
        allowed = [tile for tile in doubled if pixels_decoded(tile) <= most_decoded]
        if not allowed:
            break
        sides = allowed[0]
    return {
        axis: side if side >= lengths[axis] else _aligned_to(side, unit[axis]) for axis, side in sides.items()
    }
