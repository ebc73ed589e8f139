"""Tables of measurements of labelled objects."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from skimage import measure

import chunkmorph as cm
from chunkmorph.core.pixel_types import PIXEL_TYPES, extremes
from chunkmorph.engine.patterns.reduce import keyed_rows
from tests.support import eager_and_tiled, rows


def test_measure_equals_scikit_image(photograph, monkeypatch):
    monkeypatch.setattr(keyed_rows, "_SAMPLE_EVERY", 4)
    monkeypatch.setattr(keyed_rows, "ROWS_AT_ONCE", 64)
    labels, intensity = cm.label(photograph // 8), np.sqrt(photograph, dtype=np.float64)
    got = eager_and_tiled(cm.measure, labels, intensity, tile=41)
    properties = "label", "area", "bbox", "centroid", "intensity_min", "intensity_max", "intensity_mean"
    want = measure.regionprops_table(labels, intensity, properties)
    assert list(got) == list(want)
    assert len(got["label"]) > 300
    for name in want:
        np.testing.assert_allclose(got[name], want[name], rtol=1e-12)


def test_labels_may_be_huge_and_sparse_and_a_table_may_be_empty(folder):
    labels = np.array([[2**64 - 1, 0, 2**63], [2**64 - 1, 0, 0]], np.uint64)
    cm.save({"a.csv": cm.measure(cm.asimage(labels)), "b.csv": cm.measure(cm.asimage(0 * labels))}, tile=1)
    header = "label,area,bbox-0,bbox-1,bbox-2,bbox-3,centroid-0,centroid-1\n"
    assert Path("a.csv").read_text() == f"{header}{2**63},1,0,2,1,3,0.0,2.0\n{2**64 - 1},2,0,0,2,1,0.5,0.0\n"
    assert Path("b.csv").read_text() == header


def types_of(table):
    return {name: column.dtype for name, column in table.items()}


@pytest.mark.parametrize("has_mask", [False, True])
@pytest.mark.parametrize("dtype", PIXEL_TYPES, ids=str)
def test_the_types_of_the_columns_do_not_depend_on_the_pixels(dtype, has_mask):
    def measured(labels, missing):
        values = np.ones(labels.shape, dtype)
        intensity = np.ma.MaskedArray(values, np.broadcast_to(missing, labels.shape)) if has_mask else values
        return cm.measure(cm.asimage(labels, "tx"), cm.asimage(intensity, "tx")).compute(tile=2)

    extreme_type = dtype
    if has_mask and dtype.kind != "f":
        extreme_type = object if dtype.itemsize == 8 else np.float64
    want = {"t": np.int64, "label": np.uint16, "area": np.int64, "bbox-0": np.int64, "bbox-1": np.int64}
    want |= {"centroid-0": float, "intensity_min": extreme_type, "intensity_max": extreme_type}
    want |= {"intensity_mean": float}
    labels = np.array([[0, 0, 0], [1, 2, 2]], np.uint16)
    for each, missing in [(labels, False), (labels, labels == 1), (0 * labels, True), (labels[:0], False)]:
        assert types_of(measured(each, missing)) == want


@pytest.mark.parametrize("dtype", [dtype for dtype in PIXEL_TYPES if dtype.kind != "f"], ids=str)
def test_whole_extremes_keep_their_digits_beside_an_object_without_intensity(dtype, folder, monkeypatch):
    monkeypatch.setattr(keyed_rows, "_SAMPLE_EVERY", 2)
    monkeypatch.setattr(keyed_rows, "ROWS_AT_ONCE", 4)
    low, high = map(int, extremes(dtype))
    labels = np.repeat(np.arange(1, 11), 2)
    intensity = np.ma.MaskedArray(np.array([low, high] * 10, dtype), labels == 5)
    table = cm.measure(cm.asimage(labels), cm.asimage(intensity))
    for tile in (3, 20):
        table.save(f"{tile}.csv", tile=tile)
        saved = [row[-3:-1] for row in rows(f"{tile}.csv")[1:]]
        assert saved == [["nan", "nan"] if label == 5 else [str(low), str(high)] for label in range(1, 11)]
    for computed in (table.compute(tile=3), cm.measure(labels, intensity)):
        highest = computed["intensity_max"].tolist()
        assert np.isnan(highest.pop(4))
        assert highest == [high] * 9


def test_zeros_of_either_sign_are_saved_alike_in_any_tiles(folder):
    labels = cm.asimage(np.array([1, 1, 2, 2, 3, 3]))
    table = cm.measure(labels, cm.asimage(np.array([0.0, -0.0, -0.0, 0.0, -0.0, -0.0])))
    for tile in (1, 6):
        table.save(f"{tile}.csv", tile=tile)
        assert [row[-3:] for row in rows(f"{tile}.csv")[1:]] == [["0.0"] * 3] * 3


@pytest.mark.parametrize(
    ("dtype", "saved", "is_right"),
    [
        ("int8", ["-5", "6"], True),
        ("int8", ["-5.0", "6.0"], True),
        ("int8", ["-5", "6.0"], False),
        ("int64", [str(2**53 + 1), "6"], True),
        ("int64", [str(float(2**53 + 1)), "6.0"], False),
        ("float32", ["1e+30", "6.0"], True),
    ],
)
def test_a_table_of_the_first_release_is_up_to_date_unless_its_integers_are_rounded_or_in_part_floats(
    dtype, saved, is_right, folder
):
    np.save("labels.npy", [1, 2, 3])
    np.save("intensity.npy", np.array([5, 6, 0], dtype))
    table = cm.measure(cm.imread("labels.npy"), cm.imread("intensity.npy", nodata=0))
    table.save("a.csv")
    heading, *_, last = Path("a.csv").read_text().splitlines()
    lines = [f"{label},1,0,1,0.0,{value},{value},5.0" for label, value in enumerate(saved, start=1)]
    Path("a.csv").write_text("\n".join([heading, *lines, last, ""]))
    record = json.loads(Path(".a.csv.chunkmorph").read_text())
    del record["revision"]
    record["sha256"] = hashlib.sha256(Path("a.csv").read_bytes()).hexdigest()
    Path(".a.csv.chunkmorph").write_text(json.dumps(record))
    assert bool(table.save("a.csv", overwrite=True).up_to_date) == is_right
