"""Erosion and dilation, and the opening and closing that are composed of them."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

from chunkmorph.api.deriving import derive
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Place
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, Number
from chunkmorph.engine.patterns.local import Local
from chunkmorph.geometry.folding import folded_heights
from chunkmorph.geometry.footprints import Footprint, heights_of
from chunkmorph.geometry.stencil import Stencil, points_in, reach_of, scale
from chunkmorph.kernels.common.edge_modes import Mode
from chunkmorph.kernels.morphology.erosion import ErosionBuffers, erode
from chunkmorph.kernels.morphology.nonflat import NonFlatFootprint, apply_nonflat, are_whole, nonflat_bytes
from chunkmorph.operators.common.edges import checked_cval
from chunkmorph.operators.common.footprints import (
    DEFAULT_FOOTPRINT,
    plane_shape,
    stencil_for,
    stencil_to_erode,
)
from chunkmorph.operators.common.single_slices import offsets_in_slice
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import values_of
from chunkmorph.operators.declaration.parameters import Value

__all__ = ["closing", "dilation", "erosion", "opening"]

# The two operations that the other morphological operators are composed of.
Primitive = Literal["erosion", "dilation"]


def _flat_block(
    stencil: Stencil, primitive: Primitive, mode: Mode, cval: Number, place: Place, image: Patch
) -> Patch:
    values = erode(
        image.values,
        stencil,
        reverse=primitive == "dilation",
        mode=mode,
        cval=cval,
        valid=image.valid,
        parity=place.parity,
    )
    return Patch(values, image.valid)


def apply_flat(
    primitive: Primitive, image: Image, stencil: Stencil, mode: Mode = "ignore", cval: Number = 0
) -> Image:
    """Return the erosion or the dilation of `image` by a flat stencil. A dilation mirrors the stencil."""
    stencil = stencil_to_erode(image, stencil, mode)
    if primitive == "dilation":
        stencil = stencil.mirrored()
    operation = Local(
        name=primitive,
        kernel=partial(_flat_block, stencil, primitive, mode, checked_cval(image, cval)),
        reach=stencil.reach,
        buffers=ErosionBuffers((stencil,), image.dtype.itemsize),
        table_bytes=stencil.nbytes,
    )
    return derive(operation, [image])


def _non_flat_block(
    non_flat: NonFlatFootprint,
    primitives: Sequence[Primitive],
    mode: Mode,
    cval: Number,
    _place: Place,
    image: Patch,
) -> Patch:
    is_dilation = [primitive == "dilation" for primitive in primitives]
    return Patch(apply_nonflat(image.values, image.valid, non_flat, is_dilation, mode, cval), image.valid)


def _check_heights(image: Image, heights: Array) -> None:
    """Refuse fractional heights on an image of 64-bit integers."""
    if image.dtype.kind != "f" and image.dtype.itemsize == 8 and not are_whole(heights):
        raise RefusedError(
            f"fractional heights cannot be exact on {image.dtype}. Use whole ones, or convert with astype."
        )


def _compose(
    name: str, primitives: Sequence[Primitive], image: Image, footprint: Footprint, mode: Mode, cval: Number
) -> Image:
    """Return `image` after each of `primitives` in turn, all with the same footprint.

    A flat footprint gives an operation for each primitive. One with heights gives a single operation called
    `name`, because nothing may be rounded or clipped between its steps.
    """
    stencil = stencil_for(image, footprint, flat=False)
    heights = heights_of(footprint)
    if heights is None:
        for primitive in primitives:
            image = apply_flat(primitive, image, stencil, mode, cval)
        return image
    _check_heights(image, heights)
    points = offsets_in_slice(image, points_in(stencil.mask()), mode)
    non_flat = NonFlatFootprint(*folded_heights(points, heights, plane_shape(image), mode))
    reach = reach_of(non_flat.points)
    operation = Local(
        name=name,
        kernel=partial(_non_flat_block, non_flat, primitives, mode, checked_cval(image, cval)),
        reach=scale(reach, len(primitives)),
        workspace=8 if image.dtype.kind == "f" else 76,  # Integers are packed into int64 and back.
        buffers=partial(nonflat_bytes, reach, non_flat.heights.size),
        # The footprint keeps all its heights, even if fewer are used.
        table_bytes=stencil.nbytes + heights.nbytes + non_flat.points.nbytes,
        costly=True,
    )
    return derive(operation, [image])


@operator("erode", meaning=values_of("image"))
def erosion(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """Shrink bright regions, by giving each pixel the minimum under the footprint.

    Bright objects lose a rim as wide as the footprint's radius, those too small to hold the footprint
    vanish, and dark regions grow. On a mask, it keeps the pixels around which the whole footprint fits.

    Returns
    -------
    eroded
        The minimum at each pixel, in the image's type.

    See Also
    --------
    dilation : Grows bright regions.
    opening : Removes small bright detail without shrinking the rest.
    cells_erosion : Shrinks every region of a label image at once.

    Notes
    -----
    The result at x is the minimum of `image(x + b)` over the points b of the footprint.

    If the footprint has heights, each point's height is subtracted first, and the result is rounded down
    and clipped to the type's range. On 64-bit integers the heights must be whole.

    References
    ----------
    .. [1] J. Serra, "Image Analysis and Mathematical Morphology", Academic Press, 1982.

    Examples
    --------
    The dark pixel spreads to both of its neighbours.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.erosion(np.array([5, 5, 5, 2, 5, 5]), cm.box(1))
    array([5, 5, 2, 2, 2, 5])
    """
    return _compose("erosion", ["erosion"], image, footprint, mode, cval)


@operator("dilate", meaning=values_of("image"))
def dilation(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """Grow bright regions, by giving each pixel the maximum under the mirrored footprint.

    Every bright pixel spreads into a copy of the footprint, so that objects grow, and narrow gaps between
    them close. On a mask, a dilation by a disk draws a buffer around every object.

    Returns
    -------
    dilated
        The maximum at each pixel, in the image's type.

    See Also
    --------
    erosion : Shrinks bright regions.
    closing : Fills small dark detail without growing the rest.
    cells_dilation : Grows labels into the background only.
    geodesic_dilation : Grows regions within a mask.

    Notes
    -----
    The result at x is the maximum of `image(x - b)` over the points b of the footprint. The footprint is
    mirrored, as in SciPy, so that dilation and erosion are adjoint for any footprint: with the default
    `mode`, one after the other is always a true opening or closing.

    If the footprint has heights, each point's height is added first, and the result is rounded up and
    clipped to the type's range. On 64-bit integers the heights must be whole.

    References
    ----------
    .. [1] J. Serra, "Image Analysis and Mathematical Morphology", Academic Press, 1982.

    Examples
    --------
    The bright pixel takes the shape of the footprint, which is the origin and the point to its right.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.dilation(np.array([0, 0, 7, 0, 0]), [0, 1, 1])
    array([0, 0, 7, 7, 0])
    """
    return _compose("dilation", ["dilation"], image, footprint, mode, cval)


@operator(meaning=values_of("image"))
def opening(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """Remove the bright detail that the footprint does not fit into.

    The opening is the dilation of the erosion. It removes specks, thin lines and narrow bridges, and leaves
    larger objects at their size. With a footprint larger than every object, what remains is the background:
    uneven lighting in a micrograph, or the ground under trees and buildings in a surface model.

    Returns
    -------
    opened
        The opening, in the image's type.

    See Also
    --------
    closing : Fills dark detail.
    white_tophat : Gives what the opening removes.
    opening_by_reconstruction : Keeps the exact outline of the objects that remain.
    rolling_ball : Makes the footprint with which the opening is the rolling-ball background.

    Notes
    -----
    With the default `mode`, the result is never above the image, and opening it again changes nothing.
    Another `mode` applies anew to the erosion and to the dilation.

    If the footprint has heights, only the final result is clipped and rounded, and it is rounded up.

    References
    ----------
    .. [1] J. Serra, "Image Analysis and Mathematical Morphology", Academic Press, 1982.
    .. [2] S. R. Sternberg, "Biomedical Image Processing", IEEE Computer 16(1), 1983.

    Examples
    --------
    The peak that is one pixel wide goes, and the one that is three wide loses only its tip.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.opening(np.array([0, 9, 0, 4, 5, 4, 0]), cm.box(1))
    array([0, 0, 0, 4, 4, 4, 0])
    """
    return _compose("opening", ["erosion", "dilation"], image, footprint, mode, cval)


@operator(meaning=values_of("image"))
def closing(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """Fill the dark detail that the footprint does not fit into.

    The closing is the erosion of the dilation. It fills small holes, cracks and narrow valleys, and joins
    bright objects that lie close together, without making them larger elsewhere.

    Returns
    -------
    closed
        The closing, in the image's type.

    See Also
    --------
    opening : Removes bright detail.
    black_tophat : Gives what the closing adds.
    closing_by_reconstruction : Keeps the exact outline of the dark regions that remain.
    fill_holes : Fills enclosed holes of any size.

    Notes
    -----
    With the default `mode`, the result is never below the image, and closing it again changes nothing.
    Another `mode` applies anew to the dilation and to the erosion.

    If the footprint has heights, only the final result is clipped and rounded, and it is rounded down.

    References
    ----------
    .. [1] J. Serra, "Image Analysis and Mathematical Morphology", Academic Press, 1982.

    Examples
    --------
    The pit that is one pixel wide is filled, and the one that is three wide loses only its tip.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.closing(np.array([9, 0, 9, 4, 3, 4, 9]), cm.box(1))
    array([9, 9, 9, 4, 4, 4, 9])
    """
    return _compose("closing", ["dilation", "erosion"], image, footprint, mode, cval)
