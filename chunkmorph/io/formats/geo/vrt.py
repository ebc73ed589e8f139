"""The registry's entry for GDAL's virtual rasters, which describe a mosaic or a warp of other files."""

import codecs
from collections.abc import Sequence

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.formats.base import InputFormat
from chunkmorph.io.storage.locations import LocalPath, Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source


class VrtFormat(InputFormat):
    """A .vrt file on this machine, whose sources lie on this machine too."""

    name = "VRT"
    extra = "geo"

    def recognises_file(self, file: Location, first_bytes: bytes) -> bool:
        text = first_bytes.removeprefix(codecs.BOM_UTF8).lstrip()
        return text.startswith(b"<") and b"<VRTDataset" in text  # a declaration or a comment may come first

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        if not isinstance(location, LocalPath):
            raise RefusedError(
                "a VRT cannot be read from a server or an archive. Copy it and its sources to this machine. "
                "Tiles in a bucket can be opened where they are, by a pattern such as s3://bucket/tiles/*.tif."
            )
        from chunkmorph.io.formats.geo.vrt_source import VrtSource

        return VrtSource(location, options)
