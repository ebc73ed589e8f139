"""Rank filters and Boolean filters, compared with SciPy and checked against their laws."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import chunkmorph as cm
from tests.operators.laws import grey, pictures
from tests.support import assert_same


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int32", "float64"])
@pytest.mark.parametrize(
    ("shape", "footprint"), [((350, 200), cm.disk(4)), ((45, 50, 44), cm.ball(1)), ((3000,), cm.box(9))]
)
def test_median_and_rank_filters_equal_scipy(dtype, shape, footprint, rng):
    image = cm.astype(rng.random(shape) * (256 if dtype == "uint8" else 65536), dtype)
    mask = footprint.to_array(len(shape))
    assert_same(
        cm.median_filter(image, footprint), ndimage.median_filter(image, footprint=mask, mode="nearest")
    )
    assert_same(
        cm.rank_filter(image, -3, footprint, mode="reflect"), ndimage.rank_filter(image, -3, footprint=mask)
    )


def test_a_rank_filter_on_the_hexagonal_grid_keeps_the_parity_of_rows_across_blocks(rng):
    image = rng.random((400, 30))
    assert_same(cm.rank_filter(image, 0, cm.hexagon(3), mode="ignore"), cm.erosion(image, cm.hexagon(3)))


@given(grey, st.lists(st.integers(1, 31), min_size=1, max_size=4), st.integers(1, 5))
def test_an_increasing_boolean_filter_commutes_with_thresholding(f, terms, level):
    table = [any(index & term == term for term in terms) for index in range(32)]
    apply = partial(cm.boolean_filter, footprint=cm.diamond(1), function=table, mode="ignore")
    assert_same(apply(f) >= level, apply(f >= level))


@given(pictures(256) | pictures(2, bool) | pictures(9, float))
def test_the_self_dual_filter_commutes_with_inversion(f):
    result = cm.self_dual_filter(f)
    assert_same(cm.self_dual_filter(cm.invert(f)), cm.invert(result))
    assert_same(cm.self_dual_filter(result), result)


@pytest.mark.parametrize("dtype", ["uint8", "float64"])
@pytest.mark.parametrize(
    ("mode", "padding"),
    [("nearest", "edge"), ("reflect", "symmetric"), ("mirror", "reflect"), ("constant", "constant")],
)
def test_a_median_counts_each_pixel_as_often_as_a_far_larger_footprint_meets_it(dtype, mode, padding, rng):
    image = rng.integers(1, 256, (2, 3, 4)).astype(dtype)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(image, 30, padding), (61, 61, 61))
    want = np.median(windows, axis=(3, 4, 5)).astype(dtype)
    assert_same(cm.median_filter(image, cm.box(30), mode=mode), want)
