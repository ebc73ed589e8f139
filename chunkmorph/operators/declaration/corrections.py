"""Keeps an output that an earlier release computed wrongly from counting as up to date.

A fingerprint covers a call and its inputs, but not the code. So where the result of a call is corrected, the
code that takes the corrected path says so, and that goes into the token of just those calls.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_corrections: ContextVar[set[str] | None] = ContextVar("corrections in this call", default=None)


def note_correction(name: str) -> None:
    """Record that this call differs from a release's. `name` goes into fingerprints, so it must stay."""
    noted = _corrections.get()
    if noted is not None:
        noted.add(name)


def noted_corrections() -> set[str]:
    """Return the corrections of this call so far, for an operator that makes its own token."""
    return _corrections.get() or set()


@contextmanager
def collecting_corrections() -> Iterator[set[str]]:
    """Yield the set of the corrections that are noted in the block. They count for an enclosing one too."""
    noted: set[str] = set()
    previous = _corrections.set(noted)
    try:
        yield noted
    finally:
        _corrections.reset(previous)
    for name in noted:
        note_correction(name)
