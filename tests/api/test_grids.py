"""Images of one shape always combine, with a warning if their metadata put them on different grids."""

import numpy as np
import pytest
from rasterio import Affine

import chunkmorph as cm
from tests.support import write_geotiff

PIXELS = np.ones((20, 20), np.uint8)


def placed(name, **place):
    write_geotiff(name, PIXELS[np.newaxis], **place)
    return cm.imread(name)


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"transform": Affine(30, 0, 501_000, 0, -30, 4_000_000)}, "1000 m apart"),
        ({"transform": Affine(30, 0, 500_015, 0, -30, 4_000_000)}, "15 m apart"),
        ({"transform": Affine(31, 0, 500_000, 0, -30, 4_000_000)}, "20 m apart"),
        ({"transform": Affine(30, 0, 500_000, 0, 30, 3_999_400)}, "600 m apart"),
        ({"crs": "EPSG:32634"}, "EPSG:32633 and EPSG:32634"),
    ],
)
def test_maps_in_different_places_combine_with_one_warning(folder, place, cause):
    first, second = placed("a.tif"), placed("b.tif", **place)
    for combine in (cm.subtract, cm.geodesic_gradient, cm.measure, lambda a, b: a == b):
        with pytest.warns(cm.ChunkmorphWarning, match=cause) as given:
            combine(first, second)
        assert [warning.filename for warning in given] == [__file__]


def test_grids_that_agree_or_are_unknown_combine_in_silence(folder):
    here = placed("a.tif")
    rounded = placed("b.tif", transform=Affine(30.000001, 0, 500_000.01, 0, -30, 4_000_000))
    for other in (rounded, PIXELS, cm.asimage(PIXELS, spacing="0.03km")):
        assert cm.add(here, other).compute().max() == 2


def test_pixel_sizes_and_origins_count_too():
    fine = cm.asimage(PIXELS, spacing="0.5um")
    with pytest.warns(cm.ChunkmorphWarning, match=r"0\.5 µm and 1 µm along y"):
        cm.minimum(fine, cm.asimage(PIXELS, spacing="1um"))
    with pytest.warns(cm.ChunkmorphWarning, match="origins lie 10 pixels apart along x"):
        cm.where(np.ones((20, 10)), fine[:, :10], fine[:, 10:])


def test_a_command_prints_the_warning_even_when_quiet(folder, cli):
    placed("a.tif")
    placed("b.tif", crs="EPSG:32634")
    status, _, errors = cli("apply", "subtract", "a.tif", "out.tif", "--other", "b.tif", "--quiet")
    assert status == 0
    assert errors.count("warning: image and other lie on different grids") == 1
