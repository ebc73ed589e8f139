"""A forked child works, whatever its parent was doing. Each test forks a fresh process, and not pytest's."""

import os
import sys
from pathlib import Path

import boto3
import pytest

from tests import servers
from tests.io.storage.locations.conftest import offline, server  # noqa: F401
from tests.support import entries, output_of, start_python

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")

PREAMBLE = """
import os, sys, threading
import numpy as np, chunkmorph as cm
from tests.core.process.forking import fork_during_runs, status_of_child

inside, leave = threading.Event(), threading.Event()

def pause():
    '''Stop the parent's thread here, until `fork_while` lets it go on.'''
    if os.getpid() == parent:
        inside.set()
        leave.wait()

def fork_while(function, in_child, fork_waits=False):
    thread = threading.Thread(target=function)
    thread.start()
    inside.wait()
    if fork_waits:
        threading.Timer(0.5, leave.set).start()
    print(status_of_child(in_child))
    leave.set()
    thread.join()

parent = os.getpid()
"""


def run(code, *arguments, **environment):
    return output_of(start_python(PREAMBLE + code, *arguments, **environment))


@pytest.fixture
def bucket(inputs, offline, monkeypatch):  # noqa: F811
    """The URL of a mock bucket that holds the inputs."""
    port = servers.free_port()
    endpoint = f"http://127.0.0.1:{port}"
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "dummy")
    with servers.running(port, Path(sys.executable).with_name("moto_server"), "-H", "127.0.0.1", "-p", port):
        client = boto3.Session().client("s3", endpoint_url=endpoint, region_name="us-east-1")
        client.create_bucket(Bucket="images")
        for path in filter(Path.is_file, Path().rglob("*")):
            client.put_object(Bucket="images", Key=str(path), Body=path.read_bytes())
        yield "s3://images"


def test_a_child_reads_every_format_and_location_during_its_parents_runs(inputs, server, bucket):  # noqa: F811
    on_the_web = [f"{server.url}/{name}" for name in ("zipped.zarr.zip", "tiled.tif", "volume.h5")]
    code = "fork_during_runs(1, sys.argv[1], sys.argv[2:])"
    assert run(code, f"{bucket}/out", *inputs, *on_the_web, f"{bucket}/sharded.zarr") == "0"


def test_a_child_and_its_parent_agree_on_the_files_in_a_bucket(bucket):
    code = """
from chunkmorph.io.storage.locations import locate
folder = locate(sys.argv[1])

def describe():
    file = folder / "tiled.tif"
    spans = file.read_spans([(9, 5), (0, 4), (file.status().size - 2, 2)])
    return list(folder.files()), folder.names(), (folder / "plain.zarr").names(), file.status(), spans

def in_child():
    assert describe() == in_parent
    assert (folder / "absent").status() is None
    (folder / "new/a b").write(memoryview(b"text"))
    (folder / "new/a b").copy_to(folder / "copy")
    (folder / "new").remove()

in_parent = describe()
print(status_of_child(in_child), (folder / "copy").read(), (folder / "new").exists())
"""
    assert run(code, bucket) == "0 b'text' False"


def test_a_fork_waits_for_an_import_that_chunkmorph_has_begun():
    code = """
sys.addaudithook(lambda event, given: event == "import" and given[0] == "chunkmorph.api.image" and pause())
fork_while(lambda: cm.asimage, lambda: cm.asimage([1]).compute(), fork_waits=True)
"""
    assert run(code) == "0"


@pytest.mark.parametrize("module", ["chunkmorph.io.storage.file_locks", "h5py._errors"])
def test_a_module_with_a_lock_for_forks_may_be_imported_while_a_fork_waits(module, inputs):
    code = """
complaints = []
sys.unraisablehook = lambda failure: complaints.append(failure.exc_value)
sys.addaudithook(lambda event, given: event == "import" and given[0] == sys.argv[1] and pause())

def copy():
    cm.imread("volume.h5").save(f"{os.getpid()}.zarr")
    assert not complaints

fork_while(copy, copy, fork_waits=True)
print(complaints)
"""
    assert run(code, module).split() == ["0", "[]"]


def test_a_module_may_fork_on_import_while_another_task_waits_for_that_module(folder):
    (folder / "forks_on_import.py").write_text("import __main__; __main__.fork_once_awaited()")
    code = """
import time, types
from chunkmorph.core.process import forks
sys.path.insert(0, "")
sys.dont_write_bytecode = True
forks.time = types.SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: os._exit(3))  # if a fork waits

def fork_once_awaited():
    files = lambda: [frame.f_code.co_filename for frame in sys._current_frames().values()]
    while "<frozen importlib._bootstrap>" not in files():
        time.sleep(0.01)
    if not os.fork():
        os._exit(0)
    print(os.wait()[1])

def importing(block):
    import forks_on_import
    return block

cm.map_tiles(importing, cm.asimage(np.eye(32, dtype="u1")), halo=0, dtype="u1").compute(tile=16, workers=2)
"""
    assert run(code) == "0"


def test_a_fork_waits_for_a_compilation():
    code = """
import numba, numba.extending

def slow_to_compile():
    pass

@numba.extending.overload(slow_to_compile)
def compile_slowly():
    pause()
    return lambda: None

cm.erosion
fork_while(numba.njit(lambda: slow_to_compile()), lambda: cm.erosion(np.eye(3, dtype="u1")), fork_waits=True)
"""
    assert run(code) == "0"


def test_a_fork_waits_for_gdal_and_shares_none_of_its_files(inputs):
    code = """
import psutil
from chunkmorph.io.formats.registry import open_path
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.formats.geo.vrt_datasets import thread_dataset
source = open_path("mosaic.vrt", ReadOptions())

def read():
    with thread_dataset(source._key) as dataset:
        dataset.read()
        pause()

def in_child():
    assert not [file for file in psutil.Process().open_files() if file.path.endswith("map.tif")]
    cm.imread("mosaic.vrt").compute()

fork_while(read, in_child, fork_waits=True)
"""
    assert run(code) == "0"


def test_a_child_is_free_of_the_locks_that_another_thread_held(inputs):
    code = """
import tifffile, zarr.core.sync
from contextlib import ExitStack
from chunkmorph.io.formats.tiff import source
from chunkmorph.io.formats.volumes import gzipped
cm.imread("plain.zarr")

def hold_locks():
    of_a_cached_property = getattr(vars(tifffile.TiffFile)["series"], "lock", ExitStack())
    with source._opening_lock, gzipped._LOOKUP_LOCK, zarr.core.sync._get_lock(), of_a_cached_property:
        pause()

def in_child():
    for name in ("tiled.tif", "scan.nii.gz", "sharded.zarr"):
        cm.imread(name).compute()

fork_while(hold_locks, in_child)
"""
    assert run(code) == "0"


def test_a_child_reads_a_chunk_that_another_thread_was_reading(inputs):
    code = """
from chunkmorph.io.formats.zarr.stored_array import StoredArray
read = StoredArray.read
StoredArray.read = lambda *arguments: pause() or read(*arguments)
array = cm.imread("plain.zarr").to_dask()
compute = lambda: array.compute(scheduler="synchronous")
fork_while(compute, compute)
"""
    assert run(code) == "0"


def test_each_process_deletes_only_its_own_scratch_of_a_dask_array(folder):
    code = """
pixels = np.random.default_rng(0).integers(0, 9, (32, 32), dtype="u1")
array = cm.fill_holes(cm.asimage(pixels)).to_dask(tile=16, scratch=".")
want = cm.fill_holes(pixels)

def check():
    np.testing.assert_array_equal(array.compute(scheduler="synchronous"), want)

print(status_of_child(check), len(os.listdir()))
check()
if not os.fork():
    sys.exit()  # Unlike a child of multiprocessing, this one runs the functions for its exit.
os.wait()
check()
print(len(os.listdir()))
"""
    assert run(code, PYTHONUNBUFFERED="1").split() == ["0", "0", "1"]
    assert entries(folder) == []


def test_a_child_runs_on_threads_and_not_on_its_parents_client():
    code = """
import distributed, pytest
image = cm.asimage(np.eye(4, dtype="u1"))

def in_child():
    assert image.compute().trace() == 4
    with pytest.raises(cm.ChunkmorphError, match="forked"):
        image.compute(client=client)

local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
with distributed.Client(processes=False, n_workers=0, scheduler_kwargs=scheduler, **local) as client:
    print(status_of_child(in_child))
"""
    assert run(code) == "0"
