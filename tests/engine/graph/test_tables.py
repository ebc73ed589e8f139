"""The header of a table, which fixes the types of its columns."""

import numpy as np
import pytest

import chunkmorph as cm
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


def test_a_table_whose_rows_lack_the_declared_types_is_not_saved(folder, monkeypatch):
    table = cm.granulometry(cm.asimage(np.ones(3, np.uint8)), [0])
    batch = {"radius": PLANES, "sum": COUNTS}
    monkeypatch.setattr("chunkmorph.operators.morphology.sizes._OpeningSums.rows", lambda _: iter([batch]))
    with pytest.raises(TypeError, match="a batch of rows has the columns"):
        table.save("a.csv")
    assert not (folder / "a.csv").exists()


@pytest.mark.parametrize("value", [1, 2**64 - 1])
def test_sums_that_may_pass_64_bits_are_saved_with_all_their_digits(value, folder):
    cm.granulometry(cm.asimage(np.full(3, value, np.uint64)), [0]).save("a.csv", tile=2)
    assert (folder / "a.csv").read_text() == f"radius,sum\n0,{3 * value}\n"
