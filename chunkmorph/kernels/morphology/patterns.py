"""Filters that look at each point of a small window: hit-or-miss, Boolean functions, the self-dual median.

They work a row at a time. Each point of the window is a shifted row of the padded block, so the loops
along x are vectorised.

The kernels take the layout of a `Window`: `flat` holds the padded pixels, `present` is true where a
padded pixel takes part, and `out` has a row for each row of the block.
"""

from collections.abc import Sequence

import numpy as np

from chunkmorph.core.axes import Triple
from chunkmorph.core.pixel_types import Array, Number, extremes
from chunkmorph.geometry.neighbourhood import HEXAGONAL, Neighbourhood
from chunkmorph.kernels.common.edge_modes import Mode
from chunkmorph.kernels.common.jit import kernel
from chunkmorph.kernels.common.keys import bits_of, decode, encode, key_of, read_only
from chunkmorph.kernels.common.window import Window, WindowRows, padded_bytes


@kernel
def _match(flat: Array, present: Array, rows: WindowRows, hit_count: int, wanted: Array, out: Array) -> None:
    """Clear `out` where a point fails. The first `hit_count` points must equal `wanted`, and the rest not."""
    starts, parities, offsets = rows
    for y in range(starts.size):
        matches = out[y]
        reference = wanted[y]
        for k in range(offsets.shape[1]):
            start = starts[y] + offsets[parities[y], k]
            must_equal = k < hit_count
            values, is_present = flat[start:], present[start:]
            for x in range(matches.size):
                matches[x] &= ((values[x] == reference[x]) == must_equal) | (not is_present[x])


def match_bytes(reach: Triple, point_count: int, itemsize: int, shape: Triple) -> int:
    """Return the memory that `match` takes for a padded block of `shape` and for the points."""
    return padded_bytes(reach, itemsize + 1, shape) + 128 * point_count


def match(
    values: Array,
    wanted: Array,
    valid: Array | None,
    hit: Neighbourhood,
    miss: Neighbourhood,
    mode: Mode,
    parity: int,
) -> Array:
    """Return a mask of the pixels whose `wanted` value is at all `hit` points and at no `miss` point.

    `wanted` is a block of the same type as `values`. Under "constant", the outside and nodata are 0.
    Otherwise nodata is not tested, and neither is the outside under "ignore".
    """
    points = [hit.on_row(row_parity) + miss.on_row(row_parity) for row_parity in (0, 1)]
    window = Window(values.shape, points, parity)
    bits = bits_of(values)
    flat, present = window.pad_with_mask(bits, valid, mode, bits.dtype.type(0))
    wanted_rows = bits_of(wanted).reshape(-1, window.width)
    out = np.ones(values.shape, bool)
    _match(flat, present, window.rows, len(hit.offsets), wanted_rows, out.reshape(-1, window.width))
    return out


@kernel
def _gather_points(flat: Array, present: Array, start: int, offsets: Array, points: Array) -> None:
    """Fill `points[k]` with the values of point k for the row of pixels at `start`.

    A point that is absent takes the value of the pixel itself.
    """
    own = flat[start:]
    for k in range(offsets.size):
        row = points[k]
        values, is_present = flat[start + offsets[k] :], present[start + offsets[k] :]
        for x in range(row.size):
            value, own_value = values[x], own[x]
            row[x] = value if is_present[x] else own_value


@kernel
def _table_indices(points: Array, thresholds: Array, indices: Array) -> None:
    """Fill a row of truth-table `indices`, with bit k set where point k is at or above the threshold."""
    for x in range(indices.size):
        indices[x] = 0
    for k in range(len(points)):
        row = points[k]
        bit = np.uint32(1 << k)
        for x in range(indices.size):
            indices[x] |= bit if row[x] >= thresholds[x] else np.uint32(0)


@kernel
def _stack_filter(
    flat: Array,
    present: Array,
    rows: WindowRows,
    table: Array,
    ones: Array,
    points: Array,
    indices: Array,
    out: Array,
) -> None:
    """Raise each key of `out` to the highest threshold at which the truth `table` gives 1.

    For bool pixels `ones` is a row of ones, the only threshold. Otherwise it is empty, and the value of
    each point is tried. `points`, with a row for each point, and the row `indices` are work arrays.
    """
    starts, parities, offsets = rows
    for y in range(starts.size):
        result = out[y]
        _gather_points(flat, present, starts[y], offsets[parities[y]], points)
        for k in range(1 if ones.size else len(points)):
            thresholds = ones if ones.size else points[k]
            _table_indices(points, thresholds, indices)
            for x in range(result.size):
                result[x] = max(result[x], thresholds[x] * table[indices[x]])


def gathering_bytes(reach: Triple, point_count: int, itemsize: int, shape: Triple) -> int:
    """Return the memory for a padded block of `shape`, and for the points that are gathered for one row."""
    return padded_bytes(reach, itemsize + 1, shape) + point_count * itemsize * shape[2]


def boolean_filter(
    values: Array,
    valid: Array | None,
    points: Sequence[Array],
    table: Array,
    mode: Mode,
    cval: Number,
    parity: int,
) -> Array:
    """Return a Boolean function of the points around each pixel. On grey values, it acts at every threshold.

    `points` is as for `Window`. `table` is the bool truth table, and bit k of an index into it is point k.
    Unless `values` is bool, the function must be increasing. An absent point counts as the pixel itself.
    """
    dtype = values.dtype
    is_binary = dtype.kind == "b"
    window = Window(values.shape, points, parity)
    keys = encode(values)
    flat, present = window.pad_with_mask(keys, valid, mode, key_of(cval, dtype))

    # An increasing function that is true with no point set is true at every threshold.
    always_true = bool(table[0]) and not is_binary
    bottom, top = extremes(dtype)
    out = np.full(keys.shape, key_of(top if always_true else bottom, dtype))

    ones = np.ones(window.width if is_binary else 0, keys.dtype)
    point_rows = np.empty((window.offsets.shape[1], window.width), keys.dtype)
    indices = np.empty(window.width, np.uint32)
    table = read_only(table.view(np.uint8))
    _stack_filter(flat, present, window.rows, table, ones, point_rows, indices, out.reshape(-1, window.width))
    return decode(out, dtype)


@kernel
def _clamp_to_neighbours(flat: Array, present: Array, rows: WindowRows, points: Array, out: Array) -> None:
    """Fill `out` with each key, clamped between the second lowest and second highest of six neighbours.

    `points` is a work array with a row for each neighbour.
    """
    starts, parities, offsets = rows
    for y in range(starts.size):
        _gather_points(flat, present, starts[y], offsets[parities[y]], points)
        own = flat[starts[y] :]
        result = out[y]
        a, b, c, d, e, f = points[0], points[1], points[2], points[3], points[4], points[5]
        for x in range(result.size):
            low, high = min(a[x], b[x]), max(a[x], b[x])
            second_low, second_high = high, low
            for value in (c[x], d[x], e[x], f[x]):
                second_low, low = min(second_low, max(low, value)), min(low, value)
                second_high, high = max(second_high, min(high, value)), max(high, value)
            result[x] = min(max(own[x], second_low), second_high)


def self_dual_step(values: Array, valid: Array | None, parity: int) -> Array:
    """Return the median of each pixel's six hexagonal neighbours and three copies of the pixel itself.

    That is the pixel, clamped between its second lowest and second highest neighbour. A neighbour that is
    outside or nodata counts as the pixel itself.
    """
    window = Window(values.shape, [HEXAGONAL.on_row(0), HEXAGONAL.on_row(1)], parity)
    keys = encode(values)
    flat, present = window.pad_with_mask(keys, valid, "ignore", outside=0)
    point_rows = np.empty((len(HEXAGONAL.offsets), window.width), keys.dtype)
    # `flat` is a copy, so the result can overwrite `keys`.
    _clamp_to_neighbours(flat, present, window.rows, point_rows, keys.reshape(-1, window.width))
    return decode(keys, values.dtype)
