"""When an output is written, skipped or refused, and what a save leaves behind."""

import json
import shutil
from pathlib import Path

import dask.array
import pytest
import zarr

import chunkmorph as cm
from tests.support import Watched, assert_same, entries, load

pytestmark = pytest.mark.usefixtures("folder")


def test_the_report_counts_tiles_and_bytes(stored, noise):
    report = cm.erosion(cm.imread(stored)).save("out.zarr", tile=20, chunks=20)
    (stage,) = report.stages
    assert (stage.tiles, stage.visits, stage.rounds) == (6, 6, 0)
    assert stage.bytes_read == stage.bytes_written == noise.nbytes
    assert 0 < stage.seconds <= report.seconds
    assert json.loads(json.dumps(report.to_dict()))["written"] == ["out.zarr"]


def test_the_same_result_is_not_computed_again(stored):
    cm.erosion(cm.imread(stored), cm.disk(2)).save("out.zarr")
    report = cm.erosion(cm.imread("in.zarr"), {"disk": 2}, mode="ignore").save("out.zarr", tile=5, workers=1)
    assert (report.stages, report.written, report.up_to_date) == ([], [], ["out.zarr"])


@pytest.mark.parametrize("change", ["parameter", "operator", "pixels", "chunks", "order"])
def test_a_different_result_needs_overwrite(change, stored):
    cm.subtract(cm.imread(stored), 5).save("out.zarr")
    before = load("out.zarr")
    if change == "pixels":
        zarr.open_array(stored)[0, :9] = 77
    image = cm.imread(stored)
    other = {"parameter": cm.subtract(image, 6), "operator": cm.add(image, 5), "order": cm.subtract(5, image)}
    result = other.get(change, cm.subtract(image, 5))
    options = {"chunks": 8} if change == "chunks" else {}
    with pytest.raises(cm.ChunkmorphError, match="overwrite"):
        result.save("out.zarr", **options)
    assert_same(load("out.zarr"), before)
    assert result.save("out.zarr", overwrite=True, **options).written == ["out.zarr"]
    assert_same(load("out.zarr"), result.compute())


def test_a_result_from_an_array_in_memory_is_never_up_to_date(noise, folder):
    image = cm.erosion(cm.asimage(noise))
    image.save("out.zarr")
    with pytest.raises(cm.ChunkmorphError, match="overwrite"):
        image.save("out.zarr")


@pytest.mark.parametrize("reads", [3, 45])
def test_a_failed_overwrite_keeps_the_old_output_and_leaves_nothing(reads, noise, folder):
    cm.asimage(noise).save("out.zarr")
    with pytest.raises(cm.ChunkmorphError, match="the disk went away"):
        cm.opening_by_reconstruction(Watched(noise, reads)).save("out.zarr", tile=8, chunks=8, overwrite=True)
    assert_same(load("out.zarr"), noise)
    assert entries(folder) == ["out.zarr"]


def test_scratch_is_removed_and_the_users_files_beside_it_stay(noise, folder):
    (folder / "fast").mkdir()
    (folder / "fast/notes.txt").write_text("mine")
    report = cm.erosion(cm.opening_by_reconstruction(cm.asimage(noise))).save(
        "out.zarr", tile=8, scratch="fast"
    )
    assert report.stages[1].bytes_written
    assert (entries(folder), entries(folder / "fast")) == (["fast", "out.zarr"], ["notes.txt"])


@pytest.mark.parametrize(
    "opener", [cm.imread, zarr.open_array, dask.array.from_zarr, lambda path: cm.imread(path).to_dask()]
)
@pytest.mark.parametrize(
    ("path", "relation"), [("in.zarr", "is"), ("link.zarr", "is"), ("in.zarr/c/x.zarr", "lies inside")]
)
def test_an_input_is_never_written_to(opener, path, relation, stored, noise):
    Path("link.zarr").symlink_to(stored)
    with pytest.raises(cm.ChunkmorphError, match=f"it {relation} the input"):
        cm.erosion(opener("in.zarr")).save(path, overwrite=True)
    assert_same(load(stored), noise)


def test_an_output_may_not_contain_an_input_or_another_output(stored):
    shutil.copytree(stored, "outer.zarr/inner")
    with pytest.raises(cm.ChunkmorphError, match="contains the input"):
        cm.imread("outer.zarr/inner").save("outer.zarr", overwrite=True)
    with pytest.raises(cm.ChunkmorphError, match="is the output"):
        cm.save({"a.zarr": cm.imread(stored), "./a.zarr": cm.imread(stored) > 1})


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("out.bmp", {}, "End the name in .zarr"),
        ("in.zarr/../notes.txt/out.zarr", {}, "not a folder that can be written to"),
        ("out.zarr", {"chunks": 3, "shards": 8}, "do not hold whole chunks"),
        ("out.zarr", {"compression": "zst"}, "Did you mean 'zstd'"),
        ("out.zarr", {"scratch": "in.zarr/tmp"}, "lies inside an input"),
        ("out.zarr", {"scratch": "out.zarr"}, "lies inside an output"),
        ("out.zarr", {"chunks": 10**7}, "Use smaller chunks"),
        ("out.zarr", {"scratch": "notes.txt/tmp"}, "scratch: .* not a folder that can be written to"),
        pytest.param("x" * 240 + ".zarr", {}, "Shorten it", id="long name"),
        ("out.zarr", {"tiles": 3}, "Did you mean 'tile'"),
    ],
)
def test_bad_destinations_are_refused_before_any_work(path, options, message, stored, folder):
    (folder / "notes.txt").touch()
    with pytest.raises(cm.ChunkmorphError, match=message):
        cm.imread(stored).save(path, **options)
    assert entries(folder) == ["in.zarr", "notes.txt"]


def test_an_output_may_not_lie_inside_a_zarr_array(stored, noise):
    with pytest.raises(cm.ChunkmorphError, match="inside the Zarr array"):
        cm.asimage(noise).save(stored / "c/out.zarr")
