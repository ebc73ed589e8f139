"""Reads the values of a data set that lie in its own file, or in external files of raw bytes."""

from abc import ABC, abstractmethod
from typing import Any

import h5py
import numpy as np

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.io.formats.volumes.hdf5.files import Member, open_file, referred_file
from chunkmorph.io.storage.damage import check_decodable, unreadable_error
from chunkmorph.io.storage.locations import LocalPath, Location
from chunkmorph.io.storage.raw_pixels import RawPixels, slab_shape

Slices = tuple[slice, ...]
"""A slice for each axis, with a start, a stop, and a step that is positive or None."""


def stored_shape(dataset: Any) -> Ints:
    """Return the shape that is stored with a data set.

    For its present shape, the library would open the sources of a virtual one that grows with them.
    """
    if dataset.is_virtual:
        properties = dataset.id.get_create_plist()
        if properties.get_virtual_count():
            return tuple(properties.get_virtual_vspace(0).shape)
    return tuple(dataset.shape or ())


class DatasetPixels(ABC):
    """The values of a data set. It holds no open file, so it can be pickled and shared by threads."""

    chunks: Ints | None = None
    """As `Source.chunks`."""

    def __init__(self, dataset: Member) -> None:
        self.shape = stored_shape(dataset.item)
        self.dtype: DType = np.dtype(dataset.item.dtype.str)  # without the names of an enum
        self.locations: tuple[Location, ...] = (dataset.file,)
        self.facts: dict[str, str] = {}
        """How the values are stored, for `chunkmorph info`."""

    @abstractmethod
    def read(self, slices: Slices, dtype: DType) -> Array:
        """Return some of the values as `dtype`, or raise UnreadableError."""


def _filter_names(dataset: Any) -> list[str]:
    """Return the names of a data set's filters, or raise RefusedError if one of them is not installed."""
    properties = dataset.id.get_create_plist()
    names = []
    for position in range(properties.get_nfilters()):
        code, _, _, description = properties.get_filter(position)
        name = description.decode(errors="replace").partition(";")[0]
        if not h5py.h5z.filter_avail(code):
            raise RefusedError(
                f"it is compressed with the HDF5 filter {code}{f' ({name})' if name else ''}, which "
                "neither h5py nor hdf5plugin has. Set HDF5_PLUGIN_PATH to the folder of that plugin, or "
                "save it with gzip."
            )
        names.append(name or str(code))
    return names


class InternalPixels(DatasetPixels):
    """Values that lie in the data set's own file, in chunks or in one piece."""

    def __init__(self, dataset: Member) -> None:
        super().__init__(dataset)
        self._file = dataset.file
        self._path = dataset.item.name
        if filters := _filter_names(dataset.item):
            self.facts["compression"] = ", ".join(filters)
        if dataset.item.chunks is not None:
            self.chunks = tuple(dataset.item.chunks)
            check_decodable(self.chunks, self.dtype.itemsize)
        elif not isinstance(dataset.file, LocalPath):
            self.chunks = slab_shape(self.shape, self.dtype)

    def _is_unchanged(self, dataset: Any) -> bool:
        """Return whether a data set still has its type and its shape, but for what was appended to it."""
        lengths = zip(self.shape, dataset.shape, dataset.maxshape, strict=True)
        fits = all(now == then or (now > then and most is None) for then, now, most in lengths)
        return fits and bool(dataset.dtype.str == self.dtype.str)

    def read(self, slices: Slices, dtype: DType) -> Array:
        try:
            with open_file(self._file) as root:
                dataset = root[self._path]
                if not self._is_unchanged(dataset):
                    raise ValueError("its shape or type has changed since it was opened")
                if dtype != self.dtype:
                    dataset = dataset.astype(dtype)
                return np.asarray(dataset[slices])
        except Exception as error:
            raise unreadable_error(f"{self._file}: the data set {self._path}", error) from None


class _JoinedPixels(RawPixels):
    """A contiguous array whose bytes are those of several *segments*: a file, an offset and a length each."""

    def __init__(self, segments: list[tuple[Location, int, int]], shape: Ints, dtype: DType) -> None:
        self._segments = segments
        super().__init__(segments[0][0], 0, shape, dtype)

    def _capacity(self) -> int:
        return sum(length for _, _, length in self._segments)

    def _bytes(self, start: int, length: int) -> Any:
        parts = []
        for file, offset, size in self._segments:
            first, stop = max(start, 0), min(start + length, size)
            if first < stop:
                parts.append(file.mapped(offset + first, stop - first))
            start -= size
        return parts[0] if len(parts) == 1 else b"".join(parts)


class ExternalPixels(DatasetPixels):
    """Values that lie in other files as raw bytes, which HDF5 calls external storage."""

    def __init__(self, dataset: Member) -> None:
        super().__init__(dataset)
        segments: list[tuple[Location, int, int]] = []
        remaining = dataset.item.size * self.dtype.itemsize
        for name, offset, size in dataset.item.external:
            length = min(size, remaining)
            if segments and not length:
                continue
            file = referred_file(dataset.file, name)
            status = file.status()
            if status is None or status.size < offset + length:
                raise RefusedError(f"its pixels are in {name!r}, which is cut off. Restore it.")
            segments.append((file, offset, length))
            remaining -= length
        self._pixels = _JoinedPixels(segments, self.shape, self.dtype)
        self.chunks = self._pixels.chunks
        self.locations += tuple(file for file, _, _ in segments)
        self.facts["layout"] = "external storage"

    def read(self, slices: Slices, dtype: DType) -> Array:
        box = Box(tuple(part.start for part in slices), tuple(part.stop for part in slices))
        steps = tuple(slice(None, None, part.step) for part in slices)
        return self._pixels.read(box)[steps].astype(dtype, copy=False)
