"""Finds out whether a location is, contains or lies inside any of many others."""

from collections.abc import Hashable, Iterable
from contextlib import suppress

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.storage.locations.base import Location
from chunkmorph.io.storage.locations.local import LocalPath


def _marks_of(location: Location) -> set[Hashable]:
    """Return what a location is known by: its name, and its inode, which is the same by any other name."""
    marks: set[Hashable] = {str(location)}
    if isinstance(location, LocalPath):
        with suppress(OSError, ValueError):
            status = location.path.stat()
            marks.add((status.st_dev, status.st_ino))
    return marks


class TakenLocations:
    """The locations that an output must keep apart from. Each is a `kind`, such as "input".

    They are indexed, so that a check that passes takes no longer for many of them than for one.
    """

    def __init__(self, kind: str, locations: Iterable[Location] = ()) -> None:
        self._kind = kind
        self._locations: list[Location] = []
        self._marks: set[Hashable] = set()
        self._folder_marks: set[Hashable] = set()
        for location in locations:
            self.add(location)

    @staticmethod
    def _marks_above(location: Location) -> set[Hashable]:
        """Return the marks of all folders that a location lies in."""
        if isinstance(location, LocalPath):
            return {mark for folder in location.path.parents for mark in _marks_of(LocalPath(folder))}
        name = str(location)
        return {name[:position] for position, character in enumerate(name) if character == "/"}

    def add(self, location: Location) -> None:
        self._locations.append(location)
        self._marks |= _marks_of(location)
        if str(location).rpartition("/")[0] not in self._folder_marks:
            self._folder_marks |= self._marks_above(location)

    def check_apart(self, location: Location) -> None:
        """Raise RefusedError if `location` is, contains or lies inside one of these."""
        marks = _marks_of(location)
        if not (marks & self._folder_marks or (marks | self._marks_above(location)) & self._marks):
            return
        for other in self._locations:
            if other.contains(location):
                relation = "is" if location.contains(other) else "lies inside"
            elif location.contains(other):
                relation = "contains"
            else:
                continue
            raise RefusedError(f"it {relation} the {self._kind} {other}. Choose another path.")
