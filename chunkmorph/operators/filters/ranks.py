"""Filters that sort the values around each pixel, and pick one of them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from chunkmorph.api.deriving import derive, header_of
from chunkmorph.api.image import Image
from chunkmorph.api.tracing import repeat
from chunkmorph.core.axes import Place
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, Number
from chunkmorph.engine.patterns.local import Local
from chunkmorph.geometry.footprints import Footprint
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.kernels.common.edge_modes import Mode
from chunkmorph.kernels.filters.rank import rank_filter as rank_kernel
from chunkmorph.kernels.morphology import patterns
from chunkmorph.operators.common.edges import checked_cval
from chunkmorph.operators.common.footprints import DEFAULT_FOOTPRINT, stencil_for
from chunkmorph.operators.common.single_slices import footprint_in_slice, offsets_in_slice
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import values_of
from chunkmorph.operators.declaration.parameters import Value, Whole

__all__ = ["median_filter", "rank_filter", "self_dual_filter"]


def _offsets_by_row_parity(stencil: Stencil) -> list[Array]:
    """Return the offsets of the stencil's points from a pixel on an even row, and from one on an odd row."""
    even = stencil.offsets()
    odd = stencil.offsets(1) if stencil.hexagonal else even
    return [even, odd]


def _filter_block(
    kernel: Callable[..., Array],
    offsets: list[Array],
    table: Array,
    mode: Mode,
    cval: Number,
    place: Place,
    image: Patch,
) -> Patch:
    return Patch(kernel(image.values, image.valid, offsets, table, mode, cval, place.parity), image.valid)


def filter_by_table(
    name: str,
    kernel: Callable[..., Array],
    image: Image,
    footprint: Footprint,
    make_table: Callable[[int], Array],
    mode: Mode,
    cval: Number,
) -> Image:
    """Return `image` filtered by a kernel that gathers the footprint's points and consults a table.

    `make_table` is given the number of points, and returns that table: ranks, or a truth table.
    """
    stencil = stencil_for(image, footprint)
    offsets = [offsets_in_slice(image, points, mode) for points in _offsets_by_row_parity(stencil)]
    table = make_table(len(offsets[0]))
    operation = Local(
        name=name,
        kernel=partial(_filter_block, kernel, offsets, table, mode, checked_cval(image, cval)),
        reach=stencil.reach,
        workspace=3 * image.dtype.itemsize + 4,
        margin_buffers=image.dtype.itemsize + 9,
        costly=True,
    )
    return derive(operation, [image])


def _scaled_ranks(rank: int, count: int) -> Array:
    """Return a table whose entry n is the rank to take when n of the footprint's `count` points are present.

    That rank lies as far from the lowest to the highest of the n points as `rank` does among all of them.
    """
    if not -count <= rank < count:
        raise RefusedError(
            f"rank {rank} is out of range: the footprint has {count} points. Choose from 0 to {count - 1}."
        )
    rank %= count
    highest_of_all = max(count - 1, 1)
    highest_present = (np.arange(count + 1, dtype=np.int64) - 1).clip(0)
    # This is rank * highest_present / highest_of_all in integers, rounded to the nearest, with halves up.
    ranks: Array = (2 * rank * highest_present + highest_of_all) // (2 * highest_of_all)
    return ranks


def _middle_ranks(count: int) -> Array:
    """Return a table whose entry n is the rank of the median of n points, for n from 0 to `count`."""
    return np.arange(count + 1, dtype=np.int64) // 2


@operator(meaning=values_of("image"))
def rank_filter(
    image: Image,
    rank: Whole,
    footprint: Footprint = DEFAULT_FOOTPRINT,
    *,
    mode: Mode = "nearest",
    cval: Value = 0,
) -> Image:
    """Replace each pixel by the value of a given rank among the pixels under the footprint.

    A rank near either end acts like an erosion or a dilation that a few noisy pixels cannot mislead, and
    the middle rank is the median. The filter is SciPy's, except that SciPy's default `mode` is "reflect".

    Parameters
    ----------
    rank
        The position in the sorted values: 0 is the lowest, and negative ranks count from the highest, which
        is -1. It must lie within the number of the footprint's points.

    Returns
    -------
    filtered
        The value of that rank at each pixel, in the image's type.

    See Also
    --------
    median_filter : Takes the middle rank, whatever the size of the footprint.
    erosion : Takes the lowest value, and is faster.
    dilation : Takes the highest value, and is faster.

    Notes
    -----
    Where points are missing, because they are nodata or lie outside under `mode="ignore"`, the rank is scaled
    to the points that remain. It is then rounded to the nearest whole rank, with halves rounded up.

    Examples
    --------
    Each pixel takes the second lowest of five values.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.rank_filter(np.array([5, 1, 9, 3, 7]), 1, cm.box(2))
    array([5, 3, 3, 3, 7])
    """
    make_table = partial(_scaled_ranks, rank)
    return filter_by_table("rank_filter", rank_kernel, image, footprint, make_table, mode, cval)


@operator(meaning=values_of("image"))
def median_filter(
    image: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: Mode = "nearest", cval: Value = 0
) -> Image:
    """Replace each pixel by the median of the pixels under the footprint.

    This removes isolated bright and dark pixels, such as hot pixels or spikes in a terrain model, and keeps
    edges sharp. The filter is SciPy's, except that SciPy's default `mode` is "reflect".

    Returns
    -------
    filtered
        The median at each pixel, in the image's type.

    See Also
    --------
    rank_filter : Takes any other rank.
    alternating_sequential_filter : Smooths by openings and closings of growing size.

    Notes
    -----
    Of an even number of values, the median is the upper of the two in the middle, and never their mean.

    Examples
    --------
    The spike goes, and the step from 1 to 2 stays.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.median_filter(np.array([1, 1, 9, 2, 2]))
    array([1, 1, 2, 2, 2])
    """
    footprint = footprint_in_slice(image, footprint, mode)
    return filter_by_table("median_filter", rank_kernel, image, footprint, _middle_ranks, mode, cval)


def _self_dual_block(place: Place, image: Patch) -> Patch:
    return Patch(patterns.self_dual_step(image.values, image.valid, place.parity), image.valid)


@operator(edge="A neighbour outside the image counts as the pixel itself.", meaning=values_of("image"))
def self_dual_filter(image: Image) -> Image:
    """Remove bright and dark specks alike, by repeating a weighted median on the hexagonal grid.

    In one step, each pixel takes the median of its six neighbours and three copies of itself. Steps are
    repeated until nothing changes. Unlike an opening followed by a closing, this favours neither bright nor
    dark: filtering the inverted image gives the inverted result.

    Parameters
    ----------
    image
        The image to filter, with at least two spatial axes. A volume is filtered slice by slice.

    Returns
    -------
    filtered
        The first image that a further step would not change, in the type of the input.

    See Also
    --------
    median_filter : Takes one median, over any footprint.
    alternating_sequential_filter : Removes larger detail of both kinds, one kind first.

    Notes
    -----
    A pixel changes only if at least five of its neighbours are higher, or at least five are lower. A
    neighbour outside the image counts as the pixel itself.

    Examples
    --------
    The single bright pixel in the middle row goes.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.self_dual_filter(np.array([[2, 2, 2], [2, 9, 2], [2, 2, 2]]))[1]
    array([2, 2, 2])
    """
    if header_of(image).spatial_ndim < 2:
        raise RefusedError("the hexagonal grid needs two spatial axes, and the image has one.")
    step = Local(
        name="self_dual_filter",
        kernel=_self_dual_block,
        reach=(0, 1, 1),
        workspace=3 * image.dtype.itemsize + 1,
    )
    return repeat("self_dual_filter", lambda state: derive(step, [state]), image)
