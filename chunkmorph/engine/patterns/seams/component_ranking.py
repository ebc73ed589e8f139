"""Finds the last of a plane's largest components where those are too many to be held at once.

Components are rows of (area, first pixel), which come in batches. They are read several times over, and each
reading fixes one more digit of the wanted row, as in a radix selection.
"""

from collections.abc import Callable, Iterable

import numpy as np

from chunkmorph.core.pixel_types import Array

_DIGIT_BITS = 14


def _select(batches: Callable[[], Iterable[Array]], rank: int, most: int) -> tuple[int, int]:
    """Return the number that has `rank` others before it in ascending order, and its rank among its equals.

    The numbers in the batches lie between 0 and `most`.
    """
    prefix = 0
    for shift in reversed(range(0, most.bit_length(), _DIGIT_BITS)):
        counts = np.zeros(2**_DIGIT_BITS, np.int64)
        for numbers in batches():
            digits = (numbers >> shift) - (prefix << _DIGIT_BITS)
            counts += np.bincount(digits[(digits >= 0) & (digits < counts.size)], minlength=counts.size)
        digit = int(np.searchsorted(counts.cumsum(), rank, side="right"))
        rank -= int(counts[:digit].sum())
        prefix = (prefix << _DIGIT_BITS) + digit
    return prefix, rank


def last_of_largest(batches: Callable[[], Iterable[Array]], count: int, plane_size: int) -> Array:
    """Return `largest(components, count)[-1:]` for the components that each call of `batches` yields."""
    count = min(count, sum(len(components) for components in batches()))
    if not count:
        return np.empty((0, 2), np.int64)
    shortfall, rank = _select(lambda: (plane_size - rows[:, 0] for rows in batches()), count - 1, plane_size)
    area = plane_size - shortfall
    first_pixel, _ = _select(lambda: (rows[rows[:, 0] == area, 1] for rows in batches()), rank, plane_size)
    return np.array([[area, first_pixel]], np.int64)
