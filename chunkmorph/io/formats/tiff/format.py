"""The registry's entry for TIFF."""

from collections.abc import Sequence

from chunkmorph.core.header import Header
from chunkmorph.io.formats.base import ImageOutputFormat, InputFormat
from chunkmorph.io.outputs.image_output import ImageOutput
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import Provenance
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source


class TiffFormat(InputFormat, ImageOutputFormat):
    """TIFF and BigTIFF in either byte order, with any of the kinds of metadata that this package reads."""

    name = "TIFF"
    extra = "tiff"
    signatures = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    slice_suffixes = (".tif", ".tiff")
    image_suffixes = (".tif", ".ome.tif")
    image_suffix_aliases = (".tiff", ".ome.tiff")

    def recognises_file(self, file: Location, first_bytes: bytes) -> bool:
        """Return whether a file is a TIFF, or the companion file that holds the OME-XML of some."""
        is_companion = file.name.lower().endswith((".ome", ".ome.xml")) and b"<" in first_bytes
        return is_companion or super().recognises_file(file, first_bytes)

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        from chunkmorph.io.formats.tiff.source import TiffSource

        return TiffSource(location, options)

    def image_output(
        self, name: str, location: Location, provenance: Provenance, header: Header, storage: StorageOptions
    ) -> ImageOutput:
        from chunkmorph.io.formats.tiff.writing.output import TiffOutput

        is_ome = name.endswith((".ome.tif", ".ome.tiff"))
        return TiffOutput(location, provenance, header, storage, is_ome=is_ome)
