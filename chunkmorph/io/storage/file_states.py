"""The state of an input's files at one moment, by which a later change is noticed and named.

A file's state is its size and its stamp: the time of its last change, or its ETag. Reading the content would
cost a pass over the image.
"""

import hashlib
import itertools
import os
import re
import time
import zlib
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

import numpy as np

from chunkmorph.core.errors import InputChangedError, InputMissingError
from chunkmorph.io.storage.locations import (
    FileStatus,
    LocalPath,
    Location,
    RemoteLocation,
    ZipMember,
    fingerprint_files,
    in_parallel,
    state_hash,
)

_NAMES_PER_BLOCK = 4096
_MOST_CONFIRMED_PER_READ = 64
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|\._.*|\.nfs\w+")  # what file managers and NFS leave in a folder

_Listed = tuple[str, FileStatus]


def _outermost(location: Location) -> Location:
    """Return the archive in which a location lies, since its members are known only as they were opened."""
    return _outermost(location.archive) if isinstance(location, ZipMember) else location


def _list(scope: tuple[Location, ...]) -> Iterator[_Listed]:
    """Yield the files at and below the locations."""
    if len(scope) > 1 and isinstance(scope[0], RemoteLocation):
        return itertools.chain.from_iterable(in_parallel(lambda location: list(location.listing()), scope))
    return itertools.chain.from_iterable(location.listing() for location in scope)


def _last_separator(path: str) -> int:
    return max(path.rfind("/"), path.rfind(os.sep))


def _changed_error(name: str) -> InputChangedError:
    return InputChangedError(
        f"{name} has changed since the image was opened. Start again from the file as it is now."
    )


def _missing_error(name: str) -> InputMissingError:
    return InputMissingError(f"{name} has gone since the image was opened. Bring it back, and run again.")


def _key(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(os.fsencode(name), digest_size=8).digest())


def _short(state: int) -> int:
    return state % 2**64


class FileStates:
    """The files at and below some locations, which are its *scope*, with the state of each.

    A million files take about 20 MB, so that workers can be sent the states to check their reads against.
    The constructor raises OSError if the scope cannot be listed.
    """

    def __init__(self, scope: Iterable[Location], listing: Iterable[_Listed] | None = None) -> None:
        self.scope = tuple(scope)
        self.taken_at_ns = time.time_ns()
        self.latest_local_write = (0, "")
        """The time in nanoseconds and the path of the file that was written last, if the files are local."""
        watched = tuple(map(_outermost, self.scope))
        self._anchor = watched[0] if watched else None
        self._name_blocks: list[bytes] = []
        self._all_hashes = 0
        self._all_have_stamps = True
        # These entries of the scope are folders or are absent, so other files may appear at or below them.
        self._open_names = set(map(str, watched))
        is_local = all(isinstance(location, LocalPath) for location in watched)
        keys, states = array("Q"), array("Q")
        files = iter(_list(watched) if listing is None else listing)
        while block := list(itertools.islice(files, _NAMES_PER_BLOCK)):
            names = []
            for name, status in block:
                state = state_hash(name, status)
                self._all_hashes ^= state
                self._all_have_stamps &= bool(status.stamp)
                if name in self._open_names or not _LITTER.fullmatch(name, _last_separator(name) + 1):
                    self._open_names.discard(name)
                    names.append(name)
                    keys.append(_key(name))
                    states.append(_short(state))
                    if is_local:
                        self.latest_local_write = max(self.latest_local_write, (int(status.stamp), name))
            self._name_blocks.append(zlib.compress(os.fsencode("\0".join(names)), 1))
        self._keys, first = np.unique(np.frombuffer(keys, np.uint64), return_index=True)
        self._states = np.frombuffer(states, np.uint64)[first]
        self._folders = {str(place) for place in watched if self._is_local_folder(place)}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the scope, which may be long. Only the original is asked to list it again."""
        return {name: value for name, value in vars(self).items() if name != "scope"}

    def _is_local_folder(self, location: Location) -> bool:
        is_no_file = str(location) in self._open_names
        return is_no_file and isinstance(location, LocalPath) and location.path.is_dir()

    @classmethod
    def if_few(cls, scope: Iterable[Location], most_files: int) -> Self | None:
        """Return the states of the scope, or None as soon as it shows more than `most_files` files."""
        scope = tuple(scope)
        listing = itertools.islice(_list(tuple(map(_outermost, scope))), most_files + 1)
        counter = itertools.count()
        states = cls(scope, (listed for listed, _ in zip(listing, counter, strict=False)))
        return states if next(counter) <= most_files else None

    @property
    def fingerprint(self) -> str | None:
        """What `fingerprint_files` gives for the scope, without listing it again."""
        if any(isinstance(location, ZipMember) for location in self.scope):
            return fingerprint_files(self.scope)
        return f"{self._all_hashes:064x}" if self._all_hashes and self._all_have_stamps else None

    def _names(self) -> Iterator[str]:
        for block in self._name_blocks:
            yield from filter(None, os.fsdecode(zlib.decompress(block)).split("\0"))

    def _state_of(self, name: str) -> int | None:
        """Return the state of the file with this path, or None if none was found there."""
        key = np.uint64(_key(name))
        position = int(self._keys.searchsorted(key))
        is_found = position < len(self._keys) and self._keys[position] == key
        return int(self._states[position]) if is_found else None

    def _would_have_found(self, name: str) -> bool:
        """Return whether a path that was not found lies in the scope, so that it is known to be absent."""
        while name and name not in self._open_names:
            name = name[: max(_last_separator(name), 0)]
        return bool(name)

    def _absent_from(self, other: "FileStates") -> Iterator[str]:
        """Yield the paths of the files that are here, and are known to be absent from `other`."""
        if other._open_names and not np.isin(self._keys, other._keys, assume_unique=True).all():
            in_scope = filter(other._would_have_found, self._names())
            yield from (name for name in in_scope if other._state_of(name) is None)

    def written_before(self, later: "FileStates") -> Iterator[str]:
        """Yield the paths of the files in both scopes that are new or different in `later`."""
        _, here, there = np.intersect1d(self._keys, later._keys, assume_unique=True, return_indices=True)
        if (self._states[here] != later._states[there]).any():
            yield from (
                name for name in self._names() if later._state_of(name) not in (None, self._state_of(name))
            )
        yield from later._absent_from(self)

    def compare_with(
        self, later: "FileStates", may_be_written: Callable[[str], bool] = lambda _: False
    ) -> None:
        """Raise an error that names a file in both scopes that differs, unless its path `may_be_written`.

        That is an InputMissingError only if files have gone and nothing else has happened.
        """
        for name in itertools.filterfalse(may_be_written, self.written_before(later)):
            raise _changed_error(name)
        vanished_folders = self._folders & (later._open_names - later._folders)
        for name in itertools.chain(vanished_folders, self._absent_from(later)):
            raise _missing_error(name)

    def confirm_all(self) -> None:
        """List the scope again, and raise as `compare_with` does."""
        now = FileStates(self.scope)
        # Looking for a difference takes several times the memory of the states.
        if not (np.array_equal(self._keys, now._keys) and np.array_equal(self._states, now._states)):
            self.compare_with(now)

    def _confirm(self, location: Location) -> None:
        """Raise as `compare_with` does if one file is not as it was, or if a folder of the scope has gone."""
        name = str(location)
        if name in self._folders:
            if not location.exists():
                raise _missing_error(name)
            return
        status = location.certain_status()
        state = self._state_of(name)
        if status is None:
            if state is not None:
                raise _missing_error(name)
            return
        is_known = state is not None or self._would_have_found(name)
        if is_known and state != _short(state_hash(name, status)):
            raise _changed_error(name)

    def confirm_absent(self, file: Location) -> None:
        """Raise InputMissingError unless a file that a read has not found was absent before, too.

        For a file outside the scope, as on a server that cannot be listed, the first location of the scope
        must still be there. That tells a chunk that was never written from a store that has gone.
        """
        name = str(file)
        if self._state_of(name) is not None:
            raise _missing_error(name)
        if self._anchor is not None and not isinstance(file, ZipMember) and not self._would_have_found(name):
            self._confirm(self._anchor)

    @contextmanager
    def guarding(self, files: Iterable[Location]) -> Iterator[None]:
        """Make a read of `files` in the `with` block fail, rather than give pixels of another state.

        The first local files are looked at after the read, and a reader of many calls `confirm_unchanged` for
        each. For remote ones that would double the requests, so only their absence is noticed here.
        """
        previous = _guard.set(self)
        try:
            yield
        except Exception:  # a change is the better explanation, in whatever way a library has failed
            self.confirm_local(files)
            raise
        finally:
            _guard.reset(previous)
        self.confirm_local(files)

    def confirm_local(self, files: Iterable[Location]) -> None:
        """Raise as `compare_with` does if one of the first few files is local, and is not as it was."""
        for file in map(_outermost, itertools.islice(files, _MOST_CONFIRMED_PER_READ)):
            if not isinstance(file, LocalPath):
                return
            self._confirm(file)


_guard: ContextVar[FileStates | None] = ContextVar("guard", default=None)


def confirm_absent(file: Location) -> None:
    """Raise InputMissingError if a file of the input that is being read was there when the run began.

    A reader calls this before it takes an absent file for pixels, such as a chunk of the fill value.
    """
    states = _guard.get()
    if states is not None:
        states.confirm_absent(file)


def confirm_unchanged(file: Location) -> None:
    """Raise RunError if a local file of the input, which has just been read, is not as the run found it."""
    states = _guard.get()
    if states is not None:
        states.confirm_local([file])
