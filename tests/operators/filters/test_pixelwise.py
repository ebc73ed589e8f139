"""Pixelwise operators: saturation, mixing an image with a number, and exact comparison."""

import numpy as np
import pytest

import chunkmorph as cm
from tests.oracles.grid import limits
from tests.strategies import TYPES
from tests.support import assert_same


@pytest.mark.parametrize("dtype", [name for name in TYPES if "float" not in name])
@pytest.mark.parametrize("number", [0, 1, -1, 200, -200, 2**63, -(2**63), 2**64 - 2, 10**30])
def test_adding_and_subtracting_whole_numbers_saturates_in_the_type_of_the_image(dtype, number):
    bottom, top = limits(dtype)
    values = [bottom, bottom + 1, 0, top // 2, top - 1, top]
    image = np.array(values, dtype)

    def clipped(results):
        return np.array([max(bottom, min(top, result)) for result in results], dtype)

    assert_same(cm.add(number, image), clipped(v + number for v in values))
    assert_same(cm.subtract(image, number), clipped(v - number for v in values))
    assert_same(cm.subtract(number, image), clipped(number - v for v in values))


def test_a_number_widens_the_type_only_if_it_must():
    image = np.array([1, 200], np.uint8)
    assert_same(cm.minimum(image, 1000), image)
    assert_same(cm.maximum(image, 1000), np.array([1000, 1000], np.uint16))
    assert_same(cm.add(image, 0.5), np.array([1.5, 200.5], np.float32))
    assert_same(cm.where(image > 5, -1, image), np.array([1, -1], np.int16))
    assert_same(cm.where(image > 5, 255, 0), np.array([0, 255], np.uint8))
    assert_same(cm.where(image > 5, True, False), image > 5)
    assert_same(cm.add(image.astype(np.float32), 0.1), image.astype(np.float32) + 0.1)


def test_64_bit_integers_are_compared_exactly():
    image = np.array([2**63 - 1, 2**63, 2**63 + 1], np.uint64)
    assert cm.threshold(image, 2.0**63, 2**63).tolist() == [False, True, False]
    assert (cm.asimage(image) == 2.0**63).compute().tolist() == [False, True, False]


def test_quantize_is_idempotent_on_floats(rng):
    image = np.append(rng.normal(size=999) * 9, np.arange(50) * 0.1)
    once = cm.quantize(image, 0.1)
    assert ((once <= image) & (image - once < 0.1000001)).all()
    assert_same(cm.quantize(once, 0.1), once)


def test_labels_are_narrowed_only_while_they_all_fit():
    dots = np.zeros((2, 512), bool)
    dots[0, ::2] = True
    labels = cm.label(cm.asimage(dots))
    assert cm.astype(labels[:, :510], "uint8").compute().max() == 255
    assert cm.astype(labels, "bool").compute().sum() == 256
    with pytest.raises(cm.ChunkmorphError, match="label 256 does not fit uint8, so objects would merge"):
        cm.astype(labels, "uint8").compute(tile=100)
    with pytest.raises(cm.ChunkmorphError, match="does not fit float32"):
        cm.astype(cm.add(labels, 2**24), "float32").compute()
    assert cm.astype(labels.compute(), "uint8").max() == 255  # plain numbers saturate
