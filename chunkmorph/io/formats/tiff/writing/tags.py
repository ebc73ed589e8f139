"""Turns a header into the tags and the metadata that tifffile writes."""

import json
import re
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import RGB, Channel, Header
from chunkmorph.core.lengths import LENGTH_UNITS, SYMBOLS, TIME_UNITS
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.formats.tiff.writing.page_format import PageFormat
from chunkmorph.io.outputs import record

ExtraTag = tuple[int, str, int, Any, bool]
"""A tag as tifffile takes it: its code, type, count and value, and whether only the first page gets it."""

LONGEST_KEY_TEXT = 2**16 - 1
"""The most bytes in the text of a GeoTIFF key, which counts them in 16 bits."""

_TagValues = dict[int, tuple[str, Any]]  # the type, as a letter of `struct`, and the value, by tag code

_TAGS_OF_EVERY_PAGE = (codes.ORIENTATION, codes.GDAL_NODATA)

# XML forbids most of these, and turns tabs and line ends in an attribute into spaces.
_UNFIT_FOR_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")

# The symbol of each unit that OME-XML allows. Those that OME-Zarr lacks are known only by their symbols.
_OME_LENGTHS = {unit: SYMBOLS[unit] for unit in LENGTH_UNITS} | {
    symbol: symbol for symbol in ("dam", "thou", "li", "ua", "ly", "pt", "reference frame")
}
_OME_TIMES = {unit: SYMBOLS[unit] for unit in TIME_UNITS} | {"das": "das"}


def xml_text(text: str) -> str:
    """Return `text` with a replacement character for each one that would not come back out of XML."""
    return _UNFIT_FOR_XML.sub("\N{REPLACEMENT CHARACTER}", text)


def _colour_role(header: Header, page_format: PageFormat, channel: int) -> str:
    """Return GDAL's name for a band's colour or opacity if TIFF's own tags cannot give it, or else ""."""
    if header.channels and header.channels[channel] in RGB:
        is_grey_map = header.geo is not None and page_format.photometric == "minisblack"
        return header.channels[channel].name.title() if is_grey_map else ""
    alpha = header.meaning.alpha
    is_first_alpha = alpha is not None and alpha.channel == channel == 0
    return "Alpha" if is_first_alpha and page_format.sample_axis == "c" else ""


def _band_items(header: Header, page_format: PageFormat, channel: int) -> list[tuple[str, str]]:
    """Return the role and the text of each item of GDAL's metadata that describes a channel."""
    items = []
    if header.geo and header.channels:
        items.append(("description", header.channels[channel].name))
    items.append(("colorinterp", _colour_role(header, page_format, channel)))
    if header.meaning.calibrations:
        scale, offset, unit = header.meaning.calibrations[channel]
        if (scale, offset) != (1, 0):
            items += [("offset", repr(float(offset))), ("scale", repr(float(scale)))]
        items.append(("unittype", unit))
    return [(role, text) for role, text in items if text]


def _gdal_metadata(header: Header, page_format: PageFormat, image_record: dict[str, Any] | None) -> bytes:
    """Return GDAL's XML metadata, with the record and what is known of each band, or b"" if there is none.

    Where each channel has a page, the first page lists them all. GDAL ignores the bands that a page lacks.
    """
    root = ElementTree.Element("GDALMetadata")
    if image_record is not None:
        # GDAL unescapes twice, so the JSON must hold nothing that XML would escape.
        text = re.sub("[&<>]", lambda sign: f"\\u{ord(sign[0]):04x}", json.dumps(image_record))
        ElementTree.SubElement(root, "Item", name=record.KEY).text = text
    channel_count = header.length("c")
    for band in range(max(channel_count, page_format.samples)):
        for role, text in _band_items(header, page_format, band % channel_count):
            item = ElementTree.SubElement(root, "Item", name=role.upper(), sample=str(band), role=role)
            item.text = escape(xml_text(text))
    xml: bytes = ElementTree.tostring(root, "us-ascii")
    return xml if len(root) else b""


def wkt_citation(geo: Georeference) -> bytes:
    """Return the text that holds a coordinate system which only WKT describes, or b"" for any other."""
    if geo.keys or not geo.wkt:
        return b""
    return f"ESRI PE String = {xml_text(' '.join(geo.wkt.split()))}|".encode()


def _key_tags(geo: Georeference) -> _TagValues:
    """Return the three tags that hold the coordinate system."""
    if text := wkt_citation(geo):
        # GDAL and ArcGIS look for WKT in the citation of a model that is user-defined.
        model_type = (1024, 0, 1, 32767)
        pixel_is_area = (1025, 0, 1, 1)
        citation = (3073, codes.GEO_ASCII_PARAMS, len(text), 0)
        keys = (1, 1, 0, 3, *model_type, *pixel_is_area, *citation)
        return {codes.GEO_KEY_DIRECTORY: ("H", keys), codes.GEO_ASCII_PARAMS: ("s", text)}
    return {
        codes.GEO_KEY_DIRECTORY: ("H", geo.keys),
        codes.GEO_DOUBLE_PARAMS: ("d", geo.doubles),
        codes.GEO_ASCII_PARAMS: ("s", _encoded_key_text(geo)),
    }


def _encoded_key_text(geo: Georeference) -> bytes:
    """Return the text of the keys in the encoding in which they count its bytes, so that they still fit."""
    entries = zip(geo.keys[5::4], geo.keys[6::4], geo.keys[7::4], strict=False)
    ends = [start + count for tag, count, start in entries if tag == codes.GEO_ASCII_PARAMS]
    has_byte_for_each_character = max(ends, default=0) == len(geo.text)
    return geo.text.encode("cp1252" if has_byte_for_each_character else "utf-8", "replace")


def _geotiff_tags(geo: Georeference) -> _TagValues:
    """Return the GeoTIFF tags. A north-up image gets a scale and a tiepoint, and any other a matrix."""
    tags = _key_tags(geo)
    tags[codes.MODEL_TIEPOINTS] = "d", geo.control_points
    tags[codes.RPC_COEFFICIENTS] = "d", geo.rpcs
    if geo.transform:
        a, b, c, d, e, f = geo.transform  # x = a * column + b * row + c, and y = d * column + e * row + f
        is_north_up = b == d == 0 and a > 0 > e
        if is_north_up:
            tags[codes.MODEL_PIXEL_SCALE] = "d", (a, -e, 0)
            tags[codes.MODEL_TIEPOINTS] = "d", (0, 0, 0, c, f, 0)
        else:
            tags[codes.MODEL_TRANSFORMATION] = "d", (a, b, 0, c, d, e, 0, f, 0, 0, 0, 0, 0, 0, 0, 1)
    return tags


def extra_tags(
    header: Header, page_format: PageFormat, has_mask: bool, image_record: dict[str, Any] | None
) -> list[ExtraTag]:
    """Return the tags of a level that tifffile has no arguments for: orientation, GDAL's and GeoTIFF's.

    `image_record` is None for a coarser level, which gets no georeference either. With `has_mask` the
    nodata value is left out, because some valid pixels may equal it.
    """
    tags: _TagValues = {codes.GDAL_METADATA: ("s", _gdal_metadata(header, page_format, image_record))}
    if header.orientation != 1:
        tags[codes.ORIENTATION] = "H", (header.orientation,)
    if header.masked and header.nodata is not None and not has_mask:
        tags[codes.GDAL_NODATA] = "s", repr(header.nodata)
    if image_record is not None and header.geo:
        tags |= _geotiff_tags(header.geo)
    return [
        (code, tag_type, 0 if tag_type == "s" else len(value), value, code not in _TAGS_OF_EVERY_PAGE)
        for code, (tag_type, value) in tags.items()
        if value
    ]


def resolution_arguments(header: Header, level: int) -> dict[str, Any]:
    """Return tifffile's arguments for the resolution of a level, given the rulers of the finest.

    There are none for a GeoTIFF, or if the pixel size is no length that a TIFF's fractions can hold.
    """
    steps = [header.steps[name] for name in "xy"]
    sizes = [step.to("centimeter") * 2**level for step in steps if step and step.unit in LENGTH_UNITS]
    if len(sizes) < 2 or header.geo or not all(2**-31 < size < 2**31 for size in sizes):
        return {}
    return {"resolution": tuple(1 / size for size in sizes), "resolutionunit": "CENTIMETER"}


def _ome_channel(channel: Channel) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    if channel.name:
        attributes["Name"] = xml_text(channel.name)
    if re.fullmatch("[0-9A-Fa-f]{6}", channel.colour):  # OME stores RGBA as a signed 32-bit integer
        attributes["Color"] = int.from_bytes(bytes.fromhex(f"{channel.colour}FF"), signed=True)
    return attributes


def _position_of_each_page(header: Header, page_format: PageFormat, axis: str) -> list[float]:
    """Return the coordinate along an axis of the first pixel of each page, in the order of the file."""
    step, _, origin = header.rulers[axis]
    page_axes = [name for name in header.axes if name not in ("y", "x", page_format.sample_axis)]
    pages = np.ndindex(*map(header.length, page_axes))
    if axis not in page_axes:
        return [origin for _ in pages]
    return [origin + step * page[page_axes.index(axis)] for page in pages]


def ome_metadata(header: Header, page_format: PageFormat, name: str) -> dict[str, Any]:
    """Return the metadata from which tifffile writes the OME-XML of an image."""
    axes = header.axes.replace("c", "s") if page_format.sample_axis else header.axes
    metadata: dict[str, Any] = {"axes": axes.upper(), "Name": xml_text(name)}
    for axis, (step, unit, origin) in header.rulers.items():
        symbol = (_OME_TIMES if axis == "t" else _OME_LENGTHS).get(unit or "")
        if symbol is None:
            continue
        step_key = "TimeIncrement" if axis == "t" else f"PhysicalSize{axis.upper()}"
        metadata[step_key] = step
        metadata[f"{step_key}Unit"] = symbol
        if origin:
            position_key = "DeltaT" if axis == "t" else f"Position{axis.upper()}"
            positions = _position_of_each_page(header, page_format, axis)
            planes = metadata.setdefault("Plane", {})
            planes[position_key] = positions
            planes[f"{position_key}Unit"] = [symbol] * len(positions)
    if header.channels and page_format.sample_axis is None:
        metadata["Channel"] = [_ome_channel(channel) for channel in header.channels]
    return metadata
