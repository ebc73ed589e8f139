"""The edge of the image: the value that lies beyond it, and the pixels that lie along it."""

from functools import partial

import numpy as np

from chunkmorph.api.deriving import derive
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Place
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Number, can_hold
from chunkmorph.engine.patterns.local import Local
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.kernels.morphology.erosion import ErosionBuffers, erode
from chunkmorph.operators.common.nodata import validity_as_values
from chunkmorph.operators.common.single_slices import stencil_in_slice


def checked_cval(image: Image, cval: Number) -> Number:
    """Return `cval` with -0.0 turned into 0.0, or refuse it if the image's type cannot hold it."""
    if not can_hold(image.dtype, cval):
        raise RefusedError(f"cval={cval!r} is not a value of {image.dtype}. Choose one that is.")
    return cval + 0  # -0.0 + 0 is 0.0


def _border_block(stencil: Stencil, place: Place, image: Patch) -> Patch:
    """Return the pixels of a block that an erosion removes from its valid area."""
    interior = erode(validity_as_values(image).values, stencil, mode="constant", parity=place.parity)
    return Patch(~interior, image.valid)


def border_pixels(image: Image, neighbours: Neighbourhood) -> Image:
    """Return a bool image that is true where a pixel has a neighbour that is outside the image, or nodata."""
    stencil = stencil_in_slice(image, neighbours.stencil(), "constant")
    operation = Local(
        name="border",
        kernel=partial(_border_block, stencil),
        reach=stencil.reach,
        buffers=ErosionBuffers((stencil,), 1),
    )
    return derive(operation, [image], np.dtype(bool))
