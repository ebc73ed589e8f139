"""Gradients and top-hats: what an erosion, a dilation, an opening or a closing changes in an image."""

from typing import Literal

from chunkmorph.api.image import Image
from chunkmorph.geometry.footprints import Footprint
from chunkmorph.kernels.common.edge_modes import Mode
from chunkmorph.operators.common.footprints import DEFAULT_FOOTPRINT
from chunkmorph.operators.common.pixels import residue
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import differences_of
from chunkmorph.operators.declaration.parameters import Value
from chunkmorph.operators.morphology.erosions import closing, dilation, erosion, opening

__all__ = ["black_tophat", "gradient", "white_tophat"]


@operator(example={"footprint": {"disk": 1}}, meaning=differences_of("image"))
def gradient(
    image: Image,
    footprint: Footprint = DEFAULT_FOOTPRINT,
    *,
    kind: Literal["full", "internal", "external"] = "full",
    mode: Mode = "ignore",
    cval: Value = 0,
) -> Image:
    """Find edges, as the difference between the dilation and the erosion.

    The morphological gradient is the range of values around each pixel: 0 in flat regions, and high at
    edges. It is the usual input of `watershed`. Of a mask it gives the outline, and of a terrain the local
    relief.

    Parameters
    ----------
    kind
        Which side of an edge to mark. "full" is the dilation minus the erosion, and marks both sides.
        "internal" is the image minus the erosion, and marks the bright side. "external" is the dilation
        minus the image, and marks the dark side.

    Returns
    -------
    edges
        The difference, in the image's type. Integers saturate.

    See Also
    --------
    watershed : Divides an image along the crests of its gradient.
    geodesic_gradient : Finds edges within a mask, and not those of the mask itself.

    References
    ----------
    .. [1] Rivest, Soille and Beucher, "Morphological gradients", Journal of Electronic Imaging 2(4), 1993.

    Examples
    --------
    The step of 4 shows on the pixels on both sides of it.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.gradient(np.array([1, 1, 1, 5, 5, 5]))
    array([0, 0, 4, 4, 0, 0])
    """
    upper = image if kind == "internal" else dilation(image, footprint, mode=mode, cval=cval)
    lower = image if kind == "external" else erosion(image, footprint, mode=mode, cval=cval)
    return residue(upper, lower)


@operator(meaning=differences_of("image"))
def white_tophat(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """Keep the bright detail that is smaller than the footprint, and remove the background.

    The white top-hat is the image minus its opening. It evens out the lighting behind spots or nuclei, so
    that one threshold suits the whole image, and in a surface model it gives the heights of trees and
    buildings above the ground. Choose a footprint that is larger than the objects to keep.

    Returns
    -------
    detail
        The height of each pixel above the opening, in the image's type. Integers saturate.

    See Also
    --------
    black_tophat : Does the same for dark detail.
    opening : Gives the background itself.
    rolling_ball : Makes the footprint for a rolling-ball background subtraction.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition, 2003.

    Examples
    --------
    The background of 3 goes, and the peak keeps its height above it.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.white_tophat(np.array([3, 3, 9, 3, 3]))
    array([0, 0, 6, 0, 0])
    """
    return residue(image, opening(image, footprint, mode=mode, cval=cval))


@operator(meaning=differences_of("image"))
def black_tophat(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """Measure the depth of the dark detail that is smaller than the footprint.

    The black top-hat is the closing minus the image. Dark objects on an uneven bright background, such as
    stained nuclei, pores, or ditches in a terrain, come out bright on a background of 0. Choose a footprint
    that is larger than the objects to find.

    Returns
    -------
    detail
        The depth of each pixel below the closing, in the image's type. Integers saturate.

    See Also
    --------
    white_tophat : Does the same for bright detail.
    closing : Gives the background itself.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition, 2003.

    Examples
    --------
    The pit lies 5 below its surroundings.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.black_tophat(np.array([7, 7, 2, 7, 7]))
    array([0, 0, 5, 0, 0])
    """
    return residue(closing(image, footprint, mode=mode, cval=cval), image)
