"""On a real cluster of processes."""

import pytest
from distributed import Client, LocalCluster, get_task_stream

import chunkmorph as cm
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
    assert entries(folder) == ["in.zarr"]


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
