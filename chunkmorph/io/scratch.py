"""A run's own files: records of arrays, and images between stages. They never outlive the run."""

import json
import math
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from chunkmorph.geometry.box import Box, Ints
from chunkmorph.geometry.tiling import Tiling
from chunkmorph.io.sink import Sink
from chunkmorph.io.source import Header, Source
from chunkmorph.pixeltypes import Array, DType, same_bits

_WORTH_MAPPING = 2**18  # bytes


def record_path(folder: Path, index: Ints, suffix: str = "") -> Path:
    """A subfolder for each row of the grid keeps every folder small."""
    return folder / "_".join(map(str, (0, *index[:-1]))) / f"{index[-1]}{suffix}"


def write_record(path: Path, arrays: Sequence[Array]) -> int:
    """A line of JSON with each array's type and shape, then their bytes. It appears whole or not at all.

    NumPy's own format takes ten times as long on the small arrays that most records hold.
    """
    heading = json.dumps([(array.dtype.str, array.shape) for array in arrays]).encode() + b"\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(uuid.uuid4().hex)
    with draft.open("wb") as file:
        file.writelines([heading, *(np.ascontiguousarray(array).data for array in arrays if array.size)])
    draft.replace(path)
    return sum(array.nbytes for array in arrays)


def read_record(path: Path, count: int | None = None) -> list[Array]:
    """The arrays of a record, or the first `count` of them."""
    with path.open("rb") as file:
        arrays = [np.empty(shape, dtype) for dtype, shape in json.loads(file.readline())[:count]]
        if any(file.readinto(array.data) != array.nbytes for array in arrays if array.size):
            raise OSError(f"the scratch file {path} is cut off")
    return arrays


def map_record(path: Path) -> list[Array]:
    """The arrays of a record, read only where they are touched."""
    with path.open("rb") as file:
        heading, arrays = json.loads(file.readline()), list[Array]()
        data = np.memmap(file, np.uint8, "r", file.tell())
    for dtype, shape in heading:
        arrays.append(np.ndarray(shape, dtype, data, sum(array.nbytes for array in arrays)))
    return arrays


def _open_record(path: Path, dtype: DType) -> Array:
    """The first array of a record. A large one is read only where it is touched."""
    with path.open("rb") as file:
        (_, shape), *_ = json.loads(file.readline())
        if math.prod(shape) * dtype.itemsize < _WORTH_MAPPING:
            return np.frombuffer(file.read(), dtype).reshape(shape)
        return np.memmap(file, dtype, "r", file.tell(), tuple(shape))


class ScratchImage(Source, Sink):
    """An uncompressed file for each tile, so that a halo costs only its own pixels to read."""

    def __init__(self, folder: Path, header: Header, tile: Ints) -> None:
        self.header, self.granule, self.identity = header, tile, f"scratch {folder}"
        self._folder, self._tiling = folder, Tiling(header.shape, tile)

    def write(self, box: Box, pixels: Array, suffix: str = "") -> int:
        first = pixels[(slice(1),) * pixels.ndim]
        uniform = same_bits(pixels[-1:], first).all() and same_bits(pixels, first).all()
        path = record_path(self._folder, self._tiling.span(box).start, suffix)
        return write_record(path, [first if uniform else pixels])

    def propose(self, box: Box, pixels: Array) -> int:
        """Write a tile that readers see only after `adopt`."""
        return self.write(box, pixels, ".next")

    def adopt(self, index: Ints) -> None:
        record_path(self._folder, index, ".next").replace(record_path(self._folder, index))

    def read(self, box: Box) -> Array:
        pixels = np.empty(box.shape, self.header.dtype)
        for index, piece in self._tiling.pieces(box):
            tile = self._tiling.box(index)
            stored = _open_record(record_path(self._folder, index), self.header.dtype)
            pixels[piece.within(box)] = np.broadcast_to(stored, tile.shape)[piece.within(tile)]
        return pixels
