"""Keeps two runs from using the same scratch or staging directory at once.

A claim ends with its run, even one that is killed. On a file system it is a lock, which the kernel
releases. Locks do not always reach other machines, and buckets have none, so a claim is also a lease:
a small file that the run keeps rewriting.
"""

import errno
import json
import math
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from functools import cache
from typing import NamedTuple, Self

import psutil

from chunkmorph.core.errors import RefusedError, RunError
from chunkmorph.io.storage.file_locks import FileLock
from chunkmorph.io.storage.locations import LocalPath, Location
from chunkmorph.io.storage.open_files import is_placeholder, remove_empty_folder, remove_once_closed

SCRATCH_PREFIX = ".chunkmorph-scratch-"
STAGING_SUFFIX = ".chunkmorph-partial"
RENEWAL_SECONDS = 2.0
"""How often a run rewrites its lease."""
LEASE_SECONDS = 20.0
"""How long another machine's lease must stay unchanged before its run counts as dead."""

_LEASE_FILE = "lease"
_LOCK_FILE = "lock"
_CLOCK_SKEW_IN_LEASES = 30  # how far two machines' clocks may differ, in multiples of LEASE_SECONDS
_START_TIME_TOLERANCE_SECONDS = 2

_runs_of_this_process: set[str] = set()


class AlreadyClaimedError(RefusedError):
    """Another live run is using the folder."""


@cache
def _machine() -> str:
    """Return text that identifies this host, boot and PID namespace, within which process ids compare."""
    host_and_boot = f"{socket.gethostname()} {psutil.boot_time():.0f}"
    with suppress(OSError):
        return f"{host_and_boot} {os.readlink('/proc/self/ns/pid')}"  # noqa: PTH115
    return host_and_boot


class _Lease(NamedTuple):
    """Who holds a folder, as its lease file says."""

    run: str
    machine: str
    process: int
    began: float
    """When the process started."""
    renewed: float


def _parse_lease(data: bytes) -> _Lease | None:
    """Return the lease in `data`, or None for anything else, such as what a power cut leaves in a file."""
    with suppress(ValueError, TypeError, LookupError, OverflowError, RecursionError):
        fields = json.loads(data)
        lease = _Lease(
            run=str(fields["run"]),
            machine=str(fields["machine"]),
            process=int(fields["process"]),
            began=float(fields.get("began", 0)),
            renewed=float(fields["renewed"]),
        )
        if math.isfinite(lease.began + lease.renewed):  # With NaN, it would seem to change at every reading.
            return lease
    return None


def _is_running(lease: _Lease) -> bool:
    """Return whether the run that wrote a lease on this machine is still alive."""
    if lease.process == os.getpid():  # A run that could not delete its lease must not keep the next out.
        return lease.run in _runs_of_this_process
    with suppress(psutil.Error, ValueError, OverflowError):
        process = psutil.Process(lease.process)
        # Process ids are reused, so the start time must match too.
        is_same = abs(process.create_time() - lease.began) < _START_TIME_TOLERANCE_SECONDS
        return is_same and process.status() != psutil.STATUS_ZOMBIE
    return False


class Claim:
    """One run's exclusive use of a folder, which lasts from `take` until `end`."""

    def __init__(self, folder: Location) -> None:
        self.folder = folder
        self._lock = FileLock(folder.path / _LOCK_FILE) if isinstance(folder, LocalPath) else None
        self._lease = _Lease(uuid.uuid4().hex, _machine(), os.getpid(), psutil.Process().create_time(), 0)
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, name="chunkmorph-lease", daemon=True)

    def take(self) -> Self:
        """Claim the folder, creating it if need be. Raise AlreadyClaimedError if a live run has it."""
        _runs_of_this_process.add(self._lease.run)
        try:
            if self._lock is not None and not self._lock.acquire():
                raise self._already_claimed_error()
            if self._is_live(self._read_lease()):
                raise self._already_claimed_error()
            self._write_lease()
            if self._lock is None:
                # Two runs that start together both write a lease, and the one that is written last wins.
                time.sleep(RENEWAL_SECONDS / 8)
                if not self._owns_lease():
                    raise self._already_claimed_error()
        except BaseException:
            self._release()
            raise
        self._renewer.start()
        return self

    def check(self) -> None:
        """Raise RunError if this run no longer holds the claim."""
        if not self._owns_lease():
            raise RunError(
                f"another run has taken over {self.folder}, or it was deleted. Let that one finish."
            )

    def clear(self, *kept: str) -> None:
        """Delete everything in the folder except the claim's own files and the names in `kept`."""
        for name in set(self.folder.names()) - {_LEASE_FILE, _LOCK_FILE, *kept}:
            if not is_placeholder(name):
                (self.folder / name).remove()

    def end(self, keep: bool) -> None:
        """Give up the claim, and delete the folder unless `keep` is true or another run has taken it over."""
        if self._lease.process != os.getpid():  # A forked child is unwinding, and the claim is its parent's.
            return
        try:
            with suppress(OSError, RunError):  # a failure here must not hide the error that ended the run
                try:
                    if not keep:
                        self.check()
                        self.clear()
                finally:
                    self._ended.set()
                    self._renewer.join()
                self.check()
                if keep:
                    (self.folder / _LEASE_FILE).remove()
                else:
                    self._remove_folder()
        finally:
            self._release()

    def _remove_folder(self) -> None:
        """Remove the cleared folder, and nothing that another run puts there once the claim has gone."""
        if self._lock is None or not isinstance(self.folder, LocalPath):
            self.folder.remove()
            return
        folder = self.folder.path
        if set(self.folder.names()) - {_LEASE_FILE, _LOCK_FILE}:
            # Some deleted file is still open. Under a name that no run will claim, the rest can go later.
            abandoned = folder.rename(folder.with_name(f"{SCRATCH_PREFIX}{uuid.uuid4().hex}"))
            self._lock.release()
            (abandoned / _LEASE_FILE).unlink(missing_ok=True)
            remove_once_closed(abandoned)
        else:
            (folder / _LEASE_FILE).unlink(missing_ok=True)
            self._lock.delete()
            remove_empty_folder(folder)

    def _release(self) -> None:
        _runs_of_this_process.discard(self._lease.run)
        if self._lock is not None:
            self._lock.release()

    def _read_lease(self) -> _Lease | None:
        """Return the lease in the folder, or None if there is none or it is damaged."""
        file = self.folder / _LEASE_FILE
        with suppress(FileNotFoundError):
            try:
                return _parse_lease(file.read())
            except OSError as error:
                if error.errno != errno.ESTALE:  # NFS says this if another machine has just renewed it.
                    raise
            return _parse_lease(file.read())
        return None

    def _write_lease(self) -> None:
        lease = self._lease._replace(renewed=time.time())
        (self.folder / _LEASE_FILE).write(json.dumps(lease._asdict()).encode())

    def _owns_lease(self) -> bool:
        lease = self._read_lease()
        return lease is not None and lease.run == self._lease.run

    def _is_live(self, lease: _Lease | None) -> bool:
        """Return whether the run that wrote a lease is alive. For another machine's, this may wait."""
        if lease is None:
            return False
        if lease.machine == _machine():
            return _is_running(lease)
        if time.time() - lease.renewed >= _CLOCK_SKEW_IN_LEASES * LEASE_SECONDS:
            return False
        # Clocks may differ, so a recent time proves nothing. Only a renewal does.
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(RENEWAL_SECONDS / 4)
            latest = self._read_lease()
            if latest != lease:
                return latest is not None
        return False

    def _keep_renewing(self) -> None:
        """Rewrite the lease at intervals, until the claim ends or another run takes it over."""
        while not self._ended.wait(RENEWAL_SECONDS):
            with suppress(OSError):
                if not self._owns_lease():
                    return
                self._write_lease()

    def _already_claimed_error(self) -> AlreadyClaimedError:
        lease = self._read_lease()
        holder = "" if lease is None else f" (process {lease.process} on {lease.machine.partition(' ')[0]})"
        return AlreadyClaimedError(f"another run is at work on it{holder}. Wait for that one, or stop it.")
