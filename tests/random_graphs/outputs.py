"""Chooses how the results of a graph are saved, and reads the files back."""

import math
from collections import defaultdict
from unittest import mock

import imagecodecs
import numpy as np
import PIL.Image
import tifffile
import zarr

import chunkmorph as cm
from tests.random_graphs.pixels import LARGE
from tests.random_graphs.steps import in_order
from tests.support import rows

_ZARR = (".zarr", ".ome.zarr")
_TIFF = (".tif", ".ome.tif")
IMAGE_SUFFIXES = (*_ZARR, *_TIFF, ".png")
TABLE_SUFFIXES = (".csv",)
_MOST_TILES = 9
_MOST_CHUNKS = 9
_PNG_BIT_DEPTH = 24  # its position in the file


def _fits_png(step):
    lengths = defaultdict(lambda: 1, zip(step.axes, step.eager.shape, strict=True))
    most_channels = {"bool": 1, "uint8": 4, "uint16": 4}.get(step.eager.dtype.name, 0)
    return lengths["t"] == lengths["z"] == 1 and lengths["c"] <= most_channels


def _suffix(chance, step, allowed):
    """Return the suffix of a format that holds the result, and is among those `allowed` if possible."""
    if step.is_table:
        return chance.choice(TABLE_SUFFIXES)
    if not {"y", "x"} <= set(step.axes):
        return ".zarr"
    if ".png" in allowed and _fits_png(step) and chance.happens(0.6):
        return ".png"
    unfit = (".png", ".ome.tif") if step.eager.dtype.name in ("int64", "uint64") else (".png",)
    return chance.choice([suffix for suffix in allowed if suffix not in unfit])


def choose_outputs(chance, results):
    """Return the step to save under each name. A result is sometimes saved twice."""
    # One set of options holds for all outputs, so some runs keep to the formats that have the most options.
    allowed = chance.weighted({IMAGE_SUFFIXES: 12, _ZARR: 5, _TIFF: 2, (".ome.zarr",): 2})
    if chance.happens(0.1):
        results = [*results, chance.choice(results)]
    return {f"out{number}{_suffix(chance, step, allowed)}": step for number, step in enumerate(results)}


def _sizes(chance, images, most_parts, smallest=1):
    """Return a tile or a chunk that cuts no image into more than `most_parts`, but most into several.

    If the images have the same axes it may be a side for each spatial axis or for every axis. Otherwise it
    is one number. Many planes count as two, so that each of them is still cut.
    """
    lengths = defaultdict(int)
    for image in images:
        for axis, length in zip(image.axes, image.eager.shape, strict=True):
            lengths[axis] = max(lengths[axis], length)
    spatial = [axis for axis in lengths if axis in "zyx"]
    have_same_axes = len({image.axes for image in images}) == 1
    named = chance.choice([None, spatial, list(lengths)]) if have_same_axes else None

    longest = max(lengths[axis] for axis in spatial)
    sides = dict.fromkeys(lengths, 1)
    if named is None:
        sides |= dict.fromkeys(spatial, chance.randint(smallest, max(longest * 2 // 3, smallest)))
    else:
        sides |= {axis: chance.randint(smallest, max(lengths[axis], smallest)) for axis in named}

    def parts():
        counts = {axis: -(-length // sides[axis]) for axis, length in lengths.items()}
        planes = counts.get("t", 1) * counts.get("c", 1)
        return math.prod(counts[axis] for axis in spatial) * min(planes, 2)

    while parts() > most_parts and (short := [axis for axis in spatial if sides[axis] < lengths[axis]]):
        for axis in spatial if named is None else [chance.choice(short)]:
            sides[axis] += 1
    return sides[spatial[0]] if named is None else tuple(sides[axis] for axis in named)


def choose_run_options(chance, results):
    """Return the options that say how the results are computed."""
    images = [step for step in in_order(results) if not step.is_table]
    options = {"workers": chance.choice([1, 1, 2, 3])}
    if chance.happens(0.95):
        is_large = images[0].eager.size >= LARGE
        options["tile"] = _sizes(chance, images, _MOST_TILES, smallest=64 if is_large else 1)
    return options


def choose_storage_options(chance, outputs):
    """Return options for storing images that all of `outputs` accept."""
    images = [step for step in outputs.values() if not step.is_table]
    suffixes = {name[name.index(".") :] for name, step in outputs.items() if not step.is_table}
    if not images or ".png" in suffixes:
        return {}
    is_zarr = suffixes <= set(_ZARR)
    options = {}
    if chance.happens(0.5):
        options["compression"] = chance.choice(["zstd", "gzip", "none", *(["lz4"] if is_zarr else [])])
    if list(outputs) == [name for name in outputs if name.endswith(".ome.zarr")] and chance.happens(0.5):
        options["ome_version"] = "0.4"
    if not is_zarr:
        is_large = max(image.eager.size for image in images) >= LARGE
        options["chunks"] = 64 if is_large else chance.choice([16, 16, 32])
    elif chance.happens(0.9):
        chunks = options["chunks"] = _sizes(chance, images, _MOST_CHUNKS)
        if "ome_version" not in options and chance.happens(0.5):
            is_one_side = isinstance(chunks, int)
            options["shards"] = 2 * chunks if is_one_side else tuple(chance.randint(1, 2) * n for n in chunks)
    return options


def read_image(path, step):
    """Return a saved image as a masked array, with its axes in the order that the step has them in."""
    image = cm.imread(path)
    pixels, axes = image.compute(masked=True, workers=1), image.axes
    if path.suffix == ".png":  # It has no place for other axes of length 1.
        dropped = "".join(axis for axis in step.axes if axis not in axes)
        pixels, axes = pixels.reshape(pixels.shape + (1,) * len(dropped)), axes + dropped
    assert sorted(axes) == sorted(step.axes), f"it has the axes {axes!r}, and not {step.axes!r}"
    return np.ma.transpose(pixels, [axes.index(axis) for axis in step.axes])


def read_without_chunkmorph(path):
    """Return the stored values of an image's finest level, in their stored order."""
    if path.suffix == ".zarr":
        return zarr.open_array(path / "0" if path.name.endswith(".ome.zarr") else path, mode="r")[...]
    if path.suffix == ".tif":
        # tifffile complains of nodata values that are in order, such as 1 for int8.
        with mock.patch.object(tifffile.logger(), "disabled", True), tifffile.TiffFile(path) as tiff:
            return np.stack([page.asarray() for page in tiff.pages if not page.subfiletype])
    data = path.read_bytes()
    if data[_PNG_BIT_DEPTH] < 16:
        with PIL.Image.open(path) as picture:
            return np.asarray(picture)
    pixels = imagecodecs.png_decode(data)  # Pillow would cut colours to 8 bits.
    has_added_alpha = b"tRNS" in data[: data.index(b"IDAT")]
    return pixels[..., :-1] if has_added_alpha else pixels


def _number(text):
    return int(text) if text.removeprefix("-").isdecimal() else float(text)


def read_table(path):
    """Return the columns of a CSV file by name, as lists of Python's numbers, which lose no digit."""
    names, *body = rows(path)
    return {name: [_number(row[position]) for row in body] for position, name in enumerate(names)}
