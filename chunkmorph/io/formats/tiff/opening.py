"""Finds the chosen image in a TIFF file, and where its pixels and its mask lie."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import tifffile

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.io.formats.tiff import codes, gdal_tags, reading_tags
from chunkmorph.io.formats.tiff.segments import Segments
from chunkmorph.io.formats.tiff.series import choose_series, pages_with_files, parsing
from chunkmorph.io.outputs import record
from chunkmorph.io.storage.locations import FileStatus, Location
from chunkmorph.io.storage.raw_pixels import RawPixels
from chunkmorph.io.storage.read_options import ReadOptions

# The search for masks parses every page, so it is skipped in a file with more pages than this for each plane.
_MOST_PAGES_PER_PLANE = 64
_FORMAT_NAMES = {"ome": "OME-TIFF", "imagej": "ImageJ TIFF", "svs": "Aperio SVS"}  # by kind of series


def _check_supported(series: Any, level: Any) -> None:
    """Raise RefusedError if the pixels need a transform or a decompressor that is not available."""
    if series.transform is not None:
        raise RefusedError("its pixels need a transform that is not supported. Convert it to plain TIFF.")
    compression = level.keyframe.compression
    if compression not in tifffile.TIFF.DECOMPRESSORS:
        raise RefusedError(f"its compression, {compression!r}, is not supported. Save it with another.")


def _level_header(
    tiff: Any, series: Any, level: Any, description: dict[str, Any], axes: str | None
) -> tuple[Header, tuple[str, ...]]:
    """Return the header of one level of a series, and warnings about what was assumed in reading it."""
    header, warnings = reading_tags.read_header(tiff, series, description, axes)
    header = gdal_tags.with_gdal_metadata(header, series.keyframe, description)
    grids = {
        name: (0, finest_length / length)
        for name, finest_length, length in zip(header.axes, series.shape, level.shape, strict=True)
        if length != finest_length
    }
    return header.resampled(level.shape, grids), warnings


def _find_mask(file: Location, tiff: Any, level: Any, header: Header) -> Segments | None:
    """Return the validity mask of a level, with y and x as its last axes, or None if it has none.

    The file has a mask page for each plane, in the order of the axes, or one for all the channels.
    """
    plane_shape = (level.keyframe.imagelength, level.keyframe.imagewidth)
    plane_count = header.box.size // (math.prod(plane_shape) or 1)
    if len(tiff.pages) > _MOST_PAGES_PER_PLANE * plane_count:
        return None
    pages = (frame.aspage() for frame in tiff.pages)
    masks = [
        (file, page) for page in pages if page.subfiletype & codes.MASK_PAGE and page.shape == plane_shape
    ]
    if not masks:
        return None
    lengths = {name: header.length(name) for name in header.axes if name not in "yx"}
    if "c" in lengths and len(masks) != plane_count:
        lengths["c"] = 1
    return Segments(masks, (*lengths.values(), *plane_shape), fill=0)


def _describe_storage(tiff: Any, series: Any, level: Any, header: Header) -> dict[str, Any]:
    """Return what `chunkmorph info` shows about how a level is stored."""
    if series.kind in _FORMAT_NAMES:
        format_name = _FORMAT_NAMES[series.kind]
    elif header.geo:
        format_name = "GeoTIFF"
    else:
        format_name = "BigTIFF" if tiff.is_bigtiff else "TIFF"
    page = level.keyframe
    segment_kind = "tiles" if page.is_tiled else "strips"
    return {
        "format": format_name,
        segment_kind: page.chunks,
        "compression": getattr(page.compression, "name", "other").lower(),
        "levels": len(series.levels),
    }


class OpenedTiff:
    """One level of one series of a TIFF, parsed by this process. It stays usable once `tiff` is closed."""

    pixels: RawPixels | Segments
    mask: Segments | None
    files: tuple[Location, ...]
    """The file that was opened, followed by any others that hold some of its pages."""

    def __init__(self, file: Location, tiff: Any, options: ReadOptions) -> None:
        chosen = choose_series(file, tiff, options)
        series = chosen.series
        level = series.levels[options.choose_level(len(series.levels))]
        _check_supported(series, level)
        self.record = gdal_tags.read_stored_record(series.keyframe)
        description = record.image_description(self.record, series.shape)
        header, warnings = _level_header(tiff, series, level, description, options.axes)
        self.warnings = chosen.warnings + warnings

        is_contiguous = (
            not level.is_multifile and not level.keyframe.is_tiled and level.dataoffset is not None
        )
        if is_contiguous:
            stored_type = level.dtype.newbyteorder(tiff.byteorder)
            self.pixels = RawPixels(file, level.dataoffset, level.shape, stored_type)
            self.files = (file,)
        else:
            pages = pages_with_files(file, tiff, level)
            self.pixels = Segments(pages, level.shape, fill=header.declared or 0)
            self.files = tuple(dict.fromkeys([file, *(page_file for page_file, _ in pages)]))

        # A mask comes either from chunkmorph, whose record says so, or from GDAL, whose images have one page.
        may_have_mask = description.get("mask") or series.size == series.keyframe.size
        self.mask = _find_mask(file, tiff, level, header) if may_have_mask else None
        self.header = header if self.mask is None else replace(header, masked=True)
        self.storage = _describe_storage(tiff, series, level, header) | chosen.facts
        self.files += chosen.metadata_files


@lru_cache(maxsize=16)
def open_tiff(file: Location, _status: FileStatus | None, options: ReadOptions) -> OpenedTiff:
    """Parse a TIFF, once in each process. The file's status is passed so that a change misses the cache."""
    with parsing(file) as tiff:
        return OpenedTiff(file, tiff, options)
