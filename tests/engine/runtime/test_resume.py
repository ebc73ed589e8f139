"""Runs that are stopped, killed or failing, and what the same command then does."""

import errno
import itertools
import json
import os
import pickle
import shutil
import signal
import statistics
import struct
import threading
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
import zarr

import chunkmorph as cm
from chunkmorph.engine.patterns.seams import solver as settling
from chunkmorph.engine.runtime import journal, tasks
from chunkmorph.io.formats.zarr.writing.draft import Draft
from chunkmorph.io.storage import claims
from chunkmorph.io.storage.locations import LocalPath
from scripts import stress_resume
from tests.support import Watched, assert_same, entries, load, rows

ENDLESS = [
    "apply",
    "until_stable",
    "wide.zarr",
    "out.zarr",
    "--function",
    "[{op: add, other: 1}]",
    "--max-steps",
    10**9,
]


class Killed(BaseException):
    pass


def stopping(run, after, method="_append"):
    """Run until the journal is about to get one more entry. Returns whether it got that far."""
    count, append = itertools.count(), getattr(journal.Journal, method)

    def append_or_die(*given, **facts):
        if next(count) >= after:
            raise Killed
        return append(*given, **facts)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(journal.Journal, method, append_or_die)
        try:
            run()
        except Killed:
            return True
    return False


def opened(path="in.zarr"):
    return cm.opening_by_reconstruction(cm.imread(path))


def save(**options):
    return opened().save("out.zarr", **{"tile": 8, "chunks": 8, "workers": 1} | options)


def stop_while_writing(**options):
    """A `save` that is killed at the 21st of its 35 tiles."""
    count, write = itertools.count(), Draft.write

    def write_or_die(*given):
        if next(count) >= 20:
            raise Killed
        return write(*given)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Draft, "write", write_or_die)
        with pytest.raises(Killed):
            save(**options)


PATTERNS = {
    "seams": cm.fill_holes,
    "areas": lambda image: cm.area_opening(image, 30),
    "components": lambda image: cm.keep_largest(cm.label(image > 140), 9),
    "graph": lambda image: cm.partition_opening(cm.quantize(image, 64), 2),
    "paths": lambda image: cm.geodesic_distance(image > 253, image > 70),
    "thinning": lambda image: cm.full_thinning(image > 30, "L"),
    "sweep": lambda image: cm.distance_transform(cm.otsu(image)),
}


@pytest.mark.parametrize("merging", [True, False])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_run_stopped_after_every_few_entries_still_gets_there(
    name, merging, stored, noise, folder, monkeypatch
):
    monkeypatch.setattr(settling, "largest_merge_bytes", lambda *_: 10**8 * merging)
    image, workers = PATTERNS[name](cm.imread(stored)), itertools.cycle([1, 3, 2])
    outputs = {"out.zarr": image, "out.csv": cm.granulometry(image, [0, 1])}
    stops = 0
    while stopping(lambda: cm.save(outputs, tile=15, chunks=15, workers=next(workers)), after=2 + stops % 3):
        assert not Path("out.zarr").exists()
        stops += 1
        assert stops < 200
    assert stops > 3
    assert_same(load("out.zarr"), want := PATTERNS[name](noise))
    assert [float(row[1]) for row in rows("out.csv")[1:]] == cm.granulometry(want, [0, 1]).tolist()
    assert entries(folder) == [".out.csv.chunkmorph", "in.zarr", "out.csv", "out.zarr"]


@pytest.mark.parametrize("name", PATTERNS)
def test_tasks_can_run_twice_and_late(name, stored, noise, monkeypatch):
    call, earlier = tasks.BatchedTask.__call__, []

    def again(job, batch):
        for late in earlier[-9::4]:
            call(*late)  # what it reads may be gone, and nobody hears of that
        earlier.append((job, batch))
        call(job, batch)
        return call(job, batch)

    monkeypatch.setattr(tasks.BatchedTask, "__call__", again)
    monkeypatch.setattr(tasks, "SECONDS_BEFORE_RETRIES", ())
    PATTERNS[name](cm.imread(stored)).save("out.zarr", tile=15, chunks=15, workers=1)
    assert_same(load("out.zarr"), PATTERNS[name](noise))


def test_a_rerun_does_only_what_is_left_with_the_earlier_tiles(stored, noise, cli):
    stop_while_writing()
    assert "goes on from there" not in cli("clean", "--dry-run")[1]
    settle, write = save(tile=None, workers=3).stages
    assert (settle.resumed, write.resumed, write.tiles) == (True, True, 35)
    assert 0 < write.bytes_written < 0.6 * noise.nbytes
    assert_same(load("out.zarr"), cm.opening_by_reconstruction(noise))


@pytest.mark.parametrize("change", ["pixels", "step", "tile", "scratch lost", "draft lost"])
def test_stale_or_lost_work_is_never_used(change, stored, folder):
    stop_while_writing()
    if change == "pixels":
        zarr.open_array(stored)[:9] = 200
    pattern = {"scratch lost": ".chunkmorph-*", "draft lost": ".out*"}
    for path in folder.glob(pattern.get(change, "nothing")):
        shutil.rmtree(path)
    result = cm.invert(opened()) if change == "step" else opened()
    report = result.save("out.zarr", tile=4 if change == "tile" else 8, chunks=8)
    assert not any(stage.resumed for stage in report.stages)
    assert_same(load("out.zarr"), result.compute())
    assert entries(folder) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize("harm", [Path.unlink, lambda file: file.write_bytes(bytes(file.stat().st_size))])
@pytest.mark.parametrize("kind", ["summary", "chunk"])
def test_a_rerun_goes_back_only_as_far_as_the_damage(kind, harm, stored, noise, folder):
    stop_while_writing()
    harm(next(folder.glob(".chunkmorph-*/*/*/0/0_2/*" if kind == "summary" else ".out*/*/*/c/0/1")))
    settle, write = save().stages
    assert settle.resumed
    assert write.bytes_written == (35 if kind == "summary" else 35 - 18 + 1) * 64  # two batches of 9 are done
    assert_same(load("out.zarr"), cm.opening_by_reconstruction(noise))


def test_a_sound_file_in_the_place_of_another_is_not_taken_over(stored, noise, folder):
    result = cm.distance_transform(cm.imread(stored) > 9)
    assert stopping(lambda: result.save("out.zarr", tile=8, chunks=8, workers=1), after=1, method="end_stage")
    files = sorted(file for file in folder.glob(".chunkmorph-*/*/*/**/*") if file.is_file())
    usual_size = statistics.mode(file.stat().st_size for file in files)
    first, *others = (file for file in files if file.stat().st_size == usual_size)
    for file in others:
        shutil.copy(first, file)
    result.save("out.zarr", tile=8, chunks=8, workers=1)
    assert_same(load("out.zarr"), cm.distance_transform(noise > 9))


def test_a_file_that_is_not_on_record_is_not_taken_over(folder):
    zarr.create_array("in.zarr", shape=(40, 56), dtype="uint8")[:8] = 9
    stop_while_writing()
    (chunks,) = folder.glob(".out*/*/*/c")
    shutil.copytree(chunks / "0", chunks / "4")  # No task writes these, as they hold only the fill value.
    assert save().stages[0].resumed
    assert_same(load("out.zarr"), cm.opening_by_reconstruction(load("in.zarr")))


def test_a_forced_run_goes_on_only_from_a_forced_one(stored):
    stop_while_writing()
    assert not save(force=True).stages[0].resumed
    stop_while_writing(force=True)
    assert save(force=True).stages[0].resumed


def test_files_that_were_cut_off_are_made_again(stored, noise, folder):
    stop_while_writing()
    (chunk,), (log,) = folder.glob(".out*/*/*/c/0/1"), folder.glob(".chunkmorph-*/journal")
    chunk.write_bytes(chunk.read_bytes()[:9])
    chunk.with_name("half.tmp").touch()
    log.write_bytes(log.read_bytes() + b"\x20\0\0\0 half an entry")
    assert save().stages[0].resumed
    assert_same(load("out.zarr"), cm.opening_by_reconstruction(noise))
    assert not list(folder.rglob("*.tmp"))


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_a_journal_cannot_run_code(stored, folder):
    stop_while_writing()
    data = zlib.compress(pickle.dumps(Trap()))
    next(folder.glob(".chunkmorph-*/journal")).write_bytes(
        struct.pack("<II", len(data), zlib.crc32(data)) + data
    )
    save()
    assert entries(folder) == ["in.zarr", "out.zarr"]


def test_a_passing_fault_is_tried_again_a_few_times(noise):
    class Flaky(Watched):
        def __getitem__(self, index):
            if next(count) % 4:
                raise OSError(errno.ESTALE, "Stale file handle")
            return super().__getitem__(index)

    count = itertools.count(1)
    assert_same(cm.erosion(Flaky(noise)).compute(tile=20, workers=1), cm.erosion(noise))
    calls = []
    count = (calls.append(1) or 1 for _ in itertools.count())
    with pytest.raises(cm.ChunkmorphError, match=r"tile \[0:40, 0:56\].*Stale file handle"):
        cm.erosion(Flaky(noise)).compute()
    assert len(calls) == 4


def test_a_full_disk_names_the_tile_and_keeps_what_was_done(stored, noise, cli):
    write, words = (
        Draft.write,
        ["apply", "buildOpen", "in.zarr", "out.zarr", "--tile", 8, "--chunks", 8, "--workers", 1],
    )

    def write_until_full(draft, box, patch):
        if box.start >= (32, 8):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(draft, box, patch)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Draft, "write", write_until_full)
        status, _, error = cli(*words)
    assert status == 1
    assert "write out.zarr, tile [32:40, 8:16]: [Errno 28] No space left" in error
    assert "the same command goes on from there" in error
    assert cli(*words, "--report", "r.json")[0] == 0
    assert json.loads(Path("r.json").read_text())["stages"][1]["bytes_written"] == 6 * 64
    assert_same(load("out.zarr"), cm.opening_by_reconstruction(noise))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_live_run_keeps_others_out_and_a_stopped_one_does_not(number, stored, folder, cli):
    cm.astype(cm.imread(stored), "int64").save("wide.zarr")
    with stress_resume.start(folder, *ENDLESS) as process:
        try:
            process.stderr.readline()
            status, _, error = cli("apply", "erosion", "in.zarr", "out.zarr", "--overwrite")
            assert (status, f"another run is at work on it (process {process.pid}" in error) == (2, True)
            assert cli("clean")[1].count("kept") == 2
        finally:
            process.send_signal(number)
        said = process.communicate(timeout=30)[1].decode()
    if number != signal.SIGKILL:
        assert (process.returncode, "the same command goes on from there" in said) == (128 + number, True)
    assert cli("clean", "--dry-run")[1].count("would remove") == 2
    assert len(entries(folder)) == 4
    assert (
        cli(*(["clean"] if number == signal.SIGINT else ["apply", "erosion", "in.zarr", "out.zarr"]))[0] == 0
    )
    assert [name for name in entries(folder) if name.startswith(".")] == []


def test_a_lease_from_another_machine_holds_only_while_it_is_renewed(stored, folder, monkeypatch):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 1)
    lease, stop = LocalPath(folder / ".out.zarr.chunkmorph-partial/lease"), threading.Event()

    def renew():
        lease.write(
            json.dumps({"run": "a", "machine": "node7", "process": 1, "renewed": time.time()}).encode()
        )

    def keep_renewing():
        while not stop.wait(0.05):
            renew()

    renew()
    (other := threading.Thread(target=keep_renewing)).start()
    try:
        with pytest.raises(cm.ChunkmorphError, match="process 1 on node7"):
            save()
    finally:
        stop.set()
        other.join()
    assert save().written == ["out.zarr"]


def test_clean_touches_nothing_else(stored, folder, cli):
    for name in ("notes.partial", ".chunkmorph-notes", "deep/er/.chunkmorph-scratch-0123"):
        (folder / name).mkdir(parents=True)
    (folder / ".chunkmorph-scratch-link").symlink_to(stored)
    assert cli("clean")[1].count("removed") == 1
    assert (len(entries(folder)), entries(folder / "deep/er"), entries(stored)) == (5, [], ["c", "zarr.json"])
    assert cli("clean", "gone")[0] == 2


def test_real_kills_at_random_moments(folder):
    stress_resume.stress(folder, kills=2, side=600, tile=200, seed=0)
    assert np.any(load("out/steps.zarr"))
