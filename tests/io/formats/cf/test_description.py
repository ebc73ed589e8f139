"""The header that the CF conventions give a variable, compared with what xarray and rioxarray make of it."""

import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401  (it adds `rio` to xarray)
import xarray as xr

from chunkmorph.core.header import Ruler
from chunkmorph.core.meaning import Calibration
from chunkmorph.io.formats import cf
from chunkmorph.io.formats.geo.systems import wkt_of

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


def as_variable(array):
    attributes = array.attrs | array.encoding
    return cf.Variable(array.dims, array.shape, array.dtype, attributes, lambda span: array.values[span])


def describe(array, axes=None):
    """Describe an undecoded array as a file would present it."""
    variables = xr.conventions.encode_dataset_coordinates(array.to_dataset(name="data"))[0]
    variables = {name: as_variable(variable) for name, variable in variables.items()}
    return cf.describe(variables["data"], variables.get, axes)


def grid(**coordinates):
    array = xr.DataArray(np.zeros([len(values) for values in coordinates.values()], "i2"), dims=coordinates)
    return array.assign_coords(coordinates)


def utm():
    array = grid(y=4_100_015.0 - 30 * np.arange(6), x=300_015.0 + 30 * np.arange(8))
    return array.rio.write_crs(32633).rio.write_transform()


@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("i2", {"_FillValue": -1}),
        ("i2", {"missing_value": np.array([2], "i2")}),
        ("i2", {"_FillValue": -1, "missing_value": [2, 3]}),
        ("f4", {"_FillValue": np.nan, "missing_value": -2.0}),
        ("i1", {"_FillValue": -1, "_Unsigned": "true"}),
        ("u1", {"_Unsigned": "false"}),
        ("i2", {"_FillValue": 3, "scale_factor": 0.5, "add_offset": 10.0}),
    ],
)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_values_decode_as_in_xarray(dtype, attributes):
    array = xr.DataArray(np.arange(-3, 5).astype(dtype).reshape(2, 4), dims=("y", "x"), attrs=attributes)
    header, decoding, warnings = describe(array)
    patch = decoding.patch(array.values, header)
    scale, offset, _ = header.meaning.calibrations[0] if header.meaning else Calibration()
    ours = np.where(patch.validity, patch.values * scale + offset, np.nan)
    np.testing.assert_array_equal(ours, xr.decode_cf(array.to_dataset(name="data"))["data"].values)
    assert not warnings


@pytest.mark.parametrize(
    "change",
    [
        lambda array: array,
        lambda array: array[2:, 3:],
        lambda array: array[::2, ::3],
        lambda array: array[::-1],
        lambda array: array[3:4],
        lambda array: array.T,
        lambda array: array.drop_vars(["x", "y"]),
    ],
)
def test_the_transform_follows_the_coordinates_as_in_rioxarray(change):
    array = change(utm())
    header, _, warnings = describe(array)
    assert header.geo.corner_transform == array.rio.transform(recalc=array.rio.height > 1)[:6]
    assert pyproj.CRS(wkt_of(header.geo)).to_epsg() == 32633
    assert (header.axes, warnings) == ("".join(array.dims), ())


def test_a_rotated_grid_keeps_its_stored_transform():
    array = utm().drop_vars(["x", "y"])
    array.spatial_ref.attrs["GeoTransform"] = "100 3 4 200 4 -3"
    assert describe(array).header.geo.corner_transform == array.rio.transform()[:6]


def test_a_projection_may_be_given_by_its_parameters_alone():
    array = utm()
    for name in ("crs_wkt", "spatial_ref"):
        del array.spatial_ref.attrs[name]
    assert pyproj.CRS(wkt_of(describe(array).header.geo)).to_epsg() == 32633


def test_latitude_and_longitude_in_float32_are_even_degrees():
    array = grid(lon=(100.05 + 0.1 * np.arange(700)).astype("f4"), lat=np.float32([50.15, 50.05, 49.95]))
    header, _, warnings = describe(array)
    assert (header.axes, header.geo.unit, warnings) == ("xy", "degree", ())
    assert header.geo.corner_transform == pytest.approx((0.1, 0, 100, 0, -0.1, 50.2), abs=1e-12)


def test_coordinates_say_which_axis_they_are_and_give_rulers():
    array = grid(n=[6, 12, 18], i=[1.0, 1.5], j=[4.0, 4.25], k=[9.0, 7.0])
    array.n.attrs.update(units="hours since 2001-01-01")
    array.i.attrs.update(axis="X", units="um")
    array.j.attrs.update(standard_name="projection_y_coordinate", units=b"um")
    array.k.attrs.update(positive="up", units="m")
    header, _, warnings = describe(array)
    assert (header.axes, header.geo, warnings) == ("txyz", None, ())
    assert header.rulers == {
        "t": Ruler(6, "hour"),
        "x": Ruler(0.5, "micrometer", 1),
        "y": Ruler(0.25, "micrometer", 4),
        "z": Ruler(2, "meter"),
    }


def test_uneven_coordinates_give_no_pixel_size_and_no_stale_transform():
    header, _, (warning,) = describe(utm().isel(x=[0, 1, 5]))
    assert "x" not in header.rulers
    assert not header.geo.transform
    assert "'x' are not evenly spaced" in warning


def test_the_numbers_of_the_pixels_are_no_pixel_size():
    assert describe(grid(y=np.arange(3), x=np.arange(4))).header.rulers == {}


def test_only_a_little_of_a_huge_coordinate_is_read():
    spans = []

    def read(span):
        spans.append(span.stop - span.start)
        return np.arange(span.start, span.stop) * 0.5

    coordinate = cf.Variable(("x",), (10**10,), np.dtype("f8"), {}, read)
    description = cf.describe(cf.Variable(("x",), (10**10,), np.dtype("u1"), {}), {"x": coordinate}.get)
    assert description.header.rulers == {"x": Ruler(0.5)}
    assert sum(spans) < 20_000


def test_the_users_axes_silence_a_guess_and_take_the_coordinates():
    array = grid(focus=[0.0, 2.0], y=[0, 1], x=[0, 1])
    assert "`axes`" in describe(array).warnings[0]
    header, _, warnings = describe(array, "zyx")
    assert (header.rulers, warnings) == ({"z": Ruler(2), "y": Ruler(1), "x": Ruler(1)}, ())
    assert describe(utm(), "xy").header.geo is None


@pytest.mark.parametrize("junk", [None, "?", b"\xff", [], [[1]], {"a": 1}, 10**400, np.inf, 1, "a: b:"])
def test_attributes_that_make_no_sense_are_passed_over(junk):
    names = "_FillValue missing_value _Unsigned scale_factor units grid_mapping _CRS transform long_name"
    for name in names.split():
        for dtype in ("i2", "f4"):
            variable = cf.Variable(("y", "x"), (2, 2), np.dtype(dtype), {name: junk})
            assert cf.describe(variable, {}.get).header.dtype == dtype
