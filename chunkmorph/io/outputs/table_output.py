"""The base class of outputs that hold a table."""

from collections.abc import Mapping

from chunkmorph.core.pixel_types import DType
from chunkmorph.io.outputs.output import AtomicOutput
from chunkmorph.io.storage.sink import TableSink


class TableOutput(AtomicOutput, TableSink):
    """An output that holds a table, and is its own sink.

    `write` runs on a worker, on a pickled copy, and stores the rows in the staging directory. The methods
    of `AtomicOutput` run on the driver, so they can learn what was written only from those files.
    """

    column_types: Mapping[str, DType] = {}
    """The types of the columns, but for those of time and channels. A run sets them before any other use."""
