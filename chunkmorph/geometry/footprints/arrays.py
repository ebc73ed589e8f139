"""Footprints of any shape, flat or not, made from arrays."""

import hashlib
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.pixel_types import Array
from chunkmorph.geometry import decompose
from chunkmorph.geometry.footprints.base import (
    Footprint,
    check_extent,
    for_any_ndim,
    ndims_from,
    with_heights,
)


def footprint(array: ArrayLike, heights: ArrayLike | None = None) -> Footprint:
    """Return a footprint of the true pixels of an array, with its origin at `shape // 2`.

    Operators also accept a boolean array directly, so this function is needed only to add `heights`. The
    time that a flat footprint takes for each pixel grows with its number of runs along x, and that of a
    non-flat one with its number of points.

    Parameters
    ----------
    array : array_like of bool
        An array of 1 to 3 axes that holds only true and false, or 1 and 0, and at least one true pixel. If
        it has fewer axes than the image has spatial axes, it applies to the last of z, y and x.
    heights : array_like of float, optional
        An array of the same shape that makes the footprint non-flat: an erosion subtracts each point's
        height from the pixel under it, and a dilation adds it. Heights count only where `array` is true,
        and must lie within ±2³¹ there. By default, the footprint is flat.

    Returns
    -------
    Footprint
        The footprint, which keeps its own copy of the arrays.

    See Also
    --------
    box, diamond, octagon, line : Named shapes, which can be much faster than the same points as an array.
    rolling_ball : A named non-flat shape.
    Footprint.to_array : Turn a footprint back into an array.

    References
    ----------
    .. [1] E. R. Urbach and M. H. F. Wilkinson, "Efficient 2-D grayscale morphological transformations with
       arbitrary flat structuring elements", IEEE Transactions on Image Processing 17(1), 1-8, 2008.

    Examples
    --------
    >>> import chunkmorph as cm
    >>> cm.dilation([0, 0, 7, 0, 0], cm.footprint([1, 0, 1])).tolist()
    [0, 7, 0, 7, 0]
    >>> cm.dilation([0, 0, 7, 0, 0], cm.footprint([1, 1, 1], heights=[-2, 0, -2])).tolist()
    [0, 5, 7, 5, 0]
    """
    mask = _checked_mask(array)
    volume = mask[(None,) * (3 - mask.ndim)]
    name = f"footprint({mask.shape}, {_short_hash(mask)})"
    flat = Footprint(name, for_any_ndim(decompose.runs, volume), ndims_from(mask.ndim))
    if heights is None:
        return flat
    point_heights = _heights_at(mask, heights)
    return with_heights(flat, point_heights, f"{name} with heights {_short_hash(point_heights)}")


def _checked_mask(array: ArrayLike) -> NDArray[np.bool_]:
    """Return `array` as a new boolean array, or raise `RefusedError` if it cannot be a footprint."""
    try:
        values = np.asarray(array)
    except ValueError:  # the rows differ in length
        values = None
    if values is None or values.dtype.kind not in "biuf" or not 1 <= values.ndim <= 3:
        raise RefusedError(
            "a footprint is a shape such as disk(7) (as text, disk:7), or a boolean array of 1 to 3 axes."
        )
    check_extent(f"of shape {values.shape}", values.shape)
    mask: NDArray[np.bool_] = values != 0
    if not mask.any():
        raise RefusedError("the footprint is empty. Set at least one of its pixels.")
    if not np.array_equal(mask, values):
        raise RefusedError("a footprint's array holds only true and false, or 1 and 0.")
    return mask


def _heights_at(mask: NDArray[np.bool_], heights: ArrayLike) -> NDArray[np.float64]:
    """Return the heights of the true pixels of `mask` in raster order, or raise `RefusedError`."""
    with suppress(TypeError, ValueError):
        if np.shape(heights) == mask.shape:
            return np.asarray(heights, np.float64)[mask]
    raise RefusedError(f"heights must be an array of numbers with the footprint's shape, {mask.shape}.")


def _short_hash(array: Array) -> str:
    """Return a hash of an array's contents, which stands for them in the name of a footprint."""
    return hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()[:16]
