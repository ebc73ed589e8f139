"""The header of an image: everything that is known about it without reading its pixels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.axes import SPATIAL, check_axes, spatial_positions
from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.hashing import stable_repr
from chunkmorph.core.lengths import Quantity, unit_name
from chunkmorph.core.meaning import Alpha, Calibration, Palette, ValueMeaning, any_calibrated
from chunkmorph.core.pixel_types import DType, Number, as_number, can_hold, pixel_type
from chunkmorph.core.units import format_shape

MAX_PIXELS = 2**46

_NO_MEANING = ValueMeaning()
_SAME_GRID = (0, 1)  # the (corner, size) of an axis that `Header.resampled` leaves alone


class Ruler(NamedTuple):
    """The physical coordinates along one axis: pixel i has its centre at `origin + i * step`, in `unit`."""

    step: float
    unit: str | None = None
    origin: float = 0.0


def valid_rulers(**axes: tuple[Any, ...]) -> dict[str, Ruler]:
    """Return a ruler for each axis, from the (step, unit) or (step, unit, origin) that a file gives for it.

    An axis is left out unless its step is a finite number above 0 and its origin is a finite number.
    """
    known = {}
    for name, (step, unit, *origin) in axes.items():
        try:
            ruler = Ruler(float(step), unit_name(unit), *map(float, origin))
        except (TypeError, ValueError):
            continue
        if 0 < ruler.step < math.inf and math.isfinite(ruler.origin):
            known[name] = ruler
    return known


class Channel(NamedTuple):
    """The name of a channel and its display colour, as RRGGBB in hexadecimal. Either may be empty."""

    name: str = ""
    colour: str = ""


RGB = (Channel("red", "FF0000"), Channel("green", "00FF00"), Channel("blue", "0000FF"))
CMYK = (
    Channel("cyan", "00FFFF"),
    Channel("magenta", "FF00FF"),
    Channel("yellow", "FFFF00"),
    Channel("black", "000000"),
)
ALPHA = Channel("alpha")


@dataclass(frozen=True)
class Header:
    """The shape, pixel type, axes and metadata of an image.

    Every source and every node of the graph has a header, so a computation can be checked and planned
    before any pixel is read. A header is immutable: the methods that change something return a new one.

    The `repr` of a header goes into stored fingerprints, so its fields must keep their names and order.

    >>> header = Header.checked((3, 100, 200), "uint8", "cyx").with_spacing("0.5um").with_nodata(255)
    >>> header.spatial_ndim, header.nodata, str(header.steps["x"])
    (2, 255, '0.5 µm')
    """

    shape: Ints
    dtype: DType
    axes: str
    """One letter of "tczyx" for each axis, in the order of `shape`."""
    rulers: Mapping[str, Ruler] = field(default_factory=dict)
    """The physical coordinates of the axes for which they are known, by letter."""
    channels: tuple[Channel, ...] = ()
    """The name and colour of each channel, or () if they are unknown."""
    geo: Georeference | None = None
    """The position of the image on the Earth, if it has one."""
    masked: bool = False
    """Whether nodata was declared, by a value or by a mask. If so, it stays nodata in results of any type."""
    declared: Number | None = None
    """The declared value that stands for nodata, or None if there is none or it is NaN."""
    labels: bool = False
    """Whether the pixel values are labels of objects, and not intensities."""
    meaning: ValueMeaning = _NO_MEANING
    """What the stored values stand for."""
    orientation: int = 1
    """How viewers turn or mirror the y-x plane, as TIFF and Exif number it from 1 to 8. 1 is as stored."""

    def __repr__(self) -> str:
        return stable_repr(self, optional=("meaning", "orientation"))

    @classmethod
    def checked(cls, shape: Ints, dtype: Any, axes: str | None) -> "Header":
        """Return a header for a shape, type and axes that come from a user or a file.

        Raise `RefusedError` if any of them is not supported. If `axes` is None, every axis is spatial.
        """
        shape = tuple(map(int, shape))
        # An axis of length 0 must not hide that the others are absurdly long.
        pixels = math.prod(length for length in shape if length != 0)
        if min(shape, default=0) < 0 or pixels > MAX_PIXELS:
            raise RefusedError(
                f"it claims a shape of {format_shape(shape)}, and the limit is {MAX_PIXELS:,} pixels. "
                "Its header may be damaged."
            )
        return cls(shape, pixel_type(dtype), check_axes(axes, len(shape)))

    @property
    def spatial_ndim(self) -> int:
        """The number of spatial axes, from 1 to 3."""
        return len(spatial_positions(self.axes))

    @property
    def is_single_slice(self) -> bool:
        """Whether the image is a picture stored as a volume: it has z, y and x, and z has a length of 1."""
        return self.spatial_ndim == 3 and self.length("z") == 1

    @property
    def spatial_rulers(self) -> tuple[Ruler, ...]:
        """The rulers of the spatial axes in the order of `axes`, or () if none of those axes has one.

        If only some have one, the others get a step of 1 without a unit.
        """
        names = [name for name in self.axes if name in SPATIAL]
        if self.rulers.keys().isdisjoint(names):
            return ()
        return tuple(self.rulers.get(name, Ruler(1.0)) for name in names)

    @property
    def origins(self) -> dict[str, float]:
        """The position of the first pixel's centre along each axis that has a ruler, in that ruler's unit.

        On a map, y and x are map coordinates. The rulers cannot hold those, since y usually runs against the
        rows: they count from the first pixel of the file.
        """
        origins = {name: ruler.origin for name, ruler in self.rulers.items()}
        if self.geo is not None:
            for name, position in self.geo.first_centre.items():
                ruler = self.rulers.get(name)
                # A user's own spacing is in other units than the map.
                if ruler is not None and math.isclose(ruler.step, self.geo.steps[name]):
                    origins[name] = position
        return origins

    @property
    def steps(self) -> dict[str, Quantity | None]:
        """The size of a pixel along each spatial axis, in the order z, y, x. It is None where unknown."""
        steps: dict[str, Quantity | None] = {}
        for name in SPATIAL:
            if name in self.axes:
                ruler = self.rulers.get(name)
                steps[name] = None if ruler is None else Quantity(ruler.step, ruler.unit)
        return steps

    @property
    def nodata(self) -> Number | None:
        """The value that nodata pixels hold: the declared one, or else NaN for floats, or else None."""
        if self.declared is None and self.dtype.kind == "f":
            return math.nan
        return self.declared

    @property
    def may_have_nodata(self) -> bool:
        """Whether any pixel can be nodata, because nodata was declared or because the type has NaN."""
        return self.masked or self.dtype.kind == "f"

    @property
    def box(self) -> Box:
        """The box that covers the whole image."""
        return Box.whole(self.shape)

    @property
    def nbytes(self) -> int:
        """The uncompressed size of all pixel values, without a validity mask."""
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def pixel_bytes(self) -> int:
        """The memory that one pixel takes in a patch, with its byte of the validity mask if there is one."""
        return self.dtype.itemsize + (1 if self.may_have_nodata else 0)

    def length(self, axis: str) -> int:
        """Return the length of the axis with the letter `axis`, or 1 if the image has no such axis."""
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    def with_metadata(self, rulers: Mapping[str, Ruler] | None = None, channels: Any = ()) -> "Header":
        """Return a header with the rulers and channels that a file gives, in place of the present ones.

        What does not fit is ignored: a ruler for the channel axis or for an axis that the image lacks, and
        channels that are too many, too few, or all without a name and a colour.
        """
        fitting = {name: ruler for name, ruler in (rulers or {}).items() if name in self.axes and name != "c"}
        channels_fit = len(channels) == self.length("c") and any(any(channel) for channel in channels)
        return replace(
            self,
            rulers={**self.rulers, **fitting},
            channels=tuple(channels) if channels_fit else self.channels,
        )

    def with_meaning(
        self,
        calibrations: Sequence[Calibration] = (),
        palette: Palette | None = None,
        white_is_zero: bool = False,
        alpha: Alpha | None = None,
    ) -> "Header":
        """Return a header that adds what a file says about its values to what is known already.

        `calibrations` has one entry for each channel, or one for all. What does not fit is ignored: another
        number of calibrations, a palette for floats or several channels, and an alpha channel that is absent.
        """
        meaning = self.meaning
        channel_count = self.length("c")
        if len(calibrations) in (1, channel_count) and any_calibrated(calibrations):
            repeats = channel_count // len(calibrations)
            meaning = replace(meaning, calibrations=tuple(calibrations) * repeats)
        if palette and channel_count == 1 and self.dtype.kind != "f":
            meaning = replace(meaning, palette=palette)
        if white_is_zero:
            meaning = replace(meaning, white_is_zero=True)
        if alpha is not None and channel_count > 1 and 0 <= alpha.channel < channel_count:
            meaning = replace(meaning, alpha=alpha)
        return replace(self, meaning=meaning)

    def with_orientation(self, orientation: Any) -> "Header":
        """Return a header with the orientation that a file gives, unless that is no number from 1 to 8."""
        is_valid = isinstance(orientation, int) and 1 <= orientation <= 8 and {"y", "x"} <= set(self.axes)
        return replace(self, orientation=int(orientation)) if is_valid else self

    def with_nodata(self, nodata: Any) -> "Header":
        """Return a header in which the value `nodata` stands for missing pixels.

        The header is returned unchanged if `nodata` is not a number, or is one that no pixel can hold.
        """
        number = as_number(nodata)
        if number is None:
            return self
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):  # files round the largest float32 in writing it down
                number = float(self.dtype.type(number))
            declared = None if math.isnan(number) else number + 0  # adding 0 turns -0.0 into 0.0
            return replace(self, masked=True, declared=declared)
        if not can_hold(self.dtype, number):
            return self
        return replace(self, masked=True, declared=int(number))

    def with_axis_names(self, axes: str | None) -> "Header":
        """Return a header whose axes are called `axes`, or this header if `axes` is None.

        An axis whose letter changes loses its metadata, as it would in `with_only_axes`.
        """
        if axes is None:
            return self
        axes = check_axes(axes, len(self.shape))
        if axes == self.axes:
            return self
        unchanged = {old for old, new in zip(self.axes, axes, strict=True) if old == new}
        renamed = replace(self.with_only_axes(unchanged), shape=self.shape, axes=axes)
        meaning = renamed.meaning
        return replace(renamed, meaning=_NO_MEANING).with_meaning(
            meaning.calibrations, meaning.palette, meaning.white_is_zero, meaning.alpha
        )

    def with_only_axes(self, names: set[str]) -> "Header":
        """Return a header that has only the axes whose letters are in `names`.

        The other axes take their metadata with them: their rulers, the channels if there are several, and
        the georeference and the orientation if y or x goes.
        """
        has_plane = {"y", "x"} <= names
        meaning = self.meaning
        if "c" not in names:
            shared = meaning.calibrations[:1] if len(set(meaning.calibrations)) == 1 else ()
            meaning = replace(meaning, calibrations=shared, alpha=None)
        kept = {name: length for name, length in zip(self.axes, self.shape, strict=True) if name in names}
        return replace(
            self,
            shape=tuple(kept.values()),
            axes="".join(kept),
            rulers={name: ruler for name, ruler in self.rulers.items() if name in names},
            channels=self.channels if self.length("c") == 1 or "c" in names else (),
            geo=self.geo if has_plane else None,
            meaning=meaning,
            orientation=self.orientation if has_plane else 1,
        )

    def resampled(self, shape: Ints, grids: Mapping[str, tuple[float, float]]) -> "Header":
        """Return the header of a cropped or rescaled image of `shape`, whose coordinates still hold.

        `grids` maps the letter of each axis that changes to (corner, size): where the first new pixel
        begins, and how long a new pixel is, both counted in the present pixels. For example, (0, 2) halves
        the resolution and (10, 1) drops the first ten pixels. A negative size reverses the axis.
        """
        new_rulers = {}
        for name, (step, unit, origin) in self.rulers.items():
            corner, size = grids.get(name, _SAME_GRID)
            first_centre = corner + (size - 1) / 2
            new_rulers[name] = Ruler(step * abs(size), unit, origin + first_centre * step)
        geo = self.geo
        if geo is not None:
            geo = geo.resampled(*grids.get("x", _SAME_GRID), *grids.get("y", _SAME_GRID))
        return replace(self, shape=shape, rulers=new_rulers, geo=geo)

    def with_spacing(self, spacing: Any) -> "Header":
        """Return a header with the pixel size that a user gave, or this header if `spacing` is None.

        `spacing` has one length for each spatial axis in the order of `axes`, as a sequence or as text with
        commas. A length is a number, or text such as "0.5um". One length given as text applies to every
        spatial axis. Raise `RefusedError` if the lengths do not fit the image.
        """
        if spacing is None:
            return self
        names = [name for name in self.axes if name in SPATIAL]
        lengths: list[Any]
        if isinstance(spacing, str):
            lengths = spacing.split(",") if "," in spacing else [spacing] * len(names)
        else:
            lengths = list(spacing) if np.iterable(spacing) else [spacing]
        steps = [_step_and_unit(length) for length in lengths]
        new_rulers = valid_rulers(**dict(zip(names, steps, strict=False)))
        if not len(new_rulers) == len(steps) == len(names):
            raise RefusedError(
                f"spacing {spacing!r} does not fit. Give {len(names)} lengths above 0, one per spatial axis."
            )
        return self.with_metadata(new_rulers)


def _step_and_unit(length: Any) -> tuple[Any, str | None]:
    """Split text such as "0.5um" into a number and a unit. Anything else is a step without a unit."""
    if isinstance(length, str) and length.strip()[-1:].isalpha():
        quantity = Quantity.parse(length)
        return quantity.amount, quantity.unit
    return length, None
