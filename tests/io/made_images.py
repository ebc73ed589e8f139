"""Images with any header, for testing a writer without the help of a reader."""

from dataclasses import replace

from chunkmorph.api.deriving import from_source
from chunkmorph.core.georeference import Georeference
from chunkmorph.io.formats.arrays import ArraySource
from chunkmorph.io.formats.geo.systems import with_georeference

UTM_KEYS = (1, 1, 0, 4, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32633, 3076, 0, 1, 9001)
UTM = Georeference(UTM_KEYS, (), "", (30.0, 0.0, 500_000.0, 0.0, -30.0, 4_000_000.0))


def image_with(pixels, axes, *, geo=None, rulers=None, channels=(), nodata=None, meaning=None, **fields):
    """Return an image of an array, which may be masked. `meaning` holds the arguments of `with_meaning`."""
    source = ArraySource(pixels, axes)
    header = with_georeference(source.header, geo).with_metadata(rulers, channels).with_nodata(nodata)
    source.header = replace(header.with_meaning(**meaning or {}), **fields)
    return from_source(source)
