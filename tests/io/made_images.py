"""Images with any header, for testing a writer without the help of a reader."""

from dataclasses import replace

import numpy as np

from chunkmorph.api.deriving import from_source
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.patch import Patch
from chunkmorph.io.formats.arrays import ArraySource
from chunkmorph.io.formats.geo.systems import with_georeference

UTM_KEYS = (1, 1, 0, 4, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32633, 3076, 0, 1, 9001)
UTM = Georeference(UTM_KEYS, (), "", (30.0, 0.0, 500_000.0, 0.0, -30.0, 4_000_000.0))


class ResultLikeSource(ArraySource):
    """An array whose valid pixels may have the nodata value, as those of an operator's result may."""

    def read(self, box):
        pixels = self._array[box.slices]
        header = replace(self.header, declared=None)
        return Patch.from_stored(np.asarray(pixels), header, ~np.ma.getmaskarray(pixels))


def image_with(
    pixels,
    axes,
    *,
    geo=None,
    rulers=None,
    channels=(),
    nodata=None,
    meaning=None,
    only_mask_counts=False,
    **fields,
):
    """Return an image of an array, which may be masked. `meaning` holds the arguments of `with_meaning`."""
    source = (ResultLikeSource if only_mask_counts else ArraySource)(pixels, axes)
    header = with_georeference(source.header, geo).with_metadata(rulers, channels).with_nodata(nodata)
    source.header = replace(header.with_meaning(**meaning or {}), **fields)
    return from_source(source)
