"""Lazy sample images of any size: mosaics of the photographs that scikit-image bundles, and Voronoi cells.

A pixel depends only on its position and the seed, so any box can be read without making the rest.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np
from skimage import color, data

from chunkmorph.api.deriving import from_source
from chunkmorph.api.image import Image
from chunkmorph.core.box import Box
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.core.tiling import Tiling
from chunkmorph.io.storage.file_states import FileStates
from chunkmorph.io.storage.source import Source

_CROP_SIDE = 500
_PHOTOGRAPHS = (
    "brick",
    "grass",
    "gravel",
    "immunohistochemistry",
    "moon",
    "camera",
    "retina",
    "hubble_deep_field",
)


def _to_grey(photograph: Array) -> Array:
    if photograph.ndim == 2:
        return photograph
    grey: Array = np.rint(255 * color.rgb2gray(photograph)).astype(np.uint8)
    return grey


@cache
def _photographs(tissue: bool) -> list[Array]:
    """Return the photographs of a mosaic: only that of tissue, in colour; or all of them, in grey."""
    if tissue:
        return [data.immunohistochemistry()]
    return [_to_grey(getattr(data, name)()) for name in _PHOTOGRAPHS]


def _random_crop(photographs: list[Array], random: np.random.Generator) -> Array:
    """Return a square from one of the photographs, which is chosen, placed, turned and flipped at random."""
    photograph = photographs[random.integers(len(photographs))]
    top, left = (random.integers(length - _CROP_SIDE + 1) for length in photograph.shape[:2])
    quarter_turns = int(random.integers(4))
    crop = np.rot90(photograph[top : top + _CROP_SIDE, left : left + _CROP_SIDE], quarter_turns)
    return crop[::-1] if random.integers(2) else crop


def _mosaic_pieces(region: Box, seed: int, photographs: list[Array]) -> Iterator[tuple[Box, Array]]:
    """Yield the box and the pixels of each piece of a mosaic's (y, x) region that comes from one crop."""
    # The grid reaches beyond the region, so that none of the crops in the region is cut short.
    grid = Tiling(tuple(stop + _CROP_SIDE for stop in region.stop), (_CROP_SIDE, _CROP_SIDE))
    for index, piece in grid.pieces(region):
        crop = _random_crop(photographs, np.random.default_rng([seed, *index]))
        yield piece, crop[piece.slices_in(grid.box(index))]


class _MosaicSource(Source):
    """The source behind `mosaic` and `tissue`."""

    def __init__(self, side: int, seed: int, *, tissue: bool) -> None:
        if tissue:
            self.header = Header((side, side, 3), np.dtype(np.uint8), "yxc")
        else:
            self.header = Header((side, side), np.dtype(np.uint8), "yx")
        self.identity = f"mosaic {seed} {tissue}"
        self._seed = seed
        self._tissue = tissue

    def read(self, box: Box) -> Patch:
        pixels = np.empty(box.shape, np.uint8)
        region = Box(box.start[:2], box.stop[:2])
        for piece, values in _mosaic_pieces(region, self._seed, _photographs(self._tissue)):
            pixels[piece.slices_in(region)] = values[:, :, box.slices[2]] if self._tissue else values
        return Patch(pixels)

    def fingerprint(self, states: FileStates) -> str:
        return self.identity


def mosaic(side: int, seed: int = 0) -> Image:
    """Return a lazy, grey uint8 square of 500-pixel crops of photographs, turned and flipped at random."""
    return from_source(_MosaicSource(side, seed, tissue=False))


def tissue(side: int, seed: int = 0) -> Image:
    """Return a lazy RGB uint8 square made of 500-pixel crops of a photograph of stained tissue."""
    return from_source(_MosaicSource(side, seed, tissue=True))


class _GrainsSource(Source):
    """The source behind `grains`: a Voronoi diagram of one random site in each square of a grid."""

    def __init__(self, side: int, width: int, seed: int) -> None:
        self.header = Header((side, side), np.dtype(np.uint8), "yx")
        self.identity = f"grains {width} {seed}"
        self._width = width
        self._seed = seed

    def _sites(self, grid_rows: range, column_count: int) -> Array:
        """Return three numbers in [0, 1] for each square: its site's y and x within it, and its shade.

        Each row of squares has a random stream of its own, so the numbers do not depend on the box.
        """
        rows = [np.random.default_rng([self._seed, row]).random((column_count, 3)) for row in grid_rows]
        return np.stack(rows).astype(np.float32)

    def read(self, box: Box) -> Patch:
        """Give each pixel the shade of the nearest site among the 3 x 3 squares around it."""
        y, x = (np.arange(start, stop) for start, stop in zip(box.start, box.stop, strict=True))
        rows, columns = y // self._width, x // self._width
        # The sites' grid starts one square before the image: a pixel's own square is (row + 1, column + 1).
        sites = self._sites(range(rows[0], rows[-1] + 3), columns[-1] + 3)
        # Positions and distances are in units of one square, from the corner of the pixel's own square.
        pixel_y = np.float32(y[:, np.newaxis] % self._width / self._width)
        pixel_x = np.float32(x % self._width / self._width)

        nearest = np.full(box.shape, np.inf, np.float32)
        values = np.zeros(box.shape, np.uint8)
        for dy, dx in itertools.product(range(3), repeat=2):
            site_rows, site_columns = rows - rows[0] + dy, columns + dx
            site_y, site_x, shade = (sites[:, site_columns, field][site_rows] for field in range(3))
            squared_distance = (site_y + (dy - 1) - pixel_y) ** 2 + (site_x + (dx - 1) - pixel_x) ** 2
            np.copyto(values, 1 + 254 * shade, casting="unsafe", where=squared_distance < nearest)
            np.minimum(nearest, squared_distance, out=nearest)
        return Patch(values)

    def fingerprint(self, states: FileStates) -> str:
        return self.identity


def grains(side: int, width: int, seed: int = 0) -> Image:
    """Return a lazy uint8 square of cells that are about `width` across, each with a random value above 0."""
    return from_source(_GrainsSource(side, width, seed))
