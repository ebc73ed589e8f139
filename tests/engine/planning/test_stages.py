"""Equal calls share their stages, also those of the steps inside an operator."""

import pytest

import chunkmorph as cm
from tests.support import assert_same, load

# Each of these ends in a fused step, which follows one that has stages of its own.
composite_operators = pytest.mark.parametrize(
    "operator", [cm.otsu, lambda image: cm.h_maxima(image, 40)], ids=["otsu", "h_maxima"]
)


@composite_operators
def test_a_call_that_is_written_twice_feeds_two_outputs(operator, noise, folder):
    image = cm.asimage(noise)
    report = cm.save({"a.zarr": operator(image), "b.zarr": cm.label(operator(image))}, tile=16)
    assert_same(load("a.zarr"), operator(noise))
    assert_same(load("b.zarr"), cm.label(operator(noise)))

    once = operator(image)
    shared = cm.save({"c.zarr": once, "d.zarr": cm.label(once)}, tile=16)
    assert len(report.stages) == len(shared.stages)


@composite_operators
def test_a_call_that_is_written_twice_feeds_two_branches(operator, noise):
    def branches(image):
        return cm.add(cm.label(operator(image)), cm.label(cm.invert(operator(image))))

    assert_same(branches(cm.asimage(noise)).compute(tile=16), branches(noise))
