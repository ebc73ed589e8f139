"""Operators that number the objects of an image, or select them by their area.

An object is a cell (a connected region of one value) whose value is not 0.
"""

from dataclasses import dataclass

import numpy as np

from chunkmorph.api.deriving import derive
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Place
from chunkmorph.core.errors import NonResumableError, RefusedError
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, DType, extremes
from chunkmorph.engine.patterns.seams import Components, ComponentStatistics, TileStatistics, largest
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.kernels.partitions.cells import Cells
from chunkmorph.kernels.partitions.graphs import edges_between_equals
from chunkmorph.operators.common.footprints import neighbours_for
from chunkmorph.operators.common.pixels import keep_where
from chunkmorph.operators.common.widest_paths import WidestPaths
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import values_of
from chunkmorph.operators.declaration.parameters import Connectivity, Count, Extent, PixelType

__all__ = ["keep_largest", "label", "remove_small_objects"]

# The type of labels unless the user asks for another. It can number about four billion objects.
DEFAULT_LABEL_DTYPE = np.dtype(np.uint32)


def _indices_in_plane(place: Place, block_shape: tuple[int, ...], pixels: Array) -> Array:
    """Return the raster indices in the whole plane of pixels that are given by raster indices in a block."""
    in_block = np.unravel_index(pixels, block_shape)
    in_plane = tuple(along + origin for along, origin in zip(in_block, place.origin, strict=True))
    return np.asarray(np.ravel_multi_index(in_plane, place.image_shape))


@dataclass(frozen=True)
class _NonZeroCellsRule(WidestPaths):
    """The part of a rule for `Components` that describes the non-zero cells of a block.

    Its input is the image. A cell of the block that holds a boundary pixel is a *piece*, since it may go on
    in other tiles, and any other is an *inner* cell. The pattern joins the pieces into whole cells, and a
    subclass adds the `finish` that makes a result from what is then known of those.

    `largest_count` is the number of largest cells that the pattern must find, or 0 if none are needed.
    """

    neighbours: Neighbourhood
    largest_count: int = 0

    def _find_cells(self, place: Place, image: Patch) -> Cells:
        """Return the block's non-zero cells, numbered from 1. Number 0 stands for all other pixels."""
        return Cells(image.values, self.neighbours, place.parity, image.nonzero())

    def is_trivial(self, *pixel: Patch) -> bool:
        """Return whether a block of such pixels holds no cell, because they are 0 or nodata."""
        (image,) = pixel
        return not image.nonzero()

    def tile_statistics(self, place: Place, boundary: Array, *inputs: Patch) -> TileStatistics:
        """Return the first pixel and area of each piece, and what other tiles need of the inner cells."""
        (image,) = inputs
        depth, height, width = image.values.shape
        cells = self._find_cells(place, image)
        firsts_in_block = cells.first_pixels()
        first_pixels = _indices_in_plane(place, image.values.shape, firsts_in_block)
        areas = cells.areas(place.tile_shape)  # A pixel that tiles share counts in only one of them.

        boundary = boundary[cells.at(boundary) > 0]
        piece_cells, boundary_pieces = np.unique(cells.at(boundary), return_inverse=True)
        boundary_edges = edges_between_equals(boundary_pieces)
        piece_first_pixels = first_pixels[piece_cells]
        piece_areas = areas[piece_cells]

        is_inner = np.arange(cells.count) > 0
        is_inner[piece_cells] = False
        inner_before_piece = np.cumsum(is_inner)[piece_cells]
        inner_by_row = np.bincount(firsts_in_block[is_inner] // width, minlength=depth * height)
        own_depth, own_height, _ = place.tile_shape
        inner_by_own_row = inner_by_row.reshape(depth, height)[:own_depth, :own_height]
        largest_inner = largest(
            np.stack([areas[is_inner], first_pixels[is_inner]], axis=1), self.largest_count
        )

        return TileStatistics(
            boundary,
            boundary_edges,
            boundary_pieces,
            piece_first_pixels,
            piece_areas,
            inner_before_piece,
            inner_by_own_row,
            largest_inner,
        )

    def check_count(self, count: int) -> None:
        """Accept any number of cells in a plane. A subclass that has a limit raises here."""


@dataclass(frozen=True)
class _LabellingRule(_NonZeroCellsRule):
    """The rule for `Components` that numbers the cells in raster order of their first pixels, as `dtype`."""

    dtype: DType = DEFAULT_LABEL_DTYPE

    def check_count(self, count: int) -> None:
        """Raise if `dtype` cannot number that many cells."""
        _, top = extremes(self.dtype)
        if count > top:
            raise NonResumableError(
                f"label: there are {count:,} objects, and {self.dtype} ends at {top:,}. Choose a wider dtype."
            )

    def finish(
        self, place: Place, boundary: Array, statistics: ComponentStatistics | None, *inputs: Patch
    ) -> Patch:
        """Return the block's labels. `statistics` is None if the block is the whole image."""
        (image,) = inputs
        cells = self._find_cells(place, image)
        if statistics is None:
            self.check_count(cells.count - 1)
            return Patch(cells.paint(np.arange(cells.count, dtype=self.dtype)), image.valid)

        # The block may have one more row and slice than the tile's own, in which no inner cell starts.
        depth, height, width = image.values.shape
        own_depth, own_height = statistics.row_offsets.shape
        row_offsets = np.zeros((depth, height), np.int64)
        row_offsets[:own_depth, :own_height] = statistics.row_offsets

        # A cell that starts in this tile is numbered by its rank among those, plus the offset of its first
        # row. The product leaves the background at 0, and pieces take the numbers of their whole cells.
        boundary_cells = cells.at(boundary)
        starts_here = np.arange(cells.count) > 0
        starts_here[boundary_cells] = statistics.starts_here
        first_rows = cells.first_pixels() // width
        numbers = (np.cumsum(starts_here) + row_offsets.ravel()[first_rows]) * starts_here
        numbers[boundary_cells] = statistics.numbers
        return Patch(cells.paint(numbers.astype(self.dtype)), image.valid)


@dataclass(frozen=True)
class _SizeFilterRule(_NonZeroCellsRule):
    """The rule for `Components` that keeps cells by their area, and sets the others to 0.

    It keeps the `largest_count` largest cells or, if that count is 0, those of `min_area` pixels or more.
    """

    min_area: int = 0

    def finish(
        self, place: Place, boundary: Array, statistics: ComponentStatistics | None, *inputs: Patch
    ) -> Patch:
        """Return the block with only the kept cells. `statistics` is None if the block is the whole image."""
        (image,) = inputs
        cells = self._find_cells(place, image)
        areas = cells.areas()
        first_pixels = _indices_in_plane(place, image.values.shape, cells.first_pixels())
        # `smallest_kept` has one row, the area and first pixel of the last of the largest cells, or no row.
        if statistics is None:
            smallest_kept = largest(np.stack([areas[1:], first_pixels[1:]], axis=1), self.largest_count)[-1:]
        else:
            boundary_cells = cells.at(boundary)
            areas[boundary_cells] = statistics.areas
            first_pixels[boundary_cells] = statistics.first_pixels
            smallest_kept = statistics.smallest_kept

        # Of the cells that have exactly the least area, those that start no later than `latest_start` stay.
        if smallest_kept.size:
            min_area, latest_start = smallest_kept[0]
        else:
            min_area = self.min_area
            latest_start = np.iinfo(np.int64).max
        kept = (areas > min_area) | ((areas == min_area) & (first_pixels <= latest_start))
        return Patch(keep_where(image.values, cells.paint(kept)), image.valid)


def _components_operation(name: str, image: Image, rule: _LabellingRule | _SizeFilterRule) -> Components:
    # At worst, every pixel is a run of its own, and every second one an object.
    workspace = 80 + image.dtype.itemsize
    return Components(name=name, rule=rule, largest_count=rule.largest_count, workspace=workspace)


@operator()
def label(
    image: Image, *, connectivity: Connectivity = None, dtype: PixelType = DEFAULT_LABEL_DTYPE
) -> Image:
    """Give each connected object a number of its own.

    This is connected-component labelling, the step between a mask and the measurement of its objects. An
    object is a connected region of one non-zero value, so regions of different values stay apart even where
    they touch.

    Parameters
    ----------
    image
        A mask, or any image whose connected regions of one value are the objects. 0 is the background.
    dtype
        The integer type of the labels. More objects than it can number are an error.

    Returns
    -------
    labels
        The numbers 1, 2, ... on the objects and 0 on the background, as `dtype`.

    See Also
    --------
    measure : Gives a table with the area, position and intensity of each label.
    watershed : Splits objects that touch.
    remove_small_objects : Removes specks, before or after labelling.

    Notes
    -----
    Objects are numbered in raster order of their first pixels, whatever the tiles. These are the very numbers
    that scikit-image gives. Each time point and channel is numbered from 1.

    Examples
    --------
    The two regions of 7 get different numbers, and so does the 3 that touches one of them.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.label(np.array([7, 7, 0, 7, 3]))
    array([1, 1, 0, 2, 3], dtype=uint32)
    """
    if dtype.kind not in "iu":
        raise RefusedError(f"dtype={dtype} cannot hold labels. Choose an integer type.")
    rule = _LabellingRule(neighbours_for(image, connectivity), dtype=dtype)
    return derive(_components_operation("label", image, rule), [image], dtype, labels=True)


@operator(example={"min_size": 350}, meaning=values_of("image"))
def remove_small_objects(image: Image, min_size: Extent, *, connectivity: Connectivity = None) -> Image:
    """Remove the objects that cover less than a given area.

    Use it to clear specks from a mask after thresholding, or to apply a minimum mapping unit to a classified
    map. An object is a connected region of one non-zero value, so the separate parts of one label are
    judged separately.

    Parameters
    ----------
    image
        A mask or a label image. 0 is the background.
    min_size
        The smallest area that is kept: a number of pixels, or a physical area or volume such as "30um2".

    Returns
    -------
    cleaned
        The image with 0 on the objects of fewer than `min_size` pixels, in the same type.

    See Also
    --------
    keep_largest : Keeps a given number of objects.
    area_opening : Removes small bright detail from a grey image.
    area_closing : Fills small holes.
    cells_opening_by_build : Selects objects by their width.

    Examples
    --------
    Only the object of two pixels stays. The 2 that touches it is an object of its own.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.remove_small_objects(np.array([1, 0, 1, 1, 2]), 2)
    array([0, 0, 1, 1, 0])
    """
    rule = _SizeFilterRule(neighbours_for(image, connectivity), min_area=min_size)
    return derive(_components_operation("remove_small_objects", image, rule), [image])


@operator(meaning=values_of("image"))
def keep_largest(image: Image, count: Count = 1, *, connectivity: Connectivity = None) -> Image:
    """Keep only the largest objects, and set the rest to 0.

    Use it to pick the specimen out of the debris around it, or the main body of water out of a mask. An
    object is a connected region of one non-zero value, and its size is its number of pixels.

    Parameters
    ----------
    image
        A mask or a label image. 0 is the background.
    count
        How many objects to keep. If there are fewer, all are kept.

    Returns
    -------
    largest
        The image with 0 on all other objects, in the same type.

    See Also
    --------
    remove_small_objects : Keeps all objects of a given area or more.
    measure : Gives the area of every label.

    Notes
    -----
    Of objects with the same area, those whose first pixel comes earlier in raster order are kept.

    Examples
    --------
    Two objects have two pixels each, and the first of them is kept.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.keep_largest(np.array([1, 0, 5, 5, 2, 2]))
    array([0, 0, 5, 5, 0, 0])
    """
    rule = _SizeFilterRule(
        neighbours_for(image, connectivity),
        largest_count=min(count, image.size),
        min_area=image.size + 1,  # This applies if `count` is 0, and then no object may be kept.
    )
    return derive(_components_operation("keep_largest", image, rule), [image])
