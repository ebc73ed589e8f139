"""Tells which machine each worker is on, and how much memory a process may use there.

An address does not tell. Through a tunnel, a distant scheduler and its workers all seem to be at 127.0.0.1.
"""

import socket
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")

SHARE_OF_A_WORKER = 0.75
"""We plan for this share of a worker's memory limit, as Dask pauses it at 0.8."""


def this_machine() -> str:
    """Return text that is the same in all processes of this machine, and in no other machine's."""
    with suppress(OSError):  # Many machines have the same name, such as "localhost".
        return f"{socket.gethostname()} {_BOOT_ID.read_text().strip()}"
    return socket.gethostname()


def worker_budget(limit: int | None, memory: int | None, default: int, processes_per_machine: int) -> int:
    """Return the memory budget of a worker process.

    `limit` is the worker's own, and `memory` is the user's budget for a machine. Where there is neither,
    the machine has the budget `default`.
    """
    budgets = []
    if limit:
        budgets.append(int(limit * SHARE_OF_A_WORKER))
    if memory:
        budgets.append(memory // processes_per_machine)
    return max(min(budgets, default=default // processes_per_machine), 1)


class Roster:
    """The machine of each worker that has been heard from. The runs on one cluster share it."""

    def __init__(self) -> None:
        self._here = this_machine()
        self._machines: dict[str, str] = {}

    def enter(self, address: str, machine: str) -> None:
        """Note that the worker at `address` is on `machine`."""
        self._machines[address] = machine

    @property
    def is_all_here(self) -> bool:
        """Whether there have been workers, and all were on this machine."""
        return set(self._machines.copy().values()) == {self._here}

    def most_on_one_machine(self, addresses: Iterable[str]) -> int:
        """Return the largest number of the workers at `addresses` that are known to share a machine."""
        counts = Counter(self._machines.get(address, address) for address in addresses)
        return max(counts.values(), default=1)
