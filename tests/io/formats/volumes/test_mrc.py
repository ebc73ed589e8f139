"""Reading MRC files, compared with mrcfile, and with IMOD's description where mrcfile stops."""

import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest

import chunkmorph as cm
from tests.io.helpers import assert_reads
from tests.support import assert_same

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def volume(rng):
    return rng.integers(-100, 100, (4, 18, 23), np.int16)


def write(path, pixels, voxel_size=(1.1, 2.2, 3.3), **fields):
    with mrcfile.new(path, pixels, compression="gzip" if path.endswith(".gz") else None) as file:
        file.voxel_size = voxel_size
        for name, value in fields.items():
            file.header[name] = value


def overwrite(path, offset, data):
    with Path(path).open("r+b") as file:
        file.seek(offset)
        file.write(data)


def stamp_as_imod(path, flags):
    overwrite(path, 152, b"IMOD" + struct.pack("<i", flags))


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz", "no suffix"])
@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "<u2", ">f4", "<f4", "<f2", ">f2"])
def test_every_mode_and_byte_order_gives_mrcfiles_array(name, dtype, volume):
    with mrcfile.new(
        name, volume.astype(dtype), compression="gzip" if name.endswith(".gz") else None
    ) as file:
        file.set_extended_header(np.zeros(37, "V1"))
        file.voxel_size = (1.1, 2.2, 3.3)
    image = cm.imread(name)
    assert_reads(image, mrcfile.read(name).astype(dtype.lstrip("<>").replace("f2", "f4")))
    assert image.spacing == pytest.approx((3.3, 2.2, 1.1), rel=1e-6)
    assert image.units == ("angstrom",) * 3


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("name", ["a.mrc", "a.map", "a.rec", "A.ST", "a.mrcs"])
def test_an_old_header_has_no_mark_no_stamp_and_no_origin(byte_order, name, volume):
    write(name, volume.astype(f"{byte_order}i2"), origin=(1, 2, 3), nversion=0)
    overwrite(name, 208, bytes(8))
    image = cm.imread(name)
    assert_reads(image, volume)
    assert image.origin == (0, 0, 0)


def test_a_wrong_machine_stamp_is_overruled(volume):
    write("a.mrc", volume.astype(">i2"))
    overwrite("a.mrc", 212, b"DD\0\0")
    assert_reads(cm.imread("a.mrc"), volume)


def test_a_width_that_looks_like_a_zip_is_no_zip():
    pixels = np.ones((2, int.from_bytes(b"PK", "little")), np.int16)
    write("a.mrc", pixels)
    assert_same(cm.imread("a.mrc").compute(), pixels)


@pytest.mark.parametrize(("flags", "dtype"), [(0, "u1"), (4, "u1"), (1, "i1"), (13, "i1")])
def test_imod_says_whether_bytes_are_signed(flags, dtype, volume):
    write("a.rec", volume.astype("i1"))
    stamp_as_imod("a.rec", flags)
    assert_reads(cm.imread("a.rec"), volume.astype(dtype))


def test_bytes_are_unsigned_if_their_stated_range_needs_it(volume):
    write("a.mrc", volume.astype("i1"), dmin=0, dmax=255, nversion=0)
    assert_reads(cm.imread("a.mrc"), volume.astype("u1"))


def test_old_bytes_of_unknown_sign_give_a_warning_whose_remedy_works(volume):
    write("a.mrc", volume.astype("i1"), dmin=0, dmax=0, nversion=0)
    with pytest.warns(cm.ChunkmorphWarning, match="dtype uint8 and offset 1024"):
        assert_reads(cm.imread("a.mrc"), mrcfile.read("a.mrc"))
    assert_reads(cm.imread("a.mrc", shape=volume.shape, dtype="uint8", offset=1024), volume.astype("u1"))


def test_rgb_is_a_last_axis(rng):
    colours = rng.integers(0, 256, (2, 7, 9, 3), np.uint8)
    write("a.mrc", colours.reshape(2, 7, 27).view("i1"), mode=16, nx=9)
    image = cm.imread("a.mrc")
    assert_reads(image, colours, "zyxc")
    assert image.channels == ("red", "green", "blue")


@pytest.mark.parametrize(("name", "width"), [("a.mrc", 22), ("a.mrc", 21), ("a.mrc.gz", 21)])
def test_pixels_of_four_bits_are_unpacked(name, width, rng):
    counts = rng.integers(0, 16, (3, 8, 22), np.uint8)
    write(name, (counts[..., ::2] + 16 * counts[..., 1::2]).view("i1"), mode=101, nx=width)
    assert_reads(cm.imread(name), counts[..., :width])


def test_imod_may_flag_bytes_as_pairs_of_pixels(rng):
    counts = rng.integers(0, 16, (3, 8, 22), np.uint8)
    write("a.mrc", (counts[..., ::2] + 16 * counts[..., 1::2]).view("i1"))
    stamp_as_imod("a.mrc", 16)
    assert_reads(cm.imread("a.mrc"), counts)


def test_sizes_follow_the_named_axes_and_starts_the_stored_ones(volume):
    write("a.map", volume, (1, 2, 4), mapc=3, mapr=1, maps=2, nxstart=10, nystart=-20, nzstart=30)
    image = cm.imread("a.map")
    assert_reads(image, mrcfile.read("a.map"), "yxz")
    assert (image.spacing, image.origin) == ((2, 1, 4), (60, -20, 40))


@pytest.mark.parametrize(
    ("flags", "version", "sign"), [(None, 20141, 1), (None, 0, 1), (4, 0, 1), (0, 0, -1)]
)
def test_a_stated_origin_comes_before_the_starts(flags, version, sign, volume):
    write("a.mrc", volume, origin=(1.5, -2.1, 3), nxstart=7, nversion=version)
    if flags is not None:
        stamp_as_imod("a.mrc", flags)
    assert cm.imread("a.mrc").origin == (3 * sign, -2.1 * sign, 1.5 * sign)


def test_an_empty_cell_is_no_voxel_size(volume):
    write("a.mrc", volume, 0)
    assert cm.imread("a.mrc").spacing is None


def test_a_skewed_cell_is_pointed_out(volume):
    write("a.map", volume, cellb=(90, 90, 120))
    with pytest.warns(cm.ChunkmorphWarning, match="90, 90, 120 degrees"):
        cm.imread("a.map")


def test_the_space_group_tells_pictures_stacks_and_volumes_apart(volume):
    write("picture.mrc", volume[0])
    assert_reads(cm.imread("picture.mrc"), volume[0])
    write("volumes.mrc", volume.reshape(2, 2, 18, 23))
    assert_reads(cm.imread("volumes.mrc"), mrcfile.read("volumes.mrc"), "tzyx")
    with mrcfile.new("pictures.mrc", volume) as file:
        file.set_image_stack()
        file.voxel_size = (1, 2, 3)
    assert_reads(cm.imread("pictures.mrc"), volume, "tyx")
    assert cm.imread("pictures.mrc").spacing == (2, 1)
    assert cm.imread("pictures.mrc", axes="zyx").spacing == (3, 2, 1)


def test_a_volume_in_the_space_group_of_stacks_goes_by_its_name_or_gives_a_warning(volume):
    for name in ("a.rec", "a.st", "a.mrc"):
        write(name, volume, ispg=0)
    assert (cm.imread("a.rec").axes, cm.imread("a.st").axes) == ("zyx", "tyx")
    with pytest.warns(cm.ChunkmorphWarning, match="zyx for a volume, or tyx for a stack"):
        assert cm.imread("a.mrc").axes == "zyx"
    assert cm.imread("a.mrc", axes="tyx").axes == "tyx"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"mode": 4}, "complex numbers"),
        ({"mode": 9}, "mode, 9, is not supported"),
        ({"nz": 5}, "cut off"),
        ({"ispg": 401, "mz": 3}, "no whole volumes"),
        ({"ispg": 401, "mz": 0}, "no whole volumes"),
    ],
)
def test_a_header_that_is_no_image_is_refused(fields, message, volume):
    write("a.mrc", volume, **fields)
    with pytest.raises(cm.ChunkmorphError, match=message):
        cm.imread("a.mrc")
