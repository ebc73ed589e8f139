"""Decides which pixels of a TIFF are missing, by the rules of GDAL and, for slides, of OpenSlide."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkmorph.core.box import Box
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch, all_valid
from chunkmorph.core.pixel_types import Array, Number
from chunkmorph.io.formats.geo.nodata import differs_from_nodata, parse_nodata
from chunkmorph.io.formats.tiff import codes

_SLIDE_FLAGS = ("is_svs", "is_philips", "is_ndpi", "is_scn", "is_bif", "is_qpi")


def is_slide(page: Any) -> bool:
    """Return whether the tiles that a page leaves out were never scanned. If not, they are blank.

    GDAL leaves out tiles of zeros. Its files are told by their own tags, or else by their lack of any that
    a scanner or another library writes.
    """
    if any(getattr(page, flag, False) for flag in _SLIDE_FLAGS):
        return True
    tags = page.tags
    is_bare = not (page.software or page.description or codes.X_RESOLUTION in tags)
    is_by_gdal = codes.GDAL_METADATA in tags or (is_bare and codes.SAMPLE_FORMAT in tags)
    return bool(page.is_tiled and page.photometric in (codes.RGB, codes.YCBCR) and not is_by_gdal)


def masking_alpha(header: Header, samples: int) -> int | None:
    """Return the number of the channel that GDAL takes for the mask of the others, if there is one."""
    alpha = header.meaning.alpha
    fits = samples == header.length("c") and samples in (2, 4) and header.dtype.name in ("uint8", "uint16")
    return alpha.channel if header.geo and alpha and fits and alpha.channel == samples - 1 else None


def parse_nodata_colour(text: str, header: Header) -> tuple[Number, ...]:
    """Return the value for each channel in GDAL's item NODATA_VALUES, or () if it does not give those."""
    values = [parse_nodata(word, header.dtype) for word in text.split()]
    numbers = tuple(value for value in values if value is not None)
    return numbers if len(numbers) == len(values) == header.length("c") else ()


@dataclass(frozen=True)
class ValueRule:
    """How the pixel values of a file tell where it is valid. Only `by_channel` and `alpha` go together."""

    axes: str
    colour: tuple[Number, ...] = ()
    """A value for each channel. A pixel is nodata where all of them match."""
    by_channel: tuple[Number | None, ...] = ()
    """The nodata value of each channel."""
    near: Number | None = None
    """A float that stands for nodata, as do those that differ from it only by rounding."""
    alpha: int | None = None
    """The last channel, if those without a nodata value of their own are nodata where it is 0."""

    def without_nodata_values(self) -> "ValueRule":
        """Return the rule that remains once a user has replaced or removed the file's nodata value."""
        return ValueRule(self.axes, alpha=self.alpha)

    def _channels(
        self, start: int, stop: int, box: Box, values: Array, read: Callable[[Box], Array]
    ) -> Array:
        """Return a range of channels over a box, as the first axis. `values` may have them already."""
        if "c" not in self.axes:
            return values[np.newaxis]
        axis = self.axes.index("c")
        if box.start[axis] <= start and stop <= box.stop[axis]:
            return np.moveaxis(values, axis, 0)[start - box.start[axis] : stop - box.start[axis]]
        corners = [
            (*corner[:axis], end, *corner[axis + 1 :]) for corner, end in zip(box, (start, stop), strict=True)
        ]
        return np.moveaxis(read(Box(*corners)), axis, 0)

    def validity(self, box: Box, values: Array, read: Callable[[Box], Array]) -> Array | None:
        """Return where a box is valid, or None if this rule is empty. `read` gives other boxes' values."""
        if self.near is not None:
            if Patch(values).is_constant:
                return np.broadcast_to(differs_from_nodata(Patch(values).first.values, self.near), box.shape)
            return differs_from_nodata(values, self.near)
        if not (self.colour or self.by_channel or self.alpha is not None):
            return None
        valid = np.ones(box.shape, bool)
        axis = self.axes.find("c")
        planes = np.moveaxis(valid, axis, 0) if axis >= 0 else valid[np.newaxis]
        first = box.start[axis] if axis >= 0 else 0
        if self.colour:
            channels = self._channels(0, len(self.colour), box, values, read)
            planes[...] = np.any(
                [plane != value for plane, value in zip(channels, self.colour, strict=True)], axis=0
            )
        elif self.alpha is not None:
            planes[: self.alpha - first] = self._channels(self.alpha, self.alpha + 1, box, values, read) != 0
        if self.by_channel:
            for number, plane in enumerate(np.moveaxis(values, axis, 0)):
                nodata = self.by_channel[first + number]
                if nodata is not None:
                    planes[number] = differs_from_nodata(plane, nodata)
        return valid


def with_validity(patch: Patch, header: Header, *masks: Array | None) -> Patch:
    """Return stored pixels with the header's type, as nodata where it, the patch or a mask says so."""
    parts = [Patch(patch.values, mask) for mask in (patch.valid, *masks)]
    if all(part.is_constant for part in parts):
        valid = all_valid(*(part.first for part in parts))
        return Patch.from_stored(patch.first.values, header, valid).broadcast_to(patch.values.shape)
    return Patch.from_stored(patch.values, header, all_valid(*parts))
