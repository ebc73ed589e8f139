"""What does not follow a tile's pixels is counted too: the driver's state, and the tables of a footprint."""

import tracemalloc

import numpy as np
import pytest
import zarr

import chunkmorph as cm
from chunkmorph.core.units import MIB
from chunkmorph.geometry.footprints import stencil_of
from tests.metering import meter_stages, meter_tasks, stages_of


def unwritten(shape, chunks, dtype, axes=None):
    return cm.asimage(zarr.create_array({}, shape=shape, chunks=chunks, dtype=dtype), axes=axes)


GLOBAL_STEPS = {
    "otsu of bytes": (cm.otsu, "uint8"),
    "otsu of words": (cm.otsu, "uint16"),
    "otsu of wide integers": (cm.otsu, "int32"),
    "otsu of floats": (cm.otsu, "float32"),
    "granulometry": (lambda image: cm.granulometry(image, [0]), "float32"),
    "measure": (cm.measure, "uint8"),
    "label": (cm.label, "uint8"),
    "reconstruction": (lambda image: cm.reconstruction(image & 1, image), "uint8"),
    "iteration": (cm.self_dual_filter, "uint8"),
}


@pytest.mark.parametrize("step", GLOBAL_STEPS)
@pytest.mark.parametrize("tile", [(1, 4, 4), (48, 4, 4), (48, 2, 4)], ids=str)
def test_a_stage_stays_within_its_projection_on_many_planes(step, tile, rng):
    operator, dtype = GLOBAL_STEPS[step]
    planes = rng.integers(0, 2**20, (48, 4, 4)).astype(dtype)
    operator(cm.asimage(planes[:2], axes="tyx")).compute(tile=2, workers=1)  # This compiles the kernels.
    assert not meter_stages(operator(cm.asimage(planes, axes="tyx")), tile).excesses


@pytest.mark.parametrize("tile", [(1, 4, 4), (48, 4, 4), (48, 2, 4), (1, 2, 4)], ids=str)
def test_otsu_holds_no_histogram_for_each_plane(tile, rng):
    planes = cm.asimage(rng.integers(0, 2**16, (48, 4, 4), np.uint16), axes="tyx")
    assert (
        max(peak.measured for peak in meter_stages(cm.otsu(planes), tile).peaks) < 2 * MIB
    )  # One is 0.5 MiB.


def test_a_chunk_of_many_small_planes_is_cut_between_them():
    series = unwritten((20_000, 8, 8), (20_000, 8, 8), "uint16", axes="tyx")
    with stages_of(cm.measure(series), None, memory="512MiB") as ((stage, _),):
        assert stage.tiling.tile == (2500, 8, 8)


def test_the_results_of_too_many_planes_are_refused():
    series = unwritten((10**6, 2, 2), (1, 2, 2), "float32", axes="tyx")
    with pytest.raises(
        cm.ChunkmorphError, match=r"'granulometry' keeps .* for the results of its tiles and planes"
    ):
        cm.granulometry(series, list(range(9))).compute(memory="512MiB")


def far_apart(*values):
    """Return a large array with `values` at its first corner, its centre and its last corner."""
    array = np.zeros((81, 81, 81), int)
    array.flat[[0, array.size // 2, -1]] = values
    return array


LARGE_FOOTPRINTS = {
    "median": lambda image: cm.median_filter(image, cm.box(40)),
    "rank": lambda image: cm.rank_filter(image, 7, cm.ball(40), mode="reflect"),
    "boolean": lambda image: cm.boolean_filter(image, far_apart(1, 1, 1), any),
    "hit or miss": lambda image: cm.hit_or_miss(image, far_apart(1, -1, 1)),
    "many hits": lambda image: cm.cells_hit_or_miss(image, np.ones((101, 101), int)),
    "hexagon": lambda image: cm.erosion(image, cm.hexagon(300)),
    "cells": lambda image: cm.cells_erosion(image, cm.hexagon(300)),
    "granulometry": lambda image: cm.granulometry(image, [1, 150], shape="hexagon"),
    "iteration": lambda image: cm.until_stable(lambda state: cm.erosion(state, cm.hexagon(300)), image),
}


@pytest.mark.parametrize("step", LARGE_FOOTPRINTS)
@pytest.mark.parametrize("dtype", ["uint8", "float64"])
def test_the_padding_and_the_tables_of_a_large_footprint_are_projected(step, dtype, rng):
    result = LARGE_FOOTPRINTS[step](cm.asimage(rng.integers(0, 9, (2, 3, 3)).astype(dtype)))
    result.compute(workers=1)  # This compiles the kernels.
    assert not meter_tasks(result, None).excesses


@pytest.mark.parametrize(
    ("footprint", "shape"),
    [
        (cm.line(401, 23), (150, 450)),
        (cm.octagon(100), (210, 210)),
        (cm.disk(100), (210, 210)),
        (cm.diamond(15), (32, 32, 32)),
        (cm.ball(15), (32, 32, 32)),
        (cm.rolling_ball(100), (100, 2)),
    ],
    ids=str,
)
def test_the_buffers_of_an_erosion_are_projected(footprint, shape, rng):
    result = cm.erosion(cm.asimage(rng.integers(0, 9, shape, np.uint8)), footprint, mode="reflect")
    result.compute(workers=1)
    assert not meter_tasks(result, None).excesses


@pytest.mark.parametrize(
    "operator",
    [
        lambda image: cm.median_filter(image, cm.box(50)),
        lambda image: cm.opening(image, cm.box(50)),
        lambda image: cm.granulometry(image, [50]),
        lambda image: cm.opening(image, cm.rolling_ball(400)),
    ],
    ids=["median", "opening", "granulometry", "rolling ball"],
)
def test_a_footprint_of_a_million_points_takes_a_few_bytes_for_each(operator, rng):
    image = cm.asimage(rng.random((2, 2, 2)))
    operator(image).compute(workers=1)
    stencil_of.cache_clear()
    tracemalloc.start()
    try:
        operator(image).compute(workers=1)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20 * MIB


def test_padding_that_cannot_fit_is_refused_with_its_halo():
    image = unwritten((8, 8), (8, 8), "float64")
    with pytest.raises(
        cm.ChunkmorphError, match=r"a task of 'granulometry' takes .* with a halo of 4096 x 4096"
    ):
        cm.granulometry(image, [2048], shape="hexagon").compute(memory="512MiB")


def test_footprints_that_cannot_fit_are_refused():
    image = unwritten((110, 110), (64, 64), "uint8")
    ball = cm.rolling_ball(100)
    for _ in range(16):
        image = cm.dilation(image, ball)
    with pytest.raises(cm.ChunkmorphError, match="the footprints take"):
        image.compute(memory="282MiB")
