"""Reads JPEG files."""

import io
import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from chunkmorph.core.header import CMYK, Header
from chunkmorph.core.pixel_types import Array
from chunkmorph.core.tiling import ceil_div
from chunkmorph.io.formats.pictures.masks import PictureMask
from chunkmorph.io.formats.pictures.source import PictureSource

_END_OF_IMAGE = b"\xff\xd9"
_MULTI_PICTURE_ENTRIES = 0xB002


@dataclass(frozen=True)
class _AppendedMask(PictureMask):
    """The mask that GDAL appends to a JPEG: a bit for each pixel, compressed with zlib."""

    start: int

    def validity(self, pixels: Array, content: bytes) -> Array:
        rows, columns = pixels.shape[:2]
        packed = zlib.decompressobj().decompress(content[self.start :], ceil_div(rows * columns, 8))
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
        return bits[: rows * columns].reshape(rows, columns, 1).astype(bool)


class JpegSource(PictureSource):
    """The image in a JPEG file."""

    format_name = "JPEG"

    def _open_with_pillow(self, stream: IO[bytes]) -> Any:
        from PIL.JpegImagePlugin import JpegImageFile

        return JpegImageFile(stream)

    def _pixel_format(self, picture: Any, first_bytes: bytes) -> tuple[int, str]:
        return len(picture.getbands()), "uint8"

    def _with_own_metadata(self, header: Header, picture: Any) -> Header:
        return header.with_metadata(channels=CMYK)

    def _frame_count(self, picture: Any, stream: IO[bytes]) -> int:
        from PIL.MpoImagePlugin import MpoImageFile

        count = 1
        if "mp" in picture.info:
            with suppress(Exception):  # editors keep the index, and drop the frames that it lists
                stream.seek(0)
                frames: Any = MpoImageFile(stream)
                for number, entry in enumerate(frames.mpinfo[_MULTI_PICTURE_ENTRIES][1:], 1):
                    kind = entry["Attribute"]["MPType"]
                    frames.seek(number)
                    # Cameras add previews, and telephones add maps of depth or gain, to ordinary photographs.
                    is_like_first = (frames.size, frames.mode) == (picture.size, picture.mode)
                    if kind.startswith("Multi-Frame") or (is_like_first and "Thumbnail" not in kind):
                        count += 1
        return count

    def _mask_in_file(self, header: Header, stream: IO[bytes]) -> PictureMask | None:
        end = stream.seek(-4, io.SEEK_END)
        start = int.from_bytes(stream.read(4), "little")  # the last four bytes say where the mask starts
        if not len(_END_OF_IMAGE) <= start < end:
            return None
        stream.seek(start - len(_END_OF_IMAGE))
        return _AppendedMask(start) if stream.read(len(_END_OF_IMAGE)) == _END_OF_IMAGE else None
