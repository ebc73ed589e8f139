"""Shows a run as it goes: a bar for each stage on a terminal or in a notebook, and plain lines elsewhere."""

import sys
import threading
import time
from datetime import timedelta

from chunkmorph.core.units import counted
from chunkmorph.engine.runtime.report import StageReport

_SECONDS_BETWEEN_LINES = 10
_PASSES_ALWAYS_ANNOUNCED = 10  # A stage may have thousands of short rounds, which would flood a log.


class Progress:
    """Is told how a run advances. This base class shows nothing."""

    def begin_stage(self, title: str) -> None:
        """Note that the next stage begins."""

    def begin_pass(self, note: str, total: int) -> None:
        """Note that the stage begins a pass or a round of `total` items, which `note` describes."""

    def advance(self, count: int) -> None:
        """Note that `count` more items of the pass are done."""

    def end_stage(self, report: StageReport) -> None:
        """Note that the stage has ended."""

    def close(self) -> None:
        """Note that the run has ended, whether or not it has succeeded."""


def _stage_summary(report: StageReport) -> str:
    tiles = counted(report.tiles, "tile")
    return f"{tiles}, {counted(report.rounds, 'round')}" if report.rounds else tiles


class _LineProgress(Progress):
    """Prints a line to standard error now and then, which suits a log file."""

    def begin_stage(self, title: str) -> None:
        self._title = title
        self._passes = 0

    def begin_pass(self, note: str, total: int) -> None:
        self._note = note
        self._total = total
        self._done = 0
        self._pass_began = time.monotonic()
        self._passes += 1
        if self._passes <= _PASSES_ALWAYS_ANNOUNCED or self._line_is_due():
            self._print(note)

    def advance(self, count: int) -> None:
        self._done += count
        if self._done and self._line_is_due():
            seconds_per_item = (time.monotonic() - self._pass_began) / self._done
            left = timedelta(seconds=round(seconds_per_item * (self._total - self._done)))
            self._print(f"{self._note}: {self._done / self._total:.0%}, {left} left")

    def end_stage(self, report: StageReport) -> None:
        self._print(f"done in {report.seconds:.1f} s ({_stage_summary(report)})")

    def _line_is_due(self) -> bool:
        return time.monotonic() - self._last_printed > _SECONDS_BETWEEN_LINES

    def _print(self, text: str) -> None:
        self._last_printed = time.monotonic()
        print(f"{self._title}: {text}", file=sys.stderr, flush=True)


class _BarProgress(Progress):
    """Draws a bar for each stage on standard error."""

    def __init__(self) -> None:
        from rich import console, progress

        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=24),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            progress.TextColumn("{task.fields[note]}", markup=False),
            console=console.Console(stderr=True),
            # Rich would send the program's output to standard error, and runs on several threads would
            # put the streams back in the wrong order.
            redirect_stdout=False,
            redirect_stderr=threading.current_thread() is threading.main_thread(),
        )

    def begin_stage(self, title: str) -> None:
        self._bars.start()
        self._bar = self._bars.add_task(title, total=None, note="")

    def begin_pass(self, note: str, total: int) -> None:
        self._bars.reset(self._bar, total=total, note=note)

    def advance(self, count: int) -> None:
        self._bars.advance(self._bar, count)

    def end_stage(self, report: StageReport) -> None:
        self._bars.update(self._bar, total=1, completed=1, note=_stage_summary(report))
        self._bars.tasks[-1].finished_time = report.seconds  # Rich would show only the last pass's time.

    def close(self) -> None:
        self._bars.stop()


def make_progress(show: bool) -> Progress:
    """Return the display that suits standard error, or a silent one unless `show` is true."""
    if not show:
        return Progress()
    return _BarProgress() if sys.stderr.isatty() or "ipykernel" in sys.modules else _LineProgress()
