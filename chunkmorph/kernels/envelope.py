"""One pass of an exact distance transform: the lower envelope along each line.

After Meijster, Roerdink and Hesselink (2000). Each run of one value is worked on alone, with the
different pixels at its ends as the nearest that can matter along the line.
"""

import math

import numpy as np

from chunkmorph.kernels.jit import kernel
from chunkmorph.kernels.keys import bits_of
from chunkmorph.pixeltypes import Array

EUCLIDEAN, CITYBLOCK, CHESSBOARD = range(3)


@kernel
def _seen_from(x: int, site: int, cost: float, metric: int, weight: float) -> float:
    gap = float(abs(x - site))
    return (
        cost + weight * gap * gap
        if metric == EUCLIDEAN
        else cost + gap
        if metric == CITYBLOCK
        else max(cost, gap)
    )


@kernel
def _last_won(i: int, earlier: float, u: int, later: float, metric: int, weight: float) -> float:
    """Up to where site `i` is no further than the later site `u`."""
    if metric == EUCLIDEAN:
        return (u + i) / 2 + (later - earlier) / (2 * weight * (u - i))
    if metric == CITYBLOCK:
        return math.inf if later >= earlier + (u - i) else (later - earlier + u + i) / 2
    return max(i + later, (i + u) / 2) if earlier <= later else min(u - earlier, (i + u) / 2)


@kernel
def _envelope(
    line: Array, first: int, stop: int, walls: bool, metric: int, weight: float, places: Array, costs: Array
) -> None:
    sites, begins, top = places[0], places[1], -1
    for u in range(first - (walls or first > 0), stop + (walls or stop < line.size)):
        cost = line[u] if first <= u < stop else 0.0
        if cost == math.inf:
            continue
        while top >= 0 and _seen_from(begins[top], sites[top], costs[top], metric, weight) > _seen_from(
            begins[top], u, cost, metric, weight
        ):
            top -= 1
        boundary = _last_won(sites[top], costs[top], u, cost, metric, weight) if top >= 0 else first - 1.0
        if boundary < stop - 1:
            begin = math.floor(boundary) + 1
            top += 1
            sites[top], costs[top], begins[top] = u, cost, begin
    for k in range(top, -1, -1):
        for x in range(begins[k], stop):
            line[x] = _seen_from(x, sites[k], costs[k], metric, weight)
        stop = min(stop, begins[k])


@kernel
def _sweep(
    values: Array, lines: Array, walls: bool, metric: int, weight: float, places: Array, costs: Array
) -> None:
    for y in range(len(lines)):
        row, line, first = values[y], lines[y], 0
        while first < row.size:
            stop = first + 1
            while stop < row.size and row[stop] == row[first]:
                stop += 1
            if row[first]:
                _envelope(line, first, stop, walls, metric, weight, places, costs)
            else:
                for x in range(first, stop):
                    line[x] = 0.0
            first = stop


def sweep_lines(values: Array, carried: Array | None, walls: bool, metric: int, spacing: float) -> Array:
    """Distances, squared if Euclidean, to the nearest other value; with `walls`, or to the outside."""
    lines = np.full(values.shape, np.inf) if carried is None else carried.copy()
    length = values.shape[1] + 2
    _sweep(
        bits_of(values), lines, walls, metric, spacing**2, np.empty((2, length), np.int64), np.empty(length)
    )
    return lines
