"""The ways in which a PNG or a JPEG marks pixels as missing, other than by one nodata value."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.pixel_types import Array, Number
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source


class PictureMask(ABC):
    """Says which pixels of a picture are valid. Arrays here always have the axes y, x and c."""

    @abstractmethod
    def validity(self, pixels: Array, content: bytes) -> Array:
        """Return what is valid, given all pixels and the content of the file. It may have one channel."""


@dataclass(frozen=True)
class TransparentColour(PictureMask):
    """A pixel is missing if all its channels have the values of this colour."""

    colour: tuple[Number, ...]

    def validity(self, pixels: Array, content: bytes) -> Array:
        valid: Array = (pixels != np.array(self.colour)).any(axis=-1, keepdims=True)
        return valid


@dataclass(frozen=True)
class NodataOfEachBand(PictureMask):
    """Each channel has a nodata value of its own, or None."""

    values: tuple[Number | None, ...]

    def validity(self, pixels: Array, content: bytes) -> Array:
        valid: Array = pixels != np.array([np.nan if value is None else value for value in self.values])
        return valid


class AlphaMask(PictureMask):
    """The last channel is valid everywhere, and the others are missing where it is 0."""

    def validity(self, pixels: Array, content: bytes) -> Array:
        valid = np.ones(pixels.shape, bool)
        valid[..., :-1] = pixels[..., -1:] != 0
        return valid


class MaskFile(PictureMask):
    """GDAL's NAME.msk: a TIFF with one band, or one for each channel, that is 0 where pixels are missing.

    The constructor raises RefusedError if the file is damaged or does not fit a picture of `shape`.
    """

    def __init__(self, file: Location, shape: tuple[int, int, int]) -> None:
        from chunkmorph.io.formats.tiff.source import TiffSource

        self._source: Source = TiffSource(file, ReadOptions())
        header = self._source.header
        rows, columns, channels = shape
        has_plane = (header.length("y"), header.length("x")) == (rows, columns)
        if not has_plane or header.box.size not in (rows * columns, rows * columns * channels):
            raise RefusedError("it has another size than the image")

    def validity(self, pixels: Array, content: bytes) -> Array:
        header = self._source.header
        flags: Array = self._source.read(header.box).values != 0
        flags = np.moveaxis(flags, (header.axes.index("y"), header.axes.index("x")), (0, 1))
        return flags.reshape(*pixels.shape[:2], -1)
