"""What GDAL and tifffile find in the tags of an output."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.crs import CRS

import chunkmorph as cm
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import ALPHA, RGB, Channel, Ruler
from chunkmorph.core.meaning import Alpha, Calibration, Palette
from tests.io.made_images import UTM, image_with
from tests.support import assert_same

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]


def ome_elements(path, name):
    return ElementTree.fromstring(tifffile.tiffcomment(path)).findall(f".//{{*}}{name}")


def interpretations(path, **options):
    with rasterio.open(path, **options) as file:
        return [meaning.name for meaning in file.colorinterp]


@pytest.mark.parametrize(("axes", "geo"), [("cyx", UTM), ("yxc", UTM), ("yxc", None)])
def test_gdal_finds_the_calibration_of_each_band(axes, geo):
    pixels = np.ones([{"c": 3, "y": 300, "x": 9}[axis] for axis in axes], "i2")
    calibrations = [Calibration(0.1, 100, "m"), Calibration(), Calibration(unit="°C & <K>")]
    image_with(pixels, axes, geo=geo, meaning={"calibrations": calibrations}).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.scales, file.offsets) == ((0.1, 1, 1), (100, 0, 0))
        assert file.units == ("m", None, "°C & <K>")


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "bool"])
def test_gdal_finds_the_palette_at_each_level(name, dtype):
    palette = Palette.from_colours([(255, 0, 7), (1, 2, 3)], 8)
    image_with(np.ones((300, 9), dtype), "yx", geo=UTM, meaning={"palette": palette}).save(name)
    for options in ({}, {"overview_level": 0}):
        with rasterio.open(name, **options) as file:
            assert [file.colormap(1)[value] for value in (0, 1)] == [(255, 0, 7, 255), (1, 2, 3, 255)]


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
def test_every_page_says_that_white_is_zero_and_how_it_is_turned(name, rng):
    pixels = rng.integers(0, 9, (2, 300, 9), np.uint8)
    image_with(pixels, "zyx", meaning={"white_is_zero": True}, orientation=6).save(name)
    with tifffile.TiffFile(name) as file:
        pages = [page.aspage() for level in file.series[0].levels for page in level]
        assert {(page.photometric.name, page.tags.valueof("Orientation")) for page in pages} == {
            ("MINISWHITE", 6)
        }
        assert_same(file.asarray(), pixels)


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize("axes", ["yxc", "cyx"])
@pytest.mark.parametrize(
    ("channels", "dtype", "alpha", "photometric", "extra"),
    [
        (RGB, "u2", None, "RGB", []),
        ((*RGB, ALPHA), "u1", Alpha(3), "RGB", ["UNASSALPHA"]),
        ((*RGB, ALPHA), "u2", Alpha(3, premultiplied=True), "RGB", ["ASSOCALPHA"]),
        ((*RGB, Channel("infrared")), "u1", None, "RGB", ["UNSPECIFIED"]),
        ((Channel(), ALPHA), "u1", Alpha(1), "MINISBLACK", ["UNASSALPHA"]),
    ],
)
def test_colours_and_alpha_are_marked(name, axes, channels, dtype, alpha, photometric, extra, rng):
    pixels = rng.integers(0, 9, [{"c": len(channels), "y": 300, "x": 9}[axis] for axis in axes]).astype(dtype)
    image_with(pixels, axes, channels=channels, meaning={"alpha": alpha}).save(name)
    with tifffile.TiffFile(name) as file:
        for level in file.series[0].levels:
            page = level.keyframe
            assert page.photometric.name == photometric
            assert [tifffile.EXTRASAMPLE(kind).name for kind in page.extrasamples] == extra
        assert_same(file.asarray(), pixels)


@pytest.mark.parametrize(
    ("channels", "want"),
    [
        (RGB, ["red", "green", "blue"]),
        (RGB[::-1], ["blue", "green", "red"]),
        ((Channel("VV"), Channel("VH"), Channel("ratio")), ["gray", "undefined", "undefined"]),
        ((), ["gray", "undefined", "undefined"]),
    ],
)
def test_only_known_colours_are_colours_on_a_map(channels, want):
    image_with(np.ones((3, 9, 9), "u1"), "cyx", geo=UTM, channels=channels).save("out.tif")
    assert interpretations("out.tif") == want


def test_three_unnamed_bytes_in_a_pixel_are_a_colour():
    cm.asimage(np.ones((9, 9, 3), "u1"), "yxc").save("out.tif")
    assert interpretations("out.tif") == ["red", "green", "blue"]


@pytest.mark.parametrize("axes", ["cyx", "yxc"])
@pytest.mark.parametrize("bands", [2, 4])
@pytest.mark.parametrize("missing", ["under alpha", "nowhere", "elsewhere", "in each band"])
def test_gdal_masks_just_what_is_missing_in_an_image_with_alpha(axes, bands, missing, rng):
    values = rng.integers(0, 3, (bands, 300, 21), np.uint8)
    mask = np.zeros(values.shape, bool)
    if missing == "under alpha":
        mask[:-1] = values[-1] == 0
    elif missing != "nowhere":
        mask[:] = rng.random(values.shape if missing == "in each band" else values.shape[1:]) < 0.3
    pixels = np.ma.array(values, mask=mask).transpose(["cyx".index(axis) for axis in axes])
    image_with(pixels, axes, geo=UTM, meaning={"alpha": Alpha(bands - 1)}).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert_same(file.read_masks() == 0, mask)
        assert ("alpha" in [flag.name for flag in file.mask_flag_enums[0]]) == (missing == "under alpha")
    assert interpretations("out.tif", overview_level=0)[-1] == "alpha"


@pytest.mark.parametrize("axes", ["cyx", "yxc", "zyx", "tyx", "tcyx", "xyc", "yxt", "czyx"])
def test_gdal_sees_bands_each_with_its_own_mask(axes, rng):
    band_axis = "c" if "c" in axes else axes.strip("yx")
    values = rng.integers(0, 9, (3, 300, 21), np.int16)
    bands = np.ma.array(values, mask=rng.random(values.shape) < 0.3)
    names = band_axis + "yx" + "".join(sorted(set(axes) - {band_axis, "y", "x"}))
    pixels = bands.reshape(bands.shape + (1,) * (len(axes) - 3)).transpose([names.index(a) for a in axes])
    image_with(pixels, axes, geo=UTM).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert file.read(masked=True).tolist() == bands.tolist()
        assert (file.crs, file.overviews(1)) == ("EPSG:32633", [2])
    with rasterio.open("out.tif", overview_level=0) as file:
        assert_same(
            file.read_masks() == 0,
            np.pad(bands.mask, [(0, 0), (0, 0), (0, 1)], "edge").reshape(3, 150, 2, 11, 2).all((2, 4)),
        )


def test_gdal_finds_a_camera_model_without_a_transform():
    numbers = tuple(map(float, range(1, 93)))
    image_with(np.ones((9, 9), "u1"), "yx", geo=Georeference((), (), "", (), rpcs=numbers)).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.rpcs.line_off, file.rpcs.samp_scale, file.rpcs.samp_den_coeff[-1]) == (3, 9, 92)


def test_gdal_finds_a_coordinate_system_without_a_transform():
    image_with(np.ones((9, 9), "u1"), "yx", geo=replace(UTM, transform=())).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.transform.is_identity) == ("EPSG:32633", True)


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT2_2019"])
def test_gdal_finds_a_coordinate_system_that_has_no_keys(version):
    system = CRS.from_string("+proj=eck4 +lon_0=10 +datum=WGS84")
    geo = Georeference((), (), "", UTM.transform, wkt=system.to_wkt(version=version))
    image_with(np.ones((9, 9), "u1"), "yx", geo=geo).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.transform[:6]) == (system, UTM.transform)


def test_any_text_leaves_the_xml_well_formed():
    channels = [Channel("a\x07\udc80\uffff"), Channel("R&D <β> &amp; 🔬")]
    want = ["a" + "\N{REPLACEMENT CHARACTER}" * 3, channels[1].name]
    image = image_with(np.ones((2, 9, 9), "u1"), "cyx", geo=UTM, channels=channels)
    cm.save({"out.tif": image, "é\x07\udc80.ome.tif": image})
    with rasterio.open("out.tif") as file:
        assert list(file.descriptions) == want
    assert [channel.get("Name") for channel in ome_elements("é\x07\udc80.ome.tif", "Channel")] == want


def test_ome_gives_the_position_and_time_of_each_plane():
    rulers = {"t": Ruler(2, "minute", 5), "z": Ruler(0.5, "angstrom", -1), "x": Ruler(1, "yard", 3)}
    image_with(np.ones((3, 2, 9, 9), "u1"), "ztyx", rulers=rulers).save("out.ome.tif")
    planes = ome_elements("out.ome.tif", "Plane")
    assert len(planes) == 6
    for plane in planes:
        assert float(plane.get("PositionZ")) == -1 + 0.5 * int(plane.get("TheZ"))
        assert float(plane.get("DeltaT")) == 5 + 2 * int(plane.get("TheT"))
        assert [plane.get(f"{key}Unit") for key in ("PositionZ", "DeltaT", "PositionX")] == ["Å", "min", "yd"]


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize("shape", [(3, 40, 1), (3, 1, 1), (1, 1, 1), (3, 1, 40), (1, 300, 1)])
def test_a_side_of_one_pixel_stays_that_side_of_each_page(name, shape, rng):
    pixels = rng.integers(0, 256, shape, np.uint8)
    cm.asimage(pixels, "zyx").save(name)
    with tifffile.TiffFile(name) as file:
        assert_same(np.stack([page.asarray() for page in file.pages]), pixels)


def test_gdal_finds_the_mask_of_a_single_column(rng):
    mask = rng.random((40, 1)) < 0.5
    image_with(np.ma.array(np.ones((40, 1), "u1"), mask=mask), "yx", geo=UTM).save("out.tif")
    with rasterio.open("out.tif") as file:
        assert_same(file.read_masks(1) == 0, mask)


def test_gdal_finds_alpha_in_the_first_band():
    image_with(np.ones((9, 9, 2), "u1"), "yxc", meaning={"alpha": Alpha(0)}).save("out.tif")
    assert interpretations("out.tif")[0] == "alpha"
