"""Thresholds that are worked out from the whole image."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from chunkmorph.api.image import Image
from chunkmorph.api.table import Table, derive_table
from chunkmorph.core.axes import Place
from chunkmorph.core.box import Ints
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, DType, Number, extremes
from chunkmorph.engine.graph.tables import ColumnTypes
from chunkmorph.engine.patterns.lookup import Lookup, RowsByKey
from chunkmorph.engine.patterns.reduce import KeyedRows, Reduce
from chunkmorph.kernels.filters.otsu import Histogram, histogram_of, otsu_threshold
from chunkmorph.operators.declaration.declare import operator

__all__ = ["otsu"]

_ROW_BYTES = 32  # A plane has its indices and up to two values in a table.
_STORED_BIN_BYTES = 2 + 8  # A bin that is in use waits in scratch as its number and its count.
_SMALL_HISTOGRAM_BYTES = 2500  # These are 256 counts, with the objects around them.
_MOST_BINS = 2**16


def _plane_columns(planes: Mapping[str, int]) -> dict[str, Array]:
    """Return the columns of time and channels for a table that has one row for each plane."""
    shape = tuple(planes.values())
    return dict(zip(planes, np.indices(shape, np.int64).reshape(len(shape), math.prod(shape)), strict=True))


def _finite_values(image: Patch) -> Array:
    """Return the values of the pixels that are neither missing nor infinite."""
    values = image.values if image.valid is None else image.values[image.valid]
    return values[np.isfinite(values)] if values.dtype.kind == "f" else values


@dataclass(frozen=True)
class _ValueRange:
    """The reduction to the lowest and the highest finite value of each plane."""

    dtype: DType

    @property
    def columns(self) -> ColumnTypes:
        return {"low": self.dtype, "high": self.dtype}

    def chunk(self, place: Place, own: tuple[slice, ...], *inputs: Patch) -> tuple[Any, Any]:
        values = _finite_values(inputs[0])
        bottom, top = extremes(self.dtype)
        return values.min(initial=top), values.max(initial=bottom)

    def accumulator(self, planes: Mapping[str, int]) -> "_Ranges":
        return _Ranges(self.dtype, planes)


class _Ranges:
    """Holds the range of each plane so far."""

    def __init__(self, dtype: DType, planes: Mapping[str, int]) -> None:
        bottom, top = extremes(dtype)
        self._planes = planes
        self._lows = np.full(tuple(planes.values()), top, dtype)
        self._highs = np.full(tuple(planes.values()), bottom, dtype)

    def combine(self, plane: Ints, partial: tuple[Any, Any]) -> None:
        self._lows[plane] = min(self._lows[plane], partial[0])
        self._highs[plane] = max(self._highs[plane], partial[1])

    def finalize(self) -> dict[str, Array]:
        return _plane_columns(self._planes) | {"low": self._lows.ravel(), "high": self._highs.ravel()}

    def rows(self) -> Iterator[dict[str, Array]]:
        yield self.finalize()


def _has_many_bins(dtype: DType) -> bool:
    """Return whether a histogram of `dtype` may have more than 256 bins."""
    return dtype.kind != "f" and dtype.itemsize > 1


class _UsedBins(KeyedRows):
    """The bins of a large histogram that are not empty, in a form that can wait in scratch."""

    def __init__(self, histogram: Histogram) -> None:
        used = np.flatnonzero(histogram.counts)
        super().__init__({"bin": used.astype(np.uint16), "count": histogram.counts[used]})
        self.ends = histogram.low, histogram.high


@dataclass(frozen=True)
class _OtsuThreshold:
    """The reduction to Otsu's threshold. The histogram spans the type, unless two more inputs give its ends.

    A large histogram takes half a megabyte, so the driver must not hold one for each plane, nor the journal
    one for each tile. A block that is a whole plane therefore gives just its threshold.
    """

    dtype: DType

    @property
    def columns(self) -> ColumnTypes:
        return {"threshold": self.dtype}

    def chunk(self, place: Place, own: tuple[slice, ...], *inputs: Patch) -> Number | Histogram | _UsedBins:
        image, *ends = inputs
        low, high = (end.values.flat[0].item() for end in ends) if ends else extremes(self.dtype)
        histogram = histogram_of(_finite_values(image), low, high)
        if image.values.shape == place.image_shape:
            return otsu_threshold(histogram)
        return _UsedBins(histogram) if _has_many_bins(self.dtype) else histogram

    def accumulator(self, planes: Mapping[str, int]) -> "_Thresholds":
        return _Thresholds(self.dtype, planes)


def _sum_of(parts: list[_UsedBins]) -> Histogram:
    """Return the histogram of a plane from those of its tiles, which are read one at a time."""
    counts = np.zeros(_MOST_BINS, np.int64)
    for part in parts:
        rows = part.between(None, None)
        counts[rows["bin"]] += rows["count"]
    return Histogram(counts, *parts[0].ends)


class _Thresholds:
    """Holds the threshold of each plane, or else the histograms that it will follow from."""

    def __init__(self, dtype: DType, planes: Mapping[str, int]) -> None:
        self._planes = planes
        self._thresholds = np.zeros(tuple(planes.values()), dtype)
        self._histograms: dict[Ints, Histogram] = {}
        self._in_scratch: defaultdict[Ints, list[_UsedBins]] = defaultdict(list)

    def combine(self, plane: Ints, partial: Number | Histogram | _UsedBins) -> None:
        if isinstance(partial, _UsedBins):
            self._in_scratch[plane].append(partial)
        elif isinstance(partial, Histogram):
            earlier = self._histograms[plane].counts if plane in self._histograms else 0
            self._histograms[plane] = partial._replace(counts=partial.counts + earlier)
        else:
            self._thresholds[plane] = partial

    def finalize(self) -> dict[str, Array]:
        for plane, histogram in self._histograms.items():
            self._thresholds[plane] = otsu_threshold(histogram)
        for plane, parts in self._in_scratch.items():
            self._thresholds[plane] = otsu_threshold(_sum_of(parts))
        return _plane_columns(self._planes) | {"threshold": self._thresholds.ravel()}

    def rows(self) -> Iterator[dict[str, Array]]:
        yield self.finalize()


@dataclass(frozen=True, kw_only=True)
class _FindThresholds(Reduce):
    """A reduction whose partial results are thresholds, small histograms or large ones, by its tiles."""

    rule: _OtsuThreshold

    def working_bytes(self, header: Header, block: Ints) -> int:
        # Finding a threshold takes several arrays with an entry for each bin that is in use.
        bins = _MOST_BINS if _has_many_bins(self.rule.dtype) else 256
        return super().working_bytes(header, block) + 8 * bins + 80 * min(bins, math.prod(block))

    def sized_for(self, pixels: int, is_whole_plane: bool) -> Reduce:
        if is_whole_plane:
            return self
        if _has_many_bins(self.rule.dtype):
            return replace(self, scratch=_STORED_BIN_BYTES * min(_MOST_BINS / pixels, 1))
        size = _SMALL_HISTOGRAM_BYTES
        return replace(self, partial_bytes=size, plane_bytes=self.plane_bytes + size)


def _value_of_plane(column: str, rows: RowsByKey) -> Patch:
    return Patch(rows(None)[column].reshape(1, 1, 1))


def _as_constant_image(table: Table, column: str, dtype: DType) -> Image:
    """Return the image in which each plane is filled with its value in `column`."""
    operation = Lookup(name=column, kernel=partial(_value_of_plane, column))
    return Image(operation.node_for(table._node, [], dtype))


@operator("threshold_otsu", edge="None: it looks at no neighbour.")
def otsu(image: Image) -> Image:
    """Mark the pixels above Otsu's threshold, which best splits the image's histogram in two.

    The threshold is the one that makes the variance between the dark and the bright pixels largest. It comes
    from the whole image, and separately for each time point and channel. Use it when objects and background
    differ in brightness, and no fixed threshold suits all images.

    Returns
    -------
    mask
        A bool image that is true above the threshold. A constant image gives no true pixel.

    See Also
    --------
    threshold : Marks the pixels between bounds that you give.
    white_tophat : Removes an uneven background, which would defeat a single threshold.

    Notes
    -----
    As in scikit-image, an integer image has a bin for each value, up to 65,536 bins, and a float image has
    256 bins between its finite extremes.

    References
    ----------
    .. [1] N. Otsu, "A threshold selection method from gray-level histograms", IEEE Transactions on Systems,
       Man, and Cybernetics, 1979.

    Examples
    --------
    >>> import chunkmorph as cm, numpy as np
    >>> cm.otsu(np.array([1, 2, 3, 90, 99]))
    array([False, False, False,  True,  True])
    """
    inputs = [image]
    if image.dtype.itemsize > 2:  # There are too many values for a bin each, so the range is found first.
        finding_range = Reduce(name="range", rule=_ValueRange(image.dtype), plane_bytes=_ROW_BYTES)
        value_range = derive_table(finding_range, [image])
        inputs += [_as_constant_image(value_range, end, image.dtype) for end in ("low", "high")]
    finding_thresholds = _FindThresholds(
        name="otsu",
        rule=_OtsuThreshold(image.dtype),
        workspace=2 * image.dtype.itemsize + 10,
        plane_bytes=_ROW_BYTES,
    )
    thresholds = derive_table(finding_thresholds, inputs)
    return image > _as_constant_image(thresholds, "threshold", image.dtype)
