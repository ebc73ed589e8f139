"""The registry's entries for HDF5, MRC, NIfTI and raw files, which recognise them without their libraries."""

import struct
import zlib
from collections.abc import Sequence

from chunkmorph.io.formats.base import FIRST_BYTES, InputFormat
from chunkmorph.io.formats.volumes.contiguous import RawSource
from chunkmorph.io.formats.volumes.gzipped import GZIP_SIGNATURE, leading_bytes
from chunkmorph.io.formats.volumes.nifti_files import header_beside, nifti_version
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512

_MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".ccp4", ".rec", ".st", ".ali", ".preali")
_MRC_ID = slice(208, 211)
_HIGHEST_MRC_MODE = 101


def _content_start(file: Location, first_bytes: bytes) -> bytes:
    """Return the first bytes of a file, or those of its content if it is gzipped."""
    if not first_bytes.startswith(GZIP_SIGNATURE):
        return first_bytes
    try:
        return leading_bytes(file, FIRST_BYTES)
    except (zlib.error, EOFError):
        return first_bytes


class Hdf5Format(InputFormat):
    """HDF5, with the formats that are built on it: NetCDF-4 and Imaris."""

    name = "HDF5"
    extra = "hdf5"

    @property
    def listed_names(self) -> tuple[str, ...]:
        return ("HDF5", "NetCDF-4", "Imaris")

    def recognises_file(self, file: Location, first_bytes: bytes) -> bool:
        if first_bytes.startswith(_HDF5_SIGNATURE):
            return True
        # The signature may follow a user block, whose size is a power of 2. MATLAB writes one.
        status = file.status()
        spans = []
        start = _SMALLEST_USER_BLOCK
        while status is not None and start + len(_HDF5_SIGNATURE) <= status.size:
            spans.append((start, len(_HDF5_SIGNATURE)))
            start *= 2
        return bool(spans) and _HDF5_SIGNATURE in file.read_spans(spans)

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        from chunkmorph.io.formats.volumes.hdf5.opening import open_hdf5

        return open_hdf5(location, options)


class MrcFormat(InputFormat):
    """The MRC and CCP4 files of electron microscopy and crystallography, which may be gzipped."""

    name = "MRC"
    extra = "mrc"

    def recognises_file(self, file: Location, first_bytes: bytes) -> bool:
        start = _content_start(file, first_bytes)
        if len(start) < _MRC_ID.stop:
            return False
        # Headers from before the year 2000 have no mark, so the name must vouch for them.
        if start[_MRC_ID] != b"MAP" and not file.name.lower().removesuffix(".gz").endswith(_MRC_SUFFIXES):
            return False
        for byte_order in "<>":
            *lengths, mode = struct.unpack_from(f"{byte_order}4i", start)
            if min(lengths) >= 0 and 0 <= mode <= _HIGHEST_MRC_MODE:
                return True
        return False

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        from chunkmorph.io.formats.volumes.mrc import MrcSource

        return MrcSource(location, options)


class NiftiFormat(InputFormat):
    """NIfTI 1 and 2, and the Analyze format before them: one file or a pair, which may be gzipped."""

    name = "NIfTI"
    extra = "nifti"

    def recognises_path(self, location: Location) -> bool:
        # The .img file of a pair holds only pixels, which may start like any other format.
        try:
            header_file = header_beside(location)
            if header_file is None:
                return False
            with header_file.open() as stream:
                return self.recognises_file(header_file, stream.read(FIRST_BYTES))
        except OSError:  # a server may forbid asking for a file that it does not have
            return False

    def recognises_file(self, file: Location, first_bytes: bytes) -> bool:
        return nifti_version(file, _content_start(file, first_bytes)) is not None

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        from chunkmorph.io.formats.volumes.nifti import NiftiSource

        return NiftiSource(location, options)


class RawFormat(InputFormat):
    """A file of nothing but pixels, whose shape and type the user gives."""

    name = "raw"

    @property
    def listed_names(self) -> tuple[str, ...]:
        return ()  # the refusal of an unknown file has a sentence of its own for it

    def is_chosen_by(self, options: ReadOptions) -> bool:
        return options.raw is not None

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        return RawSource(location, options)
