"""Geodesic reconstruction, and the filters built on it, which remove detail without moving any outline."""

from dataclasses import dataclass
from typing import Literal

from chunkmorph.api.deriving import derive
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Place
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.engine.patterns.seams import BoundaryGraph, Seams
from chunkmorph.geometry.footprints import Footprint
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.kernels.common.keys import lowest_value
from chunkmorph.kernels.geodesic.reconstruction import Reconstruction
from chunkmorph.operators.common.footprints import (
    DEFAULT_FOOTPRINT,
    neighbours_for,
    origin_reconstructs_footprint,
)
from chunkmorph.operators.common.promotion import promoted
from chunkmorph.operators.common.widest_paths import WidestPaths
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import values_compared_with, values_of
from chunkmorph.operators.declaration.parameters import Connectivity
from chunkmorph.operators.morphology.erosions import Primitive, closing, dilation, erosion, opening

__all__ = ["closing_by_reconstruction", "leveling", "opening_by_reconstruction", "reconstruction"]


@dataclass(frozen=True)
class _ReconstructionRule(WidestPaths):
    """The seams rule that raises a marker under a mask.

    Its inputs are the marker and the mask. The level of a boundary pixel is the value that has reached it so
    far, and its ceiling is the mask there. The capacity of an edge is the lowest mask value on the best path
    between its two ends inside the block.

    Levels are unsigned keys. With `reverse` their order is that of the values upside down, so the same code
    lowers a marker above a mask.
    """

    neighbours: Neighbourhood
    reverse: bool

    def _values(self, patch: Patch) -> Array:
        """Return the values with the lowest level on nodata, so that it marks nothing and blocks paths."""
        return patch.filled(lowest_value(patch.values.dtype, self.reverse))

    def _start(self, place: Place, marker: Patch, mask: Patch) -> Reconstruction:
        """Return the reconstruction of one block, before anything has propagated."""
        return Reconstruction(
            self._values(marker), self._values(mask), self.neighbours, place.parity, self.reverse
        )

    def is_trivial(self, *pixel: Patch) -> bool:
        """Return whether the marker has reached the mask, so that a block of such pixels is its own mask."""
        marker, mask = map(self._values, pixel)
        return bool(marker <= mask if self.reverse else marker >= mask)

    def summarise(self, place: Place, boundary: Array, *inputs: Patch) -> BoundaryGraph:
        """Reconstruct the block on its own, and return what it offers to its neighbours and can pass on."""
        marker, mask = inputs
        block = self._start(place, marker, mask)
        # Where the marker is at the mask, every tile that has the pixel knows its final level already.
        can_rise = block.levels_at(boundary) < block.ceilings_at(boundary)
        boundary = boundary[can_rise]
        block.propagate()
        levels = block.levels_at(boundary)
        ceilings = block.ceilings_at(boundary)
        edges, capacities = block.boundary_edges(boundary)  # This overwrites the block's levels.
        return BoundaryGraph(boundary, levels, ceilings, edges, capacities)

    def finish(self, place: Place, boundary: Array, levels: Array, *inputs: Patch) -> Patch:
        """Reconstruct the block from its own marker and from the final levels of its boundary pixels."""
        marker, mask = inputs
        block = self._start(place, marker, mask)
        block.raise_boundary(boundary, levels)
        block.propagate()
        return Patch(block.result(), mask.valid)


def reconstruct(marker: Image, mask: Image, neighbours: Neighbourhood, *, by: Primitive) -> Image:
    """Return the reconstruction of `marker` by dilation under `mask`, or by erosion above it."""
    marker, mask = promoted(marker, mask)
    # Padded copies of both inputs, the boundary pixel that floods each pixel, and the queue on a noisy image.
    workspace = 2 * mask.dtype.itemsize + 4 + 32
    rule = _ReconstructionRule(neighbours, reverse=by == "erosion")
    operation = Seams(name="reconstruction", rule=rule, workspace=workspace)
    return derive(operation, [marker, mask], like=[mask, marker])


@operator("build", meaning=values_compared_with("mask", "marker"))
def reconstruction(
    marker: Image,
    mask: Image,
    *,
    method: Literal["dilation", "erosion"] = "dilation",
    connectivity: Connectivity = None,
) -> Image:
    """Spread a marker under a mask, as far as it can go.

    The marker is dilated and cut back to the mask, again and again, until nothing changes. On bool images
    this keeps the objects of the mask that the marker touches, as in a threshold with hysteresis. On grey
    images it keeps the marked peaks of the mask, and levels the others.

    Parameters
    ----------
    marker
        The image to spread. Where it lies on the wrong side of the mask, it is first cut back to the mask.
        Its nodata marks nothing.
    mask
        The image, of the same shape, that limits the spreading. Nothing passes through its nodata.
    method
        With "dilation", high values of the marker spread under the mask. With "erosion", low values of the
        marker spread above the mask.

    Returns
    -------
    reconstructed
        The reconstruction, in the smallest type that holds the values of both inputs.

    See Also
    --------
    geodesic_dilation : Takes only a given number of steps.
    opening_by_reconstruction : Makes the marker from the image, by an opening.
    fill_holes : Reconstructs by erosion from the border.
    cells_extract : Keeps the marked regions of a label image.

    Notes
    -----
    By dilation, each pixel gets the highest value that any path can bring to it: the marker at the start of
    the path, capped by the lowest value of the mask along it.

    References
    ----------
    .. [1] L. Vincent, "Morphological Grayscale Reconstruction in Image Analysis: Applications and
           Efficient Algorithms", IEEE Transactions on Image Processing, 1993.
    .. [2] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition,
           chapter 6, 2003.

    Examples
    --------
    The 6 spreads both ways. Beyond the 2 of the mask, no more than 2 arrives.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.reconstruction(np.array([0, 6, 0, 0, 0]), np.array([4, 9, 9, 2, 8]))
    array([4, 6, 6, 2, 2])
    """
    return reconstruct(marker, mask, neighbours_for(mask, connectivity), by=method)


@operator("buildOpen", "opening_by_build", meaning=values_of("image"))
def opening_by_reconstruction(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, connectivity: Connectivity = None
) -> Image:
    """Remove the bright detail that the footprint does not fit into, and keep the outline of the rest.

    This is the reconstruction of the opening under the image. A plain opening rounds off the objects that it
    keeps, whereas this one gives them back their corners and thin extensions. Use it to remove small objects
    before measuring the shapes of large ones.

    Returns
    -------
    opened
        The filtered image, never above the input, in the same type.

    See Also
    --------
    closing_by_reconstruction : Does the same for dark detail.
    opening : Also removes the narrow parts of the objects that remain.
    area_opening : Selects bright detail by its area, whatever its shape.
    cells_opening_by_build : Does the same for every region of a label image.

    References
    ----------
    .. [1] L. Vincent, "Morphological Grayscale Reconstruction in Image Analysis: Applications and
           Efficient Algorithms", IEEE Transactions on Image Processing, 1993.

    Examples
    --------
    The narrow peak goes. The wide one loses its tip, and keeps its shape below that.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.opening_by_reconstruction(np.array([0, 9, 0, 2, 5, 5, 6, 0]), cm.box(1))
    array([0, 0, 0, 2, 5, 5, 5, 0])
    """
    neighbours = neighbours_for(image, connectivity, footprint)
    if origin_reconstructs_footprint(image, footprint, neighbours):
        marker = erosion(image, footprint)
    else:
        marker = opening(image, footprint)
    return reconstruct(marker, image, neighbours, by="dilation")


@operator("buildClose", "closing_by_build", meaning=values_of("image"))
def closing_by_reconstruction(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, connectivity: Connectivity = None
) -> Image:
    """Fill the dark detail that the footprint does not fit into, and keep the outline of the rest.

    This is the reconstruction by erosion of the closing above the image. Small pores and pits are filled,
    while a dark region that is wide enough somewhere keeps even its narrow inlets, which a plain closing
    would fill.

    Returns
    -------
    closed
        The filtered image, never below the input, in the same type.

    See Also
    --------
    opening_by_reconstruction : Does the same for bright detail.
    closing : Also fills the narrow parts of the dark regions that remain.
    area_closing : Selects dark detail by its area, whatever its shape.
    fill_holes : Fills enclosed holes of any size.

    References
    ----------
    .. [1] L. Vincent, "Morphological Grayscale Reconstruction in Image Analysis: Applications and
           Efficient Algorithms", IEEE Transactions on Image Processing, 1993.

    Examples
    --------
    The narrow pit is filled. The wide one loses its tip, and keeps its shape above that.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.closing_by_reconstruction(np.array([9, 0, 9, 7, 4, 4, 3, 9]), cm.box(1))
    array([9, 9, 9, 7, 4, 4, 4, 9])
    """
    neighbours = neighbours_for(image, connectivity, footprint)
    if origin_reconstructs_footprint(image, footprint, neighbours):
        marker = dilation(image, footprint)
    else:
        marker = closing(image, footprint)
    return reconstruct(marker, image, neighbours, by="erosion")


@operator(meaning=values_compared_with("image", "marker"))
def leveling(image: Image, marker: Image, *, connectivity: Connectivity = None) -> Image:
    """Flatten the peaks and pits of an image towards a marker, without moving any outline.

    With a blurred copy of the image as the marker, the result is simplified about as much as that copy, but
    its edges stay sharp and in place. Use it to remove texture and noise before a segmentation.

    Parameters
    ----------
    marker
        A simplified version of the image, of the same shape, such as a blurred or median-filtered copy.

    Returns
    -------
    leveled
        The flattened image, in the smallest type that holds the values of both inputs.

    See Also
    --------
    reconstruction : Flattens only the peaks, or only the pits.
    median_filter : Makes a suitable marker.
    alternating_sequential_filter : Makes a marker without the detail below a given size.

    Notes
    -----
    The marker is reconstructed by dilation under the image, and then by erosion above that result.

    References
    ----------
    .. [1] F. Meyer, "The levelings", Mathematical Morphology and its Applications to Image and Signal
           Processing, 1998.

    Examples
    --------
    The peak of 9 and the pit of 0 are flattened to the marker's values there.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.leveling(np.array([1, 9, 1, 1, 7, 0, 7]), np.array([1, 3, 3, 4, 5, 5, 7]))
    array([1, 3, 3, 3, 5, 5, 7])
    """
    neighbours = neighbours_for(image, connectivity)
    without_peaks = reconstruct(marker, image, neighbours, by="dilation")
    return reconstruct(marker, without_peaks, neighbours, by="erosion")
