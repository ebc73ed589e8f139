"""What release 0.1.0 wrote wrongly into a TIFF, or left out of it."""

import math
from typing import Any
from xml.sax.saxutils import escape

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.io.formats.tiff.gdal_tags import GdalMetadata
from chunkmorph.io.formats.tiff.pages import PageChain, opened_tiff
from chunkmorph.io.formats.tiff.writing.page_format import PageFormat
from chunkmorph.io.formats.tiff.writing.tags import xml_text
from chunkmorph.io.outputs.output import REVISION_KEY
from chunkmorph.io.storage.locations import Location

# It knew no other units, so a ruler in any other stands only in its record.
LENGTH_UNITS = (
    *("picometer", "angstrom", "nanometer", "micrometer", "millimeter", "centimeter"),
    *("inch", "foot", "meter", "kilometer"),
)
TIME_UNITS = ("millisecond", "second", "minute", "hour", "day")


def wrote(page: Any) -> bool:
    """Return whether the record on a page is one of release 0.1.0."""
    stored = GdalMetadata(page).stored_record()
    return bool(stored) and REVISION_KEY not in stored


def has_garbled_mask(page: Any) -> bool:
    """Return whether a page has a mask that release 0.1.0 garbled, as it did all that are one pixel wide."""
    if page.imagewidth > 1 or page.imagelength == 1 or not wrote(page):
        return False
    return bool(GdalMetadata(page).stored_record().get("image", {}).get("mask"))


def pages_of_one_column(series: Any, shape: tuple[int, ...]) -> list[Any]:
    """Return a page for each plane of a stack that release 0.1.0 wrote with a width of one pixel.

    Its tags take y for the width, but its tiles are those of the planes, as many as the tags had room for.
    """
    offsets = [offset for page in series for offset in page.dataoffsets]
    byte_counts = [count for page in series for count in page.databytecounts]
    model = series.keyframe
    tiles_in_plane = math.ceil(shape[-2] / model.tilelength) if model.is_tiled else 0
    if len(offsets) != tiles_in_plane * math.prod(shape[:-2]):
        raise RefusedError("chunkmorph 0.1.0 lost some of its pixels, as it is one pixel wide. Save it anew.")
    pages = []
    for start in range(0, len(offsets), tiles_in_plane):
        page = PageChain(model.parent).full_page_at(model.offset, (start,))
        page.imagelength, page.imagewidth = page.shape = shape[-2:]
        page.shaped = (1, 1, *shape[-2:], 1)
        page.dataoffsets = tuple(offsets[start : start + tiles_in_plane])
        page.databytecounts = tuple(byte_counts[start : start + tiles_in_plane])
        pages.append(page)
    return pages


def _has_broken_xml(file: Location, header: Header, is_ome: bool) -> bool:
    """Return whether a name was written so that other programs cannot read it, or the XML around it."""
    names = [channel.name for channel in header.channels]
    if header.geo and any(escape(xml_text(name)) != name for name in names):
        return True
    return is_ome and any(xml_text(name) != name for name in (file.name, *names))


def _has_mask_for_each_band(tiff: Any) -> bool:
    """Return whether the bands of the first page have masks of their own. GDAL applies the first to all."""
    if tiff.pages.first.samplesperpixel == 1:
        return False
    pages = (frame.aspage() for frame in tiff.pages)
    return sum(page.is_mask and not page.is_reduced for page in pages) > 1


def is_miswritten(file: Location, header: Header, page_format: PageFormat, is_ome: bool) -> bool:
    """Return whether programs see something other than this image in a file that release 0.1.0 made of it."""
    with opened_tiff(file) as tiff:
        page = tiff.pages.first
        return bool(
            (page.imagelength, page.imagewidth) != (header.length("y"), header.length("x"))
            or page.photometric.name.lower() != page_format.photometric
            or has_garbled_mask(page)
            or (header.masked and _has_mask_for_each_band(tiff))
            or _has_broken_xml(file, header, is_ome)
        )
