"""Pixels that tifffile alone does not decode rightly, checked against GDAL and OpenSlide."""

import imagecodecs
import numpy as np
import openslide
import pytest
import rasterio
import tifffile
from PIL import Image

import chunkmorph as cm
from chunkmorph.core.box import Box
from chunkmorph.io.formats.tiff.segments import Segments
from chunkmorph.io.storage.locations import locate
from tests.io.formats.geo.gdal import assert_reads_as_gdal, gdal_open
from tests.support import assert_same, write_geotiff

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
        {"compression": "zlib", "tile": (16, 16)},
        {"planarconfig": "separate"},
        {"extratags": [(529, "2I", 3, (2126, 10000, 7152, 10000, 722, 10000), True)]},
    ],
)
@pytest.mark.parametrize("reference", [None, (16, 1, 235, 1, 128, 1, 240, 1, 128, 1, 240, 1)])
def test_ycbcr_becomes_the_rgb_that_gdal_gives(options, reference, rng):
    shape = (3, 30, 40) if "planarconfig" in options else (30, 40, 3)
    tifffile.imwrite(
        "in.tif", rng.integers(0, 256, shape, "u1"), photometric="ycbcr", subsampling=(1, 1), **options
    )
    if reference:
        with tifffile.TiffFile("in.tif", mode="r+") as file:
            file.pages[0].tags[532].overwrite(reference)
    with gdal_open("in.tif") as file:
        for band, name in enumerate(["red", "green", "blue"]):
            assert_same(cm.imread("in.tif", channel=name).compute(tile=16), file.read(band + 1))


@pytest.mark.parametrize("subsampling", [(2, 2), (2, 1), (4, 2), (1, 2)])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 8}, {"tile": (16, 16)}])
def test_subsampled_ycbcr_is_read_without_jpeg(subsampling, layout, rng):
    across, down = subsampling
    sizes = [(16, 16)] * 4 if "tile" in layout else [(8, 24), (8, 24), (4, 24)]
    blocks = [rows * columns // (across * down) for rows, columns in sizes]
    segments = (imagecodecs.zlib_encode(rng.bytes(count * (across * down + 2))) for count in blocks)
    colours = {"photometric": "ycbcr", "subsampling": (1, 1)}
    tifffile.imwrite(
        "in.tif", segments, shape=(20, 24, 3), dtype="u1", compression="zlib", **colours, **layout
    )
    with tifffile.TiffFile("in.tif", mode="r+") as file:
        file.pages[0].tags[530].overwrite(subsampling)
    with gdal_open("in.tif") as file:
        assert_same(cm.imread("in.tif").compute(tile=7), np.moveaxis(file.read()[:3], 0, -1))


def test_ycbcr_in_floats_is_refused():
    tifffile.imwrite("in.tif", np.zeros((8, 8, 3), "f4"), photometric="ycbcr", subsampling=(1, 1))
    with pytest.raises(cm.ChunkmorphError, match="Save it as RGB"):
        cm.imread("in.tif")


def test_a_slide_in_jpeg_2000_of_ycbcr_has_the_colours_that_openslide_gives(rng):
    colours = Image.fromarray(rng.integers(0, 256, (32, 32, 3), "u1")).convert("YCbCr")
    tile = imagecodecs.jpeg2k_encode(np.asarray(colours), codecformat="j2k", mct=False, reversible=True)
    layout = {"shape": (32, 32, 3), "dtype": "u1", "tile": (32, 32), "photometric": "rgb", "metadata": None}
    tifffile.imwrite(
        "in.svs", iter([tile]), compression=33003, description="Aperio Image Library\n32x32|MPP = 1", **layout
    )
    with openslide.OpenSlide("in.svs") as slide:
        want = np.asarray(slide.read_region((0, 0), 0, (32, 32)))[..., :3]
    assert np.abs(cm.imread("in.svs").compute().astype(int) - want).max() <= 1


def test_jpeg_is_read_with_a_plane_for_each_colour(noise):
    write_geotiff(
        "in.tif", np.stack([noise, noise // 2, noise // 3]).astype("u1"), compress="jpeg", interleave="band"
    )
    assert_reads_as_gdal("in.tif")


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"compression": "zlib", "predictor": True}])
def test_half_floats_are_read_as_float32(options, rng):
    tifffile.imwrite("in.tif", rng.normal(size=(20, 30)).astype("f2"), **options)
    with rasterio.open("in.tif") as file:
        want = file.read(1).astype(np.float32)  # from version 3.11, GDAL has a half float of its own
    assert_same(cm.imread("in.tif").compute(), want)


def test_each_page_may_be_stored_in_its_own_way(rng):
    ways = [
        {},
        {"compression": "lzw", "predictor": True},
        {"tile": (16, 32)},
        {"compression": "zlib", "rowsperstrip": 3},
    ]
    pixels = rng.integers(0, 999, (len(ways), 40, 50), "u2")
    with tifffile.TiffWriter("in.tif") as file:
        for plane, way in zip(pixels, ways, strict=True):
            file.write(plane, metadata=None, **way)
    with tifffile.TiffFile("in.tif") as file:
        segments = Segments([(locate("in.tif"), page) for page in file.pages], pixels.shape)
    box = Box((0, 5, 7), (4, 38, 45))
    assert_same(segments.read(box).values, pixels[box.slices])
