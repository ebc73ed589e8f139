"""What the stored values of an image stand for: physical quantities, colours of a palette, or opacity.

Pixels are always read and processed as they are stored. Their meaning is only carried to the output, for
as long as it is true of the result.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkmorph.core.lengths import unit_name

_FULL_INTENSITY = 2**16 - 1
_EIGHT_TO_SIXTEEN_BITS = 257
_PRECISION = 1e-6  # some formats hold a scale and an offset as float32


class Calibration(NamedTuple):
    """A stored value v stands for the physical value `v * scale + offset`, in `unit`."""

    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""

    def __str__(self) -> str:
        terms = ["value"]
        if self.scale != 1:
            terms.append(f"* {self.scale:.12g}")
        if self.offset:
            terms.append(f"{'-' if self.offset < 0 else '+'} {abs(self.offset):.12g}")
        return " ".join(terms) + (f" in {self.unit}" if self.unit else "")


def valid_calibration(scale: Any = None, offset: Any = None, unit: Any = None) -> Calibration:
    """Return the calibration that a file gives, as numbers or as text. None leaves a part at its default.

    The result says nothing unless the scale and the offset are finite numbers.
    """
    try:
        numbers = float(1 if scale is None else scale), float(0 if offset is None else offset) + 0
    except (TypeError, ValueError, OverflowError):
        return Calibration()
    if not all(map(math.isfinite, numbers)):
        return Calibration()
    return Calibration(*numbers, unit.strip() if isinstance(unit, str) else "")


@dataclass(frozen=True)
class Palette:
    """The colour in which each value is shown, starting with that of 0."""

    data: bytes
    """Red, green, blue and opacity for each value, as big-endian 16-bit numbers."""

    @classmethod
    def from_colours(cls, colours: Any, bits: int) -> "Palette":
        """Return the palette whose rows of RGB or RGBA are `colours`, with 8 or 16 `bits` in a component."""
        given = np.asarray(colours, np.uint16)
        table = np.full((len(given), 4), _FULL_INTENSITY, ">u2")
        table[:, : given.shape[1]] = given * _EIGHT_TO_SIXTEEN_BITS if bits == 8 else given
        return cls(table.tobytes())

    def colours(self, bits: int) -> NDArray[Any]:
        """Return a row of red, green, blue and opacity for each value, as uint8 or uint16 by `bits`."""
        table = np.frombuffer(self.data, ">u2").reshape(-1, 4)
        return (table >> 8).astype(np.uint8) if bits == 8 else table.astype(np.uint16)

    def __len__(self) -> int:
        return len(self.data) // 8


class Alpha(NamedTuple):
    """Says which channel holds the opacity of the others, and whether they were multiplied by it."""

    channel: int
    premultiplied: bool = False


@dataclass(frozen=True)
class ValueMeaning:
    """All that is known of what an image's values stand for. It is false if nothing is.

    Its `repr` goes into stored fingerprints.
    """

    calibrations: tuple[Calibration, ...] = ()
    """The calibration of each channel, or () if the values are not calibrated."""
    palette: Palette | None = None
    """The colours for which the values are indices."""
    white_is_zero: bool = False
    """Whether viewers show 0 as white, and the largest value as black."""
    alpha: Alpha | None = None

    def __bool__(self) -> bool:
        return self != ValueMeaning()

    def of_channels(self, channels: Sequence[int]) -> "ValueMeaning":
        """Return the meaning of an image that has only these channels, given by number, in this order."""
        alpha = None
        if self.alpha is not None and self.alpha.channel in channels and len(channels) > 1:
            alpha = self.alpha._replace(channel=channels.index(self.alpha.channel))
        calibrations = tuple(self.calibrations[channel] for channel in channels) if self.calibrations else ()
        return replace(self, calibrations=calibrations if any_calibrated(calibrations) else (), alpha=alpha)


def any_calibrated(calibrations: Sequence[Calibration]) -> bool:
    """Return whether any of the calibrations says more than that a value is itself."""
    return any(calibration != Calibration() for calibration in calibrations)


def calibrations_agree(first: Sequence[Calibration], second: Sequence[Calibration]) -> bool:
    """Return whether calibrations differ only by rounding, or in how and whether they spell their unit."""
    return len(first) == len(second) and all(
        math.isclose(one.scale, other.scale, rel_tol=_PRECISION)
        and math.isclose(one.offset, other.offset, rel_tol=_PRECISION)
        and (not one.unit or not other.unit or unit_name(one.unit) == unit_name(other.unit))
        for one, other in zip(first, second, strict=True)
    )
