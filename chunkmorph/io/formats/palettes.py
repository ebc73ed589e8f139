"""Gives the colours of a palette in place of its indices, and says when the indices would mislead."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from chunkmorph.core.box import Box
from chunkmorph.core.hashing import digest
from chunkmorph.core.header import ALPHA, RGB, Header
from chunkmorph.core.meaning import Alpha, Palette, ValueMeaning
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.storage.file_states import FileStates
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.source import Source

_OPACITY = 3  # the column of a palette's colours


def _colours_of(palette: Palette) -> Array:
    """Return the rows of RGBA in a palette, as uint8 unless that would lose something."""
    wide = palette.colours(16)
    high, low = np.divmod(wide, 256)
    # Programs widen 8 bits to 16 by repeating the byte, or by shifting it.
    return palette.colours(8) if ((low == high) | (low == 0)).all() else wide


def _without_nodata(colours: Array, header: Header) -> Array:
    """Return the colours that valid pixels can have. That of the nodata value is often transparent."""
    return colours if header.declared is None else colours[np.arange(len(colours)) != header.declared]


def _are_grey(colours: Array) -> bool:
    return bool((colours[:, :_OPACITY] == colours[:, :1]).all())


def palette_warnings(header: Header) -> tuple[str, ...]:
    """Return a warning if an image looks grey, but a higher stored value is not always a lighter pixel."""
    if header.meaning.palette is None or header.labels:
        return ()
    colours = _without_nodata(header.meaning.palette.colours(16), header)
    if not len(colours) or not _are_grey(colours):
        return ()
    greys = colours[:, 0]
    if greys[0] == 0:  # black has its entry, so any more at the end only pad the palette to its full size
        greys = np.trim_zeros(greys, "b")
    if (greys[1:] >= greys[:-1]).all():
        return ()
    return (
        "its pixels are indices into a palette of greys that do not rise with the index, so filters would "
        "not act on what is seen. To read the greys, open it with expand_palette (--expand-palette).",
    )


def with_palette_expanded(source: Source) -> Source:
    """Return the greys or colours of an image that has a palette, and any other image as it is."""
    palette = source.header.meaning.palette
    return source if palette is None else ExpandedPaletteSource(source, palette)


class ExpandedPaletteSource(Source):
    """The colours for which the pixels of another source are indices.

    They have one channel if all are grey and opaque. Otherwise they are RGB or RGBA, along the source's
    channel axis or a new last one. An index that the palette lacks is black, as viewers show it.
    """

    def __init__(self, indexed: Source, palette: Palette) -> None:
        self._indexed = indexed
        colours = _colours_of(palette)
        opaque = np.iinfo(colours.dtype).max
        used = _without_nodata(colours, indexed.header)
        channel_count = 1 if _are_grey(used) else len(RGB)
        if (used[:, _OPACITY] != opaque).any():
            channel_count = len(RGB) + 1
        black = np.array([[0, 0, 0, opaque]], colours.dtype)
        self._table = np.concatenate([colours, black])[:, :channel_count]

        self.header = self._grey_header() if channel_count == 1 else self._colour_header()
        # The new header shows neither the palette nor the index that is nodata.
        self.identity = f"expanded palette {digest(indexed.identity, indexed.header)}"
        self.locations = indexed.locations
        self.opened_states = indexed.opened_states
        self.warnings = indexed.warnings
        self.decoded_whole = indexed.decoded_whole
        if indexed.chunks is not None:
            sides = dict(zip(indexed.header.axes, indexed.chunks, strict=True)) | {"c": channel_count}
            self.chunks = tuple(sides[axis] for axis in self.header.axes)

    def _plain_header(self) -> Header:
        """Return the header of the indices without all that is true only of them. Nodata stays as a mask."""
        header = self._indexed.header
        return replace(header, dtype=self._table.dtype, declared=None, labels=False, meaning=ValueMeaning())

    def _grey_header(self) -> Header:
        """Return the header of one channel. The grey of the nodata index is nodata if no other has it."""
        header = self._plain_header()
        index = self._indexed.header.declared
        greys = self._table[:-1, 0]
        if index is not None and 0 <= index < len(greys):
            grey = greys[int(index)]
            if np.count_nonzero(greys == grey) == 1:
                return header.with_nodata(int(grey))
        return header

    def _colour_header(self) -> Header:
        header = self._plain_header()
        channel_count = self._table.shape[1]
        lengths = dict(zip(header.axes, header.shape, strict=True)) | {"c": channel_count}
        channels = (*RGB, ALPHA)[:channel_count]
        header = replace(header, shape=tuple(lengths.values()), axes="".join(lengths), channels=channels)
        return header.with_meaning(alpha=Alpha(_OPACITY))

    @property
    def storage(self) -> dict[str, Any]:
        return {**self._indexed.storage, "palette": "expanded"}

    @property
    def record(self) -> dict[str, Any]:
        return self._indexed.record

    def _box_of_indices(self, box: Box) -> Box:
        """Return the box of the indexed image that gives the colours of `box`."""
        axes = self._indexed.header.axes
        spans = dict(zip(self.header.axes, zip(*box, strict=True), strict=True)) | {"c": (0, 1)}
        return Box(*zip(*(spans[axis] for axis in axes), strict=True))

    def files_of(self, region: Box | None) -> Iterable[Location]:
        return self._indexed.files_of(region and self._box_of_indices(region))

    def take_stock(self, region: Box | None) -> FileStates:
        return self._indexed.take_stock(region and self._box_of_indices(region))

    def changed_since_opening(self, present: FileStates) -> Iterable[str]:
        return self._indexed.changed_since_opening(present)

    def holds_only_pixels(self, path: str) -> bool:
        return self._indexed.holds_only_pixels(path)

    def fingerprint(self, states: FileStates) -> str | None:
        return self._indexed.fingerprint(states)

    def _rows_of(self, indices: Array) -> Array:
        """Return the row of the table for each index, which is the last for those beyond the palette."""
        if indices.dtype == bool:
            indices = indices.view(np.uint8)
        beyond = len(self._table) - 1
        if indices.size and (indices.min() < 0 or int(indices.max()) > beyond):
            return np.where((indices < 0) | (indices > beyond), np.uint32(beyond), indices.astype(np.uint32))
        return indices

    def read(self, box: Box) -> Patch:
        position = self.header.axes.find("c")
        indices = self._indexed.read(self._box_of_indices(box))
        if position < 0:
            return Patch(self._table[:, 0][self._rows_of(indices.values)], indices.valid)
        if "c" in self._indexed.header.axes:
            indices = indices.viewed(lambda array: array.squeeze(position))
        colours = self._table[:, box.slices[position]][self._rows_of(indices.values)]
        values = np.moveaxis(colours, -1, position)
        if indices.valid is None:
            return Patch(values)
        return Patch(values, np.broadcast_to(np.expand_dims(indices.valid, position), values.shape).copy())
