"""Coordinate systems and their units, checked against PROJ's database."""

import subprocess
import sys

import pytest
import rasterio
import tifffile
from rasterio.crs import CRS

import chunkmorph as cm
from chunkmorph.core.georeference import Georeference, is_known_to_be_in_meters
from chunkmorph.core.header import Header
from chunkmorph.core.lengths import Quantity
from chunkmorph.io.formats.geo import systems
from tests.io.formats.geo.gdal import UTM_TAGS
from tests.support import write_geotiff

pytestmark = pytest.mark.usefixtures("folder")

TRANSFORM = (4, 0, 100, 0, -4, 200)
ODD_SYSTEM = "+proj=laea +lat_0=5 +lon_0=3 +datum=WGS84 +units=ft"


@pytest.fixture
def without_rasterio(monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)


def ruler_of(geo):
    return systems.with_georeference(Header.checked((4, 4), "u1", "yx"), geo).rulers["x"]


def test_the_systems_that_are_known_to_be_in_metres_are():
    with rasterio.Env():
        units = {CRS.from_epsg(code).linear_units for code in range(2**15) if is_known_to_be_in_meters(code)}
    assert units == {"metre"}


@pytest.mark.parametrize(
    ("code", "unit"),
    [(32633, "meter"), (31370, "meter"), (2263, "foot"), (2314, "foot"), (27291, "yard"), (3167, "meter")],
)
def test_the_unit_follows_from_the_epsg_code(code, unit, noise):
    write_geotiff("in.tif", noise[None], crs=f"EPSG:{code}", geotiff_version="1.1")
    assert 3076 not in tifffile.TiffFile("in.tif").pages[0].tags.valueof(34735)[4::4]
    image = cm.imread("in.tif")
    assert image.units == (unit, unit)
    meters = 30 * CRS.from_epsg(code).linear_units_factor[1]
    assert Quantity(image.spacing[0], unit).to("meter") == pytest.approx(meters, rel=2e-5)


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("code", [4326, 4269, 4807])
def test_angles_keep_their_unit(code, version, noise):
    write_geotiff("in.tif", noise[None], crs=f"EPSG:{code}", geotiff_version=version)
    assert cm.imread("in.tif").units[0] == CRS.from_epsg(code).units_factor[0]


@pytest.mark.parametrize("dialect", ["WKT1_GDAL", "WKT2_2019"])
@pytest.mark.parametrize(
    "text", ["EPSG:32633", "EPSG:4326", "EPSG:2263", "EPSG:27700+5701", "ESRI:102003", ODD_SYSTEM]
)
def test_a_system_survives_the_way_through_keys(text, dialect):
    system = CRS.from_user_input(text)
    geo = systems.georeference_from_wkt(system.to_wkt(version=dialect), TRANSFORM)
    assert geo.keys
    assert not geo.wkt
    assert CRS.from_wkt(systems.wkt_of(geo)) == system
    assert systems.same_system(geo, systems.georeference_from_wkt(text, ()))


def test_systems_are_compared_by_what_they_mean():
    coded = systems.georeference_from_wkt("EPSG:32631", TRANSFORM)
    tagged = Georeference(UTM_TAGS[2][3], (), "", TRANSFORM)
    assert coded.keys != tagged.keys
    assert coded.has_system_of(tagged)
    for text in ("EPSG:32632", "EPSG:4326", ODD_SYSTEM, ""):
        assert not systems.same_system(coded, systems.georeference_from_wkt(text, TRANSFORM))
    european = systems.georeference_from_wkt("EPSG:3035", ())
    spelt_out = systems.georeference_from_wkt(CRS.from_epsg(3035).to_wkt(version="WKT1_ESRI"), ())
    assert systems.same_system(european, spelt_out)


@pytest.mark.parametrize("text", ["no system", "EPSG:1", 'PROJCS["cut off', "]][[", "in.tif"])
def test_text_that_is_no_system_gives_no_unit(text):
    assert ruler_of(systems.georeference_from_wkt(text, TRANSFORM)).unit is None


@pytest.mark.usefixtures("without_rasterio")
@pytest.mark.parametrize("dialect", ["WKT1_GDAL", "WKT2_2019"])
def test_wkt_keeps_its_code_and_its_unit_without_rasterio(dialect):
    coded = systems.georeference_from_wkt(CRS.from_epsg(2263).to_wkt(version=dialect), TRANSFORM)
    assert (coded.epsg, ruler_of(coded).unit, systems.system_warnings(coded)) == (2263, "foot", ())
    odd = systems.georeference_from_wkt(CRS.from_proj4(ODD_SYSTEM).to_wkt(version=dialect), TRANSFORM)
    assert ruler_of(odd).unit == "foot"
    assert "chunkmorph[geo]" in systems.system_warnings(odd)[0]


@pytest.mark.usefixtures("without_rasterio")
def test_a_unit_that_needs_rasterio_is_missed_with_a_warning(noise):
    keys = (34735, "H", 12, (1, 1, 1, 2, 1024, 0, 1, 1, 3072, 0, 1, 2263), True)
    tifffile.imwrite("in.tif", noise, extratags=[*UTM_TAGS[:2], keys])
    with pytest.warns(cm.ChunkmorphWarning, match=r"EPSG:2263.*chunkmorph\[geo\]"):
        assert cm.imread("in.tif").spacing == (10, 10)


def test_a_common_system_does_not_import_rasterio(noise):
    tifffile.imwrite("in.tif", noise, extratags=UTM_TAGS)
    program = "import sys, chunkmorph; print(chunkmorph.imread('in.tif').units[0], 'rasterio' in sys.modules)"
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert ran.stdout.split() == ["meter", "False"]
