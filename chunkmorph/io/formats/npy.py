"""NumPy's .npy files, which are read but not written."""

import io
from collections.abc import Sequence
from typing import Any

from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic

from chunkmorph.core.box import Box
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.io.formats.base import InputFormat
from chunkmorph.io.storage.damage import refusing_unreadable
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.raw_pixels import RawPixels
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_LONGEST_HEADER = 2**14  # NumPy itself refuses more than 10,000 bytes


class NpyFormat(InputFormat):
    """NumPy's format for one array, in either memory order and either byte order."""

    name = ".npy"
    signatures = (b"\x93NUMPY",)
    slice_suffixes = (".npy",)

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        return NpySource(location, options)


class NpySource(Source):
    """The array in a .npy file."""

    def __init__(self, file: Location, options: ReadOptions) -> None:
        options.check_single_image()
        with refusing_unreadable("its header"), file.open() as stream:
            # NumPy would allocate as many bytes as a damaged header claims to have.
            start = io.BytesIO(stream.read(_LONGEST_HEADER))
            read_header = read_array_header_1_0 if read_magic(start) == (1, 0) else read_array_header_2_0
            shape, fortran_order, dtype = read_header(start)
            self.header = Header.checked(shape, dtype, options.axes)
            self._pixels = RawPixels(file, start.tell(), shape, dtype, fortran_order)
        self.identity = f"npy {file.identity}"
        self.locations = (file,)
        self.chunks = self._pixels.chunks

    @property
    def storage(self) -> dict[str, Any]:
        return {"format": "NumPy"}

    def read(self, box: Box) -> Patch:
        return Patch.from_stored(self._pixels.read(box), self.header)
