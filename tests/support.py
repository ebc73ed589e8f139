"""Inputs and checks that several test files share."""

import csv
from pathlib import Path

import numpy as np
import zarr


def assert_same(got, want):
    """Equal in type, shape and every pixel, the sign of zero included."""
    if isinstance(want, dict):
        assert list(got) == list(want)
        for name in want:
            assert_same(got[name], want[name])
        return
    assert isinstance(got, np.ndarray)
    np.testing.assert_array_equal(got, want, strict=True)
    if got.dtype.kind == "f":
        assert not np.signbit(got[got == 0]).any()


def assert_same_masked(got, want):
    assert_same(got.mask, want.mask)
    assert_same(got.filled(0), want.filled(0))


def load(path):
    return zarr.open_array(path, mode="r")[...]


def entries(folder):
    return sorted(path.name for path in folder.iterdir())


def serpentine(side):
    """A one-pixel path that fills a square, and a marker on its first pixel."""
    mask = np.zeros((side, side), np.uint8)
    mask[::2] = 200
    mask[1::4, -1] = mask[3::4, 0] = 200
    marker = np.zeros_like(mask)
    marker[0, 0] = 150
    return marker, mask


class Watched:
    """An array that records what is read of it, and fails on request."""

    def __init__(self, array, fail_after=None):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.reads, self.fail_after = [], fail_after

    def __getitem__(self, index):
        if self.fail_after is not None and len(self.reads) >= self.fail_after:
            raise OSError("the disk went away")
        self.reads.append(self.array[index].shape)
        return self.array[index]

    @property
    def passes(self):
        return sum(np.prod(shape) for shape in self.reads) / self.array.size


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.reader(file))


def demo(cli, name):
    """Runs a shipped demonstration in the current folder, and returns its inputs and outputs by name."""
    assert cli("demo", ".", "--workflow", name, "--size", 300)[0] == 0
    assert Path(f"{name}.png").is_file()
    return {
        path.stem: load(path) if path.is_dir() else rows(path) for path in Path(f"{name}-300").glob("[!.]*")
    }


def write_geotiff(path, bands, **options):
    """As GDAL writes one, in UTM with pixels of 30 m."""
    import rasterio

    count, height, width = bands.shape
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)}
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=bands.dtype, **place | tiles | options
    ) as file:
        file.write(bands)
