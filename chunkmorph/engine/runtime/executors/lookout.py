"""Follows a cluster's workers as they come and go, and says when waiting for them must end."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from distributed import KilledWorker
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError

from chunkmorph.core.errors import RunError
from chunkmorph.engine.runtime.executors.job_keeper import JobKeeper

SECONDS_BETWEEN_CHECKS = 0.5
"""How often a run looks which workers there are."""


@contextmanager
def cluster_errors() -> Iterator[None]:
    """Raise Dask's errors from inside as a `RunError` that names the cause."""
    try:
        yield
    except KilledWorker:
        raise RunError(
            "workers kept dying on one task. Give them more memory, or use smaller tiles."
        ) from None
    except (CancelledError, CommClosedError, ClosedClientError, TimeoutError):
        raise RunError("the connection to the scheduler was lost.") from None


def adaptive_of(client: Any) -> Any:
    """Return the `distributed.Adaptive` that scales a client's cluster, or None if none is known."""
    adaptive = getattr(getattr(client, "cluster", None), "_adaptive", None)
    return adaptive if getattr(adaptive, "periodic_callback", None) is not None else None


class Lookout:
    """Watches the workers of `client` for one wait or one pass. `keeper` has their jobs, if they are ours."""

    def __init__(
        self, client: Any, interrupted: threading.Event, patience: float, keeper: JobKeeper | None = None
    ) -> None:
        self.client = client
        self._interrupted = interrupted
        self._patience = patience
        self._keeper = keeper
        self._last_saw_a_worker = time.monotonic()

    def check_interrupt(self) -> None:
        """Raise KeyboardInterrupt if the run has been told to stop."""
        if self._interrupted.is_set():
            raise KeyboardInterrupt

    def present_workers(self) -> dict[str, int]:
        """Return each worker's number of threads by its address. Raise if the run cannot go on."""
        self.check_interrupt()
        if self.client.status != "running":
            raise CancelledError
        workers: dict[str, int] = self.client.nthreads()
        if workers:
            self._last_saw_a_worker = time.monotonic()
        elif self._keeper is not None and self._keeper.has_given_up:
            raise RunError(f"no job has brought a worker. {self._keeper.describe()}")
        elif time.monotonic() - self._last_saw_a_worker > self._patience:
            advice = "Check their logs, and that they can reach the scheduler."
            if self._keeper is not None:
                advice = f"{advice} {self._keeper.describe()}".rstrip()
            raise RunError(f"there has been no worker for {self._patience:g} s. {advice}")
        return workers
