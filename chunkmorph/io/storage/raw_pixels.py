"""Reads pixels that lie in a file as they would in memory, as in .npy and in uncompressed TIFF."""

import math
from operator import itemgetter
from typing import Any

import numpy as np

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch, assemble
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.core.tiling import Tiling
from chunkmorph.core.units import format_bytes
from chunkmorph.io.storage.damage import unreadable_error
from chunkmorph.io.storage.locations import LocalPath, Location

# Mapped pages count as the process's memory, so a box is mapped in slabs of at most this size.
_MOST_MAPPED_BYTES = 2**23


def _strides_of(shape: Ints, dtype: DType, fortran_order: bool) -> Ints:
    """Return the distance in bytes between neighbouring pixels of a contiguous array, along each axis."""
    faster_axes = [shape[:axis] if fortran_order else shape[axis + 1 :] for axis in range(len(shape))]
    return tuple(max(math.prod(lengths), 1) * dtype.itemsize for lengths in faster_axes)


def slab_shape(shape: Ints, dtype: DType, fortran_order: bool = False) -> Ints:
    """Return the shape of a *slab*: a part of a contiguous array that is one run of a few megabytes."""
    strides = _strides_of(shape, dtype, fortran_order)
    return tuple(
        max(min(_MOST_MAPPED_BYTES // stride, length), 1)
        for stride, length in zip(strides, shape, strict=True)
    )


class RawPixels:
    """A contiguous array that starts `offset` bytes into a file.

    The constructor raises RefusedError if the file is too short to hold it. A subclass whose bytes
    are not simply those of the file overrides `_capacity` and `_bytes`.
    """

    chunks: Ints | None
    """The shape of a slab if the file is not local, so that what a request fetched is cached; else None."""

    def __init__(
        self, file: Location, offset: int, shape: Ints, dtype: DType, fortran_order: bool = False
    ) -> None:
        self._file = file
        needed = offset + math.prod(shape) * dtype.itemsize
        if self._capacity() < needed:
            raise RefusedError(
                f"it is cut off or damaged: its header asks for {format_bytes(needed)}, "
                "and it ends early. Restore it."
            )
        self._offset = offset
        self._dtype = dtype
        self._strides = _strides_of(shape, dtype, fortran_order)
        self._slabs = Tiling(shape, slab_shape(shape, dtype, fortran_order))
        self.chunks = None if isinstance(file, LocalPath) else self._slabs.tile

    def _capacity(self) -> int:
        """Return the most bytes that the file can hold, which is 0 if it is absent."""
        status = self._file.status()
        return 0 if status is None else status.size

    def _bytes(self, start: int, length: int) -> Any:
        """Return a buffer of `length` bytes from `start`."""
        return self._file.mapped(start, length)

    def _view(self, box: Box) -> Array:
        """Return a strided view of `box`, over the bytes from its first pixel to its last."""
        first = int(np.dot(box.start, self._strides))
        last = int(np.dot(np.subtract(box.stop, 1), self._strides))
        buffer = self._bytes(self._offset + first, last - first + self._dtype.itemsize)
        return np.ndarray(box.shape, self._dtype, buffer, strides=self._strides)

    def read(self, box: Box) -> Array:
        """Return a copy of the values in `box`, in the file's byte order."""
        parts = (
            (itemgetter(piece.slices_in(box)), Patch(self._view(piece)))
            for _, piece in self._slabs.pieces(box)
        )
        try:
            return assemble(box.shape, self._dtype, parts).values
        except (OSError, ValueError, TypeError) as error:
            raise unreadable_error(f"{self._file}: the part {box}", error) from None
