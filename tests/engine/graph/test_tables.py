"""The header of a table, which fixes the types of its columns."""

import numpy as np
import pytest

from chunkmorph.engine.graph.tables import TableHeader

HEADER = TableHeader({"t": 2}, columns={"count": np.dtype(np.uint8)})
PLANES = np.zeros(1, np.int64)
COUNTS = np.ones(1, np.uint8)


@pytest.mark.parametrize(
    "batch",
    [
        {"t": PLANES, "count": COUNTS.astype(float)},
        {"t": PLANES[:0].astype(float), "count": COUNTS[:0]},
        {"count": COUNTS, "t": PLANES},
        {"t": PLANES},
    ],
)
def test_a_batch_with_other_columns_than_its_table_is_an_error(batch):
    right = {"t": PLANES, "count": COUNTS}
    batches = HEADER.checked([right, batch])
    assert next(batches) is right
    with pytest.raises(TypeError, match="a batch of rows has the columns"):
        next(batches)
