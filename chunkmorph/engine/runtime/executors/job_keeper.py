"""Replaces the jobs that die before their workers join, and sees to it that no job outlives the run.

Dask replaces a job only once its worker has joined and left. It takes any other for one that is still
waiting, so the queue itself has to be asked. A job and its replacements have the same *name* in the cluster.
"""

import asyncio
import logging
import shlex
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from distributed.deploy.spec import ProcessInterface

from chunkmorph.core.errors import RefusedError
from chunkmorph.engine.runtime.executors.queue_systems import (
    QueueCommandError,
    QueueSystem,
    Receipt,
    find_log,
    is_outage,
    printable,
    run_command,
    tail_of,
)

SECONDS_PER_TICK = 1.0
"""How often the jobs are looked over. The pauses below are in these ticks."""
TRIES = 4
"""How many jobs of one name may fail in a row."""

_LISTINGS_MISSED = 3  # A job is dead once it is missing from this many listings in a row.
_LONGEST_PAUSE_BETWEEN_LISTINGS = 30  # A queue's server is shared, so it is asked less as a job waits longer.
_PAUSE_AFTER_ALL_TRIES = 60
_PAUSE_IN_AN_OUTAGE = 5
_TRIES_OF_A_COMMAND = 3
_FAILURES_KEPT = 16


@dataclass(eq=False)
class _JobRecord:
    """What is known of one job."""

    logs: str | None
    receipt: Receipt | None = None
    refusal: str | None = None
    """Why the queue did not take it."""
    submitted: float = field(default_factory=time.monotonic)
    has_joined: bool = False
    missed_at: list[float] = field(default_factory=list)
    """The times of the latest listings, if it was missing from them."""
    replace_at: float | None = None
    """When to submit another in its place. This is set once it counts as failed."""


class JobKeeper:
    """Watches over the jobs of one dask-jobqueue cluster, on that cluster's event loop."""

    def __init__(self, system: QueueSystem) -> None:
        self.has_given_up = False
        """Whether there is no worker, no job that may bring one, and no try left."""
        self._system = system
        self._cluster: Any = None
        self._is_ending = False
        self._failures = Counter[str]()  # These are by name, since a worker last joined.
        self._failed = deque[_JobRecord](maxlen=_FAILURES_KEPT)
        self._last_listing = 0.0
        self._listing_trouble: str | None = None
        self._uncancelled: dict[Receipt, list[str]] = {}  # This has the command that failed to cancel each.

    def job_class(self, base: Any) -> Any:
        """Return dask-jobqueue's class `base`, changed so that a job has a record and always closes."""
        keeper = self

        class KeptJob(base):  # type: ignore[misc]
            async def start(self) -> None:
                self.record = _JobRecord(self.log_directory)
                if keeper._is_ending:  # A last round of adaptive scaling was still under way.
                    await ProcessInterface.start(self)
                    return
                try:
                    await super().start()
                except (RuntimeError, ValueError, OSError) as error:
                    # Dask would lose this error, and could not close a job that has never started.
                    self.record.refusal = str(error).strip()
                    await ProcessInterface.start(self)

            def _job_id_from_submit_output(self, out: str) -> Any:
                number = super()._job_id_from_submit_output(out)
                self.record.receipt = Receipt(number, out)
                self.record.submitted = time.monotonic()
                return number

            async def close(self) -> None:
                if self.record.receipt is not None:
                    await keeper._cancel(self.record.receipt, self.cancel_command)
                await ProcessInterface.close(self)

        return KeptJob

    @contextmanager
    def keeping(self, cluster: Any, least_jobs: int, most_jobs: int) -> Iterator[None]:
        """Keep as many jobs as the work needs, within these limits, and cancel all at the end."""
        self._cluster = cluster
        adaptive = None
        watch = None
        try:
            cluster.sync(self._submit_first_job)
            # Rounds come in bursts, so jobs are asked for soon and given back late.
            adaptive = cluster.adapt(
                minimum_jobs=least_jobs,
                maximum_jobs=most_jobs,
                interval=SECONDS_PER_TICK,
                target_duration="10ms",
                wait_count=60,
            )
            watch = asyncio.run_coroutine_threadsafe(self._watch(), cluster.loop.asyncio_loop)
            yield
        finally:
            if watch is not None:
                watch.cancel()
            cluster.sync(self._cancel_all, adaptive)

    def describe(self) -> str:
        """Return what has gone wrong with the jobs, for an error message, or nothing if nothing has."""
        failed = list(self._failed)
        trouble = f"The queue could not be asked: {self._listing_trouble}. " if self._listing_trouble else ""
        if not failed:
            return trouble.rstrip()
        last = failed[-1]
        if last.receipt is None:
            refusal = "\n".join(f"  {printable(line)}" for line in str(last.refusal).splitlines() if line)
            return f"{trouble}The queue refused the last job:\n{refusal}"
        for record in reversed(failed):  # Some queues deliver a log only a while after the job's end.
            if record.receipt is not None and (log := find_log(record.receipt.number, record.logs)):
                ending = f"Its log, {log}, ends with:\n{tail_of(log)}"
                return f"{trouble}Job {record.receipt.number} ended before its worker joined. {ending}"
        where = f"in {last.logs}" if last.logs else "here. Name a folder for them with 'logs' in the config"
        return f"{trouble}Job {last.receipt.number} ended before its worker joined, and left no log {where}."

    async def _submit_first_job(self) -> None:
        """Submit one job, so that a mistake in the config is refused at once, in the queue's words."""
        spec = self._cluster.new_worker_spec()
        (name,) = spec
        self._cluster.worker_spec.update(spec)
        for attempt in range(_TRIES_OF_A_COMMAND):
            await asyncio.sleep(attempt * SECONDS_PER_TICK)
            await self._cluster
            refusal = self._cluster.workers[name].record.refusal
            if refusal is None:
                return
            await self._cluster.workers.pop(name).close()
        raise RefusedError(refusal)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(SECONDS_PER_TICK)
            self._note_arrivals()
            await self._ask_queue()
            self._note_arrivals()  # The queue may have taken long to answer.
            self._note_failures()
            await self._replace_failed_jobs()

    def _records(self) -> dict[str, _JobRecord]:
        return {name: job.record for name, job in self._cluster.workers.items()}

    def _note_arrivals(self) -> None:
        present = self._cluster.observed
        for name, record in self._records().items():
            if name in present and not record.has_joined:
                record.has_joined = True  # From here on, Dask sees to it.
                record.replace_at = None
                self._failures.clear()
                self._failed.clear()

    async def _ask_queue(self) -> None:
        """Note which of the jobs that have yet to join are missing from the queue, if it is time to ask."""
        awaited = {
            record.receipt: record
            for record in self._records().values()
            if record.receipt is not None and not record.has_joined and record.replace_at is None
        }
        if not awaited:
            return
        now = time.monotonic()
        shortest_wait = min(0 if each.missed_at else now - each.submitted for each in awaited.values())
        pause = min(shortest_wait / 4, _LONGEST_PAUSE_BETWEEN_LISTINGS * SECONDS_PER_TICK)
        if now < self._last_listing + pause:
            return
        self._last_listing = now
        try:
            live = await self._system.live_jobs(list(awaited))
        except QueueCommandError as error:  # This says nothing about the jobs.
            self._listing_trouble = str(error)
            live = {receipt.number for receipt in awaited}
        else:
            self._listing_trouble = None
        for receipt, record in awaited.items():
            record.missed_at = [] if receipt.number in live else [*record.missed_at, now]

    def _is_dead(self, record: _JobRecord) -> bool:
        if len(record.missed_at) < _LISTINGS_MISSED:
            return False
        return record.missed_at[-1] - record.submitted >= self._system.lag_seconds * SECONDS_PER_TICK

    def _note_failures(self) -> None:
        """Count the jobs that have newly failed, and give up if that leaves no hope of a worker."""
        records = self._records()
        for name, record in records.items():
            if record.has_joined or record.replace_at is not None:
                continue
            if record.refusal is None and not self._is_dead(record):
                continue
            self._failed.append(record)
            record.replace_at = time.monotonic() + self._count_failure(name, record) * SECONDS_PER_TICK
        spent = [name for name, each in records.items() if each.replace_at and self._failures[name] >= TRIES]
        self.has_given_up = bool(spent) and len(spent) == len(self._cluster.worker_spec)

    def _count_failure(self, name: str, record: _JobRecord) -> int:
        """Count a job's failure against its name, and return the pause before the next try."""
        if record.refusal is not None and is_outage(record.refusal):
            return _PAUSE_IN_AN_OUTAGE  # Only the run's patience puts an end to these.
        self._failures[name] += 1
        if self._failures[name] >= TRIES:
            return _PAUSE_AFTER_ALL_TRIES
        return 0 if record.refusal is None else int(2 ** self._failures[name])

    async def _replace_failed_jobs(self) -> None:
        """Take failed jobs out of the cluster, whose adaptive scaling then submits others of the same names.

        A name that has had all its tries gets more only while some worker shows that jobs can succeed.
        """
        async with self._cluster._lock:  # Dask holds this while it submits and cancels jobs.
            for name, record in self._records().items():
                is_due = record.replace_at is not None and time.monotonic() >= record.replace_at
                if is_due and (self._failures[name] < TRIES or self._cluster.observed):
                    job = self._cluster.workers.get(name)
                    if job is not None:
                        await job.close()  # It may be held in the queue, in a state of error.
                        self._cluster.workers.pop(name, None)

    async def _cancel(self, receipt: Receipt, cancel_command: str) -> None:
        command = [*shlex.split(cancel_command), *self._system.naming(receipt)]
        self._uncancelled[receipt] = command
        await self._try_to_cancel(receipt)

    async def _try_to_cancel(self, receipt: Receipt) -> None:
        with suppress(QueueCommandError):
            if (await run_command(self._uncancelled[receipt])).status == 0:
                self._uncancelled.pop(receipt, None)

    async def _cancel_all(self, adaptive: Any) -> None:
        """Cancel every job. Where that fails, the job has ended already or the queue needs another try."""
        self._is_ending = True
        if adaptive is not None:
            adaptive.stop()
        self._cluster.worker_spec.clear()
        await self._cluster
        for attempt in range(_TRIES_OF_A_COMMAND):
            if not self._uncancelled:
                return
            await asyncio.sleep(attempt * SECONDS_PER_TICK)
            with suppress(QueueCommandError):
                live = await self._system.live_jobs(list(self._uncancelled))
                self._uncancelled = {
                    job: words for job, words in self._uncancelled.items() if job.number in live
                }
            await asyncio.gather(*map(self._try_to_cancel, list(self._uncancelled)))
        if self._uncancelled:
            commands = "; ".join(map(shlex.join, self._uncancelled.values()))
            logging.getLogger("chunkmorph").warning("some jobs may be left in the queue. Run: %s", commands)
