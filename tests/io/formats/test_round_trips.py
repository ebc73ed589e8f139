"""Random images with random headers, through every writer and back.

ROUND_TRIPS=2000 tries more seeds than the default.
"""

import os
import random
import warnings
from dataclasses import replace

import numpy as np
import pytest
import rasterio

import chunkmorph as cm
from chunkmorph.api.deriving import header_of
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import ALPHA, RGB, Channel, Ruler
from chunkmorph.core.lengths import LENGTH_UNITS, TIME_UNITS
from chunkmorph.core.meaning import Alpha, Calibration, Palette
from chunkmorph.io.formats.geo.systems import georeference_from_wkt
from tests.io.made_images import UTM, image_with
from tests.support import assert_same

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NodataShadowWarning"),
]

SEEDS = range(int(os.environ.get("ROUND_TRIPS", 40)))
WRITERS = {
    "zarr": ("out.zarr", {}),
    "ngff 0.4": ("out.ome.zarr", {"ome_version": "0.4"}),
    "ngff 0.5": ("out.ome.zarr", {}),
    "tiff": ("out.tif", {}),
    "ome-tiff": ("out.ome.tif", {}),
    "png": ("out.png", {}),
}
TYPES = ["bool", "u1", "u1", "u1", "u2", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8"]
TEXTS = ["", "DAPI", "red", "R&D <1> &amp;", "\"'{0}\\", "β 🔬", "a\x07\0b", "\udc80", " two\nlines\t", "7"]
VALUE_UNITS = ["", "m", "°C", "W/m² & <sr>", "a\x07\udc80"]
CAMERA_MODEL = tuple(number / 7 for number in range(1, 93))
GEOREFERENCES = [
    UTM,
    replace(UTM, transform=(3.0, 1.0, 100.1, 2.0, -3.0, 200.7)),
    replace(
        UTM, transform=(), control_points=(0.0, 0.0, 0.0, 10.0, 50.0, 0.0, 5.0, 9.0, 0.0, 11.0, 49.0, 2.0)
    ),
    replace(UTM, transform=()),
    replace(UTM, keys=(*UTM.keys[:11], 2, *UTM.keys[12:])),  # a pixel is a point
    replace(UTM, rpcs=CAMERA_MODEL),
    Georeference((), (), "", (), rpcs=CAMERA_MODEL),
    Georeference((), (), "", (0.5, 0.0, 1.0, 0.0, 0.25, 2.0)),
    georeference_from_wkt("EPSG:4326", (0.001, 0, 11, 0, -0.001, 48)),
    georeference_from_wkt("+proj=laea +lat_0=52 +lon_0=11 +datum=WGS84", UTM.transform),
    georeference_from_wkt("+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +R=6371229", UTM.transform),
]


def random_shape(choose, is_small_plane):
    """Return the length of each axis by its name, in a random order."""
    names = ["y", "x", *(name for name in "tcz" if choose.random() < 0.5)]
    if choose.random() < 0.05:
        names = [name for name in names if name not in "yz"]
    names.sort(key=choose.choice(["tczyx".index, "tzyxc".index, lambda _: choose.random()]))
    lengths = {"y": [1, 3, 17, 260], "x": [1, 3, 4, 19], "c": [1, 2, 3, 3, 4, 4, 5]}
    return {name: choose.choice(lengths.get(name, [1] if is_small_plane else [1, 2, 3])) for name in names}


def random_ruler(choose, axis):
    units = choose.choice([TIME_UNITS if axis == "t" else LENGTH_UNITS] * 3 + [(None, "furlong", "µ<\x07")])
    origin = choose.choice([0.0, -12.5, choose.uniform(-1e6, 1e6)])
    return Ruler(choose.choice([1.0, 0.1, 1 / 3, 2.5e-7, 1234.5]), choose.choice(units), origin)


def random_channels(choose, count):
    named = [Channel(choose.choice(TEXTS), choose.choice(["", "FF8000", "00FF00"])) for _ in range(count)]
    return choose.choice([(), named, named, (*RGB, ALPHA, Channel("fifth"))[:count]])


def random_meaning(choose, count):
    meaning = {"white_is_zero": choose.random() < 0.15}
    if choose.random() < 0.3:
        meaning["calibrations"] = [
            Calibration(
                choose.choice([1.0, 0.1, -1 / 3]), choose.choice([0.0, 273.15]), choose.choice(VALUE_UNITS)
            )
            for _ in range(count)
        ]
    if choose.random() < 0.3:
        bits = choose.choice([8, 16])
        colours = [
            [choose.randrange(2**bits) for _ in "rgba"] for _ in range(choose.choice([2, 5, 256, 300]))
        ]
        meaning["palette"] = Palette.from_colours(np.array(colours)[:, : choose.choice([3, 4])], bits)
    if choose.random() < 0.4:
        meaning["alpha"] = Alpha(choose.choice([count - 1, choose.randrange(count)]), choose.random() < 0.3)
    return meaning


def random_pixels(choose, shape, dtype):
    """Return an array that may be masked, and a nodata value or None."""
    rng = np.random.default_rng(choose.getrandbits(32))
    if dtype.kind == "f":
        values = [0, 1, 0.1, np.finfo(dtype).min, np.inf, np.nan]
    else:
        values = [0, 1] if dtype.kind == "b" else [0, 1, 3, np.iinfo(dtype).min, np.iinfo(dtype).max]
    pixels = rng.choice(np.array(values, dtype), shape)
    if choose.random() < 0.3:
        mask_shape = [choose.choice([1, length]) for length in shape]
        pixels = np.ma.array(pixels, mask=np.broadcast_to(rng.random(mask_shape) < 0.3, shape))
    return pixels, choose.choice(values) if choose.random() < 0.35 else None


def random_image(seed, writer):
    choose = random.Random(f"{seed} {writer}")
    suits_png = writer == "png" and choose.random() < 0.9
    lengths = random_shape(choose, suits_png)
    dtype = np.dtype(choose.choice(TYPES[:6] if suits_png else TYPES))
    pixels, nodata = random_pixels(choose, tuple(lengths.values()), dtype)
    geo = choose.choice(GEOREFERENCES) if "y" in lengths and choose.random() < 0.4 else None
    measured = [name for name in lengths if name not in ("cyx" if geo else "c") and choose.random() < 0.6]
    return image_with(
        pixels,
        "".join(lengths),
        geo=geo,
        rulers={name: random_ruler(choose, name) for name in measured},
        channels=random_channels(choose, lengths.get("c", 1)),
        nodata=nodata,
        only_mask_counts=choose.random() < 0.3,
        meaning=random_meaning(choose, lengths.get("c", 1)),
        labels=dtype.kind in "iu" and choose.random() < 0.15,
        orientation=choose.randint(1, 8) if "y" in lengths and choose.random() < 0.3 else 1,
    )


def is_beyond_format(header, writer):
    """Return whether the docs say that the format cannot hold the image."""
    if writer == "zarr":
        return False
    if "y" not in header.axes:
        return True
    if writer == "ome-tiff":
        return header.dtype.name in ("int64", "uint64")
    if writer == "png":
        most_channels = {"bool": 1, "uint8": 4, "uint16": 4}.get(header.dtype.name, 0)
        return header.length("t") * header.length("z") > 1 or header.length("c") > most_channels
    return False


def as_stored(array, axes, stored_axes):
    """Return an array with the stored axes, in their order. Any others have length 1."""
    order = [axes.index(name) for name in stored_axes]
    dropped = [position for position in range(len(axes)) if position not in order]
    return array.transpose(order + dropped).reshape([array.shape[position] for position in order])


def expected_header(header, back, writer):
    """Return the header with the changes that the docs allow the format to make."""
    if writer == "png":
        header = header.with_only_axes({"y", "x", "c"} if header.length("c") > 1 else {"y", "x"})
    assert sorted(back.axes) == sorted(header.axes)
    if writer == "zarr" or (writer in ("tiff", "ome-tiff") and header.axes.endswith("yx")):
        assert back.axes == header.axes
    header = replace(header, axes=back.axes, shape=tuple(map(header.length, back.axes)))
    if writer.startswith("ngff"):
        return with_ngff_defaults(header, back)
    if not header.channels and writer != "zarr":  # these formats name colours and alpha
        assert set(back.channels) <= {*RGB, ALPHA, Channel()}
        header = replace(header, channels=back.channels)
    return header


def with_ngff_defaults(header, back):
    """OME-Zarr needs a scale for every axis and a colour for every channel, and those come back."""
    defaults = {name: ruler for name, ruler in back.rulers.items() if ruler == Ruler(1.0)}
    own = header.channels or [Channel()] * header.length("c")
    channels = [
        Channel(channel.name, channel.colour or got.colour)
        for channel, got in zip(own, back.channels, strict=False)
    ]
    rulers = {name: ruler for name, ruler in header.rulers.items() if ruler != Ruler(1.0)}
    return replace(header, rulers=defaults | rulers).with_metadata(channels=channels)


def assert_gdal_sees_the_mask(name, header, missing):
    """Check the bands of a GeoTIFF against the first planes of the mask, which has the stored axes."""
    planes = np.moveaxis(missing, (header.axes.index("y"), header.axes.index("x")), (-2, -1))
    planes = planes.reshape(-1, *planes.shape[-2:])
    with rasterio.open(name) as file:
        # GDAL takes NaN for missing only where it is the nodata value.
        seen = (file.read_masks() == 0) | np.isnan(file.read())
    assert_same(seen, planes[: len(seen)])


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("seed", SEEDS)
def test_an_image_comes_back_as_it_was_saved(seed, writer):
    image = random_image(seed, writer)
    header = header_of(image)
    name, options = WRITERS[writer]
    if is_beyond_format(header, writer):
        with pytest.raises(cm.ChunkmorphError, match=r"PNG|TIFF|OME-Zarr"):
            image.save(name, **options)
        return
    with warnings.catch_warnings(record=True) as given:
        warnings.filterwarnings("always", ".*PNG has no", cm.ChunkmorphWarning)
        image.save(name, **options)
    has_lost_mask = any("PNG has no mask" in str(warning.message) for warning in given)

    back = cm.imread(name)
    got = back.compute(masked=True)
    want = as_stored(image.compute(masked=True), image.axes, back.axes)
    missing = np.ma.getmaskarray(want)
    assert_same(got.data[~missing], want.data[~missing])
    assert_same(np.ma.getmaskarray(got), missing & (not has_lost_mask))

    back_header = header_of(back)
    want_header = expected_header(header, back_header, writer)
    if header.declared is None or writer == "png":  # a mask may turn into a value, and alpha into a mask
        want_header = replace(want_header, masked=back_header.masked)
    if writer == "png" and (header.declared is None or (want.data[~missing] == header.declared).any()):
        want_header = replace(want_header, declared=back_header.declared)
    for field, value in vars(want_header).items():
        assert getattr(back_header, field) == value, field
    if header.geo and name.endswith(".tif"):
        assert_gdal_sees_the_mask(name, back_header, missing)
