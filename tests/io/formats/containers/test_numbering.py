"""The order and the gaps that the numbers in file names give."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import chunkmorph as cm

pytestmark = pytest.mark.usefixtures("folder")


def write_slices(names, side=2):
    """Write a file for each name into the folder "s". Its pixels are the name's position in `names`."""
    Path("s").mkdir()
    for position, name in enumerate(names):
        tifffile.imwrite(f"s/{name}.tif", np.full((side, side), position, np.uint8))


def slices_of(path, **options):
    return cm.imread(path, **options).compute(masked=True)[..., 0, 0].tolist()


@pytest.mark.parametrize(
    "path", ["s", "s/*.tif", "s/{prefix}{{z}}.tif", "s/{prefix}{{t}}.tif", "s/*{{z}}.tif"]
)
@pytest.mark.parametrize(
    ("prefix", "numbers"),
    [
        ("", "000000 000020 000040 000060"),
        ("z", "-10 -5 0 5 10"),
        ("z", "-1 +0 +1"),
        ("z_", "-3 -2 -1"),
        ("img-", "8 9 10 11"),
        ("img-", "-1 0 1"),
        ("z", "-0.5 -0.25 0 0.25 0.5 0.75 1"),
        ("z", "0.25 0.5 0.75"),
        ("z", "0.0 0.33 0.67 1.0"),
        ("z", "5e-05 0.0001 0.00015"),
        ("v", "1.8 1.9 1.10 1.11"),
        ("fig1e-", "1 2 3"),
        ("3f5e-", "009 010 011"),
        ("run2_", "9 10 11"),
        ("d", "20200228 20200229 20200301"),
        ("d", "202011 202012 202101"),
        ("d_", "2019-12-31 2020-01-01 2020-01-02"),
        ("d_", "2020-01-31 2020-02-29 2020-03-31 2020-04-30"),
        ("d_", "2020-01-01T23-59-30 2020-01-02T00-00-00 2020-01-02T00-00-30"),
    ],
)
def test_slices_are_in_numeric_order_without_gaps(path, prefix, numbers):
    names = [prefix + number for number in numbers.split()]
    write_slices(names)
    assert slices_of(path.format(prefix=prefix)) == list(range(len(names)))


@pytest.mark.parametrize("path", ["s", "s/*.tif"])
@pytest.mark.parametrize(
    "names",
    [
        "a_9_z-1.5_e30 a_10_z0_e11 a_11_z1.5_e12",
        "31.12.2019 01.01.2020 02.01.2020",
        "a_12-31-2019 a_01-01-2020 a_01-02-2020",
    ],
)
def test_numbers_that_vary_together_are_one_series(path, names):
    write_slices(names.split())
    assert slices_of(path) == [0, 1, 2]


def test_dates_that_can_be_read_in_two_orders_give_a_warning():
    write_slices(["02-01-2020", "01-02-2020"])
    with pytest.warns(cm.ChunkmorphWarning, match="day first"):
        assert slices_of("s") == [0, 1]


def test_the_suffix_does_not_count():
    write_slices(["a1", "a2", "a3"])
    Path("s/a2.tif").rename("s/a2.TIFF")
    assert slices_of("s") == [0, 1, 2]


@pytest.mark.parametrize(
    ("numbers", "want"),
    [
        ("0 1 3 4", [0, 1, None, 2, 3]),
        ("0 20 60 80", [0, 1, None, 2, 3]),
        ("-0.5 0 0.5 2", [0, 1, 2, None, None, 3]),
        ("1 3", [0, None, 1]),
        ("0 2 4 5", [0, None, 1, None, 2, 3]),
    ],
)
def test_a_true_gap_is_nodata(numbers, want):
    write_slices(numbers.split())
    for path in ("s", "s/{z}.tif"):
        with pytest.warns(cm.ChunkmorphWarning, match="no file lies at"):
            assert slices_of(path) == want


def test_a_counter_after_a_point_may_have_a_gap():
    write_slices(["v1.8", "v1.9", "v1.10", "v1.12"])
    with pytest.warns(cm.ChunkmorphWarning, match="between 1.10 and 1.12"):
        assert slices_of("s") == [0, 1, 2, None, 3]


def test_an_asterisk_closes_a_gap_and_says_so():
    write_slices(["a0", "a1", "a3"])
    with pytest.warns(cm.ChunkmorphWarning, match=r"between 1 and 3.*a\{z\}\.tif"):
        assert slices_of("s/*.tif") == [0, 1, 2]


@pytest.mark.parametrize("path", ["s", "s/*.tif", "s/{z}.tif"])
@pytest.mark.parametrize("numbers", ["0 3 10 11 25", "1 2 4 8 16", "0 1 2 3 99999", "0.1 0.25 0.9"])
def test_irregular_numbers_give_a_stack_in_order(path, numbers):
    write_slices(numbers.split())
    with pytest.warns(cm.ChunkmorphWarning, match="not evenly spaced"):
        assert slices_of(path) == list(range(len(numbers.split())))


def test_channels_may_be_numbered_by_wavelength():
    write_slices(["w405", "w488", "w561", "w640"])
    assert slices_of("s/w{c}.tif") == [0, 1, 2, 3]


def test_two_numbered_things_are_not_taken_for_z():
    write_slices([f"a_t{t}_z{z}" for t in range(2) for z in range(3)])
    pattern = r"a_t\{t\}_z\{z\}\.tif"
    with pytest.raises(cm.ChunkmorphError, match=pattern):
        cm.imread("s")
    with pytest.warns(cm.ChunkmorphWarning, match=pattern):
        assert slices_of("s/*.tif") == list(range(6))
    assert slices_of("s/a_t{t}_z{z}.tif") == [[0, 1, 2], [3, 4, 5]]
    Path("s/a_t1_z1.tif").unlink()
    with pytest.warns(cm.ChunkmorphWarning, match="1 place along t and z"):
        assert slices_of("s/a_t{t}_z{z}.tif") == [[0, 1, 2], [3, None, 5]]


def test_named_channels_are_not_taken_for_z():
    write_slices(["dapi_1", "dapi_2", "gfp_1", "gfp_2"])
    with pytest.raises(cm.ChunkmorphError, match=r"dapi_\{z\}\.tif"):
        cm.imread("s")
    with pytest.warns(cm.ChunkmorphWarning, match="several channels"):
        assert slices_of("s/*.tif") == [0, 1, 2, 3]


def test_numbered_channels_are_not_silently_taken_for_z():
    write_slices(["a_ch0", "a_ch1"])
    with pytest.warns(cm.ChunkmorphWarning, match=r"a_ch\{c\}\.tif"):
        assert cm.imread("s").axes == "zyx"
    assert cm.imread("s", axes="cyx").axes == "cyx"


@pytest.mark.parametrize("numbers", ["-1 0 1", "0 2 4", "0 10 20", "-2.5 0 2.5", "-200 -100 0"])
def test_tiles_may_be_numbered_in_steps_or_below_zero(numbers):
    write_slices([f"{y}_{x}" for y in numbers.split() for x in numbers.split()], side=1)
    assert cm.imread("s/{y}_{x}.tif").compute().tolist() == np.arange(9).reshape(3, 3).tolist()


def test_two_stray_tiles_show_no_step():
    write_slices(["0_0", "3_5"], side=1)
    with pytest.warns(cm.ChunkmorphWarning, match="no file lies at"):
        assert cm.imread("s/{y}_{x}.tif").shape == (4, 6)


@pytest.mark.parametrize(
    "names",
    ["0_0 0_1 3_0 3_1", "0_0 0_1 2_0 2_1 4_0 4_1", "0_0 0_3", "0_0 3_3 6_6", "0_0 3_5 6_5"],
)
def test_the_few_tiles_of_a_sparse_mosaic_keep_their_distances(names):
    write_slices([f"{z}_{name}" for name in names.split() for z in range(3)], side=1)
    with pytest.warns(cm.ChunkmorphWarning, match="no file lies at"):
        pixels = cm.imread("s/{z}_{y}_{x}.tif").compute(masked=True)
    assert [f"{y}_{x}" for y, x in np.argwhere(~pixels.mask[0])] == names.split()


def test_fields_that_touch_are_told_apart_by_their_widths():
    write_slices([f"{y:02}{x:02}" for y in range(2) for x in range(11)], side=1)
    assert cm.imread("s/{y:02d}{x:02d}.tif").compute().tolist() == np.arange(22).reshape(2, 11).tolist()


def test_offsets_that_imply_an_overlap_are_pointed_out():
    write_slices(["0", "18", "36"], side=20)
    with pytest.warns(cm.ChunkmorphWarning, match="overlap=2"):
        assert cm.imread("s/{x}.tif").shape == (20, 60)
    assert cm.imread("s/{x}.tif", overlap=2).shape == (20, 56)
