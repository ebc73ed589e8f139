"""Chooses the executor that a user's `client` and `workers` mean."""

import sys
from typing import Any

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.process.forks import after_fork
from chunkmorph.engine.runtime.executors.base import Executor
from chunkmorph.engine.runtime.executors.resources import usable_cores
from chunkmorph.engine.runtime.executors.threads import Threads

_inherited_clients: list[Any] = []


def _note_inherited_clients() -> None:
    """Note the clients that a forked child cannot use, since it lacks the threads that serve them."""
    client_class = getattr(sys.modules.get("distributed"), "Client", None)
    _inherited_clients.extend(getattr(client_class, "_instances", ()))


after_fork(_note_inherited_clients)


def _active_client(distributed: Any) -> Any:
    """Return the client that Dask would use by default, or None if there is none or it must not be used."""
    try:
        distributed.get_worker()
    except ValueError:
        pass
    else:  # This is itself a task, and waiting for other tasks could starve the cluster.
        return None
    try:
        client = distributed.default_client()
    except ValueError:
        return None
    return None if client in _inherited_clients else client


def choose_executor(client: Any, workers: int | None) -> Executor:
    """Return the executor for `client` if one is given, else for the active client, else threads.

    `client=False` asks for threads. The command line passes a ready executor as the client.
    """
    if isinstance(client, Executor):
        return client
    distributed = sys.modules.get("distributed")  # It is slow to import, and whoever has a client has it.
    if client is None and distributed is not None:
        client = _active_client(distributed)
    if client is None or client is False:
        return Threads(threads=workers or usable_cores())
    if distributed is None or not isinstance(client, distributed.Client) or client.status != "running":
        raise RefusedError(f"client={client!r} is not a running distributed.Client.")
    if client in _inherited_clients:
        raise RefusedError(
            "this client belongs to the process that this one was forked from. Make a new one."
        )
    from chunkmorph.engine.runtime.executors.cluster import Cluster

    return Cluster.from_client(client, workers)
