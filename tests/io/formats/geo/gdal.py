"""Compares images with what GDAL reads."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest
import rasterio
from rasterio.crs import CRS
from rasterio.errors import NodataShadowWarning, NotGeoreferencedWarning
from rasterio.rpc import RPC

import chunkmorph as cm
from chunkmorph.core.meaning import Calibration
from chunkmorph.io.formats.geo.systems import wkt_of

UTM_TAGS = [
    (33550, "d", 3, (10, 10, 0), True),
    (33922, "d", 6, (0, 0, 0, 300_000, 6_000_000, 0), True),
    (34735, "H", 16, (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32631), True),
]


def nodata_tag(text):
    return (42113, "s", 0, text, True)


def header_of(path, **options):
    return cm.imread(path, **options)._node.header


@contextmanager
def gdal_open(path, *arguments, **options):
    """Open a file with rasterio, which need not warn that it has no place or that nodata overrules alpha."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        warnings.simplefilter("ignore", NodataShadowWarning)
        with rasterio.open(path, *arguments, **options) as file:
            yield file


def gdal_pixels(file):
    """Return the bands of an open file, masked by GDAL's masks and wherever they are NaN."""
    values = file.read()
    return np.ma.MaskedArray(values, (file.read_masks() == 0) | (values != values))


def bands_of(image):
    """Return the masked pixels of an image of one plane, with the axes (band, row, column)."""
    pixels = image.compute(masked=True, tile=24)
    return np.moveaxis(pixels, image.axes.index("c"), 0) if "c" in image.axes else pixels[np.newaxis]


def assert_same_masked(got, want):
    assert got.dtype == want.dtype
    np.testing.assert_array_equal(np.ma.getmaskarray(got), np.ma.getmaskarray(want))
    np.testing.assert_array_equal(got.filled(0), want.filled(0))


def gdal_calibrations(file):
    units = [unit or "" for unit in file.units]
    return [Calibration(*parts) for parts in zip(file.scales, file.offsets, units, strict=True)]


def assert_reads_as_gdal(path, level=0):
    """Check the pixels, mask and transform of a level, and the system, calibrations and names of the file."""
    header = header_of(path, level=level)
    with gdal_open(path, **({"overview_level": level - 1} if level else {})) as file:
        assert_same_masked(bands_of(cm.imread(path, level=level)), gdal_pixels(file))
        transform = header.geo.corner_transform if header.geo else ()
        assert (transform or (1, 0, 0, 0, 1, 0)) == pytest.approx(file.transform[:6], rel=1e-12)
    with gdal_open(path) as file:
        wkt = wkt_of(header.geo) if header.geo else ""
        system = file.crs or file.gcps[1]
        is_made_up = str(system).startswith('LOCAL_CS["unnamed"')  # for keys that name no system
        assert (CRS.from_wkt(wkt) if wkt else None) == (None if is_made_up else system)
        assert list(header.meaning.calibrations or [Calibration()] * file.count) == gdal_calibrations(file)
        for band, name in enumerate(file.descriptions):
            assert not name or header.channels[band].name == name


def assert_same_to_gdal(copy, original):
    """Check that GDAL finds the same pixels, mask, place, calibrations and band names in two files."""
    with gdal_open(copy) as got, gdal_open(original) as want:
        assert_same_masked(gdal_pixels(got), gdal_pixels(want))
        assert got.transform[:6] == pytest.approx(want.transform[:6], rel=1e-12)
        assert got.crs == want.crs
        assert gdal_calibrations(got) == gdal_calibrations(want)
        assert all(
            name in (None, kept) for name, kept in zip(want.descriptions, got.descriptions, strict=True)
        )


def some_rpcs():
    """Return a camera model in which no two numbers are equal."""
    scalars = [
        f"{name}_{part}" for name in ("height", "lat", "line", "long", "samp") for part in ("off", "scale")
    ]
    polynomials = [f"{name}_{part}_coeff" for name in ("line", "samp") for part in ("num", "den")]
    return RPC(
        **{name: 10.5 + number for number, name in enumerate([*scalars, "err_bias", "err_rand"])},
        **{name: [number + term / 32 for term in range(20)] for number, name in enumerate(polynomials)},
    )
