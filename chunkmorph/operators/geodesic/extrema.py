"""Operators that find the peaks and pits of an image, and select them by their height or depth."""

import math
from functools import partial

from chunkmorph.api.image import Image
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.pixel_types import Number, can_hold
from chunkmorph.kernels.filters import arithmetic
from chunkmorph.operators.common.footprints import neighbours_for
from chunkmorph.operators.common.nodata import with_nodata_of
from chunkmorph.operators.common.pixels import pixelwise
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import scale_of
from chunkmorph.operators.declaration.parameters import Connectivity, Value
from chunkmorph.operators.filters.arithmetic import add, subtract
from chunkmorph.operators.filters.pixelwise import invert
from chunkmorph.operators.geodesic.reconstructions import reconstruct
from chunkmorph.operators.morphology.erosions import Primitive, apply_flat
from chunkmorph.operators.partitions.cell_reconstructions import build_cells

__all__ = [
    "h_maxima",
    "h_maxima_transform",
    "h_minima",
    "h_minima_transform",
    "regional_maxima",
    "regional_minima",
]


def _cells_unchanged_by(primitive: Primitive, image: Image, connectivity: Connectivity) -> Image:
    """Return a bool image of the cells in which `primitive`, by the neighbours, changes no pixel.

    Those are the regional maxima for a dilation, and the regional minima for an erosion.
    """
    neighbours = neighbours_for(image, connectivity)
    changed_pixels = apply_flat(primitive, image, neighbours.stencil()) != image
    changed_cells = build_cells(image, changed_pixels, neighbours)
    return with_nodata_of(~changed_cells, image)


@operator()
def regional_maxima(image: Image, *, connectivity: Connectivity = None) -> Image:
    """Mark the peaks of an image: the connected regions of one value that have no higher neighbour.

    A peak may be a single pixel or a plateau of any size, and a constant image is one peak. Every peak
    counts, however slight, so a noisy image has very many.

    Returns
    -------
    maxima
        A bool image that is true on every pixel of each peak.

    See Also
    --------
    h_maxima : Marks only the peaks that stand out by a given height.
    regional_minima : Marks the pits.
    label : Numbers the peaks, for use as the markers of a watershed.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition,
           chapter 6, 2003.

    Examples
    --------
    The plateau of 3 is a peak. The plateau of 2 is not, because it touches the 5.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.regional_maxima(np.array([3, 3, 1, 2, 2, 5]))
    array([ True,  True, False, False, False,  True])
    """
    return _cells_unchanged_by("dilation", image, connectivity)


@operator()
def regional_minima(image: Image, *, connectivity: Connectivity = None) -> Image:
    """Mark the pits of an image: the connected regions of one value that have no lower neighbour.

    A pit may be a single pixel or a flat bottom of any size, and a constant image is one pit. In a terrain
    these are the sinks, where water collects. Every pit counts, however shallow.

    Returns
    -------
    minima
        A bool image that is true on every pixel of each pit.

    See Also
    --------
    h_minima : Marks only the pits of a given depth.
    regional_maxima : Marks the peaks.
    watershed : Finds the basin of each pit, once `label` has numbered them.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition,
           chapter 6, 2003.

    Examples
    --------
    The 1 and the 0 are pits. The plateau of 2 is not, because it touches lower pixels.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.regional_minima(np.array([3, 3, 1, 2, 2, 0]))
    array([False, False,  True, False, False,  True])
    """
    return _cells_unchanged_by("erosion", image, connectivity)


def _checked_height(image: Image, h: Number, *, may_be_zero: bool) -> Number:
    """Return `h` as it applies to the image's type, or refuse it if it is out of range.

    Unless the image is float, `h` is rounded up: between whole numbers, a difference of `h` or more is a
    difference of its ceiling or more.
    """
    is_float = image.dtype.kind == "f"
    in_range = 0 < h < math.inf or (h == 0 and may_be_zero)
    if not in_range or (is_float and not can_hold(image.dtype, h)):
        allowed = "of 0 or more" if may_be_zero else "above 0"
        raise RefusedError(f"h={h!r} must be a finite number {allowed}.")
    return h if is_float else math.ceil(h)


@operator(meaning=scale_of("image"))
def h_maxima_transform(image: Image, h: Value, *, connectivity: Connectivity = None) -> Image:
    """Lower every peak by a given height, so that the peaks that stand out less disappear.

    This is the reconstruction of the image minus `h` under the image. Use it to suppress the slight peaks
    that noise makes, whatever their width. Subtracting the result from the image leaves just the tops of the
    peaks, free of their background.

    Parameters
    ----------
    h
        The height to take off, in the units of the image's values. It must be finite, and 0 or more. Unless
        the image is float, it is rounded up to a whole number.

    Returns
    -------
    flattened
        The image with its peaks cut off, in the same type. Integers saturate.

    See Also
    --------
    h_maxima : Marks the peaks that stand out by `h` or more.
    h_minima_transform : Does the same for pits.
    area_opening : Selects peaks by their area.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition,
           chapter 6, 2003.

    Examples
    --------
    The 9 loses 2. The 5 stands only 1 above the pass that leads to it, and disappears.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.h_maxima_transform(np.array([1, 9, 4, 5, 1]), 2)
    array([1, 7, 4, 4, 1])
    """
    lowered = subtract(image, _checked_height(image, h, may_be_zero=True))
    return reconstruct(lowered, image, neighbours_for(image, connectivity), by="dilation")


@operator(meaning=scale_of("image"))
def h_minima_transform(image: Image, h: Value, *, connectivity: Connectivity = None) -> Image:
    """Raise every pit by a given depth, so that the shallower pits disappear.

    This is the reconstruction by erosion of the image plus `h` above the image. Use it to remove the shallow
    pits that would split a watershed into too many basins, or the spurious sinks of a terrain model.

    Parameters
    ----------
    h
        The depth to fill, in the units of the image's values. It must be finite, and 0 or more. Unless the
        image is float, it is rounded up to a whole number.

    Returns
    -------
    filled
        The image with the bottoms of its pits filled, in the same type. Integers saturate.

    See Also
    --------
    h_minima : Marks the pits that are `h` or more deep.
    h_maxima_transform : Does the same for peaks.
    fill_holes : Fills every pit up to its outlet.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition,
           chapter 6, 2003.

    Examples
    --------
    The 1 gains 2. The 5 lies only 1 below the pass that leads to it, and disappears.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.h_minima_transform(np.array([9, 1, 6, 5, 9]), 2)
    array([9, 3, 6, 6, 9])
    """
    raised = add(image, _checked_height(image, h, may_be_zero=True))
    return reconstruct(raised, image, neighbours_for(image, connectivity), by="erosion")


@operator("maxDynamics")
def h_maxima(image: Image, h: Value, *, connectivity: Connectivity = None) -> Image:
    """Mark the peaks that stand out from their surroundings by a given height or more.

    A pixel is marked if every path from it to a higher pixel goes down by `h` or more on the way. This
    measure is a peak's dynamic, or in a terrain its prominence. Use it to find spots despite noise, or on a
    distance map to find the centres of touching objects.

    Parameters
    ----------
    h
        The least height by which a peak must stand out, in the units of the image's values. It must be finite
        and above 0.

    Returns
    -------
    peaks
        A bool image that is true on the top of each such peak.

    See Also
    --------
    regional_maxima : Marks all peaks.
    h_minima : Does the same for pits.
    h_maxima_transform : Removes the lesser peaks from the image itself.
    watershed : Grows the peaks into objects, once `label` has numbered them.

    Notes
    -----
    The highest pixels always count, as no path leads from them to a higher one. No peak is lost to integer
    saturation or to the rounding of floats.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition,
           chapter 6, 2003.

    Examples
    --------
    The 5 stands only 1 above the pass to the 9. The 3 is lower, but stands 2 above its pass.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.h_maxima(np.array([9, 4, 5, 1, 3]), 2)
    array([ True, False, False, False,  True])
    """
    # The mask is raised, rather than the marker lowered: rounded up or saturated, it still lets the same
    # paths through, whereas a rounded marker could make two peaks one.
    height = _checked_height(image, h, may_be_zero=False)
    if image.dtype.kind == "f":
        raised = pixelwise("add", partial(arithmetic.add_rounding_up, amount=height), image, workspace=40)
    else:
        raised = add(image, height)
    return reconstruct(image, raised, neighbours_for(image, connectivity), by="dilation") == image


@operator("minDynamics")
def h_minima(image: Image, h: Value, *, connectivity: Connectivity = None) -> Image:
    """Mark the pits that lie below their surroundings by a given depth or more.

    A pixel is marked if every path from it to a lower pixel goes up by `h` or more on the way. Use it to
    find the significant depressions of a terrain, or markers for the watershed of a gradient.

    Parameters
    ----------
    h
        The least depth that a pit must have, in the units of the image's values. It must be finite and
        above 0.

    Returns
    -------
    pits
        A bool image that is true on the bottom of each such pit.

    See Also
    --------
    regional_minima : Marks all pits.
    h_maxima : Does the same for peaks.
    h_minima_transform : Removes the shallower pits from the image itself.
    watershed : Finds the basin of each pit, once `label` has numbered them.

    Notes
    -----
    The lowest pixels always count, as no path leads from them to a lower one. No pit is lost to integer
    saturation or to the rounding of floats.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition,
           chapter 6, 2003.

    Examples
    --------
    The 4 lies only 1 below the pass to the 0. The 6 is higher, but lies 2 below its pass.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.h_minima(np.array([0, 5, 4, 8, 6]), 2)
    array([ True, False, False, False,  True])
    """
    pits: Image = h_maxima(invert(image), h, connectivity=connectivity)
    return pits
