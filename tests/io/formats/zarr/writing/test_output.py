"""Writing Zarr folders, and replacing existing ones."""

import shutil
from pathlib import Path

import pytest
import zarr

import chunkmorph as cm
from chunkmorph.io.formats.zarr.writing.draft import Draft
from tests.support import assert_same, load

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("compression", [None, "zstd", "lz4", "gzip", "none"])
def test_an_output_is_zarr_3_and_keeps_its_axes_and_spacing(compression, rng, folder):
    pixels = rng.random((20, 30, 3))
    cm.asimage(pixels, axes="yxc", spacing=(2, 3)).save(
        "out.zarr", chunks=5, shards=(10, 15), compression=compression
    )
    array = zarr.open_array("out.zarr", mode="r")
    image = cm.imread("out.zarr")
    assert (array.metadata.zarr_format, array.chunks, array.shards) == (3, (5, 5, 1), (10, 15, 1))
    assert (image.axes, image.spacing, array.attrs["chunkmorph"]["format"]) == ("yxc", (2, 3), 1)
    assert bool(array.compressors) == (compression != "none")
    assert_same(array[...], pixels)


def test_very_many_chunks_are_sharded():
    sparse = zarr.create_array("in.zarr", shape=(4096, 4096), chunks=(2048, 2048), dtype="u1")
    sparse[5, 5] = 1
    for name, shards, want in [("a.zarr", None, (512, 512)), ("b.zarr", False, None)]:
        cm.imread("in.zarr")[: 4096 if want else 3300].save(name, chunks=32, shards=shards)
        assert (zarr.open_array(name).shards, zarr.open_array(name)[5, 5]) == (want, 1)


def test_an_unfinished_output_cannot_be_opened(noise, folder, monkeypatch):
    write = Draft.write
    seen = []

    def spying(output, box, pixels):
        size = write(output, box, pixels)
        seen.append(((folder / "out.zarr").exists(), list(folder.rglob("zarr.json"))))
        return size

    monkeypatch.setattr(Draft, "write", spying)
    cm.asimage(noise).save("out.zarr", tile=20, chunks=20, workers=1)
    assert seen == [(False, [])] * 6


def test_the_old_output_is_restored_if_renaming_the_new_one_fails(noise, folder, monkeypatch):
    cm.asimage(noise).save("out.zarr")
    rename = Path.rename

    def failing(path, target):
        if path.suffix == ".partial":
            raise OSError("no space left")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(cm.ChunkmorphError, match="no space left"):
        cm.erosion(cm.asimage(noise)).save("out.zarr", overwrite=True)
    assert_same(load("out.zarr"), noise)


@pytest.mark.parametrize("kind", ["folder", "file", "group", "array with notes"])
def test_overwriting_deletes_only_an_image(kind, stored, folder):
    target = folder / "out.zarr"
    if kind == "group":
        zarr.create_group(target).create_array("0", shape=(2,), dtype="u1")
    elif kind == "file":
        target.write_text("mine")
    else:
        if kind == "folder":
            target.mkdir()
        else:
            shutil.copytree(stored, target)
        (target / "notes.txt").write_text("mine")
    before = sorted(folder.rglob("*"))
    with pytest.raises(cm.ChunkmorphError, match="never deletes"):
        cm.imread(stored).save(target, overwrite=True)
    assert sorted(folder.rglob("*")) == before


def test_overwriting_spares_label_images_that_were_added(noise):
    cm.asimage(noise).save("out.ome.zarr")
    cm.label(cm.asimage(noise > 200)).save("out.ome.zarr/labels/cells.ome.zarr")
    with pytest.raises(cm.ChunkmorphError, match="never deletes"):
        cm.asimage(noise).save("out.ome.zarr", overwrite=True)
