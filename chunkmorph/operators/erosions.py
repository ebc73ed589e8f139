"""Erosion, dilation, and their two compositions."""

from functools import partial

from chunkmorph.engine.graph import Local
from chunkmorph.engine.image import Image, derive
from chunkmorph.engine.patch import Patch
from chunkmorph.errors import RefusedError
from chunkmorph.geometry.axes import Place
from chunkmorph.geometry.footprints import Footprint
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.kernels.edges import Mode
from chunkmorph.kernels.erosion import BUFFERS, erode
from chunkmorph.operators.building import DEFAULT_FOOTPRINT, stencil_for
from chunkmorph.operators.declare import operator
from chunkmorph.operators.parameters import Value
from chunkmorph.pixeltypes import Number, holds

__all__ = ["closing", "dilation", "erosion", "opening"]


def _block(stencil: Stencil, reverse: bool, mode: Mode, cval: Number, place: Place, image: Patch) -> Patch:
    values = erode(
        image.values, stencil, reverse=reverse, mode=mode, cval=cval, valid=image.valid, parity=place.parity
    )
    return Patch(values, image.valid)


def extremum(image: Image, stencil: Stencil, dilate: bool, mode: Mode = "ignore", cval: Number = 0) -> Image:
    if not holds(image.dtype, cval):
        raise RefusedError(f"cval={cval!r} is not a value of {image.dtype}. Choose one that is.")
    stencil = stencil.mirrored() if dilate else stencil
    operation = Local(
        name="dilation" if dilate else "erosion",
        kernel=partial(_block, stencil, dilate, mode, cval + 0),  # -0.0 + 0 is 0.0
        reach=stencil.reach,
        workspace=image.dtype.itemsize,
        margin_buffers=BUFFERS * image.dtype.itemsize,
    )
    return derive(operation, [image])


@operator("erode")
def erosion(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """The minimum of image(x + b) over the points b of the footprint.

    `mode` says what lies outside the image: nothing, `cval`, or the image's own pixels as in SciPy.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.erosion(np.array([5, 5, 5, 2, 5, 5]), cm.box(1))
    array([5, 5, 2, 2, 2, 5])
    """
    return extremum(image, stencil_for(image, footprint), False, mode, cval)


@operator("dilate")
def dilation(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """The maximum of image(x - b) over the points b of the footprint.

    The footprint is mirrored, as in SciPy, so that dilation and erosion are adjoint for any footprint.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.dilation(np.array([0, 0, 7, 0, 0]), [0, 1, 1])
    array([0, 0, 7, 7, 0])
    """
    return extremum(image, stencil_for(image, footprint), True, mode, cval)


@operator()
def opening(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """The dilation of the erosion: removes bright detail that the footprint does not fit into.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.opening(np.array([0, 9, 0, 4, 5, 4, 0]), cm.box(1))
    array([0, 0, 0, 4, 4, 4, 0])
    """
    stencil = stencil_for(image, footprint)
    return extremum(extremum(image, stencil, False, mode, cval), stencil, True, mode, cval)


@operator()
def closing(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "ignore", cval: Value = 0
) -> Image:
    """The erosion of the dilation: fills dark detail that the footprint does not fit into.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.closing(np.array([9, 0, 9, 4, 3, 4, 9]), cm.box(1))
    array([9, 9, 9, 4, 4, 4, 9])
    """
    stencil = stencil_for(image, footprint)
    return extremum(extremum(image, stencil, True, mode, cval), stencil, False, mode, cval)
