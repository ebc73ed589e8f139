"""Translating the names of dimensions into axes."""

import pytest

from chunkmorph.io.formats.axis_names import NO_SPACE, SOME_SPACE, axes_from_names


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        ("y x rgb", "yxc"),
        ("band y x", "cyx"),
        ("time lat lon", "tyx"),
        ("lon lat", "xy"),
        ("latitude longitude level", "yxz"),
        ("Easting Northing", "xy"),
        ("col row", "xy"),
        ("time_counter deptht y x", "tzyx"),
        ("wavelength y x", "cyx"),
        ("lon_0 lat_0", "xy"),
        ("height width channels", "yxc"),
        ("depth height width", "zyx"),
        ("time height lat lon", "tzyx"),
        ("line sample band", "yxc"),
        ("Time bottom_top south_north west_east", "tzyx"),
        ("dim_0 dim_1 dim_2", "zyx"),
        ("dim_0 dim_1 rgb", "yxc"),
        ("time i j k", "tzyx"),
        ("x x", "yx"),
        ("x0 x1 x2", "zyx"),
        ("y x sample", "yxc"),
    ],
)
def test_clear_names_give_their_axes_without_a_warning(names, axes):
    assert axes_from_names(names.split())[:2] == (axes, ())


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (["member", "y", "x"], "cyx"),
        (["y", "x", None], "yxc"),
        (["run", "band", "y", "x"], "tcyx"),
        (["run", "member", "lat", "lon"], "tcyx"),
        (["month", "time", "y", "x"], "ctyx"),
        (["t", "c", "focus", "y", "x"], "tczyx"),
        (["z", "dim_1", "dim_2"], "zyx"),
        (["x", "other"], "xy"),
        (["iline", "xline", "samples"], "yxc"),
        (["time", "band"], None),
    ],
)
def test_a_guess_leaves_known_names_alone_and_names_the_option(names, axes):
    named = axes_from_names(names)
    assert named.axes == axes
    assert "`axes`" in named.warnings[0]


def test_what_a_file_states_of_an_axis_settles_it():
    assert axes_from_names(["ap", "y", "x"], [SOME_SPACE] * 3)[:2] == ("zyx", ())
    assert axes_from_names(["level", "y", "x"], [NO_SPACE, "", ""])[:2] == ("cyx", ())
    for careless in (SOME_SPACE, NO_SPACE):
        assert axes_from_names(["c", "y", "x"], [careless] * 3)[:2] == ("cyx", ())
    assert axes_from_names(["i", "j"], ["x", "y"])[:2] == ("xy", ())
