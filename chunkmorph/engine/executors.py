"""Runs tasks on Dask, in bounded windows: on its threads, or on a `distributed` cluster."""

import itertools
import sys
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from chunkmorph.errors import RefusedError, RunError

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(ABC):
    processes: int
    threads: int
    """Tasks at a time in each process."""
    memory_limit: int | None = None
    """Of each process, if it has one."""

    @abstractmethod
    def run(
        self, job: Callable[[Item], Result], items: Iterable[Item], collect: Callable[[Result], None]
    ) -> None:
        """Call `job` on each item, roughly in order, and `collect` each result here as it comes.

        When this returns or raises, no task is running any more.
        """


class Threads(Executor):
    _WINDOW = 128  # tasks for each thread in one graph

    def __init__(self, threads: int) -> None:
        self.processes, self.threads = 1, threads

    def run(
        self, job: Callable[[Item], Result], items: Iterable[Item], collect: Callable[[Result], None]
    ) -> None:
        import dask.threaded
        from dask.callbacks import Callback

        waiting: deque[Item] = deque()
        finished: deque[Result] = deque()

        def take_next() -> None:
            # Items stay out of the graph, which would reorder them; results too, which it would keep.
            finished.append(job(waiting.popleft()))

        def drain(*_: Any) -> None:
            while finished:
                collect(finished.popleft())

        items, callbacks = iter(items), [*Callback.active, (None, None, None, drain, None)]
        with ThreadPoolExecutor(self.threads, thread_name_prefix="chunkmorph") as pool:
            while window := list(itertools.islice(items, self._WINDOW * self.threads)):
                waiting += window
                graph = {("chunkmorph", i): (take_next,) for i in range(len(window))}
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks)


def _hold(wrapped: Callable[[], Any]) -> Any:
    return wrapped()


def _call(job: Callable[[Item], Result], wrapped: Callable[[], Item]) -> Result:
    return job(wrapped())


class _Opaque:
    """Keeps Dask from looking for keys and futures inside a value."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


class Cluster(Executor):
    def __init__(self, client: Any, most_at_once: int | None) -> None:
        self._client = client
        threads = list(client.nthreads().values()) or [1]  # an adaptive cluster may start empty
        limits = [worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()]
        self.processes, self.threads = len(threads), max(threads)
        self.memory_limit = min(filter(None, limits), default=None)
        self._most_at_once = most_at_once

    def run(
        self, job: Callable[[Item], Result], items: Iterable[Item], collect: Callable[[Result], None]
    ) -> None:
        from distributed import KilledWorker, as_completed

        client, name = self._client, uuid.uuid4().hex
        # As a task's result, the job is sent to each worker once and comes back if its worker is lost.
        shared = client.submit(_hold, _Opaque(job), key=f"chunkmorph_job-{name}")
        futures = (
            client.submit(_call, shared, _Opaque(item), key=(f"chunkmorph-{name}", i), priority=-i)
            for i, item in enumerate(items)
        )
        window = self._most_at_once or 2 * max(sum(client.nthreads().values()), 4)
        running = as_completed(itertools.islice(futures, window), loop=client.loop)
        try:
            for future in running:
                collect(future.result())
                running.update(list(itertools.islice(futures, 1)))
        except KilledWorker as error:
            raise RunError(
                "workers kept dying on one task. Give them more memory, or use smaller tiles."
            ) from error
        finally:
            for _ in running:  # a task cannot be stopped, and must not write after the clean-up
                pass


def choose_executor(client: Any, workers: int | None) -> Executor:
    """`client` if given, else the active one, else threads. `client=False` asks for threads."""
    distributed = sys.modules.get("distributed")
    if client is None and distributed is not None:
        with suppress(ValueError):
            distributed.get_worker()  # inside a task, waiting for other tasks could starve the cluster
            client = False
        with suppress(ValueError):
            client = distributed.default_client() if client is None else client
    if client is None or client is False:
        from dask.system import CPU_COUNT

        return Threads(workers or CPU_COUNT)
    if distributed is None or not isinstance(client, distributed.Client) or client.status != "running":
        raise RefusedError(f"client={client!r} is not a running distributed.Client.")
    return Cluster(client, workers)
