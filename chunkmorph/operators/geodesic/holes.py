"""Operators that ask what is connected to the border of the image. The edge of nodata is border too."""

import numpy as np

from chunkmorph.api.image import Image
from chunkmorph.core.pixel_types import Array, extremes
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.operators.common.edges import border_pixels
from chunkmorph.operators.common.footprints import neighbours_for
from chunkmorph.operators.common.pixels import keep_where, pixelwise
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import values_of
from chunkmorph.operators.declaration.parameters import Connectivity
from chunkmorph.operators.filters.pixelwise import invert, where
from chunkmorph.operators.geodesic.reconstructions import reconstruct
from chunkmorph.operators.morphology.erosions import apply_flat
from chunkmorph.operators.partitions.cell_reconstructions import build_cells, extract_cells

__all__ = ["cells_fill_holes", "clear_border", "fill_holes"]

# What the help says of these operators at the edge of the image.
_EDGE_RULE = "The border is the pixels with a neighbour that is outside the image, or nodata."


@operator("closeHoles", edge=_EDGE_RULE, meaning=values_of("image"))
def fill_holes(image: Image, *, connectivity: Connectivity = 1) -> Image:
    """Fill the holes of a mask, or the depressions of a grey image or a terrain.

    Each pixel is raised to the lowest level at which water on it could drain to the border. In a mask, this
    fills the background that objects enclose. In a terrain model, it fills every sink up to its outlet, and
    subtracting the input then gives the depths.

    Returns
    -------
    filled
        The filled image, never below the input, in the same type.

    See Also
    --------
    cells_fill_holes : Fills the holes of each region in a label image.
    area_closing : Fills only holes below a given area.
    h_minima_transform : Fills depressions by no more than a given depth.

    Notes
    -----
    This is the reconstruction by erosion from the border. Nodata is border too, so a depression that touches
    nodata drains into it.

    `connectivity` is that of the holes, and so of the paths by which they drain. With the default of 1, a
    hole does not leak between two pixels that touch at a corner.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition,
           chapter 6, 2003.

    Examples
    --------
    The depression fills up to 4, at which it spills over to the right.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.fill_holes(np.array([2, 6, 1, 4, 0]))
    array([2, 6, 4, 4, 0])
    """
    neighbours = neighbours_for(image, connectivity)
    _, top = extremes(image.dtype)
    marker = where(border_pixels(image, neighbours), image, top)
    return reconstruct(marker, image, neighbours, by="erosion")


def _lowest_value_touched(partition: Image, border: Image, neighbours: Neighbourhood) -> Image:
    """Return for each cell the lowest non-zero value in or beside it, or the type's bottom on the border."""
    bottom, top = extremes(partition.dtype)
    lowest_nearby = apply_flat("erosion", where(partition, partition, top), neighbours.stencil())
    marker = where(border, bottom, lowest_nearby)
    # Cells can only take a maximum, so the minimum is taken on inverted values.
    lowest: Image = invert(build_cells(partition, invert(marker), neighbours))
    return lowest


def _highest_value_touched(partition: Image, border: Image, neighbours: Neighbourhood) -> Image:
    """Return for each cell the highest non-zero value in or beside it, or the type's top on the border."""
    bottom, top = extremes(partition.dtype)
    highest_nearby = apply_flat("dilation", where(partition, partition, bottom), neighbours.stencil())
    marker = where(border, top, highest_nearby)
    return build_cells(partition, marker, neighbours)


def _fill_enclosed(partition: Array, lowest: Array, highest: Array) -> Array:
    """Fill the background where the lowest and the highest value that it touches are the same."""
    return np.where((partition == 0) & (lowest == highest), highest, partition)


@operator(edge=_EDGE_RULE, meaning=values_of("partition"))
def cells_fill_holes(partition: Image, *, connectivity: Connectivity = 1) -> Image:
    """Fill each hole in a label image with the one label that surrounds it.

    A hole is a connected region of 0 that touches only one other value, and does not touch the border.
    Background that lies between different labels stays 0, and a label inside another is left as it is.

    Returns
    -------
    filled
        The partition with its holes filled, in the same type.

    See Also
    --------
    fill_holes : Fills the holes of a mask or a grey image.
    cells_dilation : Grows labels into all the background near them.

    Notes
    -----
    Nodata is border too, so background that touches nodata is no hole. `connectivity` says both which pixels
    belong to one hole, and which pixels touch it.

    Examples
    --------
    The first 0 touches the border, and the last lies between 3 and 5. Only the middle one is a hole.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.cells_fill_holes(np.array([0, 3, 0, 3, 0, 5]))
    array([0, 3, 3, 3, 0, 5])
    """
    neighbours = neighbours_for(partition, connectivity)
    border = border_pixels(partition, neighbours)
    # A cell on the border gets both extremes of the type, which never agree.
    lowest = _lowest_value_touched(partition, border, neighbours)
    highest = _highest_value_touched(partition, border, neighbours)
    return pixelwise("cells_fill_holes", _fill_enclosed, partition, lowest, highest)


def _clear_where_nonzero(values: Array, removed: Array) -> Array:
    return keep_where(values, removed == 0)


@operator("removeEdgeParticles", edge=_EDGE_RULE, meaning=values_of("image"))
def clear_border(image: Image, *, connectivity: Connectivity = None) -> Image:
    """Remove the objects that touch the border of the image.

    Every cell (a connected region of one value) that has a pixel on the border becomes 0. Use it before
    measuring, so that objects that are only partly in view do not distort the statistics.

    Parameters
    ----------
    image
        A mask or a label image.

    Returns
    -------
    cleared
        The image with 0 on those cells, in the same type.

    See Also
    --------
    cells_extract : Keeps the cells that a marker of your own touches.
    remove_small_objects : Removes cells by their area.

    Notes
    -----
    Nodata is border too, so an object that touches nodata is removed.

    Examples
    --------
    The 2 touches a cell on the border, but not the border itself, and stays.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.clear_border(np.array([4, 4, 2, 0, 9]))
    array([0, 0, 2, 0, 0])
    """
    neighbours = neighbours_for(image, connectivity)
    border_cells = extract_cells(image, border_pixels(image, neighbours), neighbours)
    return pixelwise("clear_border", _clear_where_nonzero, image, border_cells)
