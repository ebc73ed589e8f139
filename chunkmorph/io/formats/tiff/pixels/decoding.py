"""Decodes the segments of a page: with tifffile, but for what it leaves out or gets wrong."""

import math
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.core.tiling import Tiling
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.formats.tiff.pages import refusing_logged_damage
from chunkmorph.io.formats.tiff.pixels import ycbcr
from chunkmorph.io.storage.damage import check_decodable

_UNCOMPRESSED = 1
_JPEG = (6, 7, 33007, 34892)
_APERIO_YCBCR = 33003  # JPEG 2000 of YCbCr, whatever the page's photometric tag says
_JPEG_2000 = (_APERIO_YCBCR, 33004, 33005, 34712)
_LERC = 34887
_PNG = 34933
_DEFAULT_SUBSAMPLING = (2, 2)


def _segment_grid(keyframe: Any) -> Tiling:
    """Return how a page is cut into segments, along the five axes of tifffile's `shaped`."""
    samples = keyframe.shaped[-1]
    if keyframe.is_tiled:
        sides = (keyframe.tiledepth, keyframe.tilelength, keyframe.tilewidth)
    else:
        sides = (1, keyframe.rowsperstrip, keyframe.imagewidth)
    return Tiling(keyframe.shaped, (1, *sides, samples))


def needs_colour_conversion(page: Any) -> bool:
    """Return whether a page holds YCbCr that may still be that once it is decompressed."""
    if page.samplesperpixel < 3:
        return False
    if page.photometric != codes.YCBCR:
        return bool(page.compression == _APERIO_YCBCR and page.shaped[0] == 1)
    if page.compression in _JPEG:
        return bool(page.shaped[0] > 1 or page.extrasamples)
    return page.compression in (*_JPEG_2000, _PNG) or page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS


class Decoder:
    """Decodes the segments of the pages that are stored like `keyframe`, whose file must still be open.

    The constructor raises RefusedError if they are stored in a way that is not supported.
    """

    grid: Tiling
    planes_to_rgb: ycbcr.YCbCrToRgb | None
    """The conversion that the caller must apply, if Y, Cb and Cr lie in different segments."""

    def __init__(self, keyframe: Any) -> None:
        self._keyframe = keyframe
        self._compression = keyframe.compression
        if self._compression not in tifffile.TIFF.DECOMPRESSORS:
            raise RefusedError(
                f"its compression, {self._compression!r}, is not supported. Save it with another."
            )
        self.grid = _segment_grid(keyframe)
        check_decodable(self.grid.tile, keyframe.dtype.itemsize)
        self.kind = "tile" if keyframe.is_tiled else "strip"
        self._is_lerc = self._compression == _LERC
        self._is_swapped = self._is_lerc and keyframe.parent.byteorder == ">" and keyframe.dtype.itemsize > 1
        self._decode = keyframe.decode  # tifffile builds it on first use, which needs the open file

        conversion = ycbcr.YCbCrToRgb(keyframe) if needs_colour_conversion(keyframe) else None
        is_planar = keyframe.shaped[0] > 1
        self.planes_to_rgb = conversion if is_planar else None
        self._to_rgb = None if is_planar else conversion
        self._subsampling = None
        decoder_upsamples = self._compression in (*_JPEG, *_JPEG_2000) and not is_planar
        if conversion and keyframe.is_subsampled and not decoder_upsamples:
            self._subsampling = self._checked_subsampling()

    def _checked_subsampling(self) -> tuple[int, int]:
        page = self._keyframe
        across, down = page.subsampling or _DEFAULT_SUBSAMPLING
        is_plain = (page.shaped[1], page.shaped[-1], page.bitspersample, page.predictor, page.fillorder) == (
            1,
            3,
            8,
            1,
            1,
        )
        if (
            not is_plain
            or {across, down} - {1, 2, 4}
            or self._compression in tifffile.TIFF.IMAGE_COMPRESSIONS
        ):
            raise RefusedError(
                "its YCbCr colours are subsampled in a way that is not supported. Save it as RGB."
            )
        return across, down

    @property
    def has_integer_masks(self) -> bool:
        """Whether segments may mark pixels as missing although the type has no NaN to put there."""
        return self._is_lerc and self._keyframe.dtype.kind != "f" and not self._has_alpha_in_mask

    @property
    def _has_alpha_in_mask(self) -> bool:
        """Whether libtiff stores the last sample as LERC's mask, wherever it is only 0 and 255."""
        page = self._keyframe
        ends_in_alpha = tuple(page.extrasamples[-1:]) == (codes.UNASSOCIATED_ALPHA,)
        return bool(self._is_lerc and ends_in_alpha and page.dtype == np.uint8 and page.shaped[-1] > 1)

    @property
    def differs_from_tifffile(self) -> bool:
        """Whether the pixels may be others than those that tifffile's own decoder gives."""
        has_nan = self._is_lerc and self._keyframe.dtype.kind == "f"
        return bool(has_nan or self._is_swapped or self._to_rgb or self.planes_to_rgb)

    def options_for(self, page: Any) -> dict[str, Any]:
        """Return what `decode` needs to know about one page."""
        if self._compression not in _JPEG:
            return {}
        return {"jpegtables": page.jpegtables, "jpegheader": self._keyframe.jpegheader}

    def _decode_lerc(self, data: bytes) -> Patch:
        valid: Array | None
        values, valid = imagecodecs.lerc_decode(data, masks=True)
        *_, columns, samples = self.grid.tile
        if values.dtype.itemsize != self._keyframe.dtype.itemsize:
            raise ValueError(f"it holds {values.dtype}")
        # libtiff stores samples whose masks differ as one band each.
        has_bands = samples > 1 and values.ndim == 3 and values.shape[::2] == (samples, columns)
        if has_bands and values.shape[1:] == (columns, samples):
            has_bands = valid is not None and valid.ndim == 3
        if has_bands:
            values = np.moveaxis(values, 0, -1)
        values = np.atleast_3d(values).view(self._keyframe.dtype)
        if valid is not None:
            valid = np.moveaxis(valid, 0, -1) if valid.ndim == 3 else valid[..., np.newaxis]
            values = np.where(valid, values, values.dtype.type(math.nan if values.dtype.kind == "f" else 0))
        if self._has_alpha_in_mask and values.shape[-1] == samples - 1:
            alpha = np.full((*values.shape[:2], 1), 255, np.uint8) if valid is None else valid * np.uint8(255)
            values, valid = np.concatenate([values, alpha], axis=-1), None
        if self._is_swapped:
            values = values.byteswap()
        if values.shape[-1] != samples:
            raise ValueError(f"it has {values.shape[-1]} samples")
        if valid is None or values.dtype.kind == "f" or valid.all():
            return Patch(values)
        return Patch(values, np.broadcast_to(valid, values.shape))

    def _decode_subsampled(self, data: bytes, subsampling: tuple[int, int]) -> Array:
        *_, rows, columns, _ = self.grid.tile
        if self._compression != _UNCOMPRESSED:
            size = ycbcr.subsampled_size(rows, columns, subsampling)
            data = tifffile.TIFF.DECOMPRESSORS[self._compression](data, out=size)
        return ycbcr.upsampled(np.frombuffer(data, np.uint8), columns, subsampling)

    def decode(self, data: bytes, number: int, options: dict[str, Any]) -> Patch:
        """Return the pixels of a segment along a page's five axes. They may reach beyond the image."""
        to_rgb = self._to_rgb
        if self._is_lerc:
            patch = self._decode_lerc(data)
        elif self._subsampling:
            patch = Patch(self._decode_subsampled(data, self._subsampling))
        elif self._compression in _JPEG and self._keyframe.shaped[0] > 1:  # tifffile asks for colour here
            plane = imagecodecs.jpeg_decode(data, tables=options["jpegtables"], header=options["jpegheader"])
            patch = Patch(np.atleast_3d(plane))
        elif to_rgb and self._compression in _JPEG_2000:
            patch = Patch(imagecodecs.jpeg2k_decode(data))
            to_rgb = to_rgb if ycbcr.is_plain_jpeg2000(data) else None
        else:
            with refusing_logged_damage():  # later releases of tifffile fill up a short segment with zeros
                patch = Patch(self._decode(data, number, **options)[0])
        if to_rgb:
            patch = patch._replace(values=to_rgb(patch.values))
        return patch.cropped((np.newaxis,) * (5 - patch.values.ndim))
