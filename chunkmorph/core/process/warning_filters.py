"""Silences a warning for a moment, without undoing what other threads do to the filters meanwhile."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def ignoring_warnings(category: type[Warning]) -> Iterator[None]:
    """Ignore the warnings of one category inside the `with` block.

    `warnings.catch_warnings` puts back the whole list of filters as it found it. That drops any filter which
    another thread has added since, and can make another thread's temporary filters permanent.
    """
    entry = ("ignore", None, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # Another thread has reset the filters.
            filters.remove(entry)
