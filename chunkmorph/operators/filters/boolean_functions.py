"""The filter that applies any Boolean function to the pixels around each pixel."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from chunkmorph.api.deriving import derive
from chunkmorph.api.image import Image
from chunkmorph.api.lazy import tokenized
from chunkmorph.core.axes import Place
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, Number
from chunkmorph.engine.patterns.local import Local
from chunkmorph.geometry.footprints import Footprint
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.kernels.common.edge_modes import Mode
from chunkmorph.kernels.morphology import patterns
from chunkmorph.operators.common.edges import checked_cval
from chunkmorph.operators.common.footprints import stencil_for
from chunkmorph.operators.declaration.corrections import noted_corrections
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.parameters import BooleanFunction, Value
from chunkmorph.operators.filters.ranks import by_row_parity

__all__ = ["boolean_filter"]

# The truth table doubles with each point. At this many it has about a million entries.
_MOST_POINTS = 20

_POSITIONAL_KINDS = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def _takes_separate_points(function: Callable[..., object]) -> bool:
    """Return whether `function` takes each point as an argument of its own, rather than one array of all."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # The built-in min and max have no signature.
        return False
    required = [
        parameter
        for parameter in parameters
        if parameter.kind in _POSITIONAL_KINDS and parameter.default is parameter.empty
    ]
    if required:
        return len(required) > 1
    return any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters)


def _tabulate(function: Callable[..., Any], count: int) -> Array:
    """Return the truth table of a callable of `count` points, by calling it on every combination."""
    index_bytes = np.arange(2**count, dtype="<u4").view(np.uint8).reshape(-1, 4)
    combinations = np.unpackbits(index_bytes, axis=1, count=count, bitorder="little").view(bool)
    separate = _takes_separate_points(function)
    try:
        answers = [function(*points.tolist()) if separate else function(points) for points in combinations]
        not_boolean = [answer for answer in answers if answer not in (0, 1)]
    except Exception as error:
        raise RefusedError(
            f"the function failed ({type(error).__name__}: {error}). It takes {count} truth values, "
            "as one array or one by one, and returns one."
        ) from error
    if not_boolean:
        raise RefusedError(
            f"the function returned {not_boolean[0]!r}, which is neither true nor false. Negate with not."
        )
    return np.array(answers, bool).ravel()


def _truth_table(function: BooleanFunction, count: int) -> Array:
    """Return `function` as a bool array with an entry for each combination of `count` points."""
    if count > _MOST_POINTS:
        raise RefusedError(
            f"the footprint has {count} points, and the limit is {_MOST_POINTS}. Use a smaller one."
        )
    if callable(function):
        return _tabulate(function, count)
    if len(function) != 2**count:
        raise RefusedError(f"a truth table for {count} points has {2**count} entries, not {len(function)}.")
    return np.frombuffer(function, bool)


def _is_increasing(table: Array) -> bool:
    """Return whether setting a point can never turn the function's answer from true to false."""
    count = table.size.bit_length() - 1
    for point in range(count):
        # The middle axis pairs the entries that differ in this point alone: first clear, then set.
        pairs = table.reshape(-1, 2, 1 << point)
        if (pairs[:, 0] > pairs[:, 1]).any():
            return False
    return True


def _filter_block(
    offsets: list[Array], table: Array, mode: Mode, cval: Number, place: Place, image: Patch
) -> Patch:
    values = patterns.boolean_filter(image.values, image.valid, offsets, table, mode, cval, place.parity)
    return Patch(values, image.valid)


@operator(example={"footprint": [[1, 1, 1]], "function": [0, 0, 0, 1, 0, 1, 1, 1]})
def boolean_filter(
    image: Image, footprint: Footprint, function: BooleanFunction, *, mode: Mode = "nearest", cval: Value = 0
) -> Image:
    """Apply any Boolean function to the pixels under the footprint.

    On a bool image this expresses every rule that looks at a small neighbourhood, such as a majority vote
    or a step of a cellular automaton. On a grey image the function acts on every threshold, and the results
    are stacked up again, so that AND becomes the minimum and OR the maximum.

    Parameters
    ----------
    footprint
        The points that the function is given, in raster order. It must be flat, and have at most 20 points.
    function
        A truth table or a callable. A table is a flat list of 0 and 1, in which bit k of an entry's index
        stands for the k-th point. A callable takes the points as one bool array, or as one argument each,
        and returns true or false. It is called once for each combination of points, not for each pixel.

    Returns
    -------
    filtered
        The function's value at each pixel, in the image's type.

    See Also
    --------
    hit_or_miss : Looks for a single configuration of pixels, of any size.
    rank_filter : Covers the functions that only count the points, for any number of them.

    Notes
    -----
    On a grey image the function must be increasing: setting a point may never turn true into false. Any
    other function is refused. A point that is nodata, or lies outside under `mode="ignore"`, counts as the
    pixel itself.

    Examples
    --------
    The majority of three points is, on a grey image, their median.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.boolean_filter(np.array([1, 1, 9, 2, 2]), cm.box(1), lambda points: points.sum() >= 2)
    array([1, 1, 2, 2, 2])
    """
    stencil = stencil_for(image, footprint)
    count = int(np.count_nonzero(stencil.mask()))
    table = _truth_table(function, count)
    if image.dtype != bool and not _is_increasing(table):
        raise RefusedError(
            "the function is not increasing, so it has no meaning on a grey image. Threshold the image first."
        )
    offsets = by_row_parity(image, stencil, Stencil.offsets, mode)
    operation = Local(
        name="boolean_filter",
        kernel=partial(_filter_block, offsets, table, mode, checked_cval(image, cval)),
        reach=stencil.reach,
        buffers=partial(patterns.gathering_bytes, stencil.reach, count, image.dtype.itemsize),
        table_bytes=table.nbytes,
        costly=True,
    )
    # A callable has no stable identity, but its truth table says all that it does.
    return tokenized(
        derive(operation, [image]),
        "boolean_filter",
        noted_corrections(),
        image=image,
        footprint=footprint,
        function=np.packbits(table).tobytes().hex(),
        mode=mode,
        cval=cval,
    )
