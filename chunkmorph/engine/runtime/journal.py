"""The record of what a run has done, from which the same command goes on after a stop.

The driver's decisions follow from its tasks' results alone, whatever their order. So a stage is resumed by
running it again, with the recorded results in place of their tasks. docs/clusters.md has more.

A stage is a series of *steps*, numbered from 1. A step is either a pass of tasks, or a tidying of scratch.
"""

import io
import os
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from chunkmorph.engine.patterns.stage import Move
from chunkmorph.engine.runtime.journal_file import FinishedItem, JournalEntry, encode_entry, read_entries
from chunkmorph.engine.runtime.recovery import ExpectedFiles, checksums_below, trusted_length
from chunkmorph.engine.runtime.report import StageReport
from chunkmorph.io.storage.checksums import Checksum
from chunkmorph.io.storage.locations import LocalPath, Location
from chunkmorph.io.storage.writes import FolderContents


def _move_and_remove(entry: JournalEntry) -> None:
    """Carry out an entry's moves and removals. Doing so a second time does no harm."""
    for old, new in entry.moves:
        with suppress(FileNotFoundError):
            old.replace(new)
    for path in entry.removals:
        LocalPath(path).remove()


class Journal:
    """Appends what a run does to the file at `path`, and replays it. Without a path it records nothing.

    Each of `contents` is emptied, and is then told of every file that the run writes or takes over.
    """

    def __init__(self, path: Path | None = None, contents: Sequence[FolderContents] = ()) -> None:
        self.finished: list[StageReport] = []
        """The reports of the stages that have ended, in this run or an earlier one."""
        self.holds_work = False
        """Whether the file records anything that a later run could go on from."""
        self._path = path
        self._contents = contents
        for folder in contents:
            folder.clear()
        self._file: io.FileIO | None = None
        # These three concern the current stage. The recorded results go by step, and then by item.
        self._recorded: defaultdict[int, dict[int, Any]] = defaultdict(dict)
        self._step = 0
        self._last_step_tidied = -1

    def resume(self, folders: Sequence[Location]) -> bool:
        """Take up as much of the record as the files in `folders` bear out. Return False if that is nothing.

        Afterwards those folders hold only files that have been verified.
        """
        if self._path is None:
            return False
        for last, _ in deque(read_entries(self._path), maxlen=1):
            _move_and_remove(last)  # The run may have stopped in the middle of these.
        found = checksums_below(folders)
        length = trusted_length(read_entries(self._path), found)
        if not length:
            return False
        os.truncate(self._path, length)

        expected = ExpectedFiles(found)
        for entry, _ in read_entries(self._path):
            expected.follow(entry)
            self._replay(entry)
        for _, step, number in expected.items_to_repeat():
            del self._recorded[step][number]
        expected.remove_all_others(folders)
        for path, checksum in expected.files_taken_over():
            self._count_in({path: checksum})
        self.holds_work = True
        return True

    def _count_in(self, files: Mapping[str, Checksum]) -> None:
        for contents in self._contents:
            for path, checksum in files.items():
                contents.add(path, checksum)

    def _replay(self, entry: JournalEntry) -> None:
        if entry.report is not None:
            self._leave_stage(entry.report)
        elif entry.items:
            self._recorded[entry.step].update((item.number, item.result) for item in entry.items)
        else:
            self._last_step_tidied = entry.step

    def _leave_stage(self, report: StageReport) -> None:
        self.finished.append(report)
        self._recorded.clear()
        self._step = 0
        self._last_step_tidied = -1

    def _append(self, **fields: Any) -> JournalEntry:
        entry = JournalEntry(len(self.finished), self._step, **fields)
        if self._path is None:
            return entry
        if self._file is None:
            self._file = io.FileIO(self._path, "a")
        encoded = encode_entry(entry)
        if self._file.write(encoded) != len(encoded):
            raise OSError(f"there is no space left for {self._path}")
        self.holds_work = True
        return entry

    def begin_pass(self) -> dict[int, Any]:
        """Begin the next pass of tasks, and return the results that are on record for it, by item number."""
        self._step += 1
        return self._recorded.pop(self._step, {})

    def record_items(self, items: Sequence[FinishedItem]) -> None:
        """Record the finished items of a batch."""
        self._append(items=items)
        for item in items:
            self._count_in(item.files)

    def tidy(self, *, moves: Sequence[Move] = (), removals: Sequence[Path] = ()) -> None:
        """Move and remove files between passes, unless the run that is being resumed has done so."""
        if moves or removals:
            self._step += 1
            if self._step > self._last_step_tidied:
                _move_and_remove(self._append(moves=moves, removals=removals))

    def end_stage(self, report: StageReport, files: Mapping[str, Checksum], removals: Sequence[Path]) -> None:
        """Record a stage's end and the files that the driver wrote, and remove what is no longer needed."""
        _move_and_remove(self._append(files_of_driver=files, removals=removals, report=report))
        self._count_in(files)
        self._leave_stage(report)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
