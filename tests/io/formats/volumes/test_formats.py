"""What HDF5, MRC, NIfTI and raw files have in common: where they lie, who reads them, what they import."""

import shutil
import sys
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster

import chunkmorph as cm
from chunkmorph.io.storage.locations import RemoteLocation
from tests import servers
from tests.support import assert_same, output_of, start_python

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def volume(stack):
    return stack[0]


@pytest.fixture
def files(volume):
    """Write `volume` into the folder "in" in every way, and return the options of `imread` by file name."""
    Path("in").mkdir()
    volume.tofile("in/a.raw")
    mrcfile.write("in/a.mrc", volume)
    mrcfile.write("in/a.mrc.gz", volume)
    for name in ("a.nii", "a.nii.gz", "a.img"):
        nibabel.save(nibabel.Nifti1Image(volume, None), f"in/{name}")
    with h5py.File("in/a.h5", "w", userblock_size=1024) as file:
        file.create_dataset("data", data=volume, chunks=(2, 8, 8), compression="gzip")
    with h5py.File("in/others.h5", "w") as file:
        file["whole"] = volume
        file["link"] = h5py.ExternalLink("a.h5", "data")
        file.create_dataset("storage", volume.shape, volume.dtype, external="a.raw")
        layout = h5py.VirtualLayout(volume.shape, volume.dtype)
        layout[...] = h5py.VirtualSource("a.h5", "data", volume.shape)
        file.create_virtual_dataset("virtual", layout)
    return [
        ("a.raw", {"shape": volume.shape, "dtype": volume.dtype}),
        *((name, {}) for name in ("a.mrc", "a.mrc.gz", "a.nii", "a.nii.gz", "a.img", "a.hdr", "a.h5")),
        *(("others.h5", {"series": series}) for series in ("whole", "link", "storage", "virtual")),
    ]


@pytest.fixture
def site(folder, monkeypatch):
    """The URL of a web server on this machine that serves the current folder."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    port = servers.free_port()
    with servers.flaky(port, folder):
        yield f"http://127.0.0.1:{port}"


def test_threads_read_from_a_folder_an_archive_and_a_server(files, volume, site):
    shutil.make_archive("all", "zip", "in")
    for place in ("in", "all.zip", f"{site}/in"):
        for name, options in files:
            assert_same(cm.imread(f"{place}/{name}", **options).compute(tile=9, workers=4), volume)


def test_worker_processes_read_them(files, volume):
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, Client(cluster) as client:
        for name, options in files:
            assert_same(cm.imread(f"in/{name}", **options).compute(tile=16, client=client), volume)


def test_a_remote_hdf5_file_is_fetched_about_once_and_again_when_it_changes(site, rng, monkeypatch):
    fetched = []
    read_spans = RemoteLocation.read_spans
    monkeypatch.setattr(RemoteLocation, "read_spans", lambda *given: fetched.append(1) or read_spans(*given))
    for _ in range(2):
        pixels = rng.integers(0, 256, (1024, 2048), np.uint8)
        with h5py.File("a.h5", "w") as file:
            file.create_dataset("some/deep/group/data", data=pixels, chunks=(512, 512))
        fetched.clear()
        assert_same(cm.imread(f"{site}/a.h5").compute(tile=512), pixels)
        assert len(fetched) <= 8 + 3


@pytest.mark.parametrize(
    ("module", "name", "extra"),
    [
        ("h5py", "a.h5", "hdf5"),
        ("hdf5plugin", "a.h5", "hdf5"),
        ("mrcfile", "a.mrc", "mrc"),
        ("nibabel", "a.img", "nifti"),
    ],
)
def test_a_missing_library_is_refused_with_its_install_command(module, name, extra, files, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cm.ChunkmorphError, match=rf"pip install 'chunkmorph\[{extra}\]'"):
        cm.imread(f"in/{name}")


def test_other_formats_load_none_of_their_libraries(stored, noise):
    tifffile.imwrite("a.tif", noise)
    code = """
import sys, chunkmorph as cm
cm.imread("a.tif"), cm.imread("in.zarr")
print({"h5py", "hdf5plugin", "mrcfile", "nibabel"} & set(sys.modules))
"""
    assert output_of(start_python(code, PYTHONPATH=str(Path(cm.__file__).parents[1]))).strip() == "set()"
