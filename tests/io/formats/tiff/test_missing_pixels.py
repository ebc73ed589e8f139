"""Which pixels of a TIFF are nodata, checked against GDAL and OpenSlide."""

import pickle
from pathlib import Path

import imagecodecs
import numpy as np
import openslide
import pytest
import rasterio
import tifffile

import chunkmorph as cm
from chunkmorph.io.formats.tiff.source import TiffSource
from chunkmorph.io.storage.locations import locate
from chunkmorph.io.storage.read_options import ReadOptions
from tests.io.formats.geo.gdal import UTM_TAGS, assert_reads_as_gdal, gdal_open, nodata_tag
from tests.support import assert_same, write_geotiff

pytestmark = pytest.mark.usefixtures("folder")


def missing(path, **options):
    return np.ma.getmaskarray(cm.imread(path, **options).compute(masked=True, tile=24))


def source_of(path):
    return TiffSource(locate(path), ReadOptions())


def write_with_absent_tile(path, dtype, tags):
    tiles = iter([np.arange(256).reshape(16, 16).astype(dtype), None])
    layout = {"shape": (16, 32), "dtype": dtype, "tile": (16, 16), "compression": "zlib"}
    tifffile.imwrite(path, tiles, metadata=None, extratags=tags, **layout)


@pytest.mark.parametrize(
    ("text", "dtype"),
    [
        ("nan", "f4"),
        ("-1.#QNAN", "f8"),
        ("-inf", "f4"),
        ("-1.7976931348623157e308", "f4"),
        ("", "f4"),
        ("nan", "u1"),
        ("300", "u1"),
        ("-9999", "u2"),
        ("2.75", "i2"),
        ("-9999.0", "i2"),
        ("18446744073709551615", "u8"),
        ("-9223372036854775807", "i8"),
    ],
)
def test_an_absent_tile_is_what_gdal_makes_of_the_nodata_value(text, dtype):
    write_with_absent_tile("in.tif", dtype, [*UTM_TAGS, nodata_tag(text)])
    assert_reads_as_gdal("in.tif")


@pytest.mark.parametrize("nodata", [None, 9])
def test_an_uncompressed_file_without_any_stored_strip_is_blank(nodata):
    write_geotiff(
        "in.tif",
        np.full((1, 4, 5), nodata or 0, "u1"),
        nodata=nodata,
        sparse_ok=True,
        tiled=False,
        compress=None,
    )
    assert tifffile.TiffFile("in.tif").pages[0].dataoffsets == (0,)
    assert_reads_as_gdal("in.tif")


@pytest.mark.parametrize(
    ("text", "dtype"),
    [
        ("-3.40282e+38", "f4"),
        ("3.4028234e+38", "f4"),
        ("-3.4e+38", "f4"),
        ("-1.79769e+308", "f8"),
        ("-3.402823e+38", "f8"),
        ("-9999.9", "f4"),
        ("-9999.9", "f8"),
        ("-9999", "f4"),
        ("1e-20", "f4"),
        ("0", "f8"),
    ],
)
def test_a_float_is_nodata_within_gdals_tolerance(text, dtype):
    limits = np.finfo(dtype)
    with np.errstate(over="ignore"):
        near = (float(text) * (1 + np.arange(-40, 41) * 2e-8)).astype(dtype)
    others = np.array([limits.min, limits.max, np.finfo("f4").min, -np.inf, -1e30, -1e33, 1e-30, 5], dtype)
    tifffile.imwrite("in.tif", np.stack([np.concatenate([near, others])] * 2), extratags=[nodata_tag(text)])
    assert missing("in.tif").any()
    assert_reads_as_gdal("in.tif")


def test_a_result_next_to_the_nodata_value_stays_valid():
    pixels = np.array([[-9999, np.nextafter(np.float32(-9999), np.float32(0))]] * 2, "f4")
    cm.asimage(pixels, nodata=-9999).save("out.tif")
    assert missing("out.tif").tolist() == [[True, False]] * 2


def test_a_users_nodata_replaces_the_files():
    pixels = np.array([[np.finfo("f4").min, 1, 2]] * 2, "f4")
    tifffile.imwrite("in.tif", pixels, extratags=[nodata_tag("-3.40282e+38")])
    assert missing("in.tif")[0].tolist() == [True, False, False]
    assert missing("in.tif", nodata=2)[0].tolist() == [False, False, True]
    assert not missing("in.tif", nodata=False).any()


def test_a_nodata_value_that_is_no_number_is_ignored_with_a_warning(noise):
    tifffile.imwrite("in.tif", noise, extratags=[nodata_tag("void")])
    with pytest.warns(cm.ChunkmorphWarning, match="'void', is no number"):
        assert cm.imread("in.tif").nodata is None


@pytest.mark.parametrize("compression", ["lerc", "lerc_zstd", "lerc_deflate"])
@pytest.mark.parametrize("shape", [(1, 20, 20), (3, 20, 20), (16, 16, 16), (3, 3, 3)])
@pytest.mark.parametrize("is_shared", [True, False])
def test_nan_comes_back_from_the_mask_of_lerc(compression, shape, is_shared, rng):
    pixels = rng.random(shape, np.float32)
    pixels[slice(None) if is_shared else 0, 1, 2] = np.nan
    write_geotiff("in.tif", pixels, compress=compression, tiled=shape[1] > 3)
    assert missing("in.tif").sum() == np.isnan(pixels).sum()
    assert_reads_as_gdal("in.tif")


def write_masked_integers(masked_tile, tile_count):
    valid = np.ones((tile_count, 16, 16), bool)
    valid[masked_tile, 3, 4] = False
    tiles = (imagecodecs.lerc_encode(np.full((16, 16), 8, "i2"), masks=mask) for mask in valid)
    tifffile.imwrite(
        "in.tif", tiles, shape=(16 * tile_count, 16), dtype="i2", tile=(16, 16), compression="lerc"
    )
    return ~valid.reshape(-1, 16)


def test_integers_that_lerc_masks_are_nodata():
    want = write_masked_integers(0, 2)
    assert_same(missing("in.tif"), want)


def test_a_mask_of_integers_that_shows_only_in_reading_is_never_taken_for_data():
    want = write_masked_integers(1, 20)
    with pytest.raises(cm.ChunkmorphError, match="as nodata"):
        cm.imread("in.tif").compute()
    assert_same(missing("in.tif", nodata=-1), want)


def colour_tiles(rng, count, absent):
    return (None if number in absent else rng.integers(0, 255, (16, 16, 3), "u1") for number in range(count))


@pytest.mark.parametrize("description", [None, "Aperio Image Library v12\n64x64 |MPP = 0.5"])
def test_tiles_that_were_never_scanned_are_nodata_at_every_level(description, rng):
    layout = {
        "dtype": "u1",
        "tile": (16, 16),
        "compression": "zlib",
        "metadata": None,
        "description": description,
    }
    with tifffile.TiffWriter("in.tif") as file:
        file.write(colour_tiles(rng, 16, {1, 10, 11, 14, 15}), shape=(64, 64, 3), **layout)
        if description:
            file.write(np.zeros((8, 8, 3), "u1"), description=description, metadata=None)
        file.write(
            colour_tiles(rng, 4, {3}), shape=(32, 32, 3), subfiletype=0 if description else 1, **layout
        )
    with openslide.OpenSlide("in.tif") as slide:
        for level, size in enumerate(slide.level_dimensions):
            is_transparent = np.asarray(slide.read_region((0, 0), level, size))[..., 3] == 0
            assert is_transparent.any()
            assert_same(missing("in.tif", level=level, channel=1), is_transparent)


@pytest.mark.parametrize("bands", [1, 3])
def test_the_tiles_of_zeros_that_gdal_leaves_out_of_a_plain_tiff_are_valid(bands):
    pixels = np.zeros((bands, 32, 32), "u1")
    pixels[:, 0, 0] = 1
    layout = {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True}
    with gdal_open("in.tif", "w", "GTiff", 32, 32, bands, dtype="uint8", **layout) as file:
        file.write(pixels)
    assert 0 in tifffile.TiffFile("in.tif").pages[0].databytecounts
    assert_reads_as_gdal("in.tif")


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("dtype", "extra", "tags", "masks"),
    [
        ("u1", [2], [], True),
        ("u2", [1], [], True),
        ("u1", [0, 0, 2], [], True),
        ("u1", [0, 0, 2], [nodata_tag("-1")], True),
        ("u1", [0, 0, 2], [nodata_tag("9")], False),
        ("i2", [2], [], False),
        ("u1", [0, 2], [], False),
        ("u1", [2, 0, 0], [], False),
    ],
)
def test_alpha_is_a_mask_where_gdal_takes_it_for_one(planar, dtype, extra, tags, masks, rng):
    pixels = rng.integers(0, 3, (len(extra) + 1, 30, 30)).astype(dtype)
    stored = np.moveaxis(pixels, 0, -1) if planar == "contig" else pixels
    tifffile.imwrite(
        "in.tif",
        stored,
        photometric="minisblack",
        planarconfig=planar,
        extrasamples=extra,
        extratags=UTM_TAGS + tags,
    )
    assert_same(missing("in.tif", channel=0), (pixels[-1] == 0) & masks)
    assert_reads_as_gdal("in.tif")


def test_alpha_is_no_mask_in_a_picture_that_is_no_map():
    tifffile.imwrite("in.tif", np.zeros((8, 8, 4), "u1"), photometric="rgb", extrasamples=[2])
    assert not missing("in.tif").any()


@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_a_nodata_colour_masks_only_where_all_bands_match(interleave, rng):
    pixels = rng.integers(0, 2, (3, 30, 30), "u1")
    write_geotiff("in.tif", pixels, interleave=interleave, nodata=1)
    with rasterio.open("in.tif", "r+") as file:
        file.update_tags(NODATA_VALUES="1 0 1")
    assert_same(missing("in.tif", channel=1), (pixels.T == (1, 0, 1)).all(axis=-1).T)
    assert_reads_as_gdal("in.tif")


def write_with_mask_file(noise):
    write_geotiff("in.tif", noise[None], nodata=int(noise.max()))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open("in.tif", "r+") as file:
        file.write_mask(noise > 50)


def test_a_mask_file_overrules_nodata_and_travels_to_workers(noise):
    write_with_mask_file(noise)
    source = pickle.loads(pickle.dumps(source_of("in.tif")))
    assert [file.name for file in source.locations] == ["in.tif", "in.tif.msk"]
    assert_same(source.read(source.header.box).valid, noise > 50)
    assert_reads_as_gdal("in.tif")


def test_a_damaged_mask_file_is_ignored_with_a_warning(noise):
    write_with_mask_file(noise)
    Path("in.tif.msk").write_bytes(b"II*\0 nothing")
    with pytest.warns(cm.ChunkmorphWarning, match="in.tif.msk is ignored"):
        assert_same(missing("in.tif"), noise == noise.max())


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_a_mask_may_have_a_sample_for_each_band(planar, rng):
    shape = (20, 24, 2) if planar == "contig" else (2, 20, 24)
    layout = {"photometric": "minisblack", "planarconfig": planar, "metadata": None}
    with tifffile.TiffWriter("in.tif") as file:
        file.write(np.ones(shape, "u1"), extratags=UTM_TAGS, **layout)
        file.write(rng.integers(0, 2, shape, "u1") * 255, extratags=[(254, "I", 1, 4, True)], **layout)
    with tifffile.TiffFile("in.tif", mode="r+") as file:
        file.pages[1].tags["PhotometricInterpretation"].overwrite(4)  # tifffile writes only masks of one bit
    assert missing("in.tif").any()
    assert_reads_as_gdal("in.tif")


def test_only_a_file_that_was_once_misread_has_a_new_identity():
    for name, text in {"plain.tif": "-9999", "nan.tif": "nan", "rounded.tif": "-3.40282e38"}.items():
        write_with_absent_tile(name, "f4", [nodata_tag(text)])
        is_unchanged = source_of(name).identity == f"tiff {locate(name)} None 0"
        assert is_unchanged == (name == "plain.tif")
