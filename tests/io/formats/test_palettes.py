"""Expanding a palette, compared with Pillow, and the warning about greys that are out of order."""

import numpy as np
import PIL.Image
import pytest

import chunkmorph as cm
from chunkmorph.api.deriving import header_of
from chunkmorph.core.header import Header
from chunkmorph.core.meaning import Alpha, Palette
from chunkmorph.io.formats.npy import NpySource
from tests.io.helpers import assert_reads
from tests.support import assert_same, load

pytestmark = pytest.mark.usefixtures("folder")

COLOURS = [[255, 0, 0], [1, 2, 3], [9, 200, 9]]


def greys(*levels):
    return [[level] * 3 for level in levels]


@pytest.fixture
def indices(noise):
    np.save("a.npy", noise % 3)
    return noise % 3


@pytest.fixture
def give_palette(monkeypatch):
    """Returns a function that makes every .npy file come with a palette, as any format's source may."""
    open_plainly = NpySource.__init__

    def give(colours, bits=8, labels=False):
        def open_with_palette(source, *arguments):
            open_plainly(source, *arguments)
            header = Header(source.header.shape, source.header.dtype, source.header.axes, labels=labels)
            source.header = header.with_meaning(palette=Palette.from_colours(colours, bits))

        monkeypatch.setattr(NpySource, "__init__", open_with_palette)

    return give


def converted_by_pillow(indices, colours, mode):
    picture = PIL.Image.fromarray(indices).convert("P")
    picture.putpalette(np.uint8(colours).tobytes(), "RGBA"[: len(colours[0])])
    return np.asarray(picture.convert(mode))


@pytest.mark.parametrize(
    ("colours", "mode"),
    [
        (greys(255, 0, 128), "L"),
        (COLOURS, "RGB"),
        (COLOURS[:2], "RGB"),
        ([[7, 7, 7, 0], [8, 8, 8, 255], [9, 9, 9, 30]], "RGBA"),
    ],
)
def test_a_palette_expands_to_the_fewest_channels_that_hold_it(colours, mode, indices, give_palette):
    give_palette(colours)
    image = cm.imread("a.npy", expand_palette=True, spacing="2um")
    assert_reads(image, converted_by_pillow(indices, colours, mode), "yx" if mode == "L" else "yxc")
    meaning = header_of(image).meaning
    assert (meaning.palette, meaning.alpha, image.spacing) == (
        None,
        Alpha(3) if mode == "RGBA" else None,
        (2, 2),
    )


def test_colours_take_the_place_of_a_single_channel(indices, give_palette):
    give_palette(COLOURS)
    np.save("a.npy", indices[None].astype("i4"))
    want = np.moveaxis(converted_by_pillow(indices, COLOURS, "RGB"), -1, 0)
    assert_reads(cm.imread("a.npy", axes="cyx", expand_palette=True), want, "cyx")
    assert_reads(cm.imread("a.npy", axes="cyx", expand_palette=True, channel="green"), want[1])


@pytest.mark.parametrize(
    ("levels", "want"), [((512, 256, 0), np.uint8([2, 1, 0])), ((300, 2, 1), np.uint16([300, 2, 1]))]
)
def test_sixteen_bits_are_kept_only_where_they_say_more(levels, want, indices, give_palette):
    give_palette(greys(*levels), bits=16)
    assert_same(cm.imread("a.npy", expand_palette=True).compute(), want[indices])


@pytest.mark.parametrize(
    ("colours", "nodata"), [(greys(5, 6, 7), 6), (greys(5, 5, 7), None), (COLOURS, None)]
)
def test_nodata_stays_on_the_same_pixels(colours, nodata, indices, give_palette):
    give_palette(colours)
    image = cm.imread("a.npy", expand_palette=True, nodata=1)
    assert image.nodata == nodata
    assert (np.atleast_3d(image.compute(masked=True).mask) == (indices == 1)[..., None]).all()


def test_indices_and_greys_are_different_results(indices, give_palette, cli):
    give_palette(greys(0, 10, 20))
    assert cli("convert", "a.npy", "out.zarr")[0] == 0
    assert_same(load("out.zarr"), indices)
    assert cli("convert", "a.npy", "out.zarr", "--overwrite", "--expand-palette")[0] == 0
    assert_same(load("out.zarr"), indices * 10)


def test_an_image_without_a_palette_is_unchanged(indices):
    assert cm.imread("a.npy", expand_palette=True)._node.token == cm.imread("a.npy")._node.token


@pytest.mark.parametrize("levels", [(255, 0, 128), (255, 0), (0, 9, 5, 0, 0), (128, 255, 0, 0)])
def test_greys_out_of_order_give_a_warning_unless_they_are_labels(levels, indices, give_palette):
    give_palette(greys(*levels))
    with pytest.warns(cm.ChunkmorphWarning, match="expand_palette"):
        assert_same(cm.imread("a.npy").compute(), indices)
    give_palette(greys(*levels), labels=True)
    assert_same(cm.imread("a.npy").compute(), indices)


@pytest.mark.parametrize("colours", [COLOURS, greys(0, 5, 5), greys(0, 128, 255, 0, 0), greys(0, 0, 0)])
def test_colours_and_rising_greys_give_no_warning(colours, indices, give_palette):
    give_palette(colours)
    assert_same(cm.imread("a.npy").compute(), indices)
