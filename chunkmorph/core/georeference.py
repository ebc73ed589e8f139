"""The position of an image on the Earth, as GeoTIFF records it."""

import math
from dataclasses import dataclass, replace

from chunkmorph.core.hashing import stable_repr

# The numbers of GeoTIFF keys.
MODEL_TYPE_KEY = 1024
RASTER_TYPE_KEY = 1025
GEOGRAPHIC_SYSTEM_KEY = 2048
ANGULAR_UNIT_KEY = 2054
PROJECTED_SYSTEM_KEY = 3072
LINEAR_UNIT_KEY = 3076
LINEAR_UNIT_SIZE_KEY = 3077
VERTICAL_SYSTEM_KEY = 4096
VERTICAL_UNIT_KEY = 4099
_CITATION_KEYS = (1026, 2049, 3073, 4097)

# Values of those keys.
PROJECTED_MODEL = 1
GEOGRAPHIC_MODEL = 2
PIXEL_IS_AREA = 1
_PIXEL_IS_POINT = 2
USER_DEFINED = 32767
_LINEAR_UNITS = {9001: "meter", 9002: "foot", 9003: "foot", 9036: "kilometer"}
_ANGULAR_UNITS = {9101: "radian", 9103: "arcminute", 9104: "arcsecond", 9105: "grad", 9106: "grad"}

# The tags in which a key's value can stand, if not in the key itself.
_DOUBLES_TAG = 34736
_TEXT_TAG = 34737

# EPSG codes whose unit is known without a database.
_SYSTEMS_IN_GRADS = (4807, 4810, 4811, 4816, 4821, 4902)
_SYSTEMS_IN_METERS = frozenset(
    [
        *range(32601, 32662),  # UTM and UPS on WGS 84, north
        *range(32701, 32762),  # and south
        *range(25828, 25838),  # UTM on ETRS89
        *range(26901, 26924),  # UTM on NAD83
        *range(28348, 28359),  # the Map Grid of Australia
        *(3857, 3395, 6933, 3031, 3413, 3976),  # the world and its poles
        *(3035, 5070, 3577, 2056, 2154, 2193, 3006, 3067, 27700, 28992),  # continents and countries
    ]
)

# Positions among the rational polynomial coefficients.
_LINE_OFFSET = 2
_SAMPLE_OFFSET = 3
_LINE_SCALE = 7
_SAMPLE_SCALE = 8

Floats = tuple[float, ...]


def is_known_to_be_in_meters(epsg: int | None) -> bool:
    """Return whether an EPSG code is one of the commonest projected systems, all of which are in metres."""
    return epsg in _SYSTEMS_IN_METERS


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

    @property
    def values(self) -> dict[int, int | Floats | str]:
        """The value of each GeoTIFF key, by its number."""
        values: dict[int, int | Floats | str] = {}
        for start in range(4, len(self.keys) - 3, 4):
            key, tag, count, value = self.keys[start : start + 4]
            if tag == _DOUBLES_TAG:
                values[key] = self.doubles[value : value + count]
            elif tag == _TEXT_TAG:
                values[key] = self.text[value : value + count].rstrip("|")
            elif key:
                values[key] = value
        return values

    def code(self, key: int) -> int | None:
        """Return the value of a GeoTIFF key that holds a code, or None if the key is absent."""
        value = self.values.get(key)
        return value if isinstance(value, int) else None

    @property
    def has_system(self) -> bool:
        """Whether anything is known about the coordinate system."""
        return bool(self.wkt or self.values.keys() - {RASTER_TYPE_KEY})

    @property
    def is_geographic(self) -> bool:
        """Whether the coordinates are longitude and latitude."""
        model = self.code(MODEL_TYPE_KEY)
        if model is None:
            return bool(self.code(GEOGRAPHIC_SYSTEM_KEY)) and max(self.values) < PROJECTED_SYSTEM_KEY
        return model == GEOGRAPHIC_MODEL

    @property
    def epsg(self) -> int | None:
        """The EPSG code of the horizontal coordinate system, or None if the keys give none."""
        code = self.code(GEOGRAPHIC_SYSTEM_KEY if self.is_geographic else PROJECTED_SYSTEM_KEY)
        return code if code and code != USER_DEFINED else None

    @property
    def system(self) -> str:
        """The name of the coordinate system: its EPSG code if it has one, or else the file's text."""
        if self.epsg:
            return f"EPSG:{self.epsg}"
        name_in_wkt = self.wkt.split('"')[1] if '"' in self.wkt else self.wkt
        return name_in_wkt or self.text.split("|")[0] or "unnamed"

    @property
    def unit(self) -> str | None:
        """The unit of the coordinates, or None if it cannot be told without a database of systems."""
        if self.is_geographic:
            code = self.code(ANGULAR_UNIT_KEY)
            if code is None and self.epsg in _SYSTEMS_IN_GRADS:
                return "grad"
            return _ANGULAR_UNITS.get(code or 0, "degree")
        code = self.code(LINEAR_UNIT_KEY)
        if not code and is_known_to_be_in_meters(self.epsg):
            return "meter"
        return _LINEAR_UNITS.get(code or 0)

    def has_system_of(self, other: "Georeference") -> bool:
        """Return whether the keys of both name the same horizontal system, or neither names one.

        No database is asked, so a code and the parameters that it stands for count as different systems.
        """
        if self.epsg and other.epsg:
            units = {self.unit, other.unit} - {None}
            return self.epsg == other.epsg and len(units) <= 1
        return self._definition == other._definition

    @property
    def _definition(self) -> object:
        """All that defines the system, without its names unless there is nothing else."""
        values = {key: value for key, value in self.values.items() if key != RASTER_TYPE_KEY}
        parameters = {key: value for key, value in values.items() if key not in _CITATION_KEYS}
        is_spelt_out = self.code(MODEL_TYPE_KEY) in (PROJECTED_MODEL, GEOGRAPHIC_MODEL)
        return self.wkt or (parameters if is_spelt_out else values)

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
        if not self.transform or self.code(RASTER_TYPE_KEY) != _PIXEL_IS_POINT:
            return self.transform
        a, b, c, d, e, f = self.transform
        return a, b, c - (a + b) / 2, d, e, f - (d + e) / 2

    def counted_from_corners(self) -> "Georeference":
        """Return the same place, with a transform and control points in which whole numbers are corners."""
        if self.code(RASTER_TYPE_KEY) != _PIXEL_IS_POINT:
            return self
        keys = list(self.keys)
        keys[4 * keys[4::4].index(RASTER_TYPE_KEY) + 7] = PIXEL_IS_AREA
        points = [
            number + 0.5 if place % 6 < 2 else number for place, number in enumerate(self.control_points)
        ]
        return replace(self, keys=tuple(keys), transform=self.corner_transform, control_points=tuple(points))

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
        if (left, width, top, height) == (0, 1, 0, 1):  # the sums below would round the RPCs
            return self
        rpcs = list(self.rpcs)
        if rpcs:  # in these, whole numbers always mean centres
            rpcs[_LINE_OFFSET] = (rpcs[_LINE_OFFSET] + 0.5 - top) / height - 0.5
            rpcs[_SAMPLE_OFFSET] = (rpcs[_SAMPLE_OFFSET] + 0.5 - left) / width - 0.5
            rpcs[_LINE_SCALE] /= height
            rpcs[_SAMPLE_SCALE] /= width
        if self.code(RASTER_TYPE_KEY) == _PIXEL_IS_POINT:  # whole numbers mean centres, not corners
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
