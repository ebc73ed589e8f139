"""Choosing and reading a data set of an HDF5 file, compared with h5py."""

import json
import re
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
import xarray

import chunkmorph as cm
from chunkmorph.api.deriving import header_of
from chunkmorph.core.header import Ruler
from tests.io.helpers import assert_reads
from tests.support import assert_same, output_of, start_python

pytestmark = pytest.mark.usefixtures("folder")


def write(pixels, attributes=(), **options):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("scan/data", data=pixels, **options).attrs.update(attributes)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chunks": (2, 8, 8), "compression": "gzip", "shuffle": True, "fletcher32": True},
        {"compression": "lzf"},
        hdf5plugin.Blosc(),
        hdf5plugin.Zstd(),
        hdf5plugin.Bitshuffle(),
    ],
)
def test_any_layout_and_filter_is_read(options, stack):
    write(stack[0], **options)
    assert_reads(cm.imread("a.h5"), stack[0])


@pytest.mark.parametrize(
    ("dtype", "meant"),
    [(">u2", "u2"), (">f8", "f8"), ("f2", "f4"), ("?", "?"), (h5py.enum_dtype({"a": 0, "b": 1}, "i1"), "i1")],
)
def test_any_type_of_number_is_read(dtype, meant, noise):
    write((noise % 2).astype(dtype))
    assert_reads(cm.imread("a.h5"), (noise % 2).astype(meant))


@pytest.mark.parametrize("size", [512, 4096])
def test_a_user_block_may_come_first(size, noise):
    with h5py.File("a.mat", "w", userblock_size=size) as file:
        file["data"] = noise
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_reads(cm.imread("a.mat"), noise)


@pytest.fixture
def several(noise):
    with h5py.File("a.h5", "w") as file:
        file.update({"raw": noise, "results/labels": noise // 2, "angles": np.arange(5), "note": "text"})
        file["alias"] = h5py.SoftLink("/note")
        file["results/back"] = file["/"]


@pytest.mark.parametrize(
    "series", ["results/labels", "/results/labels", "results/back/results/labels", 1, "1"]
)
def test_the_series_is_a_path_or_a_number(series, several, noise):
    assert_reads(cm.imread("a.h5", series=series), noise // 2)


def test_a_group_of_one_image_may_stand_for_it(noise):
    with h5py.File("a.h5", "w") as file:
        file.update({"first/data": noise, "second/data": noise // 2})
    assert_reads(cm.imread("a.h5", series="second"), noise // 2)


def test_errors_and_info_list_the_images(several, cli):
    for series in (None, "absent", "raw/deeper", 2):
        with pytest.raises(cm.ChunkmorphError, match=r"holds 2 images.*: raw, results/labels\.$"):
            cm.imread("a.h5", series=series)
    assert re.search(r"other series +results/labels\n", cli("info", "a.h5", "--series", "raw")[1])
    with pytest.raises(cm.ChunkmorphError, match="not supported"):
        cm.imread("a.h5", series="note")
    with pytest.raises(cm.ChunkmorphError, match="no level 1"):
        cm.imread("a.h5", series="raw", level=1)


def test_among_very_many_data_sets_few_are_opened(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        for number in range(1500):
            file[f"frame{number}"] = [[number]]
    opened = []
    get_item = h5py.Group.__getitem__
    monkeypatch.setattr(h5py.Group, "__getitem__", lambda *given: opened.append(1) or get_item(*given))
    assert cm.imread("a.h5", series="frame1234").compute().tolist() == [[1234]]
    assert len(opened) < 10
    with pytest.raises(cm.ChunkmorphError, match="more than 20 images"):
        cm.imread("a.h5")
    assert len(opened) < 300


@pytest.mark.parametrize(
    ("axes", "sizes", "spacing"),
    [
        ("zyx", np.float32([2, 0.1, 0.3]), (2, 0.1, 0.3)),
        ("yx", [1, 0.1, 0.3], (0.1, 0.3)),
        ("yx", [0.1, 0.3], (0.1, 0.3)),
        ("czyx", [2, 0.1, 0.3], (2, 0.1, 0.3)),
        ("zyxc", [2, 0.1, 0.3, 1], (2, 0.1, 0.3)),
    ],
)
def test_element_size_um_is_the_pixel_size(axes, sizes, spacing):
    write(np.zeros((2,) * len(axes)), {"element_size_um": sizes})
    image = cm.imread("a.h5", axes=axes)
    assert (image.spacing, set(image.units)) == (spacing, {"micrometer"})


def test_ilastiks_axistags_name_the_axes(stack):
    tags = [
        {"key": key, "typeFlags": 2, "resolution": size}
        for key, size in zip("xyzc", [2, 3, 4, 0], strict=True)
    ]
    write(stack, {"axistags": json.dumps({"axes": tags})})
    image = cm.imread("a.h5")
    assert_reads(image, stack, "xyzc")
    assert image.spacing == (2, 3, 4)


@pytest.mark.parametrize("attributes", [{"axistags": "{"}, {"element_size_um": "big"}, {"DIMENSION_LIST": 3}])
def test_damaged_metadata_are_ignored_with_a_warning(attributes, noise):
    write(noise, attributes)
    with pytest.warns(cm.ChunkmorphWarning, match="ignored"):
        assert_reads(cm.imread("a.h5"), noise)


def test_a_true_colour_picture_is_no_volume(rng):
    colours = rng.integers(0, 256, (5, 6, 3), np.uint8)
    write(
        colours,
        {"IMAGE_SUBCLASS": np.bytes_("IMAGE_TRUECOLOR"), "INTERLACE_MODE": np.bytes_("INTERLACE_PIXEL")},
    )
    assert_reads(cm.imread("a.h5"), colours, "yxc")


def test_labels_and_scales_give_axes_and_rulers(stack):
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("data", data=stack[0])
        dataset.dims[0].label = "channel"
        dataset.dims[1].label = "y"
        for axis, name, step in [(1, "scales/first", 0.5), (2, "scales/x", 0.25)]:
            scale = file.create_dataset(name, data=10 + step * np.arange(dataset.shape[axis]))
            scale.attrs["units"] = "mm"
            scale.make_scale()
            dataset.dims[axis].attach_scale(scale)
    image = cm.imread("a.h5")
    assert_reads(image, stack[0], "cyx")
    assert header_of(image).rulers == {"y": Ruler(0.5, "millimeter", 10), "x": Ruler(0.25, "millimeter", 10)}


@pytest.mark.parametrize("group", [None, "model/run"])
def test_netcdf_is_read_as_xarray_reads_it(group, rng):
    import rioxarray  # noqa: F401  it adds the accessor `rio`

    values = rng.integers(0, 500, (2, 6, 7)) / 2
    values[0, 1, 2] = np.nan
    coordinates = {"y": 5000 - 30.0 * np.arange(6), "x": 1000 + 30.0 * np.arange(7)}
    array = xarray.DataArray(values, coordinates, ("time", "y", "x"), "snow", {"units": "cm"})
    array = array.assign_coords(area=(("y", "x"), np.ones((6, 7)))).rio.write_crs("EPSG:32633")
    array.encoding |= {"dtype": "int16", "scale_factor": 0.5, "add_offset": 10, "_FillValue": -999}
    array.to_netcdf("a.nc", engine="h5netcdf", group=group)

    image = cm.imread("a.nc")
    header = header_of(image)
    ((scale, offset, unit),) = header.meaning.calibrations
    with xarray.open_dataset("a.nc", engine="h5netcdf", group=group, decode_coords="all") as want:
        assert_same((image.compute(masked=True) * scale + offset).filled(np.nan), want.snow.values)
        assert header.geo.corner_transform == tuple(want.snow.rio.transform())[:6]
    assert (image.axes, image.nodata, unit, image.units) == ("tyx", -999, "cm", ("meter", "meter"))


def test_an_unknown_filter_is_named():
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("data", (4, 4), "u1", compression=399, allow_unknown_filter=True)
        dataset.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(cm.ChunkmorphError, match=r"filter 399.*HDF5_PLUGIN_PATH"):
        cm.imread("a.h5")


def test_a_damaged_chunk_is_an_error(noise):
    write(noise, compression="gzip", chunks=(8, 8))
    with h5py.File("a.h5", "r+") as file:
        file["scan/data"].id.write_direct_chunk((8, 8), b"not deflated")
    with pytest.raises(cm.ChunkmorphError, match="/scan/data cannot be read"):
        cm.imread("a.h5").compute()


def test_a_file_can_be_rewritten_while_its_image_lives(noise):
    write(noise)
    image = cm.imread("a.h5")
    assert_same(image.compute(), noise)
    output_of(start_python("import h5py; h5py.File('a.h5', 'r+')['scan/data'][...] = 7"))
    assert_same(cm.imread("a.h5").compute(), np.full_like(noise, 7))
    for other in (noise[:5], np.tile(noise, 2)):
        write(other)
        assert_same(cm.imread("a.h5").compute(), other)
        with pytest.raises(cm.ChunkmorphError, match="has changed"):
            image.compute()


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_the_user_holds_open_is_read_and_stays_open(mode, noise):
    write(noise)
    with h5py.File("a.h5", mode) as file:
        dataset = file["scan/data"]
        assert_reads(cm.imread("a.h5"), noise)
        assert_same(dataset[...], noise)


def test_scales_of_one_name_each_measure_their_own_axis():
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("data", (4, 4), "u1")
        for axis, (name, step) in enumerate([("down", 2.0), ("across", 0.5)]):
            file[name] = step * np.arange(4)
            file[name].make_scale("position")
            dataset.dims[axis].attach_scale(file[name])
    assert cm.imread("a.h5").spacing == (2, 0.5)


@pytest.mark.parametrize(("axes", "spacing"), [("xyz", (3, 2, 1)), ("yxc", (2, 3))])
def test_element_size_um_that_may_be_in_either_order_gives_a_warning(axes, spacing):
    write(np.zeros((2, 2, 2)), {"element_size_um": [1, 2, 3]})
    with pytest.warns(cm.ChunkmorphWarning, match="Fiji's order"):
        assert cm.imread("a.h5", axes=axes).spacing == spacing
    assert cm.imread("a.h5", axes="tyx").spacing == (2, 3)
