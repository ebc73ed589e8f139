"""The `Footprint` class, the limits on its size, and what operators need to know about one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.lengths import Quantity
from chunkmorph.geometry.stencil import Stencil

MAX_RADIUS = 2048
MAX_BOUNDING_PIXELS = 2**25
MAX_HEIGHT = 2**31

Argument = TypeVar("Argument")


class PhysicalShape(NamedTuple):
    """The arguments of a footprint whose size is a physical length, kept until the pixel size is known."""

    name: str
    """The name of the function that was called, such as "disk"."""
    sizes: tuple[Quantity | int, ...]
    """The radius or the length. Only a box can have several, and some of those may be in pixels."""
    angle_or_height: float | None
    """The angle of a line, or the height of a rolling ball."""


@dataclass(frozen=True, repr=False)
class Footprint:
    """A structuring element: the set of pixels around each pixel that an operator looks at.

    Do not call this class. Make a footprint with a function such as `box` or `disk`, or from a boolean
    array with `footprint`. Footprints are immutable, and can be compared and used as dictionary keys.

    A footprint may reach 2048 pixels from its origin, and its bounding box may hold 33,554,432 pixels.

    See Also
    --------
    box, diamond, octagon, hexagon, line : Shapes whose cost hardly depends on their size.
    disk, ball : Round shapes.
    rolling_ball : A round shape with heights.
    footprint : Any other shape, from an array.

    Examples
    --------
    >>> import numpy as np
    >>> import chunkmorph as cm
    >>> cm.disk(3)
    disk(3)
    >>> np.asarray(cm.disk(3)).shape
    (7, 7)
    """

    # The repr, which goes into stored fingerprints. It must tell any two different footprints apart.
    _name: str
    # Builds the stencil for an image with a given number of spatial axes.
    _build: Callable[[int], Stencil] = field(compare=False)
    # The numbers of spatial axes of the images that it suits.
    _ndims: tuple[int, ...] = (1, 2, 3)
    # See `is_solid` and `heights_of`.
    _solid: bool = False
    _heights: NDArray[np.float64] | None = field(default=None, compare=False)
    # Set if the size is a physical length, which `physical.to_pixels` must first turn into pixels.
    _physical: PhysicalShape | None = None

    def __repr__(self) -> str:
        return self._name

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[np.generic]:
        """Return `to_array()`, so that NumPy and other libraries accept a footprint as an array."""
        return np.asarray(self.to_array(), dtype)

    def to_array(self, ndim: int | None = None) -> NDArray[np.bool_]:
        """Return the points of the footprint as a boolean array, with the origin at its centre.

        The heights of a non-flat footprint are left out. A hexagon is shown as it lies around a pixel on
        an even row.

        Parameters
        ----------
        ndim : {1, 2, 3}, optional
            The number of spatial axes of the image that the footprint is meant for. The default is 2, or 3
            for a footprint that suits only volumes.

        Returns
        -------
        numpy.ndarray of bool
            An array of `ndim` axes, each of odd length, that is true on the footprint's points.

        Raises
        ------
        ChunkmorphError
            If the footprint does not suit images of `ndim` axes, or if its size is a physical length, which
            has no points until it meets an image.

        See Also
        --------
        footprint : Make a footprint from such an array.

        Examples
        --------
        >>> import chunkmorph as cm
        >>> cm.diamond(1).to_array().astype(int)
        array([[0, 1, 0],
               [1, 1, 1],
               [0, 1, 0]])
        >>> cm.diamond(1).to_array(3).shape
        (3, 3, 3)
        """
        if not ndim:
            ndim = 2 if 2 in self._ndims else self._ndims[0]
        stencil = stencil_of(self, ndim)
        mask = stencil.mask()
        if stencil.hexagonal:  # Each row moves from axial coordinates to columns.
            for dy, row in enumerate(mask[0], start=-stencil.reach[1]):
                row[:] = np.roll(row, dy // 2)
        return mask.reshape(mask.shape[-ndim:])


@lru_cache(maxsize=4)  # The stencil of a large ball takes 20 MB.
def stencil_of(shape: Footprint, ndim: int) -> Stencil:
    """Return the stencil by which a footprint acts on an image of `ndim` spatial axes.

    Raise `RefusedError` if the footprint does not suit such an image, or is too large on it.
    """
    if ndim not in shape._ndims:
        fits = " or ".join(f"{n}-D" for n in shape._ndims)
        raise RefusedError(
            f"the footprint {shape} is for {fits} images, and this one is {ndim}-D. "
            "Choose a footprint such as box, which suits any image."
        )
    stencil = shape._build(ndim)
    check_extent(str(shape), [2 * reach + 1 for reach in stencil.reach])
    return stencil


def is_solid(shape: Footprint) -> bool:
    """Return whether a footprint is known to be flat, to hold its origin, and to have no gaps.

    That is, every point can be reached from the origin by steps between neighbouring points, none of
    which turns back. A propagation from the origin is then sure to fill the footprint.
    """
    return shape._solid


def heights_of(shape: Footprint) -> NDArray[np.float64] | None:
    """Return the height of each point of a footprint in raster order, or None if the footprint is flat."""
    return shape._heights


def check_extent(name: str, sides: Sequence[int]) -> None:
    """Raise `RefusedError` if a bounding box with `sides` is too large. `name` is for the message."""
    if max(sides) > 2 * MAX_RADIUS + 1 or math.prod(sides) > MAX_BOUNDING_PIXELS:
        raise RefusedError(
            f"the shape {name} is beyond the limit: it may reach {MAX_RADIUS} pixels from its origin, "
            f"in a bounding box of {MAX_BOUNDING_PIXELS:,} pixels. Use a smaller one, on a reduced image."
        )


def with_heights(flat: Footprint, heights: NDArray[np.float64], name: str) -> Footprint:
    """Return a footprint called `name` that has the points of `flat`, with `heights` in raster order.

    If every height is 0, return `flat` itself, which is much cheaper to apply.
    """
    if not -MAX_HEIGHT <= heights.min() <= heights.max() <= MAX_HEIGHT:
        raise RefusedError(f"heights must be numbers between -{MAX_HEIGHT} and {MAX_HEIGHT}.")
    if not heights.any():
        return flat
    return replace(flat, _name=name, _solid=False, _heights=heights)


def ndims_from(fewest: int) -> tuple[int, ...]:
    """Return the `_ndims` of a footprint that suits every image with at least `fewest` spatial axes."""
    return tuple(range(fewest, 4))


def for_any_ndim(build: Callable[[Argument], Stencil], argument: Argument) -> Callable[[int], Stencil]:
    """Return the `_build` of a footprint whose stencil is `build(argument)` on every image."""
    return partial(_build_ignoring_ndim, build, argument)  # unlike a lambda, this can be pickled


def _build_ignoring_ndim(build: Callable[[Argument], Stencil], argument: Argument, _ndim: int) -> Stencil:
    return build(argument)
