"""Jobs that die, wait or are refused, in mock queues of every kind."""

import itertools
import os
from pathlib import Path

import dask.config
import pytest

from chunkmorph.core.errors import RunError
from chunkmorph.core.extras import shipped
from chunkmorph.engine.runtime.executors import dispatch, job_keeper, launching, lookout
from chunkmorph.engine.runtime.executors.job_keeper import TRIES
from chunkmorph.engine.runtime.executors.queue_systems import QUEUE_SYSTEMS, Receipt, find_log
from chunkmorph.engine.runtime.progress import Progress
from tests.engine.runtime.executors.mock_queue import DIALECTS, MockQueue
from tests.support import assert_same, entries, load

CONVERT = "convert", "in.zarr", "out.zarr", "--config", "c.yaml", "--tile", 8, "--chunks", 8


@pytest.fixture
def make_queue(stored, folder, monkeypatch):
    """Gives a function that puts a mock queue on the path, and writes a config for it."""
    monkeypatch.setattr(job_keeper, "SECONDS_PER_TICK", 0.02)
    monkeypatch.setattr(dispatch, "SECONDS_BETWEEN_CHECKS", 0.05)
    monkeypatch.setenv("PATH", f"{folder / 'queue'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(Path(launching.__file__).parents[4]))
    queues = []

    def make(kind, *moves, jobs=1, patience=100, **other_moves):
        config = f"kind: {kind}, memory: 1GiB, logs: logs, jobs: {jobs}, patience: {patience}"
        Path("c.yaml").write_text(f"cluster: {{{config}}}")
        queues.append(MockQueue(folder / "queue", kind, moves, **other_moves))
        return queues[0]

    yield make
    for queue in queues:
        queue.kill_running_jobs()


def stop_when(condition, monkeypatch):
    """Make a run that waits for workers fail once `condition()` holds."""
    present_workers = lookout.Lookout.present_workers

    def stopping(self):
        if condition():
            raise RunError("seen enough")
        return present_workers(self)

    monkeypatch.setattr(lookout.Lookout, "present_workers", stopping)


def test_jobs_that_die_at_the_start_and_later_are_replaced(make_queue, cli, noise, monkeypatch):
    queue = make_queue("slurm", "away", "vanish", "die", "run", "refuse", "stick", "vanish", "run")
    advance, batches = Progress.advance, itertools.count()

    def advance_and_kill(progress, count):
        if next(batches) == 0:
            queue.kill_running_jobs()
        advance(progress, count)

    monkeypatch.setattr(Progress, "advance", advance_and_kill)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "50ms"}):
        status, _, error = cli(*CONVERT, "--quiet", "--workers", 1)
    assert (status, len(queue.calls("submit")), queue.jobs) == (0, 8, []), error
    assert_same(load("out.zarr"), noise)


@pytest.mark.parametrize("kind", DIALECTS)
def test_a_run_whose_jobs_all_die_ends_with_a_log(kind, make_queue, cli, folder):
    queue = make_queue(kind, "stick", "vanish", "die", "stick")
    status, _, error = cli(*CONVERT)
    log = folder / "logs" / DIALECTS[kind].log.replace("$n", "3")
    assert (status, len(queue.calls("submit")), queue.jobs) == (1, TRIES, [])
    assert f"Job 3 ended before its worker joined. Its log, {log}, ends with:" in error
    assert "no module named python" in error
    assert "\033" not in error
    assert entries(folder) == ["c.yaml", "in.zarr", "logs", "queue"]


@pytest.mark.parametrize("kind", DIALECTS)
def test_a_job_that_waits_is_left_alone_whatever_the_listing_does(kind, make_queue, cli, monkeypatch):
    hiccups = [*["away"] * 4, "blank", "blank", "answer", "blank", "away", "blank", "answer"]
    monkeypatch.setattr(job_keeper, "_LONGEST_PAUSE_BETWEEN_LISTINGS", 0)
    queue = make_queue(kind, "wait", listing=hiccups)
    stop_when(lambda: len(queue.calls("listing")) > len(hiccups) + 3, monkeypatch)
    assert "seen enough" in cli(*CONVERT)[2]
    assert (len(queue.calls("submit")), queue.jobs) == (1, [])


def test_a_run_goes_on_waiting_while_one_job_may_still_start(make_queue, cli, monkeypatch):
    queue = make_queue("slurm", "wait", "vanish", jobs=2)
    monkeypatch.setattr(job_keeper, "_LONGEST_PAUSE_BETWEEN_LISTINGS", 0)
    listings_once_spent = []

    def has_waited_on():
        if len(queue.calls("submit")) > TRIES:
            listings_once_spent.append(len(queue.calls("listing")))
        return listings_once_spent and listings_once_spent[-1] > listings_once_spent[0] + 10

    stop_when(has_waited_on, monkeypatch)
    assert "seen enough" in cli(*CONVERT)[2]
    assert (len(queue.calls("submit")), queue.jobs) == (1 + TRIES, [])


def test_jobs_that_follow_the_work_are_given_up_too(make_queue, cli):
    queue = make_queue("slurm", "vanish", jobs="{min: 0, max: 3}")
    status, _, error = cli(*CONVERT)
    assert (status, "left no log in" in error, queue.jobs) == (1, True, [])


def test_a_queue_that_refuses_all_replacements_is_quoted(make_queue, cli):
    make_queue("slurm", "vanish", "refuse")
    status, _, error = cli(*CONVERT)
    assert (status, "over the quota" in error) == (1, True)


def test_an_outage_of_the_queue_uses_up_no_tries(make_queue, cli, monkeypatch):
    queue = make_queue("slurm", "vanish", *["away"] * (TRIES + 1), "wait")
    stop_when(lambda: queue.jobs, monkeypatch)
    assert "seen enough" in cli(*CONVERT)[2]


def test_a_queue_that_cannot_be_asked_is_named_when_patience_ends(make_queue, cli):
    queue = make_queue("slurm", "vanish", listing=["away"], patience=0.1)
    with pytest.MonkeyPatch.context() as patch:
        present_workers = lookout.Lookout.present_workers
        patch.setattr(
            lookout.Lookout,
            "present_workers",
            lambda self: present_workers(self) if len(queue.calls("listing")) > 1 else {},
        )
        status, _, error = cli(*CONVERT)
    assert (status, "squeue failed (error: Socket timed out)" in error) == (1, True)


@pytest.mark.parametrize(("cancel", "left"), [(["away", "away", "answer"], []), (["away"], [1])])
def test_a_job_that_cannot_be_cancelled_is_tried_again_or_named(cancel, left, make_queue, cli, caplog):
    queue = make_queue("slurm", "wait", cancel=cancel, patience=0.1)
    error = cli(*CONVERT)[2]
    assert (queue.jobs, "Run: scancel 1" in error + caplog.text) == (left, bool(left))


def test_a_plan_starts_nothing_and_makes_no_folder(make_queue, cli, folder, monkeypatch):
    queue = make_queue("slurm", "run")
    monkeypatch.delattr("distributed.Scheduler.start_unsafe")
    files = "--input", "image=in.zarr", "--output", "opened=out.zarr"
    status, text, _ = cli("plan", shipped("workflows/opening-by-build.yaml"), *files, "--config", "c.yaml")
    assert (status, f"#SBATCH -e {folder}/logs/chunkmorph-%J.err" in text) == (0, True)
    assert (entries(folder), queue.calls("submit")) == (["c.yaml", "in.zarr", "queue"], [])


def test_a_job_on_another_slurm_cluster_is_looked_for_there():
    job = Receipt("7", "Submitted batch job 7 on cluster far\n")
    assert "--clusters=far" in QUEUE_SYSTEMS["slurm"].listing([job])
    assert QUEUE_SYSTEMS["slurm"].naming(job) == ["--clusters=far", "7"]


@pytest.mark.parametrize("name", ["slurm-7.out", "chunkmorph.e7", "chunkmorph.o7"])
def test_without_a_folder_for_logs_they_are_found_in_the_current_one(name, folder):
    for other in (name, name.replace("7", "17"), name.replace("7", "71"), "another-7.out"):
        Path(other).write_text("text")
    assert find_log("7", None) == folder / name
