"""`chunkmorph batch`, with its items from a glob pattern or from a sample sheet."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile

import chunkmorph as cm
from chunkmorph.io.formats.zarr.writing.draft import Draft
from tests.support import assert_same, entries, load


@pytest.fixture(autouse=True)
def _batch_workflow(folder):
    Path("w.yaml").write_text(
        "params: {r: 1, h: 0}\ninputs: {image: }\noutputs: {small: results/small.zarr}\n"
        "steps: {less: {op: subtract, image: image, other: '${h}'}, "
        "small: {op: buildOpen, image: less, footprint: {box: '${r}'}}}"
    )


def write_images(rng, *names):
    """Write a small random image to each .npy or TIFF path, and return the pixels by path."""
    images = {name: rng.integers(0, 256, (20, 24), np.uint8) for name in names}
    for name, pixels in images.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".npy"):
            np.save(name, pixels)
        else:
            tifffile.imwrite(name, pixels)
    return images


def batch(cli, *words):
    """Run w.yaml as a batch into the folder "out", and return what `cli` does."""
    return cli("batch", "w.yaml", "--out-dir", "out", *words)


def test_two_broken_images_of_200_fail_alone_and_only_they_run_again(cli, rng):
    images = write_images(rng, *(f"in/{n:03}.tif" for n in range(200)))
    for name, length in [("in/017.tif", 0), ("in/123.tif", 400)]:
        Path(name).write_bytes(Path(name).read_bytes()[:length])
        del images[name]
    status, table, errors = batch(cli, "--input", "image=in/*.tif", "--report", "r.json")
    assert (status, "198 done, 0 up to date, 2 failed" in table) == (1, True)
    assert all(
        text in errors for text in ("2 of 200 failed", "in/017.tif: it is empty", "in/123.tif: it is cut off")
    )
    assert len(entries(Path("out"))) == 198
    for name, pixels in images.items():
        assert_same(load(f"out/{Path(name).stem}/small.zarr"), cm.opening_by_reconstruction(pixels))
    items = json.loads(Path("r.json").read_text())["items"]
    assert [item["name"] for item in items if item["error"]] == ["017", "123"]
    write_images(rng, "in/017.tif", "in/123.tif")
    status, table, _ = batch(cli, "--input", "image=in/*.tif")
    assert (status, "2 done, 198 up to date, 0 failed" in table) == (0, True)


def test_small_images_share_the_workers(cli, rng, monkeypatch):
    write_images(rng, "a.npy", "b.npy", "c.npy")
    all_three = threading.Barrier(3, timeout=30)
    write = Draft.write

    def write_once_all_three_are_writing(*arguments):
        all_three.wait()
        return write(*arguments)

    monkeypatch.setattr(Draft, "write", write_once_all_three_are_writing)
    assert batch(cli, "--input", "image=*.npy", "--workers", 3)[0] == 0


def test_equal_file_names_never_collide_and_earlier_results_are_not_taken_for_inputs(cli, rng):
    images = write_images(rng, "a/x.tif", "b/x.tif", "b/x.npy", "b/X.ome.tif")
    for _ in range(2):
        assert batch(cli, "--input", "image=*/**/*.*[fy]", "--output", "small=small.tif")[0] == 0
    assert Path("out/a/x/small.tif").exists()
    got = {tifffile.imread(path).tobytes() for path in Path("out").rglob("*.tif")}
    assert got == {cm.opening_by_reconstruction(pixels).tobytes() for pixels in images.values()}


@pytest.mark.parametrize("first", [0, 1])
def test_shards_take_every_item_once(first, cli, rng):
    write_images(rng, *(f"{n}.npy" for n in range(7)))
    tables = [batch(cli, "--input", "image=*.npy", "--shard", f"{first + i}/3")[1] for i in range(3)]
    assert sorted(table.splitlines()[-1][:20] for table in tables) == [
        f"{n} done, 0 up to date" for n in (2, 2, 3)
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,image,r,h\none,in/é 1.npy,2,0.5\n../two,in/é 1.npy,,\n", "utf-8"),
        (
            "\r\nName; Image ;R;h;;\r\n;;;;;\r\none;in\\é 1.npy;2;0,5;;\r\n\r\n../two;in/é 1.npy\r\n",
            "utf-8-sig",
        ),
        (
            'sep=;\r"name";"image";"r";"h"\r"one";"in/é 1.npy";"2";"0,5"\r"../two";"in/é 1.npy";"";""',
            "cp1252",
        ),
        ("name\timage\tr\th\none\tin/é 1.npy\t2\t.5\n../two\tin/é 1.npy\t\t\n", "utf-16"),
    ],
)
def test_a_sample_sheet_is_read_in_each_form_that_spreadsheets_save(text, encoding, cli, rng):
    (pixels,) = write_images(rng, "lists/in/é 1.npy").values()
    Path("lists/A.CSV").write_bytes(text.encode(encoding))
    assert batch(cli, "--csv", "lists/A.CSV", "--set", "h=3")[0] == 0
    assert_same(load("out/one/small.zarr"), cm.opening_by_reconstruction(cm.subtract(pixels, 0.5), cm.box(2)))
    assert_same(load("out/_./two/small.zarr"), cm.opening_by_reconstruction(cm.subtract(pixels, 3)))


def test_one_image_runs_once_for_each_distinct_row_of_params(cli, rng):
    write_images(rng, "a.npy")
    Path("a.csv").write_text("r\n1\n2\n2\n")
    assert "2 done" in batch(cli, "--csv", "a.csv", "--input", "image=a.npy")[1]


@pytest.mark.parametrize(
    ("table", "words", "message"),
    [
        ("imag\na.npy", [], "Did you mean 'image'"),
        ("image,r,R\na.npy,1,2", [], "stands twice"),
        ("image,r\n\na.npy,1,2", [], "line 3: a cell has no column name"),
        ("image,r\n,1", [], "line 2: the input 'image' is empty"),
        ('image\n"a.npy', [], "not valid CSV"),
        ("image\n", [], "a row for each item"),
        ("image\na.npy", ["--shard", "4/3"], "is not I/N"),
        ("image\na.npy", ["--output", "smal=a.zarr"], "Did you mean 'small'"),
        ("image\na.npy", ["--output", "less=SMALL.zarr"], "one file name"),
        (None, ["--input", "image=*.tif"], "nothing matches"),
        (None, ["--input", "image=a.npy"], "0 of the inputs are patterns"),
    ],
)
def test_a_bad_batch_is_refused_before_any_work(table, words, message, cli, rng):
    write_images(rng, "a.npy")
    Path("a.csv").write_text(table or "")
    status, _, error = batch(cli, *(["--csv", "a.csv"] if table else []), *words)
    assert (status, message in error) == (2, True), error
    assert not Path("out").exists()


def test_a_batch_runs_on_worker_processes(cli, rng):
    images = write_images(rng, *(f"{n}.npy" for n in range(5)))
    Path("c.yaml").write_text("cluster: processes\nworkers: 2\ntile: 9")
    assert batch(cli, "--input", "image=*.npy", "--config", "c.yaml")[0] == 0
    for name, pixels in images.items():
        assert_same(load(f"out/{name[0]}/small.zarr"), cm.opening_by_reconstruction(pixels))
