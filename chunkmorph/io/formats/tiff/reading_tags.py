"""Reads a header from a TIFF's tags and descriptions. Pages, series and files here are tifffile's objects."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from chunkmorph.core.header import ALPHA, RGB, Channel, Header, Ruler, valid_rulers
from chunkmorph.core.lengths import Quantity
from chunkmorph.core.meaning import Alpha, Palette, ValueMeaning
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.formats.tiff.series import translate_axes
from chunkmorph.io.outputs import record

_INCH = 2
_MICROMETERS_IN_RESOLUTION_UNIT = {_INCH: 25_400, 3: 10_000, 4: 1000, 5: 1}
_PLACEHOLDER_DPI = (1, 72, 96)  # what programs write when they know no pixel size

_ORIENTATION = 274
_COLOUR_MAP = 320
_INK_SET = 332
_ASSOCIATED_ALPHA = 1
_UNASSOCIATED_ALPHA = 2

_WHITE_IS_ZERO = 0
_BLACK_IS_ZERO = 1
_PALETTE = 3
_INKS = 5
_CMYK = (
    Channel("cyan", "00FFFF"),
    Channel("magenta", "FF00FF"),
    Channel("yellow", "FFFF00"),
    Channel("black", "000000"),
)
_LAB = (Channel("L"), Channel("a"), Channel("b"))
# By photometric interpretation. YCbCr, which is 6, is decoded to RGB.
_COLOUR_CHANNELS = {2: RGB, _INKS: _CMYK, 6: RGB, 8: _LAB, 9: _LAB, 10: _LAB}


def _alpha(page: Any) -> Alpha | None:
    """Return the first of a page's extra samples that is declared to be opacity, if there is one."""
    first_extra = page.samplesperpixel - len(page.extrasamples)
    for sample, kind in enumerate(page.extrasamples, first_extra):
        if sample > 0 and kind in (_ASSOCIATED_ALPHA, _UNASSOCIATED_ALPHA):
            return Alpha(int(sample), premultiplied=bool(kind == _ASSOCIATED_ALPHA))
    return None


def _sample_channels(page: Any) -> list[Channel]:
    """Return a channel for each sample of a page, named as far as its colour model says what it holds."""
    colours: tuple[Channel, ...] = _COLOUR_CHANNELS.get(page.photometric, ())
    has_other_inks = page.photometric == _INKS and page.tags.valueof(_INK_SET, 1) != 1
    if has_other_inks or len(colours) > page.samplesperpixel:
        colours = ()
    channels = [*colours, *[Channel()] * (page.samplesperpixel - len(colours))]
    alpha = _alpha(page)
    if alpha is not None:
        channels[alpha.channel] = ALPHA
    return channels


def _palette(page: Any, recorded: Palette | None) -> Palette | None:
    """Return the palette of a page, which is the recorded one if the colour map still agrees with that.

    A colour map has no opacity, and is padded to have a colour for every value of the pixel type.
    """
    if page.dtype.kind not in "ub" or page.dtype.itemsize > 2:
        return recorded
    # GDAL and ImageJ also use a colour map that stands beside grey values.
    is_used = page.photometric == _PALETTE or (page.photometric == _BLACK_IS_ZERO and recorded is None)
    values = np.asarray(page.tags.valueof(_COLOUR_MAP, ()) if is_used else ())
    if values.dtype.kind != "u" or not values.size or values.size % 3:
        return None
    count = 2**page.bitspersample
    colours = values.reshape(3, -1).T[:count]
    if page.photometric != _PALETTE and len(colours) < count:
        return None  # ImageJ stretches such a table over the range that it displays
    if recorded is not None:
        known = recorded.colours(16)[:count, :3]
        if np.array_equal(colours[: len(known)], known):
            return recorded
    # Some programs store 8-bit components, and libtiff tells them in this way.
    return Palette.from_colours(colours, bits=8 if colours.max() < 256 else 16)


def _with_colour_model(header: Header, page: Any) -> Header:
    """Return the header with the palette, the alpha channel, the polarity and the orientation of a page.

    What the header has from the record is kept only where such a page has no tag for it.
    """
    recorded = header.meaning
    is_grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO)
    alpha = recorded.alpha
    if page.samplesperpixel > 1:
        alpha = _alpha(page) if page.samplesperpixel == header.length("c") else None
    header = replace(header, meaning=ValueMeaning(recorded.calibrations), orientation=1)
    header = header.with_meaning(
        palette=_palette(page, recorded.palette),
        white_is_zero=page.photometric == _WHITE_IS_ZERO if is_grey else recorded.white_is_zero,
        alpha=alpha,
    )
    return header.with_orientation(page.tags.valueof(_ORIENTATION))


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
    header = header.with_metadata(_baseline_rulers(page), _sample_channels(page))
    header = _with_colour_model(record.restore_header(header, description), page)
    if series.kind == "imagej":
        header = _with_imagej_metadata(header, page, tiff.imagej_metadata)
    if series.kind == "ome":
        images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")
        if len(images) == len(tiff.series):
            header = _with_ome_metadata(header, images[tiff.series.index(series)])
    return header, ()
