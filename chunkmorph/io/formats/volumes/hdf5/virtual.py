"""Reads virtual data sets, whose parts are *mapped* to parts of other data sets, in any file."""

import math
from typing import Any, NamedTuple

import h5py
import numpy as np

from chunkmorph.core.box import Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.core.units import counted
from chunkmorph.io.formats.volumes.hdf5.files import Member, open_files, referred_file
from chunkmorph.io.formats.volumes.hdf5.pixels import DatasetPixels, ExternalPixels, InternalPixels, Slices
from chunkmorph.io.storage.locations import Location

_UNLIMITED = 2**62  # longer than any axis
_MOST_NESTED = 8
_REMEDY = "Copy it into an ordinary data set, as with h5repack -l CONTI."


class _Selection(NamedTuple):
    """The positions that a hyperslab selects along one axis: `length` in all, in runs of `block`."""

    start: int
    stride: int
    block: int
    length: int

    def positions(self, ordinals: Any) -> Any:
        """Return where the selected positions with these numbers lie."""
        return self.start + ordinals // self.block * self.stride + ordinals % self.block

    def ordinals(self, positions: Array) -> Array:
        """Return the number of each position among the selected ones, or -1 if it is not selected."""
        runs, within = np.divmod(positions - self.start, self.stride)
        ordinals = runs * self.block + within
        return np.where((runs >= 0) & (within < self.block) & (ordinals < self.length), ordinals, -1)

    def count_below(self, stop: int) -> int:
        """Return how many of the selected positions lie below `stop`."""
        runs, within = divmod(max(stop - self.start, 0), self.stride)
        return min(runs * self.block + min(within, self.block), self.length)


def _selections(space: Any, shape: Ints) -> list[_Selection]:
    """Return what one of h5py's data spaces selects along each axis of a data set of `shape`."""
    kind = space.get_select_type()
    if kind == h5py.h5s.SEL_ALL:
        return [_Selection(0, 1, 1, length) for length in shape]
    if kind != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        raise RefusedError(f"it is a virtual data set with an irregular selection. {_REMEDY}")
    selections = []
    for start, stride, count, block in zip(*space.get_regular_hyperslab(), strict=True):
        length = min(count * block, _UNLIMITED)
        is_one_run = count == 1 or stride == block
        selections.append(
            _Selection(start, 1, 1, length) if is_one_run else _Selection(start, stride, block, length)
        )
    if len(selections) != len(shape):
        raise RefusedError(
            "a source of its virtual data set has another number of axes than it expects. Restore it."
        )
    return selections


def _slice_over(positions: Array) -> tuple[slice, Array | None]:
    """Return a slice that covers rising positions, and their indices in it unless it holds no others."""
    first, last = int(positions[0]), int(positions[-1])
    steps = np.unique(np.diff(positions))
    if len(steps) > 1:
        return slice(first, last + 1), positions - first
    return slice(first, last + 1, int(steps[0]) if len(steps) else 1), None


class _VirtualPart:
    """One mapping: the part of a virtual data set that one selection of another data set fills."""

    def __init__(self, mapping: Any, shape: Ints, source: DatasetPixels) -> None:
        self.source = source
        name = f"{mapping.dset_name!r} in {mapping.file_name!r}"
        self._own = _selections(mapping.vspace, shape)
        self._theirs = _selections(mapping.src_space, source.shape)
        own_axes = [axis for axis, selection in enumerate(self._own) if selection.length != 1]
        their_axes = [axis for axis, selection in enumerate(self._theirs) if selection.length != 1]
        if [self._own[axis].length for axis in own_axes] != [
            self._theirs[axis].length for axis in their_axes
        ]:
            raise RefusedError(
                f"it is a virtual data set that gives {name} another shape. "
                f"If that source has not changed: {_REMEDY}"
            )
        self.unlimited_axes = [axis for axis in own_axes if self._own[axis].length == _UNLIMITED]
        self._own_axis_of = dict(zip(their_axes, own_axes, strict=True))
        for axis, (selection, length) in enumerate(zip(self._theirs, source.shape, strict=True)):
            present = selection.count_below(length)
            if selection.length == _UNLIMITED:  # it takes as much as the source has
                own_axis = self._own_axis_of[axis]
                self._own[own_axis] = self._own[own_axis]._replace(length=present)
            elif present < selection.length:
                raise RefusedError(f"{name} is smaller than its virtual data set expects. Restore it.")

    def stop(self, axis: int) -> int:
        """Return where this part ends along an axis of the virtual data set."""
        selection = self._own[axis]
        return int(selection.positions(selection.length - 1)) + 1 if selection.length else 0

    @property
    def chunks(self) -> Ints | None:
        """The source's chunks along the axes of the virtual data set."""
        if self.source.chunks is None:
            return None
        sides = {own: self.source.chunks[theirs] for theirs, own in self._own_axis_of.items()}
        return tuple(sides.get(axis, 1) for axis in range(len(self._own)))

    def fill(self, values: Array, slices: Slices) -> None:
        """Copy what this part has of `slices` of the virtual data set into `values`, which covers them."""
        pairs = list(zip(self._own, slices, strict=True))
        if any(own.count_below(part.start) == own.count_below(part.stop) for own, part in pairs):
            return
        ordinals = [own.ordinals(np.arange(part.start, part.stop, part.step)) for own, part in pairs]
        targets = [np.flatnonzero(numbers >= 0) for numbers in ordinals]
        if not all(map(len, targets)):
            return
        covers = []
        for axis, selection in enumerate(self._theirs):
            own_axis = self._own_axis_of.get(axis)
            numbers = np.zeros(1, int) if own_axis is None else ordinals[own_axis][targets[own_axis]]
            covers.append(_slice_over(selection.positions(numbers)))
        found = self.source.read(tuple(cover for cover, _ in covers), values.dtype)
        for axis, (_, picked) in enumerate(covers):
            if picked is not None:
                found = found.take(picked, axis)

        places = [_slice_over(target) for target in targets]
        are_slices = all(picked is None for _, picked in places)
        index = tuple(place for place, _ in places) if are_slices else np.ix_(*targets)
        values[index] = found.reshape([len(target) for target in targets])


_Known = dict[tuple[Location, str], DatasetPixels]
"""The sources that have been looked at, by their file and their path in it."""


class VirtualPixels(DatasetPixels):
    """The values of a virtual data set. Of overlapping mappings the last counts. Gaps are the fill value."""

    def __init__(self, dataset: Member, known: _Known, depth: int) -> None:
        if depth > _MOST_NESTED:
            raise RefusedError("its virtual data sets refer to each other in a circle. Mend them.")
        super().__init__(dataset)
        self._fill_value = dataset.item.fillvalue
        self._parts = []
        locations = dict.fromkeys(self.locations)
        for mapping in dataset.item.virtual_sources():
            if mapping.vspace.get_select_type() == h5py.h5s.SEL_NONE:
                continue
            source = _source_of(mapping, dataset.file, known, depth)
            # Only the HDF5 library converts numbers in its own way, by clipping them.
            if not isinstance(source, InternalPixels) and not np.can_cast(source.dtype, self.dtype):
                raise RefusedError(f"it is a virtual data set of {self.dtype} over {source.dtype}. {_REMEDY}")
            self._parts.append(_VirtualPart(mapping, self.shape, source))
            locations |= dict.fromkeys(source.locations)
        self.locations = tuple(locations)
        unlimited = {axis for part in self._parts for axis in part.unlimited_axes}
        self.shape = tuple(
            max(part.stop(axis) for part in self._parts) if axis in unlimited else length
            for axis, length in enumerate(self.shape)
        )
        self.chunks = max(filter(None, (part.chunks for part in self._parts)), key=math.prod, default=None)
        self.facts["layout"] = f"virtual, from {counted(len(self._parts), 'part')}"

    def read(self, slices: Slices, dtype: DType) -> Array:
        shape = [len(range(part.start, part.stop, part.step or 1)) for part in slices]
        values = np.full(shape, self._fill_value, self.dtype)
        for part in self._parts:
            part.fill(values, slices)
        return values.astype(dtype, copy=False)


def _source_of(mapping: Any, referrer: Location, known: _Known, depth: int) -> DatasetPixels:
    """Return the values of the data set that a mapping names, or raise RefusedError if it is missing."""
    names = (mapping.file_name, mapping.dset_name)
    if any("%b" in name.replace("%%", "") for name in names):
        raise RefusedError(f"it is a virtual data set over a pattern of names. {_REMEDY}")
    file_name, path = (name.replace("%%", "%") for name in names)
    file = referrer if file_name == "." else referred_file(referrer, file_name)
    if (file, path) not in known:
        with open_files() as files:  # closed at once, since there may be thousands
            dataset = files.find(files.root(file), path)
            if dataset is None or not dataset.is_dataset:
                raise RefusedError(
                    f"it refers to the data set {path!r} in {file.name}, which is missing. Restore it."
                )
            source = pixels_of(dataset, known, depth + 1)
            source.locations = (*files.locations, *source.locations)
            known[file, path] = source
    return known[file, path]


def pixels_of(dataset: Member, known: _Known | None = None, depth: int = 0) -> DatasetPixels:
    """Return the values of any data set, or raise RefusedError if not all of them can be read."""
    if dataset.item.is_virtual:
        return VirtualPixels(dataset, {} if known is None else known, depth)
    return ExternalPixels(dataset) if dataset.item.external else InternalPixels(dataset)
