"""Turns YCbCr into RGB as libtiff does, where the decoder does not. Pages are tifffile's objects."""

import math
from typing import Any

import numpy as np

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats.tiff import codes

_BT_601 = (0.299, 0.587, 0.114)  # the share of red, green and blue in the luma
_FRACTION_BITS = 16
_HALF = 1 << (_FRACTION_BITS - 1)


def _fractions(page: Any, code: int, count: int) -> tuple[float, ...]:
    """Return the numbers in a tag of `count` fractions, or () if it does not hold those."""
    numbers = codes.tag_values(page, code)
    if len(numbers) == 2 * count and all(numbers[1::2]):
        return tuple(top / bottom for top, bottom in zip(numbers[::2], numbers[1::2], strict=True))
    return tuple(numbers) if len(numbers) == count and all(map(math.isfinite, numbers)) else ()


def _fixed_point(factor: float) -> int:
    return int(min(max(factor, 0), 2) * 2**_FRACTION_BITS + 0.5)


class YCbCrToRgb:
    """Converts the first three samples of a page's pixels. The constructor may raise RefusedError."""

    def __init__(self, page: Any) -> None:
        if page.dtype.kind != "u" or page.bitspersample not in range(8, 17):
            raise RefusedError(
                f"its colours are YCbCr of {page.dtype}, which is not supported. Save it as RGB."
            )
        self._top = top = 2**page.bitspersample - 1
        middle = (top + 1) // 2
        reference = _fractions(page, codes.REFERENCE_BLACK_WHITE, 6)
        if max(reference, default=0) < middle:  # it is absent, or meant for fewer bits
            reference = (0, top, middle, top, middle, top)
        red, green, blue = _fractions(page, codes.YCBCR_COEFFICIENTS, 3) or _BT_601
        if green <= 0:
            raise RefusedError("its YCbCr coefficients make no sense. It is damaged; restore it.")

        def levels(black: float, white: float, full: int) -> Array:
            """Return what each stored value stands for, given those that stand for 0 and `full`."""
            stored = np.arange(np.iinfo(page.dtype).max + 1)
            return np.clip((stored - int(black)) * full / (white - black or 1), -32 * top, 32 * top).astype(
                np.int64
            )

        self._luma = levels(reference[0], reference[1], top)
        cb = levels(reference[2], reference[3], middle - 1)
        cr = levels(reference[4], reference[5], middle - 1)
        self._red_of_cr = (_fixed_point(2 - 2 * red) * cr + _HALF) >> _FRACTION_BITS
        self._blue_of_cb = (_fixed_point(2 - 2 * blue) * cb + _HALF) >> _FRACTION_BITS
        self._green_of_cr = -_fixed_point(red * (2 - 2 * red) / green) * cr
        self._green_of_cb = -_fixed_point(blue * (2 - 2 * blue) / green) * cb + _HALF

    def __call__(self, pixels: Array) -> Array:
        """Return a converted copy of pixels that have their samples last and their rows third from last."""
        result = np.array(pixels)
        rows_at_once = max(2**18 * pixels.shape[-3] // pixels.size, 1)  # keeps the wide intermediates small
        for row in range(0, pixels.shape[-3], rows_at_once):
            part = result[..., row : row + rows_at_once, :, :]
            luma, cb, cr = self._luma[part[..., 0]], part[..., 1], part[..., 2]
            green = (self._green_of_cb[cb] + self._green_of_cr[cr]) >> _FRACTION_BITS
            for sample, difference in enumerate((self._red_of_cr[cr], green, self._blue_of_cb[cb])):
                part[..., sample] = np.clip(luma + difference, 0, self._top)
        return result


def subsampled_size(rows: int, columns: int, subsampling: tuple[int, int]) -> int:
    """Return the number of samples that a subsampled segment stores."""
    across, down = subsampling
    return math.ceil(rows / down) * math.ceil(columns / across) * (across * down + 2)


def upsampled(samples: Array, columns: int, subsampling: tuple[int, int]) -> Array:
    """Return (row, column, sample) pixels from blocks of each pixel's luma, one Cb and one Cr."""
    across, down = subsampling
    row_size = subsampled_size(1, columns, subsampling)
    block_rows = samples.size // row_size
    blocks = samples[: block_rows * row_size].reshape(block_rows, -1, across * down + 2)
    pixels = np.empty((block_rows, down, blocks.shape[1], across, 3), samples.dtype)
    pixels[..., 0] = blocks[..., :-2].reshape(block_rows, -1, down, across).transpose(0, 2, 1, 3)
    pixels[..., 1:] = blocks[:, np.newaxis, :, np.newaxis, -2:]
    return pixels.reshape(block_rows * down, -1, 3)


def is_plain_jpeg2000(data: bytes) -> bool:
    """Return whether a JPEG 2000 segment has three components that its decoder leaves as they are.

    The decoder gives RGB if the components are subsampled, or if the stream names a colour transform.
    """
    if not data.startswith(b"\xff\x4f\xff\x51") or data[40:42] != b"\0\3" or data[46:48] != b"\1\1":
        return False
    position = 2
    while position + 9 <= len(data):
        if data[position : position + 2] == b"\xff\x52":  # the marker of the coding style
            return data[position + 8] == 0
        position += 2 + int.from_bytes(data[position + 2 : position + 4])
    return False
