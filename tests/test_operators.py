"""Every operator of the table: against its oracle, on any tiling, in any layout, and plane by plane."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chunkmorph as cm
from chunkmorph.operators.declare import CATALOGUE
from tests.strategies import tiles
from tests.support import assert_same
from tests.table import TABLE, cases

every_operator = pytest.mark.parametrize("name", TABLE)
few = settings(max_examples=max(settings.default.max_examples // 6, 1))


def test_the_table_has_every_operator():
    assert TABLE.keys() == CATALOGUE.keys()
    assert TABLE.keys() <= set(cm.__all__)


@every_operator
@given(data=st.data())
def test_equals_its_definition(name, data):
    case = data.draw(cases(TABLE[name]))
    before = [image.tobytes() for image in case.images]
    got = getattr(cm, name)(*case.images, **case.arguments)
    assert_same(got, TABLE[name].oracle(*case.images, **case.parameters))
    assert [image.tobytes() for image in case.images] == before
    assert got.flags.writeable
    assert not any(np.shares_memory(got, image) for image in case.images)


@every_operator
@given(data=st.data())
def test_any_tiling_equals_the_whole_image(name, data):
    case, operator = data.draw(cases(TABLE[name])), getattr(cm, name)
    lazy = operator(*map(cm.asimage, case.images), **case.arguments)
    got = lazy.compute(tile=data.draw(tiles(case.images[0].shape)), workers=1)
    assert_same(got, operator(*case.images, **case.arguments))


@every_operator
@few
@given(data=st.data())
def test_byte_order_and_layout_do_not_matter(name, data):
    case, operator = data.draw(cases(TABLE[name])), getattr(cm, name)
    odd = [np.asfortranarray(image[::-1].astype(image.dtype.newbyteorder()))[::-1] for image in case.images]
    want = operator(*case.images, **case.arguments)
    assert_same(operator(*odd, **case.arguments), want)
    assert_same(operator(*map(cm.asimage, odd), **case.arguments).compute(tile=4), want)


@every_operator
@few
@given(data=st.data())
def test_channels_are_processed_one_by_one(name, data):
    case, operator = data.draw(cases(TABLE[name])), getattr(cm, name)
    ndim = case.images[0].ndim
    at = data.draw(st.integers(0, ndim))
    axes = "zyx"[-ndim:][:at] + "c" + "zyx"[-ndim:][at:]
    channels = [case.images, [np.flip(image) for image in case.images], case.images]
    stacks = [np.stack(each, axis=at) for each in zip(*channels, strict=True)]
    results = [operator(*images, **case.arguments) for images in channels]
    want = np.stack(results, axis=at)
    assert_same(operator(*stacks, **case.arguments, axes=axes), want)
    lazy = operator(*(cm.asimage(stack, axes=axes) for stack in stacks), **case.arguments)
    assert_same(lazy.compute(tile=data.draw(tiles(stacks[0].shape))), want)


@every_operator
@few
@given(data=st.data())
def test_an_empty_image_gives_an_empty_result(name, data):
    case, operator = data.draw(cases(TABLE[name])), getattr(cm, name)
    empties, want = [image[:0] for image in case.images], operator(*case.images, **case.arguments)[:0]
    assert_same(operator(*empties, **case.arguments), want)
    assert_same(operator(*map(cm.asimage, empties), **case.arguments).compute(), want)
