"""The registry's entry for JPEG, which is read but not written."""

from collections.abc import Sequence

from chunkmorph.io.formats.base import InputFormat
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source


class JpegFormat(InputFormat):
    """JPEG with 8 bits in a sample, in grey or in colour."""

    name = "JPEG"
    extra = "pictures"
    signatures = (b"\xff\xd8\xff",)
    slice_suffixes = (".jpg", ".jpeg")

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        from chunkmorph.io.formats.pictures.jpeg_source import JpegSource

        return JpegSource(location, options)
