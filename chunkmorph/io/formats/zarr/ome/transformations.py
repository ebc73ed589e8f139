"""Composes the coordinate transformations of OME-Zarr into one affine map."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.pixel_types import Array

_NEGLIGIBLE = 1e-12  # what remains of the cosine of a right angle

ReadParameters = Callable[[str], Array]
"""Returns the small array at a path, in which a transformation keeps its numbers."""


class UnusableError(Exception):
    """A transformation is damaged, is not affine, or changes the number of axes. The text is its type."""


class AffineMap(NamedTuple):
    """Takes the position p to `matrix @ p + offset`."""

    matrix: Array
    offset: Array

    @classmethod
    def identity(cls, ndim: int) -> "AffineMap":
        """Return the map that moves nothing."""
        return cls(np.eye(ndim), np.zeros(ndim))

    def targets(self, axis: int) -> list[int]:
        """Return the axes along which a step along `axis` moves the result."""
        column = np.abs(np.nan_to_num(self.matrix[:, axis], posinf=0, neginf=0))
        return np.flatnonzero(column > _NEGLIGIBLE * column.max()).tolist()

    @property
    def order(self) -> list[int] | None:
        """The one axis of the result along which each axis runs, or None if the map rotates or shears."""
        targets = [self.targets(axis) or [axis] for axis in range(len(self.offset))]
        order = [target for found in targets for target in found]
        return order if sorted(order) == list(range(len(targets))) else None


def _parameters(entry: dict[str, Any], kind: str, read: ReadParameters) -> Array:
    return np.array(read(entry["path"]) if entry.get(kind) is None else entry[kind], float)


def _by_dimension(entry: dict[str, Any], ndim: int, read: ReadParameters) -> AffineMap:
    """Return the map of a transformation that is made of one for each group of axes."""
    whole = AffineMap(np.zeros((ndim, ndim)), np.zeros(ndim))
    for item in entry["transformations"]:
        inputs = item.get("inputAxes") or item["input_axes"]
        outputs = item.get("outputAxes") or item["output_axes"]
        part = compose([item.get("transformation", item)], AffineMap.identity(len(inputs)), read)
        whole.matrix[np.ix_(outputs, inputs)] = part.matrix
        whole.offset[outputs] = part.offset
    return whole


def _followed_by(before: AffineMap, entry: dict[str, Any], kind: str, read: ReadParameters) -> AffineMap:
    """Return the map that applies one transformation after `before`."""
    ndim = len(before.offset)
    if kind == "identity":
        return before
    if kind == "sequence":
        return compose(entry["transformations"], before, read)
    if kind == "bijection":
        return compose([entry["forward"]], before, read)
    if kind == "scale":
        scale = np.broadcast_to(_parameters(entry, kind, read), ndim)
        return AffineMap(before.matrix * scale[:, None], before.offset * scale + 0)
    if kind == "translation":
        return before._replace(offset=before.offset + np.broadcast_to(_parameters(entry, kind, read), ndim))
    if kind == "affine":
        rows = _parameters(entry, kind, read).reshape(-1, ndim + 1)[:ndim]
        after = AffineMap(rows[:, :-1], rows[:, -1])
    elif kind == "rotation":
        after = AffineMap(_parameters(entry, kind, read).reshape(ndim, ndim), np.zeros(ndim))
    elif kind == "mapAxis":
        after = AffineMap(np.eye(ndim)[list(entry[kind])], np.zeros(ndim))
    elif kind == "byDimension":
        after = _by_dimension(entry, ndim, read)
    else:
        raise UnusableError(kind)
    if after.matrix.shape != (ndim, ndim):
        raise UnusableError(kind)
    return AffineMap(after.matrix @ before.matrix, after.matrix @ before.offset + after.offset)


def compose(entries: Iterable[Any], before: AffineMap, read: ReadParameters) -> AffineMap:
    """Return the map that applies the transformations in turn after `before`, or raise `UnusableError`."""
    kind = "unknown"
    try:
        for entry in entries:
            kind = str(entry.get("type") or ("scale" if "scale" in entry else "translation"))
            with np.errstate(all="ignore"):
                before = _followed_by(before, entry, kind, read)
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
        raise UnusableError(kind) from None
    return before
