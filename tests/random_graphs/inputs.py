"""The images that a graph starts from."""

import dask.array
import numpy as np

import chunkmorph as cm
from tests.random_graphs.input_formats import ALL_AXES, ARRAY, DASK_ARRAY, INPUT_FORMATS
from tests.random_graphs.pixels import random_holes, random_nodata_value, random_pixels
from tests.random_graphs.steps import Step


class Input(Step):
    """A random image in some format.

    - `stored` are the pixels to write, in `chunks` if the format has any.
    - `nodata` is the value that is declared to mark missing pixels, or None.
    - `mask` is true on pixels that are missing whatever their value, or is None.
    """

    def __init__(self, chance, input_format, axes, shape, dtype, sparse=False):
        super().__init__(axes)
        self.format = input_format
        self.chunks = tuple(chance.randint(-(-side // 2), side) for side in shape[:-1])
        self.chunks += (chance.part_of(shape[-1]),)
        self.stored = random_pixels(chance, axes, shape, dtype, sparse)
        self.nodata = None
        self.mask = None
        self.kinds_of_nodata = []
        if dtype.kind == "f" and chance.happens(0.4):
            self.stored[random_holes(chance, axes, shape)] = np.nan
            self.kinds_of_nodata.append("NaN")
        if input_format.holds_mask and chance.happens(0.5):
            self.mask = random_holes(chance, axes, shape)
            self.kinds_of_nodata.append("mask")
        elif dtype.kind != "b" and chance.happens(0.3):
            self.nodata = random_nodata_value(chance, dtype)
            self.stored[random_holes(chance, axes, shape)] = self.nodata
            self.kinds_of_nodata.append("declared value")

    def compute_eagerly(self):
        pixels = self.format.as_decoded(self.stored)
        if self.nodata is not None:
            return np.ma.MaskedArray(pixels, (pixels == self.nodata) | np.isnan(pixels))
        return pixels if self.mask is None else np.ma.MaskedArray(pixels, self.mask | np.isnan(pixels))

    def open(self, folder):
        """Write the image into a new folder, unless it is an array, and return it as a lazy image."""
        if self.format is ARRAY:
            pixels = self.stored if self.mask is None else np.ma.MaskedArray(self.stored, self.mask)
            return cm.asimage(pixels.copy(), self.axes, nodata=self.nodata)
        if self.format is DASK_ARRAY:
            return cm.asimage(dask.array.from_array(self.stored, self.chunks), self.axes, nodata=self.nodata)
        folder.mkdir()
        path = folder / self.format.path
        options = self.format.write(self, path)
        image = cm.imread(path, **options)
        assert (image.axes, image.shape, image.dtype) == (self.axes, self.stored.shape, self.stored.dtype), (
            f"{self.code()} is opened as {image}"
        )
        return image

    def code(self):
        facts = [repr(self.format.name), repr(self.axes), self.stored.shape, self.stored.dtype]
        facts += [f"chunks={self.chunks}", f"nodata={self.nodata}", f"missing={self.kinds_of_nodata}"]
        return f"read({', '.join(map(str, facts))})"


def formats_for(axes, shape, dtype):
    """Return the formats that hold such an image."""
    if 1 in shape or axes not in ALL_AXES:  # Slices leave such images. Many formats would drop an axis.
        return [ARRAY, DASK_ARRAY]
    return [each for each in INPUT_FORMATS if axes in each.axes and dtype.name in each.types]
