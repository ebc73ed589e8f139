"""Reading files without a header, whose shape and type the user gives."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import chunkmorph as cm
from tests.io.helpers import assert_reads
from tests.support import assert_same, load

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    ("dtype", "meant"),
    [("uint16", "u2"), (">u2", "u2"), (np.dtype(">f8"), "f8"), (np.int32, "i4"), (">f2", "f4")],
)
@pytest.mark.parametrize("offset", [0, 13])
def test_any_type_and_byte_order_is_read_after_any_offset(dtype, meant, offset, stack):
    stored = stack.astype(dtype)
    Path("a.raw").write_bytes(bytes(offset) + stored.tobytes())
    image = cm.imread("a.raw", shape=stack.shape, dtype=dtype, offset=offset, axes="czyx")
    assert_reads(image, stored.astype(meant), "czyx")


@pytest.mark.parametrize("size", [119, 128])
def test_a_size_that_does_not_fit_is_refused_with_both_sizes(size):
    Path("a.raw").write_bytes(bytes(size))
    with pytest.raises(cm.ChunkmorphError, match=f"it has {size} bytes, and .* take 120"):
        cm.imread("a.raw", shape=(3, 4, 5), dtype="u2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (4, 6)}, "both its shape and its dtype"),
        ({"dtype": "u1"}, "both its shape and its dtype"),
        ({"offset": 4}, "both its shape and its dtype"),
        ({"shape": (-4, -6), "dtype": "u1"}, "is not a shape"),
        ({"shape": (4.0, 6), "dtype": "u1"}, "is not a shape"),
        ({"shape": 24, "dtype": "bytes8"}, "is not a pixel type"),
        ({"shape": 3, "dtype": "complex64"}, "is not supported"),
        ({"shape": 25, "dtype": "u1", "offset": -1}, "is not a number of bytes"),
    ],
)
def test_a_wrong_layout_is_refused(options, message):
    Path("a.raw").write_bytes(bytes(24))
    with pytest.raises(cm.ChunkmorphError, match=message):
        cm.imread("a.raw", **options)


@pytest.mark.parametrize("start", [b"II*\0", b"PK", b"\x89HDF\r\n\x1a\n", b"\x1f\x8b\x08"])
@pytest.mark.parametrize("name", ["a.raw", "a.zarr"])
def test_a_file_that_starts_like_another_format_is_still_raw(start, name):
    Path(name).write_bytes(start.ljust(24, b"\7"))
    assert_same(cm.imread(name, shape=[4, 6], dtype="u1").compute(), np.fromfile(name, "u1").reshape(4, 6))


def test_a_folder_is_never_opened_with_the_layout_ignored(stored):
    with pytest.raises(cm.ChunkmorphError, match="this is a folder"):
        cm.imread(stored, shape=(4, 6), dtype="u1")


@pytest.mark.parametrize("path", ["slice_{z}.raw", "*.raw"])
def test_a_pattern_of_raw_slices_is_a_stack(path, stack):
    for number, plane in enumerate(stack[0]):
        Path(f"slice_{number}.raw").write_bytes(b"PK" + plane.astype(">u2").tobytes())
    assert_reads(cm.imread(path, shape=stack.shape[2:], dtype=">u2", offset=2), stack[0])


@pytest.mark.parametrize("path", ["slice_0.raw", "slice_{z}.raw"])
def test_an_output_is_outdated_by_another_byte_order(path, stack):
    stack[0, 0].tofile("slice_0.raw")
    for order in "<>":
        cm.imread(path, shape=stack.shape[2:], dtype=f"{order}u2").save("out.zarr", overwrite=True)
        assert_same(load("out.zarr").ravel(), np.fromfile("slice_0.raw", f"{order}u2").astype("u2"))


def test_commands_take_the_layout_as_flags(cli, stack):
    Path("a.vol").write_bytes(b"head" + stack[0].astype(">u2").tobytes())
    status, _, error = cli("info", "a.vol")
    assert status == 2
    assert "--raw-shape, --raw-dtype and --raw-offset" in " ".join(error.split())
    flags = ["--raw-shape", "3,21,34", "--raw-dtype", ">u2", "--raw-offset", 4]
    assert cli("convert", "a.vol", "out.tif", *flags)[0] == 0
    assert_same(tifffile.imread("out.tif"), stack[0])


def test_a_workflow_takes_the_layout_as_keys(cli, stack):
    Path("a.vol").write_bytes(b"head" + stack[0].astype(">u2").tobytes())
    Path("flow.yaml").write_text(
        "inputs:\n"
        "  scan: {path: a.vol, shape: [3, 21, 34], dtype: '>u2', offset: 4, expand_palette: true}\n"
        "outputs:\n"
        "  scan: out.zarr\n"
    )
    assert cli("run", "flow.yaml")[0] == 0
    assert_same(load("out.zarr"), stack[0])
