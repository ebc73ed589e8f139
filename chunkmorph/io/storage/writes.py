"""Records the files that a task writes, so that they can be verified before anything relies on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from chunkmorph.io.storage.checksums import Checksum, FolderChecksum


@dataclass
class WrittenFiles:
    """The files that were written inside one `recording_writes` block."""

    durable: bool = False
    """Whether each file is synced to disk at once, because the machine that writes it may vanish."""
    checksums: dict[str, Checksum] = field(default_factory=dict)
    """The checksum of each file, by its path or its URL."""


current: ContextVar[WrittenFiles | None] = ContextVar("writes", default=None)
"""The record that a location adds to when it is written, or None outside `recording_writes`."""


@contextmanager
def recording_writes(durable: bool) -> Iterator[WrittenFiles]:
    """Record every file that is written through a location inside the `with` block."""
    written = WrittenFiles(durable)
    previous = current.set(written)
    try:
        yield written
    finally:
        current.reset(previous)


class FolderContents:
    """What all tasks of a run have written below one folder, in a form that does not grow with them."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.clear()

    def clear(self) -> None:
        """Forget all files."""
        self.sizes = FolderChecksum(self._folder)
        """A hash of the files' names and sizes, which a listing can confirm."""
        self.checksums = FolderChecksum(self._folder)
        """A hash of their names and checksums."""

    def add(self, path: str, checksum: Checksum) -> None:
        """Count in a file, if it lies below the folder. No file may be added twice."""
        self.sizes.add(path, checksum.size)
        self.checksums.add(path, *checksum)
