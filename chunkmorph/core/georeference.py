"""The position of an image on the Earth, as GeoTIFF records it."""

import math
from dataclasses import dataclass, replace

from chunkmorph.core.hashing import stable_repr

# The numbers of GeoTIFF keys.
_MODEL_TYPE_KEY = 1024
_RASTER_TYPE_KEY = 1025
_GEOGRAPHIC_SYSTEM_KEY = 2048
_PROJECTED_SYSTEM_KEY = 3072
_LINEAR_UNIT_KEY = 3076

# Values of those keys.
_GEOGRAPHIC_MODEL = 2
_PIXEL_IS_POINT = 2
_USER_DEFINED = 32767
_LINEAR_UNITS = {9001: "meter", 9002: "foot", 9003: "foot", 9036: "kilometer"}

# Positions among the rational polynomial coefficients.
_LINE_OFFSET = 2
_SAMPLE_OFFSET = 3
_LINE_SCALE = 7
_SAMPLE_SCALE = 8

Floats = tuple[float, ...]


@dataclass(frozen=True)
class Georeference:
    """A coordinate system, and the mapping from an image's pixels to coordinates in it.

    The coordinate system is kept as GeoTIFF's three raw tags, which are copied to outputs unchanged. Only
    the few keys below are ever looked up.
    """

    keys: tuple[int, ...]
    """GeoKeyDirectoryTag: a header of four numbers, then (key, location, count, value) for each key."""
    doubles: Floats
    """GeoDoubleParamsTag: the values of the keys that hold floats."""
    text: str
    """GeoAsciiParamsTag: the values of the keys that hold text, each ended by "|"."""
    transform: Floats
    """The affine transform (a, b, c, d, e, f), or () if there is none.

    It means that x = a * column + b * row + c, and y = d * column + e * row + f.
    """
    control_points: Floats = ()
    """The ground control points that stand in for a transform: (column, row, 0, x, y, z) for each."""
    rpcs: Floats = ()
    """The 92 numbers of a satellite's camera model (rational polynomial coefficients), in TIFF's order."""
    wkt: str = ""
    """The coordinate system as WKT, only if it could not be translated into keys."""

    def __repr__(self) -> str:
        return stable_repr(self, optional=("rpcs", "wkt"))

    def _value_of(self, key: int) -> int | None:
        """Return the value of a GeoTIFF key, or None if the key is absent."""
        return dict(zip(self.keys[4::4], self.keys[7::4], strict=False)).get(key)

    @property
    def system(self) -> str:
        """The name of the coordinate system: its EPSG code if it has one, or else the file's text."""
        code = self._value_of(_PROJECTED_SYSTEM_KEY) or self._value_of(_GEOGRAPHIC_SYSTEM_KEY)
        if code and code != _USER_DEFINED:
            return f"EPSG:{code}"
        return self.text.split("|")[0] or "unnamed"

    @property
    def unit(self) -> str | None:
        """The unit of the coordinates, or None if it is unknown."""
        if self._value_of(_MODEL_TYPE_KEY) == _GEOGRAPHIC_MODEL:
            return "degree"
        return _LINEAR_UNITS.get(self._value_of(_LINEAR_UNIT_KEY) or 0)

    @property
    def steps(self) -> dict[str, float]:
        """The size of a pixel along "y" and "x", in `unit`. It is empty if there is no transform."""
        if not self.transform:
            return {}
        a, b, _, d, e, _ = self.transform
        return {"y": math.hypot(b, e), "x": math.hypot(a, d)}

    @property
    def corner_transform(self) -> Floats:
        """The transform as GDAL gives it: (0, 0) is the first pixel's outer corner, and never its centre."""
        if not self.transform or self._value_of(_RASTER_TYPE_KEY) != _PIXEL_IS_POINT:
            return self.transform
        a, b, c, d, e, f = self.transform
        return a, b, c - (a + b) / 2, d, e, f - (d + e) / 2

    @property
    def first_centre(self) -> dict[str, float]:
        """The coordinates "y" and "x" of the first pixel's centre. It is empty if there is no transform."""
        if not self.transform:
            return {}
        a, b, c, d, e, f = self.corner_transform
        return {"y": f + (d + e) / 2, "x": c + (a + b) / 2}

    def resampled(self, left: float, width: float, top: float, height: float) -> "Georeference":
        """Return the georeference of a cropped or rescaled image.

        The first new pixel has its corner at (`left`, `top`), and a new pixel measures `width` by `height`.
        All four are counted in the present pixels.
        """
        rpcs = list(self.rpcs)
        if rpcs:  # in these, whole numbers always mean centres
            rpcs[_LINE_OFFSET] = (rpcs[_LINE_OFFSET] + 0.5 - top) / height - 0.5
            rpcs[_SAMPLE_OFFSET] = (rpcs[_SAMPLE_OFFSET] + 0.5 - left) / width - 0.5
            rpcs[_LINE_SCALE] /= height
            rpcs[_SAMPLE_SCALE] /= width
        if self._value_of(_RASTER_TYPE_KEY) == _PIXEL_IS_POINT:  # whole numbers mean centres, not corners
            left = left + (width - 1) / 2
            top = top + (height - 1) / 2
        points = list(self.control_points)
        points[0::6] = [(column - left) / width for column in points[0::6]]
        points[1::6] = [(row - top) / height for row in points[1::6]]
        transform: Floats = ()
        if self.transform:
            a, b, c, d, e, f = self.transform
            transform = (a * width, b * height, c + a * left + b * top)
            transform += (d * width, e * height, f + d * left + e * top)
        return replace(self, transform=transform, control_points=tuple(points), rpcs=tuple(rpcs))
