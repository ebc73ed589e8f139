"""Reads the tags of GeoTIFF and of GDAL. Pages here are tifffile's objects."""

import json
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import Channel, Header
from chunkmorph.io.formats.geo.systems import with_georeference
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.outputs import record


def _tag_floats(page: Any, code: int) -> tuple[float, ...]:
    return tuple(map(float, codes.tag_values(page, code)))


def _gdal_items(page: Any) -> list[ElementTree.Element]:
    """Return the items of GDAL's metadata, or none if the tag is absent or malformed."""
    with suppress(ElementTree.ParseError):
        return list(ElementTree.fromstring(page.tags.valueof(codes.GDAL_METADATA, "")))
    return []


def read_stored_record(page: Any) -> dict[str, Any]:
    """Return chunkmorph's record from among GDAL's metadata, or an empty dict if none can be read."""
    for item in _gdal_items(page):
        if item.get("name") == record.KEY:
            try:
                return record.checked(json.loads(item.text or ""))
            except ValueError:
                return {}
    return {}


def _georeference(page: Any) -> Georeference | None:
    """Return the GeoTIFF keys with an affine transform or else control points, or None if it has neither."""
    scale = _tag_floats(page, codes.MODEL_PIXEL_SCALE)
    tiepoints = _tag_floats(page, codes.MODEL_TIEPOINTS)
    matrix = _tag_floats(page, codes.MODEL_TRANSFORMATION)
    transform: tuple[float, ...] = ()
    control_points: tuple[float, ...] = ()
    if len(matrix) == 16:  # 4 x 4, of which the rows and the column for z are left out
        transform = (matrix[0], matrix[1], matrix[3], matrix[4], matrix[5], matrix[7])
    elif len(scale) >= 2 and len(tiepoints) >= 6:
        column, row, _, x, y, _ = tiepoints[:6]
        transform = (scale[0], 0.0, x - column * scale[0], 0.0, -scale[1], y + row * scale[1])
    elif tiepoints:
        control_points = tiepoints
    else:
        return None
    keys = tuple(map(int, codes.tag_values(page, codes.GEO_KEY_DIRECTORY)))
    doubles = _tag_floats(page, codes.GEO_DOUBLE_PARAMS)
    text = str(page.tags.valueof(codes.GEO_ASCII_PARAMS, ""))
    return Georeference(keys, doubles, text, transform, control_points)


def _with_gdal_band_names(header: Header, page: Any) -> Header:
    """Return the header with GDAL's descriptions of the bands, if there are any, as its channels' names."""
    names = {
        item.get("sample"): item.text or "" for item in _gdal_items(page) if item.get("role") == "description"
    }
    if not names:
        return header
    return header.with_metadata(
        channels=[Channel(names.get(str(band), "")) for band in range(header.length("c"))]
    )


def _with_gdal_nodata(header: Header, page: Any) -> Header:
    """Return the header with GDAL's nodata value, if the tag holds a number."""
    text = str(page.tags.valueof(codes.GDAL_NODATA, "")).strip()
    with suppress(ValueError):
        is_integer = text.lstrip("-").isdecimal()  # a float would round 64-bit values
        return header.with_nodata(int(text) if is_integer else float(text.replace(",", ".")))
    return header


def with_gdal_metadata(header: Header, page: Any, description: dict[str, Any]) -> Header:
    """Return the header with the georeference, the band names and the nodata value that the tags give."""
    header = with_georeference(header, _georeference(page))
    if not description:
        header = _with_gdal_band_names(header, page)
    return _with_gdal_nodata(header, page)
