"""Turn an operator's `footprint` and `connectivity` into the forms that kernels take."""

from chunkmorph.api.deriving import header_of
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Triple, to_triple
from chunkmorph.core.errors import RefusedError
from chunkmorph.geometry.folding import folded_stencil
from chunkmorph.geometry.footprints import Footprint, box, heights_of, is_solid, stencil_of
from chunkmorph.geometry.neighbourhood import Neighbourhood, neighbourhood
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.operators.common import single_slices
from chunkmorph.operators.declaration.corrections import note_correction
from chunkmorph.operators.declaration.parameters import Connectivity

# The footprint of an operator that is given none: three pixels along each spatial axis of the image.
DEFAULT_FOOTPRINT = box(1)

_CONNECTIVITIES_OF_PICTURES = (4, 8, "hex")


def stencil_for(image: Image, footprint: Footprint, flat: bool = True) -> Stencil:
    """Return the points of `footprint` for an image with the spatial axes of `image`.

    A footprint with heights is refused, unless `flat` is False: the caller then deals with the heights.
    """
    if flat and heights_of(footprint) is not None:
        raise RefusedError("the footprint has heights, which mean nothing here. Use a flat one.")
    return stencil_of(footprint, header_of(image).spatial_ndim)


def plane_shape(image: Image) -> Triple:
    """Return the (z, y, x) shape of each plane of `image`."""
    return to_triple(image.axes, image.shape, 1)


def stencil_to_erode(image: Image, stencil: Stencil, mode: str) -> Stencil:
    """Return the stencil with which to take minima or maxima over `stencil` on `image`.

    It stays in a single slice, and is folded where it is larger than the image.
    """
    return folded_stencil(single_slices.stencil_in_slice(image, stencil, mode), plane_shape(image), mode)


def neighbours_for(
    image: Image, connectivity: Connectivity, footprint: Footprint | None = None
) -> Neighbourhood:
    """Return the neighbours that `connectivity` stands for on `image`.

    None stands for full connectivity, or for the hexagonal grid if the image is 2-D and the operator's
    `footprint` is a hexagon. A volume of a single slice takes the connectivities of a picture too.
    """
    header = header_of(image)
    follows_footprint = connectivity is None and (header.spatial_ndim == 2 or header.is_single_slice)
    if follows_footprint and footprint is not None and stencil_for(image, footprint, flat=False).hexagonal:
        connectivity = "hex"
        if header.is_single_slice:
            note_correction(single_slices.CORRECTION)
    if header.is_single_slice and connectivity in _CONNECTIVITIES_OF_PICTURES:
        return neighbourhood(connectivity, 2)
    return neighbourhood(connectivity, header.spatial_ndim)


def origin_reconstructs_footprint(image: Image, footprint: Footprint, neighbours: Neighbourhood) -> bool:
    """Return whether a reconstruction from the footprint's origin is sure to reach all of its points.

    If so, reconstructing an erosion gives the same as reconstructing the opening, and saves the dilation.
    """
    if not is_solid(footprint):
        return False
    if header_of(image).may_have_nodata:  # Nodata may cut the footprint in two.
        return False
    return neighbours.hexagonal or not stencil_for(image, footprint).hexagonal
