"""Small pieces that several operators are built from."""

from collections.abc import Callable
from functools import partial

from chunkmorph.engine.graph import Pointwise
from chunkmorph.engine.image import Image, derive, header_of
from chunkmorph.engine.patch import Patch, all_valid
from chunkmorph.geometry.footprints import Footprint, box, is_solid, stencil_of
from chunkmorph.geometry.neighbourhood import Neighbourhood, neighbourhood
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.operators.parameters import Connectivity
from chunkmorph.pixeltypes import Array, DType, promote

DEFAULT_FOOTPRINT = box(1)


def _on_values(function: Callable[..., Array], *patches: Patch) -> Patch:
    values, valid = function(*(patch.values for patch in patches)), all_valid(*patches)
    if values.dtype.kind != "f":
        return Patch(values, valid)
    result = Patch.of(values)  # inf - inf makes new nodata
    return Patch(result.values, all_valid(result, *patches))


def pixelwise(name: str, function: Callable[..., Array], *images: Image, dtype: DType | None = None) -> Image:
    """`function` of the images' values. Nodata in any of them is nodata in the result."""
    operation = Pointwise(
        name=name, function=partial(_on_values, function), workspace=3 * images[0].dtype.itemsize
    )
    return derive(operation, images, dtype)


def _cast(dtype: DType, patch: Patch) -> Patch:
    return Patch(patch.values.astype(dtype), patch.valid)


def widened(image: Image, dtype: DType) -> Image:
    """`image` in a type that has all its values."""
    return (
        image
        if image.dtype == dtype
        else derive(Pointwise(name="promote", function=partial(_cast, dtype)), [image], dtype)
    )


def promoted(first: Image, second: Image) -> tuple[Image, Image]:
    dtype = promote(first.dtype, second.dtype)
    return widened(first, dtype), widened(second, dtype)


def stencil_for(image: Image, footprint: Footprint) -> Stencil:
    return stencil_of(footprint, header_of(image).spatial_ndim)


def neighbours_for(
    image: Image, connectivity: Connectivity, footprint: Footprint | None = None
) -> Neighbourhood:
    ndim = header_of(image).spatial_ndim
    if connectivity is None and ndim == 2 and footprint and stencil_for(image, footprint).hexagonal:
        connectivity = "hex"
    return neighbourhood(connectivity, ndim)


def regrows(image: Image, footprint: Footprint, neighbours: Neighbourhood) -> bool:
    """Whether a propagation from the footprint's origin is sure to fill it, making a dilation needless."""
    if not is_solid(footprint) or image.nodata is not None:  # nodata may cut a footprint in two
        return False
    return neighbours.hexagonal or not stencil_for(image, footprint).hexagonal
