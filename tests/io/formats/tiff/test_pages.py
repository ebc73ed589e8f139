"""Stacks whose pages are stored in different ways, and chains of pages that are damaged."""

import logging
import os
import struct
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageSequence
import pytest
import rasterio
import tifffile

import chunkmorph as cm
from tests.io.helpers import assert_reads

pytestmark = pytest.mark.usefixtures("folder")

OME_XML = tifffile.OmeXml()
OME_XML.addimage("uint8", (10, 32, 48), (10, 1, 1, 32, 48, 1), axes="ZYX")
DESCRIPTIONS = {
    "plain": None,
    "imagej": "ImageJ=1.53t\nimages=10\nslices=10\n",
    "shaped": '{"shape": [10, 32, 48]}',
    "ome": OME_XML.tostring(),
}


def write_pages(name, pages, options=lambda index: {}, description=None):
    with tifffile.TiffWriter(name) as writer:
        for index, page in enumerate(pages):
            writer.write(page, metadata=None, description=None if index else description, **options(index))


@pytest.mark.parametrize("kind", DESCRIPTIONS)
@pytest.mark.parametrize("odd_page", [0, 3, 9])
@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ({}, {"compression": "zlib"}),
        ({"compression": "zlib"}, {}),
        ({"compression": "lzw"}, {"compression": "lzw", "predictor": True}),
        ({}, {"rowsperstrip": 5}),
        ({"rowsperstrip": 16}, {"tile": (32, 32)}),
    ],
    ids=str,
)
def test_pages_that_are_stored_differently_are_one_stack_as_in_pillow(usual, odd, odd_page, kind, rng):
    pages = rng.integers(0, 4, (10, 32, 48), np.uint8)
    write_pages("in.tif", pages, lambda index: odd if index == odd_page else usual, DESCRIPTIONS[kind])
    with PIL.Image.open("in.tif") as file:
        want = np.stack([np.asarray(page) for page in PIL.ImageSequence.Iterator(file)])
    assert_reads(cm.imread("in.tif"), want)


@pytest.mark.parametrize("odd", [np.ones((30, 48), "u1"), np.ones((32, 48), "i1")], ids=["height", "type"])
def test_a_page_of_another_size_or_type_is_not_taken_for_a_slice(odd):
    pages = [odd if index == 4 else np.ones((32, 48), "u1") for index in range(10)]
    write_pages("plain.tif", pages)
    if odd.shape == pages[0].shape:  # the stack would lack a slice
        with pytest.raises(cm.ChunkmorphError, match="page 4 has another pixel type"):
            cm.imread("plain.tif")
    else:
        with pytest.warns(cm.ChunkmorphWarning, match="1 further image"):
            cm.imread("plain.tif")
    assert cm.imread("plain.tif", series=0).shape == (9, 32, 48)
    for kind in ("imagej", "shaped", "ome"):
        write_pages(f"{kind}.tif", pages, description=DESCRIPTIONS[kind])
        with pytest.raises(cm.ChunkmorphError, match="pages differ"):
            cm.imread(f"{kind}.tif")


@pytest.mark.parametrize("odd_page", [0, 3, 9])
def test_a_slice_whose_colours_lie_apart_is_not_dropped(odd_page):
    pages = [np.ones((3, 8, 9) if index == odd_page else (8, 9, 3), "u1") for index in range(10)]
    write_pages("in.tif", pages, lambda index: {"photometric": "rgb"})
    with pytest.raises(cm.ChunkmorphError, match="series"):
        cm.imread("in.tif")


def test_two_stacks_whose_pages_alternate_are_two_series():
    write_pages("in.tif", [np.ones((8, 9, 3), "u1"), np.ones((8, 9), "u2")] * 3)
    with pytest.warns(cm.ChunkmorphWarning, match="1 further image"):
        assert cm.imread("in.tif").shape == (3, 8, 9, 3)


RAMP = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))


@pytest.mark.parametrize("count", [3, 10])
@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ({}, {"photometric": "miniswhite"}),
        ({}, {"colormap": RAMP}),
        ({"colormap": RAMP}, {"colormap": RAMP // 2}),
    ],
    ids=["polarity", "one palette", "two palettes"],
)
def test_pages_that_are_shown_differently_are_one_stack_with_a_warning(usual, odd, count, rng):
    pages = rng.integers(0, 256, (count, 8, 9), np.uint8)
    write_pages("in.tif", pages, lambda index: odd if index == 1 else usual)
    with pytest.warns(cm.ChunkmorphWarning, match="pages differ in their palettes"):
        assert_reads(cm.imread("in.tif"), pages)
    write_pages("alike.tif", pages, lambda index: odd)
    assert_reads(cm.imread("alike.tif"), pages)


@pytest.mark.parametrize("kind", ["plain", "ome"])
def test_a_page_that_lost_the_tag_for_its_compression_is_refused(kind, rng):
    pages = rng.integers(0, 256, (10, 32, 48), np.uint8)  # noise takes more bytes when compressed
    write_pages("in.tif", pages, lambda index: {"compression": "lzw"}, DESCRIPTIONS[kind])
    with tifffile.TiffFile("in.tif") as tiff:
        position = tiff.pages[3].aspage().tags["Compression"].offset
    with Path("in.tif").open("r+b") as file:
        file.seek(position)
        file.write(b"\xff\xff")
    with pytest.raises(cm.ChunkmorphError, match="page 3 does not say how it is compressed"):
        cm.imread("in.tif")


@pytest.mark.parametrize(
    ("tag", "field", "number", "sign"),
    [
        ("Compression", 8, 4, "compression for single bits"),
        ("BitsPerSample", 2, 255, "tag 258 has no valid type"),
    ],
)
def test_a_page_whose_tags_would_give_other_pixels_is_refused(tag, field, number, sign):
    write_pages("in.tif", np.ones((3, 8, 9), "u1"), lambda index: {"compression": "lzw"})
    with tifffile.TiffFile("in.tif") as tiff:
        position = tiff.pages[2].aspage().tags[tag].offset + field
    with Path("in.tif").open("r+b") as file:
        file.seek(position)
        file.write(struct.pack("<H", number))
    with pytest.raises(cm.ChunkmorphError, match=sign):
        cm.imread("in.tif")


def test_a_stack_in_an_archive_is_read(rng):
    pages = rng.integers(0, 256, (9, 40, 50), np.uint8)
    write_pages("in.tif", pages, lambda index: {"compression": "zlib" if index % 2 else None})
    with zipfile.ZipFile("in.zip", "w") as archive:
        archive.write("in.tif")
    assert_reads(cm.imread("in.zip/in.tif"), pages)


@pytest.fixture(params=["level", "disabled", "logging.disable"])
def silenced_logger(request, monkeypatch):
    logger = logging.getLogger("tifffile")
    monkeypatch.setattr(logger, "disabled", request.param == "disabled")
    logger.setLevel(logging.CRITICAL if request.param == "level" else logging.NOTSET)
    logging.disable(logging.CRITICAL if request.param == "logging.disable" else logging.NOTSET)
    yield
    logger.setLevel(logging.NOTSET)
    logging.disable(logging.NOTSET)


@pytest.mark.usefixtures("silenced_logger")
def test_damage_is_found_however_logging_is_set_up(stack):
    write_pages("chain.tif", stack[0])
    with tifffile.TiffFile("chain.tif") as tiff:
        os.truncate("chain.tif", tiff.pages[2].offset)
    tifffile.imwrite("block.tif", stack, imagej=True, truncate=True)  # only tifffile's log tells of this cut
    os.truncate("block.tif", stack.nbytes // 2)
    for name in ("chain.tif", "block.tif"):
        with pytest.raises(cm.ChunkmorphError, match="cut off"):
            cm.imread(name)


def test_threads_do_not_see_the_damage_of_each_other(stack, caplog):
    for number in range(40):
        tifffile.imwrite(f"{number}.tif", stack, imagej=True, truncate=True)
        if number % 2:
            os.truncate(f"{number}.tif", stack.nbytes // 2)
    with ThreadPoolExecutor(8) as pool:
        attempts = [pool.submit(cm.imread, f"{number}.tif") for number in range(40)]
    assert [attempt.exception() is None for attempt in attempts] == [True, False] * 20
    assert not caplog.records
    with tifffile.TiffFile("1.tif") as tiff:
        assert tiff.series[0].kind == "generic"
    assert "corrupted" in caplog.text  # other users of tifffile still hear from it


@pytest.mark.parametrize("count", [1, 5, 150])
def test_pages_that_form_a_circle_are_refused(count):
    write_pages("in.tif", np.ones((count, 4, 4), "u1"))
    with tifffile.TiffFile("in.tif") as tiff:
        first, last_link = tiff.pages.first.offset, tiff.pages.next_page_offset
    with Path("in.tif").open("r+b") as file:
        file.seek(last_link)
        file.write(struct.pack("<I", first))
    with pytest.raises(cm.ChunkmorphError, match="circle"):
        cm.imread("in.tif")


def test_a_stale_shape_in_the_description_is_ignored(noise):
    half = noise[: len(noise) // 2]
    tifffile.imwrite(
        "in.tif", half, metadata=None, description=f'{{"shape": {[2 * len(half), half.shape[1]]}}}'
    )
    assert_reads(cm.imread("in.tif"), half)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_overviews_that_gdal_added_are_levels(rng):
    pixels = rng.integers(0, 256, (64, 64), np.uint8)
    tifffile.imwrite("in.tif", pixels)
    with rasterio.open("in.tif", "r+") as file:
        file.build_overviews([2])
    assert_reads(cm.imread("in.tif"), pixels)
    with rasterio.open("in.tif", overview_level=0) as file:
        assert_reads(cm.imread("in.tif", level=1), file.read(1))


def test_a_mask_that_is_stored_like_its_image_is_no_slice():
    flags = np.tri(6, 8, dtype="u1") * 255
    write_pages(
        "in.tif",
        [np.ones((6, 8), "u1"), flags],
        lambda index: {"extratags": [(254, "I", 1, 4 * index, True)]},
    )
    assert np.array_equal(cm.imread("in.tif").compute(masked=True).mask, flags == 0)
