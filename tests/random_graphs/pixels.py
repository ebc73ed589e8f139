"""Random images with enough structure to survive several operators: slopes, cells, objects and holes."""

import numpy as np

from tests.oracles.grid import limits

# An image this large has blank tiles of a size that the engine holds as one pixel.
LARGE = 2**14


def spatial_sides(axes, shape):
    """Return the lengths of the spatial axes."""
    return [side for axis, side in zip(axes, shape, strict=True) if axis in "zyx"]


def _relief(chance, axes, shape):
    """Return a smooth landscape with some noise, whose heights are spread evenly from 0 to below 1."""
    random = chance.numpy()
    heights = random.random(shape)
    for _ in range(chance.choice([1, 2, 4, 8])):
        for position, axis in enumerate(axes):
            if axis in "zyx":
                heights = (heights + np.roll(heights, 1, position) + np.roll(heights, -1, position)) / 3
    ranks = heights.argsort(axis=None, kind="stable").argsort().reshape(shape) / heights.size
    is_speck = random.random(shape) < chance.choice([0, 0.02, 0.1])
    return np.where(is_speck, random.random(shape), ranks)


def _palette(chance, dtype):
    """Return distinct values of `dtype`: 0, other small numbers, and at times the extremes of the type."""
    if dtype.kind == "b":
        return np.array([False, True])
    bottom, top = limits(dtype)
    count = chance.choice([2, 3, 5, 12, 40])
    lowest = -count if bottom < 0 and chance.happens(0.5) else 1
    values = [0, *chance.sample([value for value in range(lowest, 3 * count) if value], count)]
    if dtype.kind == "f":
        step = chance.choice([1, 0.5, 0.1])
        values = [value * step for value in values]
    if chance.happens(0.25):
        extremes = [-0.0, 2.0**40, bottom, top] if dtype.kind == "f" else [bottom, top // 2 + 1, top - 1, top]
        values += chance.sample(extremes, 2)
    return np.array(sorted(values), dtype)


def _corner(chance, axes, shape):
    """Return the index of a box that starts at the origin, and is over half of each spatial axis long."""
    return tuple(
        slice(chance.randint(side // 2 + 1, side - side // 5)) if axis in "zyx" else slice(None)
        for axis, side in zip(axes, shape, strict=True)
    )


def random_pixels(chance, axes, shape, dtype, sparse=False):
    """Return an image without nodata. A sparse one is mostly 0, as markers are."""
    palette = _palette(chance, dtype)
    pixels = palette[(_relief(chance, axes, shape) * len(palette)).astype(int)]
    background = 0.93 if sparse else chance.choice([0, 0, 0.3, 0.5])
    pixels[_relief(chance, axes, shape) < background] = 0
    if pixels.size >= LARGE or chance.happens(0.1):
        pixels[_corner(chance, axes, shape)] = chance.choice([0, palette[-1]])
    return pixels


def random_holes(chance, axes, shape):
    """Return where pixels are to be missing: in blots and specks, and at times in whole tiles."""
    holes = _relief(chance, axes, shape) < chance.choice([0.02, 0.1, 0.2])
    if chance.happens(0.5 if holes.size >= LARGE else 0.1):
        holes[_corner(chance, axes, shape)] = True
    return holes


def random_nodata_value(chance, dtype):
    """Return a value to declare as nodata. Results often have it too, and must stay valid there."""
    if dtype.kind == "f":
        return chance.choice([-9999.0, 0.0, 1.0])
    bottom, top = limits(dtype)
    return chance.choice([0, 1, 2, min(top, 2**31 - 1), max(bottom, -9999)])


def missing(image):
    """Return where an array or a masked array has nodata."""
    return np.ma.getmaskarray(image) | np.isnan(np.ma.getdata(image))


def valid_values(image):
    return np.ma.getdata(image)[~missing(image)]
