"""Outputs of release 0.1.0 keep all that they hold, and are up to date unless it wrote them wrongly."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

import chunkmorph as cm
from chunkmorph.core.header import RGB, Channel, Ruler
from tests.io.made_images import UTM, image_with

pytestmark = pytest.mark.usefixtures("folder")


def stored(pixels, axes, **header):
    """Return an image that has a fingerprint."""
    image_with(pixels, axes, **header).save("in.zarr")
    return cm.imread("in.zarr")


def remove_revision(name):
    """Make the record of an output one of release 0.1.0."""
    with tifffile.TiffFile(name, mode="r+") as tiff:
        tag = tiff.pages[0].tags[42112]
        text, count = re.subn(r'"revision": \d+, ', "", tag.value)
        assert count == 1
        tag.overwrite(text)
    return (42112, "s", 0, text, True)


def assert_is_written_anew(image, name):
    with pytest.raises(cm.ChunkmorphError, match="overwrite"):
        image.save(name)
    assert not image.save(name, overwrite=True).up_to_date
    assert image.save(name).up_to_date


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize(("axes", "shape"), [("yx", (9, 1)), ("zyx", (2, 9, 8)), ("yxc", (9, 8, 3))])
def test_what_was_written_rightly_is_up_to_date(name, axes, shape):
    image = stored(np.ones(shape, "u1"), axes, nodata=0)
    image.save(name)
    remove_revision(name)
    assert image.save(name).up_to_date


@pytest.mark.parametrize("bands_agree", [True, False])
def test_masks_that_gdal_cannot_tell_apart_are_out_of_date(bands_agree):
    pixels = np.ma.array(np.ones((2, 9, 8), "i2"), mask=False)
    pixels[: 2 if bands_agree else 1, 3] = np.ma.masked
    image = stored(pixels, "cyx", geo=UTM)
    image.save("out.tif")
    remove_revision("out.tif")
    if bands_agree:
        assert image.save("out.tif").up_to_date
    else:
        assert_is_written_anew(image, "out.tif")


def test_colours_that_were_written_as_greys_are_out_of_date():
    pixels = np.ones((9, 8, 3), "u2")
    image = stored(pixels, "yxc", channels=RGB)
    image.save("out.tif")
    tags = [remove_revision("out.tif")]
    tifffile.imwrite("out.tif", pixels, photometric="minisblack", planarconfig="contig", extratags=tags)
    assert_is_written_anew(image, "out.tif")


def test_a_stack_whose_rows_became_columns_is_out_of_date():
    pixels = np.ones((3, 40, 1), "u1")
    image = stored(pixels, "zyx")
    image.save("out.tif")
    tags = [remove_revision("out.tif")]
    tiles = iter([bytes(48 * 16)] * 3)
    layout = {"shape": pixels.shape, "dtype": "u1", "tile": (48, 16), "photometric": "minisblack"}
    tifffile.imwrite("out.tif", tiles, metadata={"axes": "ZYX"}, extratags=tags, **layout)
    assert_is_written_anew(image, "out.tif")


def test_a_mask_one_pixel_wide_gives_a_warning_and_is_out_of_date():
    image = stored(np.ma.masked_equal(np.arange(9, dtype="u1").reshape(9, 1), 3), "yx")
    image.save("out.tif")
    remove_revision("out.tif")
    with pytest.warns(cm.ChunkmorphWarning, match="garbled its mask"):
        cm.imread("out.tif")
    assert_is_written_anew(image, "out.tif")


def test_a_name_that_broke_the_xml_is_out_of_date():
    image = stored(np.ones((2, 9, 8), "u1"), "cyx", channels=[Channel("a\x07"), Channel("b")])
    image.save("out.ome.tif")
    remove_revision("out.ome.tif")
    assert_is_written_anew(image, "out.ome.tif")


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
def test_a_unit_that_only_the_record_held_is_kept(name):
    pixels = np.ones((9, 8), "u1")
    stored(pixels, "yx", rulers=dict.fromkeys("yx", Ruler(2.0, "decimeter"))).save(name)
    tags = [remove_revision(name)]
    Path(name).unlink()
    tifffile.imwrite(name, pixels, extratags=tags)
    image = cm.imread(name)
    assert (image.spacing, image.units) == ((2, 2), ("decimeter", "decimeter"))
