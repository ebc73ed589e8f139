"""Hands the tasks of one pass to a cluster whose workers may come, go and differ in size."""

import itertools
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle
import dask.config
from dask.utils import parse_timedelta

from chunkmorph.core.errors import RunError
from chunkmorph.engine.runtime.executors.base import Item, Result
from chunkmorph.engine.runtime.executors.lookout import SECONDS_BETWEEN_CHECKS, Lookout, adaptive_of
from chunkmorph.engine.runtime.executors.machines import Roster
from chunkmorph.engine.runtime.executors.worker import TaskReply, WorkerRequirements, run_task

_MOST_BYTES_SENT_WITH_EACH_TASK = 2**18
_MOST_TASKS_PER_THREAD = 128


def _backlog_seconds(client: Any) -> float:
    """Return how long the submitted tasks must last the workers, for an adaptive cluster to add more.

    It does so only if they last longer than its target. A cluster that is known by its address may be one.
    """
    if (adaptive := adaptive_of(client)) is not None:
        return 2 * float(adaptive.target_duration)
    if getattr(client, "cluster", None) is None:
        return 2 * float(parse_timedelta(dask.config.get("distributed.adaptive.target-duration")))
    return 0


class TaskWindow:
    """Says how many tasks to keep submitted: two for each thread, or else as many as end in `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._recent_ends = deque[float]()

    def count_end(self, now: float) -> None:
        """Note that a task has ended."""
        self._recent_ends.append(now)

    def size(self, threads: int, now: float, driver_keeps_up: bool) -> int:
        """Return the size for `threads` threads. It stays small if results pile up before a slow driver."""
        while self._recent_ends and self._recent_ends[0] <= now - self._seconds:
            self._recent_ends.popleft()
        backlog = min(len(self._recent_ends), _MOST_TASKS_PER_THREAD * threads) if driver_keeps_up else 0
        return max(2 * threads, 4, backlog)


class _Submission(NamedTuple):
    """A task that is with the cluster."""

    number: int
    item: Any
    workers: frozenset[str] | None
    """The addresses of the workers that may run it, or None for all."""


class Dispatcher:
    """Runs one pass. `slots` is what the plan counts on, and `most_at_once` is the user's limit on tasks."""

    def __init__(
        self,
        lookout: Lookout,
        roster: Roster,
        requirements: WorkerRequirements,
        slots: int,
        most_at_once: int | None,
    ) -> None:
        self._lookout = lookout
        self._client = lookout.client
        self._roster = roster
        self._requirements = requirements
        self._slots = slots
        self._most_at_once = most_at_once
        self._pass_name = uuid.uuid4().hex
        self._function: Any = None
        self._keys = (f"chunkmorph-{self._pass_name}{number}" for number in itertools.count())
        self._submitted: dict[Any, _Submission] = {}
        self._done = queue.SimpleQueue[Any]()
        self._window = TaskWindow(_backlog_seconds(self._client))
        self._window_size = 0
        self._present: dict[str, int] = {}
        self._too_small: set[str] = set()
        self._next_check = 0.0
        self._failure: Exception | None = None

    def run(
        self, function: Callable[[Item], Result], items: Iterable[Item], collect: Callable[[Result], None]
    ) -> None:
        """Do as `Executor.run` does."""
        numbered = enumerate(items)
        first = list(itertools.islice(numbered, 1))
        if not first:  # With nothing to do, it does not matter what has become of the workers.
            return
        waiting = itertools.chain(first, numbered)
        self._function = cloudpickle.dumps(function)
        if len(self._function) > _MOST_BYTES_SENT_WITH_EACH_TASK:
            # As the result of a task, it is sent only once, and is made again if its worker is lost.
            key = f"chunkmorph_job-{self._pass_name}"
            self._function = self._client.submit(bytes, self._function, key=key)
        try:
            while True:
                self._lookout.check_interrupt()
                if time.monotonic() >= self._next_check:
                    self._follow_workers()
                room = self._window_size - len(self._submitted) if self._failure is None else 0
                for number, item in itertools.islice(waiting, max(room, 0)):
                    self._submit(number, item)
                if not self._submitted:
                    break
                self._collect_one(collect)
        finally:
            for future in self._submitted:
                future.release()
            self._function = None
        if self._failure is not None:
            raise self._failure

    def _follow_workers(self) -> None:
        """Fit the window and each worker's share of its machine to the workers that are there now."""
        self._present = self._lookout.present_workers()
        now = time.monotonic()
        self._next_check = now + SECONDS_BETWEEN_CHECKS
        threads = max(self._slots, sum(self._present.values()))
        driver_keeps_up = self._done.qsize() < threads
        self._window_size = self._most_at_once or self._window.size(threads, now, driver_keeps_up)
        if (needs := self._requirements.needs) is not None:
            needs = needs._replace(processes_per_machine=self._roster.most_on_one_machine(self._present))
            self._requirements = self._requirements._replace(needs=needs)
        for future, (number, item, workers) in list(self._submitted.items()):
            if workers is not None and workers.isdisjoint(self._present):  # It would wait for ever.
                del self._submitted[future]
                future.release()
                self._submit(number, item)

    def _submit(self, number: int, item: Any) -> None:
        """Submit an item's task to the workers that have declined none, unless the pass has failed."""
        workers = None
        if not self._too_small.isdisjoint(self._present):
            workers = frozenset(self._present.keys() - self._too_small)
            if not workers:
                self._failure = self._failure or RunError(
                    "the workers that are left have less memory than those that the run was planned for. "
                    "Run it again, and it is planned for these."
                )
        if self._failure is not None:
            return
        future = self._client.submit(
            run_task,
            self._pass_name,
            self._function,
            pickle.dumps((self._requirements, item)),
            key=next(self._keys),
            priority=-number,
            workers=None if workers is None else sorted(workers),
        )
        self._submitted[future] = _Submission(number, item, workers)
        future.add_done_callback(self._done.put)

    def _collect_one(self, collect: Callable[[Result], None]) -> None:
        """Deal with the next task that ends, if one does before it is time to look at the workers again."""
        future = None
        with suppress(queue.Empty):
            future = self._done.get(timeout=max(self._next_check - time.monotonic(), 0))
        if future is None or future not in self._submitted:
            return
        number, item, _ = self._submitted.pop(future)
        try:
            reply: TaskReply = future.result()
        except Exception as error:  # A running task cannot be stopped, so the others are awaited.
            self._failure = self._failure or error
            return
        self._roster.enter(reply.address, reply.machine)
        if reply.is_declined:
            if reply.address not in self._too_small:
                self._too_small.add(reply.address)
                self._follow_workers()
            self._submit(number, item)
            return
        self._window.count_end(time.monotonic())
        try:
            collect(reply.result)
        except Exception as error:  # The others must end first, or they would write to deleted folders.
            self._failure = self._failure or error
