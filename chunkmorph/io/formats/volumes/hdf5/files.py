"""Opens HDF5 files for a moment, and follows the links in them.

No file stays open between reads. So none is locked against its owner, or read through a stale handle.
"""

import io
import posixpath
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import h5py
import hdf5plugin  # noqa: F401  importing it registers its filters

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.storage.locations import FileStatus, LocalPath, Location, locate

_BLOCK_BYTES = 2**16
_MOST_LINKS = 16  # in a row, as in the HDF5 library


def _read_block(file: Location, status: FileStatus, start: int) -> bytes:
    return file.read_spans([(start, min(_BLOCK_BYTES, status.size - start))])[0]


_cached_block = lru_cache(maxsize=128)(_read_block)


class _BlockStream(io.RawIOBase):
    """A remote or zipped file as a stream, whose small reads come from blocks that the process keeps.

    So opening the file again costs no requests for its metadata, unless its status has changed.
    """

    def __init__(self, file: Location) -> None:
        status = file.status()
        if status is None:
            raise FileNotFoundError(str(file))
        self._file = file
        self._status = status
        self._position = 0
        # Without a stamp, a change would go unnoticed, so the blocks are kept only while this is open.
        self._block = _cached_block if status.stamp else lru_cache(maxsize=16)(_read_block)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._status.size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        start = self._position
        length = min(len(buffer), self._status.size - start)
        if length <= 0:
            return 0
        if length > _BLOCK_BYTES:
            data = self._file.read_spans([(start, length)])[0]
        else:
            skipped = start % _BLOCK_BYTES
            starts = range(start - skipped, start + length, _BLOCK_BYTES)
            blocks = b"".join(self._block(self._file, self._status, first) for first in starts)
            data = blocks[skipped : skipped + length]
        if len(data) != length:
            raise OSError(f"{self._file} ends early")
        memoryview(buffer).cast("B")[:length] = data
        self._position += length
        return length


def open_file(file: Location) -> Any:
    """Return an open `h5py.File`, which the caller must close."""
    if not isinstance(file, LocalPath):
        return h5py.File(_BlockStream(file), "r")
    try:
        return h5py.File(file.path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(file.path, "r")  # the user's program has it open, and all handles must lock alike


def _below(folder: Location, relative: str) -> Location:
    for part in relative.split("/"):
        if part not in ("", "."):
            folder = folder.parent if part == ".." else folder / part
    return folder


def referred_file(referrer: Location, name: str) -> Location:
    """Return the file that another refers to by `name`, or raise RefusedError if it is missing.

    As in the HDF5 library, a relative name is looked for beside the referrer and then in the working
    directory, and an absolute one where it says and then beside the referrer. A remote file never leads to a
    local one.
    """
    is_local = isinstance(referrer, LocalPath)
    on_this_machine = [locate(posixpath.join(".", name))] if is_local and "://" not in name else []
    if PureWindowsPath(name).root:
        candidates = [*on_this_machine, referrer.parent / PureWindowsPath(name).name]
    else:
        candidates = [_below(referrer.parent, name), *on_this_machine]
    for candidate in candidates:
        if candidate.status() is not None:
            return locate(candidate.path) if isinstance(candidate, LocalPath) else candidate
    raise RefusedError(f"it refers to the file {name!r}, which is missing. Put that beside {referrer.name}.")


class Member(NamedTuple):
    """An open group or data set of h5py's, and the file that really holds it."""

    file: Location
    item: Any

    @property
    def is_dataset(self) -> bool:
        return isinstance(self.item, h5py.Dataset)

    @property
    def is_group(self) -> bool:
        return isinstance(self.item, h5py.Group)


class OpenFiles:
    """The files that were opened in following links. `open_files` closes them."""

    def __init__(self, closing: ExitStack) -> None:
        self._closing = closing
        self._roots: dict[Location, Any] = {}

    @property
    def locations(self) -> tuple[Location, ...]:
        """The files that have been opened, in that order."""
        return tuple(self._roots)

    def root(self, file: Location) -> Member:
        """Return the root group of a file."""
        if file not in self._roots:
            self._roots[file] = self._closing.enter_context(open_file(file))["/"]
        return Member(file, self._roots[file])

    def find(self, start: Member, path: str, links: int = 0) -> Member | None:
        """Return what a path leads to from the group `start`, or None if there is nothing of that name.

        Raise RefusedError if an external link on the way is broken. `links` counts those already followed.
        """
        if links > _MOST_LINKS:
            raise RefusedError(f"its links to {path!r} run in a circle. Mend them.")
        member: Member | None = self.root(start.file) if path.startswith("/") else start
        for name in path.split("/"):
            if member is not None and name not in ("", "."):
                member = self._child(member, name, links) if member.is_group else None
        return member

    def _child(self, group: Member, name: str, links: int) -> Member | None:
        if not group.item.id.links.exists(name.encode(errors="surrogateescape")):
            return None
        link = group.item.get(name, getlink=True)
        if isinstance(link, h5py.SoftLink):
            return self.find(group, link.path, links + 1)
        if not isinstance(link, h5py.ExternalLink):
            return Member(group.file, group.item[name])
        target = self.find(self.root(referred_file(group.file, link.filename)), link.path, links + 1)
        if target is None:
            raise RefusedError(
                f"it refers to {link.path!r} in {link.filename!r}, which is not there. Mend the link."
            )
        return target


@contextmanager
def open_files() -> Iterator[OpenFiles]:
    """Provide an empty set of open files, and close all that are in it when the `with` block ends."""
    with ExitStack() as closing:
        yield OpenFiles(closing)
