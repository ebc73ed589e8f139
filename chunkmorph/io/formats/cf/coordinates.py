"""Finds which axis a coordinate variable describes, and whether its values are evenly spaced."""

import re
from typing import NamedTuple

import numpy as np

from chunkmorph.core.header import Channel
from chunkmorph.core.lengths import TIME_UNITS, unit_name
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats.cf.values import calibrations, meant_type
from chunkmorph.io.formats.cf.variables import Variable, decoded_text

_MOST_VALUES_READ = 2**20
_MOST_CHUNKS_READ = 8
_SAMPLE_LENGTH = 2**12
_MOST_NAMED_CHANNELS = 2**12
_TOLERANCE = 0.01  # of a step: files round their coordinates to a few decimals
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60}
_DEGREES = re.compile(r"(?:deg|degrees?)[_ ]?(?:(n|north)|(e|east))?", re.IGNORECASE)
_LETTER_BY_STANDARD_NAME = {
    "time": "t",
    **dict.fromkeys(["depth", "height", "altitude", "air_pressure", "model_level_number"], "z"),
    **dict.fromkeys(["latitude", "grid_latitude", "projection_y_coordinate"], "y"),
    **dict.fromkeys(["longitude", "grid_longitude", "projection_x_coordinate"], "x"),
    **dict.fromkeys(["radiation_wavelength", "sensor_band_identifier"], "c"),
}


class Spacing(NamedTuple):
    """Evenly spaced coordinates: pixel i has its centre at `first + i * step`."""

    first: float
    step: float
    """It is negative if the coordinates descend, and 0 if there is only one."""
    unit: str | None
    rounding: float = 0.0
    """How far a stored coordinate may be from the true one."""

    def scaled(self, factor: float, unit: str | None) -> "Spacing":
        """Return the same coordinates in another unit, of which `factor` make one of the present."""
        return Spacing(self.first * factor, self.step * factor, unit, self.rounding * abs(factor))


class UnevenError(Exception):
    """The values of a coordinate variable are not evenly spaced."""


def holds_labels(coordinate: Variable) -> bool:
    """Return whether a coordinate variable holds text or other objects, and so no positions."""
    return getattr(coordinate.dtype, "kind", "O") in "USTO"


def stated_letter(coordinate: Variable) -> str:
    """Return the letter of the axis that a coordinate variable says it describes, or ""."""
    axis = coordinate.text("axis").lower()
    if axis in ("t", "z", "y", "x"):
        return axis
    if coordinate.text("standard_name") in _LETTER_BY_STANDARD_NAME:
        return _LETTER_BY_STANDARD_NAME[coordinate.text("standard_name")]
    degrees = _DEGREES.fullmatch(coordinate.text("units"))
    if degrees and degrees.lastindex:
        return "y" if degrees[1] else "x"
    if " since " in coordinate.text("units") or getattr(coordinate.dtype, "kind", "") == "M":
        return "t"
    return "z" if coordinate.text("positive").lower() in ("up", "down") else ""


def _unit(coordinate: Variable) -> str | None:
    """Return the standard name of a coordinate's unit, without the date from which times are counted."""
    text = (coordinate.text("units") or coordinate.text("unit")).partition(" since ")[0]
    if _DEGREES.fullmatch(text):
        return "degree"
    return None if text.lower() in ("1", "unknown", "none") else unit_name(text)


def _sample(coordinate: Variable) -> tuple[Array, Array]:
    """Return positions and the stored values there: all, or else some at the start, middle and end."""
    assert coordinate.read is not None
    (length,) = coordinate.shape
    chunk_length = coordinate.chunk_length or length
    spans = [(0, length)]
    if length > min(_MOST_VALUES_READ, _MOST_CHUNKS_READ * chunk_length):
        count = min(_SAMPLE_LENGTH, max(chunk_length, 2))
        spans = [(start, start + count) for start in (0, length // 2, length - count)]
    positions = np.concatenate([np.arange(*span) for span in spans])
    return positions, np.concatenate([np.asarray(coordinate.read(slice(*span))) for span in spans])


def _shortest(number: float, error: float) -> float:
    """Return the number with the fewest decimal digits that is within `error` of `number`."""
    for digits in range(1, 17):
        rounded = float(f"{number:.{digits}g}")
        if abs(rounded - number) <= error:
            return rounded
    return number


def _fit(positions: Array, values: Array, unit: str | None) -> Spacing:
    """Return the spacing that gives `values` at `positions`, or raise `UnevenError`."""
    numbers = values.astype(np.float64)
    if not np.isfinite(numbers).all():
        raise UnevenError
    largest = np.abs(numbers).max()
    # Coordinates that were once float32 keep its rounding in any type.
    is_single = values.dtype.kind == "f" and np.array_equal(numbers.astype(np.float32), numbers)
    rounding = float(np.spacing(np.float32(largest) if is_single else largest))
    first = float(numbers[0])
    if len(numbers) == 1:
        return Spacing(first, 0.0, unit, rounding)
    step = float(numbers[-1] - first) / int(positions[-1])
    deviation = float(np.abs(first + positions * step - numbers).max())
    if not step or not deviation <= max(_TOLERANCE * abs(step), min(2 * rounding, abs(step) / 2)):
        raise UnevenError
    if deviation or values.dtype.itemsize < 8 or not is_single:
        error = min(rounding, _TOLERANCE * abs(step))
        step = _shortest(step, error / int(positions[-1]))
        first = float(str(np.float32(first))) if is_single and deviation else first
    return Spacing(first, step, unit, max(rounding, deviation))


def _time_spacing(positions: Array, times: Array) -> Spacing:
    """Return the spacing of dates or durations, in the largest unit of which a step is a whole number."""
    start = times[0] if times.dtype.kind == "M" else np.timedelta64(0, "s")
    spacing = _fit(positions, (times - start) / np.timedelta64(1, "s"), "second")
    for unit, seconds in _SECONDS.items():
        if spacing.step % seconds == 0:
            return Spacing(spacing.first / seconds, spacing.step / seconds, unit)
    return spacing


def read_spacing(coordinate: Variable) -> Spacing | None:
    """Return the spacing of a coordinate variable, or None if its values are labels and not positions.

    Raise `UnevenError` if they are positions that no one step describes.
    """
    if getattr(coordinate.dtype, "kind", "O") not in "iufMm" or not coordinate.shape[0]:
        return None
    positions, values = _sample(coordinate)
    unit = _unit(coordinate)
    with np.errstate(all="ignore"):
        if values.dtype.kind in "Mm":
            return _time_spacing(positions, values)
        values = values.astype(meant_type(coordinate))
        is_monotonic = (values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all()
        if not is_monotonic and unit is None:
            return None
        if not is_monotonic and unit == "degree":  # longitudes that cross the date line
            values = np.unwrap(values, period=360)
        spacing = _fit(positions, values, unit)
    scale, offset, _ = calibrations(coordinate, 1)[0]
    spacing = spacing.scaled(scale, unit)
    if unit in TIME_UNITS and " since " in coordinate.text("units"):
        return spacing._replace(first=0.0)  # a header has no place for the date
    return spacing._replace(first=spacing.first + offset)


def read_channels(coordinate: Variable) -> list[Channel]:
    """Return the channels that a coordinate variable names, or [] if it holds no text."""
    (length,) = coordinate.shape
    is_small = length <= min(_MOST_NAMED_CHANNELS, _MOST_CHUNKS_READ * (coordinate.chunk_length or length))
    if coordinate.read is None or not holds_labels(coordinate) or not is_small:
        return []
    names = np.asarray(coordinate.read(slice(0, length))).tolist()
    return [Channel(decoded_text(name) if isinstance(name, bytes) else str(name)) for name in names]
