"""Outputs whose pixels have been damaged or edited since they were written, and computing again by force."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import zarr

import chunkmorph as cm
from tests.support import assert_same, assert_same_masked, load, write_geotiff

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def result(rng):
    """An image with a pyramid's worth of pixels, a blank chunk, and nodata that needs a mask."""
    pixels = rng.integers(0, 256, (1, 40, 300), np.uint8)
    pixels[:, :32, :32] = 1
    write_geotiff("in.tif", pixels, nodata=0)
    return cm.subtract(cm.imread("in.tif"), 9)


def flip_a_bit(path, position=-9):
    """Damage a file as a disk would, which leaves its size and its time."""
    times = Path(path).stat()
    data = bytearray(Path(path).read_bytes())
    data[position] ^= 1
    Path(path).write_bytes(data)
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


def flip_a_bit_in_page(number):
    def flip(path):
        with tifffile.TiffFile(path) as file:
            page = file.pages[0].pages[0] if number == "coarser" else file.pages[number]
            flip_a_bit(path, page.dataoffsets[-1] + 3)

    return flip


def edit_metadata(path, **entries):
    metadata = Path(path, "zarr.json")
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | entries))


def paint_with_gdal(path):
    with rasterio.open(path, "r+") as file:
        file.write(np.full((1, 4, 4), 77, np.uint8), window=((0, 4), (0, 4)))


def paint_with_zarr(path):
    zarr.open_array(path)[:4, :4] = 77


ALTERATIONS = {
    "a deleted chunk": ("out.zarr", lambda path: Path(path, "c/1/1").unlink()),
    "a damaged chunk": ("out.zarr", lambda path: flip_a_bit(f"{path}/c/1/1")),
    "a painted chunk": ("out.zarr", paint_with_zarr),
    "a moved chunk": ("out.zarr", lambda path: Path(path, "c/1/1").rename(f"{path}/c/0/0")),
    "a lost mask": ("out.zarr", lambda path: shutil.rmtree(f"{path}/nodata-exceptions")),
    "another fill value": ("out.zarr", lambda path: edit_metadata(path, fill_value=3)),
    "another shape": ("out.zarr", lambda path: edit_metadata(path, shape=[39, 300])),
    "a lost level": ("out.ome.zarr", lambda path: shutil.rmtree(f"{path}/1")),
    "a damaged level": ("out.ome.zarr", lambda path: flip_a_bit(f"{path}/1/c/0/1")),
    "a damaged tile": ("out.tif", flip_a_bit_in_page(0)),
    "a damaged mask page": ("out.tif", flip_a_bit_in_page(-1)),
    "a damaged overview": ("out.ome.tif", flip_a_bit_in_page("coarser")),
    "a painted tile": ("out.tif", paint_with_gdal),
}


@pytest.mark.parametrize("case", ALTERATIONS)
def test_an_altered_output_is_left_with_a_warning_or_is_overwritten(case, result):
    path, alter = ALTERATIONS[case]
    result.save(path, chunks=32)
    assert result.save(path, chunks=32, overwrite=True).up_to_date == [path]
    alter(path)
    with pytest.warns(cm.ChunkmorphWarning, match=f"{path} .* damaged or edited"):
        report = result.save(path, chunks=32)
    assert (report.written, report.up_to_date, report.altered) == ([], [path], [path])
    assert result.save(path, chunks=32, overwrite=True).written == [path]
    assert_same_masked(cm.imread(path).compute(masked=True), result.compute(masked=True))
    assert result.save(path, chunks=32, overwrite=True).up_to_date == [path]


@pytest.mark.parametrize(
    ("path", "options", "file"),
    [
        ("out.png", {}, "out.png"),
        ("out.zarr", {"chunks": 8, "shards": 16, "compression": "none"}, "out.zarr/c/1/1"),
        ("out.ome.zarr", {"ome_version": "0.4"}, "out.ome.zarr/0/0/0"),
    ],
)
def test_damage_is_noticed_in_every_kind_of_storage(path, options, file, stored, noise):
    cm.imread(stored).save(path, **options)
    assert cm.imread(stored).save(path, overwrite=True, **options).up_to_date
    flip_a_bit(file, -99)
    assert cm.imread(stored).save(path, overwrite=True, **options).written
    assert_same(cm.imread(path).compute(), noise)


@pytest.mark.parametrize(
    ("file", "text"),
    [("0/.zattrs", "{"), ("1/.zattrs", "\0\0"), ("0/.zarray", '"filters": [{"id": "zlib"}]')],
)
def test_metadata_that_keep_the_pixels_from_being_read_are_damage(file, text, result):
    result.save("out.ome.zarr", ome_version="0.4")
    path = Path("out.ome.zarr", file)
    path.write_text(path.read_text().replace('"filters": null', text) if "filters" in text else text)
    assert result.save("out.ome.zarr", ome_version="0.4", overwrite=True).written


def test_copying_and_annotating_alter_nothing(result):
    cm.save(dict.fromkeys(["a.zarr", "a.ome.zarr", "a.tif"], result))
    for name in ("zarr", "ome.zarr"):
        shutil.copytree(f"a.{name}", f"b.{name}", copy_function=shutil.copy)
        zarr.open(f"b.{name}").attrs["note"] = "checked"
        Path(f"b.{name}/.DS_Store").touch()
    zarr.create_array("b.ome.zarr/labels/cells/0", data=np.ones((4, 4), np.uint8))
    shutil.copy("a.tif", "b.tif")
    with rasterio.open("b.tif", "r+") as file:
        file.update_tags(note="checked")
    assert cm.save(dict.fromkeys(["b.zarr", "b.ome.zarr", "b.tif"], result), overwrite=True).written == []


def test_force_computes_again_whatever_is_there_but_deletes_nothing_else(stored, noise):
    image = cm.imread(stored)
    outputs = {"out.zarr": image, "out.csv": cm.measure(image)}
    cm.save(outputs)
    assert cm.save(outputs, force=True).written == list(outputs)
    cm.invert(image).save("out.zarr", force=True)
    assert_same(load("out.zarr"), ~noise)
    Path("out.zarr/notes.txt").touch()
    with pytest.raises(cm.ChunkmorphError, match="never deletes that"):
        image.save("out.zarr", force=True)


def test_commands_tell_of_an_altered_output_and_take_force(stored, cli):
    Path("w.yaml").write_text(
        "inputs: {a: in.zarr}\nsteps: {b: {op: invert, image: a}}\noutputs: {b: b.zarr}"
    )
    assert "wrote" in cli("run", "w.yaml")[1]
    assert "wrote" in cli("run", "w.yaml", "--force")[1]
    assert "write b.zarr" in cli("plan", "w.yaml", "--force")[1]
    Path("b.zarr/c/0/0").unlink()
    for command in ("plan", "run"):
        status, text, error = cli(command, "w.yaml")
        assert (status, "altered" in text, "up to date" in text) == (0, True, False)
        assert "warning: " in error
    assert "wrote" in cli("run", "w.yaml", "--overwrite")[1]

    Path("items.csv").write_text("a\nin.zarr\n")
    batch = ["batch", "w.yaml", "--csv", "items.csv", "--out-dir", "out"]
    assert [("1 done" in cli(*batch, *flags)[1]) for flags in ([], [], ["--force"])] == [True, False, True]
