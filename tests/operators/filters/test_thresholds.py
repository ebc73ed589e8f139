"""Otsu's threshold, and the selection of a channel."""

import numpy as np
import pytest
from skimage import filters

import chunkmorph as cm
from tests.support import assert_same, eager_and_tiled


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int64", "float32"])
def test_otsu_equals_scikit_image(dtype, photograph):
    image = photograph if dtype == "uint8" else (photograph * 37.3 - 999).astype(dtype)
    assert_same(eager_and_tiled(cm.otsu, image, tile=50), image > filters.threshold_otsu(image))


@pytest.mark.parametrize("axes", ["cyx", "ycx", "yxc"])
def test_channel_selects_along_the_axis_named_c(axes, rng):
    image = rng.random((5, 6, 7))
    assert_same(cm.channel(image, -1, axes=axes), image.take(-1, axes.index("c")))
    assert_same(cm.channel(cm.asimage(image, axes), 2).compute(tile=2), image.take(2, axes.index("c")))


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int64", "float32"])
@pytest.mark.parametrize("tile", [(1, 6, 7), (5, 6, 7), (2, 4, 3)], ids=str)
def test_each_plane_has_its_own_threshold_whether_or_not_tiles_cut_it(dtype, tile, rng):
    scales = np.reshape([250, 9, 0, 100, 30], (5, 1, 1)) * (1 if dtype == "uint8" else -77)
    planes = (rng.random((5, 6, 7)) * scales).astype(dtype)
    want = np.stack([plane > filters.threshold_otsu(plane) for plane in planes])
    assert_same(cm.otsu(cm.asimage(planes, axes="tyx")).compute(tile=tile), want)
