"""Scratch files that each hold a few arrays.

Such a file has one line of JSON, which gives the type and shape of each array, followed by the arrays' bytes,
and last by a *seal*, which is made from the checksum of all that. NumPy's own format takes ten times as long
on the small arrays that most of these files hold.
"""

import hashlib
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from chunkmorph.core.box import Ints
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.io.storage.checksums import BLOCK_BYTES, Checksum
from chunkmorph.io.storage.locations import LocalPath

_SEAL_BYTES = 4
_SMALLEST_MAPPED_BYTES = 2**18  # a smaller file is faster to read whole


class _Heading(NamedTuple):
    """The first line of a file, what it says of each array, and the arrays' size in bytes."""

    line: bytes
    arrays: list[tuple[Ints, DType]]
    size: int


def tile_file(folder: Path, index: Ints, suffix: str = "") -> Path:
    """Return the path of the file for the tile at `index`.

    Each row of the grid has its own subfolder, which keeps every folder small.
    """
    row = "_".join(map(str, (0, *index[:-1])))
    return folder / row / f"{index[-1]}{suffix}"


def _seal(checksum: Checksum) -> bytes:
    """Return the bytes that follow data with this checksum.

    They must not be the CRC itself. All bytes that end in their own CRC have the same CRC, so a journal could
    not tell a file from another of its size, such as a later version of the same tile.
    """
    return hashlib.blake2b(checksum.crc.to_bytes(4), digest_size=_SEAL_BYTES).digest()


def write_arrays(path: Path, arrays: Sequence[Array]) -> int:
    """Store the arrays in one file, which appears complete or not at all. Return their size in bytes."""
    heading = json.dumps([(array.dtype.str, array.shape) for array in arrays]).encode() + b"\n"
    with LocalPath(path).writing() as file:
        file.writelines([heading, *(np.ascontiguousarray(array).data for array in arrays if array.size)])
        file.write(_seal(file.checksum))
    return sum(array.nbytes for array in arrays)


def _damage_error(path: Path) -> OSError:
    return OSError(f"the scratch file {path} is cut off or damaged")


def _read_heading(file: IO[bytes], path: Path) -> _Heading:
    """Return the heading of an open file. Raise OSError unless it fits the file's size."""
    line = file.readline()
    try:
        arrays = [(tuple(shape), np.dtype(dtype)) for dtype, shape in json.loads(line)]
        size = sum(math.prod(shape) * dtype.itemsize for shape, dtype in arrays)
    except (ValueError, TypeError, SyntaxError):
        raise _damage_error(path) from None
    if len(line) + size + _SEAL_BYTES != os.fstat(file.fileno()).st_size:
        raise _damage_error(path)
    return _Heading(line, arrays, size)


def read_arrays(path: Path, count: int | None = None) -> list[Array]:
    """Return the arrays of a file, or only the first `count`. Raise OSError if the file is damaged."""
    with path.open("rb") as file:
        heading = _read_heading(file, path)
        checksum = Checksum().extended(heading.line)
        arrays = [np.empty(shape, dtype) for shape, dtype in heading.arrays[:count]]
        for array in arrays:
            if array.size:
                file.readinto(array.data)
                checksum = checksum.extended(array.data)
        unread = len(heading.line) + heading.size - checksum.size
        for start in range(0, unread, BLOCK_BYTES):
            checksum = checksum.extended(file.read(min(unread - start, BLOCK_BYTES)))
        if file.read() != _seal(checksum):
            raise _damage_error(path)
    return arrays


def map_arrays(path: Path, verify: bool = False) -> list[Array]:
    """Return the arrays of a file as read-only views. A large file is read only where they are accessed.

    Raise OSError if the file is cut off. Other damage is noticed in a small file, and with `verify`.
    """
    with path.open("rb") as file:
        heading = _read_heading(file, path)
        is_small = heading.size < _SMALLEST_MAPPED_BYTES
        data: Any = file.read() if is_small else np.memmap(file, np.uint8, "r", file.tell())
    if is_small or verify:
        checksum = Checksum().extended(heading.line).extended(memoryview(data)[: heading.size])
        if bytes(data[heading.size :]) != _seal(checksum):
            raise _damage_error(path)
    arrays: list[Array] = []
    offset = 0
    for shape, dtype in heading.arrays:
        arrays.append(np.ndarray(shape, dtype, data, offset))
        offset += arrays[-1].nbytes
    return arrays
