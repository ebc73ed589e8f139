"""Chooses the chunks and shards of a Zarr output, as far as the user has not, and checks its limits."""

import json
import math
from collections.abc import Mapping
from itertools import accumulate
from typing import Any, Literal

from chunkmorph.core.axes import SPATIAL, spatial_positions
from chunkmorph.core.box import Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.core.tiling import Tiling, ceil_div
from chunkmorph.core.units import MIB, format_bytes
from chunkmorph.io.formats.zarr.nodes import LARGEST_METADATA_BYTES
from chunkmorph.io.outputs import record
from chunkmorph.io.outputs.layout import Layout, StorageOptions, per_axis, viewable_type

_COMPRESSIONS = ("zstd", "lz4", "gzip", "none")

_MOST_UNSHARDED_CHUNKS = 10_000
_MOST_PIXELS_IN_A_SHARD = 2**24
_MOST_CHUNKS_IN_A_SHARD = 256
_FEWEST_PIXELS_IN_AN_INHERITED_CHUNK = 2**16
# The sides of a chunk, by the number of spatial axes.
_DEFAULT_SIDE = {1: 2**20, 2: 1024, 3: 128}
_LONGEST_INHERITED_SIDE = {1: 2**23, 2: 4096, 3: 256}

# These are limits, which the user's own choices must keep to.
_MOST_CHUNKS_IN_AN_INDEX = 2**24  # Zarr takes 4 GiB to write so many, even beyond the image's edge.
_MOST_CHUNKS = 2**32
_LARGEST_BLOSC_BYTES = 2**31 - 17  # a signed size of 32 bits, which includes a header of 16 bytes

# These are upper bounds on the bytes of indented JSON.
_BYTES_PER_SHOWN_CHANNEL = 320  # its colour and its range in OME-Zarr
_BYTES_PER_DESCRIBED_ITEM = 100  # the indentation of a channel's name or calibration in the record
_MOST_GROWTH_BY_INDENTATION = 100  # A bracket may get a line of its own, up to some 40 levels deep.
_BYTES_OF_LABEL_COLOURS = 16 * MIB
_BYTES_OF_OTHER_METADATA = MIB  # the array's own, the pyramid and the checksum


def _default_chunks(header: Header, inherited: Mapping[str, int], for_viewers: bool) -> Ints:
    """Return the input's chunks if they make good tiles, and otherwise chunks of about a million pixels.

    Viewers never get the input's chunks: they want small ones, of one channel and one time point.
    """
    longest_side = _LONGEST_INHERITED_SIDE[header.spatial_ndim]
    input_sides = [inherited.get(name, 0) for name in header.axes if name in SPATIAL]
    keeps_input_sides = (
        not for_viewers
        and math.prod(input_sides) >= _FEWEST_PIXELS_IN_AN_INHERITED_CHUNK
        and max(input_sides) <= longest_side
    )
    chunks = []
    for name, length in zip(header.axes, header.shape, strict=True):
        if name not in SPATIAL:
            side = 1 if for_viewers else inherited.get(name, 1)
        elif keeps_input_sides:
            side = inherited[name]
        else:
            side = _DEFAULT_SIDE[header.spatial_ndim]
        chunks.append(max(min(side, length), 1))
    return tuple(chunks)


def _default_shards(header: Header, chunks: Ints) -> Ints | None:
    """Return a shard shape if there would be very many chunks, which makes file systems and buckets slow."""
    if math.prod(Tiling(header.shape, chunks).grid) <= _MOST_UNSHARDED_CHUNKS:
        return None
    most_pixels = min(_MOST_PIXELS_IN_A_SHARD, _MOST_CHUNKS_IN_A_SHARD * math.prod(chunks))
    shards = list(chunks)
    while 2 * math.prod(shards) <= most_pixels:
        growable = [axis for axis in spatial_positions(header.axes) if shards[axis] < header.shape[axis]]
        if not growable:
            break
        shortest = min(reversed(growable), key=lambda axis: shards[axis])  # the last of equals
        shards[shortest] *= 2
    return None if tuple(shards) == chunks else tuple(shards)


def _divisor_up_to(number: int, limit: int) -> int:
    """Return the largest divisor of `number` up to `limit`, or `number` itself if that one is far smaller."""
    fewest_parts = ceil_div(number, limit)
    for parts in range(fewest_parts, min(8 * fewest_parts, _MOST_CHUNKS_IN_AN_INDEX + 1)):
        if number % parts == 0:
            return number // parts
    return number


def _chunks_and_shards(
    header: Header, storage: StorageOptions, for_viewers: bool, zarr_format: Literal[2, 3]
) -> tuple[Ints, Ints | None]:
    """Return the chunk shape and the shard shape, if any, in the order of the header's axes."""
    chunks = _default_chunks(header, storage.inherited, for_viewers)
    if storage.chunks is not None:
        chunks = per_axis("chunks", storage.chunks, header.axes, chunks)
    if zarr_format == 2:
        storage.refuse("OME-Zarr 0.4", "shards")

    if storage.shards is None:
        shards = _default_shards(header, chunks) if zarr_format == 3 else None
    elif storage.shards is False:
        shards = None
    else:
        shards = per_axis("shards", storage.shards, header.axes, chunks)
    if shards is None:
        return chunks, None

    if storage.chunks is None:
        chunks = tuple(_divisor_up_to(shard, chunk) for shard, chunk in zip(shards, chunks, strict=True))
    if any(shard % chunk for shard, chunk in zip(shards, chunks, strict=True)):
        raise RefusedError(f"shards {shards} do not hold whole chunks {chunks}. Make each side a multiple.")
    return chunks, shards


def _check_chunks(header: Header, layout: Layout) -> None:
    layout.check_readable()
    if layout.compression == "lz4" and layout.chunk_bytes > _LARGEST_BLOSC_BYTES:
        size = format_bytes(layout.chunk_bytes)
        raise RefusedError(f"a chunk would take {size}, and lz4 needs it below 2 GiB. Give smaller chunks.")
    count = math.prod(Tiling(tuple(map(header.length, layout.axes)), layout.chunks).grid)
    if count > _MOST_CHUNKS:
        raise RefusedError(
            f"there would be {count:,} chunks, and the limit is {_MOST_CHUNKS:,}. Give larger chunks."
        )


def _check_shards(layout: Layout) -> None:
    count = math.prod(Tiling(layout.shards or layout.chunks, layout.chunks).grid)
    if count > _MOST_CHUNKS_IN_AN_INDEX:
        raise RefusedError(
            f"a shard would hold {count:,} chunks, and the limit is {_MOST_CHUNKS_IN_AN_INDEX:,}. "
            "Give smaller shards or larger chunks."
        )


def _description_bytes(header: Header, for_viewers: bool) -> int:
    """Return an upper bound on the size of the metadata that describe an image's channels and colours."""
    # The format has its own copy of most of what the record says.
    size = 2 * len(json.dumps(record.describe_image(header, has_mask=True)))
    size += _BYTES_PER_DESCRIBED_ITEM * (len(header.channels) + len(header.meaning.calibrations))
    if for_viewers:
        size += _BYTES_OF_LABEL_COLOURS if header.labels else _BYTES_PER_SHOWN_CHANNEL * header.length("c")
    return size


def check_metadata_size(header: Header, provenance: Mapping[str, Any], for_viewers: bool) -> None:
    """Raise RefusedError if the metadata may be too large to be read again. `for_viewers` means OME-Zarr."""
    limit = format_bytes(LARGEST_METADATA_BYTES)
    room = LARGEST_METADATA_BYTES - _BYTES_OF_OTHER_METADATA - _description_bytes(header, for_viewers)
    if room < 0:
        remedy = "Take fewer channels, or write plain .zarr." if for_viewers else "Take fewer channels."
        raise RefusedError(
            f"the metadata of {header.length('c'):,} channels may pass the limit of {limit}. {remedy}"
        )
    if _MOST_GROWTH_BY_INDENTATION * len(json.dumps(provenance)) < room:
        return  # JSON is many times slower to make with indentation.
    # The record is nested as it will be in the file, since most of a long list's bytes are indentation.
    pieces = json.JSONEncoder(indent=2).iterencode({"attributes": {record.KEY: provenance}})
    if any(size > room for size in accumulate(map(len, pieces))):
        raise RefusedError(
            f"with the record of its steps, its metadata would pass the limit of {limit}. "
            "Use fewer long lists in the steps, or write .tif."
        )


def zarr_layout(
    header: Header, storage: StorageOptions, viewer_axes: str | None = None, zarr_format: Literal[2, 3] = 3
) -> Layout:
    """Return the layout of a Zarr array for an image, or raise RefusedError if that cannot be stored.

    A format that is meant for viewers gives its order of axes as `viewer_axes`. It then gets small chunks
    of one channel, and bool is stored as uint8.
    """
    for_viewers = bool(viewer_axes)
    chunks, shards = _chunks_and_shards(header, storage, for_viewers, zarr_format)
    axes = viewer_axes or header.axes
    order = [header.axes.index(name) for name in axes]
    layout = Layout(
        axes=axes,
        dtype=viewable_type(header) if for_viewers else header.dtype,
        chunks=tuple(chunks[axis] for axis in order),
        shards=None if shards is None else tuple(shards[axis] for axis in order),
        compression=storage.choose_compression(_COMPRESSIONS),
        zarr_format=zarr_format,
    )
    _check_chunks(header, layout)
    _check_shards(layout)
    return layout
