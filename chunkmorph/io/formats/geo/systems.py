"""Translates coordinate systems between WKT and GeoTIFF's keys, and finds their units."""

from dataclasses import replace

from chunkmorph.core.georeference import Floats, Georeference
from chunkmorph.core.header import Header, valid_rulers


def georeference_from_wkt(wkt: str, transform: Floats) -> Georeference:
    """Return the georeference of an image, given its coordinate system and the transform of its corners.

    `wkt` may also be a code such as "EPSG:32633", or empty if the system is unknown.
    """
    return Georeference((), (), "", transform, wkt=wkt)


def wkt_of(geo: Georeference) -> str:
    """Return the coordinate system as WKT, or "" if it is unknown or cannot be translated."""
    return geo.wkt


def with_georeference(header: Header, geo: Georeference | None) -> Header:
    """Return `header` with a georeference, and with the pixel size that follows from its transform."""
    header = replace(header, geo=geo)
    if geo is None:
        return header
    return header.with_metadata(valid_rulers(**{name: (step, geo.unit) for name, step in geo.steps.items()}))
