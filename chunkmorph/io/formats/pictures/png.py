"""The registry's entry for PNG."""

from collections.abc import Sequence

from chunkmorph.core.header import Header
from chunkmorph.io.formats.base import ImageOutputFormat, InputFormat
from chunkmorph.io.outputs.image_output import ImageOutput
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import Provenance
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source


class PngFormat(InputFormat, ImageOutputFormat):
    """PNG with up to four channels and up to 16 bits in a sample."""

    name = "PNG"
    extra = "pictures"
    signatures = (b"\x89PNG",)
    slice_suffixes = (".png",)
    image_suffixes = (".png",)

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        from chunkmorph.io.formats.pictures.png_source import PngSource

        return PngSource(location, options)

    def image_output(
        self, name: str, location: Location, provenance: Provenance, header: Header, storage: StorageOptions
    ) -> ImageOutput:
        from chunkmorph.io.formats.pictures.png_output import PngOutput

        return PngOutput(location, provenance, header, storage)
