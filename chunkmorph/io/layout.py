"""How an output is cut up and compressed."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from chunkmorph.errors import RefusedError, unknown
from chunkmorph.geometry.axes import SPATIAL, spatial_positions
from chunkmorph.geometry.box import Ints
from chunkmorph.geometry.tiling import ceil_div
from chunkmorph.io.source import Header

COMPRESSIONS = ("zstd", "lz4", "gzip", "none")

_DEFAULT_SIDE = {1: 2**20, 2: 1024, 3: 128}
_LONGEST_INHERITED_SIDE = {1: 2**23, 2: 4096, 3: 256}


def per_axis(name: str, sizes: Any, axes: str, other: Ints) -> Ints:
    """A size for each axis, from one for all spatial axes, one for each of them, or one for every axis.

    Axes that `sizes` leaves out take theirs from `other`.
    """
    spatial = sorted(spatial_positions(axes))
    given = (
        list(sizes) if hasattr(sizes, "__iter__") and not isinstance(sizes, str) else [sizes] * len(spatial)
    )
    whole = all(isinstance(n, numbers.Integral) and not isinstance(n, bool) and int(n) > 0 for n in given)
    if not whole or len(given) not in (len(spatial), len(axes)):
        raise RefusedError(
            f"{name}={sizes!r} does not fit an image with axes {axes!r}. "
            f"Give one whole number above 0, or {len(spatial)} of them."
        )
    chosen = dict(zip(range(len(axes)) if len(given) == len(axes) else spatial, given, strict=True))
    return tuple(int(chosen.get(position, default)) for position, default in enumerate(other))


@dataclass(frozen=True)
class Layout:
    chunks: Ints
    shards: Ints | None
    compression: str


def default_chunks(header: Header, inherited: dict[str, int]) -> Ints:
    """The input's chunks (a size by axis name) if they suit tiles, else about a million pixels."""
    longest, side = _LONGEST_INHERITED_SIDE[header.spatial_ndim], _DEFAULT_SIDE[header.spatial_ndim]
    sides = [inherited.get(name, 0) for name in header.axes if name in SPATIAL]
    keep = math.prod(sides) >= 2**16 and max(sides) <= longest
    chunks = [
        inherited.get(name, 1) if keep or name not in SPATIAL else side for name in header.axes
    ]  # fmt: skip
    return tuple(max(min(size, n), 1) for size, n in zip(chunks, header.shape, strict=True))


def choose_layout(
    header: Header, inherited: dict[str, int], chunks: Any, shards: Any, compression: Any
) -> Layout:
    default = default_chunks(header, inherited)
    inner = default if chunks is None else per_axis("chunks", chunks, header.axes, default)
    outer = None if shards is None else per_axis("shards", shards, header.axes, inner)
    if outer is not None and chunks is None:
        inner = tuple(_divisor_up_to(shard, chunk) for shard, chunk in zip(outer, inner, strict=True))
    if outer is not None and any(shard % chunk for shard, chunk in zip(outer, inner, strict=True)):
        raise RefusedError(f"shards {outer} do not hold whole chunks {inner}. Make each side a multiple.")
    if compression is not None and compression not in COMPRESSIONS:
        raise unknown("compression", compression, COMPRESSIONS)
    return Layout(inner, outer, compression or COMPRESSIONS[0])


def _divisor_up_to(number: int, limit: int) -> int:
    fewest = ceil_div(number, limit)
    return next((number // parts for parts in range(fewest, 8 * fewest) if number % parts == 0), number)
