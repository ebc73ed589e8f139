"""The executor on a `distributed` cluster. All data go through storage, so losing a worker loses nothing."""

import os
import pickle
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from chunkmorph.core.errors import RefusedError
from chunkmorph.engine.planning.plan import Plan
from chunkmorph.engine.runtime.executors.base import Executor, Item, RequiredPaths, Result
from chunkmorph.engine.runtime.executors.dispatch import Dispatcher
from chunkmorph.engine.runtime.executors.lookout import (
    SECONDS_BETWEEN_CHECKS,
    Lookout,
    adaptive_of,
    cluster_errors,
)
from chunkmorph.engine.runtime.executors.machines import SHARE_OF_A_WORKER, Roster, worker_budget
from chunkmorph.engine.runtime.executors.resources import default_budget
from chunkmorph.engine.runtime.executors.worker import (
    MemoryNeeds,
    WorkerRequirements,
    release_caches,
    worker_facts,
)
from chunkmorph.io.storage.claims import SCRATCH_PREFIX
from chunkmorph.version import __version__

_TASK_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # A worker picks the largest that fits.
_GROWTH_ALLOWED_FOR = 8  # A pass has tasks enough for an adaptive cluster to grow by this factor.


def _worker_check() -> Callable[[str, bytes], str | None]:
    """Return a function that says why a worker cannot take part.

    It is a nested function so that it is pickled by value, and runs even where chunkmorph is not installed.
    """

    def check(version: str, requirements: bytes) -> str | None:
        try:
            from chunkmorph.version import __version__ as found

            if found != version:  # Another version might fail to unpickle the requirements.
                return f"runs chunkmorph {found}, and this is {version}. Install the same everywhere."
            from chunkmorph.engine.runtime.executors.worker import unmet_requirement

            return unmet_requirement(pickle.loads(requirements))
        except ImportError as error:
            return f"lacks {error.name}. Install chunkmorph, with the same extras, everywhere."

    return check


@dataclass(frozen=True, kw_only=True)
class Cluster(Executor):
    """Runs tasks on the workers of a `distributed.Client`."""

    # Neighbouring tiles share cached chunks only within a process, so a task takes many of them.
    pixels_per_task: ClassVar[int] = 2**26

    client: Any = None
    processes_per_machine: int = 1
    """The most worker processes that share one machine's memory budget."""
    memory_limit: int | None = None
    """The memory limit of each worker process, if it has one."""
    machine_budget: int | None = None
    """The default memory budget of the workers' machines, if they have told it."""
    lacks_workers: bool = False
    """Whether the cluster had no worker from which to take the sizes above."""
    most_at_once: int | None = None
    """The user's limit on the tasks that are submitted at any time."""
    patience: float = 600
    """The run stops after this many seconds without any worker."""
    paths: RequiredPaths = field(default_factory=RequiredPaths)
    needs: MemoryNeeds | None = None
    roster: Roster = field(default_factory=Roster)

    @classmethod
    def from_client(cls, client: Any, most_at_once: int | None) -> Self:
        """Return the executor for the workers that `client` has now. With none, it is provisional."""
        return cls(client=client, most_at_once=most_at_once)._surveyed()

    def _surveyed(self) -> Self:
        """Return the executor with the sizes of the workers that are there now."""
        with cluster_errors():
            workers = self.client.scheduler_info(n_workers=-1)["workers"]
            # A worker that cannot answer has left, or lacks chunkmorph, for which `requiring` refuses it.
            facts = self.client.run(worker_facts, on_error="ignore") if workers else {}
        for address, worker in workers.items():
            self.roster.enter(address, facts[address].machine if address in facts else worker["host"])
        limits = [worker["memory_limit"] for worker in workers.values() if worker["memory_limit"]]
        return replace(
            self,
            processes=max(len(workers), 1),
            threads=max((worker["nthreads"] for worker in workers.values()), default=1),
            processes_per_machine=self.roster.most_on_one_machine(workers),
            memory_limit=min(limits, default=None),
            machine_budget=min((each.default_budget for each in facts.values()), default=None),
            lacks_workers=not workers,
        )

    @property
    def is_provisional(self) -> bool:
        return self.lacks_workers

    def with_workers(self) -> Self:
        if not self.lacks_workers:
            return self
        lookout = self._lookout()
        executor = self._surveyed()
        with cluster_errors():
            # An adaptive cluster starts a worker only for a task, and keeps it while it holds the result.
            summons = self.client.submit(int, key=f"chunkmorph_summons-{uuid.uuid4().hex}")
            try:
                answered = threading.Event()
                summons.add_done_callback(lambda _: answered.set())
                while executor.lacks_workers:
                    if answered.wait(SECONDS_BETWEEN_CHECKS):
                        answered.clear()
                    if lookout.present_workers():
                        executor = self._surveyed()
            finally:
                summons.release()
        return executor

    @property
    def spans_machines(self) -> bool:
        return not self.roster.is_all_here

    @property
    def most_slots(self) -> int:
        adaptive = adaptive_of(self.client)
        if adaptive is None:
            return self.slots
        processes = min(adaptive.maximum, self.processes * _GROWTH_ALLOWED_FOR)
        return max(self.slots, int(processes) * self.threads)

    def process_budget(self, memory: int | None) -> int:
        default = self.machine_budget or default_budget()
        return worker_budget(self.memory_limit, memory, default, self.processes_per_machine)

    def machine_memory_for(self, process_budget: int) -> int:
        share = SHARE_OF_A_WORKER if self.memory_limit else 1
        return int(process_budget / share + 1) * self.processes_per_machine

    def following(self, plan: Plan[Any], memory: int | None) -> Self:
        def peak_with(tasks: int) -> int:
            resized = replace(plan, workers=replace(self, threads=tasks))
            other_runs = self.concurrent_runs - 1
            peaks = (resized.peak(stage, budget) + other_runs * budget.cache for stage, budget in plan.stages)
            return max(peaks, default=0)

        if self.concurrent_runs == 1:
            peaks = {tasks: peak_with(tasks) for tasks in {*_TASK_COUNTS, self.threads}}
        else:  # The tasks of the other runs may be of any size that the budget allows.
            budget = self.process_budget(memory)
            peaks = {self.threads: budget, 1: min(peak_with(1), budget)}
        return replace(self, needs=MemoryNeeds(peaks, memory, self.processes_per_machine))

    def shared_folder(self, folders: Sequence[Path]) -> Path:
        if self.client is None or self.lacks_workers or not self.spans_machines:
            return folders[0]
        for folder in folders:
            with suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, prefix=SCRATCH_PREFIX) as marker:
                if all(self.client.run(os.path.exists, marker.name, on_error="ignore").values()):
                    return folder
        return folders[0]

    @contextmanager
    def started(self) -> Iterator[Self]:
        yield self
        if self.concurrent_runs == 1:  # Otherwise other runs may still be using their caches.
            with suppress(OSError):
                self.client.run(release_caches, on_error="ignore")

    @property
    def _requirements(self) -> WorkerRequirements:
        return WorkerRequirements(__version__, self.paths, self.threads, self.concurrent_runs, self.needs)

    def requiring(self, paths: RequiredPaths) -> Self:
        executor = replace(self, paths=paths)
        requirements = pickle.dumps(executor._requirements)
        problems = self.client.run(_worker_check(), __version__, requirements, on_error="ignore")
        for address, problem in problems.items():
            if problem:
                raise RefusedError(f"the worker at {address} {problem}")
        return executor

    def _lookout(self) -> Lookout:
        return Lookout(self.client, self.interrupted, self.patience)

    def run(
        self, function: Callable[[Item], Result], items: Iterable[Item], collect: Callable[[Result], None]
    ) -> None:
        dispatcher = Dispatcher(
            self._lookout(), self.roster, self._requirements, self.slots, self.most_at_once
        )
        with cluster_errors():
            dispatcher.run(function, items, collect)
