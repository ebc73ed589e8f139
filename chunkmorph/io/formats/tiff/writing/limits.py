"""Refuses an image that a TIFF cannot hold, or that would make one which cannot be opened."""

import math

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.core.tiling import Tiling
from chunkmorph.io.formats.tiff.ome import MOST_PLANES
from chunkmorph.io.formats.tiff.writing import tags
from chunkmorph.io.formats.tiff.writing.page_format import PageFormat
from chunkmorph.io.outputs.layout import Layout

_MOST_PAGES = 2**20  # libtiff follows a chain of pages no further
_LONGEST_SIDE = 2**32 - 1
_LONGEST_SIDE_IN_OME = 2**31 - 1  # OME-XML holds a side in a signed integer of 32 bits
_MOST_TILES = 2**28 - 1  # libtiff keeps the table of a page's offsets below 2 GiB


def _check_planes(header: Header, page_format: PageFormat, is_ome: bool) -> None:
    pages = page_format.shape_of_pages(header)[0]
    planes, limit = (pages * page_format.samples, MOST_PLANES) if is_ome else (pages, _MOST_PAGES)
    if planes > limit:
        raise RefusedError(
            f"it has {planes:,} planes, and a TIFF is limited to {limit:,}. "
            "Take a slice, or write .zarr or .ome.zarr."
        )


def _check_tiles(header: Header, page_format: PageFormat, layout: Layout) -> None:
    layout.check_readable()
    grid = Tiling(tuple(map(header.length, layout.axes)), layout.chunks).grid
    tiles = math.prod(grid) // page_format.shape_of_pages(header)[0]
    if tiles > _MOST_TILES:
        raise RefusedError(
            f"a page would have {tiles:,} tiles, and a TIFF's is limited to {_MOST_TILES:,}. "
            "Give larger chunks, or write .zarr or .ome.zarr."
        )


def check_fits_tiff(header: Header, page_format: PageFormat, layout: Layout, is_ome: bool) -> None:
    """Raise RefusedError if the image passes a limit of TIFF, when it is stored in these pages and tiles."""
    longest_side = max(header.length("y"), header.length("x"))
    limit = _LONGEST_SIDE_IN_OME if is_ome else _LONGEST_SIDE
    if longest_side > limit:
        raise RefusedError(
            f"it has a side of {longest_side:,} pixels, and a TIFF's is limited to {limit:,}. "
            "Take a slice, or write .zarr or .ome.zarr."
        )
    _check_planes(header, page_format, is_ome)
    _check_tiles(header, page_format, layout)
    if header.geo is not None and len(tags.wkt_citation(header.geo)) > tags.LONGEST_KEY_TEXT:
        raise RefusedError(
            f"its coordinate system takes more than the {tags.LONGEST_KEY_TEXT:,} bytes that a GeoTIFF has "
            "for it. Write .zarr."
        )
