"""Erosions and dilations by a footprint with heights, rounded only at the end.

Integers are worked on exactly. Only the order of the heights' fractional parts can affect a rounded
result. So with K distinct fractions, a value v becomes v * K, and a height becomes its floor * K plus
the rank of its fraction.

Floats are worked on in float64, with each erosion rounded down and each dilation rounded up. The two
then stay adjoint, so that an opening is idempotent and never above the image.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.axes import Triple
from chunkmorph.core.pixel_types import Array, Number, extremes
from chunkmorph.kernels.common.edge_modes import Mode
from chunkmorph.kernels.common.jit import kernel
from chunkmorph.kernels.common.keys import decode, encode, key_of
from chunkmorph.kernels.common.window import Window, WindowRows, padded_bytes
from chunkmorph.kernels.filters import arithmetic

_SAME_FRACTION = 1e-9  # fractions this close count as equal, since 1.1 - 0.1 is meant to be 1
_HEIGHTS_AT_ONCE = 2**16
_PIECE = 1024  # this many pixels of a row stay in the fastest cache while all points pass over them
_HALF_ULP = 2.0**-53 * (1 + 2.0**-52)  # s - |s| * this is the float before s (Rump and others, 2009)


class NonFlatFootprint(NamedTuple):
    """A non-flat footprint on the square grid: a row of (dz, dy, dx) for each point, and its height."""

    points: Array
    heights: Array


@kernel
def _lower_by_four_points(
    out: Array, flat: Array, offsets: Array, start: int, heights: Array, k: int
) -> None:
    """Lower `out`, the pixels from `start` on, to the value minus the height at the points k to k + 3."""
    last = heights.size - 1
    k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)  # the last point may be repeated
    a, b = flat[start + offsets[k] :], flat[start + offsets[k1] :]
    c, d = flat[start + offsets[k2] :], flat[start + offsets[k3] :]
    height_a, height_b, height_c, height_d = heights[k], heights[k1], heights[k2], heights[k3]
    narrow = out.dtype.type  # the casts keep a vector's lanes narrow
    for x in range(out.size):
        out[x] = min(
            out[x],
            min(
                min(narrow(a[x] - height_a), narrow(b[x] - height_b)),
                min(narrow(c[x] - height_c), narrow(d[x] - height_d)),
            ),
        )


@kernel
def _erode_integers(flat: Array, rows: WindowRows, heights: Array, out: Array) -> None:
    """Lower each row of `out` to the erosion of the padded integers `flat`. No difference may overflow."""
    starts, parities, offsets = rows
    for y in range(starts.size):
        for left in range(0, out.shape[1], _PIECE):
            for k in range(0, heights.size, 4):
                _lower_by_four_points(
                    out[y][left : left + _PIECE], flat, offsets[parities[y]], starts[y] + left, heights, k
                )


@kernel
def _erode_floats(flat: Array, rows: WindowRows, heights: Array, out: Array) -> None:
    """Lower each row of `out` to the erosion of the padded float64 `flat`, rounding each difference down."""
    starts, parities, offsets = rows
    for y in range(starts.size):
        for left in range(0, out.shape[1], _PIECE):
            piece = out[y][left : left + _PIECE]
            for k in range(heights.size):
                values = flat[starts[y] + left + offsets[parities[y], k] :]
                height = heights[k]
                for x in range(piece.size):
                    rounded = values[x] - height
                    # Knuth's two-sum gives the rounding error exactly.
                    change = rounded - values[x]
                    too_high = (values[x] - (rounded - change)) - (height + change) < 0
                    lowered = rounded - abs(rounded) * _HALF_ULP if too_high else rounded
                    piece[x] = lowered if lowered < piece[x] else piece[x]


def _with_nodata_as(values: Array, valid: Array | None, fill: Any) -> Array:
    return values if valid is None else np.where(valid, values, fill)


def _apply_steps(
    values: Array,
    valid: Array | None,
    footprint: NonFlatFootprint,
    dilations: Sequence[bool],
    mode: Mode,
    cval: Any,
    infinity: Any,
) -> Array:
    """Return `values` after an erosion for each False in `dilations` and a dilation for each True.

    `values`, the heights, `cval` and `infinity` all have one type, either signed integers or float64.
    """
    erode = _erode_floats if values.dtype.kind == "f" else _erode_integers
    for dilate in dilations:
        sign = -1 if dilate else 1  # a dilation is the erosion of the negative by the mirrored points
        points = sign * footprint.points
        window = Window(values.shape, [points, points], parity=0)
        outside = sign * cval if mode == "constant" else infinity
        flat = window.pad(_with_nodata_as(sign * values, valid, outside), mode, outside)
        values = np.full(values.shape, infinity)
        erode(flat, window.rows, footprint.heights, values.reshape(-1, window.width))
        del flat, window  # the next step's would otherwise exist beside these
        values *= sign
    return values


def integer_heights(heights: Array) -> tuple[Array, int]:
    """Return the heights as integers in units of 1 / K, and that K, which is 1 if all heights are whole.

    The new heights are not the old ones exactly. But each of them, and the difference of any two, rounds
    up and down to the same whole numbers as before.
    """
    floors = np.floor(heights + _SAME_FRACTION)
    fractions = np.maximum(heights - floors, 0)
    distinct = np.unique(np.append(fractions, 0))  # the added 0 keeps rank 0 for whole heights
    ranks = np.cumsum(np.diff(distinct, prepend=0) > _SAME_FRACTION)
    scale = int(ranks[-1]) + 1
    scaled = ranks[np.searchsorted(distinct, fractions)]
    scaled += floors.astype(np.int64) * scale
    return scaled, scale


def are_whole(heights: Array) -> bool:
    """Return whether `integer_heights` takes all heights for whole numbers."""
    batches = (
        heights[start : start + _HEIGHTS_AT_ONCE] for start in range(0, heights.size, _HEIGHTS_AT_ONCE)
    )
    return all(integer_heights(batch)[1] == 1 for batch in batches)


class _Packing:
    """A map from keys to int64 numbers from 0 up, which leaves room to add heights without overflow.

    It covers `keys` and the one further key `extra`. As a rule it only subtracts the lowest key. If 64-bit
    keys lie too far apart for that, it also narrows each wide gap between them. Packed numbers that are
    changed by at most `slack` compare and round just as the keys would.
    """

    def __init__(self, keys: Array, extra: Any, slack: int) -> None:
        self._slack = slack
        # Key `_anchors[k]` is packed as `_packed_anchors[k]`.
        self._anchors = np.array([min(keys.min(), extra)])
        self._packed_anchors = np.zeros(1, np.int64)
        if int(max(keys.max(), extra)) - int(self._anchors[0]) > 2**60:
            self._anchors = np.unique(np.append(keys, extra))
            gaps = np.minimum(np.diff(self._anchors), 2 * slack + 1).astype(np.int64)
            self._packed_anchors = np.cumsum(np.append(0, gaps))

    def pack(self, keys: Array) -> Array:
        """Return the packed numbers of keys that the map covers."""
        if self._anchors.size == 1:
            packed: Array = (keys - self._anchors[0]).astype(np.int64)
        else:
            packed = self._packed_anchors[np.searchsorted(self._anchors, keys)]
        return packed

    def unpack(self, packed: Array, top: int) -> Array:
        """Return the keys, clipped to 0 and `top`, of packed numbers that changed by at most the slack."""
        nearby: Array | int = 0
        if self._anchors.size > 1:
            nearby = np.searchsorted(self._packed_anchors, packed - self._slack)
            nearby = nearby.clip(max=self._anchors.size - 1)
        base = self._anchors[nearby].astype(np.uint64)
        change = packed - self._packed_anchors[nearby]
        raised = arithmetic.add(np.maximum(change, 0).view(np.uint64), base)
        keys: Array = arithmetic.subtract(raised, np.maximum(-change, 0).view(np.uint64))
        return keys.clip(max=top).astype(self._anchors.dtype)


def _divide_rounding_up(numbers: Array, divisor: int) -> Array:
    return -(-numbers // divisor)


def _apply_to_integers(
    values: Array,
    valid: Array | None,
    footprint: NonFlatFootprint,
    dilations: Sequence[bool],
    mode: Mode,
    cval: Number,
) -> Array:
    """Return `apply_nonflat` of an integer or bool block, computed in the narrowest type that is exact."""
    heights, scale = integer_heights(footprint.heights)
    if len(dilations) == 1:  # a single step gives the same result with each height rounded beforehand
        heights = _divide_rounding_up(heights, scale)
        scale = 1
    drift = len(dilations) * int(np.abs(heights).max())  # the most that all steps together change a value

    keys = encode(values)
    outside_key = key_of(cval, values.dtype)
    packing = _Packing(keys, outside_key, drift)
    packed = packing.pack(keys) * scale
    outside = int(packing.pack(np.array([outside_key]))[0]) * scale

    # Whatever is computed from `infinity` stays further from 0 than any finite result.
    largest_finite = max(int(packed.max()), outside) + drift
    infinity = largest_finite + drift + 1
    work_type = next(
        kind for kind in (np.int16, np.int32, np.int64) if infinity + drift <= np.iinfo(kind).max
    )
    footprint = footprint._replace(heights=heights.astype(work_type))
    exact = _apply_steps(
        packed.astype(work_type), valid, footprint, dilations, mode, work_type(outside), work_type(infinity)
    ).astype(np.int64)

    top_key = int(key_of(extremes(values.dtype)[1], values.dtype))
    result = packing.unpack(_divide_rounding_up(exact, scale) if dilations[-1] else exact // scale, top_key)
    result[exact > largest_finite] = top_key
    result[exact < -largest_finite] = 0
    return decode(result, values.dtype)


def _apply_to_floats(
    values: Array,
    valid: Array | None,
    footprint: NonFlatFootprint,
    dilations: Sequence[bool],
    mode: Mode,
    cval: Number,
) -> Array:
    """Return `apply_nonflat` of a float block, computed in float64."""
    dtype = values.dtype
    outside = np.float64(dtype.type(cval))
    wide = _apply_steps(
        values.astype(np.float64), valid, footprint, dilations, mode, outside, np.float64(np.inf)
    )
    with np.errstate(over="ignore"):
        nearest = wide.astype(dtype)
        if dilations[-1]:
            rounded = np.where(nearest < wide, np.nextafter(nearest, dtype.type(np.inf)), nearest)
        else:
            rounded = np.where(nearest > wide, np.nextafter(nearest, dtype.type(-np.inf)), nearest)
    rounded += 0  # this turns -0.0 into 0.0
    return rounded


def nonflat_bytes(reach: Triple, point_count: int, shape: Triple) -> int:
    """Return the memory that `apply_nonflat` takes for a padded block of `shape` and for the points."""
    return padded_bytes(reach, 8, shape) + 56 * point_count


def apply_nonflat(
    values: Array,
    valid: Array | None,
    footprint: NonFlatFootprint,
    dilations: Sequence[bool],
    mode: Mode,
    cval: Number,
) -> Array:
    """Return a block after a non-flat erosion or dilation, or after one of each in turn.

    `dilations` has True for a dilation and False for an erosion. The result has the type of `values`, and
    saturates. It is rounded up if the last step is a dilation, and down otherwise.
    """
    if values.dtype.kind == "f":
        return _apply_to_floats(values, valid, footprint, dilations, mode, cval)
    return _apply_to_integers(values, valid, footprint, dilations, mode, cval)
