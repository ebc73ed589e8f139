"""Finds from the times of local folders that something has been taken out of them since some moment.

This stands in for an earlier listing where there are too many files to have made one.
"""

import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from chunkmorph.core.errors import InputMissingError
from chunkmorph.io.storage.locations import LocalPath, Location


def _folders_deciding(locations: Iterable[Location]) -> Iterator[Path]:
    """Yield the folders at and below the local locations, and the nearest one above each that is absent."""
    above_absent = set()
    for path in (location.path for location in locations if isinstance(location, LocalPath)):
        if path.exists():
            yield from (Path(folder) for folder, _, _ in os.walk(path, followlinks=True))
        else:
            above_absent.add(next(folder for folder in path.parents if folder.exists()))
    yield from above_absent


def _has_entry_newer_than(moment_ns: int, folder: Path) -> bool:
    """Return whether an entry has been made, or moved in, since a moment. Both set its `ctime`."""
    with os.scandir(folder) as entries:
        return any(entry.stat(follow_symlinks=False).st_ctime_ns > moment_ns for entry in entries)


def confirm_nothing_lost_since(moment_ns: int, locations: Iterable[Location]) -> None:
    """Raise InputMissingError if a folder at or around the locations has lost an entry since a moment.

    A folder's time is that at which an entry was last put in or taken out. So if that is later than the
    moment and no entry is new, one has gone.
    """
    for folder in _folders_deciding(locations):
        # A time that has not come yet is from a file server whose clock is ahead, and proves nothing.
        has_changed = moment_ns < folder.stat().st_mtime_ns <= time.time_ns()
        if has_changed and not _has_entry_newer_than(moment_ns, folder):
            raise InputMissingError(
                f"something in {folder} has gone since the image was opened. "
                "Bring it back, or open the image again."
            )
