"""Claims on a simulated NFS, after a power cut, and across a fork."""

import errno
import itertools
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import chunkmorph as cm
from chunkmorph.io.storage import claims, file_locks, open_files
from chunkmorph.io.storage.claims import AlreadyClaimedError, Claim
from chunkmorph.io.storage.locations import LocalPath
from tests.support import assert_same, entries, load

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="open files are found through /proc")


def is_open(path):
    """Return whether this process has the file at `path` open or mapped."""
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if descriptor.readlink() == path:
                return True
    return f" {path}\n" in Path("/proc/self/maps").read_text()


@pytest.fixture
def nfs(folder, monkeypatch):
    """Makes the current folder treat open files as NFS does. It gives the names that were deleted so."""
    unlink, rmdir, numbers, deleted_while_open = os.unlink, os.rmdir, itertools.count(), []

    def absolute(path, dir_fd):
        return Path(path).absolute() if dir_fd is None else Path(f"/proc/self/fd/{dir_fd}").readlink() / path

    def silly_unlink(path, *, dir_fd=None):
        path = absolute(path, dir_fd)
        if folder not in path.parents or not is_open(path):
            return unlink(path)
        if path.name.startswith(".nfs"):
            raise OSError(errno.EBUSY, "Device or resource busy")
        deleted_while_open.append(path.name)
        path.rename(path.with_name(f".nfs{next(numbers):024x}"))

    def rmdir_without_closed_files(path, *, dir_fd=None):
        path = absolute(path, dir_fd)
        for file in path.glob(".nfs*"):
            if not is_open(file):
                unlink(file)
        rmdir(path)

    monkeypatch.setattr(os, "unlink", silly_unlink)
    monkeypatch.setattr(os, "rmdir", rmdir_without_closed_files)
    monkeypatch.setattr(open_files, "SECONDS_BETWEEN_REMOVALS", 0.01)
    return deleted_while_open


@pytest.fixture
def claimed(folder):
    return LocalPath(folder / "claimed")


def finish_removals():
    for thread in threading.enumerate():
        if thread.name == "chunkmorph-removal":
            thread.join()


def test_runs_leave_no_folder_on_nfs(nfs, stored, noise, folder):
    cm.opening_by_reconstruction(cm.imread(stored)).save("out.zarr", tile=20)
    cm.opening_by_reconstruction(cm.imread(stored)).compute(tile=20, scratch=folder)
    assert nfs.count("lock") == 3
    assert entries(folder) == ["in.zarr", "out.zarr"]


def test_clean_leaves_no_folder_on_nfs(nfs, folder, cli):
    Claim(LocalPath(folder / ".chunkmorph-scratch-0")).take().end(keep=True)
    assert "removed" in cli("clean")[1]
    assert entries(folder) == []


@pytest.mark.parametrize("name", ["tile", "stage/0/tile"])
def test_a_folder_with_a_mapped_file_goes_once_that_is_closed(name, nfs, claimed, folder):
    claim = Claim(claimed).take()
    (claimed / name).write(b"pixels")
    mapped = np.memmap(claimed.path / name, mode="r")
    claim.end(keep=False)

    successor = Claim(claimed).take()
    (claimed / name).write(b"new")
    assert len(entries(folder)) == 2
    del mapped
    finish_removals()
    assert (entries(folder), (claimed / name).read()) == (["claimed"], b"new")
    successor.end(keep=False)


def test_a_replaced_output_that_is_being_read_goes_once_it_is_closed(nfs, stored, noise, folder):
    cm.imread(stored).save("out.zarr")
    with Path("out.zarr/c/0/0").open("rb"):
        cm.invert(cm.imread(stored)).save("out.zarr", overwrite=True)
    finish_removals()
    assert entries(folder) == ["in.zarr", "out.zarr"]
    assert_same(load("out.zarr"), 255 - noise)


def test_clearing_passes_over_a_deleted_file_that_is_open(nfs, claimed):
    claim = Claim(claimed).take()
    (claimed / "journal").write(b"")
    with (claimed / "journal").open():
        claim.clear()
        claim.clear()
    claim.end(keep=False)
    assert not claimed.exists()


def test_a_lock_on_a_file_that_nfs_has_renamed_does_not_count(nfs, claimed, monkeypatch):
    first, second, third = (file_locks.FileLock(claimed.path / "lock") for _ in range(3))
    assert first.acquire()
    try_to_lock = file_locks._try_to_lock

    def let_the_holder_change_first(file):
        monkeypatch.setattr(file_locks, "_try_to_lock", try_to_lock)
        first.delete()
        assert third.acquire()
        return try_to_lock(file)

    monkeypatch.setattr(file_locks, "_try_to_lock", let_the_holder_change_first)
    assert not second.acquire()
    third.release()


def test_a_run_that_comes_while_the_folder_is_being_removed_keeps_it(nfs, claimed, monkeypatch):
    ending, successor, delete = Claim(claimed).take(), Claim(claimed), file_locks.FileLock.delete

    def delete_and_let_another_in(lock):
        with pytest.raises(AlreadyClaimedError):
            Claim(claimed).take()
        delete(lock)
        successor.take()

    monkeypatch.setattr(file_locks.FileLock, "delete", delete_and_let_another_in)
    ending.end(keep=False)
    successor.check()
    assert not file_locks.FileLock(claimed.path / "lock").acquire()
    successor.end(keep=True)


def lease(**changes):
    fields = {"run": "a", "machine": claims._machine(), "process": 1, "began": 0, "renewed": time.time()}
    return json.dumps(fields | changes).encode()


DAMAGED = {
    "empty": b"",
    "zeros": bytes(150),
    "a tail of zeros": lease()[:40] + bytes(100),
    "not text": b"\xff\xfe\x80",
    "a list": b"[1]",
    "a number": b"7",
    "text": b'"run"',
    "null": b"null",
    "deep": b"[" * 100_000,
    "a manifest": b'{"work": "0123", "attempt": "a"}',
    "no process": lease(process=None),
    "a negative process": lease(process=-5),
    "a huge process": lease(process=10**30),
    "a word for a time": lease(machine="node7", renewed="now"),
    "NaN for a time": lease(machine="node7", renewed=float("nan")),
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_a_damaged_lease_and_lock_keep_nobody_out(damage, claimed):
    for name in ("lease", "lock"):
        (claimed / name).write(DAMAGED[damage])
    claim = Claim(claimed).take()
    (claimed / "lease").write(DAMAGED[damage])
    with pytest.raises(AlreadyClaimedError):
        Claim(claimed).take()
    claim.end(keep=True)
    Claim(claimed).take().end(keep=False)
    assert not claimed.exists()


def test_a_lease_that_this_process_failed_to_delete_keeps_nobody_out(claimed):
    claim = Claim(claimed).take()
    left = (claimed / "lease").read()
    claim.end(keep=True)
    (claimed / "lease").write(left)
    Claim(claimed).take().end(keep=False)
    assert not claimed.exists()


def test_without_locks_the_lease_keeps_out_a_run_of_the_same_process(claimed, monkeypatch):
    monkeypatch.setattr(file_locks, "_try_to_lock", lambda file: True)
    claim = Claim(claimed).take()
    with pytest.raises(AlreadyClaimedError, match=f"process {os.getpid()}"):
        Claim(claimed).take()
    claim.end(keep=False)


FORKING = """
import os, sys
from pathlib import Path
from chunkmorph.io.storage.claims import Claim
from chunkmorph.io.storage.locations import LocalPath

claim = Claim(LocalPath(Path("claimed"))).take()
if os.fork() == 0:
    claim.end(keep=False)  # This is what sys.exit() in a child comes to.
    print(flush=True)
sys.stdin.read()
os._exit(0)
"""


def test_a_forked_child_neither_ends_a_claim_nor_keeps_it_alive(claimed):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", FORKING], **pipes) as parent:
        parent.stdout.readline()
        assert not file_locks.FileLock(claimed.path / "lock").acquire()
        parent.kill()
        parent.wait()
        Claim(claimed).take().end(keep=False)  # The child lives until its input is closed.
    assert not claimed.exists()
