"""Reading and writing GeoTIFF, checked against GDAL."""

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.control import GroundControlPoint

import chunkmorph as cm
from tests.io.helpers import assert_reads
from tests.support import assert_same, write_geotiff

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("bands", [1, 3])
def test_the_mask_is_read_at_each_level(bands, noise):
    write_geotiff("in.tif", np.stack([noise] * bands))
    with rasterio.open("in.tif", "r+") as file:
        file.write_mask(noise > 50)
        file.build_overviews([2])
    image = cm.imread("in.tif", channel=0 if bands > 1 else None)
    assert_same(image.compute(masked=True, tile=9).mask, noise <= 50)
    assert (image.spacing, image.units) == ((30, 30), ("meter", "meter"))
    with rasterio.open("in.tif", overview_level=0) as file:
        assert_same(
            np.atleast_3d(cm.imread("in.tif", level=1).compute(masked=True).mask)[..., 0],
            file.read_masks(1) == 0,
        )


def test_absent_tiles_are_nodata_when_that_is_the_lowest_float():
    nodata = float(np.finfo("f4").min)
    pixels = np.full((1, 64, 64), nodata, "f4")
    pixels[0, 20:30, 20:30] = 5
    write_geotiff("in.tif", pixels, nodata=nodata, sparse_ok=True)
    assert 0 in tifffile.TiffFile("in.tif").pages[0].databytecounts
    image = cm.imread("in.tif")
    assert_reads(image, pixels[0])
    assert image.compute(masked=True).count() == 100


@pytest.mark.parametrize("compression", [None, "zstd", "none"])
@pytest.mark.parametrize("via", [None, "via.zarr", "via.ome.zarr"])
@pytest.mark.parametrize(
    ("bands", "options"),
    [
        (1, {}),
        (3, {}),
        (2, {"interleave": "band", "crs": "+proj=laea +lat_0=52 +lon_0=11 +datum=WGS84"}),
        (1, {"transform": rasterio.Affine(3, 1, 100, 2, -3, 200)}),
    ],
)
def test_gdal_reads_an_output_with_the_place_and_nodata_of_the_input(compression, via, bands, options, rng):
    pixels = rng.integers(-3, 40, (bands, 300, 70), np.int16)
    write_geotiff("in.tif", pixels, nodata=-1, **options)
    result = cm.fill_holes(cm.imread("in.tif"))
    if via:
        result.save(via)
    (cm.imread(via) if via else result).save("out.tif", compression=compression)
    with rasterio.open("in.tif") as source, rasterio.open("out.tif") as file:
        assert (file.crs, file.transform, file.overviews(1)) == (source.crs, source.transform, [2])
        want = cm.fill_holes(np.ma.masked_equal(pixels, -1), axes="cyx")
        assert file.nodata == -1
        assert file.read(masked=True).tolist() == want.tolist()


@pytest.mark.parametrize("bands", [1, 3])
def test_gdal_finds_the_mask_where_a_valid_pixel_equals_nodata(bands, rng):
    pixels = np.stack([rng.integers(0, 9, (300, 70), np.uint8)] * bands)
    write_geotiff("in.tif", pixels, nodata=0)
    cm.subtract(cm.imread("in.tif"), 1).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert file.nodata is None
        assert file.read(masked=True).tolist() == (np.ma.masked_equal(pixels, 0) - 1).tolist()


@pytest.mark.parametrize("meaning", ["Area", "Point"])
def test_a_slice_keeps_its_place_on_the_map(meaning, noise):
    write_geotiff("in.tif", noise[None])
    with rasterio.open("in.tif", "r+") as file:
        file.update_tags(AREA_OR_POINT=meaning)
    cm.save({"a.tif": cm.imread("in.tif")[3:, 5:], "b.tif": cm.imread("in.tif")[30:2:-2, 1::3]})
    with rasterio.open("in.tif") as source, rasterio.open("a.tif") as crop, rasterio.open("b.tif") as stepped:
        assert crop.transform == rasterio.Affine(30, 0, 500_150, 0, -30, 3_999_910)
        assert stepped.xy(4, 2) == source.xy(22, 7)


def test_control_points_and_band_names_reach_the_output(noise):
    points = [GroundControlPoint(y, x, 10 + x, 50 - y) for y, x in [(0, 0), (0, 50), (30, 0)]]
    write_geotiff("in.tif", np.stack([noise] * 2), transform=None, gcps=points)
    with rasterio.open("in.tif", "r+") as file:
        file.descriptions = "near infrared", "red"
    cm.imread("in.tif")[2:].save("out.tif")
    with rasterio.open("out.tif") as file:
        assert [(point.row, point.col, point.y) for point in file.gcps[0]] == [
            (-2, 0, 50),
            (-2, 50, 50),
            (28, 0, 20),
        ]
        assert file.descriptions == ("near infrared", "red")


@pytest.mark.parametrize("factors", [[8], [2, 8], [2, 5, 10], [2, 3, 8], [4, 16, 32]])
@pytest.mark.parametrize("bands", [1, 3])
def test_overviews_of_any_factor_are_levels_as_in_gdal(factors, bands, rng, folder):
    write_geotiff("map.tif", rng.integers(0, 256, (bands, 200, 330), np.uint8))
    with rasterio.open("map.tif", "r+") as file:
        file.build_overviews(factors)
    for number in range(len(factors)):
        level = cm.imread("map.tif", level=number + 1)
        with rasterio.open("map.tif", overview_level=number) as file:
            assert np.array_equal(np.atleast_3d(level.compute()), np.moveaxis(file.read(), 0, -1))
            assert level.spacing == pytest.approx(file.res[::-1])
