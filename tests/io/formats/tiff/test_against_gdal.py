"""Random GeoTIFFs from GDAL, compared with what GDAL reads: as they are, and after a conversion."""

import numpy as np
import pytest
import rasterio
from rasterio.enums import ColorInterp

import chunkmorph as cm
from tests.io.formats.geo.gdal import assert_reads_as_gdal, assert_same_to_gdal

pytestmark = pytest.mark.usefixtures("folder")

SEEDS = range(60)
TYPES = (
    ["uint8"] * 4
    + ["uint16", "float32"] * 2
    + ["int8", "int16", "uint32", "int32", "int64", "uint64", "float64"]
)
SYSTEMS = [
    "EPSG:32633",
    "EPSG:4326",
    "EPSG:2263",
    "EPSG:31370",
    "EPSG:32633+5773",
    "EPSG:2263+6360",
    "ESRI:102003",
    "+proj=laea +lat_0=52 +lon_0=11 +datum=WGS84",
    None,
]
TRANSFORMS = [
    (30, 0, 5e5, 0, -30, 4e6),
    (0.25, 0, -7.5, 0, -0.125, 48),
    (3, 1, 100, 2, -3, 200),
    (2, 0, 10, 0, 2, 20),
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_compression(rng, dtype, bands):
    codecs = ["none", "lzw", "deflate", "zstd", "lzma", "packbits"]
    if dtype.itemsize < 8 or dtype.kind == "f":
        codecs += ["lerc", "lerc_deflate", "lerc_zstd"]
    if dtype == np.uint8 and bands in (1, 3):
        codecs += ["jpeg"]
    if dtype == np.uint8 and bands in (3, 4):
        codecs += ["webp"]
    options = {"compress": pick(rng, codecs), "interleave": pick(rng, ["pixel", "band"])}
    if options["compress"] in ("lzw", "deflate", "zstd"):
        options["predictor"] = pick(rng, [1, 2, 3] if dtype.kind == "f" else [1, 2])
    if options["compress"] == "webp":
        options |= {"interleave": "pixel", "webp_lossless": True}
    if options["compress"] == "jpeg" and bands == 3 and options["interleave"] == "pixel":
        options["photometric"] = pick(rng, ["ycbcr", "rgb"])
    can_be_packed = options["compress"] in ("none", "lzw", "packbits") and options.get("predictor", 1) == 1
    if can_be_packed and rng.random() < 0.3 and dtype.name in ("uint8", "uint16", "uint32", "float32"):
        options["nbits"] = {"uint8": 7, "uint16": 12, "uint32": 20, "float32": 16}[dtype.name]
    return options


def random_nodata(rng, dtype):
    if rng.random() < 0.5:
        return None
    if dtype.kind == "f":
        return pick(rng, [np.nan, -9999, 0, -3.4e38, float(np.finfo(dtype).min), 0.1, -np.inf])
    return pick(rng, [0, 7, max(np.iinfo(dtype).min, -9999), min(np.iinfo(dtype).max, 2**32 - 1)])


def write_random_geotiff(path, rng):
    """Write a GeoTIFF with random creation options, and return the number of its overviews."""
    dtype = np.dtype(pick(rng, TYPES))
    bands = pick(rng, [1, 1, 2, 3, 4, 5])
    height, width = rng.integers(34, 70, 2)
    options = random_compression(rng, dtype, bands)
    nodata = None if "nbits" in options else random_nodata(rng, dtype)
    layouts = [{"tiled": True, "blockxsize": 16, "blockysize": 32}, {"blockysize": 16}, {}]
    options |= pick(rng, layouts) | {
        "sparse_ok": pick(rng, [True, False]),
        "bigtiff": pick(rng, ["yes", "no"]),
        "endianness": pick(rng, ["little", "little", "big"]),
        "geotiff_version": pick(rng, ["auto", "1.1"]),
        "crs": pick(rng, SYSTEMS),
        "transform": rasterio.Affine(*pick(rng, TRANSFORMS)),
        "nodata": nodata,
    }
    pixels = rng.integers(0, 120, (bands, height, width)).astype(dtype)
    pixels[rng.random(pixels.shape) < 0.05] = nodata or 0
    if dtype.kind == "f" and rng.random() < 0.5:
        pixels[..., rng.random(pixels.shape[pick(rng, [0, 1]) :]) < 0.05] = np.nan
    has_alpha = bands in (2, 4) and rng.random() < 0.6
    if has_alpha and dtype == np.uint8 and "nbits" not in options and rng.random() < 0.5:
        pixels[-1] = 255 * (pixels[-1] > 30)
    pixels[:, : pick(rng, [32, 32, 32, height]), : pick(rng, [16, width])] = nodata or 0

    is_mask_internal = pick(rng, [True, True, False])
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_mask_internal),
        rasterio.open(path, "w", "GTiff", width, height, bands, dtype=dtype, **options) as file,
    ):
        if has_alpha:
            file.colorinterp = [*file.colorinterp[:-1], ColorInterp.alpha]
        if rng.random() < 0.4:
            file.scales = rng.choice([1, 0.1, -2.5], bands).tolist()
            file.offsets = rng.choice([0, 273.15], bands).tolist()
            file.units = [pick(rng, ["", "K", "°C"]) for _ in range(bands)]
        if rng.random() < 0.3:
            file.descriptions = [f"<{band}> & é" for band in range(bands)]
        if rng.random() < 0.2:
            file.update_tags(AREA_OR_POINT="Point")
        file.write(pixels)
        if rng.random() < 0.3:
            file.write_mask((rng.random((height, width)) < 0.9) & (np.arange(width) >= 16))
        factors = pick(rng, [[], [], [2]])
        if factors:
            file.build_overviews(factors)
    return len(factors)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_geotiff_is_read_and_converted_as_gdal_reads_it(seed):
    rng = np.random.default_rng(seed)
    overviews = write_random_geotiff("in.tif", rng)
    for level in range(overviews + 1):
        assert_reads_as_gdal("in.tif", level)
    source = pick(rng, ["in.tif", "in.tif", "via.zarr"])
    if source != "in.tif":
        cm.imread("in.tif").save(source)
    cm.imread(source).save("out.tif")
    assert_same_to_gdal("out.tif", "in.tif")
    assert_reads_as_gdal("out.tif")
