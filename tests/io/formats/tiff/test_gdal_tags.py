"""The place and the values that the tags of GeoTIFF and GDAL give, also after GDAL has edited an output."""

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.crs import CRS

import chunkmorph as cm
from tests.io.formats.geo.gdal import (
    UTM_TAGS,
    assert_reads_as_gdal,
    assert_same_to_gdal,
    gdal_open,
    header_of,
    some_rpcs,
)
from tests.support import write_geotiff

pytestmark = pytest.mark.usefixtures("folder")

TIEPOINT = (33922, "d", 6, (2, 3, 0, 700, 900, 0), True)
MATRIX = (34264, "d", 16, (3, 1, 0, 50, 1, -4, 0, 60, 0, 0, 0, 0, 0, 0, 0, 1), True)


def scale(x, y):
    return (33550, "d", 3, (x, y, 0), True)


@pytest.mark.parametrize(
    "tags",
    [
        [scale(-2, 5), TIEPOINT],
        [scale(2, 5), TIEPOINT, MATRIX],
        [scale(0, 0), TIEPOINT, MATRIX],
        [scale(2, 5)],
        [],
    ],
)
def test_the_transform_is_the_one_that_gdal_chooses(tags, noise):
    tifffile.imwrite("in.tif", noise, extratags=[*tags, UTM_TAGS[2]])
    assert_reads_as_gdal("in.tif")
    cm.imread("in.tif").save("out.tif")
    assert_same_to_gdal("out.tif", "in.tif")


def test_a_negative_scale_along_y_still_has_north_at_the_top(noise):
    tifffile.imwrite("in.tif", noise, extratags=[scale(2, -5), TIEPOINT, UTM_TAGS[2]])
    with pytest.warns(cm.ChunkmorphWarning, match="north is taken to be at the top"):
        cm.imread("in.tif").save("out.tif")
    assert_same_to_gdal("out.tif", "in.tif")


def test_a_place_that_is_not_finite_is_ignored_with_a_warning(noise):
    tifffile.imwrite("in.tif", noise, extratags=[scale(np.nan, 5), TIEPOINT])
    with pytest.warns(cm.ChunkmorphWarning, match="finite"):
        assert header_of("in.tif").geo is None


def test_rpcs_follow_a_crop(noise):
    write_geotiff("in.tif", noise[None], rpcs=some_rpcs())
    cm.imread("in.tif")[4:, 6:].save("out.tif")
    with gdal_open("in.tif") as source, gdal_open("out.tif") as file:
        moved = {"line_off": source.rpcs.line_off - 4, "samp_off": source.rpcs.samp_off - 6}
        assert file.rpcs.to_dict() == source.rpcs.to_dict() | moved


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("system", ["EPSG:32633+5773", "EPSG:2263+6360", "EPSG:32633+8228", "EPSG:4979"])
def test_heights_have_the_scale_and_the_unit_of_the_vertical_system(system, version, noise):
    write_geotiff("in.tif", noise[None], crs=system, geotiff_version=version)
    with rasterio.open("in.tif", "r+") as file:
        file.scales, file.offsets = [0.25], [-40]
    assert_reads_as_gdal("in.tif")


@pytest.fixture
def output(noise):
    """An output with a record of everything that GDAL can edit."""
    write_geotiff("in.tif", np.stack([noise] * 2), nodata=7)
    with rasterio.open("in.tif", "r+") as file:
        file.descriptions, file.scales, file.units = ["a & b", "c"], [2, 3], ["K", "K"]
    cm.imread("in.tif").save("out.tif")
    return "out.tif"


@pytest.mark.parametrize(
    "edits",
    [
        {"nodata": None},
        {"nodata": 9},
        {"crs": CRS.from_epsg(2263)},
        {"transform": rasterio.Affine(2, 0, 5, 0, -2, 6)},
        {"scales": [1, 1], "units": ["", ""]},
        {"scales": [5, 1], "offsets": [0, 4]},
        {"descriptions": ["d", ""]},
        {"descriptions": ["", ""]},
    ],
)
def test_the_record_never_overrules_what_gdal_has_edited(edits, output):
    with rasterio.open(output, "r+") as file:
        for name, value in edits.items():
            setattr(file, name, value)
    assert_reads_as_gdal(output)
    header = header_of(output)
    with rasterio.open(output) as file:
        assert "chunkmorph" in file.tags()
        assert header.nodata == file.nodata
        assert ([channel.name or None for channel in header.channels] or [None] * 2) == list(
            file.descriptions
        )
        assert header.rulers["x"][:2] == (
            file.res[0],
            file.crs.linear_units.split()[-1].replace("tre", "ter"),
        )


def test_a_mask_that_gdal_adds_to_an_output_counts(output, noise):
    with rasterio.open(output, "r+") as file:
        file.write_mask(noise > 60)
    assert_reads_as_gdal(output)


def test_a_copy_without_the_place_and_the_mask_has_neither(noise):
    write_geotiff("in.tif", noise[None] % 5, nodata=0)
    cm.subtract(cm.imread("in.tif"), 1).save("out.tif")
    page = tifffile.TiffFile("out.tif").pages[0]
    assert '"mask": true' in page.tags.valueof(42112)
    tifffile.imwrite("copy.tif", page.asarray(), extratags=[(42112, "s", 0, page.tags.valueof(42112), True)])
    header = header_of("copy.tif")
    assert (header.geo, header.rulers, header.masked, header.nodata) == (None, {}, False, None)


def test_a_record_of_a_later_version_is_refused(noise):
    items = '<GDALMetadata><Item name="chunkmorph">{"format": 2}</Item></GDALMetadata>'
    tifffile.imwrite("in.tif", noise, extratags=[(42112, "s", 0, items, True)])
    with pytest.raises(cm.ChunkmorphError, match="Upgrade chunkmorph"):
        cm.imread("in.tif")


def test_damaged_metadata_are_ignored_with_a_warning(noise):
    items = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">2</Ite'
    tifffile.imwrite("in.tif", noise, extratags=[(42112, "s", 0, items, True)])
    with pytest.warns(cm.ChunkmorphWarning, match="GDAL_METADATA is damaged"):
        assert header_of("in.tif").meaning.calibrations == ()


def test_a_system_that_keys_cannot_hold_comes_back_from_an_output(noise):
    write_geotiff(
        "in.tif", noise[None], crs="+proj=ob_tran +o_proj=longlat +o_lat_p=30 +lon_0=10 +datum=WGS84"
    )
    cm.imread("in.tif").save("out.tif")
    with rasterio.open("in.tif") as file:
        assert CRS.from_wkt(header_of("out.tif").geo.wkt) == file.crs
    assert cm.imread("out.tif").units == ("degree", "degree")


@pytest.mark.parametrize("role", ["Undefined", "NIR"])
def test_a_fourth_band_is_no_alpha_if_gdal_says_otherwise(role, rng):
    items = (
        f'<GDALMetadata><Item name="COLORINTERP" sample="3" role="colorinterp">{role}</Item></GDALMetadata>'
    )
    tags = [*UTM_TAGS, (42112, "s", 0, items, True)]
    pixels = rng.integers(0, 3, (20, 30, 4), np.uint8)
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extrasamples=["unassalpha"], extratags=tags)
    assert_reads_as_gdal("a.tif")
    assert cm.imread("a.tif").compute(masked=True).count() == pixels.size
    cm.imread("a.tif").save("out.tif")
    assert_same_to_gdal("out.tif", "a.tif")
