"""Lengths on a map in degrees are in metres, as PROJ measures them, or are refused."""

import numpy as np
import pytest
from pyproj import CRS
from rasterio import Affine

import chunkmorph as cm
from tests.support import assert_same, write_geotiff

MARS = "+proj=longlat +a=3396190 +b=3376200 +no_defs"


def lone_zero(latitude, step, crs="EPSG:4326"):
    """Return a map of 21 x 21 ones, with a zero in its middle at longitude 10 and `latitude`."""
    pixels = np.ones((1, 21, 21), np.uint8)
    pixels[0, 10, 10] = 0
    transform = Affine(step, 0, 10 - 10.5 * step, 0, -step, latitude + 10.5 * step)
    write_geotiff("map.tif", pixels, crs=crs, transform=transform)
    return cm.imread("map.tif")


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:4267", MARS])
@pytest.mark.parametrize("latitude", [0, 35, -60, 80])
def test_distances_are_in_metres(folder, latitude, crs):
    distance = cm.distance_transform(lone_zero(latitude, 0.001, crs), spacing="image").compute()
    ellipsoid = CRS(crs).get_geod()
    for row, column in ((0, 10), (10, 0), (20, 20)):
        *_, want = ellipsoid.inv(10, latitude, 10 + (column - 10) / 1000, latitude - (row - 10) / 1000)
        assert distance[row, column] == pytest.approx(want, rel=1e-3)


def test_a_disk_in_metres_is_round_on_the_ground(folder):
    image = lone_zero(60, 0.001)  # pixels of 111 by 56 metres
    eroded = cm.erosion(image, cm.disk("240m")).compute() == 0
    assert (eroded[:, 10].sum(), eroded[10].sum()) == (5, 9)
    assert image.units == ("degree", "degree")


@pytest.mark.parametrize(("latitude", "step"), [(60, 0.04), (0, 1.2), (89.99, 0.001)])
def test_lengths_are_refused_where_no_one_scale_fits(folder, latitude, step):
    image = lone_zero(latitude, step)
    for use in (
        lambda: cm.erosion(image, cm.disk("1km")),
        lambda: cm.area_opening(image, "1km2"),
        lambda: cm.distance_transform(image, spacing="image"),
    ):
        with pytest.raises(
            cm.ChunkmorphError, match=r"no one size in metres fits them to 1%.*project the map"
        ):
            use()
    assert_same(
        cm.erosion(image, cm.disk(f"{2 * step}deg")).compute(), cm.erosion(image, cm.disk(2)).compute()
    )
    assert cm.distance_transform(cm.imread("map.tif", spacing="2m"), spacing="image").compute()[10, 0] == 20


def test_a_narrow_band_of_a_wide_map_has_lengths(folder):
    band = lone_zero(60, 0.04)[5:16]
    assert cm.distance_transform(band, spacing="image").compute()[5, 11] == pytest.approx(2232, abs=1)


def test_the_origin_of_a_map_is_the_centre_of_its_first_pixel(folder, cli):
    write_geotiff("map.tif", np.ones((1, 20, 20), np.uint8))
    image = cm.imread("map.tif")
    assert image.origin == (3_999_985, 500_015)
    assert image[2:, 3::2].origin == (3_999_925, 500_105)
    assert "y 3999985 m, x 500015 m" in cli("info", "map.tif")[1]


def test_grads_are_no_length_either(folder):
    image = lone_zero(60, 0.001, "EPSG:4807")  # 60 grads are 54 degrees
    distance = cm.distance_transform(image, spacing="image").compute()
    ellipsoid = CRS("EPSG:4807").get_geod()
    assert distance[0, 10] == pytest.approx(ellipsoid.inv(9, 54, 9, 54.009)[2], rel=1e-3)
    assert distance[10, 0] == pytest.approx(ellipsoid.inv(9, 54, 9.009, 54)[2], rel=1e-3)


def test_distances_stay_in_degrees_with_a_warning_if_the_latitude_is_unknown(folder):
    with pytest.warns(cm.ChunkmorphWarning, match="the distances are angles"):
        distance = cm.distance_transform(lone_zero(60, 0.001)[10], spacing="image")
    assert distance.compute()[0] == pytest.approx(0.01)
