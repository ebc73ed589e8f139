"""The registry's entry for Zarr and OME-Zarr."""

from collections.abc import Sequence

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.io.formats.base import ImageOutputFormat, InputFormat
from chunkmorph.io.outputs.image_output import ImageOutput
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import Provenance
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_OME_SUFFIX = ".ome.zarr"


def has_zarr_metadata(folder: Location) -> bool:
    """Return whether a folder is an array or a group of Zarr 2 or 3."""
    return any((folder / name).status() for name in ("zarr.json", ".zarray", ".zgroup"))


class ZarrFormat(InputFormat, ImageOutputFormat):
    """Zarr 2 and 3 arrays and groups, with or without OME metadata."""

    name = "Zarr"
    writes_to_buckets = True
    image_suffixes = (".zarr", _OME_SUFFIX)

    @property
    def listed_names(self) -> tuple[str, ...]:
        return ("Zarr", "OME-Zarr")

    def recognises_path(self, location: Location) -> bool:
        # A web server may answer for a folder with an index page, which would be taken for a file.
        return ".zarr" in str(location).lower() and has_zarr_metadata(location)

    def recognises_folder(self, location: Location) -> bool:
        return has_zarr_metadata(location)

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        from chunkmorph.io.formats.zarr.opening import open_zarr

        return open_zarr(location, options)

    def refuse_misplaced_options(self, name: str, storage: StorageOptions) -> None:
        if storage.ome_version is not None and not name.endswith(_OME_SUFFIX):
            raise RefusedError("ome_version is for OME-Zarr. End the name in .ome.zarr, or leave it out.")

    def image_output(
        self, name: str, location: Location, provenance: Provenance, header: Header, storage: StorageOptions
    ) -> ImageOutput:
        from chunkmorph.io.formats.zarr.writing.output import OmeZarrOutput, ZarrOutput

        if name.endswith(_OME_SUFFIX):
            return OmeZarrOutput(location, provenance, header, storage)
        return ZarrOutput(location, provenance, header, storage)
