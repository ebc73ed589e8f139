"""Reading PNG and JPEG in each of their modes."""

import struct
import zlib
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.PngImagePlugin
import pytest
import rasterio
import rasterio.shutil

import chunkmorph as cm
from chunkmorph.api.deriving import header_of
from chunkmorph.core.meaning import Calibration, Palette, ValueMeaning
from tests.io.helpers import assert_reads
from tests.io.made_images import UTM, image_with
from tests.support import assert_same, write_geotiff

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]

WORLD = "2\n0\n0\n-2\n101\n499\n"


def write_row(width, bits, colour_type, row, **chunks):
    """Write a.png with one row of packed samples. Pillow cannot write every depth."""
    size = struct.pack(">IIBBBBB", width, 1, bits, colour_type, 0, 0, 0)
    with Path("a.png").open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        for kind, data in {"IHDR": size, **chunks, "IDAT": zlib.compress(b"\0" + row), "IEND": b""}.items():
            PIL.PngImagePlugin.putchunk(file, kind.encode(), data)


def bands_of(name):
    """Return what chunkmorph reads, as a masked array with the channels first."""
    return np.ma.atleast_3d(cm.imread(name).compute(masked=True)).transpose(2, 0, 1)


def assert_as_in_gdal(name):
    with rasterio.open(name) as file:
        assert bands_of(name).tolist() == np.ma.array(file.read(), mask=file.read_masks() == 0).tolist()


def edit(change, **options):
    """Save a.png again with Pillow, keeping its text as ImageMagick does."""
    picture = PIL.Image.open("a.png")
    text = PIL.PngImagePlugin.PngInfo()
    text.add_itxt("chunkmorph", picture.info["chunkmorph"])
    picture.load()
    picture.info = {}
    change(picture).save("a.png", pnginfo=text, **options)
    return header_of(cm.imread("a.png"))


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("a.png", "L"),
        ("a.png", "1"),
        ("a.png", "P"),
        ("a.png", "I;16"),
        ("a.PNG", "RGBA"),
        ("a.jpg", "RGB"),
        ("a.jpeg", "L"),
    ],
)
def test_a_picture_has_the_pixels_that_pillow_reads(name, mode, noise):
    PIL.Image.fromarray(noise).convert(mode).save(name)
    want = np.asarray(PIL.Image.open(name))
    assert_reads(cm.imread(name), want != 0 if mode == "1" else want, "yxc"[: want.ndim])


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
@pytest.mark.parametrize("opacities", [None, b"\xff\0", b"\x80\0"])
def test_a_copy_of_a_palette_picture_looks_the_same(bits, opacities, rng):
    chunks = {"PLTE": rng.bytes(3 * 2**bits)} | ({"tRNS": opacities} if opacities else {})
    write_row(32 // bits, bits, 3, b"\x1b\x01\xe4\x00", **chunks)
    assert bands_of("a.png")[0].tolist() == np.asarray(PIL.Image.open("a.png")).tolist()
    cm.imread("a.png").save("out.png")
    assert_same(*(np.asarray(PIL.Image.open(name).convert("RGBA")) for name in ("out.png", "a.png")))


@pytest.mark.parametrize(
    ("width", "bits", "colour_type", "row", "transparent"),
    [
        (2, 1, 0, b"\x80", b"\0\1"),
        (2, 8, 0, b"\7\0", b"\0\7"),
        (2, 16, 0, b"\1\2\0\2", b"\1\2"),
        (2, 8, 2, b"\1\2\3\1\5\6", b"\0\1\0\2\0\3"),
        (2, 16, 2, b"\1\1" * 5 + b"\0\0", b"\1\1" * 3),
    ],
)
def test_a_transparent_grey_or_colour_is_nodata(width, bits, colour_type, row, transparent):
    write_row(width, bits, colour_type, row, tRNS=transparent)
    assert_as_in_gdal("a.png")
    assert bands_of("a.png").mask[0].tolist() == [[True, False]]


@pytest.mark.parametrize(("bits", "row"), [(2, b"\x1b"), (4, b"\x01\x2f")])
def test_few_bits_are_greys_in_a_picture_and_classes_on_a_map(bits, row):
    write_row(4, bits, 0, row, tRNS=b"\0\2")
    want = np.ma.array(np.asarray(PIL.Image.open("a.png")), mask=[[0, 0, 1, 0]])
    assert bands_of("a.png")[0].tolist() == want.tolist()
    Path("a.pgw").write_text(WORLD)
    assert_as_in_gdal("a.png")


@pytest.mark.parametrize("mode", ["LA", "RGBA", "P"])
def test_transparency_masks_only_on_a_map(mode, rng):
    pixels = rng.integers(0, 3, (9, 9, 4), np.uint8)
    picture = PIL.Image.fromarray(pixels[..., 0] if mode == "P" else pixels).convert(mode)
    picture.save("a.png", **{"transparency": 1} if mode == "P" else {})
    assert not np.ma.is_masked(bands_of("a.png"))
    Path("a.wld").write_text(WORLD)
    assert np.ma.is_masked(bands_of("a.png"))
    assert_as_in_gdal("a.png")


@pytest.mark.parametrize(
    ("name", "mode", "want"),
    [
        ("a.png", "LA", ["gray", "alpha"]),
        ("a.png", "RGBA", ["red", "green", "blue", "alpha"]),
    ],
)
def test_alpha_is_named_and_reaches_a_tiff(name, mode, want, noise):
    PIL.Image.fromarray(noise).convert(mode).save(name)
    assert cm.imread(name, channel="alpha").compute().min() == 255
    cm.imread(name).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert [meaning.name for meaning in file.colorinterp] == want


def test_inks_are_named_and_reach_a_tiff(rng):
    PIL.Image.frombytes("CMYK", (8, 8), rng.bytes(256)).save("a.jpg")
    want = np.asarray(PIL.Image.open("a.jpg"))
    assert_same(cm.imread("a.jpg", channel="black").compute(), want[..., 3])
    cm.imread("a.jpg").save("out.tif")
    assert PIL.Image.open("out.tif").mode == "CMYK"
    assert_same(np.asarray(PIL.Image.open("out.tif")), want)


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_the_orientation_is_carried_and_a_density_is_no_pixel_size(name, noise):
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.fromarray(noise).save(name, exif=exif, dpi=(300, 300))
    image = cm.imread(name)
    assert (image.shape, image.spacing) == (noise.shape, None)
    image.save("out.png")
    assert PIL.Image.open("out.png").getexif()[274] == 6


def test_damaged_exif_is_ignored_with_a_warning():
    write_row(1, 8, 0, b"\7", eXIf=b"not a TIFF")
    with pytest.warns(cm.ChunkmorphWarning, match="Exif"):
        assert cm.imread("a.png").compute().tolist() == [[7]]


@pytest.mark.parametrize("name", ["a.png", "a.mpo"])
def test_further_frames_are_warned_of(name, noise):
    first, second = PIL.Image.fromarray(noise), PIL.Image.fromarray(~noise)
    first.save(name, save_all=True, append_images=[second])
    with pytest.warns(cm.ChunkmorphWarning, match="2 frames"):
        assert_same(cm.imread(name).compute(), np.asarray(PIL.Image.open(name)))


def test_a_preview_in_a_photograph_is_no_frame(noise):
    PIL.Image.fromarray(noise).save("a.mpo", save_all=True, append_images=[PIL.Image.new("L", (8, 8))])
    assert cm.imread("a.mpo").shape == noise.shape


@pytest.mark.parametrize(("name", "driver"), [("a.png", "PNG"), ("a.jpg", "JPEG")])
@pytest.mark.parametrize("missing", ["nodata", "mask"])
def test_a_picture_from_gdal_keeps_its_place_scale_and_mask(name, driver, missing, noise):
    write_geotiff("in.tif", noise[None, :, :53], nodata=7 if missing == "nodata" else None)
    with rasterio.open("in.tif", "r+") as file:
        file.scales = (0.5,)
        if missing == "mask":
            file.write_mask(noise[:, :53] > 99)
    rasterio.shutil.copy("in.tif", name, driver=driver, **{"quality": 100} if driver == "JPEG" else {})
    cm.imread(name).save("out.tif")
    with rasterio.open(name) as want, rasterio.open("out.tif") as got:
        assert (got.crs, got.transform, got.scales) == (want.crs, want.transform, (0.5,))
        assert not want.read_masks().all()
        assert_same(got.read_masks(), want.read_masks())
    Path(f"{name}.aux.xml").write_text(Path(f"{name}.aux.xml").read_text() + "\n")
    with pytest.raises(cm.ChunkmorphError, match="overwrite"):  # it is no longer up to date
        cm.imread(name).save("out.tif")


def test_a_world_file_overrules_the_record_and_keeps_its_coordinate_system(noise):
    image_with(noise, "yx", geo=UTM).save("a.png")
    Path("a.pgw").write_text(WORLD)
    cm.imread("a.png").save("out.tif")
    with rasterio.open("a.png") as want, rasterio.open("out.tif") as got:
        assert (got.transform, got.crs) == (want.transform, "EPSG:32633")


def test_the_record_does_not_bring_back_nodata_or_an_orientation(noise):
    image_with(noise, "yx", nodata=3, orientation=6).save("a.png")
    header = edit(lambda picture: picture)
    assert (header.nodata, header.orientation) == (None, 1)
    assert edit(lambda picture: picture, transparency=9).nodata == 9


@pytest.mark.parametrize(
    "meaning", [{"white_is_zero": True}, {"palette": Palette.from_colours([(1, 2, 3)], 8)}]
)
def test_the_record_does_not_bring_back_a_palette(meaning, noise):
    image_with(noise, "yx", meaning=meaning).save("a.png")
    assert edit(lambda picture: picture.convert("L")).meaning == ValueMeaning()


def test_the_record_says_nothing_of_values_that_were_recoded(noise):
    image_with(noise > 9, "yx", meaning={"calibrations": [Calibration(2)]}).save("a.png")
    header = edit(lambda picture: picture.convert("L"))
    assert (header.dtype, header.meaning) == (np.uint8, ValueMeaning())


def test_a_palette_that_changes_no_grey_is_none(noise):
    PIL.Image.fromarray(noise).convert("P").save("a.png")
    cm.imread("a.png").save("out.png")
    assert PIL.Image.open("out.png").mode == "L"
    assert_same(np.asarray(PIL.Image.open("out.png")), np.asarray(PIL.Image.open("a.png").convert("L")))
