"""The size on the ground of a pixel whose coordinates are longitude and latitude.

A degree is no length: one of longitude shrinks towards the poles. So such a pixel has a size in metres only
if the image spans few enough latitudes for one size to fit all of it.
"""

import math
import re
from dataclasses import replace

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import Header, Ruler

_TOLERANCE = 0.01  # the largest relative error of the one size, anywhere in the image

# An ellipsoid is given by its semi-major axis in metres, and its flattening.
_WGS_84 = (6_378_137.0, 1 / 298.257223563)
_SEMI_MAJOR_AXIS_KEY = 2057
_SEMI_MINOR_AXIS_KEY = 2058
_INVERSE_FLATTENING_KEY = 2059
_DOUBLES_TAG = 34736
_NUMBER = r"\s*(\d+\.?\d*(?:e[-+]?\d+)?)\s*"
_ELLIPSOID_IN_WKT = re.compile(rf'(?:SPHEROID|ELLIPSOID)\["[^"]*",{_NUMBER},{_NUMBER}', re.IGNORECASE)

DEGREES_PER_UNIT = {
    "degree": 1.0,
    "grad": 0.9,
    "radian": math.degrees(1),
    "arcminute": 1 / 60,
    "arcsecond": 1 / 3600,
}
"""The size of each angle in which a map may give its coordinates."""

_REMEDY = "Give sizes in pixels, give a spacing in metres, or project the map first, as with gdalwarp."


def _degrees_per_unit(header: Header) -> float | None:
    """Return the size of the unit that y and x share, or None if that is no angle."""
    units = {ruler.unit or "" for name, ruler in header.rulers.items() if name in "yx"}
    return DEGREES_PER_UNIT.get(units.pop()) if len(units) == 1 else None


def is_in_degrees(header: Header) -> bool:
    """Return whether the image is a map whose pixel size is given in degrees, or in another angle."""
    return header.geo is not None and bool(header.geo.transform) and _degrees_per_unit(header) is not None


def _ellipsoid(geo: Georeference) -> tuple[float, float]:
    """Return the ellipsoid that a coordinate system spells out, as those of other planets do, or WGS 84.

    The ellipsoids of the Earth differ by far less than the tolerance.
    """
    entries = zip(geo.keys[4::4], geo.keys[5::4], geo.keys[7::4], strict=False)
    numbers = {
        key: geo.doubles[index]
        for key, tag, index in entries
        if tag == _DOUBLES_TAG and index < len(geo.doubles)
    }
    match = _ELLIPSOID_IN_WKT.search(geo.wkt)
    if match:
        numbers = {_SEMI_MAJOR_AXIS_KEY: float(match[1]), _INVERSE_FLATTENING_KEY: float(match[2])}
    major = numbers.get(_SEMI_MAJOR_AXIS_KEY, 0)
    if not 0 < major < math.inf:
        return _WGS_84
    inverse_flattening = numbers.get(_INVERSE_FLATTENING_KEY, 0)
    if inverse_flattening > 1:
        return major, 1 / inverse_flattening
    minor = numbers.get(_SEMI_MINOR_AXIS_KEY, major)
    return major, 1 - minor / major if 0 < minor < major else 0.0


def _metres_per_degree(latitude: float, ellipsoid: tuple[float, float]) -> tuple[float, float]:
    """Return the length of a degree of latitude, and that of a degree of longitude, at `latitude`."""
    major, flattening = ellipsoid
    eccentricity_squared = flattening * (2 - flattening)
    angle = math.radians(latitude)
    shrinkage = 1 - eccentricity_squared * math.sin(angle) ** 2
    meridian_radius = major * (1 - eccentricity_squared) / shrinkage**1.5
    parallel_radius = major * math.cos(angle) / math.sqrt(shrinkage)
    return math.radians(meridian_radius), math.radians(parallel_radius)


def with_steps_in_metres(header: Header) -> Header:
    """Return the header of a map in degrees, with rulers in metres along y and x.

    Raise `RefusedError` unless one pixel size is right to 1% everywhere in the image.
    """
    degrees = _degrees_per_unit(header)
    assert header.geo is not None
    assert degrees is not None
    a, b, _, d, e, top = (number * degrees for number in header.geo.corner_transform)
    if b == d == 0:
        latitude_axis, longitude_axis, extent = "y", "x", e * header.length("y")
    elif a == e == 0:
        latitude_axis, longitude_axis, extent = "x", "y", d * header.length("x")
    else:
        raise RefusedError(f"the pixels are in degrees on a rotated grid, so they have no length. {_REMEDY}")
    south, north = sorted((top, top + extent))
    nearest_to_equator = min(max(south, 0), north)
    ellipsoid = _ellipsoid(header.geo)
    lengths = [_metres_per_degree(latitude, ellipsoid) for latitude in (south, north, nearest_to_equator)]

    rulers = dict(header.rulers)
    for axis, along_axis in zip((latitude_axis, longitude_axis), zip(*lengths, strict=True), strict=True):
        shortest, longest = min(along_axis), max(along_axis)
        middle = (shortest + longest) / 2
        fits_everywhere = south >= -90 and north <= 90 and middle * (1 + _TOLERANCE) >= longest
        if not fits_everywhere or axis not in rulers:
            raise RefusedError(
                f"the pixels are in degrees, and from latitude {south:.4g} to {north:.4g} no one size in "
                f"metres fits them to {_TOLERANCE:.0%}. {_REMEDY}"
            )
        rulers[axis] = Ruler(rulers[axis].step * degrees * middle, "meter")
    return replace(header, rulers=rulers)
