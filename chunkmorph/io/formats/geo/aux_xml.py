"""Reads NAME.aux.xml, in which GDAL and ArcGIS keep what they cannot or may not write into a file itself."""

import math
import struct
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree

from chunkmorph.core.georeference import Floats, Georeference
from chunkmorph.core.header import Header
from chunkmorph.core.meaning import Alpha, Palette
from chunkmorph.io.formats.geo.bands import with_band_items
from chunkmorph.io.formats.geo.rpcs import rpcs_from_metadata
from chunkmorph.io.formats.geo.systems import georeference_from_wkt, with_georeference

NOWHERE = Georeference((), (), "", ())
_IDENTITY = (1, 0, 0, 0, 1, 0)  # what GDAL gives for an image without a transform
_BAND_ITEMS = {"description": "Description", "scale": "Scale", "offset": "Offset", "unittype": "UnitType"}
_ESRI_TRANSFORM = "Metadata[@domain='xml:ESRI']/GeodataXform"


def finite_numbers(words: list[str]) -> Floats:
    """Return words as floats. Raise ValueError if any is no finite number."""
    numbers = tuple(map(float, words))
    if not all(map(math.isfinite, numbers)):
        raise ValueError("it has a number that is not finite")
    return numbers


class AuxXml:
    """The content of an .aux.xml file. The constructor and the methods raise ValueError if it is damaged."""

    def __init__(self, text: str) -> None:
        if "<!ENTITY" in text:
            raise ValueError("it defines entities")
        try:
            self._root = ElementTree.fromstring(text.strip())
        except ElementTree.ParseError as error:
            raise ValueError(f"it is no XML: {error}") from None
        # ArcGIS 9 wrote its transformation as the root, and later versions among the metadata.
        esri = self._root if self._root.tag == "GeodataXform" else self._root.find(_ESRI_TRANSFORM)
        self._esri = ElementTree.Element("GeodataXform") if esri is None else esri
        self._bands = {int(band.get("band", 0)) - 1: band for band in self._root.findall("PAMRasterBand")}

    def metadata(self, domain: str = "") -> dict[str, str]:
        """Return the items that a domain has for the whole image."""
        groups = [group for group in self._root.findall("Metadata") if group.get("domain", "") == domain]
        return {item.get("key", ""): item.text or "" for group in groups for item in group.findall("MDI")}

    def nodata(self) -> dict[int, str]:
        """Return the nodata value of each band that has one, as text, by the band's number from 0."""
        values = {}
        for number, band in self._bands.items():
            element = band.find("NoDataValue")
            if element is not None and element.text:
                values[number] = element.text
                with suppress(struct.error):  # the exact bits are given if the text is rounded
                    (exact,) = struct.unpack("<d", bytes.fromhex(element.get("le_hex_equiv", "")))
                    values[number] = repr(exact)
        return values

    def _transform(self) -> Floats:
        text = self._root.findtext("GeoTransform")
        if not text:
            return self._esri_transform()
        c, a, b, f, d, e = finite_numbers(text.split(","))
        return () if (a, b, c, d, e, f) == _IDENTITY else (a, b, c, d, e, f)

    @property
    def has_only_control_points(self) -> bool:
        """Whether this file places the image with control points, and not with a transform."""
        return bool(self._control_points() or self._esri_numbers("SourceGCPs")) and not self._transform()

    def _control_points(self) -> Floats:
        names = ("Pixel", "Line", "", "X", "Y", "Z")
        return finite_numbers(
            [point.get(name, "0") for point in self._root.findall("GCPList/GCP") for name in names]
        )

    def _esri_numbers(self, name: str) -> Floats:
        return finite_numbers([number.text or "" for number in self._esri.findall(f"{name}/Double")])

    def _esri_transform(self) -> Floats:
        """Return the transform from ArcGIS's polynomial, which counts from a centre and upwards."""
        is_affine = self._esri.findtext("PolynomialOrder") == "1" and self._esri.find("SourceGCPs") is None
        x_terms, y_terms = self._esri_numbers("CoeffX"), self._esri_numbers("CoeffY")
        if not is_affine or len(x_terms) != 3 or len(y_terms) != 3:
            return ()
        (x, a, b), (y, d, e) = x_terms, y_terms
        return a, -b, x - (a - b) / 2, d, -e, y - (d - e) / 2

    def _esri_control_points(self) -> Floats:
        """Return the links with which an image was placed in ArcGIS, if they start from its pixels."""
        sources, targets = self._esri_numbers("SourceGCPs"), self._esri_numbers("TargetGCPs")
        if len(sources) != len(targets) or any(row > 0 for row in sources[1::2]):
            return ()
        links = zip(sources[::2], sources[1::2], targets[::2], targets[1::2], strict=True)
        return tuple(number for column, row, x, y in links for number in (column, 0 - row, 0.0, x, y, 0.0))

    def _place(self, own: Georeference) -> Georeference:
        """Return the georeference that results if this file overrules the image's own, part by part."""
        geo = own
        # Where ArcGIS has links, its system is that of their targets, and not of the image's own transform.
        has_links = self._esri.find("SourceGCPs") is not None
        esri_wkt = None if has_links and own.transform else self._esri.findtext("SpatialReference/WKT")
        wkt = esri_wkt or self._root.findtext("SRS")
        transform = self._transform()
        points = () if own.transform else self._control_points() or self._esri_control_points()
        if transform:
            geo = replace(geo.counted_from_corners(), transform=transform, control_points=())
        elif points:
            geo = replace(geo.counted_from_corners(), control_points=points)
            point_list = self._root.find("GCPList")
            wkt = wkt if point_list is None else point_list.get("Projection", wkt)
        if wkt and wkt.strip():
            system = georeference_from_wkt(wkt, ())
            geo = replace(
                geo.counted_from_corners(),
                keys=system.keys,
                doubles=system.doubles,
                text=system.text,
                wkt=system.wkt,
            )
        if self.metadata("RPC"):
            geo = replace(geo, rpcs=rpcs_from_metadata(self.metadata("RPC")))
        return geo

    def _with_colours(self, header: Header) -> Header:
        for number, band in self._bands.items():
            entries = band.findall("ColorTable/Entry")
            colours = [
                [int(entry.get(f"c{part}", 255 if part == 4 else 0)) for part in (1, 2, 3, 4)]
                for entry in entries
            ]
            if not all(0 <= part <= 255 for colour in colours for part in colour):
                raise ValueError("its colour table has values outside 0 to 255")
            if colours:
                header = header.with_meaning(palette=Palette.from_colours(colours, bits=8))
            role = band.findtext("ColorInterp", "").lower()
            alpha = header.meaning.alpha
            was_alpha = alpha is not None and alpha.channel == number
            if role == "alpha" and not was_alpha:
                header = header.with_meaning(alpha=Alpha(number))
            elif was_alpha and role not in ("", "alpha", "undefined"):
                header = replace(header, meaning=replace(header.meaning, alpha=None))
        return header

    def applied_to(self, header: Header) -> Header:
        """Return the header with all that this file says, apart from nodata."""
        own = header.geo or NOWHERE
        geo = self._place(own)
        if geo != own and {"y", "x"} <= set(header.axes):
            header = with_georeference(header, geo)
        items = {
            number: {name: text for name, tag in _BAND_ITEMS.items() if (text := band.findtext(tag))}
            for number, band in self._bands.items()
        }
        return self._with_colours(with_band_items(header, items))
