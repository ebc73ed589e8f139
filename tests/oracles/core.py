"""Oracles for erosions, reconstructions, the basic operators on cells, and pixelwise operators."""

import itertools
import math
from fractions import Fraction

import numpy as np

from tests.oracles.grid import cells, exact, limits, look, neighbours, pixels, saturated, to_array

ERODE, DILATE = False, True


def _extremum(values, shape, footprint, dilate, mode, cval):
    """Return the erosion or the dilation of `values`, exactly. Heights count to twelve decimals."""
    pick, sign = (max, -1) if dilate else (min, 1)
    around = footprint.placer(len(shape), sign)
    result = {}
    heights = [Fraction(round(h * 10**12), 10**12) for h in footprint.heights(len(shape)) or ()]
    for at in values:
        near = []
        for q, height in zip(around(at), heights or itertools.repeat(0), strict=False):
            value = look(values, shape, q, mode, cval)
            if value is not None:
                near.append(exact(value) - sign * height)
        result[at] = pick(near, default=sign * math.inf)
    return result


def _rounded(value, dtype, up):
    """Return an exact number as a value of `dtype`, rounded up or down and clipped."""
    if not math.isfinite(value):
        return saturated(value, dtype)
    if dtype.kind != "f":
        value = round(value, 9)
        return saturated(math.ceil(value) if up else math.floor(value), dtype)
    nearest = dtype.type(float(value))
    short = Fraction(float(nearest)) < value if up else Fraction(float(nearest)) > value
    return float(np.nextafter(nearest, dtype.type(math.inf if up else -math.inf)) if short else nearest)


def _in_sequence(dilations, image, footprint, mode="ignore", cval=0):
    """Apply a sequence of `ERODE` and `DILATE` exactly, and round only the final result."""
    values = pixels(image)
    for dilate in dilations:
        values = _extremum(values, image.shape, footprint, dilate, mode, cval)
    return to_array(
        {at: _rounded(v, image.dtype, dilations[-1]) for at, v in values.items()}, image.shape, image.dtype
    )


def erosion(image, footprint, **edge):
    return _in_sequence([ERODE], image, footprint, **edge)


def dilation(image, footprint, **edge):
    return _in_sequence([DILATE], image, footprint, **edge)


def opening(image, footprint, **edge):
    return _in_sequence([ERODE, DILATE], image, footprint, **edge)


def closing(image, footprint, **edge):
    return _in_sequence([DILATE, ERODE], image, footprint, **edge)


def reconstruction(marker, mask, method="dilation", connectivity=None):
    grow, bound = (max, min) if method == "dilation" else (min, max)
    marks, limit = pixels(marker), pixels(mask)
    bottom, top = limits(mask.dtype)
    nothing = top if method == "erosion" else bottom
    near = {at: [at, *(q for q in neighbours(at, connectivity) if q in limit)] for at in limit}
    before, level = None, {at: bound(marks.get(at, nothing), limit[at]) for at in limit}
    while level != before:
        before, level = level, {at: bound(grow(level[q] for q in near[at]), limit[at]) for at in limit}
    return to_array(level, mask.shape, mask.dtype)


def opening_by_reconstruction(image, footprint, connectivity=None):
    connectivity = footprint.default_connectivity(connectivity, image.shape)
    return reconstruction(opening(image, footprint), image, "dilation", connectivity)


def closing_by_reconstruction(image, footprint, connectivity=None):
    connectivity = footprint.default_connectivity(connectivity, image.shape)
    return reconstruction(closing(image, footprint), image, "erosion", connectivity)


def keep_only(partition, kept):
    """Return `partition` with 0 everywhere except at the positions in `kept`."""
    result = {at: value if at in kept else 0 for at, value in pixels(partition).items()}
    return to_array(result, partition.shape, partition.dtype)


def _survivors(partition, footprint, mode):
    """Return the positions at which the footprint covers no value other than the pixel's own."""
    values, around = pixels(partition), footprint.placer(partition.ndim)
    return {
        at
        for at in values
        if all(look(values, partition.shape, q, mode) in (None, values[at]) for q in around(at))
    }


def cells_erosion(partition, footprint, mode="ignore"):
    return keep_only(partition, _survivors(partition, footprint, mode))


def cells_opening(partition, footprint, mode="ignore"):
    around = footprint.placer(partition.ndim)
    return keep_only(
        partition, {q for at in _survivors(partition, footprint, mode) for q in [at, *around(at)]}
    )


def cells_build(partition, marker, connectivity=None):
    marks, result = pixels(marker), {}
    for cell in cells(pixels(partition), connectivity):
        result |= dict.fromkeys(cell, max((marks[at] for at in cell if at in marks), default=-math.inf))
    return to_array(result, marker.shape, marker.dtype)


def cells_extract(partition, marker, connectivity=None):
    marks = pixels(marker)
    marked = [cell for cell in cells(pixels(partition), connectivity) if any(marks.get(at) for at in cell)]
    return keep_only(partition, {at for cell in marked for at in cell})


def cells_opening_by_build(partition, footprint, connectivity=None):
    connectivity = footprint.default_connectivity(connectivity, partition.shape)
    return cells_extract(partition, cells_opening(partition, footprint), connectivity)


def by_pixel(function, *images, dtype=None):
    """Apply `function` to the images' values at each position where none of them has nodata."""
    values = [pixels(image) for image in images]
    result = {
        at: function(*(image[at] for image in values))
        for at in values[0]
        if all(at in image for image in values)
    }
    return to_array(result, images[0].shape, dtype or images[0].dtype)


def threshold(image, low=None, high=None):
    return by_pixel(lambda v: (low is None or low <= v) and (high is None or v <= high), image, dtype=bool)


def invert(image):
    return by_pixel(lambda v: -v if image.dtype.kind == "f" else sum(limits(image.dtype)) - v, image)


def minimum(image, other):
    return by_pixel(min, image, other)


def maximum(image, other):
    return by_pixel(max, image, other)


def add(image, other):
    return by_pixel(lambda a, b: saturated(a + b, image.dtype), image, other)


def subtract(image, other):
    return by_pixel(lambda a, b: saturated(a - b, image.dtype), image, other)


def where(condition, image, other):
    choices = pixels(other), pixels(image)
    chosen = {at: choices[bool(value)].get(at) for at, value in pixels(condition).items()}
    return to_array({at: v for at, v in chosen.items() if v is not None}, image.shape, image.dtype)


def astype(image, dtype):
    def convert(value):
        if np.dtype(dtype).kind in "bf":
            return value != 0 if np.dtype(dtype).kind == "b" else value
        return saturated(round(value) if math.isfinite(value) else value, dtype)

    return by_pixel(convert, image, dtype=np.dtype(dtype).name)


def quantize(image, step):
    return by_pixel(lambda v: saturated(v // step * step, image.dtype) if math.isfinite(v) else v, image)
