"""Named axes, and how an image with any axes is cut into the (z, y, x) planes that kernels work on.

An image's `axes` is a string with one letter of "tczyx" for each axis, in the order of its shape. The
letters z, y and x name the spatial axes, t is time, and c is the channel.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError

SPATIAL = "zyx"
LETTERS = "tc" + SPATIAL

Triple = tuple[int, int, int]
"""One number for each of z, y and x."""


def check_axes(axes: str | None, ndim: int) -> str:
    """Return `axes` in lower case, or raise `RefusedError` if it cannot name the `ndim` axes of an image.

    If `axes` is None, every axis is spatial, and the result is "x", "yx" or "zyx".
    """
    if axes is None:
        if not 1 <= ndim <= 3:
            raise RefusedError(
                f"an image has 1 to 3 spatial axes, and this one has {ndim} unnamed axes. "
                "Name them from 'tczyx', for instance axes='czyx'."
            )
        return SPATIAL[-ndim:]
    names = axes.lower() if isinstance(axes, str) else "?"  # anything but text fails the next check
    if len(names) != ndim or len(set(names)) != ndim or not set(names) <= set(LETTERS):
        raise RefusedError(
            f"axes={axes!r} cannot name {ndim} axes. Give one letter of 'tczyx' for each, none twice."
        )
    if not spatial_positions(names):
        raise RefusedError(f"axes={axes!r} has no spatial axis. An image needs one of 'z', 'y' and 'x'.")
    return names


def spatial_positions(axes: str) -> Ints:
    """Return the positions in `axes` of z, y and x, in that order, leaving out those that are absent."""
    return tuple(axes.index(name) for name in SPATIAL if name in axes)


def to_triple(axes: str, values: Sequence[int], missing: int) -> Triple:
    """Return the (z, y, x) values from `values`, which has one value for each of `axes`.

    With fewer than three spatial axes, the result is padded in front with `missing`, whatever the axes
    are called. An image with the axes "zx" thus looks the same to a kernel as one with the axes "yx".
    """
    z, y, x = [missing, missing, *(values[i] for i in spatial_positions(axes))][-3:]
    return z, y, x


def from_triple(axes: str, triple: Triple, other: int = 0) -> Ints:
    """Return one value for each of `axes`: from `triple` for a spatial axis, and `other` for the rest.

    This is the inverse of `to_triple`.
    """
    spatial = dict(zip(reversed(spatial_positions(axes)), reversed(triple), strict=False))
    return tuple(spatial.get(position, other) for position in range(len(axes)))


class Place(NamedTuple):
    """The position of a block of pixels in the whole image, along z, y and x.

    An operation receives it beside the pixels of each plane. With it, the operation can give the same
    result for every tiling even if that result depends on coordinates or on where the image ends.
    """

    origin: Triple
    """The coordinates in the whole image of the block's first pixel."""
    image_shape: Triple
    """The shape of the whole image."""
    tile_shape: Triple = (0, 0, 0)
    """The shape of the tile itself, without the boundary pixels that the block takes from the next tiles.

    It is set only while the seams pattern summarises a tile, so that no pixel is counted twice.
    """

    @property
    def parity(self) -> int:
        """1 if the block starts on an odd row of the image, and 0 otherwise.

        The hexagonal grid shifts the odd rows of the whole image half a pixel to the right.
        """
        return self.origin[1] % 2


class Planes:
    """The planes of a block: one (z, y, x) view for each time point and channel.

    Kernels take only 3-D arrays in the order z, y, x. This class is the link between them and an image
    with any `axes`, for a block that covers `box` of an image of `image_shape`. Iterating over it gives
    the index of each plane, `view` gives that plane's pixels, and `place` says where they lie.

    >>> import numpy as np
    >>> block = np.zeros((4, 5, 2))
    >>> planes = Planes("yxc", Box.whole(block.shape), block.shape)
    >>> [(plane, planes.view(block, plane).shape) for plane in planes]
    [((0,), (1, 4, 5)), ((1,), (1, 4, 5))]
    """

    def __init__(self, axes: str, box: Box, image_shape: Ints) -> None:
        spatial = spatial_positions(axes)
        non_spatial = tuple(i for i in range(len(axes)) if i not in spatial)
        self._axis_order = non_spatial + spatial
        self._non_spatial_shape = [box.shape[i] for i in non_spatial]
        self._new_axes = (None,) * (3 - len(spatial))
        self.place = Place(to_triple(axes, box.start, 0), to_triple(axes, image_shape, 1))

    @property
    def is_single(self) -> bool:
        """Whether the block is itself the only plane: its axes are all spatial, and in the order z, y, x."""
        return not self._non_spatial_shape and self._axis_order == tuple(sorted(self._axis_order))

    def __iter__(self) -> Iterator[Ints]:
        """Yield each plane's index in the block, along the axes that are not spatial."""
        return itertools.product(*map(range, self._non_spatial_shape))

    def view(self, array: NDArray[Any], plane: Ints) -> NDArray[Any]:
        """Return one plane of `array`, which covers the block, as a 3-D view in the order z, y, x."""
        return array.transpose(self._axis_order)[(*plane, *self._new_axes)]
