"""Finds how much of a stopped run can be trusted, by comparing its journal with the files that are there.

After a power cut, any recent file may be absent, or have its size but not its data. A run can go on from a
point of its journal if every file that existed then is still *sound*: it has the checksum that was recorded.
Only files of the pass that was running may be damaged, since nothing has been built on them yet.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from chunkmorph.engine.runtime.journal_file import JournalEntry
from chunkmorph.io.storage.checksums import Checksum
from chunkmorph.io.storage.locations import Location, read_checksums


class _Writer(NamedTuple):
    """The task that wrote a file."""

    stage: int
    step: int
    item: int


class ExpectedFiles:
    """The files that should exist at some point of a journal, beside the checksums of those that do."""

    def __init__(self, found: Mapping[str, Checksum]) -> None:
        self._found = found
        self._files: dict[str, tuple[Checksum, _Writer | None]] = {}
        self._damaged: dict[str, _Writer | None] = {}  # The oldest comes first.

    def _add(self, path: str, checksum: Checksum, writer: _Writer | None) -> None:
        self._remove(path)
        self._files[path] = checksum, writer
        if self._found.get(path) != checksum:
            self._damaged[path] = writer

    def _remove(self, path: str) -> None:
        self._files.pop(path, None)
        self._damaged.pop(path, None)

    def follow(self, entry: JournalEntry) -> None:
        """Go on to the point after `entry`, by noting what it wrote, moved and removed."""
        for item in entry.items:
            writer = _Writer(entry.stage, entry.step, item.number)
            for path, checksum in item.files.items():
                self._add(path, checksum, writer)
        for path, checksum in entry.files_of_driver.items():
            self._add(path, checksum, None)
        for old, new in entry.moves:
            if str(old) in self._files:
                checksum, _ = self._files[str(old)]
                self._remove(str(old))
                self._add(str(new), checksum, None)
        folders = tuple(f"{path}{os.sep}" for path in entry.removals if str(path) not in self._files)
        in_folders = [path for path in self._files if path.startswith(folders)] if folders else []
        for path in [*map(str, entry.removals), *in_folders]:
            self._remove(path)

    def can_go_on_after(self, entry: JournalEntry) -> bool:
        """Return whether a run can go on from `entry`, which is the last that was followed."""
        if not self._damaged:
            return True
        oldest = next(iter(self._damaged.values()))
        return bool(entry.items) and oldest is not None and oldest[:2] == (entry.stage, entry.step)

    def items_to_repeat(self) -> set[_Writer]:
        """Return the tasks that have to run again, because one of their files is damaged."""
        return {writer for writer in self._damaged.values() if writer is not None}

    def files_taken_over(self) -> Iterator[tuple[str, Checksum]]:
        """Yield the files that no task will write again, with their checksums."""
        repeated = self.items_to_repeat()
        for path, (checksum, writer) in self._files.items():
            if writer not in repeated:
                yield path, checksum

    def remove_all_others(self, folders: Sequence[Location]) -> None:
        """Delete each file below `folders` that is damaged or not on record, so that nothing can read it."""
        for folder in folders:
            for file, _ in folder.files():
                if str(file) not in self._files or str(file) in self._damaged:
                    file.remove()


def checksums_below(folders: Sequence[Location]) -> dict[str, Checksum]:
    """Read every file below `folders`, and return their checksums by path."""
    return dict(read_checksums(listed for folder in folders for listed in folder.files()))


def trusted_length(entries: Iterable[tuple[JournalEntry, int]], found: Mapping[str, Checksum]) -> int:
    """Return where the last entry ends from which a run can go on, or 0 if there is none.

    `entries` come with the offsets at which they end, and `found` has the checksums of the files that exist.
    """
    expected = ExpectedFiles(found)
    length = 0
    for entry, end in entries:
        expected.follow(entry)
        if expected.can_go_on_after(entry):
            length = end
    return length
