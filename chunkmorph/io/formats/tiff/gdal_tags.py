"""Reads the tags of GeoTIFF and of GDAL. Pages here are tifffile's objects.

chunkmorph writes these tags too. So where they differ from its record, another program has edited them,
and they count.
"""

import html
import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from chunkmorph.core.georeference import VERTICAL_SYSTEM_KEY, Floats, Georeference
from chunkmorph.core.header import ALPHA, RGB, Channel, Header
from chunkmorph.core.meaning import Alpha, Calibration
from chunkmorph.io.formats.geo.bands import with_band_items
from chunkmorph.io.formats.geo.nodata import parse_nodata, parse_number
from chunkmorph.io.formats.geo.rpcs import RPC_COUNT
from chunkmorph.io.formats.geo.systems import vertical_unit, with_georeference
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.outputs import record

_CHANNEL_OF_ROLE = {channel.name: channel for channel in (*RGB, ALPHA)}
_PLACE_TAGS = (
    codes.MODEL_PIXEL_SCALE,
    codes.MODEL_TIEPOINTS,
    codes.MODEL_TRANSFORMATION,
    codes.GEO_KEY_DIRECTORY,
    codes.RPC_COEFFICIENTS,
)
_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});")


class GdalMetadata:
    """The items in the tag GDAL_METADATA of a page. There are none if it is absent or damaged."""

    def __init__(self, page: Any) -> None:
        self._items: list[ElementTree.Element] = []
        text = page.tags.valueof(codes.GDAL_METADATA, "")
        self.is_damaged = bool(text)
        if text and isinstance(text, str) and "<!ENTITY" not in text:
            with suppress(ElementTree.ParseError, ValueError):
                self._items = list(ElementTree.fromstring(text))
                self.is_damaged = False

    @property
    def has_items(self) -> bool:
        """Whether there is any item."""
        return bool(self._items)

    def text(self, name: str) -> str | None:
        """Return an item that is about the whole image, or None if there is no such item."""
        for item in self._items:
            if item.get("name") == name and item.get("sample") is None and not item.get("domain"):
                return item.text or ""
        return None

    def bands(self) -> dict[int, dict[str, str]]:
        """Return the text of each item that has a role, by the number of its band and by that role."""
        bands: dict[int, dict[str, str]] = {}
        for item in self._items:
            band, role = item.get("sample", ""), item.get("role")
            if role and band.isdecimal() and len(band) < 10:
                bands.setdefault(int(band), {})[role.lower()] = _unescaped(item.text or "")
        return bands

    def stored_record(self) -> dict[str, Any]:
        """Return chunkmorph's record, or an empty dict. Raise RefusedError if its version is unknown."""
        text = self.text(record.KEY)
        try:
            stored = json.loads(_unescaped(text)) if text else None
        except (ValueError, RecursionError):
            return {}
        return record.checked(stored)


def _unescaped(text: str) -> str:
    """Undo the escaping that GDAL applies to an item on top of that of XML."""
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)


def _tag_floats(page: Any, code: int) -> Floats:
    return tuple(map(float, codes.tag_values(page, code)))


def _place(page: Any) -> tuple[Floats, Floats]:
    """Return the affine transform of a page, and the control points that stand in for it if it has none."""
    scale = _tag_floats(page, codes.MODEL_PIXEL_SCALE)
    tiepoints = _tag_floats(page, codes.MODEL_TIEPOINTS)
    matrix = _tag_floats(page, codes.MODEL_TRANSFORMATION)
    has_matrix = len(matrix) == 16
    if len(scale) >= 2 and all(scale[:2]) and (len(tiepoints) >= 6 or not has_matrix):
        column, row, _, x, y, _ = tiepoints[:6] if len(tiepoints) >= 6 else (0.0,) * 6
        width, height = scale[0], abs(scale[1])
        return (width, 0.0, x - column * width, 0.0, -height, y + row * height), ()
    if has_matrix:  # 4 x 4, of which the rows and the column for z are left out
        return (matrix[0], matrix[1], matrix[3], matrix[4], matrix[5], matrix[7]), ()
    return (), tiepoints[: len(tiepoints) // 6 * 6]


def lacks_origin(page: Any) -> bool:
    """Return whether no tag ties a page to a point on the map. It may still have a pixel scale."""
    return codes.MODEL_TIEPOINTS not in page.tags and codes.MODEL_TRANSFORMATION not in page.tags


def _georeference(page: Any, warnings: list[str]) -> Georeference | None:
    """Return the coordinate system, the place and the RPCs of a page, or None if it has none of them."""
    transform, control_points = _place(page)
    if not all(map(math.isfinite, transform + control_points)):
        warnings.append("its place on the map is not made of finite numbers, so it is ignored.")
        transform = control_points = ()
    elif transform and min(_tag_floats(page, codes.MODEL_PIXEL_SCALE)[1:2], default=0) < 0:
        warnings.append(
            "its pixel scale along y is negative, which by the standard puts north at the bottom. That is "
            "nearly always a mistake, so north is taken to be at the top, as in GDAL."
        )
    rpcs = _tag_floats(page, codes.RPC_COEFFICIENTS)
    geo = Georeference(
        keys=tuple(map(int, codes.tag_values(page, codes.GEO_KEY_DIRECTORY))),
        doubles=_tag_floats(page, codes.GEO_DOUBLE_PARAMS),
        text=str(page.tags.valueof(codes.GEO_ASCII_PARAMS, "")),
        transform=transform,
        control_points=control_points,
        rpcs=rpcs if len(rpcs) == RPC_COUNT else (),
    )
    if not all(0 <= number < 2**16 for number in geo.keys):
        warnings.append("the keys of its coordinate system are damaged, so they are ignored.")
        geo = replace(geo, keys=(), doubles=(), text="")
    return geo if geo.transform or geo.control_points or geo.rpcs or geo.has_system else None


def _with_place(header: Header, geo: Georeference | None) -> Header:
    """Return the header with the georeference of the tags, in place of any that it has from the record."""
    recorded = header.geo
    if recorded is None:
        return with_georeference(header, geo)
    if geo is not None and recorded.wkt:
        is_in_keys = bool(recorded.keys) and geo.values == recorded.values
        is_in_text = not recorded.keys and " ".join(recorded.wkt.split()) in geo.text
        if is_in_keys or is_in_text:
            geo = replace(
                geo, keys=recorded.keys, doubles=recorded.doubles, text=recorded.text, wkt=recorded.wkt
            )
    stale = "yx" if recorded.transform else ""
    rulers = {name: ruler for name, ruler in header.rulers.items() if name not in stale}
    placed = with_georeference(header if geo and geo.transform else replace(header, rulers=rulers), geo)
    lacks_unit = "x" in placed.rulers and placed.rulers["x"].unit is None
    if geo == recorded and lacks_unit and "x" in header.rulers and header.rulers["x"].unit:
        return header  # the tags have no place for the unit that a user gave
    return placed


def _height_items(page: Any, geo: Georeference | None) -> dict[str, str]:
    """Return the calibration that GDAL takes from a vertical system, for a band that has none of its own."""
    if geo is None:
        return {}
    unit = vertical_unit(geo)
    items = {"unittype": unit} if unit else {}
    scale = _tag_floats(page, codes.MODEL_PIXEL_SCALE)[2:3]
    tiepoint = _tag_floats(page, codes.MODEL_TIEPOINTS)[:6]
    is_compound = bool(geo.code(VERTICAL_SYSTEM_KEY)) and geo.keys[2] >= 1  # from GeoTIFF 1.1 on
    if is_compound and page.samplesperpixel == 1 and any(scale) and len(tiepoint) == 6:
        items |= {"scale": repr(scale[0]), "offset": repr(tiepoint[5] - tiepoint[2] * scale[0])}
    return items


def _with_colour_roles(header: Header, bands: dict[int, dict[str, str]]) -> Header:
    """Return the header with the colours and the alpha that GDAL gives to bands, whatever TIFF's tags say."""
    channels = list(header.channels or [Channel()] * header.length("c"))
    for band, items in bands.items():
        role = items.get("colorinterp", "").lower()
        channel = _CHANNEL_OF_ROLE.get(role)
        alpha = header.meaning.alpha
        # GDAL's COG driver tags the last of four bands as alpha, and then says here that it is none.
        if role and alpha is not None and alpha.channel == band and channel not in (ALPHA, channels[band]):
            header = replace(header, channels=(), meaning=replace(header.meaning, alpha=None))
            channels[band] = Channel() if channels[band] == ALPHA else channels[band]
        if channel is not None and band < len(channels):
            if channels[band] in (Channel(), *_CHANNEL_OF_ROLE.values()):
                channels[band] = channel
            if channel == ALPHA and header.meaning.alpha is None:
                header = header.with_meaning(alpha=Alpha(band))
    return header.with_metadata(channels=channels)


def _letters(name: str) -> str:
    """Return a name without what may get lost on its way through XML and GDAL."""
    return "".join(sign for sign in _unescaped(name) if sign.isprintable() and sign != "\ufffd").strip()


def _with_bands(header: Header, page: Any, metadata: GdalMetadata, description: dict[str, Any]) -> Header:
    """Return the header with the names, colours and calibrations of the bands."""
    bands = metadata.bands()
    for band, known in enumerate(header.meaning.calibrations):  # only the record has a unit's exact text
        unit = bands.get(band, {}).get("unittype")
        if unit and _letters(unit) == _letters(known.unit):
            bands[band]["unittype"] = known.unit
    # GDAL sees only the samples of one page, and drops the items of any further channels.
    seen = range(min(page.samplesperpixel, header.length("c")))
    stale = seen if description else ()  # without a record, any calibration is ImageJ's
    calibrations = [
        Calibration() if band in stale else own for band, own in enumerate(header.meaning.calibrations)
    ]
    header = replace(header, meaning=replace(header.meaning, calibrations=())).with_meaning(calibrations)

    channels = list(header.channels)
    for band, recorded in enumerate(description.get("channels", ()) if channels else ()):
        name = bands.get(band, {}).get("description", "")
        if _letters(name) == _letters(recorded["name"]):
            bands.get(band, {}).pop("description", None)
        elif not name and band in seen and description.get("georeference"):
            is_implied = channels[band] in _CHANNEL_OF_ROLE.values() and page.photometric in (
                codes.RGB,
                codes.YCBCR,
            )
            channels[band] = channels[band] if is_implied else channels[band]._replace(name="")
    header = replace(header, channels=()).with_metadata(channels=channels)

    heights = _height_items(page, header.geo)
    for band in seen if heights else ():
        own = bands.get(band, {})
        has_own_scale = "scale" in own or "offset" in own
        bands[band] = {
            role: text for role, text in heights.items() if role == "unittype" or not has_own_scale
        } | own
    return with_band_items(_with_colour_roles(header, bands), bands) if bands else header


def nodata_text(page: Any) -> str:
    """Return GDAL's nodata value as it is written, or "" if the page has none."""
    return str(page.tags.valueof(codes.GDAL_NODATA, "")).strip()


def with_gdal_metadata(
    header: Header, page: Any, metadata: GdalMetadata, description: dict[str, Any]
) -> tuple[Header, tuple[str, ...]]:
    """Return the header with the georeference, the bands and the nodata value of the tags, and any warnings.

    What the header has of these from the record is replaced.
    """
    warnings: list[str] = []
    if metadata.is_damaged:
        warnings.append(
            "its tag GDAL_METADATA is damaged, so any band names, scales and offsets are ignored."
        )
    is_placed = any(code in page.tags for code in _PLACE_TAGS)
    if is_placed or metadata.has_items:  # most slices of a stack have neither, and there may be thousands
        header = _with_place(header, _georeference(page, warnings))
        header = _with_bands(header, page, metadata, description)
    text = nodata_text(page)
    if text and parse_number(text) is None and text.lower() != "none":
        warnings.append(f"its nodata value, {text[:40]!r}, is no number and is ignored. Give one as nodata.")
    if header.masked:
        header = replace(header, masked=False, declared=None)
    return header.with_nodata(parse_nodata(text, header.dtype)), tuple(warnings)
