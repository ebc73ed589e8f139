"""Finds the chosen image in a TIFF file, and where its pixels and its mask lie."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from chunkmorph.core.box import Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.io.formats.geo.nodata import parse_number
from chunkmorph.io.formats.tiff import gdal_tags, reading_tags
from chunkmorph.io.formats.tiff.pixels import masks, validity
from chunkmorph.io.formats.tiff.pixels.decoding import needs_colour_conversion
from chunkmorph.io.formats.tiff.segments import Segments
from chunkmorph.io.formats.tiff.series import choose_series, pages_with_files, parsing
from chunkmorph.io.outputs import record
from chunkmorph.io.storage.locations import FileStatus, Location
from chunkmorph.io.storage.raw_pixels import RawPixels
from chunkmorph.io.storage.read_options import ReadOptions

_FORMAT_NAMES = {"ome": "OME-TIFF", "imagej": "ImageJ TIFF", "svs": "Aperio SVS"}  # by kind of series


def at_level(header: Header, shape: Ints) -> Header:
    """Return the header of the level that has `shape`, given that of the finest."""
    if shape == header.shape:
        return header
    grids = {
        name: (0, finest_length / length)
        for name, finest_length, length in zip(header.axes, header.shape, shape, strict=True)
        if length != finest_length
    }
    return header.resampled(shape, grids)


def _is_contiguous(level: Any) -> bool:
    """Return whether the pixels of a level lie in one file just as they would in memory."""
    page = level.keyframe
    if level.is_multifile or page.is_tiled or needs_colour_conversion(page):
        return False
    return bool(level.dataoffset)  # an offset of 0 is that of a strip which is left out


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
    """One level of one series of a TIFF, parsed by this process. It stays usable once `tiff` is closed.

    It knows nothing of sidecars, which can change while the file does not.
    """

    finest_header: Header
    shape: Ints
    """The shape of the level."""
    pixels: RawPixels | Segments
    mask: masks.Mask | None
    finest_pixels: Segments | None = None
    """The finest level, if the tiles that it leaves out are missing from this coarser one too."""
    files: tuple[Location, ...]
    """The file that was opened, followed by any others that hold some of its pages."""

    def __init__(self, file: Location, tiff: Any, options: ReadOptions) -> None:
        chosen = choose_series(file, tiff, options)
        series = chosen.series
        if series.transform is not None:
            raise RefusedError("its pixels need a transform that is not supported. Convert it to plain TIFF.")
        level = series.levels[options.choose_level(len(series.levels))]
        page = series.keyframe
        self.shape = tuple(level.shape)
        self.samples = page.samplesperpixel
        self.is_first_image = page.offset == tiff.pages.first.offset and page.parent is tiff

        is_contiguous = _is_contiguous(level)
        if series.dtype == np.float16:
            series.dtype = np.dtype(np.float32)  # it holds every value, and pages keep their type

        metadata = gdal_tags.GdalMetadata(page)
        self.record = metadata.stored_record()
        description = record.image_description(self.record, series.shape)
        recorded, warnings = reading_tags.read_header(tiff, series, description, options.axes)
        header, gdal_warnings = gdal_tags.with_gdal_metadata(recorded, page, metadata, description)
        self.warnings = chosen.warnings + warnings + gdal_warnings
        self.lacks_origin = gdal_tags.lacks_origin(page)
        self.written_nodata = parse_number(gdal_tags.nodata_text(page))
        self.recorded_nodata = recorded.declared
        self.nodata_colour = metadata.text("NODATA_VALUES") or ""

        self._find_pixels(file, tiff, level, is_contiguous)
        self.files += chosen.metadata_files
        if series.kind == "svs" and level.shape != series.shape and not all(page.databytecounts):
            self.finest_pixels = Segments([(file, page)], page.shape)

        has_recorded_mask = bool(description.get("mask"))
        self.mask = masks.find_mask(file, tiff, level, at_level(header, self.shape), has_recorded_mask)
        if self.mask is None and level.shape != series.shape and header.geo and masks.has_mask_pages(tiff):
            self.warnings += ("it has a mask, but none for this level, where it is ignored. Choose level 0.",)
        if self.mask is not None and has_recorded_mask and not header.masked:
            header = replace(header, declared=recorded.declared)  # beside a mask, no tag holds this
        self.has_masked_integers = isinstance(self.pixels, Segments) and self.pixels.has_masked_integers()
        is_sparse = isinstance(self.pixels, Segments) and self.pixels.is_sparse
        self.has_unscanned_tiles = (is_sparse or self.finest_pixels is not None) and validity.is_slide(page)
        self.finest_header = header
        self.storage = _describe_storage(tiff, series, level, header) | chosen.facts

    def _find_pixels(self, file: Location, tiff: Any, level: Any, is_contiguous: bool) -> None:
        if is_contiguous:
            stored_type = level.keyframe.dtype.newbyteorder(tiff.byteorder)
            self.pixels = RawPixels(file, level.dataoffset, level.shape, stored_type)
            self.files = (file,)
        else:
            pages = pages_with_files(file, tiff, level)
            self.pixels = Segments(pages, level.shape)
            self.files = tuple(dict.fromkeys([file, *(page_file for page_file, _ in pages)]))


@lru_cache(maxsize=16)
def open_tiff(file: Location, _status: FileStatus | None, options: ReadOptions) -> OpenedTiff:
    """Parse a TIFF, once in each process. The file's status is passed so that a change misses the cache."""
    with parsing(file) as tiff:
        return OpenedTiff(file, tiff, options)
