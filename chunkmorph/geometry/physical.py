"""Conversion of a footprint whose size is a physical length into pixels, for the spacing of an image."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.lengths import Quantity, in_pixels
from chunkmorph.geometry import footprints
from chunkmorph.geometry.footprints.base import Footprint, check_extent

_ROUNDING_SLACK = 1e-9  # keeps the points that lie exactly on the rim
_OCTAGON_TOLERANCE = 1e-2  # an octagon accepts pixels that are square to within this fraction

PixelSizes = Sequence[Quantity | None]


def to_pixels(shape: Footprint, pixel_sizes: PixelSizes) -> Footprint:
    """Return `shape` with its sizes in pixels. A footprint that is already in pixels is returned as it is.

    `pixel_sizes` has the size of a pixel along each spatial axis of the image, in the order z, y, x. Where
    those differ, the result is stretched so that it keeps its physical shape.
    """
    if shape._physical is None:
        return shape
    name, sizes, angle_or_height = shape._physical
    if name == "box":
        return _fitted_box(str(shape), sizes, pixel_sizes)
    (size,) = sizes
    assert isinstance(size, Quantity)  # only a box can mix lengths with numbers of pixels
    if name == "line":
        return _fitted_line(size, angle_or_height or 0, pixel_sizes[-2:])

    if name not in ("ball", "diamond"):  # the others are 2-D
        pixel_sizes = pixel_sizes[-2:]
    radii = [in_pixels(size, pixel_size) for pixel_size in pixel_sizes]
    tolerance = _OCTAGON_TOLERANCE if name == "octagon" else _ROUNDING_SLACK
    isotropic = math.isclose(min(radii), max(radii), rel_tol=tolerance)
    # The rows of a hexagonal grid are closer together than its columns by nature, so only x counts there.
    if isotropic or name == "hexagon":
        radius = int(radii[-1]) if name in ("diamond", "octagon", "hexagon") else radii[-1]
        if name == "rolling_ball":
            return footprints.rolling_ball(radius, angle_or_height)
        return footprints.SHAPES[name](radius)
    if name == "octagon":
        raise RefusedError(f"{shape} needs square pixels. Use a disk, which follows each axis.")

    check_extent(str(shape), [2 * int(radius) + 1 for radius in radii])
    power = 1 if name == "diamond" else 2
    inside = np.array([norms <= 1 + _ROUNDING_SLACK for norms in _norms(radii, power)])
    if name != "rolling_ball":
        return replace(footprints.footprint(inside), _solid=True)
    height = radii[-1] if angle_or_height is None else angle_or_height
    heights = np.empty(inside.shape)
    for row, norms in enumerate(_norms(radii, power)):
        heights[row] = height * (np.sqrt(1 - norms.clip(max=1)) - 1)
    return footprints.footprint(inside, heights)


def _fitted_box(name: str, sizes: tuple[Quantity | int, ...], pixel_sizes: PixelSizes) -> Footprint:
    """Return a box in pixels. One size applies to every axis, and several apply to the last axes."""
    if len(sizes) == 1:
        sizes = sizes * len(pixel_sizes)
    if len(sizes) > len(pixel_sizes):
        raise RefusedError(f"{name} has more radii than the image has spatial axes. Give fewer.")
    radii = [
        int(in_pixels(size, pixel_size)) if isinstance(size, Quantity) else size
        for size, pixel_size in zip(sizes, pixel_sizes[-len(sizes) :], strict=True)
    ]
    return footprints.box(radii)


def _fitted_line(length: Quantity, angle: float, pixel_sizes: PixelSizes) -> Footprint:
    """Return a line of a physical `length` and `angle` in pixels, given the pixel sizes of y and x, or x."""
    lengths = [in_pixels(length, pixel_size) for pixel_size in pixel_sizes]
    in_rows = lengths[0] if len(lengths) == 2 else 0.0
    dy = in_rows * math.sin(math.radians(angle))
    dx = lengths[-1] * math.cos(math.radians(angle))
    pixels = round(max(abs(dy), abs(dx)))
    return footprints.line(max(pixels, 1), math.degrees(math.atan2(dy, dx)))


def _norms(radii: Sequence[float], power: int) -> Iterator[NDArray[np.float64]]:
    """Yield the sum over the axes of |offset / radius| ** power, for one layer of the bounding box at a time.

    It is at most 1 inside an ellipsoid if `power` is 2, and inside a stretched diamond if `power` is 1.
    """
    fractions = [np.abs(np.arange(-int(radius), int(radius) + 1)) / (radius or 1) for radius in radii]
    first, *others = (along_axis**power for along_axis in fractions)
    for start in first:
        yield np.asarray(sum(np.ix_(*others), start))
