"""Computing the steps of a workflow on one region."""

from pathlib import Path

import numpy as np
import pytest
from rasterio import Affine

import chunkmorph as cm
from chunkmorph.workflow import preview
from chunkmorph.workflow.document import read_document
from chunkmorph.workflow.loading import load_workflow
from tests.support import assert_same, assert_same_masked, write_geotiff
from tests.workflow.support import PREVIEW_WORKFLOW, write_workflow


@pytest.fixture
def flow(stored):
    """The path of flow.yaml, which holds PREVIEW_WORKFLOW, beside its input in the current folder."""
    return write_workflow(PREVIEW_WORKFLOW)


def preview_steps(path, region):
    """Return the previewed inputs and steps of a workflow file, by name."""
    workflow, document = load_workflow(path, read_document(path), inputs={}, outputs={}, params={})
    return {step.name: step for step in preview.Preview(workflow, document, region).steps()}


@pytest.mark.parametrize("region", [np.s_[17:22, 20:31], np.s_[18:23, 0:9], np.s_[33:40, 41:99]])
def test_local_steps_equal_a_crop_of_the_whole_result_and_the_others_are_marked(flow, region):
    opened = cm.opening(cm.imread("in.zarr", nodata=7), cm.hexagon(2))
    rough = cm.gradient(opened, cm.disk(2), mode="constant")
    shown = preview_steps(flow, ",".join(f"{part.start}:{part.stop}" for part in region))
    for name, whole in {"opened": opened, "rough": rough, "bright": rough >= 30}.items():
        assert_same_masked(shown[name].result.compute(masked=True), whole.compute(masked=True)[region])
    marks = {name: (step.is_global, step.follows_global) for name, step in shown.items()}
    marked = {name: pair for name, pair in marks.items() if any(pair)}
    assert marked == {"objects": (True, False), "thin": (False, True), "table": (True, True)}


def test_a_global_step_that_saw_the_whole_image_is_not_marked(flow):
    assert not any(step.is_global or step.follows_global for step in preview_steps(flow, ":,:").values())


def test_a_volume_shows_its_middle_slice_of_the_first_time_point(folder, rng):
    pixels = rng.integers(0, 256, (2, 9, 12, 14), dtype=np.uint8)
    cm.asimage(pixels, "tzyx").save("in.zarr")
    Path("flow.yaml").write_text("{inputs: {a: in.zarr}, steps: {b: {op: erosion, image: a}}}")
    want = cm.erosion(pixels[0])
    assert_same(preview_steps(Path("flow.yaml"), "3:8,2:9")["b"].result.compute()[0], want[4:5, 3:8, 2:9])
    assert_same(preview_steps(Path("flow.yaml"), "6:8,3:8,2:9")["b"].result.compute()[0], want[6:8, 3:8, 2:9])


def test_a_result_that_equals_the_nodata_value_stays_valid(folder):
    np.save("in.npy", np.array([[0, 255, 9, 9]], np.uint8))
    calls = "{b: {op: invert, image: a}, c: {op: erosion, image: b}}"
    Path("flow.yaml").write_text("inputs: {a: {path: in.npy, nodata: 0}}\nsteps: " + calls)
    assert preview_steps(Path("flow.yaml"), None)["c"].result.compute(masked=True).tolist() == [
        [None, 0, 0, 246]
    ]


def test_a_volume_and_a_plane_are_cropped_to_the_same_region(folder, noise):
    np.save("a.npy", noise)
    np.save("b.npy", np.stack([noise, ~noise, noise]))
    Path("flow.yaml").write_text("inputs: {a: a.npy, b: b.npy}")
    shown = preview_steps(Path("flow.yaml"), "2:9,4:8")
    assert_same(shown["b"].result.compute()[0], ~shown["a"].result.compute())


def test_a_length_on_a_map_in_degrees_has_as_many_pixels_as_in_the_whole(folder, rng):
    # A pixel is 55.8 m wide at the top, and 56.3 m in the middle, which counts for the whole.
    pixels = rng.integers(0, 256, (1, 600, 30), dtype=np.uint8)
    write_geotiff("map.tif", pixels, crs="EPSG:4326", transform=Affine(0.001, 0, 10, 0, -0.001, 60))
    calls = "{b: {op: erosion, image: a, footprint: {box: 280m}}}"
    Path("flow.yaml").write_text("inputs: {a: map.tif}\nsteps: " + calls)
    shown = preview_steps(Path("flow.yaml"), "0:10,:")["b"].result
    assert_same(shown.compute(), cm.erosion(pixels[0], cm.box((2, 4)))[:10])
