"""On a real cluster of processes."""

import itertools
import os
import re
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster, Security, get_task_stream

import chunkmorph as cm
from chunkmorph.core.extras import shipped
from chunkmorph.engine.runtime.executors.cluster import Cluster
from chunkmorph.engine.runtime.progress import Progress
from chunkmorph.io.storage.locations import LocalPath
from tests import servers
from tests.support import assert_same, entries, load


@pytest.fixture(scope="module")
def cluster():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster:
        yield cluster


def job(image):
    smooth = cm.opening_by_reconstruction(image, cm.disk(2))
    return cm.cells_build(cm.quantize(cm.dilation(smooth), 16), image)


def test_an_active_client_runs_the_tasks(cluster, stored, noise, folder):
    with Client(cluster):
        with get_task_stream() as stream:
            job(cm.imread("in.zarr")).save("out.zarr", tile=7, chunks=16)
        assert len({task["worker"] for task in stream.data}) == 2
        assert_same(job(cm.asimage(noise)).compute(tile=16), job(noise))
        assert_same(job(cm.imread("in.zarr")).to_dask(tile=16).compute(), job(noise))
    assert_same(load("out.zarr"), job(noise))
    assert entries(folder) == ["in.zarr", "out.zarr"]


def test_a_workers_error_reaches_the_caller(cluster, stored, folder):
    (stored / "c/1/1").write_bytes(b"junk")
    with Client(cluster, set_as_default=False) as client, pytest.raises(cm.ChunkmorphError, match="damaged"):
        job(cm.imread(stored)).save("out.zarr", tile=7, client=client)
    assert not (folder / "out.zarr").exists()


def test_a_failure_is_raised_only_when_no_task_is_running(cluster, folder):
    def fail_or_linger(block):
        if not block.any():
            raise ValueError("blank")
        time.sleep(0.5)
        (folder / "ended").touch()
        return block

    image = cm.map_tiles(fail_or_linger, cm.asimage([0, 1]), halo=0, dtype="int64")
    with Client(cluster, set_as_default=False) as client, pytest.raises(cm.ChunkmorphError, match="blank"):
        image.compute(tile=1, client=client)
    assert entries(folder) == ["ended"]


def test_the_command_line_joins_a_scheduler(cluster, cli, stored, noise):
    assert (
        cli(
            "apply", "buildOpen", "in.zarr", "out.zarr", "--tile", 9, "--scheduler", cluster.scheduler_address
        )[0]
        == 0
    )
    assert_same(load("out.zarr"), cm.opening_by_reconstruction(noise))


def every_other_pattern(image):
    cells = cm.partition_opening(cm.quantize(cm.median_filter(image), 32), 2)
    grown = cm.until_stable(lambda f: cm.minimum(cm.dilation(f), image), cm.cells_full_thinning(cells, "D"))
    objects = cm.otsu(cm.area_opening(cm.map_tiles(lambda block: block // 2, grown, halo=0), 9))
    basins = cm.watershed(cm.invert(cm.distance_transform(objects)), cm.label(cm.erosion(objects)))
    return cm.measure(basins, image)


def test_every_pattern_runs_on_workers(cluster, stored, noise):
    want = every_other_pattern(noise)
    assert len(want["label"]) > 1
    with Client(cluster):
        assert_same(every_other_pattern(cm.imread(stored)).compute(tile=17), want)


@pytest.fixture
def scheduler(folder):
    """`dask scheduler`, and a function that starts a `dask worker` for it."""
    dask, port = Path(sys.executable).with_name("dask"), servers.free_port()
    quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with ExitStack() as stack:
        stack.enter_context(servers.running(port, dask, "scheduler", "--port", port, *quiet))

        def start_worker(**options):
            words = dask, "worker", f"127.0.0.1:{port}", "--nthreads", 1, "--no-nanny", *quiet
            return stack.enter_context(servers.running(port, *words, **options))

        yield stack.enter_context(Client(f"127.0.0.1:{port}", set_as_default=False)), start_worker


def test_killing_a_worker_changes_no_pixel(scheduler, rng, monkeypatch):
    client, start_worker = scheduler
    workers, advance, done = [start_worker() for _ in range(3)], Progress.advance, itertools.count()
    client.wait_for_workers(3)
    zarr.create_array("in.zarr", data=(pixels := rng.integers(0, 256, (200, 200), "u1")), chunks=(32, 32))

    def advance_and_kill(progress, count):
        if (turn := next(done)) in (3, 20):
            workers[turn == 20].kill()
        advance(progress, count)

    monkeypatch.setattr(Progress, "advance", advance_and_kill)
    job(cm.imread("in.zarr")).save("out.zarr", tile=25, chunks=25, client=client)
    assert len(client.nthreads()) == 1
    assert_same(load("out.zarr"), job(pixels))


def test_a_worker_of_another_version_is_refused(scheduler, stored, folder):
    client, start_worker = scheduler
    (other := folder / "other/chunkmorph").mkdir(parents=True)
    (other / "__init__.py").touch()
    (other / "version.py").write_text("__version__ = '0.0.1'")
    start_worker(env=os.environ | {"PYTHONPATH": str(other.parent)})
    client.wait_for_workers(1)
    with pytest.raises(cm.ChunkmorphError, match=r"the worker at tcp://127.0.0.1:\d+ runs chunkmorph 0.0.1"):
        cm.erosion(cm.imread(stored)).save("out.zarr", client=client)
    assert entries(folder) == ["in.zarr", "other"]


@pytest.mark.parametrize("hidden", ["input", "scratch"])
def test_a_worker_that_sees_other_files_is_refused(hidden, cluster, stored, folder, monkeypatch):
    requiring = Cluster.requiring

    def elsewhere(executor, paths):
        assert paths.inputs == [LocalPath(stored)]
        assert [path.name[:12] for path in paths.folders] == [".out.zarr.ch", ".chunkmorph-"]
        gone = {"input": {"inputs": [LocalPath(folder / "gone")]}, "scratch": {"folders": [folder / "gone"]}}
        return requiring(executor, paths._replace(**gone[hidden]))

    monkeypatch.setattr(Cluster, "requiring", elsewhere)
    with (
        Client(cluster),
        pytest.raises(cm.ChunkmorphError, match=r"cannot (see|use) .*gone.*under the same paths"),
    ):
        job(cm.imread(stored)).save("out.zarr", tile=20)


def test_a_run_without_workers_ends(scheduler, stored, cli):
    Path("c.yaml").write_text(
        f"cluster: {{kind: scheduler, address: '{scheduler[0].scheduler.address}', patience: 1}}"
    )
    status, _, error = cli("apply", "erosion", "in.zarr", "out.zarr", "--config", "c.yaml")
    assert (status, "no worker for 1 s" in error) == (1, True)


def listening():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return {
        each.laddr for process in processes for each in process.net_connections() if each.status == "LISTEN"
    }


@pytest.mark.parametrize("secure", [False, True])
def test_local_processes_read_a_tiff_and_listen_on_loopback_alone(secure, noise, folder, cli, monkeypatch):
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(noise, tile=(16, 16), compression="zlib", subifds=1)
        writer.write(noise[::2, ::2], tile=(16, 16), subfiletype=1)
    config = shipped("configs/processes.yaml")
    if secure:
        keys = Security.temporary()
        Path("me.pem").write_text(keys.tls_client_cert)
        Path("me.key").write_text(keys.tls_client_key)
        (config := Path("c.yaml")).write_text(
            "cluster: {kind: processes, tls: {ca: me.pem, certificate: me.pem, key: me.key}}"
        )
    before, seen, requiring = listening(), [], Cluster.requiring

    def spying(executor, paths):
        seen.append((listening() - before, [*executor.client.nthreads()]))
        return requiring(executor, paths)

    monkeypatch.setattr(Cluster, "requiring", spying)
    assert (
        cli("apply", "buildOpen", "in.tif", "out.ome.zarr", "--config", config, "--tile", 16, "--workers", 2)[
            0
        ]
        == 0
    )
    ((addresses, workers),) = seen
    assert {address.ip for address in addresses} == {"127.0.0.1"}
    assert [address[:3] for address in workers] == ["tls" if secure else "tcp"] * 2
    assert_same(load("out.ome.zarr/0"), cm.opening_by_reconstruction(noise))


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (
            "slurm",
            [
                "#SBATCH --cpus-per-task=4",
                "#SBATCH --mem=8G",
                "#SBATCH -t 02:30:00",
                "#SBATCH -p long",
                "#SBATCH -A lab",
            ],
        ),
        (
            "pbs",
            [
                "#PBS -l select=1:ncpus=4:mem=8192MB",
                "#PBS -l walltime=02:30:00",
                "#PBS -q long",
                "#PBS -A lab",
            ],
        ),
        ("sge", ["#$ -l h_vmem=2048M", "#$ -l h_rt=02:30:00", "#$ -q long", "#$ -P lab"]),
        ("lsf", ["#BSUB -n 4", "#BSUB -W 02:30", "#BSUB -q long", '#BSUB -P "lab"']),
    ],
)
def test_the_job_script(kind, lines, stored, cli):
    job = "cores: 4, memory: 8GiB, walltime: '02:30:00', queue: long, account: lab, "
    job += "prologue: [module load python]"
    Path("c.yaml").write_text(f"cluster: {{kind: {kind}, jobs: {{max: 9}}, {job}}}")
    words = (
        shipped("workflows/opening-by-build.yaml"),
        "--input",
        "image=in.zarr",
        "--output",
        "opened=out.zarr",
    )
    status, text, _ = cli("plan", *words, "--config", "c.yaml")
    assert status == 0
    assert {*lines, "module load python"} <= set(text.splitlines())
    assert re.search(r"dask_worker tcp://127.0.0.1:\d+ .*--nthreads 4 .*--host 127.0.0.1", text)
    assert "workers: 36" in text


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("{kind: slurm, queue: 'a; touch b'}", "cannot stand in a job script"),
        ('{kind: slurm, directives: ["a\\ntouch b"]}', "cannot stand in a job script"),
        ("{kind: slurm, logs: '$(touch b)'}", "a job script cannot name"),
        ("{kind: slurm, core: 2}", "Did you mean 'cores'"),
        ("{kind: slurm, jobs: {min: 3, max: 2}}", "Swap them"),
        ("{kind: slurm, memory: 200MiB}", "too small"),
        ("{kind: processes, queue: long}", "has no queue"),
        ("{kind: processes, tls: {ca: a, certificate: b, key: c}}", "there is no file"),
        ("scheduler", "names no scheduler"),
        ("lsf", "there is no bsub here"),
        ("mesos", "slurm"),
    ],
)
def test_a_bad_cluster_is_refused(cluster, message, stored, folder, cli, monkeypatch):
    monkeypatch.setenv("PATH", str(folder))
    Path("c.yaml").write_text(f"cluster: {cluster}")
    status, _, error = cli("apply", "erosion", "in.zarr", "out.zarr", "--config", "c.yaml")
    assert (status, message in error) == (2, True), error
    assert entries(folder) == ["c.yaml", "in.zarr"]


def test_a_job_that_the_queue_turns_down_is_an_error(stored, folder, cli, monkeypatch):
    (sbatch := folder / "sbatch").write_text("#!/bin/sh\necho invalid partition >&2; exit 1")
    sbatch.chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    status, _, error = cli(
        "apply", "erosion", "in.zarr", "out.zarr", "--config", shipped("configs/slurm.yaml")
    )
    assert (status, "invalid partition" in error) == (2, True)
