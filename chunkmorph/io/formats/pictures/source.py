"""What the sources of PNG and JPEG files share."""

import io
import json
from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np

from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import RGB, Header
from chunkmorph.core.meaning import Alpha
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats.geo.sidecars import Sidecars, with_sidecars
from chunkmorph.io.formats.geo.systems import with_georeference
from chunkmorph.io.formats.pictures import masks
from chunkmorph.io.outputs import record
from chunkmorph.io.storage.damage import check_decodable, refusing_unreadable, unreadable_error
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

ORIENTATION_TAG = 274
_HEADER_BYTES = 32


def _stored_record(picture: Any) -> dict[str, Any]:
    """Return chunkmorph's record, or an empty dict if there is none that can be read."""
    with suppress(json.JSONDecodeError):
        return record.checked(json.loads(picture.info.get(record.KEY, "null")))
    return {}


class PictureSource(Source):
    """A file of one plane that Pillow reads, and that can only be decoded whole.

    A picture that sidecars place on a map is masked as GDAL masks it.
    """

    decoded_whole = True
    format_name: str
    _mask: masks.PictureMask | None = None

    def __init__(self, file: Location, options: ReadOptions) -> None:
        options.check_single_image()
        self._file = file
        with refusing_unreadable("its header"), file.open() as stream:
            first_bytes = stream.read(_HEADER_BYTES)
            file_size = stream.seek(0, io.SEEK_END)
            stream.seek(0)
            picture = self._open_with_pillow(stream)
            self._record = _stored_record(picture)
            samples, self._stored_type = self._pixel_format(picture, first_bytes)
            shape: tuple[int, ...] = (picture.height, picture.width)
            axes = "yx"
            if samples > 1:
                shape += (samples,)
                axes += "c"
            header = Header.checked(shape, self._stored_type, axes).with_metadata(channels=RGB)
            self._check_size(header, file_size)
            header = self._with_orientation(self._with_own_metadata(header, picture), picture)
            self._note_further_frames(picture, stream)

            # GDAL does not see the record, so a world file counts even if the record has a transform.
            sidecars = with_sidecars(file, replace(header, geo=None), reads_masks=True)
            self.warnings += sidecars.warnings
            self.locations = (file, *sidecars.files)
            header = self._with_masks(self._with_sidecars(header, sidecars), sidecars, stream)
            self.header = header.with_axis_names(options.axes)
        self.identity = f"picture {file.identity}"
        if self._mask is not None:  # the header may be as it was when masks were not read
            self.identity += " masked"
        self.chunks = shape

    @abstractmethod
    def _open_with_pillow(self, stream: IO[bytes]) -> Any:
        """Return Pillow's image of a stream, with only its header read.

        Use the format's own class, and not `PIL.Image.open`, whose limit on the number of pixels is far
        below what the memory budget may allow.
        """

    @abstractmethod
    def _pixel_format(self, picture: Any, first_bytes: bytes) -> tuple[int, str]:
        """Return the number of samples in a pixel, and the name of their NumPy type."""

    @abstractmethod
    def _with_own_metadata(self, header: Header, picture: Any) -> Header:
        """Return the header with what the file itself says, apart from its orientation."""

    @abstractmethod
    def _frame_count(self, picture: Any, stream: IO[bytes]) -> int:
        """Return how many pictures the file holds, not counting thumbnails and the like."""

    def _check_size(self, header: Header, file_size: int) -> None:
        """Raise RefusedError if a file of this size cannot hold so many pixels."""
        check_decodable(header.shape, header.dtype.itemsize, file_size)

    def _note_further_frames(self, picture: Any, stream: IO[bytes]) -> None:
        count = self._frame_count(picture, stream)
        if count > 1:
            self.warnings += (
                f"it holds {count} frames, and only the first is read. "
                "To read them all, save them as files of their own or as a TIFF.",
            )

    def _with_orientation(self, header: Header, picture: Any) -> Header:
        """Return the header with the orientation from Exif or XMP."""
        import PIL.Image

        header = replace(header, orientation=1)
        try:
            # PNG's own method would decode the pixels, to look for Exif behind them.
            return header.with_orientation(PIL.Image.Image.getexif(picture).get(ORIENTATION_TAG))
        except Exception:
            self.warnings += ("its Exif data are damaged, so any orientation in them is ignored.",)
            return header

    def _with_sidecars(self, header: Header, sidecars: Sidecars) -> Header:
        """Return the header as the sidecars have it, and with the record's georeference if they have none."""
        placed = sidecars.header
        if placed.geo is None or header.geo is None:
            return replace(placed, geo=placed.geo or header.geo)
        # A world file has no coordinate system, and an .aux.xml may have nothing else.
        geo = placed.geo
        if not geo.keys and not geo.wkt:
            own = header.geo.counted_from_corners()
            geo = replace(geo, keys=own.keys, doubles=own.doubles, text=own.text, wkt=own.wkt)
        if not geo.transform and not geo.control_points:
            own = header.geo.counted_from_corners()
            geo = replace(geo, transform=own.transform, control_points=own.control_points)
        return with_georeference(placed, replace(geo, rpcs=geo.rpcs or header.geo.rpcs))

    def _mask_in_file(self, header: Header, stream: IO[bytes]) -> masks.PictureMask | None:
        """Return the mask that GDAL has put into a picture on a map, if the format has a place for one."""
        return None

    def _mask_from_file(self, header: Header, file: Location) -> masks.PictureMask | None:
        try:
            mask = masks.MaskFile(file, (header.length("y"), header.length("x"), header.length("c")))
        except ImportError:
            self.warnings += (f"{file.name} is ignored. To read it, pip install 'chunkmorph[tiff]'.",)
        except RefusedError as error:
            self.warnings += (f"{file.name} cannot be read ({error}), so it is ignored.",)
        else:
            self.locations += (file,)
            return mask
        return None

    def _with_masks(self, header: Header, sidecars: Sidecars, stream: IO[bytes]) -> Header:
        """Choose the mask by GDAL's order of precedence, and return the header that goes with it."""
        is_on_map = sidecars.header.geo is not None
        channel_count = header.length("c")
        mask = self._mask_in_file(header, stream) if is_on_map else None
        if mask is None and sidecars.mask_file is not None:
            mask = self._mask_from_file(header, sidecars.mask_file)
        colour = sidecars.nodata_colour.split()
        if mask is None and len(colour) == channel_count:
            with suppress(ValueError):
                mask = masks.TransparentColour(tuple(map(float, colour)))
        if mask is not None:
            header = replace(header, declared=None)
        mask = mask or self._mask
        if mask is None and sidecars.band_nodata:
            mask = masks.NodataOfEachBand(sidecars.band_nodata)
        has_alpha_band = channel_count in (2, 4) and header.meaning.alpha == Alpha(channel_count - 1)
        if mask is None and is_on_map and has_alpha_band and header.declared is None:
            mask = masks.AlphaMask()
        self._mask = mask
        return header if mask is None else replace(header, masked=True)

    def _decode(self, data: bytes) -> Array:
        """Return all the pixels, given the content of the file."""
        return np.asarray(self._open_with_pillow(io.BytesIO(data)))

    @property
    def storage(self) -> dict[str, Any]:
        return {"format": self.format_name}

    @property
    def record(self) -> dict[str, Any]:
        return self._record

    def read(self, box: Box) -> Patch:
        valid = None
        try:
            content = self._file.read()
            pixels = self._decode(content)
            if self._mask is not None:
                channels_last = np.atleast_3d(pixels)
                valid = np.broadcast_to(self._mask.validity(channels_last, content), channels_last.shape)
                valid = valid.reshape(pixels.shape)[box.slices]
        except Exception as error:
            raise unreadable_error(str(self._file), error) from None
        return Patch.from_stored(pixels[box.slices], self.header, valid)
