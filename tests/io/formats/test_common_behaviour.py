"""What holds for several formats alike: round trips, pyramids, refusals, and decoding only once."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

import chunkmorph as cm
from chunkmorph.io.formats.pictures.png_source import PngSource
from chunkmorph.io.formats.tiff.pixels.decoding import Decoder
from tests.support import assert_same, entries

pytestmark = pytest.mark.usefixtures("folder")

OUTPUT_NAMES = ["out.zarr", "out.ome.zarr", "out.tif", "out.ome.tif"]


@pytest.mark.parametrize("name", OUTPUT_NAMES)
def test_metadata_survive_a_round_trip(name, calibrated):
    result = cm.opening_by_reconstruction(calibrated[..., 4:], cm.disk("1um"))
    result.save(name)
    back = cm.imread(name)
    assert (back.axes, back.spacing, back.units) == ("tczyx", (2, 0.5, 0.25), ("micrometer",) * 3)
    assert (back.origin, back.channels) == ((0, 0, 1001), calibrated.channels)
    assert back._node.header == result._node.header
    assert_same(back.compute(), result.compute())
    assert result.save(name).up_to_date == [name]
    with pytest.raises(cm.ChunkmorphError, match="overwrite"):
        calibrated.save(name)
    assert calibrated.save(name, overwrite=True).written == [name]
    assert entries(Path()) == ["in.ome.tif", name]


@pytest.mark.parametrize("name", [*OUTPUT_NAMES, "OUT.OME.TIFF"])
@pytest.mark.parametrize(
    ("axes", "dtype"),
    [
        ("yx", "bool"),
        ("yxc", "u1"),
        ("yxc", "f4"),
        ("xy", "i1"),
        ("zcyx", "f8"),
        ("zyxc", "u1"),
        ("cyx", "u4"),
        ("ycx", "i2"),
    ],
)
def test_any_axes_and_type_survive_a_round_trip(name, axes, dtype, rng):
    pixels = rng.integers(0, 3, [{"y": 270, "x": 33, "c": 3}.get(axis, 2) for axis in axes]).astype(dtype)
    cm.asimage(pixels, axes=axes).save(name, tile=100)
    back = cm.imread(name)
    assert back.spacing is None
    assert_same(back.compute().transpose([back.axes.index(axis) for axis in axes]), pixels)


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.ome.tif"])
def test_a_pyramid_invents_no_value_and_does_not_depend_on_chunks(name, rng):
    pixels = rng.choice(np.array([0, 4, 1000], np.uint16), (1101, 515))
    cm.asimage(pixels).save(name, chunks=48)
    for level in range(1, 4):
        padded = np.pad(pixels, [(0, n % 2) for n in pixels.shape], "edge")
        blocks = np.stack([padded[y::2, x::2] for y in (0, 1) for x in (0, 1)])
        pixels = np.sort(blocks, axis=0)[1 + level % 2]
        assert_same(cm.imread(name, level=level).compute(), pixels)
    assert set(np.unique(pixels)) <= {0, 4, 1000}


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "options", "message"),
    [
        ("a.png", (4, 4), "f4", {}, "astype"),
        ("a.png", (2, 4, 4), "u1", {}, "one plane"),
        ("a.png", (8192, 8192), "u1", {}, "written whole"),
        ("a.tif", (9,), "u1", {}, "needs the axes y and x"),
        ("a.ome.zarr", (0, 4), "u1", {}, "at least one pixel"),
        ("a.tif", (4, 4), "u1", {"chunks": 20}, "multiple of 16"),
        ("a.tif", (4, 4), "u1", {"shards": 32}, "no choice of shards"),
        ("a.tif", (4, 4), "u1", {"compression": "lz4"}, "gzip, zstd, none"),
        ("a.ome.tif", (4, 4), "i8", {}, "no 64-bit"),
        ("a.ome.zarr", (4, 4), "u1", {"ome_version": "0.4", "shards": 4}, "no choice of shards"),
        ("a.ome.zarr", (4, 4), "u1", {"ome_version": "7"}, "0.5, 0.4"),
        ("a.ome.zarr", (4, 4), "f4", {"as_labels": True}, "holds integers"),
        ("a.zarr", (4, 4), "u1", {"ome_version": "0.4"}, "is for OME-Zarr"),
        ("gs://bucket/a.zarr", (4, 4), "u1", {}, "not supported"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(name, shape, dtype, options, message):
    with pytest.raises(cm.ChunkmorphError, match=message):
        cm.asimage(np.broadcast_to(np.zeros((), dtype), shape)).save(name, **options)
    assert not entries(Path())


@pytest.mark.parametrize("name", [*OUTPUT_NAMES, "out.png"])
def test_info_shows_the_metadata_that_convert_wrote(name, calibrated, cli):
    calibrated[0, :, 0].save("plane.zarr")
    assert cli("convert", "plane.zarr", name, "--channel", "dapi <&>", "--nodata", 5)[0] == 0
    status, text, _ = cli("info", name)
    assert status == 0
    for expected in (
        "40 x 600",
        "y 0.5 µm, x 0.25 µm",
        "x 1000 µm",
        "DAPI <&>",
        f"chunkmorph {cm.__version__}",
    ):
        assert expected in text
    assert cm.imread(name).nodata == 5


@pytest.mark.parametrize(
    ("name", "kind", "method"), [("a.png", PngSource, "_decode"), ("a.tif", Decoder, "decode")]
)
def test_a_plane_that_must_be_decoded_whole_is_decoded_once(name, kind, method, noise, monkeypatch):
    PIL.Image.fromarray(noise).save("a.png")
    tifffile.imwrite("a.tif", noise, compression="zlib", rowsperstrip=len(noise))
    calls = []
    decode = getattr(kind, method)

    def counting_decode(*arguments):
        calls.append(1)
        return decode(*arguments)

    monkeypatch.setattr(kind, method, counting_decode)
    got = cm.fill_holes(cm.opening_by_reconstruction(cm.imread(name))).compute(tile=8)
    assert_same(got, cm.fill_holes(cm.opening_by_reconstruction(noise)))
    assert calls == [1]
