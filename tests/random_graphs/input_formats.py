"""Every format that chunkmorph reads, with a function that writes an image in it.

The files are written by the formats' own libraries. A function takes an `Input` and the path to write, and
returns any options that `imread` needs for that file.
"""

import io
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import h5py
import mrcfile
import nibabel
import numpy as np
import PIL.Image
import rasterio
import rasterio.shutil
import tifffile
import xarray
import zarr

import chunkmorph as cm
from tests.strategies import TYPES
from tests.support import write_geotiff

ALL_AXES = ("yx", "zyx", "cyx", "yxc", "tyx", "tcyx", "czyx", "zyxc", "tczyx", "zcyx", "xy", "xyz")
_OME_AXES = ("yx", "zyx", "cyx", "tyx", "tcyx", "czyx", "tczyx")
_NUMBERS = tuple(name for name in TYPES if name != "bool")
_UP_TO_32_BITS = tuple(name for name in _NUMBERS if not name.endswith("int64"))


@dataclass(frozen=True)
class InputFormat:
    """A way to store an image, and the images that it can hold."""

    name: str
    reader: str | None
    """The name of the format in chunkmorph's registry that reads it, or None for an array."""
    path: str
    """The path to open, within the input's own folder."""
    write: Callable
    axes: tuple = ALL_AXES
    types: tuple = tuple(TYPES)
    holds_mask: bool = False
    as_decoded: Callable = lambda pixels: pixels
    """What becomes of pixels that are written and read again."""


def _nodata_option(image):
    return {} if image.nodata is None else {"nodata": image.nodata}


def _plain_options(image):
    """Return the options for a file that holds nothing but pixels."""
    return {"axes": image.axes} | _nodata_option(image)


def _write_zarr(image, path, sharded=False, **options):
    if sharded:
        options["shards"] = tuple(2 * side for side in image.chunks)
    # Chunks that hold only the fill value are left out, and the corner of an image is often blank.
    zarr.create_array(
        path, data=image.stored, chunks=image.chunks, fill_value=image.stored.flat[0], **options
    )
    return _plain_options(image)


def _write_zipped_zarr(image, path):
    options = _write_zarr(image, path.parent / "unzipped")
    shutil.make_archive(path.with_suffix(""), "zip", path.parent / "unzipped")
    return options


def _write_ome_zarr(image, path, version):
    kinds = {"t": "time", "c": "channel"}
    scale = {"type": "scale", "scale": [1.0] * len(image.axes)}
    multiscale = {
        "axes": [{"name": axis, "type": kinds.get(axis, "space")} for axis in image.axes],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
    if version == "0.4":
        zarr.create_group(
            path, zarr_format=2, attributes={"multiscales": [multiscale | {"version": version}]}
        )
        _write_zarr(image, path / "0", zarr_format=2)
    else:
        zarr.create_group(path, attributes={"ome": {"version": version, "multiscales": [multiscale]}})
        _write_zarr(image, path / "0", dimension_names=list(image.axes))
    return _nodata_option(image)


def _write_with_chunkmorph(image, path):
    cm.asimage(image.eager, image.axes, nodata=image.nodata).save(path, chunks=16, workers=1)
    return {}


def _write_tiff(image, path, **options):
    planarconfig = "contig" if image.axes.endswith("c") else None
    tifffile.imwrite(path, image.stored, photometric="minisblack", planarconfig=planarconfig, **options)
    return _plain_options(image)


def _write_tiff_with_axes(image, path, **options):
    tifffile.imwrite(
        path, image.stored, photometric="minisblack", metadata={"axes": image.axes.upper()}, **options
    )
    return _nodata_option(image)


def _write_geotiff(image, path):
    is_interleaved = image.axes == "yxc"
    bands = np.moveaxis(image.stored, -1, 0) if is_interleaved else image.stored
    interleave = "pixel" if is_interleaved else "band"
    write_geotiff(path, bands.reshape(-1, *bands.shape[-2:]), nodata=image.nodata, interleave=interleave)
    return {}


def _write_vrt(image, path):
    _write_geotiff(image, path.with_suffix(".tif"))
    rasterio.shutil.copy(path.with_suffix(".tif"), path, driver="VRT")
    return {}


def _write_picture(image, path):
    PIL.Image.fromarray(image.stored).save(path)
    return _nodata_option(image)


def _through_jpeg(pixels):
    stream = io.BytesIO()
    PIL.Image.fromarray(pixels).save(stream, "JPEG")
    return np.array(PIL.Image.open(stream))


def _write_npy(image, path, order="C"):
    np.save(path, np.asarray(image.stored, order=order))
    return _plain_options(image)


def _write_raw(image, path):
    big_endian = image.stored.astype(image.stored.dtype.newbyteorder(">"))
    path.write_bytes(b"header" + big_endian.tobytes())
    return _plain_options(image) | {"shape": big_endian.shape, "dtype": big_endian.dtype.str, "offset": 6}


def _write_hdf5(image, path):
    with h5py.File(path, "w") as file:
        file.create_dataset("pixels", data=image.stored, chunks=image.chunks, compression="gzip")
    return _plain_options(image)


def _write_netcdf(image, path):
    dimensions = [{"t": "time", "c": "band"}.get(axis, axis) for axis in image.axes]
    encoding = {"pixels": {"_FillValue": image.nodata, "chunksizes": image.chunks}}
    xarray.Dataset({"pixels": (dimensions, image.stored)}).to_netcdf(
        path, engine="h5netcdf", encoding=encoding
    )
    return {}


def _write_imaris(image, path):
    def set_sizes(group, prefix):
        for axis, side in zip("ZYX", image.stored.shape[-3:], strict=True):
            group.attrs[prefix + axis] = np.frombuffer(str(side).encode(), "S1")

    with h5py.File(path, "w") as file:
        for channel, volume in enumerate(image.stored.reshape(-1, *image.stored.shape[-3:])):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint 0/Channel {channel}")
            padded = np.pad(volume, [(0, -side % 8) for side in volume.shape])
            group.create_dataset("Data", data=padded, chunks=(8, 8, 8))
            set_sizes(group, "ImageSize")
        set_sizes(file.create_group("DataSetInfo/Image"), "")
    return _nodata_option(image)


def _write_mrc(image, path):
    with mrcfile.new(path, compression="gzip" if path.suffix == ".gz" else None) as file:
        file.set_data(np.zeros_like(image.stored))  # This takes statistics, and would warn of NaN.
        file.data[...] = image.stored
    return _nodata_option(image)


def _write_nifti(image, path):
    nibabel.save(nibabel.Nifti1Image(image.stored, np.eye(4), dtype=image.stored.dtype), path)
    return _nodata_option(image)


def _write_slices(image, path):
    path.mkdir()
    for number, plane in enumerate(image.stored):
        tifffile.imwrite(path / f"slice{number + 8}.tif", plane, photometric="minisblack")
    return _nodata_option(image)


def _write_tiles(image, path):
    (height, width), (rows, columns) = image.stored.shape, image.chunks
    for y, top in enumerate(range(0, height, rows)):
        for x, left in enumerate(range(0, width, columns)):
            tile = image.stored[top : top + rows, left : left + columns]
            np.save(path.with_name(path.name.format(y=y, x=x)), tile)
    return _nodata_option(image)


_PAGES = (*_OME_AXES, "zcyx")
_MRC_TYPES = ("int8", "int16", "uint16", "float32")

ARRAY = InputFormat("array", None, "", write=None, holds_mask=True)
DASK_ARRAY = InputFormat("Dask array", None, "", write=None)
INPUT_FORMATS = (
    ARRAY,
    DASK_ARRAY,
    InputFormat("Zarr 2", "Zarr", "a.zarr", partial(_write_zarr, zarr_format=2)),
    InputFormat("Zarr 3", "Zarr", "a.zarr", _write_zarr),
    InputFormat("sharded Zarr", "Zarr", "a.zarr", partial(_write_zarr, sharded=True)),
    InputFormat("zipped Zarr", "zip", "a.zip", _write_zipped_zarr),
    InputFormat("OME-Zarr 0.4", "Zarr", "a.ome.zarr", partial(_write_ome_zarr, version="0.4"), _OME_AXES),
    InputFormat("OME-Zarr 0.5", "Zarr", "a.ome.zarr", partial(_write_ome_zarr, version="0.5"), _OME_AXES),
    InputFormat("own Zarr", "Zarr", "a.zarr", _write_with_chunkmorph, holds_mask=True),
    InputFormat(
        "own TIFF", "TIFF", "a.tif", _write_with_chunkmorph, ("yx", "zyx", "cyx", "yxc"), holds_mask=True
    ),
    InputFormat(
        "tiled TIFF", "TIFF", "a.tif", partial(_write_tiff, tile=(16, 16), compression="zlib"), _PAGES
    ),
    InputFormat("striped TIFF", "TIFF", "a.tif", partial(_write_tiff, rowsperstrip=5, byteorder=">"), _PAGES),
    InputFormat("interleaved TIFF", "TIFF", "a.tif", _write_tiff, ("yxc", "zyxc"), _NUMBERS),
    InputFormat("OME-TIFF", "TIFF", "a.ome.tif", _write_tiff_with_axes, _OME_AXES, _UP_TO_32_BITS),
    InputFormat(
        "ImageJ TIFF",
        "TIFF",
        "a.tif",
        partial(_write_tiff_with_axes, imagej=True),
        ("yx", "zyx", "cyx", "tyx", "tcyx", "zcyx"),
        ("uint8", "uint16", "float32"),
    ),
    InputFormat("GeoTIFF", "TIFF", "a.tif", _write_geotiff, ("yx", "cyx", "yxc"), _UP_TO_32_BITS),
    InputFormat("VRT", "VRT", "a.vrt", _write_vrt, ("yx", "cyx"), _UP_TO_32_BITS),
    InputFormat("PNG", "PNG", "a.png", _write_picture, ("yx",), ("bool", "uint8", "uint16")),
    InputFormat("colour PNG", "PNG", "a.png", _write_picture, ("yxc",), ("uint8",)),
    InputFormat("JPEG", "JPEG", "a.jpg", _write_picture, ("yx",), ("uint8",), as_decoded=_through_jpeg),
    InputFormat(".npy", ".npy", "a.npy", _write_npy),
    InputFormat("Fortran .npy", ".npy", "a.npy", partial(_write_npy, order="F")),
    InputFormat("raw", "raw", "a.raw", _write_raw),
    InputFormat("HDF5", "HDF5", "a.h5", _write_hdf5),
    InputFormat("NetCDF", "HDF5", "a.nc", _write_netcdf, types=_NUMBERS),
    InputFormat("Imaris", "HDF5", "a.ims", _write_imaris, ("zyx", "czyx"), ("uint8", "uint16", "float32")),
    InputFormat("MRC", "MRC", "a.mrc", _write_mrc, ("yx", "zyx"), _MRC_TYPES),
    InputFormat("gzipped MRC", "MRC", "a.mrc.gz", _write_mrc, ("yx", "zyx"), _MRC_TYPES),
    InputFormat("NIfTI", "NIfTI", "a.nii", _write_nifti, ("xy", "xyz"), _NUMBERS),
    InputFormat("gzipped NIfTI", "NIfTI", "a.nii.gz", _write_nifti, ("xy", "xyz"), _NUMBERS),
    InputFormat("folder of slices", "folder", "slices", _write_slices, ("zyx",)),
    InputFormat("pattern of tiles", ".npy", "tile_{y}_{x}.npy", _write_tiles, ("yx",)),
)
