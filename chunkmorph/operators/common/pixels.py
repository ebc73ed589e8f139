"""Steps that compute each pixel from the same pixel of their inputs."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from chunkmorph.api.deriving import derive
from chunkmorph.api.image import Image
from chunkmorph.core.patch import Patch, all_valid
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.engine.patterns.local import Pointwise
from chunkmorph.kernels.common.keys import key_type
from chunkmorph.kernels.filters import arithmetic


def _apply_to_values(function: Callable[..., Array], *patches: Patch) -> Patch:
    """Return `function` of the patches' values, valid where all of the patches are and it is not NaN."""
    values = function(*(patch.values for patch in patches))
    if values.dtype.kind != "f":
        return Patch(values, all_valid(*patches))
    result = Patch.from_array(values)  # inf - inf is NaN, which is new nodata.
    return Patch(result.values, all_valid(result, *patches))


def pixelwise(
    name: str,
    function: Callable[..., Array],
    *images: Image,
    dtype: DType | None = None,
    like: Sequence[Image] = (),
    workspace: float = 0,
) -> Image:
    """Return the image that `function` computes from one array of values for each of `images`.

    Nodata in any of the images is nodata in the result. `name` is that of the operation, and `dtype` and
    `like` are as in `derive`. `workspace` is for a function with more than two arrays of its own at once.
    """
    operation = Pointwise(name=name, function=partial(_apply_to_values, function), workspace=workspace)
    return derive(operation, images, dtype, like)


def _difference(upper: Array, lower: Array) -> Array:
    difference = arithmetic.subtract(upper, lower)
    if upper.dtype.kind == "f":
        return np.where(upper == lower, 0, difference)
    return difference


def residue(upper: Image, lower: Image) -> Image:
    """Return `upper` minus `lower`. Integers saturate, and equal infinities give 0 rather than NaN."""
    return pixelwise("subtract", _difference, upper, lower)


def keep_where(values: Array, kept: Array) -> Array:
    """Return `values` where the bool array `kept` is true, and 0 elsewhere."""
    # Multiplying the bits, and not the values, also turns infinities and negative floats into a plain 0.
    result: Array = (values.view(key_type(values.dtype)) * kept).view(values.dtype)
    return result
