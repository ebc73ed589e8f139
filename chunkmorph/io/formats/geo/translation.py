"""Has GDAL translate coordinate systems between text and GeoTIFF's keys, through a TIFF of one pixel.

This module needs the extra "geo". Importing it takes long, so `systems` does that only when it must.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import rasterio
import tifffile
from rasterio.crs import CRS
from rasterio.errors import CRSError, RasterioError

from chunkmorph.core.georeference import Floats
from chunkmorph.io.formats.geo.vrt_datasets import gdal_barrier

Tags = tuple[tuple[int, ...], Floats, str]
"""GeoTIFF's keys, with the floats and the text that they refer to."""

_KEY_TAGS = (34735, 34736, 34737)
_PLACE_TAGS = [(33550, "d", 3, (2, 2, 0), True), (33922, "d", 6, (0, 0, 0, 1, 1, 0), True)]
_FAILURES = (CRSError, RasterioError, ValueError, OverflowError)


@contextmanager
def _quiet_gdal() -> Iterator[None]:
    """Have GDAL print nothing, and keep no system in a sidecar."""
    with gdal_barrier, rasterio.Env(GDAL_PAM_ENABLED="NO"):
        yield


def _parse(text: str) -> Any:
    """Return rasterio's system for WKT, a code or a PROJ string. It is never taken for a path or URL."""
    if re.fullmatch(
        r"(?i)(EPSG|ESRI|OGC|IGNF|IAU_2015):\w+(\+\d+)?|urn:ogc:def:crs:[\w:.]+|WGS84|NAD(27|83)", text
    ):
        return CRS.from_user_input(text)
    return CRS.from_proj4(text) if text.startswith("+") else CRS.from_wkt(text)


@lru_cache(maxsize=64)
def wkt_from_text(text: str) -> str:
    """Return the WKT of a system that is given as WKT, a code or a PROJ string, or "" if it is none."""
    with _quiet_gdal():
        try:
            return str(_parse(text).to_wkt())
        except _FAILURES:
            return ""


@lru_cache(maxsize=64)
def tags_from_wkt(wkt: str) -> Tags:
    """Return the keys that GDAL writes for a system. They are empty if it has none for it."""
    profile = {"driver": "GTiff", "width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with _quiet_gdal(), rasterio.MemoryFile() as memory:
        try:
            memory.open(crs=_parse(wkt), transform=rasterio.Affine(2, 0, 1, 0, -2, 1), **profile).close()
        except _FAILURES:
            return (), (), ""
        content = memory.read()
    with tifffile.TiffFile(io.BytesIO(content)) as tiff:
        keys, doubles, text = (tiff.pages.first.tags.valueof(code, ()) for code in _KEY_TAGS)
    return tuple(map(int, keys)), tuple(map(float, np.atleast_1d(doubles))), str(text or "")


@lru_cache(maxsize=64)
def wkt_from_tags(tags: Tags) -> str:
    """Return the WKT of the system that GDAL reads from keys, or "" if it reads none."""
    keys, doubles, text = tags
    if not all(0 <= number < 2**16 for number in keys):
        return ""
    given = zip(_KEY_TAGS, "Hds", (keys, doubles, text.encode()), strict=True)
    extra: Any = [(code, kind, len(value), value, True) for code, kind, value in given if value]
    content = io.BytesIO()
    tifffile.imwrite(content, np.zeros((1, 1), np.uint8), metadata=None, extratags=extra + _PLACE_TAGS)
    with _quiet_gdal(), rasterio.MemoryFile(content.getvalue()) as memory:
        try:
            with memory.open() as dataset:
                return str(dataset.crs.to_wkt()) if dataset.crs else ""
        except _FAILURES:
            return ""


@lru_cache(maxsize=64)
def are_equivalent(first: str, second: str) -> bool:
    """Return whether two texts define the same system, whatever its name and the order of its axes."""
    with _quiet_gdal():
        try:
            one, other = _parse(first), _parse(second)
            return bool(
                one == other
                or _parse(one.to_wkt(version="WKT1_ESRI")) == _parse(other.to_wkt(version="WKT1_ESRI"))
            )
        except _FAILURES:
            return False
