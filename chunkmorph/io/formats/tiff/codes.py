"""The numbers that TIFF, GeoTIFF and GDAL give to tags and flags."""

from typing import Any

BITS_PER_SAMPLE = 258
COMPRESSION = 259
ORIENTATION = 274
X_RESOLUTION = 282
Y_RESOLUTION = 283
COLOUR_MAP = 320
SAMPLE_FORMAT = 339
YCBCR_COEFFICIENTS = 529
REFERENCE_BLACK_WHITE = 532

MODEL_PIXEL_SCALE = 33550
MODEL_TIEPOINTS = 33922
MODEL_TRANSFORMATION = 34264
GEO_KEY_DIRECTORY = 34735
GEO_DOUBLE_PARAMS = 34736
GEO_ASCII_PARAMS = 34737

GDAL_METADATA = 42112
GDAL_NODATA = 42113
RPC_COEFFICIENTS = 50844

# Photometric interpretations.
WHITE_IS_ZERO = 0
BLACK_IS_ZERO = 1
RGB = 2
PALETTE = 3
YCBCR = 6

# A kind of extra sample.
UNASSOCIATED_ALPHA = 2

# The bits of a page's subfile type.
REDUCED_PAGE = 1
MASK_PAGE = 4


def tag_values(page: Any, code: int) -> tuple[Any, ...]:
    """Return the values of a tag as a tuple, which is empty if the page lacks the tag."""
    value = page.tags.valueof(code, ())
    return tuple(value) if hasattr(value, "__iter__") else (value,)
