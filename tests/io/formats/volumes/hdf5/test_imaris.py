"""Reading Imaris files, which are written here as Imaris lays them out."""

import h5py
import numpy as np
import pytest

import chunkmorph as cm
from chunkmorph.api.deriving import header_of
from chunkmorph.core.header import Channel, Ruler
from tests.io.helpers import assert_reads

pytestmark = pytest.mark.usefixtures("folder")


def set_texts(group, **texts):
    for name, text in texts.items():
        group.attrs[name] = np.frombuffer(str(text).encode(), "S1")


def write_imaris(pixels, suffix=""):
    """Add a tczyx image with two levels to a.ims. Its voxels are 0.5 by 0.25 by 2 µm."""
    with h5py.File("a.ims", "a") as file:
        for level, shrunk in enumerate([pixels, pixels[..., ::2, ::2, ::2]]):
            for time, channel in np.ndindex(shrunk.shape[:2]):
                volume = shrunk[time, channel]
                group = file.create_group(
                    f"DataSet{suffix}/ResolutionLevel {level}/TimePoint {time}/Channel {channel}"
                )
                padded = np.pad(volume, [(0, -length % 8) for length in volume.shape])
                group.create_dataset("Data", data=padded, chunks=(8, 8, 8), compression="gzip")
                set_texts(
                    group, **dict(zip(["ImageSizeZ", "ImageSizeY", "ImageSizeX"], volume.shape, strict=True))
                )
        info = file.create_group(f"DataSetInfo{suffix}")
        depth, height, width = pixels.shape[2:]
        image = info.create_group("Image")
        set_texts(image, X=width, Y=height, Z=depth, Unit="um", ExtMin0=100, ExtMin1=-5, ExtMin2=0)
        set_texts(image, ExtMax0=100 + width / 2, ExtMax1=height / 4 - 5, ExtMax2=2 * depth)
        set_texts(info.create_group("Channel 0"), Name="Hoechst é", Color="0.000 0.200 1.000")
        set_texts(info.create_group("Channel 1"), Name="(name not specified)", Color="1 0 0")
        times = {f"TimePoint{time + 1}": f"2020-01-02 10:{time:02}:00.500" for time in range(len(pixels))}
        set_texts(info.create_group("TimeInfo"), **times)
        file.require_group("Thumbnail").require_dataset("Data", (4, 16), "u1")


@pytest.fixture
def movie(rng):
    return rng.integers(1, 4096, (11, 2, 2, 10, 20), np.uint16)


def test_time_points_and_channels_are_axes_and_padding_is_cropped(movie):
    write_imaris(movie)
    image = cm.imread("a.ims")
    assert_reads(image, movie, "tczyx")
    assert header_of(image).channels == (Channel("Hoechst é", "0033FF"), Channel("", "FF0000"))
    assert header_of(image).rulers == {
        "x": Ruler(0.5, "micrometer", 100.25),
        "y": Ruler(0.25, "micrometer", -4.875),
        "z": Ruler(2, "micrometer", 1),
        "t": Ruler(60, "second"),
    }


def test_a_coarser_level_has_the_same_axes_and_extents(movie):
    write_imaris(movie[:1, :1])
    assert_reads(cm.imread("a.ims"), movie[0, 0])
    image = cm.imread("a.ims", level=-1)
    assert_reads(image, movie[0, 0, ::2, ::2, ::2])
    assert (image.spacing, image.origin) == ((4, 0.5, 1), (2, -4.75, 100.5))
    with pytest.raises(cm.ChunkmorphError, match="it has 2 levels"):
        cm.imread("a.ims", level=2)


def test_several_images_are_series(movie):
    write_imaris(movie[:1])
    write_imaris(movie[1:2, :, :1], suffix="1")
    with pytest.raises(cm.ChunkmorphError, match="DataSet, DataSet1"):
        cm.imread("a.ims")
    assert_reads(cm.imread("a.ims", series=1), movie[1, :, 0], "cyx")
    assert cm.imread("a.ims", series="/Thumbnail/Data").shape == (4, 16)


def test_a_missing_time_point_or_an_impossible_size_is_refused(movie):
    write_imaris(movie[:3])
    with h5py.File("a.ims", "r+") as file:
        del file["DataSet/ResolutionLevel 0/TimePoint 1"]
        set_texts(file["DataSet/ResolutionLevel 1/TimePoint 0/Channel 0"], ImageSizeX=17)
    with pytest.raises(cm.ChunkmorphError, match="lacks 'TimePoint 1'"):
        cm.imread("a.ims")
    with pytest.raises(cm.ChunkmorphError, match="do not fit its data"):
        cm.imread("a.ims", level=1)


@pytest.mark.parametrize("stored", [str, list, float])
def test_attributes_may_be_text_characters_or_numbers(movie, stored):
    write_imaris(movie[:1, :1])
    with h5py.File("a.ims", "r+") as file:
        file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"].attrs["ImageSizeX"] = stored("20")
        file["DataSetInfo/Image"].attrs["ExtMax0"] = stored("110")
    image = cm.imread("a.ims")
    assert_reads(image, movie[0, 0])
    assert image.spacing == (2, 0.25, 0.5)


def test_without_any_sizes_the_data_set_is_read_whole(movie):
    with h5py.File("a.ims", "w") as file:
        file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"] = movie[0, 0]
    with pytest.warns(cm.ChunkmorphWarning, match="padded"):
        assert_reads(cm.imread("a.ims"), movie[0, 0])
