"""Reads PNG files."""

import io
from dataclasses import replace
from typing import IO, Any

import numpy as np

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import ALPHA, RGB, Channel, Header
from chunkmorph.core.meaning import Alpha, Palette
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats.geo.sidecars import Sidecars
from chunkmorph.io.formats.pictures import masks, png_palettes
from chunkmorph.io.formats.pictures.source import PictureSource
from chunkmorph.io.outputs import record

_BIT_DEPTH_OFFSET = 24
_COLOUR_TYPE_OFFSET = 25
_BEST_DEFLATE_RATIO = 1032
_LONGEST_SIDE_IN_LIBPNG = 1_000_000
_SAMPLES_BY_COLOUR_TYPE = {
    0: 1,  # grey
    2: 3,  # RGB
    3: 1,  # palette, whose indices are read as the pixels
    4: 2,  # grey and alpha
    6: 4,  # RGB and alpha
}
_CHANNELS_WITH_ALPHA = {2: (Channel(), ALPHA), 4: (*RGB, ALPHA)}
_ENTRIES_ABOUT_VALUES = ("nodata", "calibrations", "palette", "white_is_zero", "labels")


def check_fits_libpng(header: Header) -> None:
    """Raise RefusedError if an image of 16 bits is too long for libpng, which decodes those."""
    if header.dtype == np.uint16 and max(map(header.length, "yx")) > _LONGEST_SIDE_IN_LIBPNG:
        raise RefusedError(
            f"a side of a PNG of 16 bits is limited to {_LONGEST_SIDE_IN_LIBPNG:,} pixels. Use TIFF."
        )


def _with_table(header: Header, table: Array | None) -> Header:
    """Return the header with the file's palette, unless that is just what was written for this header."""
    written = png_palettes.table_for(header)
    if written is None and table is None:
        return header
    if written is not None and table is not None and np.array_equal(table[: len(written)], written):
        return header
    palette = None
    if table is not None and not png_palettes.is_plain_grey(table):
        palette = Palette.from_colours(table, bits=8)
    meaning = replace(header.meaning, palette=palette, white_is_zero=False)
    return replace(header, meaning=meaning, masked=False, declared=None)


class PngSource(PictureSource):
    """The image in a PNG file.

    Greys of 2 and 4 bits are stretched to 8 bits, as PNG defines. Beside GDAL's sidecars they are classes,
    and keep their stored values as they do in GDAL.
    """

    format_name = "PNG"
    _stretch = 1  # the factor by which Pillow multiplies the stored values
    _keeps_stored_values = False

    def _open_with_pillow(self, stream: IO[bytes]) -> Any:
        from PIL.PngImagePlugin import PngImageFile

        return PngImageFile(stream)

    def _pixel_format(self, picture: Any, first_bytes: bytes) -> tuple[int, str]:
        samples = _SAMPLES_BY_COLOUR_TYPE[first_bytes[_COLOUR_TYPE_OFFSET]]
        self._bit_depth = first_bytes[_BIT_DEPTH_OFFSET]
        if self._bit_depth == 16:
            return samples, "uint16"
        if picture.mode == "L":
            self._stretch = 255 // (2**self._bit_depth - 1)
        return samples, "bool" if picture.mode == "1" else "uint8"

    def _check_size(self, header: Header, file_size: int) -> None:
        super()._check_size(header, file_size)
        if header.box.size * self._bit_depth > 8 * file_size * _BEST_DEFLATE_RATIO:
            raise RefusedError("its header claims more pixels than it can hold. It is damaged; restore it.")
        check_fits_libpng(header)

    def _frame_count(self, picture: Any, stream: IO[bytes]) -> int:
        return int(picture.n_frames)

    def _description(self, header: Header, has_table: bool) -> dict[str, Any]:
        """Return the record's description, without what it says of values that have since been recoded."""
        description = record.image_description(self._record, header.shape)
        if not description:
            return {}
        is_bool = description.get("type") == "bool" and self._bit_depth == 1
        has_same_type = is_bool or description.get("type") == header.dtype.name
        had_table = "palette" in description or "white_is_zero" in description
        if has_same_type and (had_table or not has_table):
            return description
        kept = {name: value for name, value in description.items() if name not in _ENTRIES_ABOUT_VALUES}
        return kept | {"type": header.dtype.name}

    def _with_own_metadata(self, header: Header, picture: Any) -> Header:
        table = png_palettes.stored_table(picture)
        description = self._description(header, table is not None)
        channel_count = header.length("c")
        if channel_count in _CHANNELS_WITH_ALPHA:
            # PNG cannot say that a second or a fourth channel is no alpha, but the record can.
            if not description or (description.get("alpha") or {}).get("channel") == channel_count - 1:
                header = header.with_metadata(channels=_CHANNELS_WITH_ALPHA[channel_count])
                header = header.with_meaning(alpha=Alpha(channel_count - 1))
            if description.get("mask"):
                self._mask = masks.AlphaMask()
        header = _with_table(record.restore_header(header, description), table)

        transparent = picture.info.get("transparency")
        if isinstance(transparent, tuple):
            self._mask = masks.TransparentColour(transparent)
            is_as_recorded = set(transparent) == {header.declared}
            return header if is_as_recorded else replace(header, declared=None)
        if isinstance(transparent, int) and table is None:
            value = min(transparent, 1) if picture.mode == "1" else transparent * self._stretch
            return header.with_nodata(value)
        return header

    def _with_sidecars(self, header: Header, sidecars: Sidecars) -> Header:
        placed = super()._with_sidecars(header, sidecars)
        if sidecars.files and self._stretch > 1:
            self._keeps_stored_values = True
            if header.declared is not None and placed.declared == header.declared:
                placed = placed.with_nodata(header.declared // self._stretch)
        palette = header.meaning.palette
        if sidecars.header.geo is not None and palette is not None and placed.declared is None:
            transparent = np.flatnonzero(palette.colours(8)[:, 3] == 0)
            if len(transparent) == 1:  # GDAL's rule
                placed = placed.with_nodata(int(transparent[0]))
        return placed

    def _decode(self, data: bytes) -> Array:
        import imagecodecs

        self._open_with_pillow(io.BytesIO(data)).verify()  # decoding alone skips the checksums
        if self._stored_type != "uint16":
            pixels = super()._decode(data)
            return pixels // self._stretch if self._keeps_stored_values else pixels
        pixels = np.atleast_3d(imagecodecs.png_decode(data))  # Pillow would cut colours to 8 bits
        if len(self.header.shape) == 2:
            return pixels[..., 0]
        return pixels[..., : self.header.shape[2]]
