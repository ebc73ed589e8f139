"""Reads a header from a TIFF's tags and descriptions. Pages, series and files here are tifffile's objects."""

import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from chunkmorph.core.header import RGB, Channel, Header, Ruler, valid_rulers
from chunkmorph.core.lengths import Quantity
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.formats.tiff.series import translate_axes
from chunkmorph.io.outputs import record

_INCH = 2
_MICROMETERS_IN_RESOLUTION_UNIT = {_INCH: 25_400, 3: 10_000, 4: 1000, 5: 1}
_PLACEHOLDER_DPI = (1, 72, 96)  # what programs write when they know no pixel size
_COLOUR_PHOTOMETRICS = (2, 6)  # RGB and YCbCr


def _pixel_sizes(page: Any) -> dict[str, float]:
    """Return the size of a pixel along y and x, in the file's unit, as far as the resolution tags say."""
    sizes = {}
    for name, code in (("y", codes.Y_RESOLUTION), ("x", codes.X_RESOLUTION)):
        fraction = codes.tag_values(page, code)
        if len(fraction) == 2 and fraction[0]:
            pixels, length = fraction
            sizes[name] = length / pixels
    return sizes


def _baseline_rulers(page: Any) -> dict[str, Ruler]:
    """Return the rulers that an Aperio slide's description gives, or else the resolution tags."""
    aperio = re.search(r"\|\s*MPP\s*=\s*([\d.]+)", page.description)  # micrometres per pixel
    if aperio:
        return valid_rulers(y=(aperio[1], "um"), x=(aperio[1], "um"))
    unit = int(page.resolutionunit)
    sizes = _pixel_sizes(page)
    is_placeholder = unit == _INCH and any(1 / dpi in sizes.values() for dpi in _PLACEHOLDER_DPI)
    if unit not in _MICROMETERS_IN_RESOLUTION_UNIT or is_placeholder:
        return {}
    micrometers = _MICROMETERS_IN_RESOLUTION_UNIT[unit]
    return valid_rulers(**{name: (size * micrometers, "um") for name, size in sizes.items()})


def _with_imagej_metadata(header: Header, page: Any, metadata: dict[str, Any]) -> Header:
    """Return the header with ImageJ's pixel size, frame interval and channel names."""
    sizes = {**_pixel_sizes(page), "z": metadata.get("spacing")}
    unit = metadata.get("unit")
    spatial = valid_rulers(
        **{name: (size, metadata.get(f"{name}unit", unit)) for name, size in sizes.items()}
    )
    known = {name: ruler for name, ruler in spatial.items() if ruler != Ruler(1.0)}
    known |= valid_rulers(t=(metadata.get("finterval"), metadata.get("tunit", "s")))
    labels = metadata.get("Labels")
    channels = []
    if isinstance(labels, list) and "c" in header.axes:
        channels = [Channel(str(label)) for label in labels]
    return header.with_metadata(known, channels)


def _with_ome_position(ruler: Ruler, plane: ElementTree.Element | None, axis: str) -> Ruler:
    """Return the ruler with a plane's position as its origin, if it has one that is a length."""
    if plane is None:
        return ruler
    with suppress(AttributeError, TypeError, ValueError):
        # `valid_rulers` parses the unit and the number, and drops what makes no sense.
        parsed = valid_rulers(position=(1, plane.get(f"Position{axis}Unit"), plane.get(f"Position{axis}")))
        if parsed:
            position = Quantity(parsed["position"].origin, parsed["position"].unit)
            return ruler._replace(origin=position.to(ruler.unit))
    return ruler


def _ome_channel(element: ElementTree.Element) -> Channel:
    rgba = element.get("Color")  # a signed 32-bit integer
    colour = f"{int(rgba) >> 8 & 0xFFFFFF:06X}" if rgba else ""
    return Channel(element.get("Name", ""), colour)


def _with_ome_metadata(header: Header, pixels: ElementTree.Element) -> Header:
    """Return the header with the rulers and the channels of a Pixels element of OME-XML."""
    first_plane = pixels.find("{*}Plane")
    known = valid_rulers(t=(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")))
    for axis in "ZYX":
        size = pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm")
        for name, ruler in valid_rulers(**{axis.lower(): size}).items():
            known[name] = _with_ome_position(ruler, first_plane, axis)
    return header.with_metadata(known, [_ome_channel(element) for element in pixels.findall("{*}Channel")])


def read_header(
    tiff: Any, series: Any, description: dict[str, Any], axes: str | None
) -> tuple[Header, tuple[str, ...]]:
    """Return the header of a series' finest level, without what GDAL's tags say, and any warnings.

    `axes` are used only if the file's own make no sense. `description` comes from chunkmorph's record. The
    file's own metadata take precedence over it, because other programs may have edited them.
    """
    header = Header.checked(
        series.shape, series.dtype, description.get("axes") or translate_axes(series.axes) or axes
    )
    page = series.keyframe
    channels = RGB if page.photometric in _COLOUR_PHOTOMETRICS else ()
    header = header.with_metadata(_baseline_rulers(page), channels)
    header = record.restore_header(header, description)
    if series.kind == "imagej":
        header = _with_imagej_metadata(header, page, tiff.imagej_metadata)
    if series.kind == "ome":
        images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")
        if len(images) == len(tiff.series):
            header = _with_ome_metadata(header, images[tiff.series.index(series)])
    return header, ()
