"""Reads a header from a TIFF's tags and descriptions. Pages, series and files here are tifffile's objects."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from chunkmorph.core.axes import check_axes
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import ALPHA, CMYK, RGB, Channel, Header, Ruler, valid_rulers
from chunkmorph.core.lengths import LENGTH_UNITS, TIME_UNITS, Quantity, unit_name
from chunkmorph.core.meaning import Alpha, Palette, ValueMeaning, valid_calibration
from chunkmorph.io.formats.tiff import codes, first_release, pixel_sizes
from chunkmorph.io.outputs import record

_LOSSY_COMPRESSIONS = (6, 7, 34892)  # JPEG
_MAX_SAMPLE_VALUE = 281
_INK_SET = 332
_ASSOCIATED_ALPHA = 1

_INKS = 5
_LAB = (Channel("L"), Channel("a"), Channel("b"))
# By photometric interpretation. YCbCr, which is 6, is decoded to RGB.
_COLOUR_CHANNELS = {2: RGB, _INKS: CMYK, 6: RGB, 8: _LAB, 9: _LAB, 10: _LAB}


def _alpha(page: Any) -> Alpha | None:
    """Return the first of a page's extra samples that is declared to be opacity, if there is one."""
    first_extra = page.samplesperpixel - len(page.extrasamples)
    for sample, kind in enumerate(page.extrasamples, first_extra):
        if sample > 0 and kind in (_ASSOCIATED_ALPHA, codes.UNASSOCIATED_ALPHA):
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
    is_used = page.photometric == codes.PALETTE or (
        page.photometric == codes.BLACK_IS_ZERO and recorded is None
    )
    values = np.asarray(page.tags.valueof(codes.COLOUR_MAP, ()) if is_used else ())
    if values.dtype.kind != "u" or not values.size or values.size % 3:
        return None
    count = 2**page.bitspersample
    colours = values.reshape(3, -1).T[:count]
    if page.photometric != codes.PALETTE and len(colours) < count:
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
    is_grey = page.photometric in (codes.WHITE_IS_ZERO, codes.BLACK_IS_ZERO)
    alpha = recorded.alpha
    if page.samplesperpixel > 1:
        alpha = _alpha(page) if page.samplesperpixel == header.length("c") else None
    header = replace(header, meaning=ValueMeaning(recorded.calibrations), orientation=1)
    header = header.with_meaning(
        palette=_palette(page, recorded.palette),
        white_is_zero=page.photometric == codes.WHITE_IS_ZERO if is_grey else recorded.white_is_zero,
        alpha=alpha,
    )
    return header.with_orientation(page.tags.valueof(codes.ORIENTATION))


def _translate_axes(tiff_axes: str, shape: tuple[int, ...]) -> str | None:
    """Return chunkmorph's letters for tifffile's axes, or None if they make no sense.

    Samples are channels. From the last axis to the first, each other one takes a letter that is still free.
    A plain sequence of pages prefers z. Wavelengths, positions and the like are no direction in space.
    """
    letters = list(tiff_axes.lower().replace("s", "c"))
    for position in reversed(range(len(letters))):
        if letters[position] not in "tczyx":
            is_sequence = letters[position] in "iq" or shape[position] == 1
            preferred = "ztc" if is_sequence else "ctz" if letters[position] == "e" else "tcz"
            letters[position] = next((name for name in preferred if name not in letters), "?")
    try:
        return check_axes("".join(letters), len(letters))
    except RefusedError:
        return None


def _imagej_unit(text: Any) -> str | None:
    """Return the name of a unit in which ImageJ has escaped the characters beyond ASCII."""
    if not isinstance(text, str):
        return None
    return unit_name(re.sub(r"\\u([0-9a-fA-F]{4})", lambda escape: chr(int(escape[1], 16)), text))


def _imagej_rulers(page: Any, metadata: dict[str, Any]) -> dict[str, Ruler]:
    """Return ImageJ's pixel size and frame interval. ImageJ leaves out any step that is 1."""
    unit = _imagej_unit(metadata.get("unit"))
    steps = {"y": 1.0, "x": 1.0} | pixel_sizes.resolution_steps(page)
    stated = pixel_sizes.stated_rulers(page)
    if metadata.get("unit") == "um" and page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        steps |= {name: ruler.step for name, ruler in stated.items()}  # ImageJ converts just this pair
    micrometers = [ruler.step for ruler in stated.values()] if unit is None else []
    if unit in ("inch", "centimeter"):
        micrometers = [Quantity(step, unit).to("micrometer") for step in steps.values()]
    if any(map(pixel_sizes.is_screen_pixel, micrometers)):
        steps, unit = {}, None
    units = {name: _imagej_unit(metadata.get(f"{name}unit")) or unit for name in "zyx"}
    if "spacing" not in metadata and unit == "centimeter" and steps["x"] <= 1e-4:
        units["z"] = "micrometer"  # ImageJ shows such an image in micrometres, and leaves the 1 as it is
    rulers = valid_rulers(t=(metadata.get("finterval"), _imagej_unit(metadata.get("tunit", "s"))))
    for name, step in (steps | {"z": metadata.get("spacing", 1)}).items():
        # ImageJ's origin is the pixel at which the coordinate is 0. No ruler can run against the rows.
        zero = 0 if name == "y" and metadata.get("inverty") else metadata.get(f"{name}origin", 0)
        with suppress(TypeError):
            rulers |= valid_rulers(**{name: (abs(step), units[name], 0 - zero * abs(step))})
    return {name: ruler for name, ruler in rulers.items() if ruler != Ruler(1.0)}


def _with_imagej_values(header: Header, metadata: dict[str, Any]) -> Header:
    """Return the header with ImageJ's channel names and polarity, and its calibration if that is linear."""
    labels = metadata.get("Labels")
    if isinstance(labels, list) and "c" in header.axes:
        header = header.with_metadata(channels=[Channel(str(label)) for label in labels])
    palette = header.meaning.palette
    if palette is not None and np.array_equal(palette.colours(8)[:, :3].T, [range(255, -1, -1)] * 3):
        # This is the "inverting LUT" of its masks, whose stored values are what its own filters act on.
        header = replace(header, meaning=replace(header.meaning, palette=None, white_is_zero=True))
    if metadata.get("cf") == 0:
        unit = str(metadata.get("vunit", "")).replace("Gray Value", "")
        header = header.with_meaning([valid_calibration(metadata.get("c1"), metadata.get("c0"), unit)])
    return header


def _ome_rulers(pixels: ElementTree.Element) -> dict[str, Ruler]:
    """Return the rulers of a Pixels element, with the position of its first plane if that is a length."""
    planes = pixels.iterfind("{*}Plane")
    first = next(
        (plane for plane in planes if all(plane.get(f"The{axis}", "0") == "0" for axis in "ZCT")), None
    )
    rulers = valid_rulers(t=(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")))
    for axis in "ZYX":
        size = pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm")
        for name, ruler in valid_rulers(**{axis.lower(): size}).items():
            rulers[name] = ruler
            if first is not None:
                with suppress(RefusedError, TypeError, ValueError):
                    unit = unit_name(first.get(f"Position{axis}Unit"))
                    origin = Quantity(float(first.get(f"Position{axis}", "")), unit).to(ruler.unit)
                    rulers |= valid_rulers(**{name: (ruler.step, ruler.unit, origin)})
    return rulers


def _ome_channel(element: ElementTree.Element) -> Channel:
    rgba = element.get("Color", "")  # a signed 32-bit integer
    colour = f"{int(rgba) >> 8 & 0xFFFFFF:06X}" if re.fullmatch(r"-?\d{1,10}", rgba) else ""
    return Channel(element.get("Name", ""), colour)


def _with_ome_channels(header: Header, pixels: ElementTree.Element, page: Any) -> Header:
    """Return the header with the channels of OME-XML, which has a place for each that has its own pages."""
    channels = [_ome_channel(element) for element in pixels.iterfind("{*}Channel")]
    for number, (stated, recorded) in enumerate(zip(channels, header.channels, strict=False)):
        # XML cannot hold control characters, so they are written as replacement characters.
        if stated.name == re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", recorded.name):
            channels[number] = stated._replace(name=recorded.name)
    if page.samplesperpixel == 1:
        header = replace(header, channels=())
    return header.with_metadata(channels=channels)


def _is_in_tags(page: Any, axis: str, ruler: Ruler) -> bool:
    """Return whether the chunkmorph that wrote a page knew the unit of a ruler, and so put it in the tags."""
    if first_release.wrote(page):
        return ruler.unit in (first_release.TIME_UNITS if axis == "t" else first_release.LENGTH_UNITS)
    return ruler.unit in (TIME_UNITS if axis == "t" else LENGTH_UNITS)


def _compare_resolution(recorded: dict[str, Ruler], page: Any) -> tuple[dict[str, Ruler], bool]:
    """Return the recorded rulers as the resolution tags correct them, and whether those give new sizes."""
    written = {}
    for name in "yx":
        if name in recorded and _is_in_tags(page, name, recorded[name]):
            per_centimeter = 1 / Quantity(*recorded[name][:2]).to("centimeter")
            if 2**-31 < per_centimeter < 2**31:  # what a fraction can hold
                written[name] = per_centimeter
    stated = pixel_sizes.stated_rulers(page)
    meant = pixel_sizes.resolution_rulers(page)
    rulers = dict(recorded)
    for name in "yx":
        # Other programs copy a fraction by way of a 32-bit float.
        per_centimeter = 10_000 / stated[name].step if name in stated else math.nan
        if math.isclose(per_centimeter, written.get(name, math.nan), rel_tol=2e-7, abs_tol=2**-31):
            meant.pop(name, None)
            continue
        if name in meant:
            origin = (
                Quantity(recorded[name].origin, recorded[name].unit).to("micrometer")
                if name in written
                else 0.0
            )
            rulers[name] = meant[name]._replace(origin=origin)
        elif len(written) == 2:
            del rulers[name]
    return rulers, bool(meant)


def _own_ome_rulers(recorded: dict[str, Ruler], stated: dict[str, Ruler], page: Any) -> dict[str, Ruler]:
    """Return the rulers of OME-XML, with the units and the origins that only the record has a place for."""
    rulers = {name: ruler for name, ruler in recorded.items() if not _is_in_tags(page, name, ruler)}
    for name, ruler in stated.items():
        keeps_origin = (
            name in "tz" and name in recorded and not ruler.origin and ruler.unit == recorded[name].unit
        )
        rulers[name] = ruler._replace(origin=recorded[name].origin) if keeps_origin else ruler
    return rulers


def _read_rulers(tiff: Any, series: Any, recorded: Header | None) -> tuple[dict[str, Ruler], list[str]]:
    """Return the rulers of a series, and any warnings. `recorded` is its header by chunkmorph's record."""
    page = series.keyframe
    if series.kind == "imagej":
        return _imagej_rulers(page, tiff.imagej_metadata), []
    by_xml = _ome_rulers(series.ome_pixels) if series.kind == "ome" else {}
    if recorded is None:
        if series.kind == "ome":
            return pixel_sizes.resolution_rulers(page) | by_xml, []
        return pixel_sizes.read_rulers(series)
    rulers, is_edited = dict(recorded.rulers), False
    if recorded.geo is None:  # a map has no resolution tags
        rulers, is_edited = _compare_resolution(rulers, page)
    if series.kind != "ome":
        return rulers, []
    by_tags = {name: rulers[name] for name in "yx" if is_edited and name in rulers}
    warnings = []
    if is_edited and "x" in by_xml and by_xml["x"] == recorded.rulers.get("x"):
        warnings.append(
            "its resolution tags were changed, but not the pixel size in its OME-XML, which is used. "
            "Give the spacing if the tags are right."
        )
    return by_tags | _own_ome_rulers(dict(recorded.rulers), by_xml, page), warnings


def _with_record(header: Header, page: Any, description: dict[str, Any]) -> Header:
    """Return the header with what the record adds, though another program may have renamed its axes."""
    stored = header
    header = record.restore_header(header.with_axis_names(description["axes"]), description)
    recorded_type = np.dtype(description["type"])
    is_lossy = page.compression in _LOSSY_COMPRESSIONS
    if is_lossy or stored.dtype.kind == "f" or not np.can_cast(recorded_type, stored.dtype):
        header = replace(header, labels=header.labels and recorded_type == stored.dtype and not is_lossy)
    if is_lossy or np.max(page.tags.valueof(_MAX_SAMPLE_VALUE, 1)) > 1:
        header = replace(header, dtype=stored.dtype)
    return header.with_axis_names(stored.axes)


def read_header(
    tiff: Any, series: Any, description: dict[str, Any], axes: str | None
) -> tuple[Header, tuple[str, ...]]:
    """Return the header of a series' finest level, without what GDAL's tags say, and any warnings.

    `axes` are used only if the file's own make no sense. `description` comes from chunkmorph's record. The
    file's own metadata take precedence over it, because other programs may have edited them.
    """
    header = Header.checked(series.shape, series.dtype, _translate_axes(series.axes, series.shape) or axes)
    page = series.keyframe
    samples = _sample_channels(page)
    header = header.with_metadata(channels=samples)
    if description:
        header = _with_record(header, page, description)
    header = _with_colour_model(header, page)
    if series.kind == "imagej":
        header = _with_imagej_values(header, tiff.imagej_metadata)
    if series.kind == "ome":
        header = _with_ome_channels(header, series.ome_pixels, page)

    rulers, warnings = _read_rulers(tiff, series, header if description else None)
    for stated, name, length in zip(series.axes.upper(), header.axes, header.shape, strict=True):
        if stated not in "TCZYXSIQ" and length > 1:
            rulers.pop(name, None)
            if axes is None:
                kind = tifffile.TIFF.AXES_NAMES.get(stated, stated)
                warnings.append(
                    f"its {kind} axis of length {length} is read as {name}. Give axes to settle that."
                )
    if first_release.has_garbled_mask(page):
        warnings.append("chunkmorph 0.1.0 garbled its mask, as it is one pixel wide. Save it anew.")
    return replace(header, rulers={}).with_metadata(rulers), tuple(warnings)
