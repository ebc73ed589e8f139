"""What the formats share whose pixels lie in one run of bytes, and the simplest of them: raw files."""

import math
from typing import Any

import numpy as np

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import DType
from chunkmorph.core.units import format_shape
from chunkmorph.io.formats.volumes.gzipped import GZIP_SIGNATURE, GzippedPixels, leading_bytes
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.raw_pixels import RawPixels
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source


def widened(dtype: DType) -> DType:
    """Return float32 for float16, which is no pixel type but fits into it exactly, and any other as it is."""
    return np.dtype("float32") if dtype.kind == "f" and dtype.itemsize == 2 else dtype


def as_written(number: Any) -> float:
    """Return a stored float as the decimal that was meant: 0.1 for the float32 that is 0.10000000149."""
    return float(str(number))


def read_start(file: Location, count: int) -> tuple[bytes, bool]:
    """Return up to `count` bytes from the start of a file's content, and whether the file is gzipped."""
    with file.open() as stream:
        start = stream.read(count)
    if start.startswith(GZIP_SIGNATURE):
        return leading_bytes(file, count), True
    return start, False


def contiguous_pixels(file: Location, offset: int, shape: Ints, dtype: DType, gzipped: bool) -> RawPixels:
    """Return the array in C order that starts `offset` bytes into the content of a file."""
    return (GzippedPixels if gzipped else RawPixels)(file, offset, shape, dtype)


class RawSource(Source):
    """The pixels of a file without a header. `registry.open_path` adds their layout to the identity."""

    def __init__(self, file: Location, options: ReadOptions) -> None:
        assert options.raw is not None
        options.check_single_image()
        self._layout = shape, dtype, offset = options.raw
        self.header = Header.checked(shape, widened(dtype), options.axes)
        status = file.status()
        size = 0 if status is None else status.size
        needed = offset + math.prod(shape) * dtype.itemsize
        if size != needed:
            after_offset = f" after an offset of {offset:,}" if offset else ""
            remedy = "Check the shape, the dtype and the offset."
            if size > needed:
                remedy += f" If the rest is a header, the offset is {offset + size - needed}."
            raise RefusedError(
                f"it has {size:,} bytes, and {format_shape(shape)} pixels of {dtype.name}{after_offset} "
                f"take {needed:,}. {remedy}"
            )
        self._pixels = RawPixels(file, offset, shape, dtype)
        self.identity = f"raw {file.identity}"
        self.locations = (file,)
        self.chunks = self._pixels.chunks

    @property
    def storage(self) -> dict[str, Any]:
        return {"format": "raw", "stored as": f"{self._layout.dtype.str}, from byte {self._layout.offset}"}

    def read(self, box: Box) -> Patch:
        return Patch.from_stored(self._pixels.read(box), self.header)
