"""Work on many files at once, for which a single thread would mostly wait."""

import errno
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from chunkmorph.core.errors import NonResumableError
from chunkmorph.io.storage.checksums import BLOCK_BYTES, Checksum
from chunkmorph.io.storage.locations.base import FileStatus, Location
from chunkmorph.io.storage.locations.local import LocalPath

_THREADS = 16
_ITEMS_AT_ONCE = 512
_FEWEST_ITEMS_FOR_THREADS = 8
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EROFS, errno.EBADF)

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Yield `function` of each item, in order. Only a bounded number of items is held at a time."""
    items = iter(items)
    with ThreadPoolExecutor(_THREADS, thread_name_prefix="chunkmorph-files") as pool:
        while window := list(itertools.islice(items, _ITEMS_AT_ONCE)):
            if len(window) < _FEWEST_ITEMS_FOR_THREADS:
                yield from map(function, window)
            else:
                yield from pool.map(function, window)


def _read_checksum(listed: tuple[Location, FileStatus]) -> tuple[str, Checksum]:
    file, status = listed
    if status.size <= BLOCK_BYTES:  # in a bucket this takes one request, and a stream takes two
        return str(file), Checksum().extended(file.read())
    with file.open() as stream:
        return str(file), Checksum().extended_from(stream)


def read_checksums(files: Iterable[tuple[Location, FileStatus]]) -> Iterator[tuple[str, Checksum]]:
    """Yield the path and the checksum of each file of a listing. This reads all of them."""
    return in_parallel(_read_checksum, files)


def sync(path: Path) -> None:
    """Wait until a file, or the entries of a folder, are on the disk, where the file system can do that."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # a folder that can only be passed through, or any folder on Windows
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            # The cache may go on showing data that the disk has refused, so nothing there can be verified.
            raise NonResumableError(
                f"{path} could not be written to the disk ({error.strerror}). Check the disk and its space."
            ) from error
    finally:
        os.close(descriptor)


def start_syncing(file: Location) -> None:
    """Have the system begin to write a local file to the disk, so that `sync` has less to wait for."""
    if isinstance(file, LocalPath) and hasattr(os, "posix_fadvise"):
        with suppress(OSError), file.open() as stream:
            # Linux answers this by starting to write. It keeps in its cache what has not been written yet.
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def sync_tree(root: Path) -> None:
    """Wait until a file, or a folder with all that lies below it, is on the disk."""
    below = (Path(folder, name) for folder, folders, files in os.walk(root) for name in (*files, *folders))
    for _ in in_parallel(sync, itertools.chain(below, [root])):
        pass


def sync_ancestors(path: Path) -> None:
    """Wait until the name `path` is on the disk, with those of the folders above it, which may be new."""
    for folder in path.parents:
        sync(folder)
        if folder.is_mount():
            return
