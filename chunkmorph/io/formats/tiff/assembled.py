"""A series that is put together from pages here, where tifffile's own would be wrong or incomplete."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element

import tifffile

from chunkmorph.io.storage.locations import Location


class AssembledSeries:
    """Pages with exactly this shape and these axes, and with the attributes of tifffile's `TiffPageSeries`.

    That class cannot serve itself: its releases differ in whether they drop axes of length 1, and in how
    they keep further metadata.
    """

    transform = None

    def __init__(
        self,
        pages: Sequence[Any],
        shape: tuple[int, ...],
        axes: str,
        *,
        name: str = "",
        kind: str = "",
        is_multifile: bool = False,
        files: Mapping[Any, Location] | None = None,
        ome_pixels: Element | None = None,
    ) -> None:
        self._pages = tifffile.TiffPageSeries(pages, shape, None, axes)
        self.keyframe = self._pages.keyframe
        self.dtype = self._pages.dtype
        self.shape = tuple(shape)
        self.axes = axes
        self.size = math.prod(shape)
        self.name = name
        self.kind = kind
        self.is_multifile = is_multifile
        self.levels: list[Any] = [self]
        self.files = dict(files or {})
        """The location of each of tifffile's `TiffFile`s that holds pages of an OME image."""
        self.ome_pixels = ome_pixels
        """The Pixels element that describes an OME image."""

    @cached_property
    def dataoffset(self) -> int | None:
        """The place of the pixels in the file if they lie there as they would in memory, or else None."""
        return self._pages.dataoffset

    def __len__(self) -> int:
        return len(self._pages)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._pages)

    def __getitem__(self, index: int) -> Any:
        return self._pages[index]


def files_of(series: Any) -> dict[Any, Location]:
    """Return the known locations of the `TiffFile`s that hold the pages of a series of either class."""
    return series.files if isinstance(series, AssembledSeries) else {}


def series_like(model: Any, pages: list[Any], shape: tuple[int, ...], axes: str) -> AssembledSeries:
    """Return a series of these pages with exactly this shape, and with all else as in `model`."""
    return AssembledSeries(
        pages,
        shape,
        axes,
        name=model.name,
        kind=model.kind,
        is_multifile=model.is_multifile,
        files=files_of(model),
        ome_pixels=model.ome_pixels if isinstance(model, AssembledSeries) else None,
    )
