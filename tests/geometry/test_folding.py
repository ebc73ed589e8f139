"""A footprint that is folded onto a small image gives the pixels that the whole footprint does."""

import numpy as np
import pytest

import chunkmorph as cm
from chunkmorph.geometry import folding
from chunkmorph.geometry.footprints import stencil_of
from tests.support import assert_same

MODES = ["ignore", "constant", "nearest", "reflect", "mirror"]


def with_and_without_folding(monkeypatch, operator, image, *arguments, **options):
    monkeypatch.setattr(folding, "_SMALLEST_BOX_TO_FOLD", 0)
    folded = operator(cm.asimage(image), *arguments, **options)
    monkeypatch.setattr(folding, "_SMALLEST_BOX_TO_FOLD", np.inf)
    return folded, operator(cm.asimage(image), *arguments, **options)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", [(4, 5), (1, 2), (3, 40), (2, 3, 4)])
def test_a_folded_footprint_gives_the_same_pixels(mode, shape, rng, monkeypatch):
    image = rng.integers(1, 250, shape, np.uint8)
    for _ in range(5):
        mask = rng.random((25, 24)) < 0.01
        mask[0, rng.integers(24)] = True
        if len(shape) == 3:
            mask = mask & (rng.random((13, 1, 24)) < 0.2) | (np.arange(13 * 600) == 7).reshape(13, 25, 24)
        for operator in (cm.erosion, cm.dilation):
            folded, whole = with_and_without_folding(monkeypatch, operator, image, mask, mode=mode, cval=99)
            assert sum(folded._node.halo) < sum(whole._node.halo)
            assert_same(folded.compute(tile=3, workers=1), whole.compute(workers=1))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_a_folded_footprint_with_heights_gives_the_same_pixels(mode, dtype, rng, monkeypatch):
    image = rng.integers(50, 200, (3, 4)).astype(dtype)
    footprint = cm.footprint(rng.random((25, 24)) < 0.5, -300 * rng.random((25, 24)) ** 0.3)
    for operator in (cm.erosion, cm.dilation, cm.opening):
        folded, whole = with_and_without_folding(monkeypatch, operator, image, footprint, mode=mode, cval=99)
        assert sum(folded._node.halo) < sum(whole._node.halo)
        assert_same(folded.compute(tile=2, workers=1), whole.compute(workers=1))


@pytest.mark.parametrize("mode", MODES)
def test_a_box_stays_as_cheap_when_it_is_folded(mode):
    box = stencil_of(cm.box(50), 3)
    folded = folding.folded_stencil(box, (3, 2000, 2000), mode)
    assert folded.reach == (2 if mode == "mirror" else 3, 50, 50)
    assert folded.term_count == box.term_count


def test_a_footprint_is_not_folded_if_that_would_make_it_slower():
    octagon = stencil_of(cm.octagon(100), 2)
    assert folding.folded_stencil(octagon, (1, 90, 2000), "ignore") is octagon
