"""Reading GDAL's virtual rasters, compared with what rasterio reads."""

import pickle
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import rasterio
import rasterio.shutil
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp, Resampling
from rasterio.env import get_gdal_config
from rasterio.rpc import RPC
from rasterio.vrt import WarpedVRT

import chunkmorph as cm
from chunkmorph.core.box import Box
from chunkmorph.io.formats.geo.vrt_datasets import CACHE_BYTES, gdal_settings
from chunkmorph.io.formats.registry import open_path
from chunkmorph.io.storage.read_options import ReadOptions
from tests.support import write_geotiff

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]

PLACE = "<SRS>EPSG:32633</SRS><GeoTransform>500000, 30, 0, 4000000, 0, -30</GeoTransform>"


def tile(name, left=0, side=32, new_side=None, band=1, more=""):
    new_side = new_side or side
    return (
        f'<ComplexSource {more}><SourceFilename relativeToVRT="1">{name}</SourceFilename>'
        f'<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" xSize="{side}" ySize="{side}"/>'
        f'<DstRect xOff="{left}" yOff="0" xSize="{new_side}" ySize="{new_side}"/></ComplexSource>'
    )


def band(content, dtype="Byte", more=""):
    return f'<VRTRasterBand dataType="{dtype}" {more}>{content}</VRTRasterBand>'


def write_vrt(name, *bands, height=32, width=32):
    size = f'rasterXSize="{width}" rasterYSize="{height}"'
    Path(name).write_text(f"<VRTDataset {size}>{PLACE}{''.join(bands)}</VRTDataset>")


def opened(path):
    return open_path(path, ReadOptions())


def assert_as_gdal(path, level=0):
    image = cm.imread(path, level=level)
    got = image.compute(masked=True, tile=24)
    got = np.moveaxis(got, image.axes.index("c"), 0) if "c" in image.axes else got[None]
    with rasterio.open(path, **{"overview_level": level - 1} if level else {}) as file:
        assert got.tolist() == [file.read(index, masked=True).tolist() for index in file.indexes]
        if not file.transform.is_identity:
            geo = open_path(path, ReadOptions(level)).header.geo
            assert geo.corner_transform == pytest.approx(file.transform[:6])
    return image


@pytest.fixture
def pixels(rng):
    values = rng.integers(0, 9, (3, 32, 32), np.uint8)
    write_geotiff("a.tif", values)
    write_geotiff("b.tif", values[::-1])
    return values


def test_a_nested_mosaic_keeps_its_pixels_place_and_files(pixels):
    Path("inner").mkdir()
    write_vrt("inner/b.vrt", band(tile("../b.tif")))
    Path("a.tif.aux.xml").write_text("<PAMDataset><Metadata><MDI key='a'>b</MDI></Metadata></PAMDataset>")
    write_vrt(
        "m.vrt", band(f"<NoDataValue>7</NoDataValue>{tile('a.tif')}{tile('inner/b.vrt', 40)}"), width=72
    )
    image = assert_as_gdal("m.vrt")
    image.save("out.tif")
    with rasterio.open("out.tif") as file, rasterio.open("m.vrt") as source:
        assert (file.crs, file.transform, file.nodata) == (source.crs, source.transform, 7)
    names = {file.name for file in opened("m.vrt").locations}
    assert names == {"m.vrt", "a.tif", "a.tif.aux.xml", "b.vrt", "b.tif"}
    with pytest.raises(cm.ChunkmorphError, match="it is the input"):
        image.save("b.tif", overwrite=True)
    for nodata, want in [(3, pixels[0] == 3), (False, np.zeros((32, 32), bool))]:
        got = cm.imread("m.vrt", nodata=nodata)[:, :32].compute(masked=True)
        assert np.array_equal(np.ma.getmaskarray(got), want)


@pytest.mark.parametrize("kind", ["mask", "alpha", "nodata", "planar"])
def test_bands_and_masks_are_those_of_the_geotiff(kind, rng):
    values = rng.integers(0, 4, (4, 32, 32), np.uint8)
    options = {"alpha": {"alpha": "yes"}, "nodata": {"nodata": 2}, "planar": {"interleave": "band"}}
    write_geotiff("a.tif", values, photometric="rgb", **options.get(kind, {}))
    if kind == "mask":
        with rasterio.open("a.tif", "r+") as file:
            file.write_mask(values[0] > 1)
    rasterio.shutil.copy("a.tif", "a.vrt", driver="VRT")
    assert assert_as_gdal("a.vrt").axes == ("cyx" if kind == "planar" else "yxc")
    with rasterio.open("a.vrt") as file:
        assert bool(opened("a.vrt").header.meaning.alpha) == (ColorInterp.alpha in file.colorinterp)


def test_bands_may_differ_in_type_nodata_and_calibration(pixels):
    first = (
        "<NoDataValue>1</NoDataValue><Description>heat</Description><Scale>0.5</Scale><UnitType>K</UnitType>"
    )
    second = "<NoDataValue>2</NoDataValue><Offset>3</Offset>"
    write_vrt("a.vrt", band(first + tile("a.tif")), band(second + tile("a.tif", band=2), "Int16"))
    assert assert_as_gdal("a.vrt").dtype == np.int16
    header = opened("a.vrt").header
    assert header.meaning.calibrations == ((0.5, 0, "K"), (1, 3, ""))
    assert [channel.name for channel in header.channels] == ["heat", ""]


def test_a_nodata_value_of_64_bits_is_not_rounded(pixels):
    write_vrt("a.vrt", band(f"<NoDataValue>{2**62 + 1}</NoDataValue>{tile('a.tif')}", "Int64"), width=40)
    assert opened("a.vrt").header.declared == 2**62 + 1
    assert cm.imread("a.vrt").compute(masked=True).count() == 32 * 32


def test_a_palette_control_points_and_a_camera_model_are_kept(pixels):
    points = [GroundControlPoint(row, col, 10 + col, 50 - row) for row, col in [(0, 0), (0, 9), (9, 0)]]
    terms = [1.0] + [0.0] * 19
    model = RPC(1, 2, 3, 4, terms, terms, 5, 6, 7, 8, terms, terms, 9, 10)
    write_geotiff("p.tif", pixels[:1], transform=None, gcps=points, crs="EPSG:4326", rpcs=model)
    with rasterio.open("p.tif", "r+") as file:
        file.write_colormap(1, {0: (1, 2, 3, 255), 1: (9, 8, 7, 255)})
    rasterio.shutil.copy("p.tif", "p.vrt", driver="VRT")
    header = opened("p.vrt").header
    assert header.meaning.palette.colours(8)[1].tolist() == [9, 8, 7, 255]
    assert header.geo.control_points[6:12] == (9, 0, 0, 19, 50, 0)
    assert (header.geo.system, header.geo.rpcs[2:4]) == ("EPSG:4326", (model.line_off, model.samp_off))


def test_overviews_are_levels(rng):
    write_geotiff("a.tif", rng.integers(0, 9, (1, 300, 290), np.uint8), nodata=0)
    with rasterio.open("a.tif", "r+") as file:
        file.build_overviews([2], Resampling.average)
    rasterio.shutil.copy("a.tif", "a.vrt", driver="VRT")
    assert assert_as_gdal("a.vrt", level=1).shape == (150, 145)
    with pytest.raises(cm.ChunkmorphError, match="2 levels"):
        cm.imread("a.vrt", level=2)


@pytest.mark.parametrize("kind", ["nearest", "cubic", "warp", "copy"])
@pytest.mark.parametrize("side", [90, 1100])
def test_pixels_do_not_depend_on_the_box_or_the_thread(kind, side, rng):
    write_geotiff("a.tif", rng.integers(1, 255, (1, side, side), np.uint8), blockxsize=256, blockysize=256)
    if kind == "warp":
        with rasterio.open("a.tif") as file, WarpedVRT(file, crs="EPSG:4326") as warped:
            rasterio.shutil.copy(warped, "inner.vrt", driver="VRT")
    else:
        new_side = side if kind == "copy" else side + 37
        content = tile("a.tif", side=side, new_side=new_side, more=f'resampling="{kind}"' * (kind != "copy"))
        write_vrt("inner.vrt", band(content), height=new_side, width=new_side)
    write_vrt("a.vrt", band(tile("inner.vrt", side=side)), height=side, width=side)
    source = pickle.loads(pickle.dumps(opened("a.vrt")))
    whole = source.read(source.header.box).values
    starts = rng.integers(0, side - 40, (8, 2)).tolist()
    boxes = [Box((y, x), (min(y + 333, side), min(x + 777, side))) for y, x in starts]
    with ThreadPoolExecutor(4) as pool:
        for box, patch in zip(boxes, pool.map(source.read, boxes), strict=True):
            assert np.array_equal(patch.values, whole[box.slices])
    if side < 1024 or kind == "copy":
        with rasterio.open("a.vrt") as file:
            assert np.array_equal(whole, file.read(1))


@pytest.mark.parametrize("is_warped", [False, True])
def test_a_source_that_was_rewritten_is_read_anew(is_warped, pixels):
    with rasterio.open("a.tif") as file, WarpedVRT(file) as warped:
        rasterio.shutil.copy(warped if is_warped else file, "a.vrt", driver="VRT")
    before = opened("a.vrt")
    before.read(before.header.box)
    Path("b.tif").replace("a.tif")
    after = opened("a.vrt")
    values = np.moveaxis(after.read(after.header.box).values, after.header.axes.index("c"), 0)
    assert np.array_equal(values, pixels[::-1])


def test_sources_in_archives_in_parts_of_files_and_without_headers_are_read(pixels):
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("a.tif")
    pixels[1].tofile("raw.bin")
    raw = band(
        '<SourceFilename relativeToVRT="1">raw.bin</SourceFilename>', more='subClass="VRTRawRasterBand"'
    )
    zipped = tile(f"/vsizip/{Path.cwd()}/a.zip/a.tif")
    write_vrt("a.vrt", band(zipped), raw, band(tile("GTIFF_DIR:1:b.tif")))
    assert np.array_equal(cm.imread("a.vrt").compute(), np.moveaxis(pixels, 0, -1))
    assert {file.name for file in opened("a.vrt").locations} == {"a.vrt", "a.zip", "raw.bin", "b.tif"}
    Path("raw.bin").write_bytes(bytes(1000))
    with pytest.raises(cm.ChunkmorphError, match=r"raw\.bin is cut off"):
        cm.imread("a.vrt")


@pytest.mark.parametrize("name", ["s.tif", "s.jpg", "s.png", "s.img"])
@pytest.mark.parametrize("damage", ["missing", "junk", "cut off"])
@pytest.mark.parametrize("is_opened_first", [False, True])
def test_a_missing_or_damaged_source_is_named(name, damage, is_opened_first, rng):
    values = rng.integers(0, 255, (1, 128, 128), np.uint8)
    write_geotiff("whole.tif", values)
    driver = {"tif": "GTiff", "jpg": "JPEG", "png": "PNG", "img": "ENVI"}[name[2:]]
    rasterio.shutil.copy("whole.tif", name, driver=driver)
    write_vrt("inner.vrt", band(tile(name, side=128)), height=128, width=128)
    write_vrt("a.vrt", band(tile("inner.vrt", side=128)), height=128, width=128)
    source = opened("a.vrt") if is_opened_first else None
    data = Path(name).read_bytes()
    Path(name).unlink()
    if damage != "missing":
        Path(name).write_bytes(b"junk" * 50 if damage == "junk" else data[: len(data) * 2 // 3])
    for _ in range(6):  # GDAL itself reports only the first failure
        with pytest.raises(cm.ChunkmorphError, match=name):
            (source or opened("a.vrt")).read(Box.whole((128, 128)))
    Path(name).unlink(missing_ok=True)
    Path(name).write_bytes(data)
    with rasterio.open(name) as file:
        assert np.array_equal((source or opened("a.vrt")).read(Box.whole((128, 128))).values, file.read(1))


def test_a_nested_file_that_was_rewritten_is_read_anew(pixels):
    write_vrt("a.vrt", band(tile("inner.vrt")))
    for number in [0, 1, 2] * 4:
        write_vrt("inner.vrt", band(tile("a.tif", band=number + 1)))
        assert np.array_equal(cm.imread("a.vrt").compute(), pixels[number])


def test_a_source_that_no_longer_fits_is_refused(pixels):
    rasterio.shutil.copy("a.tif", "a.vrt", driver="VRT")
    for replacement, message in [(pixels[:2], "has no band 3"), (pixels[:, :20], "is 20 x 32")]:
        write_geotiff("a.tif", replacement)
        with pytest.raises(cm.ChunkmorphError, match=rf"a\.tif {message}"):
            cm.imread("a.vrt")


def test_python_is_never_run(pixels, monkeypatch):
    monkeypatch.setenv("GDAL_VRT_ENABLE_PYTHON", "YES")
    code = "def f(*arguments, **options):\n    open('ran', 'w').close()"
    function = (
        "<PixelFunctionType>f</PixelFunctionType><PixelFunctionLanguage>Python</PixelFunctionLanguage>"
        f"<PixelFunctionCode>{code}</PixelFunctionCode>"
    )
    derived = 'subClass="VRTDerivedRasterBand"'
    write_vrt(
        "inner.vrt", band(f"<PixelFunctionType>sum</PixelFunctionType>{tile('a.tif') * 2}", more=derived)
    )
    write_vrt("a.vrt", band(tile("inner.vrt")))
    assert np.array_equal(cm.imread("a.vrt").compute(), 2 * pixels[0])
    opened_before = open_path("a.vrt", ReadOptions())
    write_vrt("inner.vrt", band(function + tile("a.tif"), more=derived))
    with pytest.raises(cm.ChunkmorphError, match=r"inner\.vrt: it has a pixel function in Python"):
        cm.imread("a.vrt")
    with pytest.raises(cm.ChunkmorphError, match="Python"):
        opened_before.read(opened_before.header.box)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "name",
    [
        "/vsicurl/http://me:SECRET@127.0.0.1/a.tif?key=SECRET",
        "/vsicurl?cookie=SECRET&amp;url=http://127.0.0.1/a.tif",
        "PG:host=127.0.0.1 password=SECRET",
    ],
)
def test_a_remote_source_is_refused_without_its_credentials(name, monkeypatch):
    monkeypatch.setattr(rasterio, "open", lambda *_, **__: pytest.fail("GDAL was given the file"))
    write_vrt("a.vrt", band(tile(name)))
    with pytest.raises(cm.ChunkmorphError, match=r"lies on a server|no plain file") as caught:
        cm.imread("a.vrt")
    assert "SECRET" not in str(caught.value)


def test_damaged_circular_and_zipped_files_are_refused(pixels):
    write_vrt("loop.vrt", band(tile("loop.vrt")))
    write_vrt("huge.vrt", band(tile("a.tif")), height=2**30, width=2**30)
    Path("cut.vrt").write_text(Path("huge.vrt").read_text()[:150])
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("huge.vrt")
    problems = {"loop.vrt": "of itself", "huge.vrt": "limit", "cut.vrt": "cut off", "a.zip": "an archive"}
    for name, message in problems.items():
        with pytest.raises(cm.ChunkmorphError, match=message):
            cm.imread(name)


def test_the_cache_is_small_only_while_reading():
    before = get_gdal_config("GDAL_CACHEMAX")
    with gdal_settings():
        assert get_gdal_config("GDAL_CACHEMAX") <= CACHE_BYTES
    assert get_gdal_config("GDAL_CACHEMAX") == before


def test_other_formats_open_without_importing_rasterio(pixels):
    PIL.Image.fromarray(pixels[0]).save("a.png")
    with zipfile.ZipFile("a.zip", "w") as archive:  # every format is asked about this one
        archive.write("a.png")
    program = "import sys, chunkmorph; chunkmorph.imread('a.zip'); print('rasterio' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


def test_a_source_whose_rectangle_has_no_size_is_refused():
    write_geotiff("whole.tif", np.ones((1, 20, 24), np.uint8))
    rasterio.shutil.copy("whole.tif", "a.vrt", driver="VRT")
    Path("a.vrt").write_text(Path("a.vrt").read_text().replace('xSize="24"', 'xSize="-1"', 1))
    with pytest.raises(cm.ChunkmorphError, match="rectangle of one of its sources has no size"):
        cm.imread("a.vrt")
