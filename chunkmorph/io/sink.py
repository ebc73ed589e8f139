"""What results are written to."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

from chunkmorph.geometry.box import Box, Ints
from chunkmorph.pixeltypes import Array


class Sink(ABC):
    """An image that is written by box, on any worker. It must pickle."""

    granule: Ints
    """Boxes are whole multiples of this, so that no two tasks write one file."""

    @abstractmethod
    def write(self, box: Box, pixels: Array) -> int:
        """Store `pixels`, and return their size in bytes. Writing a box twice does no harm."""


Columns = Mapping[str, Array]


class TableSink(ABC):
    @abstractmethod
    def write(self, parts: Iterable[Columns]) -> int:
        """Store the rows of at least one part, each with the same columns. Returns the size in bytes."""
