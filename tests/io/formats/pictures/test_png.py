"""Writing PNG, and reading the kind of PNG that Pillow cannot."""

import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import rasterio

import chunkmorph as cm
from chunkmorph.api.deriving import header_of
from chunkmorph.core.header import CMYK
from chunkmorph.core.meaning import Alpha, Palette
from tests.io.helpers import assert_reads
from tests.io.made_images import image_with
from tests.support import assert_same

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]


def test_colour_is_read_with_all_its_16_bits(rng):
    pixels = rng.integers(0, 2**16, (9, 11, 3), np.uint16)
    Path("a.png").write_bytes(imagecodecs.png_encode(pixels))
    assert_reads(cm.imread("a.png"), pixels, "yxc")


@pytest.mark.parametrize(("axes", "dtype"), [("yx", "bool"), ("yx", "u2"), ("yxc", "u1"), ("cyx", "u1")])
def test_an_output_has_its_channels_last_and_keeps_its_spacing(axes, dtype, rng):
    pixels = rng.integers(0, 300, [{"y": 20, "x": 30, "c": 3}[axis] for axis in axes]).astype(dtype)
    cm.asimage(pixels, axes=axes, spacing="2um").save("out.png")
    want = pixels.transpose(1, 2, 0) if axes == "cyx" else pixels
    assert_same(np.asarray(PIL.Image.open("out.png")), want)
    assert_same(cm.imread("out.png").compute(), want)
    assert cm.imread("out.png").spacing == (2, 2)


def test_a_palette_is_written_with_its_opacity_and_a_colour_for_every_value():
    palette = Palette.from_colours([(255, 255, 255, 255), (9, 8, 7, 100)], 8)
    image_with(np.uint8([[0, 1, 5]]), "yx", meaning={"palette": palette}).save("out.png")
    picture = PIL.Image.open("out.png")
    assert np.asarray(picture).tolist() == [[0, 1, 5]]
    assert np.asarray(picture.convert("RGBA")).tolist() == [[[255] * 4, [9, 8, 7, 100], [0, 0, 0, 255]]]


@pytest.mark.parametrize(
    ("values", "greys"), [(np.uint8([[0, 55]]), [[255, 200]]), ([[False, True]], [[255, 0]])]
)
def test_white_is_zero_looks_right_and_keeps_its_values(values, greys):
    image = image_with(np.array(values), "yx", meaning={"white_is_zero": True})
    image.save("out.png")
    assert np.asarray(PIL.Image.open("out.png").convert("L")).tolist() == greys
    assert_same(cm.imread("out.png").compute(), np.array(values))
    assert header_of(cm.imread("out.png")) == header_of(image)


@pytest.mark.parametrize(
    ("shape", "dtype", "fields", "message"),
    [
        ((2, 2), "u2", {"meaning": {"white_is_zero": True}}, "white-is-zero"),
        ((2, 2), "u2", {"meaning": {"palette": Palette.from_colours([(1, 2, 3)] * 2**16, 8)}}, "palette"),
        ((2, 2, 4), "u1", {"channels": CMYK}, "CMYK"),
    ],
)
def test_what_viewers_cannot_be_told_is_warned_of_and_recorded(shape, dtype, fields, message):
    image = image_with(np.ones(shape, dtype), "yxc"[: len(shape)], **fields)
    with pytest.warns(cm.ChunkmorphWarning, match=message):
        image.save("out.png")
    assert header_of(cm.imread("out.png")) == header_of(image)


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_gdal_reads_all_16_bits_of_each_channel(channels, rng):
    pixels = rng.integers(0, 2**16, (channels, 5, 1), np.uint16)
    image_with(pixels, "cyx", orientation=8).save("out.png")
    with rasterio.open("out.png") as file:
        assert_same(file.read(), pixels)
    assert PIL.Image.open("out.png").getexif()[274] == 8
    assert header_of(cm.imread("out.png")).meaning.alpha is None


@pytest.mark.parametrize("marked_by", ["value", "palette", "one grey", "one colour", "alpha"])
def test_gdal_finds_the_missing_pixels(marked_by, rng):
    channels = {"one colour": 3, "alpha": 4}.get(marked_by, 1)
    values = rng.integers(0, 3, (channels, 20, 20), np.uint8)
    mask = np.broadcast_to((values == 2).all(axis=0), values.shape).copy()
    if marked_by == "alpha":
        mask[:3] = values[3] == 0
        mask[3] = False
    fields = {
        "value": {"nodata": 2},
        "palette": {"nodata": 2, "meaning": {"palette": Palette.from_colours([(1, 2, 3)], 8)}},
        "alpha": {"meaning": {"alpha": Alpha(3)}},
    }
    image_with(np.ma.array(values, mask=mask), "cyx", **fields.get(marked_by, {})).save("out.png")
    with rasterio.open("out.png") as file:
        assert_same(file.read_masks() == 0, mask)
    back = np.ma.getmaskarray(cm.imread("out.png").compute(masked=True))
    assert_same(np.atleast_3d(back), mask.transpose(1, 2, 0))


def test_a_mask_that_is_lost_is_warned_of():
    with pytest.warns(cm.ChunkmorphWarning, match="no mask"):
        cm.asimage(np.ma.array(np.uint8([[1, 1]]), mask=[[True, False]])).save("out.png")
    assert cm.imread("out.png").compute(masked=True).tolist() == [[1, 1]]


def test_premultiplied_alpha_gives_a_warning():
    image = image_with(np.ones((3, 4, 4), "u1"), "yxc", meaning={"alpha": Alpha(3, premultiplied=True)})
    with pytest.warns(cm.ChunkmorphWarning, match="PNG has no premultiplied alpha"):
        image.save("out.png")


@pytest.mark.parametrize("mode", ["1", "L", "RGBA"])
def test_a_height_that_the_file_cannot_hold_is_refused_but_a_blank_picture_is_not(mode):
    PIL.Image.new(mode, (3000, 3000)).save("in.png", compress_level=9)
    assert cm.imread("in.png").shape[:2] == (3000, 3000)
    data = bytearray(Path("in.png").read_bytes())
    data[20:24] = (6000).to_bytes(4)
    data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    Path("tall.png").write_bytes(data)
    with pytest.raises(cm.ChunkmorphError, match="claims more pixels"):
        cm.imread("tall.png")
