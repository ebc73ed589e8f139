"""Reads boxes from a TIFF's *segments*, which are its tiles or its strips.

Only the segments' offsets are kept, and no open file, so that any number of threads can read at once.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral
from operator import itemgetter
from typing import Any

import numpy as np

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch, assemble
from chunkmorph.core.pixel_types import Array
from chunkmorph.core.tiling import indices
from chunkmorph.io.formats.tiff.pixels.decoding import Decoder
from chunkmorph.io.storage.damage import check_decodable, unreadable_error
from chunkmorph.io.storage.locations import Location

_SEGMENTS_PROBED = 4


class _PageIndex:
    """Where the segments of one page lie in their file, and how to decode them.

    The constructor raises RefusedError if the page lists too few segments, or ones beyond the file's end.
    """

    def __init__(self, file: Location, file_size: int, page: Any, decoder: Decoder) -> None:
        self.file = file
        self.decoder = decoder
        count = math.prod(decoder.grid.grid)
        if not all(
            isinstance(number, Integral) for number in (*page.dataoffsets[:1], *page.databytecounts[:1])
        ):
            raise RefusedError(
                "the places of its tiles or strips are no whole numbers. It is damaged; restore it."
            )
        self.offsets = np.array(page.dataoffsets[:count], np.int64)
        self.byte_counts = np.array(page.databytecounts[:count], np.int64)
        if min(self.offsets.size, self.byte_counts.size) < count:
            raise RefusedError(
                "its header claims more tiles or strips than it lists. It is damaged; restore it."
            )
        if (self.offsets + self.byte_counts > file_size).any():
            raise RefusedError(f"{file.name} is cut off: it ends before its pixels do. Restore it.")
        if self.byte_counts.any():
            check_decodable(decoder.grid.tile, page.keyframe.dtype.itemsize, int(self.byte_counts.max()))
        self.decode_options = decoder.options_for(page)

    def span(self, number: int) -> tuple[int, int]:
        return int(self.offsets[number]), int(self.byte_counts[number])

    def decode(self, number: int, data: bytes, segment: Box) -> Patch:
        """Return the pixels of a segment, along a page's five axes."""
        if len(data) < self.byte_counts[number]:
            raise ValueError("the file is cut off")
        patch = self.decoder.decode(data, number, self.decode_options)
        if any(have < need for have, need in zip(patch.values.shape, segment.shape, strict=True)):
            raise ValueError("it has too few pixels")
        return patch


class Segments:
    """An array of `shape` whose leading axes run over `pages`, and whose other axes are those of a page.

    Each page comes with the file that holds it, and may be compressed and cut up in its own way.

    tifffile gives every page five axes: separate samples, depth, rows, columns and interleaved samples.
    The *full shape* is the axes that run over the pages followed by those five. It differs from `shape`
    only in its axes of length 1, so boxes are carried from one to the other by their longer axes.
    """

    chunks: Ints
    """The shape of a segment of the first page, along the axes of `shape`."""
    are_whole_planes: bool
    """Whether each plane is one segment."""
    is_sparse: bool
    """Whether the file leaves out any segment."""

    def __init__(self, pages: Sequence[tuple[Location, Any]], shape: Ints) -> None:
        keyframe = pages[0][1].keyframe
        self.shape = shape
        self._dtype = keyframe.dtype
        keyframes = {id(page.keyframe): page.keyframe for _, page in pages}
        if any(
            (other.shaped, other.dtype) != (keyframe.shaped, keyframe.dtype) for other in keyframes.values()
        ):
            raise RefusedError("its pages differ in shape or in type. Choose one of them as the series.")
        decoders = {key: Decoder(other) for key, other in keyframes.items()}
        self.decoders = tuple(decoders.values())
        self.are_stored_alike = len({other.hash for other in keyframes.values()}) == 1
        statuses = {file: file.status() for file in {file for file, _ in pages}}
        sizes = {file: status.size for file, status in statuses.items() if status}
        self._pages = [
            _PageIndex(file, sizes[file], page, decoders[id(page.keyframe)]) for file, page in pages
        ]
        self.is_sparse = not all(page.byte_counts.all() for page in self._pages)
        grid = self.decoders[0].grid
        separate_samples = keyframe.shaped[0]
        self.are_whole_planes = math.prod(grid.grid) == separate_samples

        long_axes = [axis for axis, length in enumerate(shape) if length > 1]
        long_page_axes = [axis for axis, length in enumerate(keyframe.shaped) if length > 1]
        self._pages_shape = tuple(shape[axis] for axis in long_axes[: len(long_axes) - len(long_page_axes)])
        leading = len(self._pages_shape)
        self._full_shape = (*self._pages_shape, *keyframe.shaped)
        long_full_axes = [*range(leading), *(leading + axis for axis in long_page_axes)]
        lengths_agree = [self._full_shape[axis] for axis in long_full_axes] == [
            shape[axis] for axis in long_axes
        ]
        if not lengths_agree or math.prod(self._pages_shape) != len(pages):
            raise RefusedError(
                f"its pages do not make up the shape {shape} that it claims. It is damaged; restore it."
            )
        self._full_axis_of = dict(zip(long_axes, long_full_axes, strict=True))

        full_segment = (1,) * leading + grid.tile
        chunks = [1] * len(shape)
        for axis, full_axis in self._full_axis_of.items():
            chunks[axis] = full_segment[full_axis]
        self.chunks = tuple(chunks)

    def has_masked_integers(self) -> bool:
        """Return whether a few segments, spread over the first page, mark any integer pixel as missing."""
        page = self._pages[0]
        stored = np.flatnonzero(page.byte_counts)
        if not page.decoder.has_integer_masks or not stored.size:
            return False
        numbers = np.unique(stored[np.linspace(0, stored.size - 1, _SEGMENTS_PROBED).astype(int)])
        for number, data in zip(numbers, page.file.read_spans([page.span(n) for n in numbers]), strict=True):
            with suppress(Exception):  # a damaged segment is reported when it is read
                if page.decoder.decode(data, number, page.decode_options).valid is not None:
                    return True
        return False

    def stored_pixels(self, rows: Array, columns: Array) -> Array:
        """Return whether the first page stores the pixel at each crossing of `rows` and `columns`."""
        page = self._pages[0]
        grid = page.decoder.grid
        is_stored = page.byte_counts.reshape(grid.grid)[0, 0, :, :, 0] != 0
        crossings: Array = is_stored[np.ix_(rows // grid.tile[2], columns // grid.tile[3])]
        return crossings

    def _read_segments(self, page: _PageIndex, box: Box, absent: Patch) -> Patch:
        """Return the pixels of a box along a page's five axes. All its segments are fetched in one call."""
        grid = page.decoder.grid
        pieces = {
            int(np.ravel_multi_index(index, grid.grid)): (grid.box(index), piece)
            for index, piece in grid.pieces(box)
        }
        spans = {number: page.span(number) for number in pieces if page.byte_counts[number]}
        parts = []
        number = next(iter(pieces))  # the segment that an error names
        try:
            contents = page.file.read_spans(list(spans.values())) if spans else []
            encoded = dict(zip(spans, contents, strict=True))
            del contents  # so that each segment's bytes are freed once it is decoded
            for number, (segment, piece) in pieces.items():
                if number in spans:
                    part = page.decode(number, encoded.pop(number), segment).cropped(piece.slices_in(segment))
                else:
                    part = absent.broadcast_to(piece.shape)
                parts.append((itemgetter(piece.slices_in(box)), part))
        except Exception as error:
            what = f"{page.file}: {page.decoder.kind} {number} of page {self._pages.index(page)}"
            raise unreadable_error(what, error) from None
        if len(parts) == 1:
            return parts[0][1]
        return assemble(box.shape, absent.values.dtype, parts)

    def _read_from_page(self, page: _PageIndex, box: Box, absent: Patch) -> Patch:
        to_rgb = page.decoder.planes_to_rgb
        if to_rgb is None:
            return self._read_segments(page, box, absent)
        all_samples = Box((0, *box.start[1:]), (page.decoder.grid.shape[0], *box.stop[1:]))
        patch = self._read_segments(page, all_samples, absent)
        patch = patch._replace(values=to_rgb(patch.values.swapaxes(0, -1)).swapaxes(0, -1))
        return patch.cropped((slice(box.start[0], box.stop[0]),))

    def read(self, box: Box, fill: Array | None = None, is_fill_valid: bool = True) -> Patch:
        """Return the pixels of a box. Raise UnreadableError, naming the segment, if one cannot be read.

        Segments that the file leaves out hold the one value of `fill`, or else 0.
        """
        value = np.zeros((), self._dtype) if fill is None else fill
        absent = Patch(value, None if is_fill_valid else np.array(False)).cropped((np.newaxis,) * 5)
        start = [0] * len(self._full_shape)
        stop = [1] * len(self._full_shape)
        for axis, full_axis in self._full_axis_of.items():
            start[full_axis] = box.start[axis]
            stop[full_axis] = box.stop[axis]
        leading = len(self._pages_shape)
        page_range = Box(tuple(start[:leading]), tuple(stop[:leading]))
        box_in_page = Box(tuple(start[leading:]), tuple(stop[leading:]))
        pages = [
            self._pages[np.ravel_multi_index(index, self._pages_shape) if leading else 0]
            for index in indices(page_range)
        ]
        if len(pages) == 1:
            patch = self._read_from_page(pages[0], box_in_page, absent)
        else:
            parts = (
                (itemgetter(position), self._read_from_page(page, box_in_page, absent))
                for position, page in enumerate(pages)
            )
            patch = assemble((len(pages), *box_in_page.shape), value.dtype, parts)
        return patch.viewed(lambda array: array.reshape(box.shape))
