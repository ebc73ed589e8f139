"""What a worker runs: a stage's task on a batch of items, trying each again after a fault that may pass."""

import errno
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from chunkmorph.core.errors import RunError, UnreadableError, disk_failure
from chunkmorph.engine.graph.context import TaskContext, Traffic
from chunkmorph.engine.runtime.executors.machines import this_machine
from chunkmorph.engine.runtime.journal_file import FinishedItem
from chunkmorph.engine.runtime.peak_memory import peak_memory
from chunkmorph.io.storage.cache import ChunkCache
from chunkmorph.io.storage.file_states import FileStates
from chunkmorph.io.storage.writes import recording_writes

SECONDS_BEFORE_RETRIES = (0.05, 0.3, 1.5)

# Trying again does not help with a full disk or a missing permission.
_LASTING_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EPERM, errno.EFBIG)


class BatchResult(NamedTuple):
    """What the driver gets back for one batch of items."""

    finished: list[FinishedItem]
    traffic: Traffic
    peak_memory: int
    failure: tuple[int, RunError] | None
    """The number of the item at which the batch stopped, and why. The items before it still count."""


@dataclass(frozen=True)
class BatchedTask:
    """A stage's task in the form that is sent to workers. All batches in one process share its cache."""

    task: Callable[[Any, TaskContext], Any]
    cache: ChunkCache
    input_states: Mapping[str, FileStates]
    durable: bool
    """Whether each file must reach the disk before the task counts as done."""
    driver: str = field(default_factory=this_machine)
    """The driver's machine. A worker on another may join in the middle of a pass, and is always durable."""

    def __call__(self, batch: list[tuple[int, Any]]) -> BatchResult:
        context = TaskContext(self.cache, self.input_states)
        durable = self.durable or this_machine() != self.driver
        finished = []
        failure = None
        for number, item in batch:
            try:
                with recording_writes(durable) as written:
                    result = self._run_item(item, context)
            except RunError as error:
                failure = number, error
                break
            finished.append(FinishedItem(number, result, written.checksums))
        return BatchResult(finished, context.traffic, peak_memory(), failure)

    def _run_item(self, item: Any, context: TaskContext) -> Any:
        """Return the result for one item. A lack of disk or memory is raised as a `RunError`."""
        try:
            return self._run_with_retries(item, context)
        except OSError as error:
            raise disk_failure(error) from error.__cause__
        except MemoryError:
            raise RunError("out of memory. Set a lower memory budget, or use fewer workers.") from None

    def _run_with_retries(self, item: Any, context: TaskContext) -> Any:
        for seconds in SECONDS_BEFORE_RETRIES:
            try:
                return self.task(item, context)
            except (OSError, UnreadableError) as error:
                if getattr(error, "errno", None) in _LASTING_ERRORS:
                    raise
            time.sleep(seconds)
        return self.task(item, context)
