"""Writes a small image as PNG."""

import hashlib
import io
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chunkmorph.core.errors import RefusedError, warn
from chunkmorph.core.header import CMYK, Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats.geo.leftovers import leftover_sidecars
from chunkmorph.io.formats.pictures import png_palettes
from chunkmorph.io.formats.pictures.masks import AlphaMask
from chunkmorph.io.formats.pictures.png_source import PngSource, check_fits_libpng
from chunkmorph.io.formats.pictures.source import ORIENTATION_TAG
from chunkmorph.io.formats.zarr.writing.drafted_output import DraftedOutput
from chunkmorph.io.formats.zarr.writing.layout import zarr_layout
from chunkmorph.io.outputs import record
from chunkmorph.io.outputs.image_output import check_has_plane
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import CHECKSUM_KEY, FileOutput, Provenance
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions

_MOST_WRITTEN_PIXELS = 2**25
_LONGEST_TEXT = 2**26  # Pillow refuses to open a file with more
_LONGEST_COMPRESSED_TEXT = 2**20  # Pillow refuses to decompress more
_SIGNATURE_BYTES = 8
_CHUNK_OVERHEAD = 12  # the length, the type and the checksum

_Chunks = dict[bytes, bytes]  # the data of each chunk, by its type


def _check_fits_png(header: Header) -> None:
    """Raise RefusedError unless the image is one small plane with a type and channels that PNG can hold."""
    rows, columns, channels = map(header.length, "yxc")
    is_one_plane = header.box.size <= rows * columns * channels
    most_channels = {"bool": 1, "uint8": 4, "uint16": 4}.get(header.dtype.name, 0)
    if not is_one_plane or channels > most_channels:
        raise RefusedError(
            "PNG holds one plane of bool, or of up to four channels of uint8 or uint16. "
            "Convert with astype, take a slice, or write .tif."
        )
    if rows * columns > _MOST_WRITTEN_PIXELS:
        raise RefusedError(
            f"PNG is written whole, so it is limited to {_MOST_WRITTEN_PIXELS:,} pixels. Write .tif."
        )
    check_fits_libpng(header)


def _colour_of_missing_pixels(patch: Patch) -> Array | None:
    """Return the grey or colour that all missing pixels have and no other has, or None if there is none."""
    values, valid = np.atleast_3d(patch.values), np.atleast_3d(patch.validity)
    if valid.all():
        return None
    row, column, _ = np.unravel_index(valid.argmin(), valid.shape)
    colour: Array = values[row, column]
    differs = (values != colour).any(axis=-1, keepdims=True)
    return colour if (valid == differs).all() else None


def _alpha_gives_validity(header: Header, patch: Patch) -> bool:
    alpha = header.meaning.alpha
    if alpha is None or (header.length("c"), alpha.channel) not in ((2, 1), (4, 3)):
        return False
    return np.array_equal(patch.validity, AlphaMask().validity(patch.values, b""))


def _encode(pixels: Array, table: Array | None) -> bytes:
    """Return a PNG with only the pixels, and the colours of any table."""
    import imagecodecs
    import PIL.Image

    if pixels.dtype == np.uint16 and pixels.ndim == 3:  # Pillow has no such modes
        return bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    picture = PIL.Image.fromarray(pixels if table is None else pixels.astype(np.uint8))
    if table is not None:
        picture.putpalette(table[:, :3].tobytes())
    stream = io.BytesIO()
    picture.save(stream, "PNG")
    return stream.getvalue()


def _chunks_of(png: bytes) -> Iterator[tuple[bytes, slice]]:
    """Yield the type of each chunk of a PNG, and where the whole chunk lies."""
    start = _SIGNATURE_BYTES
    while start < len(png):
        stop = start + int.from_bytes(png[start : start + 4]) + _CHUNK_OVERHEAD
        yield png[start + 4 : start + 8], slice(start, stop)
        start = stop


def _checksum_of(png: bytes) -> str:
    """Return a hash of the chunks that decide a PNG's pixels. Others may be edited without changing it."""
    checksum = hashlib.sha256()
    for kind, place in _chunks_of(png):
        if kind in (b"IHDR", b"IDAT", b"IEND"):
            checksum.update(png[place])
    return checksum.hexdigest()[:32]


def _with_chunks(png: bytes, chunks: _Chunks) -> bytes:
    """Return a PNG with more chunks just before its pixels, where every reader finds them."""
    from PIL.PngImagePlugin import putchunk

    position = next(place.start for kind, place in _chunks_of(png) if kind == b"IDAT")
    added = io.BytesIO()
    for kind, data in chunks.items():
        putchunk(added, kind, data)
    return png[:position] + added.getvalue() + png[position:]


def _record_chunk(stored_record: Mapping[str, Any]) -> bytes:
    """Return the data of the iTXt chunk that holds the record."""
    text = json.dumps(stored_record).encode()
    is_compressed = len(text) < _LONGEST_COMPRESSED_TEXT
    # After the keyword come the flag and the method of compression, and an empty language and translation.
    fields = record.KEY.encode() + bytes([0, is_compressed, 0, 0, 0])
    return fields + (zlib.compress(text) if is_compressed else text)


def _exif_chunk(orientation: int) -> bytes:
    import PIL.Image

    exif = PIL.Image.Exif()
    exif[ORIENTATION_TAG] = orientation
    return exif.tobytes().removeprefix(b"Exif\0\0")


def _what_viewers_miss(header: Header) -> str | None:
    """Return the name of what the values mean, if viewers cannot be told of it."""
    if header.channels == CMYK:
        return "CMYK"
    if header.meaning.alpha is not None and header.meaning.alpha.premultiplied:
        return "premultiplied alpha"
    if png_palettes.table_for(header) is not None:
        return None
    if header.meaning.palette is not None:
        return "palette for 16 bits"
    return "white-is-zero for 16 bits or several channels" if header.meaning.white_is_zero else None


class PngOutput(DraftedOutput, FileOutput):
    """An image on its way to a PNG file. The driver encodes it in one piece, once all tiles are written."""

    kind = "a file"

    def __init__(
        self, location: Location, provenance: Provenance, header: Header, storage: StorageOptions
    ) -> None:
        check_has_plane(header, "PNG")
        storage.refuse("PNG", "chunks", "shards", "compression")
        _check_fits_png(header)
        channels_last = "".join(name for name in "tzyxc" if name in header.axes)
        layout = zarr_layout(header, storage, viewer_axes=channels_last)
        super().__init__(location, provenance, header, storage, layout, pyramid=False)
        if len(json.dumps(self._make_image_record(has_mask=True))) > _LONGEST_TEXT:
            raise RefusedError("its metadata pass the 64 MiB of text that a PNG may have. Write .tif.")

    def _read_stored_record(self) -> Mapping[str, Any]:
        return PngSource(self.location, ReadOptions()).record

    def _has_checksum(self, checksum: Any) -> bool:
        return bool(_checksum_of(self.location.read()) == checksum)

    def _find_leftovers(self) -> Sequence[Location]:
        return leftover_sidecars(self.location, replace(self.levels[0].header, geo=None))

    def _with_storable_nodata(self, header: Header, patch: Patch) -> tuple[Header, bool]:
        """Return the header with a nodata value only if that is true, and whether alpha is the mask.

        Warn if missing pixels can be told from the others neither by their values nor by their alpha.
        """
        if not self.levels[0].needs_mask():
            return header, False
        header = replace(header, masked=False, declared=None)  # a valid pixel must not turn into nodata
        if _alpha_gives_validity(header, patch):
            return header, True
        colour = _colour_of_missing_pixels(patch) if header.length("c") in (1, 3) else None
        if colour is not None:
            return (header.with_nodata(int(colour[0])) if len(colour) == 1 else header), False
        if not patch.validity.all():
            warn(
                f"{self.location}: PNG has no mask, and no value marks just the missing pixels, so they "
                "become valid. Write .tif or .zarr to keep them missing."
            )
        return header, False

    def complete(self) -> None:
        (draft,) = self.levels
        stored = draft.stored_header
        header = stored.with_only_axes({"y", "x", "c"} if stored.length("c") > 1 else {"y", "x"})
        patch = draft.read_stored(stored.box).viewed(lambda array: array.reshape(header.shape))
        header, alpha_masks = self._with_storable_nodata(header, patch)
        missed = _what_viewers_miss(header)
        if missed:
            warn(f"{self.location}: PNG has no {missed}, so viewers will show other colours. Write .tif.")

        # What has a chunk of its own stays out of the record, so that other programs can change or remove it.
        described = replace(header, orientation=1)
        chunks: _Chunks = {}
        table = png_palettes.table_for(header)
        if table is not None:
            table = png_palettes.padded(table, int(patch.values.max()) + 1)
            if (table[:, 3] < 255).any():
                chunks[b"tRNS"] = table[:, 3].tobytes()
        elif header.length("c") == 1 and header.declared is not None:
            chunks[b"tRNS"] = int(header.declared).to_bytes(2)
            described = replace(described, masked=False, declared=None)
        elif header.length("c") == 3 and (colour := _colour_of_missing_pixels(patch)) is not None:
            chunks[b"tRNS"] = colour.astype(">u2").tobytes()
        if header.orientation != 1:
            chunks[b"eXIf"] = _exif_chunk(header.orientation)
        description = record.describe_image(described, has_mask=alpha_masks)
        png = _encode(patch.values, table)
        stored_record = self._make_record(image=description, **{CHECKSUM_KEY: _checksum_of(png)})
        chunks[b"iTXt"] = _record_chunk(stored_record)
        self._staged_file.write_bytes(_with_chunks(png, chunks))
