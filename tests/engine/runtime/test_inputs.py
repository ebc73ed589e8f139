"""Inputs that change or go away, between their opening and the end of a run."""

import itertools
import os
import pickle
import shutil
import time
import zipfile
from pathlib import Path

import dask.array
import h5py
import numpy as np
import PIL.Image
import pytest
import tifffile
import xarray
import zarr

import chunkmorph as cm
from chunkmorph.io.formats.zarr import source as zarr_source
from chunkmorph.io.formats.zarr.writing.output import ZarrOutput
from chunkmorph.io.storage import cache
from chunkmorph.io.storage.locations import local
from tests.support import assert_same, before_items, entries, load, write_geotiff

OPTIONS = {"tile": 16, "chunks": 16, "workers": 1}


def write_zip(path, pixels):
    zarr.create_array("packed.zarr", data=pixels, chunks=(16, 16))
    with zipfile.ZipFile(path, "w") as archive:
        for file in Path("packed.zarr").rglob("*"):
            archive.write(file, file.relative_to("packed.zarr"))
    shutil.rmtree("packed.zarr")


def write_hdf5(path, pixels):
    with h5py.File("new.h5", "w") as file:
        file.create_dataset("image", data=pixels, chunks=(16, 16))
    Path("new.h5").replace(path)


def write_tiles(path, pixels):
    Path(path).mkdir(exist_ok=True)
    for y, half in enumerate(np.split(pixels, 2)):
        tifffile.imwrite(f"{path}/tile_{y}_0.tif", half)


def zarr_writer(**options):
    return lambda path, pixels: zarr.create_array(path, data=pixels, overwrite=True, **options)


WRITERS = {
    "in.zarr": zarr_writer(chunks=(16, 16)),
    "second.zarr": zarr_writer(chunks=(16, 16), zarr_format=2, order="F"),
    "sharded.zarr": zarr_writer(chunks=(8, 8), shards=(16, 16)),
    "in.ome.zarr": lambda path, pixels: cm.asimage(pixels).save(path, chunks=16, overwrite=True),
    "in.zip": write_zip,
    "in.tif": lambda path, pixels: tifffile.imwrite(path, pixels, tile=(16, 16)),
    "in.png": lambda path, pixels: PIL.Image.fromarray(pixels).save(path),
    "in.npy": np.save,
    "in.h5": write_hdf5,
    "tiles": write_tiles,
}


def opened(name):
    return cm.imread("tiles/tile_{y}_{x}.tif" if name == "tiles" else name)


def rewrite(name, pixels):
    """Write an input anew, with a time that differs even where the file system's clock is coarse."""
    WRITERS[name](name, pixels)
    for file in [Path(name), *Path(name).rglob("*")]:
        os.utime(file, ns=(0, file.stat().st_mtime_ns + 10**10))


@pytest.fixture(autouse=True)
def _small_cache_entries(folder, monkeypatch):
    """Make each tile read from the files, as the tiles of a large image do."""
    monkeypatch.setattr(cache, "_FEWEST_PIXELS_READ", 1)


def renaming(old, new):
    return lambda: Path(old).rename(new)


@pytest.mark.parametrize("name", WRITERS)
def test_an_input_that_has_moved_since_opening_is_refused_until_it_is_back(name, noise):
    WRITERS[name](name, noise)
    eroded = cm.erosion(opened(name))
    cm.asimage(noise).save("out.zarr")
    Path(name).rename("away")
    for run in (eroded.compute, lambda: eroded.save("out.zarr", overwrite=True), eroded.to_dask().compute):
        with pytest.raises(ValueError, match=rf"{name}\S* has gone"):
            run()
    assert_same(load("out.zarr"), noise)
    Path("away").rename(name)
    assert_same(eroded.compute(), cm.erosion(noise))


@pytest.mark.parametrize("name", WRITERS)
def test_an_input_that_was_written_anew_since_opening_is_refused(name, noise, folder):
    WRITERS[name](name, noise)
    stale = pickle.loads(pickle.dumps(opened(name)))
    rewrite(name, ~noise)
    with pytest.raises(ValueError, match=rf"{name}\S* has changed"):
        stale.compute()
    with pytest.raises(ValueError, match="has changed"):
        cm.save({"a.zarr": opened(name), "b.zarr": cm.erosion(stale)})
    for pair in itertools.permutations([opened(name), stale]):
        with pytest.raises(ValueError, match="has changed"):
            cm.subtract(*pair).compute()
    assert entries(folder) == [name]


@pytest.mark.parametrize("name", WRITERS)
def test_a_run_goes_on_when_its_input_is_back(name, noise):
    WRITERS[name](name, noise)
    result = cm.opening_by_reconstruction(opened(name))
    cm.asimage(noise).save("out.zarr")
    with before_items({5: renaming(name, "away")}), pytest.raises(RuntimeError, match=rf"{name}\S* has gone"):
        result.save("out.zarr", overwrite=True, **OPTIONS)
    assert_same(load("out.zarr"), noise)
    Path("away").rename(name)
    assert result.save("out.zarr", overwrite=True, **OPTIONS).stages[0].resumed
    assert_same(load("out.zarr"), cm.opening_by_reconstruction(noise))


@pytest.mark.parametrize("name", WRITERS)
def test_an_input_that_is_edited_during_a_run_stops_it_and_leaves_no_scratch(name, noise, folder):
    WRITERS[name](name, noise)
    cm.asimage(noise).save("out.zarr")
    with before_items({5: lambda: rewrite(name, ~noise)}), pytest.raises(RuntimeError, match="has changed"):
        cm.opening_by_reconstruction(opened(name)).save("out.zarr", overwrite=True, **OPTIONS)
    assert_same(load("out.zarr"), noise)
    assert entries(folder) == sorted([name, "out.zarr"])


@pytest.mark.parametrize("name", ["in.zarr", "sharded.zarr", "in.npy", "in.tif", "tiles"])
def test_another_input_that_stands_in_for_a_moment_is_noticed(name, noise):
    rewrite(name, ~noise)
    Path(name).rename("other")
    WRITERS[name](name, noise)

    def swap():
        for old, new in ((name, "between"), ("other", name), ("between", "other")):
            Path(old).rename(new)

    with before_items({3: swap, 9: swap}), pytest.raises(RuntimeError, match="has changed"):
        opened(name).compute(tile=16, workers=1)


@pytest.mark.parametrize("name", ["in.zarr", "sharded.zarr"])
def test_a_chunk_that_is_absent_only_while_it_is_read_is_read_again(name, noise, monkeypatch):
    WRITERS[name](name, noise)
    read, count = zarr_source.ZarrSource.read, itertools.count()

    def read_while_away(source, box):
        if next(count) != 4:
            return read(source, box)
        Path(name).rename("away")
        try:
            return read(source, box)
        finally:
            Path("away").rename(name)

    monkeypatch.setattr(zarr_source.ZarrSource, "read", read_while_away)
    assert_same(opened(name).compute(tile=16, workers=1), noise)


@pytest.mark.parametrize("change", ["edited", "deleted", "added"])
def test_a_change_after_the_last_read_is_named_before_anything_is_published(change, stored, monkeypatch):
    chunk = stored / "c/1/2"
    if change == "added":
        chunk.unlink()
    monkeypatch.setattr(
        ZarrOutput, "complete", lambda _: chunk.unlink() if change == "deleted" else chunk.write_bytes(b"new")
    )
    with pytest.raises(RuntimeError, match=r"in\.zarr/c/1/2 has"):
        cm.imread(stored).save("out.zarr")
    assert not Path("out.zarr").exists()


def test_a_chunk_that_was_deleted_since_opening_is_no_fill(stored, noise):
    image = cm.imread(stored)
    (stored / "c/1/2").unlink()
    with pytest.raises(ValueError, match=r"in\.zarr/c/1/2 has gone"):
        image.compute()
    noise[16:32, 32:48] = 0
    assert_same(cm.imread(stored).compute(), noise)


def test_chunks_that_were_written_since_opening_are_read_with_a_warning(folder, noise):
    array = zarr.create_array("in.zarr", shape=noise.shape, dtype=noise.dtype, chunks=(16, 16))
    image = cm.imread("in.zarr")
    array[:] = noise
    with pytest.warns(cm.ChunkmorphWarning, match=r"in\.zarr/c/\d/\d has changed"):
        image.save("out.zarr")
    assert_same(load("out.zarr"), noise)
    assert cm.imread("in.zarr").save("out.zarr").up_to_date


def test_a_sidecar_is_watched_too(noise):
    write_geotiff("in.tif", noise[None])
    sidecar = Path("in.tif.aux.xml")
    band = '<PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand>'
    sidecar.write_text(f"<PAMDataset>{band}</PAMDataset>")
    image = cm.imread("in.tif")
    sidecar.unlink()
    with pytest.raises(ValueError, match=r"aux\.xml has gone"):
        image.compute()


def test_what_changes_no_pixel_stops_no_run(stored, noise):
    def browse():
        (stored / ".DS_Store").touch()
        (stored / "c/0/0").chmod(0o400)
        os.link(stored / "c/0/1", "backup")

    with before_items({3: browse}):
        cm.imread(stored).save("out.zarr", **OPTIONS)
    assert_same(load("out.zarr"), noise)


WRAPPERS = {
    "zarr": lambda: zarr.open_array("set.zarr/image"),
    "dask": lambda: dask.array.from_zarr("set.zarr/image"),
    "xarray": lambda: xarray.open_zarr("set.zarr", chunks=None, consolidated=False)["image"],
}


@pytest.mark.parametrize("library", WRAPPERS)
def test_the_array_of_another_library_may_be_filled_later_but_may_not_go_away(library, noise):
    array = zarr.open_group("set.zarr").create_array(
        "image", shape=noise.shape, dtype=noise.dtype, chunks=(16, 16), dimension_names=("y", "x")
    )
    image = cm.asimage(WRAPPERS[library]())
    array[:] = noise
    assert_same(image.compute(), noise)
    with before_items({3: renaming("set.zarr", "away")}), pytest.raises(RuntimeError, match="has gone"):
        image.compute(tile=16, workers=1)
    with pytest.raises(ValueError, match="has gone"):
        image.compute()


def test_a_block_of_a_dask_array_is_not_read_from_an_input_that_has_gone(stored, noise):
    blocks = cm.imread(stored).to_dask(tile=16).blocks
    assert_same(blocks[0, 0].compute(), noise[:16, :16])
    stored.rename("away")
    with pytest.raises(cm.ChunkmorphError, match="has gone"):
        blocks[2, 2].compute()


def test_opening_a_large_array_and_computing_a_part_look_at_few_of_its_files(noise, monkeypatch):
    zarr.create_array("in.zarr", data=noise | 1, chunks=(2, 2))  # 560 files
    monkeypatch.setattr(zarr_source, "_MOST_CHUNKS_LISTED_ON_OPENING", 10)
    looked_at, status_of = [], local._status_of
    monkeypatch.setattr(local, "_status_of", lambda path: looked_at.append(path) or status_of(path))
    part = cm.imread("in.zarr")[4:6, 4:8]
    assert_same(part.compute(), noise[4:6, 4:8] | 1)
    assert len(looked_at) < 100
    with before_items({0: Path("in.zarr/c/2/3").unlink}), pytest.raises(RuntimeError, match="c/2/3 has gone"):
        part.compute()


def wait_for_a_later_file_time():
    """The clock by which files get their times lags by a few milliseconds."""
    now = time.time_ns()
    while True:
        Path("clock").touch()
        if Path("clock").stat().st_mtime_ns > now:
            return


@pytest.fixture
def unlisted(stored, monkeypatch):
    """An image with too many chunks to be listed on opening."""
    monkeypatch.setattr(zarr_source, "_MOST_CHUNKS_LISTED_ON_OPENING", 2)
    monkeypatch.setattr(zarr_source, "_LOCAL_FILES_PER_QUESTION", 1)
    image = cm.imread(stored)
    wait_for_a_later_file_time()
    return image


@pytest.mark.parametrize("lost", ["c", "c/1", "c/1/2"])
def test_what_a_large_array_has_lost_since_opening_is_no_fill(lost, unlisted, stored, noise):
    (stored / lost).rename("away")
    for run in (unlisted.compute, unlisted[16:20, 32:40].compute, lambda: unlisted.save("out.zarr")):
        with pytest.raises(ValueError, match=r"in\.zarr\S* has gone"):
            run()
    assert not cm.imread(stored)[16:32, 32:48].compute().any()
    Path("away").rename(stored / lost)
    assert_same(unlisted.compute(), noise)


def test_chunks_of_a_large_array_that_were_written_since_opening_get_a_warning(unlisted, stored, noise):
    (stored / "c/0/.DS_Store").touch()
    assert_same(unlisted.compute(), noise)
    zarr.open_array(stored)[16:32, :16] = noise[16:32, :16] = 5
    with pytest.warns(cm.ChunkmorphWarning, match="c/1/0 has changed"):
        assert_same(unlisted.compute(), noise)


@pytest.mark.parametrize("shards", [None, (16, 16)])
def test_a_chunk_of_a_tile_that_is_exchanged_for_a_moment_is_noticed(shards, noise):
    for y, half in enumerate(np.split(noise, 2)):
        zarr.create_array(f"tile_{y}_0.zarr", data=half, chunks=(16, 16), shards=shards)
    chunk = Path("tile_1_0.zarr/c/0/0")

    def exchange():
        chunk.rename("away")
        shutil.copy("tile_0_0.zarr/c/0/0", chunk)

    with (
        before_items({0: exchange, 11: renaming("away", chunk)}),
        pytest.raises(RuntimeError, match="c/0/0 has changed"),
    ):
        cm.imread("tile_{y}_{x}.zarr").compute(tile=16, workers=1)


def test_a_file_that_is_cut_off_during_a_run_is_named_however_its_reader_fails(noise):
    write_tiles("tiles", noise)
    shutil.make_archive("tiles", "zip", "tiles")
    with (
        before_items({1: lambda: os.truncate("tiles.zip", Path("tiles.zip").stat().st_size * 2 // 3)}),
        pytest.raises(RuntimeError, match=r"tiles\.zip has changed"),
    ):
        cm.imread("tiles.zip/tile_{y}_{x}.tif").compute(tile=16, workers=1)


def test_a_chunk_that_is_cut_off_under_dask_is_named(stored):
    with (
        before_items({1: lambda: os.truncate(stored / "c/2/3", 9)}),
        pytest.raises(RuntimeError, match="c/2/3 has changed"),
    ):
        cm.asimage(dask.array.from_zarr(stored)).compute(tile=16, workers=1)


@pytest.mark.parametrize("name", ["in.npy", "in.h5"])
def test_the_file_under_a_memory_map_or_a_data_set_must_hold_still_during_a_run(name, noise):
    WRITERS[name](name, noise)
    image = cm.asimage(np.load(name, "r") if name == "in.npy" else h5py.File(name)["image"])
    image.save("out.zarr")
    assert image.save("out.zarr", overwrite=True).written
    with (
        before_items({3: lambda: os.utime(name, (0, 0))}),
        pytest.raises(RuntimeError, match=f"{name} has changed"),
    ):
        image.save("out.zarr", overwrite=True, **OPTIONS)
    Path(name).unlink()
    assert_same(image.compute(), noise)
