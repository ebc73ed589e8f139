"""Tables as the results of nodes: what is known of one in advance, and how a later step reads its rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from chunkmorph.core.axes import SPATIAL
from chunkmorph.core.box import Ints
from chunkmorph.core.header import Header
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.engine.graph.context import TaskContext
from chunkmorph.io.storage.sink import Columns

ColumnTypes = Mapping[str, DType]
"""The type of each of a table's columns, by name and in their order."""

PLANE_INDEX_TYPE = np.dtype(np.int64)
"""The type of a column for an axis of time or channels."""


@dataclass(frozen=True)
class TableHeader:
    """All that is known of a table without its rows. Rows are sorted by plane, and then by `key`."""

    planes: Mapping[str, int]
    """The name and length of each axis of time or channels. The table has a column of that name for each."""
    key: str | None = None
    """The column by which a later step can ask for rows, such as "label". It is unique within a plane."""
    columns: ColumnTypes = field(default_factory=dict)
    """The columns after those of the planes. They follow from the inputs' headers, and never from pixels."""

    @classmethod
    def about(cls, image: Header, key: str | None = None, columns: ColumnTypes | None = None) -> Self:
        """Return the header of a table that has rows for each plane of `image`."""
        lengths = zip(image.axes, image.shape, strict=True)
        return cls({axis: length for axis, length in lengths if axis not in SPATIAL}, key, columns or {})

    def checked(self, batches: Iterable[Columns]) -> Iterator[Columns]:
        """Yield the batches, and raise TypeError at one whose columns are not just those of this header.

        Where one batch ends depends on the tiles, so a batch with types of its own would make the table
        depend on them too.
        """
        expected = [*((axis, PLANE_INDEX_TYPE) for axis in self.planes), *self.columns.items()]
        for batch in batches:
            found = [(name, column.dtype) for name, column in batch.items()]
            if found != expected:
                raise TypeError(f"a batch of rows has the columns {found}, but its table has {expected}")
            yield batch

    def select(self, rows: Columns, plane: Ints, keys: Array | None) -> dict[str, Array]:
        """Return those of the sorted `rows` that belong to `plane`, and have one of `keys` if given."""
        for axis, index in zip(self.planes, plane, strict=True):
            start, stop = np.searchsorted(rows[axis], [index, index + 1])
            rows = {name: column[start:stop] for name, column in rows.items()}
        if keys is None:
            return {name: np.array(column) for name, column in rows.items()}
        if self.key is None:
            raise TypeError("rows were asked for by key, but the table has no key column")
        present = rows[self.key]
        positions = np.searchsorted(present, keys)
        in_range = positions < present.size
        positions = positions[in_range]
        positions = positions[present[positions] == keys[in_range]]
        return {name: column[positions] for name, column in rows.items()}


def concatenate_rows(batches: Sequence[Columns]) -> dict[str, Array]:
    """Return the rows of one or more batches that have the same columns, one after the other."""
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


class TableReader(ABC):
    """Gives a task the rows of a finished table that it needs, which may be a tiny share of all."""

    @abstractmethod
    def rows(self, plane: Ints, keys: Array | None, context: TaskContext) -> dict[str, Array]:
        """Return the rows of `plane` that have one of `keys`, or all its rows if `keys` is None.

        `keys` are distinct, ascending, and of the key column's type. A key that has no row is skipped.
        """
