"""The sink to which the tasks of an image output write."""

import json
import math
from dataclasses import replace
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec, GzipCodec, ZstdCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import same_bits
from chunkmorph.io.formats.zarr.nodata import EXCEPTIONS_FOLDER, apply_exceptions
from chunkmorph.io.formats.zarr.store import array_at
from chunkmorph.io.formats.zarr.stored_array import StoredArray
from chunkmorph.io.outputs.layout import Layout
from chunkmorph.io.storage.locations import Location, start_syncing
from chunkmorph.io.storage.sink import Sink

_SMALLEST_FILE_SYNCED_EARLY = 2**19  # smaller ones are written faster all together


def _compressor(name: str, zarr_format: int) -> Any:
    """Return the codec for a compression, or None for "none".

    Zarr 2's zstd and gzip are chosen so that a chunk's file is also a valid TIFF tile.
    """
    codecs: dict[str, Any]
    if zarr_format == 2:
        codecs = {"zstd": numcodecs.Zstd(1), "lz4": numcodecs.Blosc("lz4"), "gzip": numcodecs.Zlib(1)}
    else:
        codecs = {
            "zstd": ZstdCodec(level=1, checksum=True),
            "lz4": BloscCodec(cname="lz4"),
            "gzip": GzipCodec(),
        }
    return codecs.get(name)


def _new_array(location: Location, shape: Ints, layout: Layout, fill: Any) -> StoredArray:
    """Return an empty array whose chunks go to `location`. Nothing is written, not even its metadata."""
    options: dict[str, Any] = {}
    if layout.zarr_format == 2:
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    else:
        options["dimension_names"] = tuple(layout.axes)
    metadata = zarr.create_array(
        MemoryStore(),
        shape=shape,
        dtype=layout.dtype,
        chunks=layout.chunks,
        shards=layout.shards,
        compressors=_compressor(layout.compression, layout.zarr_format),
        fill_value=fill,
        zarr_format=layout.zarr_format,
        **options,
    ).metadata
    return StoredArray(array_at(location, metadata), location)


def _metadata_files(array: StoredArray, attributes: dict[str, Any]) -> dict[str, bytes]:
    """Return the metadata files of an array by name. The last is the one that makes it open."""
    metadata = array.array.metadata.update_attributes(json.loads(json.dumps(attributes)))
    buffers = metadata.to_buffer_dict(default_buffer_prototype())
    return {name: buffers[name].to_bytes() for name in sorted(buffers, reverse=True)}


class Draft(Sink):
    """A Zarr array that has chunks but no metadata yet, so that no other program can open it half written.

    `write` and `read` use the axes and the type of `header`. The files use those of `layout`.
    """

    stored_header: Header
    """`header` with its axes in the stored order."""
    is_final = False
    """Whether its files will be those of the output, so that they are all going to be synced."""

    def __init__(self, location: Location, header: Header, layout: Layout) -> None:
        self.location = location
        self.header = header
        self.layout = layout
        self.identity = f"draft {location}"
        self._to_stored_order = [header.axes.index(name) for name in layout.axes]
        self._to_header_order = [layout.axes.index(name) for name in header.axes]
        self.chunks = tuple(layout.chunks[axis] for axis in self._to_header_order)
        self.write_unit = tuple((layout.shards or layout.chunks)[axis] for axis in self._to_header_order)
        self._file_bytes = math.prod(self.write_unit) * layout.dtype.itemsize

        shape = self._in_stored_order(header.shape)
        self.stored_header = replace(header, shape=shape, axes=layout.axes)
        nodata = header.nodata if header.masked else None
        self._fill = np.array(nodata or 0, header.dtype)
        self.pixels = _new_array(location, shape, layout, self._fill.astype(layout.dtype)[()])
        exceptions_layout = replace(layout, dtype=np.dtype(bool), compression="zstd")
        self._exceptions = _new_array(location / EXCEPTIONS_FOLDER, shape, exceptions_layout, fill=False)

    def _in_stored_order(self, values: Ints) -> Ints:
        return tuple(values[axis] for axis in self._to_stored_order)

    def _stored_box(self, box: Box) -> Box:
        return Box(self._in_stored_order(box.start), self._in_stored_order(box.stop))

    def write(self, box: Box, patch: Patch) -> int:
        box = self._stored_box(box)
        patch = patch.viewed(lambda array: array.transpose(self._to_stored_order))
        pixels = patch.first if patch.is_constant else patch  # one pixel stands for a constant patch
        if self.header.masked:
            if self.header.nodata is not None:  # under an input's own mask, a pixel may have any value
                pixels = pixels.conformed_to(self.header)
            exceptions = pixels.validity != Patch.from_stored(pixels.values, self.header).validity
            if exceptions.any():
                self._exceptions.write(box, np.broadcast_to(exceptions, box.shape))
        is_all_fill = patch.is_constant and same_bits(pixels.values, self._fill).all()
        if not is_all_fill:
            values = pixels.values.astype(self.layout.dtype, copy=False)
            self.pixels.write(box, np.broadcast_to(values, box.shape))
            if self.is_final and self._file_bytes >= _SMALLEST_FILE_SYNCED_EARLY:
                for file in self.pixels.files_in(box):
                    start_syncing(file)
        return patch.values.nbytes

    def read_stored(self, box: Box) -> Patch:
        """Return the pixels of a box, where both the box and the patch have the stored order of axes."""
        values = self.pixels.read(box)
        if not self.header.masked:
            return Patch.from_stored(values, self.header)
        return apply_exceptions(values, self._exceptions.read(box), self.header, self.header)

    def read(self, box: Box) -> Patch:
        patch = self.read_stored(self._stored_box(box))
        return patch.viewed(lambda array: array.transpose(self._to_header_order))

    def needs_mask(self) -> bool:
        """Return whether any nodata exception was written, so that the values alone would mislead."""
        return self.header.masked and (self.location / EXCEPTIONS_FOLDER).exists()

    def metadata_files(self, has_mask: bool, attributes: dict[str, Any]) -> dict[str, bytes]:
        """Return the files that turn the draft into a Zarr array, by their paths in its folder.

        They must be written in order, since the last makes the array open. With `has_mask`, those of the
        nodata exceptions are included.
        """
        files = {}
        if has_mask:
            for name, data in _metadata_files(self._exceptions, {}).items():
                files[f"{EXCEPTIONS_FOLDER}/{name}"] = data
        return files | _metadata_files(self.pixels, attributes)
