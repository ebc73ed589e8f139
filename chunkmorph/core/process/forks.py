"""Keeps a forked child working, whatever its parent's other threads were doing at the time.

A child has only the thread that forked. A lock that another thread held stays locked for ever, and what that
thread was changing stays half changed. There are two remedies:

- chunkmorph's own state is made afresh in the child. See `ProcessLock` and `after_fork`.
- A library's state cannot be, so the fork waits until no thread is in the middle of changing it. See
  `hold_during_fork` and `ForkBarrier`. It also waits for any import that chunkmorph has begun.

A fork never waits for a task or for a user's function, which might in turn be waiting for the child.
"""

import functools
import logging  # noqa: F401  Its hook must come before ours, or a fork would hold its lock while waiting.
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import thread as _  # noqa: F401  It must not add its hook while a fork is waiting.
from contextlib import ExitStack, contextmanager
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


def _is_importing_for_us(innermost: FrameType) -> bool:
    """Return whether a thread is in an import that chunkmorph's code has begun."""
    is_importing = False
    frame: FrameType | None = innermost
    while frame is not None:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            is_importing = True
        elif is_importing and str(frame.f_globals.get("__name__")).partition(".")[0] == "chunkmorph":
            return True
        frame = frame.f_back
    return False


def _another_thread_is_importing() -> bool:
    frames = sys._current_frames()
    del frames[threading.get_ident()]
    return any(map(_is_importing_for_us, frames.values()))


@contextmanager
def _lending_hdf5_lock() -> Iterator[None]:
    """Release the lock that h5py's own hook has taken for this fork, since an import may need it."""
    lock: Any = getattr(sys.modules.get("h5py._objects"), "phil", None)
    with ExitStack() as on_leaving:
        try:
            lock.release()
        except (AttributeError, RuntimeError):  # There is no such lock, or this thread does not hold it.
            pass
        else:
            on_leaving.callback(lock.acquire)
        yield


def _prepare_fork() -> None:
    """Take the locks of `hold_during_fork`, at a moment when no other thread is importing for chunkmorph."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    held = _this_thread.held = ExitStack()
    while True:
        for lock in _held_during_forks:
            if lock.acquire(timeout=max(deadline - time.monotonic(), 0)):
                held.callback(lock.release)
        if time.monotonic() > deadline or not _another_thread_is_importing():
            return
        held.close()
        with _lending_hdf5_lock():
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
