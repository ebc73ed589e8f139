"""The interface that every kind of location offers, and the fingerprint of the files at one."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple, Self

Span = tuple[int, int]
"""A range of bytes in a file, as its offset and its length."""


class FileStatus(NamedTuple):
    """What can be learnt about a file without reading it."""

    size: int
    stamp: str
    """Text that changes with the file's content, such as a time or an ETag. It is empty if there is none."""


class Location(ABC):
    """The address of a file or a folder, which need not exist.

    A location can be pickled and hashed, and holds no open file. Its `str` is safe to show: it has no
    password or token. Reading a file that is absent raises FileNotFoundError, and any other failure
    raises another OSError. A location is read-only unless its class overrides `write` and `remove`.
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """The last component of the path."""

    @property
    @abstractmethod
    def parent(self) -> "Location":
        """The folder that holds this location. A root is its own parent."""

    @abstractmethod
    def __truediv__(self, relative: str) -> Self:
        """Return the location of a relative path below this one."""

    @abstractmethod
    def status(self) -> FileStatus | None:
        """Return the status of the file here, or None if this is a folder or does not exist.

        This is the way to look for an optional file. Some servers refuse absent and forbidden files alike,
        and then both give None. So where None would decide pixels, use `certain_status`.
        """

    def certain_status(self) -> FileStatus | None:
        """Return what `status` does, but raise OSError for a file that may be forbidden and not absent."""
        return self.status()

    @abstractmethod
    def names(self) -> list[str]:
        """Return the sorted names in this folder. The list is empty if this is a file or does not exist."""

    @abstractmethod
    def open(self) -> IO[bytes]:
        """Open the file for reading, as a seekable binary stream."""

    @property
    def identity(self) -> str:
        """Text that differs between locations that may hold different content, and reveals no secret."""
        return str(self)

    def read(self) -> bytes:
        """Return the whole content of the file."""
        with self.open() as file:
            return file.read()

    def read_spans(self, spans: Sequence[Span]) -> list[bytes]:
        """Return the bytes of each span. A span that runs past the end of the file comes back short."""
        contents = []
        with self.open() as file:
            for start, length in spans:
                file.seek(start)
                contents.append(file.read(length))
        return contents

    def mapped(self, start: int, length: int) -> Any:
        """Return a buffer of `length` bytes from `start`. A local file is read only where it is accessed."""
        return self.read_spans([(start, length)])[0]

    def files(self) -> Iterator[tuple["Location", FileStatus]]:
        """Yield this location and its status if it is a file, and otherwise every file below it."""
        status = self.status()
        if status is not None:
            yield self, status
        else:
            for name in self.names():
                yield from (self / name).files()

    def listing(self) -> Iterator[tuple[str, FileStatus]]:
        """Yield what `files` does, but with each path as text, which is faster for local files."""
        return ((str(file), status) for file, status in self.files())

    def exists(self) -> bool:
        """Return whether there is a file or a folder here."""
        return self.status() is not None or bool(self.names())

    def contains(self, other: "Location") -> bool:
        """Return whether `other` is this location or lies below it."""
        return f"{other}/".startswith(f"{self}/")

    def write(self, data: Any) -> None:
        """Store a buffer as this file. The file appears complete or not at all."""
        raise PermissionError(f"{self} is read-only")

    def remove(self) -> None:
        """Delete this file, or this folder with all that it holds. Do nothing if it does not exist."""
        raise PermissionError(f"{self} is read-only")


def state_hash(path: str, status: FileStatus) -> int:
    """Return a hash of a file's path and status."""
    # Stored fingerprints are built from this exact text.
    state = f"{path} Status(size={status.size!r}, stamp={status.stamp!r})"
    return int.from_bytes(hashlib.sha256(os.fsencode(state)).digest())


def fingerprint_files(locations: Iterable[Location]) -> str | None:
    """Return a hash of the name, size and stamp of every file at or below the locations.

    The content is left out, because reading it would cost a pass over the image. The result is None if
    there are no files, if one has no stamp, or if they cannot be listed.
    """
    combined = 0
    try:
        for location in locations:
            for file, status in location.files():
                if not status.stamp:
                    return None
                combined ^= state_hash(str(file), status)
    except OSError:
        return None
    return f"{combined:064x}" if combined else None
