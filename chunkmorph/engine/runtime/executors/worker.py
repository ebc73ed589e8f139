"""The code that runs in a cluster's worker processes."""

import pickle
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from distributed import get_worker

from chunkmorph.core.errors import RunError
from chunkmorph.engine.runtime.executors.base import RequiredPaths
from chunkmorph.engine.runtime.executors.machines import this_machine, worker_budget
from chunkmorph.engine.runtime.executors.resources import default_budget
from chunkmorph.version import __version__

_ROUNDING_OF_A_LIMIT = 1.01  # A job script gives the memory limit to three digits.

# A pass's function holds its cache of chunks, so it is unpickled once and kept for the pass's other tasks.
_functions: OrderedDict[str, Callable[[Any], Any]] = OrderedDict()
_lock = threading.Lock()


class MemoryNeeds(NamedTuple):
    """What a plan takes of a worker's memory. By this, a worker of any size knows how many tasks to run."""

    peaks: Mapping[int, int]
    """The projected peak of a process, by the number of tasks that it runs at once."""
    machine_budget: int | None
    """The user's budget for one machine."""
    processes_per_machine: int


class WorkerRequirements(NamedTuple):
    """What a worker must have, and must keep to, in order to take part in a run."""

    version: str
    paths: RequiredPaths
    threads: int
    concurrent_runs: int
    needs: MemoryNeeds | None = None
    """Without this, every worker runs up to `threads` tasks at once."""


class WorkerFacts(NamedTuple):
    """What a worker says of itself, beyond what its scheduler knows."""

    machine: str
    default_budget: int


class TaskReply(NamedTuple):
    """What a task sends back to the driver."""

    address: str
    machine: str
    result: Any = None
    is_declined: bool = False
    """Whether the worker has too little memory for the plan, and leaves the task to others."""


@cache
def worker_facts() -> WorkerFacts:
    """Return the facts about this worker."""
    return WorkerFacts(this_machine(), default_budget())


def unmet_requirement(requirements: WorkerRequirements) -> str | None:
    """Return why this worker cannot take part, as the end of a sentence about it, or None if it can."""
    if requirements.version != __version__:
        return (
            f"runs chunkmorph {__version__}, and this is {requirements.version}. Install the same everywhere."
        )
    remedy = "Every worker needs the inputs, the outputs and scratch under the same paths."
    try:
        for location in requirements.paths.inputs:
            if not location.exists():
                return f"cannot see the input {location}. {remedy}"
        for folder in requirements.paths.folders:
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return f"cannot use {error.filename or 'an input'} ({error.strerror or error}). {remedy}"
    return None


def tasks_at_once(requirements: WorkerRequirements, limit: int | None) -> int:
    """Return how many tasks fit into a worker with this memory limit. That is 0 if not even one does."""
    needs = requirements.needs
    if needs is None:
        return requirements.threads
    limit = int(limit * _ROUNDING_OF_A_LIMIT) if limit else None
    if limit and needs.peaks[1] > worker_budget(limit, None, 0, 1):
        return 0
    default = worker_facts().default_budget
    budget = worker_budget(limit, needs.machine_budget, default, needs.processes_per_machine)
    return max((count for count, peak in needs.peaks.items() if peak <= budget), default=1)


class _Slots:
    """Limits the tasks that run at once, as a worker may have more threads than its budget has room for."""

    def __init__(self) -> None:
        self._running = 0
        self._freed = threading.Condition()

    @contextmanager
    def one_of(self, count: int) -> Iterator[None]:
        """Wait until fewer than `count` tasks are running, and count as one of them inside the block."""
        with self._freed:
            self._freed.wait_for(lambda: self._running < count)
            self._running += 1
        try:
            yield
        finally:
            with self._freed:
                self._running -= 1
                self._freed.notify_all()


_slots = _Slots()


def _function_of(pass_name: str, pickled: bytes, requirements: WorkerRequirements) -> Callable[[Any], Any]:
    """Return the function of a pass. The most recently used are kept, one for each concurrent run."""
    with _lock:
        if pass_name not in _functions:
            if problem := unmet_requirement(requirements):
                raise RunError(f"a worker that joined {problem}")
            while len(_functions) >= requirements.concurrent_runs:
                _functions.popitem(last=False)
            _functions[pass_name] = pickle.loads(pickled)
        _functions.move_to_end(pass_name)
        return _functions[pass_name]


def run_task(pass_name: str, pickled_function: bytes, pickled_item: bytes) -> TaskReply:
    """Run one task. Its arguments come as bytes, so that Dask does not search them for its own keys."""
    requirements, item = pickle.loads(pickled_item)
    worker = get_worker()
    reply = TaskReply(worker.address, worker_facts().machine)
    count = tasks_at_once(requirements, worker.memory_manager.memory_limit)
    if count == 0:
        return reply._replace(is_declined=True)
    with _slots.one_of(count):
        return reply._replace(result=_function_of(pass_name, pickled_function, requirements)(item))


def release_caches() -> None:
    """Drop the functions of earlier passes, and with them their caches."""
    with _lock:
        _functions.clear()
