"""Folds a footprint that is larger than the image into a smaller one that reads the same pixels.

Beyond the image, every edge mode repeats itself. So an offset that is longer than the image reads, from each
pixel, what some shorter offset reads. A minimum or a maximum does not mind how often it sees a value, and so
needs neither the long offset nor the padding that it reaches into. A rank does mind, and cannot be folded.
"""

import math

import numpy as np
from numpy.typing import NDArray

from chunkmorph.core.axes import Triple
from chunkmorph.core.box import Box
from chunkmorph.geometry import decompose
from chunkmorph.geometry.stencil import Stencil, points_in, reach_of

_SMALLEST_BOX_TO_FOLD = 2**12  # For a smaller bounding box, folding takes longer than it saves.
_POINTS_AT_ONCE = 2**16


def _equivalent_offsets(reach: int, length: int, mode: str) -> NDArray[np.int64]:
    """Return, for each offset from `-reach` to `reach`, one within `length` that reads the same pixels."""
    offsets = np.arange(-reach, reach + 1)
    if reach <= length:
        return offsets
    if mode not in ("reflect", "mirror"):
        return offsets.clip(-length, length)
    period = max(2 * length - 2, 1) if mode == "mirror" else 2 * length
    # The two ends of a period read the same. Offsets keep their sign, so that a box stays a box.
    folded: NDArray[np.int64] = (np.abs(offsets) + (period - 1) // 2) % period - (period - 1) // 2
    return np.sign(offsets) * folded


def _sides(reach: Triple) -> list[int]:
    return [2 * side + 1 for side in reach]


def _folded_reach(reach: Triple, image_shape: Triple) -> Triple:
    """Return the most that a footprint reaches once folded. It is `reach` if folding is not worth trying."""
    if math.prod(_sides(reach)) < _SMALLEST_BOX_TO_FOLD or not all(image_shape):
        return reach
    z, y, x = map(min, reach, image_shape)
    return z, y, x


def _work(stencil: Stencil, image_shape: Triple) -> int:
    """Return a measure of the time that an erosion takes: its terms, times the padded pixels."""
    padded = (length + 2 * reach for length, reach in zip(image_shape, stencil.reach, strict=True))
    return stencil.term_count * math.prod(padded)


def _trimmed(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return `mask` without the empty layers that it has on both sides of its centre."""
    used = Box.around(mask)
    margins = [
        min(start, side - stop) for start, stop, side in zip(used.start, used.stop, mask.shape, strict=True)
    ]
    return mask[tuple(slice(margin, side - margin) for margin, side in zip(margins, mask.shape, strict=True))]


def folded_stencil(stencil: Stencil, image_shape: Triple, mode: str) -> Stencil:
    """Return a stencil that erodes and dilates an image of `image_shape` as `stencil` does, for no more work.

    One on the hexagonal grid stays as it is, since an offset's column there depends on its row.
    """
    reach = _folded_reach(stencil.reach, image_shape)
    if stencil.hexagonal or reach == stencil.reach:
        return stencil
    mask = stencil.mask()
    for axis, (before, after) in enumerate(zip(stencil.reach, reach, strict=True)):
        if after < before:
            layers = np.moveaxis(mask, axis, 0)
            folded = np.zeros((2 * after + 1, *layers.shape[1:]), bool)
            for layer, offset in zip(layers, _equivalent_offsets(before, after, mode), strict=True):
                folded[after + offset] |= layer
            mask = np.moveaxis(folded, 0, axis)
    return min(stencil, decompose.runs(_trimmed(mask)), key=lambda choice: _work(choice, image_shape))


def folded_heights(
    points: NDArray[np.int16], heights: NDArray[np.float64], image_shape: Triple, mode: str
) -> tuple[NDArray[np.int16], NDArray[np.float64]]:
    """Return the points and heights of a non-flat footprint that acts alike on an image of `image_shape`.

    Of the points that read the same pixels, only the highest can decide an erosion or a dilation.
    """
    before = reach_of(points)
    after = _folded_reach(before, image_shape)
    if 2 * math.prod(_sides(after)) > len(points):  # The table below would outweigh what it saves.
        return points, heights
    positions = [
        _equivalent_offsets(old, new, mode) + new if new < old else np.arange(2 * old + 1)
        for old, new in zip(before, after, strict=True)
    ]
    highest = np.full(_sides(after), -np.inf)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        batch = slice(start, start + _POINTS_AT_ONCE)
        index = tuple(positions[axis][points[batch, axis] + before[axis]] for axis in range(3))
        np.maximum.at(highest, index, heights[batch])
    is_point = np.isfinite(highest)
    return points_in(is_point), highest[is_point]
