"""Files and folders in this machine's file system."""

import errno
import mmap
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

from chunkmorph.io.storage import writes
from chunkmorph.io.storage.checksums import ChecksumWriter
from chunkmorph.io.storage.locations.base import FileStatus, Location

UNFINISHED_SUFFIX = ".tmp"
"""The end of the temporary name that a file has while it is being written."""


def _status_of(path: Path | os.DirEntry[str]) -> FileStatus | None:
    """Return the status of a file, or None for a folder and for what does not exist."""
    try:
        found = path.stat()
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG):
            raise
        return None
    if stat.S_ISDIR(found.st_mode):
        return None
    return FileStatus(found.st_size, str(found.st_mtime_ns))


def _files_below(folder: Path | str) -> Iterator[tuple[str, FileStatus]]:
    """Yield the files below a folder in any order, without first reading all of its names."""
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _files_below(entry.path)
            elif status := _status_of(entry):
                yield entry.path, status


@dataclass(frozen=True)
class LocalPath(Location):
    """A location in this machine's file system."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def parent(self) -> "LocalPath":
        return LocalPath(self.path.parent)

    def __truediv__(self, relative: str) -> Self:
        return type(self)(self.path / relative)

    def status(self) -> FileStatus | None:
        return _status_of(self.path)

    def files(self) -> Iterator[tuple[Location, FileStatus]]:
        return ((LocalPath(Path(path)), status) for path, status in self.listing())

    def listing(self) -> Iterator[tuple[str, FileStatus]]:
        status = self.status()
        if status is not None:
            yield str(self), status
        elif self.path.is_dir():
            yield from _files_below(self.path)

    def names(self) -> list[str]:
        if not self.path.is_dir():
            return []
        return sorted(entry.name for entry in self.path.iterdir())

    def exists(self) -> bool:
        return os.path.exists(self.path)  # noqa: PTH110  Path.exists raises on a name that is too long

    def open(self) -> IO[bytes]:
        return self.path.open("rb")

    def mapped(self, start: int, length: int) -> Any:
        padding = start % mmap.ALLOCATIONGRANULARITY  # a mapping must start on a boundary
        with self.open() as file:
            pages = mmap.mmap(
                file.fileno(), padding + length, access=mmap.ACCESS_READ, offset=start - padding
            )
        return memoryview(pages)[padding:]

    def contains(self, other: Location) -> bool:
        """Return whether `other` is this location or lies below it.

        If the names do not match, the file system is asked too, because it may ignore letter case or
        show one folder in two places through a bind mount.
        """
        if not isinstance(other, LocalPath):
            return False
        ancestors = [other.path, *other.path.parents]
        if self.path in ancestors:
            return True
        return self.exists() and any(path.exists() and path.samefile(self.path) for path in ancestors)

    @contextmanager
    def writing(self) -> Iterator[ChecksumWriter]:
        """Open a temporary file that replaces this one if the `with` block ends without an error.

        Missing parent folders are created. Inside `writes.recording_writes`, its checksum is recorded.
        """
        temporary = self.path.with_name(f"{uuid.uuid4().hex}{UNFINISHED_SUFFIX}")
        try:
            try:
                file = temporary.open("wb")
            except FileNotFoundError:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                file = temporary.open("wb")
            with file:
                stream = ChecksumWriter(file)
                yield stream
                written = writes.current.get()
                if written is not None and written.durable:
                    file.flush()
                    os.fsync(file.fileno())
            temporary.replace(self.path)
            if written is not None:
                written.checksums[str(self)] = stream.checksum
        except BaseException:
            temporary.unlink(missing_ok=True)
            raise

    def write(self, data: Any) -> None:
        with self.writing() as file:
            file.write(data)

    def remove(self) -> None:
        if self.path.is_dir():
            shutil.rmtree(self.path, ignore_errors=True)
        elif self.exists():
            self.path.unlink(missing_ok=True)
