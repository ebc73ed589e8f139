"""Programs written against a release keep working, and what it stored keeps opening.

Lines of stored/surface.txt, and files under stored/, are added to and never changed.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import chunkmorph as cm
from scripts.surface import surface
from tests.support import assert_same, assert_same_masked, rows

STORED = Path(__file__).parent / "stored"
PIXELS = np.arange(48, dtype=np.uint8).reshape(6, 8) * 37


def test_nothing_public_has_changed_or_gone():
    assert set((STORED / "surface.txt").read_text().splitlines()) - set(surface()) == set()


@pytest.fixture
def first_formats(folder):
    shutil.copytree(STORED / "formats-1", folder, dirs_exist_ok=True)


def _keys(facts, path=""):
    """Each key's path, with the type of its value."""
    if isinstance(facts, dict):
        return {each for key, value in facts.items() for each in _keys(value, f"{path}.{key}")}
    if isinstance(facts, list):
        return {each for value in facts for each in _keys(value, f"{path}[]")}
    return {(path, type(facts))}


@pytest.mark.parametrize("name", ["image.zarr", "image.ome.zarr", "image.tif", "image.ome.tif", "image.png"])
def test_stored_images_open_whole(name, first_formats, cli):
    image = cm.imread(name)
    assert (image.axes, image.spacing, image.units, image.nodata) == (
        "yx",
        (0.5, 0.25),
        ("micrometer",) * 2,
        37,
    )
    assert_same_masked(image.compute(masked=True), np.ma.masked_equal(PIXELS, 37))
    assert "chunkmorph 0.1.0" in cli("info", name)[1]


@pytest.mark.parametrize("name", ["bright.zarr", "bright.tif"])
def test_stored_masks_open_whole(name, first_formats):
    assert_same_masked(cm.imread(name).compute(masked=True), np.ma.masked_equal(PIXELS, 37) >= 128)


def test_a_stored_workflow_and_config_give_what_they_gave(first_formats, cli):
    table, report = rows("objects.csv"), json.loads(Path("report.json").read_text())
    labels = cm.imread("labels.ome.zarr").compute()
    assert (
        cli("run", "workflow.yaml", "--config", "config.yaml", "--overwrite", "--report", "new.json")[0] == 0
    )
    assert rows("objects.csv") == table
    assert_same(cm.imread("labels.ome.zarr").compute(), labels)
    assert _keys(report) - _keys(json.loads(Path("new.json").read_text())) == set()


def test_a_stored_batch_gives_a_report_with_all_that_it_had(first_formats, cli):
    assert (
        cli("batch", "workflow.yaml", "--csv", "batch.csv", "--out-dir", "out", "--report", "new.json")[0]
        == 1
    )
    old, new = (_keys(json.loads(Path(name).read_text())) for name in ("batch.json", "new.json"))
    assert old - new == set()
