"""A calibration, a palette or an alpha channel reaches a result only while it is true of it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chunkmorph as cm
from chunkmorph.api.deriving import from_source, header_of
from chunkmorph.core.meaning import Alpha, Calibration, Palette, ValueMeaning
from chunkmorph.core.pixel_types import extremes
from chunkmorph.io.formats.arrays import ArraySource
from tests.table import TABLE, cases

HEIGHTS = Calibration(0.5, 100, "m")
PALETTE = Palette.from_colours([[255, 0, 0], [0, 0, 255]], bits=8)


def meaning_of(image):
    return header_of(image).meaning


def marked(pixels, axes=None, **meaning):
    source = ArraySource(np.asarray(pixels), axes)
    source.header = source.header.with_meaning(**meaning)
    return from_source(source)


@pytest.fixture
def terrain(rng):
    return marked(rng.integers(0, 900, (9, 9), np.int16), calibrations=[HEIGHTS])


def physical(image):
    ((scale, offset, _),) = meaning_of(image).calibrations
    return image.compute() * scale + offset


@pytest.mark.parametrize(
    "operator",
    [
        cm.erosion,
        cm.closing,
        cm.median_filter,
        cm.fill_holes,
        cm.opening_by_reconstruction,
        cm.gradient,
        cm.white_tophat,
        cm.black_tophat,
        lambda image: cm.subtract(cm.fill_holes(image), image),
        lambda image: cm.add(image, cm.dilation(image)),
        lambda image: cm.maximum(image, cm.opening(image)),
        lambda image: cm.until_stable(cm.opening, image),
        lambda image: cm.astype(image, "float32"),
        lambda image: image[2:, ::2],
    ],
)
def test_the_calibrated_result_is_the_result_of_the_physical_values(terrain, operator):
    result = operator(terrain)
    assert np.array_equal(physical(result), operator(physical(terrain)))
    assert meaning_of(result).calibrations[0].unit == "m"


@pytest.mark.parametrize(
    "operator",
    [
        cm.invert,
        cm.label,
        cm.otsu,
        cm.distance_transform,
        cm.regional_maxima,
        lambda image: image > 3,
        lambda image: image & 3,
        lambda image: cm.astype(image, "bool"),
        lambda image: cm.subtract(5, image),
        lambda image: cm.until_stable(lambda state: state & 3, image),
        lambda image: cm.maximum(image, cm.invert(image)),
        lambda image: cm.map_tiles(np.negative, image, halo=0),
    ],
)
def test_other_values_have_no_calibration(terrain, operator):
    assert not meaning_of(operator(terrain))


def test_a_gradient_is_positive_whatever_the_sign_of_the_scale():
    depths = marked(np.int16([1, 5]), calibrations=[Calibration(-2, 7)])
    assert physical(cm.gradient(depths)).tolist() == [8, 8]


def test_other_calibrations_are_combined_with_one_warning(terrain):
    in_feet = marked(terrain.compute(), calibrations=[Calibration(unit="ft")])
    for combine in (cm.minimum, cm.subtract, cm.reconstruction, lambda a, b: a > b):
        with pytest.warns(cm.ChunkmorphWarning, match=r"value \* 0.5 \+ 100 in m.*value in ft") as given:
            result = combine(terrain, in_feet)
        assert len(given) == 1
        assert meaning_of(result) == (meaning_of(in_feet) if combine is cm.reconstruction else ValueMeaning())


@pytest.mark.parametrize("name", [name for name, row in TABLE.items() if not row.table and name != "astype"])
@settings(max_examples=max(settings.default.max_examples // 12, 1))
@given(data=st.data())
def test_a_result_that_keeps_a_palette_has_no_new_index(name, data):
    case = data.draw(cases(TABLE[name]))
    result = case.call(name, [marked(image, palette=PALETTE) for image in case.images])
    if meaning_of(result).palette is not None:
        known = {0, 1, *extremes(result.dtype)}.union(*(image.ravel().tolist() for image in case.images))
        assert set(result.compute().ravel().tolist()) <= known


def test_a_palette_follows_the_values_that_are_kept():
    classes = marked(np.uint8([0, 1, 1, 0]), palette=PALETTE)
    assert meaning_of(cm.cells_dilation(cm.remove_small_objects(classes, 2))).palette == PALETTE
    assert meaning_of(cm.watershed(np.uint8([1, 2, 3, 4]), classes)).palette == PALETTE
    for other in (cm.add(classes, 1), cm.astype(classes, "float32"), cm.gradient(classes)):
        assert meaning_of(other).palette is None


def test_channels_take_their_own_calibrations_and_alpha_along():
    calibrations = [Calibration(scale) for scale in (2, 3, 4)]
    image = marked(np.ones((4, 4, 3), np.uint8), "yxc", calibrations=calibrations, alpha=Alpha(2))
    assert meaning_of(cm.channel(image, 1)) == ValueMeaning((Calibration(3),))
    assert meaning_of(image[..., :0:-1]) == ValueMeaning((Calibration(4), Calibration(3)), alpha=Alpha(0))
    assert meaning_of(image[..., :2]).alpha is None
    assert meaning_of(cm.opening(image)).alpha == Alpha(2)
    assert meaning_of(cm.astype(image, "uint16")) == replace(meaning_of(image), alpha=None)
    assert meaning_of(cm.gradient(image)).alpha is None


def test_an_orientation_holds_for_every_result():
    source = ArraySource(np.ones((4, 4), np.uint8), None)
    source.header = source.header.with_orientation(6)
    assert header_of(cm.label(from_source(source)[1:] > 0)).orientation == 6


@pytest.mark.parametrize("unit", ["metre", "Meters", ""])
def test_a_calibration_that_is_only_written_differently_is_the_same(unit):
    tenths = marked(np.int16([4, 8]), calibrations=[Calibration(0.1, 7.3, "m")])
    rounded = Calibration(float(np.float32(0.1)), float(np.float32(7.3)), unit)
    other = marked(np.int16([5, 6]), calibrations=[rounded])
    assert physical(cm.maximum(tenths, other)) == pytest.approx([7.8, 8.1])
    assert physical(cm.subtract(tenths, other)) == pytest.approx([-0.1, 0.2], abs=1e-6)


def test_the_warning_shows_the_calibrations_of_the_channel_that_differs():
    first, second = (
        marked(np.ones((2, 4), np.uint8), "cx", calibrations=[Calibration(2), Calibration(scale)])
        for scale in (3, 4)
    )
    with pytest.warns(cm.ChunkmorphWarning, match=r"value \* 3, and other for value \* 4"):
        cm.minimum(first, second)
