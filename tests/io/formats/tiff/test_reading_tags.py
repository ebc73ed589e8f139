"""ImageJ's calibration, and what counts where another program has edited an output."""

import re
from dataclasses import replace

import numpy as np
import pytest
import rasterio.shutil
import tifffile

import chunkmorph as cm
from chunkmorph.core.meaning import Calibration
from chunkmorph.io.formats.tiff.reading_tags import read_header

pytestmark = pytest.mark.usefixtures("folder")

UM, NM, MM = "micrometer", "nanometer", "millimeter"


def open_imagej(entries, resolution=(4, 2), unit=1, slices=3):
    lines = ["ImageJ=1.53t", *([f"images={slices}", f"slices={slices}"] * (slices > 1)), *entries.split()]
    options = {
        "resolution": resolution,
        "resolutionunit": unit,
        "photometric": "minisblack",
        "metadata": None,
    }
    tifffile.imwrite("in.tif", np.ones((slices, 8, 8), "u2"), description="\n".join(lines), **options)
    return cm.imread("in.tif")


# The expected values are those of ImageJ 1.53t's Calibration for the same files.
@pytest.mark.parametrize(
    ("entries", "resolution", "unit", "spacing", "units"),
    [
        ("unit=micron", (4, 2), 1, (1, 0.5, 0.25), (UM,) * 3),
        (r"unit=\u00B5m spacing=-2", (4, 2), 1, (2, 0.5, 0.25), (UM,) * 3),
        (r"unit=\u00C5", (1, 1), 1, (1, 1, 1), ("angstrom",) * 3),
        ("unit=um yunit=nm zunit=mm", (4, 2), 1, (1, 0.5, 0.25), (MM, NM, UM)),
        ("unit=um", (4, 2), 3, (1, 5000, 2500), (UM,) * 3),
        ("unit=cm", (40000, 40000), 3, (1, 2.5e-5, 2.5e-5), (UM, "centimeter", "centimeter")),
        ("unit=inch", (300, 300), 2, (1, 1 / 300, 1 / 300), ("inch",) * 3),
        ("unit=pixel", (4, 2), 1, (1, 0.5, 0.25), (None,) * 3),
        ("unit=pixel", (1, 1), 1, None, None),
    ],
)
def test_the_pixel_size_is_that_of_imagej(entries, resolution, unit, spacing, units):
    image = open_imagej(entries, resolution, unit)
    assert (image.spacing, image.units) == (spacing, units)


@pytest.mark.parametrize("entries", ["", "unit=inch"])
def test_imagej_does_not_make_a_pixel_size_of_a_screen(entries):
    assert open_imagej(entries, (72, 72), 2).spacing is None


def test_the_origin_of_imagej_is_the_pixel_at_zero():
    assert open_imagej("unit=um xorigin=2 yorigin=4 zorigin=1 spacing=2").origin == (-2, -2, -0.5)


def test_a_single_image_has_the_size_and_the_calibration_of_imagej():
    image = open_imagej("unit=nm cf=0 c0=5.0 c1=2.0 vunit=HU", slices=1)
    assert (image.spacing, image.units) == ((0.5, 0.25), (NM, NM))
    with tifffile.TiffFile("in.tif") as tiff:
        header, _ = read_header(tiff, tiff.series[0], {}, None)
    assert header.meaning.calibrations == (Calibration(2, 5, "HU"),)


def edit_tags(path, values):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for code, value in values.items():
            tiff.pages[0].tags[code].overwrite(value)
    return cm.imread(path)


def edit_description(path, pattern, replacement):
    tifffile.tiffcomment(path, re.sub(pattern, replacement, tifffile.tiffcomment(path)).encode())
    return cm.imread(path)


@pytest.mark.parametrize("path", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize(
    "spacing", [f"{25.4 / 72}mm", "1in", "1cm", "0.3333333333nm", "7km", "1e-9nm", "2.5"]
)
def test_an_output_keeps_its_exact_pixel_size(path, spacing, noise):
    image = cm.asimage(noise, spacing=spacing)
    image.save(path)
    assert (cm.imread(path).spacing, cm.imread(path).units) == (image.spacing, image.units)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_copy_by_gdal_keeps_the_exact_pixel_size(noise):
    cm.asimage(noise, spacing="333.3333nm").save("out.tif")
    rasterio.shutil.copy("out.tif", "copy.tif")
    assert cm.imread("copy.tif").spacing == (333.3333, 333.3333)


@pytest.mark.parametrize(
    ("tags", "spacing", "units"),
    [
        ({282: (5000, 1)}, (3, 250, 2), (NM, NM, UM)),
        ({296: 2}, (3, 0.635, 0.635), (NM, UM, UM)),
        ({296: 1}, (3, 1, 1), (NM, None, None)),
        ({282: (72, 1), 283: (72, 1), 296: 2}, (3, 1, 1), (NM, None, None)),
    ],
)
def test_edited_resolution_tags_overrule_the_record(tags, spacing, units, stack):
    cm.asimage(stack[0], spacing="3nm,250nm,250nm").save("out.tif")
    image = edit_tags("out.tif", tags)
    assert (image.spacing, image.units) == (pytest.approx(spacing), units)


def test_resolution_tags_that_were_added_count(noise):
    cm.asimage(noise, spacing=(2, 2)).save("out.tif")
    assert edit_tags("out.tif", {282: (100, 1), 283: (100, 1), 296: 3}).spacing == (100, 100)


def test_edited_ome_xml_overrules_the_record(calibrated):
    calibrated.save("out.ome.tif")
    assert edit_description("out.ome.tif", 'PhysicalSizeZ="[^"]*"', 'PhysicalSizeZ="9"').spacing[0] == 9
    assert edit_description("out.ome.tif", ' Position\\w+="[^"]*"', "").origin == (0, 0, 0)
    assert edit_description("out.ome.tif", 'DAPI[^"]*', "Hoechst").channels[0] == "Hoechst"
    assert edit_description("out.ome.tif", ' (Name|Color)="[^"]*"', "").channels is None
    assert edit_description("out.ome.tif", ' PhysicalSize\\w+="[^"]*"', "").spacing is None


def test_ome_xml_counts_where_only_the_resolution_tags_were_edited(noise):
    cm.asimage(noise, spacing="2um").save("out.ome.tif")
    with pytest.warns(cm.ChunkmorphWarning, match="resolution tags were changed"):
        assert edit_tags("out.ome.tif", {282: (100, 1)}).spacing == (2, 2)


@pytest.mark.parametrize(
    ("path", "pattern", "replacement"),
    [("out.tif", '"TZYX"', '"ZTYX"'), ("out.ome.tif", 'SizeZ="3" SizeT="1"', 'SizeZ="1" SizeT="3"')],
)
def test_edited_axes_overrule_the_record(path, pattern, replacement, stack):
    pixels = np.ma.masked_array(stack[:1] > 2000, stack[:1] % 3 == 0)
    cm.asimage(pixels, "tzyx").save(path)
    image = edit_description(path, pattern, replacement)
    assert (image.axes, image.compute(masked=True).tolist()) == ("ztyx", pixels.tolist())


def test_removed_colour_tags_overrule_the_record(noise):
    pixels = noise.astype("u1")
    colours = np.full((3, 256), 999, "u2")
    tifffile.imwrite("in.tif", pixels, colormap=colours, extratags=[(274, "H", 1, 3, True)])
    cm.imread("in.tif").save("out.tif")
    before = cm.imread("out.tif")._node.header
    assert (before.meaning.palette.colours(16)[0, 0], before.orientation) == (999, 3)
    after = edit_tags("out.tif", {262: 0, 274: 1})._node.header
    assert (after.meaning, after.orientation) == (
        replace(before.meaning, palette=None, white_is_zero=True),
        1,
    )


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_lossy_copy_holds_neither_labels_nor_truth_values(noise):
    cm.asimage(noise.astype("u1")).save("labels.tif", as_labels=True)
    cm.asimage(noise > noise.mean()).save("binary.tif")
    for name in ("labels", "binary"):
        rasterio.shutil.copy(f"{name}.tif", f"{name}_copy.tif", compress="jpeg")
        header = cm.imread(f"{name}_copy.tif")._node.header
        assert (header.labels, header.dtype) == (False, np.uint8)


def test_axes_in_lower_case_give_no_warning_and_keep_the_pixel_size():
    resolution = {"resolution": (20_000, 20_000), "resolutionunit": "CENTIMETER"}
    tifffile.imwrite("in.tif", np.ones((5, 8, 8), "u1"), metadata={"axes": "tyx"}, **resolution)
    image = cm.imread("in.tif")
    assert (image.axes, image.spacing) == ("tyx", (0.5, 0.5))


def test_the_inverting_table_of_imagej_is_white_is_zero():
    pixels = np.eye(8, dtype="u1") * 255
    table = np.tile(np.arange(255, -1, -1, dtype="u2") * 256, (3, 1))
    tifffile.imwrite("in.tif", pixels, imagej=True, colormap=table)
    cm.imread("in.tif").save("out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE
        assert np.array_equal(tiff.asarray(), pixels)


def test_a_single_setting_of_scanimage_is_read():
    software = "SI.hStackManager.stackZStepSize = 3"
    tifffile.imwrite("in.tif", np.ones((5, 8, 8), "u1"), software=software, metadata={"axes": "ZYX"})
    assert cm.imread("in.tif").spacing[0] == 3
