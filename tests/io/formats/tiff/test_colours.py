"""Palettes, alpha, polarity and orientation, as GDAL and Pillow write and read them."""

import numpy as np
import PIL.Image
import pytest
import rasterio
import tifffile

import chunkmorph as cm
from chunkmorph.core.meaning import Alpha

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]


def write_with_gdal(bands, dtype="uint8", colours=None, **options):
    with rasterio.open("in.tif", "w", "GTiff", 8, 6, bands, dtype=dtype, **options) as file:
        file.write(np.ones((bands, 6, 8), dtype))
        if colours:
            file.write_colormap(1, colours)
    return cm.imread("in.tif")._node.header


def colours_in_gdal():
    with rasterio.open("in.tif") as file:
        return [list(colour) for colour in file.colormap(1).values()]


@pytest.mark.parametrize(("dtype", "bits"), [("uint8", 1), ("uint8", 4), ("uint8", 8), ("uint16", 16)])
def test_a_palette_has_the_colours_that_gdal_reads(dtype, bits):
    header = write_with_gdal(1, dtype, {0: (9, 8, 7), 1: (255, 128, 0)}, nbits=bits, photometric="palette")
    assert header.meaning.palette.colours(8).tolist() == colours_in_gdal()


@pytest.mark.parametrize("photometric", ["palette", "minisblack"])
@pytest.mark.parametrize("factor", [1, 256, 257])
def test_a_colour_map_is_read_however_its_components_were_widened(factor, photometric, rng):
    colours = rng.integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite("in.tif", np.ones((6, 8), "u1"), colormap=colours * factor)
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        tiff.pages[0].tags[262].overwrite(tifffile.PHOTOMETRIC[photometric.upper()])
    assert cm.imread("in.tif")._node.header.meaning.palette.colours(8)[:, :3].tolist() == colours.T.tolist()


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize(
    ("options", "names", "alpha"),
    [
        ({"photometric": "rgb"}, ["red", "green", "blue"], None),
        ({"photometric": "rgb"}, ["red", "green", "blue", "", ""], None),
        ({"photometric": "rgb", "alpha": "yes"}, ["red", "green", "blue", "alpha"], Alpha(3)),
        ({"photometric": "rgb", "alpha": "premultiplied"}, ["red", "green", "blue", "alpha"], Alpha(3, True)),
        ({"photometric": "minisblack", "alpha": "yes"}, ["", "alpha"], Alpha(1)),
    ],
)
def test_samples_are_named_after_the_colour_model(options, names, alpha, dtype, interleave):
    header = write_with_gdal(len(names), dtype, interleave=interleave, **options)
    assert ([channel.name for channel in header.channels], header.meaning.alpha) == (names, alpha)


@pytest.mark.parametrize(("mode", "names"), [("CMYK", "cyan magenta yellow black"), ("LAB", "L a b")])
def test_other_colour_models_are_not_taken_for_rgb(mode, names):
    PIL.Image.new(mode, (8, 6)).save("in.tif")
    assert cm.imread("in.tif").channels == tuple(names.split())


@pytest.mark.parametrize("photometric", ["miniswhite", "minisblack"])
def test_white_is_zero_is_noted(photometric):
    assert write_with_gdal(1, photometric=photometric).meaning.white_is_zero == (photometric == "miniswhite")


@pytest.mark.parametrize(("tag", "orientation"), [(1, 1), (3, 3), (6, 6), (8, 8), (0, 1), (9, 1)])
def test_the_orientation_is_noted_and_the_pixels_stay_as_stored(tag, orientation, noise):
    tifffile.imwrite("in.tif", noise, extratags=[(274, "H", 1, tag, True)])
    image = cm.imread("in.tif")
    assert image._node.header.orientation == orientation
    assert np.array_equal(image.compute(), noise)
