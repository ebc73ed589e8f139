"""Pixels with their validity beside them."""

from collections.abc import Callable, Iterable
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.geometry.box import Box, Ints
from chunkmorph.io.source import Header
from chunkmorph.pixeltypes import Array, DType, Number

View = Callable[[Array], Array]


class Patch(NamedTuple):
    """`valid` is false on nodata, or None if there is none. Nobody changes a patch's arrays."""

    values: Array
    valid: Array | None = None

    @classmethod
    def of(cls, values: Array, dtype: DType | None = None) -> "Patch":
        """Any array as operators expect it: native byte order, NaN as nodata, no -0.0, true as 1."""
        values = values if dtype is None else values.astype(dtype, copy=False)
        if values.dtype.kind == "b" and values.view(np.uint8).max(initial=0) > 1:
            return cls(values.view(np.uint8) != 0)
        if values.dtype.kind != "f" or not values.size:
            return cls(values)
        bits = values.view(f"i{values.itemsize}")
        if bits.min() == np.iinfo(bits.dtype).min:
            with np.errstate(invalid="ignore"):
                values = values + 0
        return cls(values, ~np.isnan(values) if np.isnan(values.max()) else None)

    def viewed(self, view: View) -> "Patch":
        return Patch(view(self.values), None if self.valid is None else view(self.valid))

    def cropped(self, index: tuple[Any, ...]) -> "Patch":
        return self.viewed(itemgetter(index))

    def filled(self, value: Number) -> Array:
        """The values, with `value` on nodata."""
        if self.valid is None:
            return self.values
        return np.where(self.valid, self.values, self.values.dtype.type(value))

    def nonzero(self) -> Array:
        """As a bool image, in which nodata is false."""
        values = self.filled(0)
        return values if values.dtype == bool else values != 0

    def conformed(self, header: Header) -> "Patch":
        """With the image's nodata value on nodata; a type that has none holds a plain 0 there."""
        if header.nodata is None:
            return Patch(self.filled(0))
        return Patch(self.filled(header.nodata), self.valid)


def all_valid(*patches: Patch) -> Array | None:
    """Where none of the patches has nodata."""
    valid = None
    for patch in patches:
        if patch.valid is not None:
            valid = patch.valid if valid is None else valid & patch.valid
    return valid


def assemble(shape: Ints, dtype: DType, parts: Iterable[tuple[View, Patch]]) -> Patch:
    """One patch from parts, each with the view of the whole that it fills."""
    values, valid = np.empty(shape, dtype), None
    for view, part in parts:
        view(values)[...] = part.values
        if part.valid is not None:
            valid = np.ones(shape, bool) if valid is None else valid
            view(valid)[...] = part.valid
    return Patch(values, valid)


def stitch(box: Box, dtype: DType, pieces: Iterable[Box], read: Callable[[Box], Patch]) -> Patch:
    """The patch of `box`, read piece by piece."""
    pieces = iter(pieces)
    if (first := next(pieces)) == box:
        return read(box)
    parts = ((itemgetter(piece.within(box)), read(piece)) for piece in chain([first], pieces))
    return assemble(box.shape, dtype, parts)
