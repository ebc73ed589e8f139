"""Translates coordinate systems between WKT and GeoTIFF's keys, and finds their units.

The commonest systems are handled here. The others need rasterio. Without it a system keeps its EPSG code,
if it has one, and `system_warnings` says what is lost.
"""

import math
import re
from dataclasses import replace
from types import ModuleType

from chunkmorph.core import georeference as geokeys
from chunkmorph.core.georeference import Floats, Georeference
from chunkmorph.core.header import Header, valid_rulers
from chunkmorph.io.formats.geo.wkt import Summary, summarise

_INSTALL = "Install it with: pip install 'chunkmorph[geo]'"
_WGS_84 = 4326
_DEGREE = 9102
_LONGEST_WKT = 2**16
_ESRI_PREFIX = "ESRI PE String = "  # what stands before WKT in the text of the keys

_VERTICAL_UNIT_NAMES = {9001: "metre", 9002: "foot", 9003: "US survey foot"}  # as GDAL spells them
_HEIGHTS_IN_METERS = (3855, 5701, 5703, 5714, 5773)

# Surveyors have had many feet and yards, which all lie this close to the international ones.
_SAME_UNIT_TOLERANCE = 2e-5
_LINEAR_SIZES = {"meter": 1.0, "foot": 0.3048, "yard": 0.9144, "kilometer": 1000.0, "mile": 1609.344}
_ANGULAR_SIZES = {"degree": math.pi / 180, "grad": math.pi / 200, "radian": 1.0}
_LINEAR_UNIT_CODES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000.0}


def _translation() -> ModuleType | None:
    """Return the module that asks GDAL, or None if its libraries are not installed."""
    try:
        import rasterio  # noqa: F401
        import tifffile  # noqa: F401
    except ImportError:
        return None
    from chunkmorph.io.formats.geo import translation

    return translation


def _summary_of_code(text: str) -> Summary | None:
    """Return what text such as "EPSG:32633" says, if it is the code of one of the commonest systems."""
    match = re.fullmatch(r"(?i)EPSG:(\d{1,9})", text)
    code = int(match[1]) if match else None
    if code == _WGS_84:
        return Summary(is_geographic=True, epsg=code, unit_size=_ANGULAR_SIZES["degree"])
    if geokeys.is_known_to_be_in_meters(code):
        return Summary(is_projected=True, epsg=code, unit_size=1.0)
    return None


def _keys_of_code(summary: Summary) -> tuple[int, ...]:
    """Return the keys that name a system by its EPSG code, or () if it has no code that they can hold."""
    if not summary.epsg or summary.epsg >= geokeys.USER_DEFINED:
        return ()
    values = {geokeys.RASTER_TYPE_KEY: geokeys.PIXEL_IS_AREA}
    size = summary.unit_size or 0
    if summary.is_geographic:
        values[geokeys.MODEL_TYPE_KEY] = geokeys.GEOGRAPHIC_MODEL
        values[geokeys.GEOGRAPHIC_SYSTEM_KEY] = summary.epsg
        if math.isclose(size, _ANGULAR_SIZES["degree"]):
            values[geokeys.ANGULAR_UNIT_KEY] = _DEGREE
    elif summary.is_projected:
        values[geokeys.MODEL_TYPE_KEY] = geokeys.PROJECTED_MODEL
        values[geokeys.PROJECTED_SYSTEM_KEY] = summary.epsg
        for code, meters in _LINEAR_UNIT_CODES.items():
            if math.isclose(size, meters):
                values[geokeys.LINEAR_UNIT_KEY] = code
    else:
        return ()
    entries = [number for key in sorted(values) for number in (key, 0, 1, values[key])]
    return (1, 1, 0, len(values), *entries)


def georeference_from_wkt(wkt: str, transform: Floats) -> Georeference:
    """Return the georeference of an image, given its coordinate system and the transform of its corners.

    `wkt` may also be a code such as "EPSG:32633" or a PROJ string, or empty if the system is unknown.
    The result keeps the text only if its keys do not say all of it.
    """
    wkt = wkt.strip()
    place = Georeference((), (), "", tuple(map(float, transform)))
    if not wkt or len(wkt) > _LONGEST_WKT:
        return place
    summary = summarise(wkt) or _summary_of_code(wkt) or Summary()
    keys = _keys_of_code(summary)
    is_whole = bool(keys) and not summary.has_other_parts
    is_common = is_whole and _summary_of_code(f"EPSG:{summary.epsg}") is not None
    gdal = None if is_common else _translation()
    if gdal is None:
        return replace(place, keys=keys, wkt="" if is_whole else wkt)
    keys, doubles, text = tags = gdal.tags_from_wkt(wkt)
    is_whole = bool(keys) and gdal.are_equivalent(wkt, gdal.wkt_from_tags(tags))
    untranslated = "" if is_whole else gdal.wkt_from_text(wkt) or wkt
    return replace(place, keys=keys, doubles=doubles, text=text, wkt=untranslated)


def wkt_of(geo: Georeference) -> str:
    """Return the coordinate system as WKT, or "" if it is unknown or cannot be translated.

    Keys can be translated only if rasterio is installed. Without it, `geo.epsg` may still name the system.
    """
    if geo.wkt or not geo.has_system:
        return geo.wkt if summarise(geo.wkt) else ""
    gdal = _translation()
    return str(gdal.wkt_from_tags((geo.keys, geo.doubles, geo.text))) if gdal else ""


def same_system(first: Georeference, second: Georeference) -> bool:
    """Return whether two georeferences have the same coordinate system, however their keys spell it."""
    if first.has_system_of(second):
        return True
    if (first.epsg and second.epsg) or not (first.has_system and second.has_system):
        return False
    gdal = _translation()
    return gdal is not None and bool(gdal.are_equivalent(wkt_of(first), wkt_of(second)))


def _unit_of(geo: Georeference) -> tuple[float, str | None]:
    """Return the unit of the coordinates, as a multiple of a unit with a name. That is None if unknown."""
    if geo.unit or not geo.has_system:
        return 1.0, geo.unit
    own_size = geo.values.get(geokeys.LINEAR_UNIT_SIZE_KEY)
    if isinstance(own_size, tuple) and own_size:
        summary = Summary(unit_size=own_size[0])
    elif _ESRI_PREFIX in geo.text and not geo.epsg:
        summary = summarise(geo.text.partition(_ESRI_PREFIX)[2].partition("|")[0]) or Summary()
    elif geo.wkt or geo.epsg or geo.code(geokeys.LINEAR_UNIT_KEY):
        wkt = wkt_of(geo)
        # For a code that it does not know, GDAL makes up a local system in metres.
        is_made_up = not geo.wkt and geo.epsg is not None and wkt.startswith("LOCAL_CS")
        summary = Summary() if is_made_up else summarise(wkt) or Summary()
    else:
        summary = Summary()
    if not summary.unit_size:
        return 1.0, None
    for name, size in (_ANGULAR_SIZES if summary.is_geographic else _LINEAR_SIZES).items():
        if math.isclose(summary.unit_size, size, rel_tol=_SAME_UNIT_TOLERANCE):
            return 1.0, name
    return summary.unit_size, "radian" if summary.is_geographic else "meter"


def with_georeference(header: Header, geo: Georeference | None) -> Header:
    """Return `header` with a georeference, and with the pixel size that follows from its transform.

    The size is in the unit of the map, or in metres if that is a rare one such as the link or the chain.
    """
    header = replace(header, geo=geo)
    if geo is None or not geo.transform:
        return header
    factor, unit = _unit_of(geo)
    steps = {name: (step * factor, unit) for name, step in geo.steps.items()}
    return header.with_metadata(valid_rulers(**steps))


def vertical_unit(geo: Georeference) -> str:
    """Return GDAL's name for the unit of heights, or "" if the system has no known vertical part."""
    system = geo.code(geokeys.VERTICAL_SYSTEM_KEY)
    unit = geo.code(geokeys.VERTICAL_UNIT_KEY)
    if system in _HEIGHTS_IN_METERS and unit in (None, 9001):
        return "metre"
    if not system and not unit:
        return ""
    gdal = _translation()
    if gdal is None:
        return _VERTICAL_UNIT_NAMES.get(unit or 0, "")
    keys = (*geo.keys[:2], 1, *geo.keys[3:])  # GDAL gives the vertical part only from GeoTIFF 1.1 on
    wkt = gdal.wkt_from_tags((keys, geo.doubles, geo.text))
    match = re.search(r'VERT(?:_CS|CRS)\[.*?UNIT\["([^"]*)"', wkt)
    return match[1] if match and match[1] != "unknown" else ""


def system_warnings(geo: Georeference | None) -> tuple[str, ...]:
    """Return a warning if something about a coordinate system is unknown only because rasterio is missing."""
    if geo is None:
        return ()
    is_coded = geo.epsg or geo.code(geokeys.LINEAR_UNIT_KEY)
    lacks_unit = bool(geo.transform and is_coded) and _unit_of(geo)[1] is None
    if not (lacks_unit or geo.wkt) or _translation() is not None:
        return ()
    if lacks_unit:
        return (
            f"the unit of its coordinate system, {geo.system}, is unknown without rasterio, so its pixel "
            f"size has none. Give a spacing with a unit, or add rasterio. {_INSTALL}",
        )
    return (f"its coordinate system cannot be written to a GeoTIFF in full without rasterio. {_INSTALL}",)
