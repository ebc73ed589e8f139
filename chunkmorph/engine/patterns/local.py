"""The pointwise and local patterns, which are fused with their neighbours and take no pass of their own.

An operator supplies
    For `Pointwise`, a `function(*patches)`. For `Local`, a `kernel(place, *patches)` and its `reach`: the
    furthest that the kernel looks from a pixel, along z, y and x. Each returns a patch of the same shape
    and of the result's type, and leaves its inputs unchanged. Three patches are counted for its work.
    It declares any more as `workspace`, its padding as `buffers`, and its footprint as `table_bytes`.

It may assume
    All patches cover the same box, which is not empty. A kernel gets one plane at a time, as a (z, y, x)
    block, and treats that block as the whole image. Blocks stop at the image's edge, so the kernel's edge
    rule is right there; where a block was cut out of the image, the pixels that the rule spoils lie in the
    halo and are dropped. Whatever the result holds where it is not valid is replaced by the nodata value.

It must not assume
    That it runs once for each pixel, or that its arrays are contiguous. It may use `place` for the parity
    of rows only: where the inputs are constant, it is run on a small corner that stands for the block.

Example
    Each pixel takes the value of its left neighbour, and the first keeps its own:

    >>> import numpy as np
    >>> from chunkmorph.api.image import asimage
    >>> from chunkmorph.api.deriving import derive
    >>> def shift_right(place, image):
    ...     return Patch(np.concatenate([image.values[..., :1], image.values[..., :-1]], axis=-1))
    >>> operation = Local(name="shift", kernel=shift_right, reach=(0, 0, 1))
    >>> derive(operation, [asimage([1, 2, 3, 4])]).compute(tile=2)
    array([1, 1, 2, 3])
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from chunkmorph.core.axes import Place, Planes, spatial_positions
from chunkmorph.core.box import Box, Ints
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch, assemble
from chunkmorph.engine.graph.operations import Fused, Recomputation


@dataclass(frozen=True, kw_only=True)
class Pointwise(Fused):
    """An operation in which each pixel of the result depends on that pixel of the inputs alone."""

    function: Callable[..., Patch]

    def apply(self, header: Header, box: Box, inputs: Sequence[Patch]) -> Patch:
        return self.function(*inputs).conformed_to(header)


@dataclass(frozen=True, kw_only=True)
class Local(Fused):
    """An operation in which each pixel of the result depends on the input pixels within `reach` of it."""

    recomputation: ClassVar[Recomputation] = Recomputation.WITH_HALO

    kernel: Callable[..., Patch]

    def apply(self, header: Header, box: Box, inputs: Sequence[Patch]) -> Patch:
        return map_planes(header, box, inputs, lambda _, place, blocks: self.kernel(place, *blocks))


def blocks_of_plane(planes: Planes, plane: Ints, patches: Sequence[Patch]) -> list[Patch]:
    """Return a (z, y, x) view of one plane of each patch."""
    view = partial(planes.view, plane=plane)
    return [patch.viewed(view) for patch in patches]


def plane_in_image(header: Header, box: Box, plane: Ints) -> Ints:
    """Return the time point and channel in the whole image of a plane that is counted within `box`."""
    spatial = spatial_positions(header.axes)
    first_plane = [start for axis, start in enumerate(box.start) if axis not in spatial]
    return tuple(start + index for start, index in zip(first_plane, plane, strict=True))


def map_planes(
    header: Header, box: Box, inputs: Sequence[Patch], compute: Callable[[Ints, Place, list[Patch]], Patch]
) -> Patch:
    """Return the patch on `box` that `compute(plane, place, blocks)` gives, one plane at a time."""
    planes = Planes(header.axes, box, header.shape)

    def result_of(plane: Ints) -> Patch:
        return compute(plane, planes.place, blocks_of_plane(planes, plane, inputs)).conformed_to(header)

    if planes.is_single:  # This spares a copy.
        return result_of(()).viewed(lambda array: array.reshape(box.shape))
    results = ((partial(planes.view, plane=plane), result_of(plane)) for plane in planes)
    return assemble(box.shape, header.dtype, results)
