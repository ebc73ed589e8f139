"""Images made from xarray's arrays."""

import numpy as np
import pytest
import rioxarray  # noqa: F401  (it adds `rio` to xarray)
import xarray as xr

import chunkmorph as cm
from chunkmorph.core.meaning import Calibration
from tests.io.formats.zarr.helpers import QUIET, header_of, nodata_mask
from tests.io.helpers import assert_reads
from tests.support import assert_same

pytestmark = [pytest.mark.usefixtures("folder"), *QUIET]


@pytest.fixture
def array(noise):
    coordinates = {"band": ["red", "nir"], "y": 995.0 - 10 * np.arange(40), "x": 5.0 + 10 * np.arange(56)}
    attributes = {"_FillValue": 3, "scale_factor": 0.5, "units": "K"}
    labelled = xr.DataArray(np.stack([noise, ~noise]), coordinates, name="data", attrs=attributes)
    return labelled.rio.write_crs(32633)


@pytest.mark.parametrize("chunks", [None, 16])
def test_an_array_brings_its_names_place_and_attributes(array, chunks):
    image = cm.asimage(array.chunk(chunks) if chunks else array)
    assert_reads(image, array.values, "cyx")
    header = header_of(image)
    assert (image.channels, image.nodata) == (("red", "nir"), 3)
    assert header.meaning.calibrations == (Calibration(0.5, 0, "K"),) * 2
    assert (header.geo.corner_transform, header.geo.epsg) == (array.rio.transform()[:6], 32633)
    assert_same(nodata_mask(image), array.values == 3)


@pytest.mark.parametrize("chunks", [None, {}])
def test_what_xarray_has_decoded_is_not_decoded_again_or_loaded(array, chunks):
    array.to_zarr("in.zarr", encoding={"data": {"chunks": (1, 16, 16)}})
    lazy = xr.open_zarr("in.zarr", chunks=chunks)["data"]
    image = cm.asimage(lazy)
    assert_reads(image, np.where(array == 3, np.nan, array * 0.5), "cyx")
    assert header_of(image).meaning.calibrations == (Calibration(unit="K"),) * 2
    assert_same(nodata_mask(image > 9), array.values == 3)
    assert not lazy.variable._in_memory


def test_a_file_that_an_array_is_read_from_is_not_overwritten(array):
    array.to_netcdf("in.tif", engine="h5netcdf")
    lazy = xr.open_dataarray("in.tif", engine="h5netcdf", decode_coords="all")
    with pytest.raises(cm.ChunkmorphError, match="input"):
        cm.asimage(lazy).save("in.tif", overwrite=True)


def test_a_comparison_keeps_the_place_and_not_the_nodata_value(array):
    mask = (array > 9).assign_attrs(_FillValue=0).rename(spatial_ref="crs").drop_encoding()
    header = header_of(cm.asimage(mask))
    assert (header.masked, header.geo.epsg) == (False, 32633)


def test_dates_give_a_time_step():
    days = np.datetime64("2020-01-01", "ns") + np.arange(3) * np.timedelta64(8, "D")
    header = header_of(cm.asimage(xr.DataArray(np.zeros((3, 4)), {"when": days}, ("when", "x"))))
    assert (header.axes, header.rulers) == ("tx", {"t": (8, "day", 0)})


def test_an_operator_keeps_named_bands_apart():
    bands = np.stack([np.ones((4, 4), "u1"), np.zeros((4, 4), "u1")], axis=-1)
    assert_same(cm.erosion(xr.DataArray(bands, dims=("y", "x", "rgb"))).compute(), bands)


def test_a_guess_is_warned_of_and_a_dataset_is_refused(array):
    unclear = xr.DataArray(np.zeros((2, 3, 4)), dims=("run", "y", "x"))
    with pytest.warns(cm.ChunkmorphWarning, match="`axes`"):
        assert cm.asimage(unclear).axes == "cyx"
    assert cm.asimage(unclear, "tyx").axes == "tyx"
    with pytest.raises(cm.ChunkmorphError, match="a Dataset is not an image"):
        cm.asimage(array.to_dataset())


def test_an_array_beside_a_named_one_takes_its_axes_and_names_are_never_overruled():
    named = xr.DataArray(np.ones((3, 3, 3), "u1"), dims=("band", "y", "x"))
    assert cm.add(named, named.values).axes == "cyx"
    assert (cm.asimage(named) == xr.DataArray(named.values)).axes == "cyx"
    with pytest.raises(cm.ChunkmorphError, match="cxy"):
        _ = cm.asimage(named) == named.transpose("band", "x", "y")


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize(
    "change", [lambda lazy: lazy, lambda lazy: lazy[1:].T, lambda lazy: lazy.chunk(8) + 1]
)
def test_a_zarr_store_that_an_array_is_read_from_is_not_overwritten(noise, chunks, change):
    cm.asimage(noise).save("in.ome.zarr")
    lazy = xr.open_zarr("in.ome.zarr", chunks=chunks, consolidated=False)["0"]
    with pytest.raises(cm.ChunkmorphError, match="contains the input"):
        cm.asimage(change(lazy)).save("in.ome.zarr", overwrite=True)


def test_an_unknown_dimension_with_text_for_coordinates_is_the_channel():
    stains = xr.DataArray(np.zeros((2, 3, 4)), {"stain": ["DAPI", "GFP"]}, ("stain", "i", "j"))
    image = cm.asimage(stains)
    assert (image.axes, image.channels) == ("cyx", ("DAPI", "GFP"))
    assert cm.asimage(stains.rename(stain="slice", i="row", j="col")).axes == "zyx"


def test_coordinates_that_count_from_0_are_positions_only_beside_others_without_a_unit():
    volume = xr.DataArray(np.zeros((2, 3)), {"z": [0, 1], "x": [0, 0.5, 1]}, ("z", "x"))
    assert header_of(cm.asimage(volume)).rulers == {"z": (1, None, 0), "x": (0.5, None, 0)}
    volume.x.attrs["units"] = "mm"
    assert header_of(cm.asimage(volume)).rulers == {"x": (0.5, "millimeter", 0)}


@pytest.mark.parametrize(
    ("first", "attributes", "calibration"),
    [
        ("band", {"scales": [2, 2], "offsets": [1, 1]}, Calibration(2, 1)),
        ("channel", {"scales": [1, 2], "offsets": [1, 4]}, None),
        ("channel", {"units": "nm", "resolution": [4, 4]}, None),
        ("channel", {"units": "m", "resolution": 30}, Calibration(unit="m")),
        ("channel", {"units": "µm".encode("latin-1")}, Calibration(unit="µm")),
    ],
)
def test_only_attributes_that_describe_the_values_calibrate_them(first, attributes, calibration):
    labelled = xr.DataArray(np.zeros((2, 3, 4)), dims=(first, "y", "x"), attrs=attributes)
    assert header_of(cm.asimage(labelled)).meaning.calibrations == ((calibration,) * 2 if calibration else ())
