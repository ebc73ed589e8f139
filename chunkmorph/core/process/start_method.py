"""Leaves the choice of multiprocessing's start method to the program."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def leaving_start_method_open() -> Iterator[None]:
    """Undo the default that multiprocessing settles on when a library makes one of its locks.

    With that default in place, the program's own call of `set_start_method` would raise RuntimeError.
    """
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)
