"""Clusters whose workers come late, differ in size, or are on another machine than they seem to be."""

import logging
import os
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import dask.config
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

import chunkmorph as cm
from chunkmorph.core.extras import shipped
from chunkmorph.core.units import MIB
from chunkmorph.engine.runtime import execution, saving, tasks
from chunkmorph.engine.runtime.executors import cluster as cluster_module
from chunkmorph.engine.runtime.executors import machines, worker
from chunkmorph.engine.runtime.executors.cluster import Cluster
from chunkmorph.engine.runtime.executors.dispatch import TaskWindow
from chunkmorph.engine.runtime.executors.worker import MemoryNeeds, WorkerFacts, WorkerRequirements
from chunkmorph.engine.runtime.progress import Progress
from chunkmorph.engine.runtime.settings import Settings
from chunkmorph.io.formats.zarr.writing.draft import Draft
from tests.support import assert_same, entries, load

GIB = 1024 * MIB
# These workers are threads of this process, so Dask must not act on the memory that it measures.
UNWATCHED = {f"distributed.worker.memory.{name}": False for name in ("target", "spill", "pause")}


@contextmanager
def empty_cluster(threads=3, memory=GIB):
    """Yield a cluster without workers, and a client of it."""
    with (
        dask.config.set(UNWATCHED),
        LocalCluster(
            n_workers=0,
            threads_per_worker=threads,
            memory_limit=memory,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


def add_worker(cluster, client, **options):
    count = len(cluster.workers) + 1
    cluster.new_spec = {**cluster.new_spec, "options": cluster.new_spec["options"] | options}
    cluster.scale(count)
    client.wait_for_workers(count)


@pytest.fixture
def plans(monkeypatch):
    """The plans that have been executed."""
    executed, execute = [], execution.execute

    def recording(plan, *arguments, **options):
        executed.append(plan)
        return execute(plan, *arguments, **options)

    monkeypatch.setattr(execution, "execute", recording)
    monkeypatch.setattr(saving, "execute", recording)
    return executed


@pytest.mark.parametrize("way", ["compute", "save", "command"])
def test_a_run_is_planned_for_the_first_worker_of_an_adaptive_cluster(way, plans, stored, noise, cli):
    with empty_cluster() as (cluster, client):
        cluster.adapt(minimum=0, maximum=1, interval="20ms", wait_count=50)
        if way == "compute":
            assert_same(cm.imread(stored).compute(client=client), noise)
        elif way == "save":
            cm.imread(stored).save("out.zarr", client=client)
        else:
            assert cli("convert", stored, "out.zarr", "--scheduler", cluster.scheduler_address)[0] == 0
    (plan,) = plans
    assert (plan.workers.threads, plan.workers.memory_limit, plan.workers.spans_machines) == (3, GIB, False)
    if way != "compute":
        assert_same(load("out.zarr"), noise)


def test_tiles_shrink_for_a_small_first_worker_that_is_started_by_hand(plans, folder, monkeypatch):
    np.save("in.npy", np.ones((2048, 2048)))
    image = cm.imread("in.npy")
    with empty_cluster(threads=1, memory=420 * MIB) as (cluster, client):
        with_workers = Cluster.with_workers

        def scale_and_wait(executor):
            cluster.scale(1)
            return with_workers(executor)

        monkeypatch.setattr(Cluster, "with_workers", scale_and_wait)
        image.compute(client=client)
    ((stage, budget),) = plans[0].stages
    assert stage.tiles > 1
    assert plans[0].peak(stage, budget) <= 315 * MIB


def test_a_run_is_not_refused_for_the_memory_of_the_driver(plans, noise, monkeypatch):
    monkeypatch.setattr(cluster_module, "default_budget", lambda: MIB)
    with empty_cluster() as (cluster, client):
        cluster.adapt(minimum=0, maximum=1, interval="20ms", wait_count=50)
        assert_same(cm.asimage(noise).compute(client=client), noise)


def test_a_plan_and_a_run_with_nothing_to_do_ask_for_no_worker(stored, cli, monkeypatch):
    cm.imread(stored).save("out.zarr")
    monkeypatch.delattr(Client, "submit")
    with empty_cluster() as (cluster, client):
        assert cm.imread(stored).save("out.zarr", client=client).up_to_date == ["out.zarr"]
        assert cm.imread(stored)[:0].compute(client=client).size == 0
        files = "--input", "image=in.zarr", "--output", "opened=new.zarr"
        workflow = shipped("workflows/opening-by-build.yaml")
        status, text, _ = cli("plan", workflow, *files, "--scheduler", cluster.scheduler_address)
    assert (status, "no worker yet" in text) == (0, True)


@pytest.mark.parametrize(("memory", "resumes"), [(GIB, True), (400 * MIB, False)])
def test_a_resumed_run_keeps_its_tiles_if_they_fit_the_first_worker(memory, resumes, plans, folder):
    pixels = np.arange(2048 * 2048, dtype="f8").reshape(2048, 2048) % 7
    np.save("in.npy", pixels)
    write = Draft.write

    def write_the_first_tile_only(draft, box, patch):
        if any(box.start):
            raise PermissionError("not now")
        return write(draft, box, patch)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Draft, "write", write_the_first_tile_only)
        with pytest.raises(cm.ChunkmorphError, match="not now"):
            cm.imread("in.npy").save("out.zarr", chunks=256, tile=(1792, 2048), workers=1)
    with empty_cluster(threads=1, memory=memory) as (cluster, client):
        cluster.adapt(minimum=0, maximum=1, interval="20ms", wait_count=50)
        report = cm.imread("in.npy").save("out.zarr", chunks=256, client=client)
    assert (report.stages[0].resumed, plans[0].choices.sides == plans[1].choices.sides) == (resumes, resumes)
    assert plans[1].workers.memory_limit == memory
    assert_same(load("out.zarr"), pixels)


def test_a_batch_is_sized_for_the_first_worker(plans, folder, noise, cli, monkeypatch):
    for name in "abcde":
        np.save(f"{name}.npy", noise)
    words = "batch", shipped("workflows/opening-by-build.yaml"), "--input", "image=*.npy", "--out-dir", "out"
    with empty_cluster() as (cluster, _):
        cluster.adapt(minimum=0, maximum=1, interval="20ms", wait_count=50)
        assert cli(*words, "--scheduler", cluster.scheduler_address)[0] == 0
    assert {(plan.workers.threads, plan.workers.concurrent_runs) for plan in plans} == {(3, 4)}
    monkeypatch.delattr(Client, "submit")  # All items are up to date now.
    with empty_cluster() as (cluster, _):
        assert cli(*words, "--scheduler", cluster.scheduler_address)[0] == 0


def test_an_adaptive_cluster_grows_with_work_that_comes_in_short_tasks():
    seen = set()

    def items():
        for number in range(5000):
            if len(seen) == 3:
                return
            yield number

    def short_task(item):
        threading.Event().wait(0.02)
        return get_worker().address

    with empty_cluster(threads=1) as (cluster, client):
        cluster.adapt(minimum=0, maximum=3, interval="20ms", wait_count=50, target_duration="300ms")
        executor = Cluster.from_client(client, None).with_workers()
        assert executor.most_slots == 3
        executor.run(short_task, items(), seen.add)
    assert len(seen) == 3


def test_the_window_holds_as_many_tasks_as_have_lately_ended():
    window = TaskWindow(seconds=10)
    for second in range(2000):
        window.count_end(second / 100)
    assert window.size(4, now=20, driver_keeps_up=True) == 4 * 128
    assert window.size(4, now=20, driver_keeps_up=False) == 8
    assert window.size(4, now=29, driver_keeps_up=True) == 99
    assert window.size(4, now=40, driver_keeps_up=True) == 8


@pytest.mark.parametrize(
    ("limit", "memory", "neighbours", "count"),
    [
        (400, None, 1, 2),
        (398, None, 1, 2),  # A job script rounds the limit.
        (800, None, 1, 4),
        (300, None, 1, 1),
        (200, None, 1, 0),
        (800, 600, 2, 2),
        (800, 600, 6, 1),
        (None, None, 1, 4),
        (None, None, 3, 2),
    ],
)
def test_a_worker_runs_as_many_tasks_as_fit(limit, memory, neighbours, count, monkeypatch):
    monkeypatch.setattr(worker, "worker_facts", lambda: WorkerFacts("node", default_budget=1000))
    needs = MemoryNeeds({1: 200, 2: 300, 4: 500}, memory, neighbours)
    assert worker.tasks_at_once(WorkerRequirements("", None, 2, 1, needs), limit) == count


def on_first_batch(action, monkeypatch):
    advance = Progress.advance

    def act_once(progress, count):
        monkeypatch.setattr(Progress, "advance", advance)
        action()

    monkeypatch.setattr(Progress, "advance", act_once)


def test_a_larger_worker_that_joins_later_uses_its_threads(noise, monkeypatch):
    three_at_once = threading.Barrier(3)
    met = threading.Event()
    run_item = tasks.BatchedTask._run_item

    def meeting(task, *arguments):
        if get_worker().state.nthreads == 3 and not met.is_set():
            three_at_once.wait(60)
            met.set()
        return run_item(task, *arguments)

    monkeypatch.setattr(tasks.BatchedTask, "_run_item", meeting)
    with empty_cluster(threads=1) as (cluster, client):
        add_worker(cluster, client)

        def replace_the_worker():
            first = list(client.nthreads())
            add_worker(cluster, client, nthreads=3)
            client.retire_workers(first)

        on_first_batch(replace_the_worker, monkeypatch)
        assert_same(cm.asimage(noise).compute(client=client, tile=2), noise)
    assert met.is_set()


@pytest.mark.parametrize("large_one_stays", [True, False])
def test_a_worker_that_joins_later_and_is_too_small_gets_no_work(large_one_stays, noise, monkeypatch):
    limits, run_item = set(), tasks.BatchedTask._run_item

    def recording(task, *arguments):
        limits.add(get_worker().memory_manager.memory_limit)
        return run_item(task, *arguments)

    monkeypatch.setattr(tasks.BatchedTask, "_run_item", recording)
    with empty_cluster(threads=1) as (cluster, client):
        add_worker(cluster, client)

        def add_a_small_worker():
            first = list(client.nthreads())
            add_worker(cluster, client, memory_limit=300 * MIB)
            if not large_one_stays:
                client.retire_workers(first)

        on_first_batch(add_a_small_worker, monkeypatch)
        if large_one_stays:
            assert_same(cm.asimage(noise).compute(client=client, tile=2), noise)
        else:
            with pytest.raises(cm.ChunkmorphError, match="less memory than those that the run was planned"):
                cm.asimage(noise).compute(client=client, tile=2)
    assert limits == {GIB}


def is_on_a_worker():
    try:
        get_worker()
    except ValueError:
        return False
    return True


def test_workers_behind_a_tunnel_are_known_to_be_elsewhere(monkeypatch):
    monkeypatch.setattr(cluster_module, "worker_facts", lambda: WorkerFacts("far", default_budget=6 * GIB))
    with empty_cluster(memory=0) as (cluster, client):
        add_worker(cluster, client)
        add_worker(cluster, client)
        together = Cluster.from_client(client, None)
        assert (together.spans_machines, together.process_budget(None)) == (True, 3 * GIB)

        monkeypatch.setattr(
            cluster_module, "worker_facts", lambda dask_worker: WorkerFacts(dask_worker.id, 1)
        )
        assert Cluster.from_client(client, None).process_budget(GIB) == GIB


def test_a_worker_on_another_machine_syncs_its_files_even_if_it_was_not_foreseen(stored, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (synced.append(is_on_a_worker()), fsync(file)))
    monkeypatch.setattr(tasks, "this_machine", lambda: "far")
    with empty_cluster() as (cluster, client):
        add_worker(cluster, client)
        cm.imread(stored).save("out.zarr", client=client)
    assert True in synced


def test_machines_of_one_name_are_told_apart(folder, monkeypatch):
    here = machines.this_machine()
    Path("boot_id").write_text("another")
    monkeypatch.setattr(machines, "_BOOT_ID", folder / "boot_id")
    assert machines.this_machine() != here


@pytest.mark.parametrize("sees_temporary_folder", [True, False])
def test_the_default_scratch_is_one_that_distant_workers_see(sees_temporary_folder, folder, monkeypatch):
    (temporary := folder / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setattr(cluster_module, "worker_facts", lambda: WorkerFacts("far", GIB))
    with empty_cluster() as (cluster, client):
        add_worker(cluster, client)
        run = client.run

        def run_without_temporary_folder(function, *arguments, **options):
            return run(function, *(each.replace(str(temporary), "/gone") for each in arguments), **options)

        if not sees_temporary_folder:
            monkeypatch.setattr(client, "run", run_without_temporary_folder)
        scratch = Settings(client=client).temporary_scratch()
    assert scratch.parent == (temporary if sees_temporary_folder else folder)
    assert [name for name in entries(folder) + entries(temporary) if name.startswith(".")] == []
