"""Keeps a forked child working, whatever its parent's other threads were doing at the time.

A child has only the thread that forked. A lock that another thread held stays locked for ever, and what that
thread was changing stays half changed. There are two remedies:

- chunkmorph's own state is made afresh in the child. See `ProcessLock` and `after_fork`.
- A library's state cannot be, so the fork waits until no thread is in the middle of changing it. See
  `hold_during_fork` and `ForkBarrier`. It also waits for any import that chunkmorph has begun.

A fork never waits for a whole task, which might in turn be waiting for the child.

No other module may register a hook that runs before a fork. If it were imported while a fork waits, only its
hook for afterwards would run.
"""

import functools
import logging  # noqa: F401  Its hook must come before ours, or a fork would hold its lock while waiting.
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import thread as _  # noqa: F401  It must not add its hook while a fork is waiting.
from contextlib import ExitStack, suppress
from types import FrameType
from typing import Any, Protocol

_PATIENCE_SECONDS = 60  # After this the fork goes ahead, since the thread may be waiting for the forking one.
_POLL_SECONDS = 0.005
_USERS_OF_CACHED_PROPERTIES = ("chunkmorph", "tifffile", "zarr")


class TimedLock(Protocol):
    """A lock that can be waited for with a time limit, such as `threading.RLock`."""

    def acquire(self, *, timeout: float) -> bool: ...

    def release(self) -> None: ...


_held_during_forks: list[TimedLock] = []
_this_thread = threading.local()


def after_fork(function: Callable[[], object]) -> None:
    """Have every forked child call `function` before it does anything else."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=function)


def hold_during_fork(lock: TimedLock) -> None:
    """Have every fork wait for a reentrant lock, and release it in the parent and in the child."""
    _held_during_forks.append(lock)


class ProcessLock:
    """A lock for `with` that is free in a forked child. What it guards must be valid at every moment."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    def __enter__(self) -> None:
        lock = self._locks.setdefault(os.getpid(), threading.Lock())
        lock.acquire()
        self._held = lock

    def __exit__(self, *_error: object) -> None:
        self._held.release()


class ForkBarrier:
    """Marks, by `with`, the calls into a library that no fork may interrupt. Many threads may be inside.

    Pass it to `hold_during_fork`. `when_empty` is called before a fork, while no thread is inside.
    """

    def __init__(self, when_empty: Callable[[], None]) -> None:
        self._when_empty = when_empty
        self._entrance = threading.RLock()
        self._depths: dict[int, int] = {}

    def __enter__(self) -> None:
        thread = threading.get_ident()
        if thread in self._depths:
            self._depths[thread] += 1
        else:
            with self._entrance:
                self._depths[thread] = 1

    def __exit__(self, *_error: object) -> None:
        thread = threading.get_ident()
        self._depths[thread] -= 1
        if not self._depths[thread]:
            del self._depths[thread]

    def acquire(self, *, timeout: float) -> bool:
        """Keep other threads out, and wait for those inside to leave. Return whether they did in time."""
        deadline = time.monotonic() + timeout
        if not self._entrance.acquire(timeout=timeout):
            return False
        with ExitStack() as on_failure:
            on_failure.callback(self._entrance.release)
            while self._depths.copy().keys() - {threading.get_ident()}:
                if time.monotonic() > deadline:
                    return False
                time.sleep(_POLL_SECONDS)
            if not self._depths:
                self._when_empty()
            on_failure.pop_all()
        return True

    def release(self) -> None:
        """Let other threads in again."""
        self._entrance.release()


def _importers(innermost: FrameType) -> Iterator[str]:
    """Yield the package of each function on a thread's stack that has an import under way below it."""
    is_importing = False
    frame: FrameType | None = innermost
    while frame is not None:
        is_importing |= frame.f_code.co_filename == "<frozen importlib._bootstrap>"
        if is_importing:
            yield str(frame.f_globals.get("__name__")).partition(".")[0]
        frame = frame.f_back


def _must_wait_for_an_import() -> bool:
    """Return whether another thread is in an import that chunkmorph's code has begun, and can finish it."""
    if any(_importers(sys._getframe())):  # The other thread may be waiting for this one's module.
        return False
    return any("chunkmorph" in _importers(frame) for frame in sys._current_frames().values())


def _hdf5_locks() -> list[Any]:
    """Return the lock that h5py takes before a fork and releases after it, if h5py is loaded and does so."""
    module = sys.modules.get("h5py._objects")
    return [module.phil] if module is not None and hasattr(module, "_phil_after_fork") else []


def _release_hdf5_lock() -> None:
    for lock in _hdf5_locks():
        with suppress(RuntimeError):  # h5py was loaded too late to take it.
            lock.release()


def _prepare_fork() -> None:
    """Take the locks of `hold_during_fork`, at a moment when no other thread is importing for chunkmorph.

    Such an import may need those locks and h5py's, so none is held while it lasts. It may also add locks. If
    it loads h5py, Python calls that one's hook after the fork but not before, so its lock is taken here.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    held = _this_thread.held = ExitStack()
    _release_hdf5_lock()
    while True:
        hdf5_locks, locks = _hdf5_locks(), _held_during_forks.copy()
        for hdf5_lock in hdf5_locks:
            hdf5_lock.acquire()
        for lock in locks:
            if lock.acquire(timeout=max(deadline - time.monotonic(), 0)):
                held.callback(lock.release)
        if time.monotonic() > deadline:
            return
        if not _must_wait_for_an_import() and (hdf5_locks, locks) == (_hdf5_locks(), _held_during_forks):
            return
        held.close()
        _release_hdf5_lock()
        time.sleep(_POLL_SECONDS)


def _finish_fork() -> None:
    vars(_this_thread).pop("held", ExitStack()).close()


def _unlock_cached_properties() -> None:
    """Renew the lock that, before Python 3.12, all instances of a class share for each `cached_property`."""
    for name, module in sys.modules.copy().items():
        if name.partition(".")[0] not in _USERS_OF_CACHED_PROPERTIES:
            continue
        for value in getattr(module, "__dict__", {}).values():
            if issubclass(type(value), type) and value.__module__ == name:
                for member in vars(value).values():
                    if type(member) is functools.cached_property:
                        vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_prepare_fork, after_in_parent=_finish_fork, after_in_child=_finish_fork)
if sys.version_info < (3, 12):
    after_fork(_unlock_cached_properties)
