"""One small image, stored in every format that has a reader of its own."""

import gzip
import shutil
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import PIL.Image
import tifffile
import zarr

from tests.support import write_geotiff

PIXELS = np.random.default_rng(0).integers(0, 256, (64, 64), dtype=np.uint8)
_VRT = """<VRTDataset rasterXSize="64" rasterYSize="64"><VRTRasterBand dataType="Byte" band="1"><SimpleSource>
<SourceFilename relativeToVRT="1">map.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""


def write_inputs(folder):
    """Store `PIXELS` in each format, and return the names."""
    zarr.create_array(folder / "plain.zarr", data=PIXELS, chunks=(32, 32))
    zarr.create_array(folder / "blosc.zarr", data=PIXELS, zarr_format=2, compressors={"id": "blosc"})
    zarr.create_array(folder / "sharded.zarr", data=PIXELS, chunks=(32, 32), shards=(64, 64))
    shutil.make_archive(folder / "zipped.zarr", "zip", folder / "sharded.zarr")
    tifffile.imwrite(folder / "tiled.tif", PIXELS, tile=(32, 32), compression="zlib")
    write_geotiff(folder / "map.tif", PIXELS[None])
    (folder / "mosaic.vrt").write_text(_VRT)
    with h5py.File(folder / "volume.h5", "w") as file:
        file.create_dataset("image", data=PIXELS, chunks=(32, 32), compression="gzip")
    (folder / "scan.nii.gz").write_bytes(gzip.compress(nibabel.Nifti1Image(PIXELS, np.eye(4)).to_bytes()))
    mrcfile.write(folder / "density.mrc", PIXELS)
    PIL.Image.fromarray(PIXELS).save(folder / "picture.png")
    np.save(folder / "array.npy", PIXELS)
    return sorted(path.name for path in Path(folder).iterdir())
