"""The options that say how an output is chunked and compressed, and the layout that results from them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from chunkmorph.core.axes import spatial_positions
from chunkmorph.core.box import Ints
from chunkmorph.core.errors import RefusedError, unknown_name_error
from chunkmorph.core.header import Header
from chunkmorph.core.pixel_types import DType
from chunkmorph.core.tiling import ceil_div
from chunkmorph.core.units import format_bytes
from chunkmorph.io.storage.damage import check_decodable

_LARGEST_SIZE = 2**64  # Products of larger ones might not even fit a float.


def _is_size(value: object) -> bool:
    return (
        isinstance(value, numbers.Integral)
        and not isinstance(value, bool)
        and 0 < int(value) <= _LARGEST_SIZE
    )


def per_axis(name: str, sizes: Any, axes: str, defaults: Ints) -> Ints:
    """Return a size for each of `axes`, from the value that a user gave for the option `name`.

    `sizes` is one number for all spatial axes, a number for each spatial axis, or a number for every axis.
    Axes that it leaves out take their size from `defaults`. Anything else raises RefusedError.
    """
    spatial_axes = sorted(spatial_positions(axes))
    is_sequence = hasattr(sizes, "__iter__") and not isinstance(sizes, str)
    given = list(sizes) if is_sequence else [sizes] * len(spatial_axes)
    if not all(map(_is_size, given)) or len(given) not in (len(spatial_axes), len(axes)):
        raise RefusedError(
            f"{name}={sizes!r} does not fit an image with axes {axes!r}. "
            f"Give one whole number above 0, or {len(spatial_axes)} of them."
        )
    positions = range(len(axes)) if len(given) == len(axes) else spatial_axes
    chosen = dict(zip(positions, given, strict=True))
    return tuple(int(chosen.get(position, default)) for position, default in enumerate(defaults))


def viewable_type(header: Header) -> DType:
    """Return the pixel type to store in a format that is meant for viewers, which know no bool."""
    return np.dtype(np.uint8) if header.dtype == bool else header.dtype


@dataclass(frozen=True)
class Layout:
    """How the pixels of an output are stored. `chunks` and `shards` follow the order of `axes`."""

    axes: str
    """The axes in their stored order, which may differ from the image's."""
    dtype: DType
    chunks: Ints
    shards: Ints | None
    compression: str
    zarr_format: Literal[2, 3]
    shrinks_chunks: bool = True
    """Whether chunks shrink to fit a small pyramid level. The tiles of a TIFF do not."""

    @property
    def chunk_bytes(self) -> int:
        """The size of a decoded chunk, which is stored whole even where it reaches past the image."""
        return math.prod(self.chunks) * self.dtype.itemsize

    def check_readable(self) -> None:
        """Raise RefusedError if a chunk is too large to be decoded again."""
        try:
            check_decodable(self.chunks, self.dtype.itemsize)
        except RefusedError:
            options = "chunks and shards" if self.shards else "chunks"
            raise RefusedError(
                f"a chunk would take {format_bytes(self.chunk_bytes)}, which is too much to be read again. "
                f"Use smaller {options}."
            ) from None

    def for_level(self, header: Header) -> "Layout":
        """Return this layout, cut down to fit the coarser pyramid level that `header` describes."""
        shape = tuple(map(header.length, self.axes))
        chunks = tuple(map(min, self.chunks, shape)) if self.shrinks_chunks else self.chunks
        if self.shards is None:
            return replace(self, chunks=chunks)
        shards = tuple(
            min(shard, ceil_div(length, chunk) * chunk)
            for shard, length, chunk in zip(self.shards, shape, chunks, strict=True)
        )
        return replace(self, chunks=chunks, shards=shards)


@dataclass(frozen=True)
class StorageOptions:
    """The user's options for storing an output, as `save` takes them. None leaves the choice to the format.

    The names and the order of the fields are part of stored fingerprints.
    """

    chunks: Any = None
    shards: Any = None
    compression: str | None = None
    as_labels: bool | None = None
    ome_version: str | float | None = None
    inherited: Mapping[str, int] = field(default_factory=dict)
    """The chunk size of the input along each named axis. It is no option, and only guides the defaults."""

    def normalised(self, layout: Layout) -> dict[str, Any]:
        """Return the options that the user gave, with the values that they came to in `layout`.

        Two spellings of one choice, such as `chunks=8` and `chunks=(8, 8)`, thus get one fingerprint.
        """
        resolved = {**vars(self), **vars(layout), "ome_version": layout.zarr_format}
        given = [name for name, value in vars(self).items() if value is not None and name != "inherited"]
        return {name: resolved[name] for name in given}

    def refuse(self, format_name: str, *options: str) -> None:
        """Raise RefusedError if the user set any of the named options, which the format does not have."""
        for name in options:
            if getattr(self, name) not in (None, False):
                raise RefusedError(f"{format_name} has no choice of {name}. Leave that out.")

    def choose_compression(self, choices: Sequence[str]) -> str:
        """Return the user's compression, or by default the first of `choices`. Refuse one not among them."""
        if self.compression is not None and self.compression not in choices:
            raise unknown_name_error("compression", self.compression, choices)
        return self.compression or choices[0]
