"""Finds the validity masks of a TIFF, among its pages or in NAME.msk. Pages are tifffile's objects."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.formats.tiff.gdal_tags import GdalMetadata
from chunkmorph.io.formats.tiff.segments import Segments
from chunkmorph.io.formats.tiff.series import parsing
from chunkmorph.io.storage.locations import FileStatus, Location

# The search for masks parses every page, so it is skipped in a file with more pages than this for each plane.
_MOST_PAGES_PER_PLANE = 64


class Mask(NamedTuple):
    """Flags that are 0 on nodata. They are the same along any axis of the image that `axes` lacks."""

    flags: Segments
    axes: str

    def read(self, box: Box, image_axes: str) -> Array:
        """Return where a box of the image is valid."""
        positions = [image_axes.index(name) for name in self.axes]
        own_box = Box(
            tuple(box.start[axis] for axis in positions), tuple(box.stop[axis] for axis in positions)
        )
        flags = self.flags.read(own_box).values.transpose(np.argsort(positions))
        shape = [side if name in self.axes else 1 for name, side in zip(image_axes, box.shape, strict=True)]
        return np.broadcast_to((flags != 0).reshape(shape), box.shape)


def _plane_shape(page: Any) -> tuple[int, int]:
    return page.imagelength, page.imagewidth


def _as_mask(file: Location, pages: list[Any], header: Header) -> Mask | None:
    """Return the mask that pages make up, or None if their number does not fit the image.

    There is a page for each plane, or one for all the channels of a plane, or one whose samples are those.
    """
    others = header.axes.replace("y", "").replace("x", "")
    without_channels = others.replace("c", "")
    first = pages[0]
    if first.samplesperpixel == 1:
        layouts = [(others, "yx"), (without_channels, "yx")]
    elif first.samplesperpixel == header.length("c"):
        layouts = [(without_channels, "cyx" if first.shaped[0] > 1 else "yxc")]
    else:
        return None
    for leading, in_page in layouts:
        if math.prod(map(header.length, leading)) == len(pages):
            shape = tuple(map(header.length, leading + in_page))
            return Mask(Segments([(file, page) for page in pages], shape), leading + in_page)
    return None


def _masks_that_follow(pages: list[Any], level: Any) -> list[Any]:
    """Return the first mask page after each page of a level, as far as they have one. That is GDAL's rule."""
    own_offsets = {page.offset for page in level}
    masks = []
    is_wanted = False
    for page in pages:
        if not page.subfiletype & codes.MASK_PAGE:
            is_wanted = page.offset in own_offsets
        elif is_wanted:
            masks.append(page)
            is_wanted = False
    return masks


def find_mask(file: Location, tiff: Any, level: Any, header: Header, is_recorded: bool) -> Mask | None:
    """Return the mask that the pages of a file hold for a level, or None if they hold none.

    `header` is that of the level. `is_recorded` says whether chunkmorph's record announces a mask.
    """
    plane_shape = _plane_shape(level.keyframe)
    if plane_shape != (header.length("y"), header.length("x")) or not {"y", "x"} <= set(header.axes):
        return None
    is_stack = level.size != level.keyframe.size
    if is_stack and not is_recorded and header.geo is None:
        return None  # masks come from chunkmorph or from GDAL, and other stacks can be very long
    plane_count = header.box.size // (math.prod(plane_shape) or 1)
    if len(tiff.pages) > _MOST_PAGES_PER_PLANE * plane_count:
        return None
    pages = [page for page in (frame.aspage() for frame in tiff.pages) if _plane_shape(page) == plane_shape]
    masks = [page for page in pages if page.subfiletype & codes.MASK_PAGE]
    if not masks:
        return None
    of_planes = [page for page in masks if page.samplesperpixel == 1]
    following = _masks_that_follow(pages, level)
    # chunkmorph puts all its masks at the end, and GDAL puts each after its image.
    for candidates in (
        (of_planes, following) if is_recorded or is_stack or len(pages) - len(masks) <= 1 else (following,)
    ):
        mask = _as_mask(file, candidates, header) if candidates else None
        if mask is not None:
            return mask
    if following:
        raise RefusedError(
            "its mask pages do not fit its planes. Choose one page as the series, or restore it."
        )
    return None


def has_mask_pages(tiff: Any) -> bool:
    """Return whether a file of few pages has a mask at any level."""
    is_short = len(tiff.pages) <= _MOST_PAGES_PER_PLANE
    return is_short and any(frame.aspage().subfiletype & codes.MASK_PAGE for frame in tiff.pages)


class MaskSidecar(NamedTuple):
    """NAME.msk or its overviews, and the level of the image for which a mask is wanted."""

    file: Location
    status: FileStatus | None
    """This only keys the cache, so that a changed file is parsed again."""
    shape: tuple[int, ...]
    axes: str


@lru_cache(maxsize=16)
def open_mask_file(wanted: MaskSidecar) -> Mask | None:
    """Return the wanted mask, or None if the file has none that fits. Raise RefusedError on damage."""
    header = Header(wanted.shape, np.dtype(bool), wanted.axes)
    plane = header.with_only_axes({"c", "y", "x"})
    with parsing(wanted.file) as tiff:
        is_overview = wanted.file.name.lower().endswith(".ovr")
        if not is_overview and GdalMetadata(tiff.pages.first).text("INTERNAL_MASK_FLAGS_1") is None:
            raise RefusedError("it is not marked as a mask of GDAL's")
        for frame in tiff.pages[:_MOST_PAGES_PER_PLANE]:
            page = frame.aspage()
            if _plane_shape(page) == (header.length("y"), header.length("x")):
                return _as_mask(wanted.file, [page], plane)
    return None
