"""Decides how an image is spread over the pages of a TIFF, and what the samples of a page stand for."""

from dataclasses import dataclass

import numpy as np

from chunkmorph.core.axes import LETTERS
from chunkmorph.core.box import Ints
from chunkmorph.core.header import RGB, Header
from chunkmorph.core.pixel_types import Array

_MOST_SAMPLES = 2**16 - 1
_PALETTE_TYPES = ("bool", "uint8", "uint16")
_COLOUR_SAMPLES = {"rgb": 3, "separated": 4}


@dataclass(frozen=True)
class PageFormat:
    """The format that all pages of an output share. Its terms are those of tifffile."""

    axes: str
    """The axes in their stored order. They end with "yx", or with "yxc" if the channels are interleaved."""
    sample_axis: str | None
    """The axis that runs over the samples of a page, which are GDAL's bands. None means one sample."""
    samples: int
    photometric: str
    alpha_sample: int | None
    """The number of the sample that is marked as opacity, if there is one."""

    @property
    def planar_config(self) -> str | None:
        """Whether the samples are interleaved ("contig") or not ("separate"), or None if there is one."""
        if self.sample_axis is None:
            return None
        return "contig" if self.axes.endswith("c") else "separate"

    def shape_of_pages(self, header: Header) -> Ints:
        """Return the number of pages that a level takes, followed by the shape of each."""
        page: Ints = (header.length("y"), header.length("x"))
        page_count = header.box.size // (page[0] * page[1] * self.samples)
        if self.planar_config == "contig":
            return (page_count, *page, self.samples)
        if self.planar_config == "separate":
            return (page_count, self.samples, *page)
        return (page_count, *page)

    def extra_samples(self, header: Header) -> list[str] | None:
        """Return the kind of each sample that follows the grey or the colours, or None if none does."""
        first_extra = _COLOUR_SAMPLES.get(self.photometric, 1)
        kinds = ["unspecified"] * (self.samples - first_extra)
        if self.alpha_sample is not None and header.meaning.alpha is not None:
            kind = "assocalpha" if header.meaning.alpha.premultiplied else "unassalpha"
            kinds[self.alpha_sample - first_extra] = kind
        return kinds or None

    def colour_map(self, header: Header) -> Array | None:
        """Return the palette as TIFF holds it: without opacity, and with a colour for every value."""
        if self.photometric != "palette" or header.meaning.palette is None:
            return None
        table = np.zeros((3, 256**header.dtype.itemsize), np.uint16)
        colours = header.meaning.palette.colours(16)[: table.shape[1], :3]
        table[:, : len(colours)] = colours.T
        return table


def _is_known_as_rgb(header: Header) -> bool:
    """Return whether the first three channels are red, green and blue, and their values are intensities."""
    if header.dtype == bool or header.labels:
        return False
    first_three = header.channels[:3]
    if [channel.name.lower() for channel in first_three] == [channel.name for channel in RGB]:
        return True
    # A microscope's channels have display colours too, and are no photograph for that.
    has_colours = [channel.colour.upper() for channel in first_three] == [channel.colour for channel in RGB]
    return has_colours and header.geo is not None


def _is_cmyk(header: Header) -> bool:
    """Return whether the first four channels are the inks of a print."""
    alpha = header.meaning.alpha
    if header.dtype.kind != "u" or header.labels or (alpha is not None and alpha.channel < 4):
        return False
    return [channel.name for channel in header.channels[:4]] == ["cyan", "magenta", "yellow", "black"]


def _is_rgb(header: Header) -> bool:
    """Return whether the channels are to be shown as a picture in colour."""
    alpha = header.meaning.alpha
    if (alpha is not None and alpha.channel < 3) or header.meaning.white_is_zero:
        return False
    if _is_known_as_rgb(header):
        return True
    if [channel.name for channel in header.channels[:3]] == ["L", "a", "b"]:
        return False
    # By custom, three or four bytes in a pixel are a colour. On a map they are as likely to be other bands.
    colour_count = header.length("c") - (alpha is not None)
    return header.geo is None and header.axes.endswith("c") and header.dtype == np.uint8 and colour_count == 3


def _has_palette(header: Header) -> bool:
    return header.meaning.palette is not None and header.dtype.name in _PALETTE_TYPES


def _separate_sample_axis(header: Header, axes: str, is_picture: bool, is_ome: bool) -> str | None:
    """Return the axis whose planes share a page, or None if each plane is to have a page of its own."""
    long_axes = [name for name in axes[:-2] if header.length(name) > 1]
    if not long_axes or _has_palette(header):  # a page with a palette has one sample
        return None
    last = long_axes[-1]
    if header.length(last) > _MOST_SAMPLES:
        return None
    if is_ome:
        return "c" if is_picture and axes.endswith("cyx") else None
    if "c" in long_axes:
        return "c" if last == "c" and (is_picture or header.geo is not None) else None
    return last if header.geo is not None else None  # GDAL takes only samples for bands


def choose_page_format(header: Header, is_ome: bool) -> PageFormat:
    """Return the format of the pages of an image. The axes keep their order if TIFF allows that."""
    meaning = header.meaning
    channel_count = header.length("c")
    is_rgb = _is_rgb(header)
    is_cmyk = _is_cmyk(header) and not is_ome
    is_grey_and_alpha = channel_count == 2 and meaning.alpha is not None and meaning.alpha.channel == 1
    has_extra_alpha = meaning.alpha is not None and meaning.alpha.channel > 0
    # OME-XML names channels and not samples, so only the channels of a plain picture become samples there.
    is_picture = is_rgb or is_cmyk or is_grey_and_alpha or (has_extra_alpha and not is_ome)

    axes = header.axes
    sample_axis: str | None
    if axes.endswith("yxc") and 1 < channel_count <= _MOST_SAMPLES and (is_picture or not is_ome):
        sample_axis = "c"
    else:
        if not axes.endswith("yx"):
            axes = "".join(name for name in LETTERS if name in axes)
        sample_axis = _separate_sample_axis(header, axes, is_picture, is_ome)

    if is_rgb and sample_axis == "c":
        photometric = "rgb"
    elif is_cmyk and sample_axis == "c":
        photometric = "separated"
    elif _has_palette(header):
        photometric = "palette"
    else:
        photometric = "miniswhite" if meaning.white_is_zero else "minisblack"
    alpha_sample = meaning.alpha.channel if meaning.alpha and has_extra_alpha and sample_axis == "c" else None
    samples = header.length(sample_axis) if sample_axis else 1
    return PageFormat(axes, sample_axis, samples, photometric, alpha_sample)
