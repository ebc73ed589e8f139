"""The places of many files in one image, and the reading of a box from those that it touches."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from statistics import median_low
from typing import Any

import numpy as np

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch, stitch
from chunkmorph.core.pixel_types import Array
from chunkmorph.core.tiling import Tiling, ceil_div, indices

_MOST_CELLS_ALONG_FILE = 16
_MOST_REGIONS_CHECKED = 2**24

FileReader = Callable[[str, Box], Patch]
"""Returns the pixels of a box, counted from the file's own corner, from the file at a path."""


def _opaque(header: Header, box: Box, patch: Patch) -> Array:
    """Return where the pixels of a box hide an earlier file: neither nodata, nor an alpha of 0 that masks."""
    alpha, axis = header.meaning.alpha, header.axes.find("c")
    if alpha is None or axis < 0 or not header.masked or header.declared is not None:
        return patch.validity
    is_colour = np.arange(box.start[axis], box.stop[axis]) != alpha.channel
    is_colour = is_colour.reshape([-1 if name == "c" else 1 for name in header.axes])
    opaque: Array = patch.validity & (is_colour | (patch.values != 0))
    return opaque


class Mosaic:
    """The box that each file covers in an image with the given `axes`.

    Where files overlap, the later one in `boxes` gives the pixels. If the mosaic `shows_through`, an earlier
    one still gives those that are nodata in the later. `pitch` is the usual distance between neighbours.
    """

    def __init__(self, axes: str, boxes: dict[str, Box], pitch: Ints, shows_through: bool = False) -> None:
        self.axes = axes
        self.boxes = boxes
        self.pitch = pitch
        self.shows_through = shows_through
        self.shape: Ints = tuple(map(max, zip(*(box.stop for box in boxes.values()), strict=True)))
        shapes = [box.shape for box in boxes.values()]
        self.file_shape: Ints = tuple(map(max, zip(*shapes, strict=True)))
        """The length of the longest file along each axis."""
        self._is_on_grid = all(
            start % step == 0 for box in boxes.values() for start, step in zip(box.start, pitch, strict=True)
        )
        usual_shape = map(median_low, zip(*shapes, strict=True))
        cell = tuple(
            max(usual, ceil_div(longest, _MOST_CELLS_ALONG_FILE), 1)
            for usual, longest in zip(usual_shape, self.file_shape, strict=True)
        )
        self._cells = Tiling(self.shape, cell)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_files_by_cell"}

    @cached_property
    def _files_by_cell(self) -> dict[Ints, list[tuple[int, str]]]:
        """The rank and the path of the files that touch each cell of a coarse grid."""
        files: dict[Ints, list[tuple[int, str]]] = {}
        for rank, (path, box) in enumerate(self.boxes.items()):
            for cell in indices(self._cells.span(box)):
                files.setdefault(cell, []).append((rank, path))
        return files

    def files_in(self, box: Box) -> list[str]:
        """Return the paths of the files that touch `box`, from the last to the first."""
        near = {file for cell in indices(self._cells.span(box)) for file in self._files_by_cell.get(cell, ())}
        return [path for _, path in sorted(near, reverse=True) if self.boxes[path].intersection(box).size]

    @property
    def has_overlaps(self) -> bool:
        """Whether any pixel may lie in two files."""
        starts = {box.start for box in self.boxes.values()}
        return not (self._is_on_grid and self.pitch == self.file_shape and len(starts) == len(self.boxes))

    def has_gaps(self) -> bool:
        """Return whether any pixel may lie in no file."""
        boxes = self.boxes.values()
        if sum(box.size for box in boxes) < math.prod(self.shape):
            return True
        if not self.has_overlaps:
            return False
        # The edges of all files cut the image into regions, each of which is covered wholly or not at all.
        corners = [corner for box in boxes for corner in box]
        edges = [sorted({0, *along_axis}) for along_axis in zip(*corners, strict=True)]
        if math.prod(map(len, edges)) > _MOST_REGIONS_CHECKED:
            return True
        ranks = [{edge: rank for rank, edge in enumerate(along_axis)} for along_axis in edges]
        covered = np.zeros([len(along_axis) - 1 for along_axis in edges], bool)
        for box in boxes:
            covered[tuple(slice(rank[a], rank[b]) for rank, a, b in zip(ranks, *box, strict=True))] = True
        return not covered.all()

    def _read_part(self, read_file: FileReader, path: str, part: Box) -> Patch:
        return read_file(path, part.shifted([-start for start in self.boxes[path].start]))

    def _compose(self, header: Header, read_file: FileReader, box: Box) -> Patch:
        """Return the pixels of `box` from the files that touch it. A file that is hidden is not read."""
        paths = self.files_in(box)
        if not paths:
            return Patch.all_nodata(header, box.shape)
        top = None
        if self.boxes[paths[0]].intersection(box) == box:
            top = self._read_part(read_file, paths[0], box)
            if len(paths) == 1 or not self.shows_through or _opaque(header, box, top).all():
                return top
        values = np.full(box.shape, header.nodata or 0, header.dtype)
        valid = np.zeros(box.shape, bool)
        settled = np.zeros(box.shape, bool)
        for path in paths:
            part = self.boxes[path].intersection(box)
            index = part.slices_in(box)
            is_open = ~settled[index]
            if not is_open.any():
                continue
            patch = self._read_part(read_file, path, part) if top is None else top
            top = None
            is_open &= patch.validity
            np.copyto(values[index], patch.values, where=is_open)
            valid[index] |= is_open
            settled[index] |= _opaque(header, part, patch) if self.shows_through else True
        return Patch(values, None if valid.all() else valid)

    def read(self, header: Header, read_file: FileReader, box: Box) -> Patch:
        """Return the pixels of `box` in the image that `header` describes. Where no file lies is nodata."""
        compose = partial(self._compose, header, read_file)
        if not self._is_on_grid:
            return compose(box)
        pieces = (piece for _, piece in Tiling(self.shape, self.pitch).pieces(box))
        return stitch(box, header.dtype, pieces, compose)
