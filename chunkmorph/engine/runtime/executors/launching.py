"""Clusters that chunkmorph starts or joins by itself. Making a plan for one starts nothing."""

import logging
import shlex
import shutil
import sys
import tempfile
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import dask.config
from distributed import Client, LocalCluster, Security
from distributed.utils import get_ip_interface

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.extras import require
from chunkmorph.engine.planning.plan import Plan
from chunkmorph.engine.planning.workers import PROCESS_BYTES, fewer
from chunkmorph.engine.runtime.executors.cluster import Cluster
from chunkmorph.engine.runtime.executors.job_keeper import JobKeeper
from chunkmorph.engine.runtime.executors.lookout import Lookout
from chunkmorph.engine.runtime.executors.queue_systems import QUEUE_SYSTEMS
from chunkmorph.engine.runtime.executors.resources import default_budget

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10

# Dask serves HTTP even without a dashboard, so that server is kept to this machine.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}


def tls(ca: str, certificate: str, key: str) -> Security:
    """Return Dask's settings for encrypted connections, with one certificate for all roles."""
    files = {}
    for role in ("client", "scheduler", "worker"):
        files[f"tls_{role}_cert"] = certificate
        files[f"tls_{role}_key"] = key
    return Security(require_encryption=True, tls_ca_file=ca, **files)


@contextmanager
def connect_to_scheduler(
    address: str, security: Security | None, most_at_once: int | None
) -> Iterator[Cluster]:
    """Connect to the scheduler that is running at `address`, and yield the executor for its workers."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except (OSError, ValueError, RuntimeError) as error:
        raise RefusedError(f"no Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        yield Cluster.from_client(client, most_at_once)


@dataclass(frozen=True, kw_only=True)
class _LaunchedCluster(Cluster):
    """A cluster that is started when a run needs it, and is closed afterwards."""

    security: Security | None = None

    @abstractmethod
    def _launch(self, stack: ExitStack) -> Self:
        """Start the Dask cluster, which lasts until `stack` is closed, and return the executor for it."""

    def _connected(self, cluster: Any, stack: ExitStack) -> Self:
        return replace(self, client=stack.enter_context(Client(cluster, set_as_default=False)))

    @contextmanager
    def started(self) -> Iterator[Self]:
        if self.client is not None:
            yield self
            return
        with ExitStack() as stack:
            try:
                launched = self._launch(stack)
            except (OSError, ValueError, RuntimeError) as error:
                raise RefusedError(f"the cluster could not be started: {error.__cause__ or error}") from None
            yield launched


@dataclass(frozen=True, kw_only=True)
class Processes(_LaunchedCluster):
    """Worker processes on this machine, which share the memory budget with the driver."""

    @property
    def spans_machines(self) -> bool:
        return False

    def following(self, plan: Plan[Any], memory: int | None) -> Self:
        return self  # These workers are started to the plan's measure.

    def process_budget(self, memory: int | None) -> int:
        return ((memory or default_budget()) - PROCESS_BYTES) // self.processes

    def machine_memory_for(self, process_budget: int) -> int:
        return PROCESS_BYTES + process_budget * self.processes

    def with_fewer_slots(self) -> Self | None:
        if self.processes == 1 or self.client is not None:  # Processes that have started keep their memory.
            return None
        return replace(self, processes=fewer(self.processes))

    def _launch(self, stack: ExitStack) -> Self:
        cluster = LocalCluster(
            n_workers=self.processes,
            threads_per_worker=self.threads,
            memory_limit=0,  # The plan keeps to the budget, so Dask need not watch it.
            host=_LOOPBACK,
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs=dict(_NO_DASHBOARD),
            security=self.security,
            silence_logs=logging.CRITICAL,
        )
        return self._connected(stack.enter_context(cluster), stack)


@dataclass(frozen=True, kw_only=True)
class JobQueue(_LaunchedCluster):
    """Workers in the jobs of a queue system, one process to a job. A lost job is replaced.

    The number of jobs follows the work, between `least_jobs` and `processes`.
    """

    kind: str
    """The queue system: slurm, pbs, sge or lsf."""
    least_jobs: int
    cores: int
    interface: str | None = None
    """The network interface on which jobs reach the scheduler. Without one, they must be on this machine."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Further arguments for dask-jobqueue."""
    keeper: JobKeeper | None = None
    """Watches over the jobs, once they have been submitted."""

    def _cluster_class(self) -> Any:
        require("cluster")
        import dask_jobqueue

        return getattr(dask_jobqueue, QUEUE_SYSTEMS[self.kind].cluster_class)

    def _job_options(self) -> dict[str, Any]:
        worker_flags = ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
        if not self.interface:
            worker_flags += ["--host", _LOOPBACK]
        return {
            "cores": self.cores,
            "processes": 1,
            "memory": f"{self.memory_limit}B",
            "nanny": False,
            "job_name": "chunkmorph",
            "python": shlex.quote(sys.executable),
            "interface": self.interface,
            "worker_extra_args": worker_flags,
            "security": self.security,
            "protocol": None if self.security is None else "tls://",
            **self.options,
        }

    def job_script(self) -> str:
        """Return the script that each job would be submitted with. Its scheduler has no port yet."""
        job_class = self._cluster_class().job_cls
        try:
            host = get_ip_interface(self.interface) if self.interface else _LOOPBACK
        except ValueError as error:
            raise RefusedError(f"the cluster could not be started: {error}") from None
        address = f"{'tcp' if self.security is None else 'tls'}://{host}:0"
        options = self._job_options()
        logs = options.get("log_directory") or dask.config.get(f"jobqueue.{self.kind}.log-directory")
        # dask-jobqueue creates the folder for logs at once, so it is given a stand-in.
        with tempfile.TemporaryDirectory() as stand_in, self._without_default_interface():
            options["log_directory"] = stand_in if logs else None
            script = str(job_class(address, name="NAME", **options).job_script())
        return script.replace(stand_in, str(logs))

    def _without_default_interface(self) -> Any:
        """Return a context in which Dask's own config cannot open the cluster to a network."""
        return dask.config.set({f"jobqueue.{self.kind}.interface": None})

    def _launch(self, stack: ExitStack) -> Self:
        cluster_class = self._cluster_class()
        command = cluster_class.job_cls.submit_command
        if not shutil.which(command):
            raise RefusedError(f"there is no {command} here. Run this where {self.kind} takes jobs.")
        keeper = JobKeeper(QUEUE_SYSTEMS[self.kind])
        scheduler_network = {"interface": self.interface} if self.interface else {"host": _LOOPBACK}
        with self._without_default_interface():
            cluster = cluster_class(
                job_cls=keeper.job_class(cluster_class.job_cls),
                scheduler_options={**_NO_DASHBOARD, **scheduler_network},
                silence_logs=logging.CRITICAL,
                **self._job_options(),
            )
        stack.enter_context(cluster)
        stack.enter_context(keeper.keeping(cluster, self.least_jobs, self.processes))
        return replace(self, keeper=keeper)._connected(cluster, stack)

    def _lookout(self) -> Lookout:
        return Lookout(self.client, self.interrupted, self.patience, self.keeper)
