"""Images of one shape always combine, with a warning if their metadata put them on different grids."""

import numpy as np
import pytest
import tifffile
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


def test_systems_without_a_code_differ_if_their_parameters_do(folder):
    def centred_at(name, latitude):
        return placed(name, crs=f"+proj=laea +lat_0={latitude} +lon_0=10 +datum=WGS84")

    cm.add(centred_at("a.tif", 50), centred_at("b.tif", 50))
    with pytest.warns(cm.ChunkmorphWarning, match="coordinate systems differ"):
        cm.add(centred_at("a.tif", 50), centred_at("b.tif", 20))


def test_a_missing_unit_or_origin_is_no_difference():
    fine = cm.asimage(PIXELS, spacing="0.5um")
    assert cm.add(fine, cm.asimage(PIXELS, spacing=[2, 2])).spacing == (0.5, 0.5)
    shifted = cm.asimage(np.ones((61, 61), np.uint8), spacing="1um")[1::3, 1::3]
    assert cm.add(shifted, cm.asimage(PIXELS, spacing="3um")).origin == (1, 1)


def test_orientations_differ_only_between_files(folder):
    tifffile.imwrite("turned.tif", PIXELS, extratags=[(274, "H", 1, 3, True)])
    tifffile.imwrite("upright.tif", PIXELS)
    turned = cm.imread("turned.tif")
    assert (cm.minimum(turned, PIXELS) == PIXELS).compute().all()
    with pytest.warns(cm.ChunkmorphWarning, match="orientation tags differ"):
        cm.minimum(turned, cm.imread("upright.tif"))


WORKFLOW = """\
inputs: {a: item1.tif, b: reference.tif}
steps:
  change: {op: subtract, image: a, other: b}
  larger: {op: maximum, image: b, other: change}
outputs: {larger: larger.tif}
"""


@pytest.mark.parametrize(
    ("words", "items"),
    [
        (["run"], [""]),
        (["preview", "--region", "0:8,0:8"], [""]),
        (["batch", "--input", "a=item*.tif", "--out-dir", "out"], ["item1: ", "item3: "]),
    ],
)
def test_a_workflow_warns_once_for_each_item_and_names_the_step(folder, cli, words, items):
    (folder / "w.yaml").write_text(WORKFLOW)
    for name, width in {"reference": 30, "item1": 31, "item2": 30, "item3": 31}.items():
        placed(f"{name}.tif", transform=Affine(width, 0, 500_000, 0, -30, 4_000_000))
    status, _, errors = cli(words[0], "w.yaml", *words[1:])
    given = sorted(line.partition(" lie on")[0] for line in errors.splitlines() if "warning" in line)
    assert status == 0
    assert given == [f"warning: {item}w.yaml, line 3: step 'change': image and other" for item in items]
