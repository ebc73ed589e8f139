"""The entries of a journal, and how they lie in its file."""

import fractions
import io
import pickle
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from chunkmorph.engine.patterns.reduce.keyed_rows import KeyedRows
from chunkmorph.engine.patterns.stage import Move
from chunkmorph.engine.runtime.report import StageReport
from chunkmorph.io.storage.checksums import Checksum

_ENTRY_PREFIX = struct.Struct("<II")  # This is the length of an entry, and its checksum.

_ALLOWED_NUMPY_NAMES = {"dtype", "ndarray", "scalar", "_reconstruct", "_frombuffer"}
_ALLOWED_PACKAGES = {"chunkmorph", "pathlib", "fractions"}
_ALLOWED_CLASSES = (tuple, Path, fractions.Fraction, KeyedRows, StageReport)


class FinishedItem(NamedTuple):
    """An item of a pass whose task has run: its number, its result, and the files that it wrote."""

    number: int
    result: Any
    files: Mapping[str, Checksum]


class JournalEntry(NamedTuple):
    """One of three things: a batch of finished items, files to move and remove, or the end of a stage.

    Moves and removals are recorded before they are carried out, so that a resumed run can complete them.
    """

    stage: int
    step: int
    items: Sequence[FinishedItem] = ()
    moves: Sequence[Move] = ()
    removals: Sequence[Path] = ()
    report: StageReport | None = None
    files_of_driver: Mapping[str, Checksum] = {}


class _DataOnlyUnpickler(pickle.Unpickler):
    """Loads plain data only. Others might write to scratch, so nothing there may name code to run."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "numpy" and name in _ALLOWED_NUMPY_NAMES:
            return super().find_class(module, name)
        if package in _ALLOWED_PACKAGES and "." not in name and "__main__" not in module:
            found = super().find_class(module, name)
            if isinstance(found, type) and issubclass(found, _ALLOWED_CLASSES):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} has no place in a journal")


def encode_entry(entry: JournalEntry) -> bytes:
    """Return the bytes that are appended to the file for an entry."""
    data = zlib.compress(pickle.dumps(entry), 1)
    return _ENTRY_PREFIX.pack(len(data), zlib.crc32(data)) + data


def read_entries(path: Path) -> Iterator[tuple[JournalEntry, int]]:
    """Yield each entry with the offset at which it ends, up to the first that is cut off or damaged."""
    with suppress(FileNotFoundError, struct.error, pickle.UnpicklingError), path.open("rb") as file:
        size = path.stat().st_size
        while True:
            length, checksum = _ENTRY_PREFIX.unpack(file.read(_ENTRY_PREFIX.size))
            data = file.read(min(length, size))
            if not data or zlib.crc32(data) != checksum:
                return
            yield _DataOnlyUnpickler(io.BytesIO(zlib.decompress(data))).load(), file.tell()
