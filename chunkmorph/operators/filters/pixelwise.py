"""Operators that select or convert values, each pixel on its own."""

import math
from functools import partial

import numpy as np

from chunkmorph.api.deriving import constant, derive, header_of
from chunkmorph.api.image import Image
from chunkmorph.core.errors import NonResumableError, RefusedError
from chunkmorph.core.patch import Patch, all_valid
from chunkmorph.core.pixel_types import Array, DType, Number, can_hold, compare, extremes, type_for
from chunkmorph.engine.patterns.local import Pointwise
from chunkmorph.kernels.filters import arithmetic
from chunkmorph.operators.common.pixels import pixelwise
from chunkmorph.operators.common.promotion import promoted_operands
from chunkmorph.operators.declaration.corrections import note_correction
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import scale_of, values_of
from chunkmorph.operators.declaration.parameters import Operand, PixelType, Value

__all__ = ["astype", "invert", "quantize", "threshold", "where"]


def _between(low: Number | None, high: Number | None, values: Array) -> Array:
    """Return where `values` lie from `low` to `high`, both included. A bound of None does not apply."""
    high_enough = compare(np.greater_equal, values, -math.inf if low is None else low)
    if high is None:
        return high_enough
    return high_enough & compare(np.less_equal, values, high)


@operator(example={"low": 110})
def threshold(image: Image, low: Value | None = None, high: Value | None = None) -> Image:
    """Mark the pixels whose values lie between a lower and an upper bound.

    This turns a grey image into a mask, such as the bright objects in a micrograph or one band of heights
    in a terrain. Both bounds are included, and either may be left out.

    Parameters
    ----------
    low
        The smallest value to mark. By default there is no lower bound.
    high
        The largest value to mark, which must not be below `low`. By default there is no upper bound.

    Returns
    -------
    mask
        A bool image that is true where `low <= image <= high`.

    See Also
    --------
    otsu : Chooses the threshold from the image's histogram.
    quantize : Divides the values into many bands at once.

    Examples
    --------
    The pixel that equals the bound is marked too.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.threshold(np.array([1, 5, 9]), 5)
    array([False,  True,  True])
    """
    if low is not None and high is not None and low > high:
        raise RefusedError(f"low={low} is above high={high}, which no pixel can meet. Swap them.")
    return pixelwise("threshold", partial(_between, low, high), image, dtype=np.dtype(bool))


@operator()
def invert(image: Image) -> Image:
    """Reverse the order of the values, so that bright becomes dark and dark becomes bright.

    Use it before an operator that looks for bright objects when yours are dark, or to turn the peaks of a
    distance map into basins for `watershed`. Inverting twice gives the image back.

    Returns
    -------
    inverted
        The bitwise complement of a bool or integer image, or the negative of a float one, in the same type.

    See Also
    --------
    subtract : Subtracts the image from a number of your choice, such as 4095 for 12-bit data.

    Notes
    -----
    The complement of a value v is 255 - v in uint8, 65535 - v in uint16, and -1 - v in a signed type.

    Examples
    --------
    In uint8, each value and its inverse add up to 255.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.invert(np.array([0, 55], np.uint8))
    array([255, 200], dtype=uint8)
    """
    return pixelwise("invert", arithmetic.invert, image)


def _choose(condition: Patch, image: Patch, other: Patch) -> Patch:
    """Return the chosen values, which are valid where both they and the condition are."""
    takes_image = condition.nonzero()
    valid = None
    if image.valid is not None or other.valid is not None:
        valid = np.where(takes_image, image.validity, other.validity)
    chosen = Patch(np.where(takes_image, image.values, other.values), valid)
    return Patch(chosen.values, all_valid(chosen, condition))


@operator(meaning=values_of("image", "other"))
def where(condition: Operand, image: Operand, other: Operand) -> Image:
    """Take each pixel from one image where a condition holds, and from another elsewhere.

    Use it to blank out everything beyond a mask, or to paste one image into another. Any of the three
    arguments may be a number, as long as one of them is an image.

    Parameters
    ----------
    condition
        The image or number that decides. It holds where it is not zero.
    image
        The image or number to take where the condition holds.
    other
        The image or number to take elsewhere.

    Returns
    -------
    chosen
        The chosen values, in the smallest type that holds those of both `image` and `other`. If both are
        numbers and either is a float, that is float64.

    See Also
    --------
    threshold : Makes a condition from a range of values.
    cells_extract : Keeps or drops whole cells.

    Notes
    -----
    The result is nodata where the condition is nodata, and where the chosen value is.

    Examples
    --------
    The 7 is kept, and the 8 is replaced by 0.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.where(np.array([True, False]), np.array([7, 8]), 0)
    array([7, 0])
    """
    if not isinstance(image, Image) and not isinstance(other, Image):
        assert isinstance(condition, Image)  # `operator` has refused a call with numbers alone.
        both_integers = isinstance(image, int) and isinstance(other, int)
        dtype = type_for([image, other]) if both_integers else np.dtype(float)
        image = constant(condition, image, dtype)
    image, other = promoted_operands(image, other)
    if not isinstance(condition, Image):
        condition = constant(image, condition != 0, np.dtype(bool))
    operation = Pointwise(name="where", function=_choose)
    return derive(operation, [condition, image, other], image.dtype, like=[image, other])


def _convert(dtype: DType, patch: Patch) -> Patch:
    values = arithmetic.convert(patch.filled(0), dtype)
    return Patch(Patch.from_array(values).values, patch.valid)  # A tiny negative value may have become -0.0.


def _convert_labels(dtype: DType, patch: Patch) -> Patch:
    """Convert a patch of labels, or raise NonResumableError if the type cannot tell one from the others."""
    labels = patch.filled(0)
    # A float holds every whole number only up to this one.
    highest = 2 ** (np.finfo(dtype).nmant + 1) if dtype.kind == "f" else extremes(dtype)[1]
    lowest = -highest if dtype.kind == "f" else extremes(dtype)[0]
    for label in (int(labels.min(initial=0)), int(labels.max(initial=0))):
        if not lowest <= label <= highest:
            raise NonResumableError(
                f"astype: the label {label} does not fit {dtype}, so objects would merge. "
                "Choose a wider type, or number the objects anew with label."
            )
    return Patch(labels.astype(dtype), patch.valid)


def _may_merge_labels(image: Image, dtype: DType) -> bool:
    """Return whether `image` has labels that `dtype` may not hold. A bool mask is meant to merge them."""
    if not header_of(image).labels or dtype.kind == "b" or image.dtype.kind == "f":
        return False
    return not np.can_cast(image.dtype, dtype) or (dtype.kind == "f" and image.dtype.itemsize == 8)


@operator(meaning=values_of("image"))
def astype(image: Image, dtype: PixelType) -> Image:
    """Convert an image to another pixel type, rounding and saturating its values.

    Each value becomes the nearest one that the new type has, with halves rounded to the even neighbour.
    A value beyond the range of an integer type becomes its largest or smallest value. Nothing is rescaled.

    In a label image, that would merge objects. So there, a label that the new type cannot hold is an error.

    Parameters
    ----------
    dtype
        The new type: bool, an integer of 8 to 64 bits, float32 or float64. As bool, a pixel is true if it
        is not zero.

    Returns
    -------
    converted
        The image as `dtype`.

    See Also
    --------
    threshold : Makes a bool image from a range of values.
    quantize : Reduces the number of distinct values, and keeps the type.

    Examples
    --------
    Unlike in NumPy, 1.6 rounds up, and the values beyond the range of uint8 stop at its ends.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.astype(np.array([-3.0, 1.6, 999.0]), "uint8")
    array([  0,   2, 255], dtype=uint8)
    """
    if dtype == image.dtype:
        return image
    convert = _convert
    if _may_merge_labels(image, dtype):
        note_correction("labels do not saturate")
        convert = _convert_labels
    operation = Pointwise(
        name="astype", function=partial(convert, dtype), workspace=2.5 * image.dtype.itemsize
    )
    return derive(operation, [image], dtype, like=[image])


@operator(example={"step": 64}, meaning=scale_of("image"))
def quantize(image: Image, step: Value) -> Image:
    """Round each value down to a multiple of a step.

    Neighbouring pixels of similar value become equal, which turns a grey image into a partition with cells
    (connected regions of one value) of a useful size. On a terrain, they are the bands between contours.

    Parameters
    ----------
    step
        The width of each band of values. It must be finite and above 0, and whole unless the image is float.

    Returns
    -------
    quantized
        The largest multiple of `step` that is not above each pixel, in the image's type. Where the type has
        no such multiple, it is the type's smallest value.

    See Also
    --------
    threshold : Marks a single band of values.
    label : Numbers the cells of the result.

    Examples
    --------
    Negative values are rounded down too, away from 0.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.quantize(np.array([-1, 15, 16, 40]), 16)
    array([-16,   0,  16,  32])
    """
    if image.dtype.kind == "f":
        if not (can_hold(image.dtype, step) and 0 < image.dtype.type(step) < math.inf):
            raise RefusedError(f"step={step!r} must be a finite {image.dtype} above 0.")
    elif step > 0 and step % 1 == 0:
        step = int(step)
    else:
        raise RefusedError(f"step={step!r} must be a whole number above 0, as the image is {image.dtype}.")
    return pixelwise(
        "quantize", partial(arithmetic.quantize, step=step), image, workspace=image.dtype.itemsize
    )
