"""The source for an image in a TIFF file."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError, UnreadableError
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats.tiff.opening import OpenedTiff, open_tiff
from chunkmorph.io.formats.tiff.segments import Segments
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_opening_lock = threading.Lock()  # keeps a worker's threads from all parsing the same file


class TiffSource(Source):
    """One level of one series of a TIFF. Only its location is pickled, and each worker parses it once."""

    def __init__(self, file: Location, options: ReadOptions) -> None:
        self._file = file
        self._status = file.status()
        self._options = replace(options, overlap=None)
        opened = open_tiff(file, self._status, self._options)
        self._opened: OpenedTiff | None = opened
        self._stored_axes = opened.header.axes
        self.header = opened.header.with_axis_names(options.axes)
        self.identity = f"tiff {file.identity} {options.series} {options.level}"
        self.locations = opened.files
        self.warnings = opened.warnings
        self.chunks = opened.pixels.chunks
        self.decoded_whole = isinstance(opened.pixels, Segments) and opened.pixels.are_whole_planes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": None}

    def _open(self) -> OpenedTiff:
        """Return the parsed file, parsing it first if this source was unpickled."""
        with _opening_lock:
            if self._opened is None:
                try:
                    self._opened = open_tiff(self._file, self._status, self._options)
                except RefusedError as error:  # it opened before the run, so a retry may succeed
                    raise UnreadableError(f"{self._file}: {error}") from None
            return self._opened

    @property
    def storage(self) -> dict[str, Any]:
        return self._open().storage

    @property
    def record(self) -> dict[str, Any]:
        return self._open().record

    def _read_validity(self, mask: Segments, box: Box) -> Array:
        """Return where `box` is valid. The mask has y and x last, and may have one plane for all channels."""
        axes = self._stored_axes
        mask_order = sorted(range(len(axes)), key=lambda axis: axes[axis] in "yx")
        lengths = list(zip(mask_order, mask.shape, strict=True))
        start = tuple(min(box.start[axis], length - 1) for axis, length in lengths)
        stop = tuple(min(box.stop[axis], length) for axis, length in lengths)
        flags = mask.read(Box(start, stop)).transpose(np.argsort(mask_order))
        return np.broadcast_to(flags != 0, box.shape)

    def read(self, box: Box) -> Patch:
        opened = self._open()
        values = opened.pixels.read(box)
        if opened.mask is None:
            return Patch.from_stored(values, self.header)
        # As in GDAL, a mask takes the place of the file's nodata value. A user's own value still counts.
        is_overruled = self.header.declared != opened.header.declared
        header = self.header if is_overruled else replace(self.header, declared=None)
        return Patch.from_stored(values, header, self._read_validity(opened.mask, box))
