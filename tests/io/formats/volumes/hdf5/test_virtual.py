"""Data sets that lie in other files: external links, external storage and virtual data sets."""

import shutil
from pathlib import Path

import h5py
import pytest

import chunkmorph as cm
from chunkmorph.api.deriving import locations_of
from tests.io.helpers import assert_reads
from tests.support import assert_same, load

pytestmark = pytest.mark.usefixtures("folder")


def write(path, pixels, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=pixels, **options)


def write_virtual(path, layout):
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout, fillvalue=9)


def read_with_h5py(path):
    with h5py.File(path) as file:
        return file["data"][...]


def write_referrer(kind, pixels, name="part"):
    """Write a.h5, whose only image has its pixels in the file "part", to which it refers by `name`."""
    if kind == "storage":
        Path("part").write_bytes(b"head" + pixels.tobytes())
        with h5py.File("a.h5", "w") as file:
            segments = [(name, 4, 101), (name, 105, h5py.h5f.UNLIMITED)]
            file.create_dataset("data", pixels.shape, pixels.dtype, external=segments)
        return
    write("part", pixels)
    if kind == "link":
        with h5py.File("a.h5", "w") as file:
            file["data"] = h5py.ExternalLink(name, "/data")
    else:
        layout = h5py.VirtualLayout(pixels.shape, pixels.dtype)
        layout[...] = h5py.VirtualSource(name, "data", pixels.shape)
        write_virtual("a.h5", layout)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
class TestAnyReference:
    @pytest.mark.parametrize("name", ["part", "/moved/away/part", "../scans/part", "scans/part"])
    def test_the_other_file_is_found_and_counts_as_an_input(self, kind, name, stack):
        write_referrer(kind, stack[0], name)
        Path("scans").mkdir()
        for file in ("a.h5", "part"):
            Path(file).rename(f"scans/{file}")
        image = cm.imread("scans/a.h5")
        assert_reads(image, stack[0])
        assert [location.name for location in locations_of([image])] == ["a.h5", "part"]

    def test_a_change_in_the_other_file_outdates_an_output(self, kind, stack):
        write_referrer(kind, stack[0])
        cm.imread("a.h5").save("out.zarr")
        if kind == "storage":
            Path("part").write_bytes(b"head" + stack[1].tobytes())
        else:
            write("part", stack[1])
        cm.imread("a.h5").save("out.zarr", overwrite=True)
        assert_same(load("out.zarr"), read_with_h5py("a.h5"))

    def test_a_missing_file_is_an_error_before_and_after_opening(self, kind, stack):
        write_referrer(kind, stack[0])
        image = cm.imread("a.h5")
        Path("part").unlink()
        with pytest.raises(cm.ChunkmorphError, match="part has gone"):
            image.compute()
        (source,) = image._node.operation.sources
        with pytest.raises(cm.ChunkmorphError, match="cannot be read"):
            source.read(source.header.box)
        with pytest.raises(cm.ChunkmorphError, match="'part', which is missing"):
            cm.imread("a.h5")

    def test_a_cut_off_file_is_an_error(self, kind, stack):
        write_referrer(kind, stack[0])
        Path("part").write_bytes(Path("part").read_bytes()[:-10])
        with pytest.raises(cm.ChunkmorphError, match=r"cut off|truncated"):
            cm.imread("a.h5")


def test_mappings_may_skip_interleave_overlap_and_convert(stack):
    write("one.h5", stack[0].astype(">i4") - 100, chunks=(1, 8, 8))
    write("two.h5", stack[1, 0])
    one = h5py.VirtualSource("one.h5", "data", stack[0].shape)
    two = h5py.VirtualSource("two.h5", "data", stack[1, 0].shape)
    layout = h5py.VirtualLayout((7, 25, 40), "u2")
    layout[0:6:2, 2:23, 3:37] = one
    layout[1, :21, :34] = two
    layout[3, 5:12, 1:35:2] = one[2, ::3, 10:27]
    layout[:3, 24, :34] = two[4:7]
    layout[5, h5py.MultiBlockSlice(1, 5, 4, 3), :34] = two[h5py.MultiBlockSlice(0, 3, 6, 2)]
    layout[0, :10, :10] = two[:10, :10]
    write_virtual("a.h5", layout)
    assert_reads(cm.imread("a.h5"), read_with_h5py("a.h5"))


def test_a_source_may_be_virtual_or_in_the_same_file(stack):
    write_referrer("virtual", stack[0])
    with h5py.File("outer.h5", "w") as file:
        layout = h5py.VirtualLayout((4, 11, 34), "u2")
        layout[:3] = h5py.VirtualSource("a.h5", "data", stack[0].shape)[:, ::2]
        layout[3] = h5py.VirtualSource(file.create_dataset("own", data=stack[1, 0, :11]))
        file.create_virtual_dataset("data", layout)
    assert_reads(cm.imread("outer.h5", series="data"), read_with_h5py("outer.h5"))


def test_unlimited_mappings_take_what_their_sources_have(stack):
    layout = h5py.VirtualLayout((2, 21, 34), "u2", maxshape=(None, 21, 34))
    for number, frames in enumerate([stack[0], stack[1, :1]]):
        write(f"{number}.h5", frames, maxshape=(None, 21, 34))
        source = h5py.VirtualSource(f"{number}.h5", "data", (1, 21, 34), maxshape=(None, 21, 34))
        layout[number : h5py.h5s.UNLIMITED : 2] = source[: h5py.h5s.UNLIMITED]
    write_virtual("a.h5", layout)
    want = read_with_h5py("a.h5")
    with h5py.File("0.h5"):  # the library itself could not open a source that is locked in another way
        assert_reads(cm.imread("a.h5"), want)
    shutil.make_archive("packed/all", "zip")
    assert_reads(cm.imread("packed/all.zip/a.h5"), want)


def test_a_source_that_is_absent_or_too_small_is_never_filled_in(stack):
    layout = h5py.VirtualLayout((2, 21, 34), "u2")
    layout[...] = h5py.VirtualSource("part", "data", (3, 21, 34))[1:]
    write_virtual("a.h5", layout)
    write("part", stack[0, :2])
    with pytest.raises(cm.ChunkmorphError, match="is smaller"):
        cm.imread("a.h5")
    h5py.File("part", "w").close()
    with pytest.raises(cm.ChunkmorphError, match="'data' in part, which is missing"):
        cm.imread("a.h5")


@pytest.mark.parametrize("kind", ["link", "virtual"])
def test_a_circle_of_references_is_refused(kind, noise):
    write_referrer(kind, noise)
    Path("part").write_bytes(Path("a.h5").read_bytes())
    with pytest.raises(cm.ChunkmorphError, match="in a circle"):
        cm.imread("a.h5")
