"""Metadata that are damaged at random give the right image or a ChunkmorphError, in little time and memory.

Damage may turn a file into another valid one, with another width for instance. So the right pixels are the
original ones, or those that the format's own library reads from the damaged file. A stack may also have
become two images, of which one is read with a warning that names the other.

`DAMAGE_TRIALS=5000 pytest tests/io/formats/test_damaged_metadata.py` searches further than usual.
"""

import json
import os
import random
import re
import tracemalloc
import warnings
import zlib
from pathlib import Path
from typing import NamedTuple

import h5py
import mrcfile
import nibabel
import numpy as np
import PIL.Image
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray
import zarr

import chunkmorph as cm
from chunkmorph.cli.describe import describe_image
from tests.io.helpers import write_ome_zarr
from tests.support import write_geotiff

TRIALS = int(os.environ.get("DAMAGE_TRIALS", "100"))
MOST_BYTES = 2**28
MOST_PIXELS_READ = 2**20
PIXELS = np.random.default_rng(0).integers(1, 250, (3, 20, 24), np.uint8)
GREY = {"photometric": "minisblack"}

AWKWARD_NUMBERS = ["0", "-1", "1", "2", "7", "65536", "2147483648", "99999999999999", "1e308", "nan", "x", ""]
AWKWARD_VALUES = [
    None,
    True,
    0,
    -1,
    1.5,
    2**40,
    1e308,
    "",
    "x",
    "nan",
    [],
    [0],
    [[1]],
    ["x"] * 3,
    {},
    {"a": 1},
]


# Each kind of damage takes the bytes of a file, and returns others.


def damage_bytes(data, positions, generator):
    data = bytearray(data)
    for at in generator.sample(positions, generator.choice([1, 1, 2, 4])):
        flipped = data[at] ^ 1 << generator.randrange(8)
        data[at] = generator.choice([0, 255, 127, flipped, flipped, generator.randrange(256)])
    return bytes(data)


def damage_text(data, generator):
    numbers = list(re.finditer(rb"-?\d+\.?\d*(e[-+]?\d+)?", data))
    if not numbers or generator.random() < 0.3:
        return damage_bytes(data, range(len(data)), generator)
    number = generator.choice(numbers)
    return data[: number.start()] + generator.choice(AWKWARD_NUMBERS).encode() + data[number.end() :]


def entries_of(value):
    """Yield the container and the key of everything in parsed JSON."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from entries_of(value[key])


def damage_json(data, generator):
    if generator.random() < 0.1:
        return damage_text(data, generator)
    metadata = json.loads(data)
    container, key = generator.choice(list(entries_of(metadata)))
    if generator.random() < 0.25:
        del container[key]
    else:
        container[key] = generator.choice(AWKWARD_VALUES)
    return json.dumps(metadata).encode()


def damage_tiff(data, generator):
    """Damage anything but the pixels, and the offsets that say where they lie, which no reader can check."""
    is_metadata = np.ones(len(data), bool)
    Path("whole.tif").write_bytes(data)
    with tifffile.TiffFile("whole.tif") as tiff:
        for page in (frame.aspage() for frame in tiff.pages):
            for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True):
                is_metadata[offset : offset + count] = False
            offsets = page.tags.get("TileOffsets") or page.tags["StripOffsets"]
            is_metadata[offsets.valueoffset : offsets.valueoffset + offsets.valuebytecount] = False
    return damage_bytes(data, np.flatnonzero(is_metadata).tolist(), generator)


def damage_png(data, generator):
    """Damage a chunk before the pixels, and mend its checksum so that the reader gets to see it."""
    chunks = []
    at = 8
    while data[at + 4 : at + 8] != b"IDAT":
        chunks.append((at + 4, at + 8 + int.from_bytes(data[at : at + 4])))
        at = chunks[-1][1] + 4
    start, stop = generator.choice(chunks)
    data = damage_bytes(data, range(start + 4, stop), generator)
    return data[:stop] + zlib.crc32(data[start:stop]).to_bytes(4) + data[stop + 4 :]


def damage_head(length):
    return lambda data, generator: damage_bytes(data, range(length), generator)


def damage_hdf5(data, generator):
    # Most of its headers are padding.
    positions = [at for at in range(data.index(PIXELS.tobytes())) if any(data[at : at + 4])]
    return damage_bytes(data, positions, generator)


# Writers of the valid files.


def write_map(name):
    write_geotiff(name, PIXELS, nodata=0)
    with rasterio.open(name, "r+") as file:
        file.scales = (0.5, 2, 3)
        file.descriptions = ("near", "far", "hot")


def write_with_sidecars(name):
    tifffile.imwrite(name, PIXELS[0], metadata=None)
    Path("a.tfw").write_text("2\n0\n0\n-2\n1001\n4999\n")
    Path("a.tif.aux.xml").write_text(
        '<PAMDataset><SRS>EPSG:32633</SRS><PAMRasterBand band="1"><NoDataValue>0</NoDataValue>'
        "<Offset>3</Offset><Scale>0.5</Scale></PAMRasterBand></PAMDataset>"
    )


def write_own(name):
    write_map("map.tif")
    cm.imread("map.tif").save(name)


def write_ome(name):
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Channel": {"Name": list("abc")}}
    tifffile.imwrite(name, PIXELS, metadata=metadata, compression="zlib", **GREY)


def write_imagej(name):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 2}
    tifffile.imwrite(name, PIXELS, imagej=True, resolution=(4, 4), metadata=metadata)


def write_palette_png(name):
    picture = PIL.Image.fromarray(PIXELS[0])
    picture.putpalette(list(range(256)) * 3)
    picture.save(name, transparency=bytes(range(9)))


def write_xarray(name):
    coordinates = {"y": 500 - 2.0 * np.arange(20), "x": 2.0 * np.arange(24)}
    attributes = {"units": "m", "grid_mapping": "crs"}
    data = xarray.Dataset({"height": (("y", "x"), PIXELS[0], attributes)}, coordinates)
    data["crs"] = ((), 0, {"crs_wkt": rasterio.CRS.from_epsg(32633).to_wkt()})
    data.to_zarr(name, zarr_format=2, consolidated=False)


def write_hdf5(name):
    with h5py.File(name, "w") as file:
        file.create_dataset("volume", data=PIXELS).attrs["element_size_um"] = [2, 0.5, 0.5]


def write_vrt(name):
    write_map("map.tif")
    rasterio.shutil.copy("map.tif", name, driver="VRT")


# The formats' own readers.


def read_with_gdal(name):
    with rasterio.open(name) as file:
        return file.read()


def read_with_h5py(name):
    with h5py.File(name) as file:
        return next(iter(file.values()))[...]


def read_with_mrcfile(name):
    with mrcfile.open(name, permissive=True) as file:
        # mrcfile takes all bytes for signed, even where the header's maximum says that they cannot be.
        is_unsigned = file.data.dtype == np.int8 and file.header.dmax > 127
        return file.data.view(np.uint8) if is_unsigned else file.data


def read_with_zarr(member):
    return lambda name: zarr.open_array(f"{name}/{member}", mode="r")[...]


def read_finest_level(name):
    (multiscale,) = zarr.open_group(name, mode="r").attrs["multiscales"]
    return read_with_zarr(multiscale["datasets"][0]["path"])(name)


def read_with_pillow(name):
    with PIL.Image.open(name) as picture:
        return np.asarray(picture)


class Specimen(NamedTuple):
    """A valid input called `name`, in which `damage` spoils one of the files that match `metadata`."""

    name: str
    write: object
    damage: object
    read: object
    metadata: str = ""


SPECIMENS = {
    "GeoTIFF": Specimen("a.tif", write_map, damage_tiff, read_with_gdal),
    "OME-TIFF": Specimen("a.ome.tif", write_ome, damage_tiff, tifffile.imread),
    "ImageJ": Specimen("a.tif", write_imagej, damage_tiff, tifffile.imread),
    "pages": Specimen(
        "a.tif",
        lambda name: tifffile.imwrite(name, PIXELS, metadata=None, compression="lzw", **GREY),
        damage_tiff,
        tifffile.imread,
    ),
    "own TIFF": Specimen("a.tif", write_own, damage_tiff, read_with_gdal),
    "sidecars": Specimen("a.tif", write_with_sidecars, damage_text, tifffile.imread, "a.t*[wl]"),
    "PNG": Specimen("a.png", write_palette_png, damage_png, read_with_pillow),
    "own PNG": Specimen("a.png", write_own, damage_png, read_with_pillow),
    "JPEG": Specimen(
        "a.jpg", lambda name: PIL.Image.fromarray(PIXELS[0]).save(name), damage_head(200), read_with_pillow
    ),
    "npy": Specimen("a.npy", lambda name: np.save(name, PIXELS), damage_head(80), np.load),
    "own Zarr": Specimen("a.zarr", write_own, damage_json, read_with_zarr(""), "a.zarr/zarr.json"),
    "own OME-Zarr": Specimen("a.ome.zarr", write_own, damage_json, read_with_zarr(0), "a.ome.zarr/**/*.json"),
    "OME-Zarr 0.4": Specimen(
        "a.zarr",
        lambda name: write_ome_zarr(name, np.stack([PIXELS, PIXELS]), "0.4"),
        damage_json,
        read_finest_level,
        "a.zarr/**/.za*",
    ),
    "xarray": Specimen("a.zarr", write_xarray, damage_json, read_with_zarr("height"), "a.zarr/*/.za*"),
    "VRT": Specimen("a.vrt", write_vrt, damage_text, read_with_gdal),
    "HDF5": Specimen("a.h5", write_hdf5, damage_hdf5, read_with_h5py),
    "MRC": Specimen(
        "a.mrc",
        lambda name: mrcfile.write(name, PIXELS.astype(np.int16), voxel_size=2),
        damage_head(224),
        read_with_mrcfile,
    ),
    "NIfTI": Specimen(
        "a.nii",
        lambda name: nibabel.save(nibabel.Nifti1Image(PIXELS, np.eye(4)), name),
        damage_head(348),
        lambda name: np.array(nibabel.load(name).dataobj.get_unscaled()),
    ),
}


def read_with_chunkmorph(name):
    """Return the pixels of an input, or None if it claims too many to read more than a corner of them."""
    image = cm.imread(name)
    assert describe_image(image)
    if image.size > MOST_PIXELS_READ:
        image[(slice(2),) * image.ndim].compute()
        return None
    return image.compute()


def have_same_values(got, want):
    """Return whether two arrays agree, but for axes of length 1 and for where their channels stand."""
    got, want = np.squeeze(got), np.squeeze(want)
    orders = [want, np.moveaxis(want, 0, -1)] if want.ndim else [want]
    return any(np.array_equal(got, ordered, equal_nan=True) for ordered in orders)


def is_named_part(got, stack, given_warnings):
    """Return whether `got` has only pages of `stack`, and a warning has said that the file holds more."""
    names_the_rest = any("further image" in str(warning.message) for warning in given_warnings)
    return names_the_rest and all(any(np.array_equal(plane, page) for page in stack) for plane in got)


@pytest.mark.parametrize("kind", SPECIMENS)
def test_damaged_metadata_give_the_right_image_or_an_error(kind, folder):
    name, write, damage, read, metadata = SPECIMENS[kind]
    write(name)
    original = read_with_chunkmorph(name)
    assert have_same_values(original, read(name))
    files = [file for file in sorted(Path().glob(metadata or name)) if file.read_bytes() != b"{}"]
    for seed in range(TRIALS):
        generator = random.Random(seed)
        file = generator.choice(files)
        whole = file.read_bytes()
        file.write_bytes(damage(whole, generator))
        os.utime(file, (seed, seed))  # the file system's clock is too coarse to tell the trials apart
        tracemalloc.start()
        try:
            with warnings.catch_warnings(record=True, action="always") as given:
                got = read_with_chunkmorph(name)
        except cm.ChunkmorphError:
            got = None
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < MOST_BYTES, f"seed {seed}"
        if got is not None and not have_same_values(got, original):
            is_part = is_named_part(got, original, given)
            with warnings.catch_warnings(action="ignore"):
                assert is_part or have_same_values(got, read(name)), f"seed {seed}"
        file.write_bytes(whole)
