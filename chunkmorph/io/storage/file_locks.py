"""Exclusive locks on files, which end with the process that took them."""

import io
import os
import threading
from contextlib import suppress
from pathlib import Path

from chunkmorph.core.process.forks import after_fork, hold_during_fork

_ATTEMPTS = 5

_open_files: set[io.FileIO] = set()
_fork_guard = threading.RLock()  # No fork may come between opening a file and entering it above.


def _close_inherited_files() -> None:
    """Close a forked child's copies of the lock files, which would keep the locks after the parent's end."""
    while _open_files:
        _open_files.pop().close()


hold_during_fork(_fork_guard)
after_fork(_close_inherited_files)


class FileLock:
    """A lock on the file at `path`, which its holder may delete. Where there are no locks, all get it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: io.FileIO | None = None

    def acquire(self) -> bool:
        """Take the lock, creating the file and its folder if need be. Return False if another has it."""
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                file = self._open()
            except (FileNotFoundError, FileExistsError):  # The last holder is just deleting the folder.
                if not attempts_left:
                    raise
                continue
            if not _try_to_lock(file):
                break
            if self._is_at_path(file):
                return True
            self.release()
        self.release()
        return False

    def release(self) -> None:
        """Give up the lock, if it is held."""
        with _fork_guard:
            if self._file is not None:
                _open_files.discard(self._file)
                self._file.close()
                self._file = None

    def delete(self) -> None:
        """Delete the file, and then give up the lock. In the other order, it could be another's by then."""
        try:
            if os.name == "nt":  # Windows cannot delete an open file, and no lock is taken there.
                self.release()
            self._path.unlink(missing_ok=True)
        finally:
            self.release()

    def _open(self) -> io.FileIO:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with _fork_guard:
            self._file = io.FileIO(self._path, "a")
            _open_files.add(self._file)
        return self._file

    def _is_at_path(self, file: io.FileIO) -> bool:
        """Return whether `file` has not been deleted, as a lock on a deleted file excludes nobody.

        Its count of links cannot tell, since NFS keeps a deleted file under another name while it is open.
        """
        with suppress(OSError):
            return os.path.samestat(os.fstat(file.fileno()), self._path.stat())
        return False


def _try_to_lock(file: io.FileIO) -> bool:
    """Lock `file` without waiting. Return False only if it is known to be locked already."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):  # This platform or this file system has no locks.
        pass
    return True
