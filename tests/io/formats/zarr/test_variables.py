"""Zarr as xarray, rioxarray and GDAL write it, compared with what they read."""

import shutil

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401  (it adds `rio` to xarray)
import xarray as xr
import zarr

import chunkmorph as cm
from chunkmorph.core.meaning import Calibration
from tests.io.formats.zarr.helpers import QUIET, edited, header_of, nodata_mask, source_of
from tests.io.helpers import assert_reads
from tests.support import assert_same

pytestmark = [pytest.mark.usefixtures("folder"), *QUIET]
both_formats = pytest.mark.parametrize("zarr_format", [2, 3])


@pytest.fixture
def dataset(noise):
    """A packed height model with gaps, in UTM, with bounds and two-dimensional longitudes."""
    heights = np.where(noise > 30, noise * 0.5 + 100, np.nan)
    x = 300_010.0 + 20 * np.arange(56)
    data = xr.Dataset(
        {"height": (("y", "x"), heights, {"units": "m"}), "x_bounds": (("x", "side"), np.c_[x - 10, x + 10])},
        {"y": 4_000_005.0 - 10 * np.arange(40), "x": x, "lon": (("y", "x"), np.ones(noise.shape))},
    ).rio.write_crs(32633)
    data.x.attrs["bounds"] = "x_bounds"
    data.height.encoding.update(dtype="i2", scale_factor=0.5, add_offset=100.0, _FillValue=-1)
    return data


@both_formats
@pytest.mark.parametrize(
    ("path", "series"), [("in.zarr", None), ("in.zarr/height", None), ("in.zarr", "height")]
)
def test_a_dataset_opens_with_its_values_and_its_place(dataset, zarr_format, path, series):
    dataset.to_zarr("in.zarr", zarr_format=zarr_format)
    theirs = xr.open_zarr("in.zarr", decode_coords="all", chunks=None).height
    image = cm.imread(path, series=series)
    header = header_of(image)
    assert header.meaning.calibrations == (Calibration(0.5, 100, "m"),)
    assert_same(image.compute(masked=True).astype("f8").filled(np.nan) * 0.5 + 100, theirs.values)
    assert (header.geo.corner_transform, header.geo.epsg) == (theirs.rio.transform()[:6], 32633)
    assert (image.spacing, image.units) == ((10, 20), ("meter", "meter"))
    assert {place.name for place in source_of(image).locations} == {"height", "x", "y", "spatial_ref"}


def test_an_array_in_a_store_of_the_callers_finds_its_coordinates(dataset):
    store = zarr.storage.MemoryStore()
    dataset.to_zarr(store)
    assert header_of(cm.asimage(zarr.open_group(store)["height"])).geo.epsg == 32633


def test_a_variable_of_a_tree_inherits_coordinates(dataset):
    tree = {"/": xr.Dataset(coords={"y": dataset.y, "x": dataset.x}), "/a/b": dataset[["height"]]}
    xr.DataTree.from_dict(tree).to_zarr("in.zarr")
    assert cm.imread("in.zarr").spacing == (10, 20)


def test_several_variables_are_listed_by_the_error_and_by_info(dataset, cli):
    dataset.assign(slope=dataset.height * 2).to_zarr("in.zarr")
    with pytest.raises(cm.ChunkmorphError, match="height, lon, slope"):
        cm.imread("in.zarr")
    assert "height, lon, slope" in cli("info", "in.zarr", "--series", "slope")[1]


def test_editing_a_coordinate_makes_an_output_stale(dataset):
    dataset.to_zarr("in.zarr")
    cm.imread("in.zarr").save("out.zarr")
    assert cm.imread("in.zarr").save("out.zarr").up_to_date
    zarr.open_array("in.zarr/x")[:] += 20
    assert not cm.imread("in.zarr").save("out.zarr", overwrite=True).up_to_date


def test_damaged_coordinates_are_left_out_with_a_warning(dataset, folder):
    dataset.to_zarr("in.zarr")
    (folder / "in.zarr/x/c/0").write_bytes(b"damaged")
    with pytest.warns(cm.ChunkmorphWarning, match="coordinates 'x' cannot be read"):
        assert not header_of(cm.imread("in.zarr")).geo.transform
    shutil.rmtree("in.zarr/spatial_ref")
    with pytest.warns(cm.ChunkmorphWarning) as caught:
        cm.imread("in.zarr")
    assert "grid mapping 'spatial_ref' is not beside it" in str(caught[-1].message)


@both_formats
@pytest.mark.parametrize(("dtype", "fill"), [("u1", 0), ("u1", None), ("f4", 0.0), ("f4", 7.0), ("i8", 9)])
def test_nodata_is_what_xarray_masks(zarr_format, dtype, fill):
    array = xr.DataArray(np.arange(12).reshape(3, 4).astype(dtype), {"y": [0, 1, 2]}, ("y", "x"), "data")
    array.to_zarr("in.zarr", zarr_format=zarr_format, encoding={"data": {"_FillValue": fill}})
    assert_same(nodata_mask(cm.imread("in.zarr")), xr.open_zarr("in.zarr")["data"].isnull().values)


def test_a_fill_value_of_zero_that_may_be_a_default_stays_valid():
    group = zarr.create_group("in.zarr", zarr_format=2)
    group.create_array("data", data=np.eye(3, dtype="u1"), attributes={"_ARRAY_DIMENSIONS": ["y", "x"]})
    assert cm.imread("in.zarr").nodata is None
    zarr.consolidate_metadata("in.zarr")
    with pytest.warns(cm.ChunkmorphWarning, match="`nodata`"):
        assert cm.imread("in.zarr").nodata is None


def test_several_missing_values_and_unsigned_bytes_are_read():
    attributes = {"_FillValue": -1, "missing_value": [2, 3], "_Unsigned": "true"}
    zarr.create_array("in.zarr", data=np.int8([[-2, -1, 2, 3]]), attributes=attributes)
    assert cm.imread("in.zarr").compute(masked=True).tolist() == [[254, None, None, None]]
    assert cm.imread("in.zarr", nodata=2).compute(masked=True).tolist() == [[254, 255, None, 3]]


def test_what_gdal_writes_is_read_as_gdal_reads_it(noise):
    profile = {"width": 56, "height": 40, "count": 1, "dtype": "uint8", "nodata": 0, "crs": "EPSG:3035"}
    transform = rasterio.Affine(25, 0, 4e6, 0, -25, 3e6)
    with rasterio.open("in.zarr", "w", "Zarr", transform=transform, **profile) as file:
        file.write(noise, 1)
    image = cm.imread("in.zarr")
    assert_reads(image, noise)
    assert (header_of(image).geo.corner_transform, header_of(image).geo.epsg) == (transform[:6], 3035)
    assert image.nodata == 0


def test_a_guessed_axis_is_warned_of_unless_axes_are_given():
    zarr.create_array("in.zarr", shape=(2, 3, 4), dtype="u1", dimension_names=["member", "y", "x"])
    for opener, array in [(cm.imread, "in.zarr"), (cm.asimage, zarr.open_array("in.zarr"))]:
        with pytest.warns(cm.ChunkmorphWarning, match="'member'.*`axes`"):
            assert opener(array).axes == "cyx"
        assert opener(array, axes="zyx").axes == "zyx"


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_xarray_reads_the_physical_values_of_an_output(dataset, dtype):
    dataset.height.encoding["dtype"] = dtype
    dataset.to_zarr("in.zarr")
    zarr.create_group("out")
    cm.imread("in.zarr").save("out/height.zarr")
    theirs = xr.open_zarr("out", consolidated=False)["height.zarr"]
    assert_same(theirs.values.astype("f8"), dataset.height.values)
    assert theirs.units == "m"
    assert header_of(cm.imread("out/height.zarr")) == header_of(cm.imread("in.zarr"))

    with edited("out/height.zarr/zarr.json") as metadata:
        metadata["attributes"]["scale_factor"] = 2
        for name in ("units", "add_offset", "_FillValue"):
            del metadata["attributes"][name]
    header = header_of(cm.imread("out/height.zarr"))
    assert (header.meaning.calibrations, header.masked) == ((Calibration(2),), False)
