"""World files, .aux.xml files and files of RPCs, checked against GDAL."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp

import chunkmorph as cm
from chunkmorph.io.formats.geo.sidecars import list_sidecars, with_sidecars
from chunkmorph.io.storage.locations import FileStatus, RemoteLocation, locate
from tests.io.formats.geo.gdal import (
    UTM_TAGS,
    assert_reads_as_gdal,
    assert_same_to_gdal,
    gdal_open,
    header_of,
    nodata_tag,
    some_rpcs,
)
from tests.io.storage.locations.web_server import serving
from tests.support import write_geotiff

pytestmark = pytest.mark.usefixtures("folder")

WORLD = "0.5\r\n0.125\r\n-0.25\r\n-0.75\r\n\r\n1000,5\r\n2000\r\n"
POINT_KEYS = (34735, "H", 16, (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 2, 3072, 0, 1, 32631), True)


def write_aux(content, name="in.tif"):
    Path(f"{name}.aux.xml").write_text(f"<PAMDataset>{content}</PAMDataset>")


def band(content, number=1):
    return f'<PAMRasterBand band="{number}">{content}</PAMRasterBand>'


def used(name="in.tif"):
    return [file.name for file in cm.imread(name)._node.operation.source.locations[1:]]


@pytest.mark.parametrize(
    ("image", "world"),
    [
        ("in.tif", "in.tfw"),
        ("in.tif", "in.tifw"),
        ("in.tif", "in.wld"),
        ("in.tiff", "in.tiffw"),
        ("in.TIF", "in.Tfw"),
    ],
)
def test_a_world_file_places_an_image_and_overrules_its_dpi(image, world, noise):
    tifffile.imwrite(image, noise, resolution=(600, 600), resolutionunit="inch")
    Path(world).write_text(WORLD)
    assert used(image) == [world]
    with gdal_open(image) as file:
        assert cm.imread(image).spacing == pytest.approx(file.res[::-1])
    cm.imread(image).save("out.tif")
    assert_same_to_gdal("out.tif", image)


@pytest.mark.parametrize("tags", [[], UTM_TAGS, [POINT_KEYS], [*UTM_TAGS[:2], POINT_KEYS], UTM_TAGS[1:]])
@pytest.mark.parametrize(
    "aux",
    [
        "",
        "<GeoTransform>7, 2, 0, 9, 0, -3</GeoTransform>",
        "<SRS>EPSG:2263</SRS>",
    ],
)
def test_the_sources_of_a_place_have_gdals_precedence(tags, aux, noise):
    tifffile.imwrite("in.tif", noise, extratags=tags)
    Path("in.tfw").write_text(WORLD)
    Path("in.wld").write_text("1\n0\n0\n-1\n5\n5\n")
    write_aux(aux)
    assert_reads_as_gdal("in.tif")


def test_a_transform_is_kept_beside_control_points_with_a_warning(noise):
    tifffile.imwrite("in.tif", noise, extratags=UTM_TAGS)
    write_aux('<GCPList Projection="EPSG:4326"><GCP Pixel="1" Line="2" X="3" Y="4"/></GCPList>')
    with pytest.warns(cm.ChunkmorphWarning, match="control points"):
        geo = header_of("in.tif").geo
    assert (geo.epsg, geo.transform, geo.control_points) == (32631, (10, 0, 300_000, 0, -10, 6_000_000), ())


def write_esri_aux(name, **parts):
    system = f"<SpatialReference><WKT>{rasterio.CRS.from_epsg(32631).to_wkt()}</WKT></SpatialReference>"
    arrays = "".join(
        f"<{part}>{''.join(f'<Double>{number}</Double>' for number in numbers)}</{part}>"
        for part, numbers in parts.items()
    )
    content = f"<GeodataXform><PolynomialOrder>1</PolynomialOrder>{system}{arrays}</GeodataXform>"
    write_aux(f'<Metadata domain="xml:ESRI" format="xml">{content}</Metadata>', name)


def test_the_polynomial_of_arcgis_is_a_transform(noise):
    tifffile.imwrite("in.tif", noise)
    write_esri_aux("in.tif", CoeffX=(100, 2, 0.5), CoeffY=(200, 0.25, 3))
    assert header_of("in.tif").geo.epsg == 32631
    assert_reads_as_gdal("in.tif")


def test_the_links_of_arcgis_are_control_points(noise):
    cm.asimage(noise.astype("u1")).save("in.png")
    write_esri_aux("in.png", SourceGCPs=(1, -2, 30, -4, 5, -20), TargetGCPs=(100, 200, 300, 190, 110, 50))
    cm.imread("in.png").save("out.tif")
    with gdal_open("in.png") as source, gdal_open("out.tif") as file:
        want, got = ([(p.row, p.col, p.x, p.y) for p in each.gcps[0]] for each in (source, file))
        assert len(want) == 3
        assert (got, file.gcps[1]) == (want, source.gcps[1])


def test_all_that_gdal_keeps_beside_a_baseline_tiff_reaches_the_output(noise):
    write_geotiff("in.tif", np.stack([noise.astype("f4")] * 2), profile="BASELINE", crs="EPSG:2263")
    with rasterio.open("in.tif", "r+") as file:
        file.scales, file.offsets, file.units = [2, 1], [0, -3], ["m", ""]
        file.descriptions = ["höhe", "<slope>"]
    assert used() == ["in.tif.aux.xml"]
    assert_reads_as_gdal("in.tif")
    cm.imread("in.tif").save("out.tif")
    assert_same_to_gdal("out.tif", "in.tif")


def test_control_points_in_an_aux_xml_reach_the_output(noise):
    points = [GroundControlPoint(y, x, 10 + x, 50 - y, 3) for y, x in [(0, 0), (0, 50), (30, 0)]]
    write_geotiff("in.tif", noise[None], profile="BASELINE", transform=None, gcps=points)
    cm.imread("in.tif").save("out.tif")
    with gdal_open("out.tif") as file:
        assert [(p.row, p.col, p.x, p.y, p.z) for p in file.gcps[0]] == [
            (p.row, p.col, p.x, p.y, p.z) for p in points
        ]
        assert file.gcps[1] == "EPSG:32633"


@pytest.mark.parametrize(
    "aux",
    [
        band("<NoDataValue>2</NoDataValue>") + band("<NoDataValue>2.0E+00</NoDataValue>", 2),
        band("<NoDataValue>2</NoDataValue>") + band("<NoDataValue>3</NoDataValue>", 2),
        band("<NoDataValue>2</NoDataValue>", 2),
        band("<NoDataValue>nan</NoDataValue>") + band("<NoDataValue>nan</NoDataValue>", 2),
        band('<NoDataValue le_hex_equiv="0000000000000840">9</NoDataValue>'),
        '<Metadata><MDI key="NODATA_VALUES">2 3</MDI></Metadata>',
    ],
)
@pytest.mark.parametrize("tags", [[], [nodata_tag("1")]])
def test_nodata_in_an_aux_xml_overrules_the_tag(aux, tags, rng):
    pixels = rng.integers(0, 4, (2, 30, 30)).astype("f4")
    tifffile.imwrite("in.tif", pixels, planarconfig="separate", photometric="minisblack", extratags=tags)
    write_aux(aux)
    assert_reads_as_gdal("in.tif")


def test_a_colour_table_and_alpha_come_from_an_aux_xml(noise):
    tifffile.imwrite("in.tif", noise.astype("u1") % 2)
    write_aux(
        band('<ColorTable><Entry c1="1" c2="2" c3="3" c4="0"/><Entry c1="9" c2="8" c3="7"/></ColorTable>')
    )
    with gdal_open("in.tif") as file:
        assert header_of("in.tif").meaning.palette.colours(8).tolist() == list(
            map(list, file.colormap(1).values())
        )
    write_geotiff("two.tif", np.stack([noise.astype("u1") % 2] * 2))
    write_aux(band("<ColorInterp>Alpha</ColorInterp>", 2), "two.tif")
    with gdal_open("two.tif") as file:
        assert file.colorinterp[1] == ColorInterp.alpha
    assert_reads_as_gdal("two.tif")


@pytest.mark.parametrize(("option", "name"), [("rpb", "in.RPB"), ("rpctxt", "in_RPC.TXT")])
def test_rpcs_in_a_file_of_their_own_reach_the_output(option, name, noise):
    write_geotiff("in.tif", noise[None], rpcs=some_rpcs(), profile="GeoTIFF", **{option: "YES"})
    assert used() == [name]
    cm.imread("in.tif").save("out.tif")
    with gdal_open("in.tif") as source, gdal_open("out.tif") as file:
        assert file.rpcs.to_dict() == source.rpcs.to_dict()


def test_statistics_alone_leave_the_fingerprint_as_it_is(noise):
    write_geotiff("in.tif", noise[None])
    with rasterio.open("in.tif") as file:
        file.stats()
    assert [file.name for file in list_sidecars(locate("in.tif"))] == ["in.tif.aux.xml"]
    assert used() == []


def test_a_sidecar_is_noticed_when_it_comes_changes_and_goes(noise):
    tifffile.imwrite("in.tif", noise)
    assert cm.imread("in.tif").nodata is None
    for value in (3, 4):
        write_aux(band(f"<NoDataValue>{value}</NoDataValue>"))
        assert cm.imread("in.tif").nodata == value
    Path("in.tif.aux.xml").unlink()
    assert cm.imread("in.tif").nodata is None


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("in.tfw", "1\n0\n0\n"),
        ("in.tfw", "1\n0\n0\nnan\n0\n0\n"),
        ("in.tfw", "0\n0\n0\n0\n0\n0\n"),
        ("in.rpb", "lineOffset = 3;"),
        ("in.tif.aux.xml", "<PAMDataset><SRS>"),
        ("in.tif.aux.xml", "<PAMDataset><GeoTransform>1, 2</GeoTransform></PAMDataset>"),
        ("in.tif.aux.xml", '<PAMDataset><PAMRasterBand band="x"/></PAMDataset>'),
    ],
)
def test_a_damaged_sidecar_is_ignored_with_a_warning(name, content, noise):
    tifffile.imwrite("in.tif", noise)
    Path(name).write_text(content)
    with pytest.warns(cm.ChunkmorphWarning, match=f"{name} cannot be read"):
        assert header_of("in.tif").geo is None


def test_sidecars_are_found_in_an_archive_and_in_a_large_folder(noise):
    tifffile.imwrite("in.tif", noise)
    Path("in.TFW").write_text(WORLD)
    with zipfile.ZipFile("maps.zip", "w") as archive:
        archive.write("in.tif")
        archive.write("in.TFW")
    for number in range(1001):
        Path(f"{number}.txt").touch()
    assert used("maps.zip/in.tif") == used("in.tif") == ["in.TFW"]


class TestOnAServer:
    @pytest.fixture
    def requests(self, monkeypatch):
        """Stand in for a server that has one world file, and list what it is asked."""
        asked = []

        def status(location):
            asked.append(location.name)
            if location.name == "a.tfw":
                return FileStatus(len(WORLD), "1")
            if "down" in location.key:
                raise OSError(f"{location}: 500 Internal Server Error")
            return None

        monkeypatch.setattr(RemoteLocation, "status", status)
        monkeypatch.setattr(RemoteLocation, "read", lambda _: WORLD.encode())
        monkeypatch.setattr(RemoteLocation, "names", lambda _: asked.append("list") or ["a.tfw"])
        return asked

    @pytest.fixture
    def plain(self, noise):
        return cm.asimage(noise)._node.header

    def test_a_refusal_means_that_a_sidecar_is_absent(self, plain):
        Path("a.tfw").write_text(WORLD)
        with serving(Path.cwd()) as server:
            server.answer_for_absent = 403
            result = with_sidecars(locate(f"{server.url}/a.tif"), plain)
        assert ([file.name for file in result.files], result.warnings) == (["a.tfw"], ())

    def test_only_the_likely_names_are_asked_for(self, requests, plain):
        result = with_sidecars(locate("http://127.0.0.1/a.tif"), plain)
        assert ([file.name for file in result.files], result.warnings) == (["a.tfw"], ())
        assert set(requests) == {"a.tif.aux.xml", "a.tfw", "a.tifw", "a.wld"}

    @pytest.mark.usefixtures("requests")
    def test_a_failure_gives_a_warning(self, plain):
        assert "out of reach" in with_sidecars(locate("http://127.0.0.1/down/b.tif"), plain).warnings[0]

    def test_nothing_is_asked_beside_a_presigned_url(self, requests, plain):
        assert with_sidecars(locate("http://127.0.0.1/a.tif?X-Amz-Signature=1"), plain).files == ()
        assert requests == []

    def test_many_slices_in_a_bucket_cost_few_requests(self, requests, plain):
        for number in range(500):
            with_sidecars(locate(f"s3://slices/{number}.tif"), plain)
        assert len(requests) < 70


@pytest.mark.parametrize("text", ["2\n0\n0\n-2\n10\n20\x1a", "2;\n0;\n0;\n-2;\n1.5E+01;\n20;\n"])
@pytest.mark.parametrize("tags", [[], UTM_TAGS[:1]])
def test_an_untidy_world_file_places_an_image_that_has_at_most_a_pixel_scale(text, tags, noise):
    tifffile.imwrite("a.tif", noise, extratags=tags)
    Path("a.tfw").write_text(text)
    assert_reads_as_gdal("a.tif")
    assert cm.imread("a.tif").spacing == (2, 2)


@pytest.mark.parametrize("system", ["WGS84", "urn:ogc:def:crs:EPSG::2263"])
def test_a_system_may_be_given_by_a_short_name_or_a_urn(system, noise):
    tifffile.imwrite("a.tif", noise, extratags=UTM_TAGS)
    Path("a.tif.aux.xml").write_text(f"<PAMDataset><SRS>{system}</SRS></PAMDataset>")
    cm.imread("a.tif").save("out.tif")
    assert_same_to_gdal("out.tif", "a.tif")


def test_alpha_masks_the_bands_that_have_no_nodata_value(rng):
    pixels = rng.integers(0, 3, (20, 30, 4), np.uint8)
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extrasamples=["unassalpha"], extratags=UTM_TAGS)
    band = '<PAMRasterBand band="1"><NoDataValue>2</NoDataValue></PAMRasterBand>'
    Path("a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert_reads_as_gdal("a.tif")
