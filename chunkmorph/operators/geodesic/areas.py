"""Filters that remove bright or dark detail by its area, whatever its shape."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from chunkmorph.api.deriving import derive
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Place
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.engine.patterns.seams import BoundaryGraph, Seams
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.kernels.common.keys import key_of, lowest_value
from chunkmorph.kernels.geodesic import bottleneck
from chunkmorph.kernels.geodesic.area import area_open
from chunkmorph.kernels.geodesic.reconstruction import Reconstruction
from chunkmorph.operators.common.footprints import neighbours_for
from chunkmorph.operators.common.widest_paths import WidestPaths
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import values_of
from chunkmorph.operators.declaration.parameters import Connectivity, Extent

__all__ = ["area_closing", "area_opening"]


@dataclass(frozen=True)
class _AreaOpeningRule(WidestPaths):
    """The seams rule of the area opening or, with `reverse`, of the area closing.

    Its input is the image. A block's own area opening is too low only where a component goes on into other
    tiles. So the rule is a reconstruction of that opening under the image, in which a boundary pixel also
    rises to any level at which the parts of its component add up to `min_area` pixels.
    """

    neighbours: Neighbourhood
    min_area: int
    reverse: bool

    # Areas are summed, and sums cannot be exchanged as maxima can, so the pattern adds them up for us.
    additive: ClassVar[bool] = True

    def _open_alone(self, place: Place, image: Patch) -> tuple[Array, Array]:
        """Return the block's area opening as if it were the whole image, and the values that were opened."""
        values = image.filled(lowest_value(image.values.dtype, self.reverse))
        return area_open(values, self.min_area, self.neighbours, place.parity, self.reverse), values

    def _start(self, place: Place, image: Patch) -> Reconstruction:
        """Return the reconstruction of the block's own opening under the image, which starts out settled."""
        opened, values = self._open_alone(place, image)
        return Reconstruction(opened, values, self.neighbours, place.parity, self.reverse)

    def is_trivial(self, *pixel: Patch) -> bool:
        """Return whether such pixels are nodata or at the lowest level, so that no area can change them."""
        (image,) = pixel
        lowest = lowest_value(image.values.dtype, self.reverse)
        return bool(image.filled(lowest) == lowest)

    def summarise(self, place: Place, boundary: Array, *inputs: Patch) -> BoundaryGraph:
        """Return the block's boundary graph, with the areas that join each boundary pixel at each level."""
        (image,) = inputs
        block = self._start(place, image)
        dtype = image.values.dtype
        lowest_level = key_of(lowest_value(dtype, self.reverse), dtype, self.reverse)
        boundary = boundary[block.ceilings_at(boundary) > lowest_level]
        levels = block.levels_at(boundary)
        ceilings = block.ceilings_at(boundary)
        path_edges, path_capacities = block.boundary_edges(boundary)  # This overwrites the block's levels.
        path_areas = np.zeros(path_capacities.size, np.int64)

        # Each pixel that could still rise joins one boundary pixel at some level. It is recorded as an edge
        # from that boundary pixel to itself, with that level as its capacity and an area of 1. Only the
        # tile's own pixels count, so that no shared pixel is counted twice.
        joined, join_levels = block.flood_sources(place.tile_shape)
        loop_edges, loop_capacities, loop_areas = bottleneck.merge_parallel_edges(
            np.stack([joined, joined], axis=1), join_levels, np.ones_like(joined)
        )

        edges = np.concatenate([path_edges, loop_edges])
        capacities = np.concatenate([path_capacities, loop_capacities])
        areas = np.concatenate([path_areas, loop_areas])
        return BoundaryGraph(boundary, levels, ceilings, edges, capacities, areas)

    def propagate(self, graph: BoundaryGraph) -> BoundaryGraph:
        """Raise each component to the highest level at which it is large enough, and then propagate."""
        if not graph.areas.size:
            return super().propagate(graph)
        raised = bottleneck.raise_large_components(
            graph.levels, graph.edges, graph.capacities, graph.areas, self.min_area
        )
        return super().propagate(graph._replace(levels=raised))

    def finish(self, place: Place, boundary: Array, levels: Array, *inputs: Patch) -> Patch:
        """Return the block's own opening, raised by what the final levels of its boundary pixels bring."""
        (image,) = inputs
        if not boundary.size:
            opened, _ = self._open_alone(place, image)
            return Patch(opened, image.valid)
        block = self._start(place, image)
        block.raise_boundary(boundary, levels)
        block.propagate()
        return Patch(block.result(), image.valid)


def _filter_by_area(
    name: str, image: Image, area: int, connectivity: Connectivity, *, reverse: bool
) -> Image:
    """Return the area opening of `image` or, with `reverse`, its area closing."""
    min_area = min(area, image.size + 1)  # All larger areas act alike, and might overflow in a kernel.
    distinct_levels = 256**image.dtype.itemsize
    operation = Seams(
        name=name,
        rule=_AreaOpeningRule(neighbours_for(image, connectivity), min_area, reverse),
        # A boundary pixel has at most one area for each level, and fewer than `min_area` pixels in all.
        areas_per_boundary_pixel=min(min_area, distinct_levels),
        # Only a comb comes near that. A compact component shares its pixels among those along its side.
        usual_areas_per_boundary_pixel=min(math.isqrt(min_area), distinct_levels),
        workspace=4 * image.dtype.itemsize + 100,
    )
    return derive(operation, [image])


@operator(meaning=values_of("image"))
def area_opening(image: Image, area: Extent, *, connectivity: Connectivity = 1) -> Image:
    """Remove the bright detail that covers less than a given area, whatever its shape.

    At every threshold, the bright connected components of fewer than `area` pixels are removed. So each peak
    is cut down to the highest level at which it is large enough. Unlike an opening by a footprint, this
    removes specks and keeps long thin structures, such as fibres or roads.

    Returns
    -------
    opened
        The filtered image, never above the input, in the same type.

    See Also
    --------
    area_closing : Does the same for dark detail.
    remove_small_objects : Removes small objects from a mask or a label image.
    opening_by_reconstruction : Selects bright detail by its width.
    h_maxima_transform : Selects peaks by their height.

    Notes
    -----
    The definition is that of scikit-image. Where even the lowest threshold leaves too few connected pixels,
    the result is the smallest value of the type, which for floats is minus infinity.

    References
    ----------
    .. [1] L. Vincent, "Grayscale area openings and closings, their efficient implementation and
           applications", EURASIP Workshop on Mathematical Morphology and its Applications to Signal
           Processing, 1993.

    Examples
    --------
    The peak of one pixel goes, and the other is cut down to where it covers two.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.area_opening(np.array([1, 9, 1, 5, 7, 1]), 2)
    array([1, 1, 1, 5, 5, 1])
    """
    return _filter_by_area("area_opening", image, area, connectivity, reverse=False)


@operator(meaning=values_of("image"))
def area_closing(image: Image, area: Extent, *, connectivity: Connectivity = 1) -> Image:
    """Fill the dark detail that covers less than a given area, whatever its shape.

    At every threshold, the dark connected components of fewer than `area` pixels are filled. So each pit is
    raised to the lowest level at which it is large enough. Use it to fill the small holes of a mask, or the
    small depressions of a terrain, while keeping large ones and long thin cracks.

    Returns
    -------
    closed
        The filtered image, never below the input, in the same type.

    See Also
    --------
    area_opening : Does the same for bright detail.
    fill_holes : Fills enclosed holes of any size.
    closing_by_reconstruction : Selects dark detail by its width.
    h_minima_transform : Selects pits by their depth.

    Notes
    -----
    The definition is that of scikit-image. Where even the highest threshold leaves too few connected pixels,
    the result is the largest value of the type, which for floats is infinity.

    References
    ----------
    .. [1] L. Vincent, "Grayscale area openings and closings, their efficient implementation and
           applications", EURASIP Workshop on Mathematical Morphology and its Applications to Signal
           Processing, 1993.

    Examples
    --------
    The pit of one pixel is filled, and the other is raised to where it covers two.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.area_closing(np.array([9, 1, 9, 5, 3, 9]), 2)
    array([9, 9, 9, 5, 5, 9])
    """
    return _filter_by_area("area_closing", image, area, connectivity, reverse=True)
