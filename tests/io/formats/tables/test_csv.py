"""Writing tables as CSV."""

import tracemalloc

import numpy as np

from chunkmorph.io.formats.tables import csv
from chunkmorph.io.outputs.output import Provenance
from chunkmorph.io.storage.locations import LocalPath


def write_and_measure(path, labels):
    """Write a table of one column to `path`, and return the most memory that writing it took."""
    output = csv.CsvOutput(LocalPath(path), Provenance(None, {}))
    output.staging_directory.path.mkdir(parents=True)
    tracemalloc.start()
    try:
        output.write([{"label": labels}])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    output.complete()
    output.publish(overwrite=False)
    return peak


def test_a_long_table_is_written_whole_with_one_batch_of_rows_in_memory(tmp_path):
    labels = 1000 + np.arange(2 * csv._ROWS_AT_ONCE + 5)
    one_batch = write_and_measure(tmp_path / "short.csv", labels[: csv._ROWS_AT_ONCE])
    assert write_and_measure(tmp_path / "long.csv", labels) < 1.2 * one_batch
    assert (tmp_path / "long.csv").read_text().split() == ["label", *map(str, labels)]
