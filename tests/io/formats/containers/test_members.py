"""What an image of many files takes from them: metadata, warnings, sidecars and their ways of storage."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import chunkmorph as cm
from chunkmorph.core.header import Channel, Header, Ruler
from chunkmorph.core.meaning import Calibration, Palette
from chunkmorph.core.patch import Patch
from chunkmorph.io.formats.base import InputFormat
from chunkmorph.io.formats.containers.folders import FolderFormat
from chunkmorph.io.formats.containers.members import MemberOpener
from chunkmorph.io.storage.locations import locate
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source
from tests.io.helpers import assert_reads

pytestmark = pytest.mark.usefixtures("folder")

PLANE = Header.checked((4, 4), "uint8", "yx")
GREY = Palette.from_colours([[0, 0, 0], [9, 9, 9]], 8)
RED = Palette.from_colours([[0, 0, 0], [9, 0, 0]], 8)


class StatedSource(Source):
    storage = {"format": "stated"}  # noqa: RUF012

    def read(self, box):
        return Patch(np.zeros(box.shape, self.header.dtype))


def joined(pattern, headers, word="", **attributes):
    """Return the source of files "0", "1" and so on that have the given headers and other attributes."""

    class StatedFormat(InputFormat):
        signatures = (b"",)

        def open(self, location, options, formats):
            source = StatedSource()
            source.header = headers[int(location.name)]
            source.identity = f"stated {location.identity}{word}"
            source.locations = (location, *attributes.get("sidecars", ()))
            source.warnings = tuple(text.format(location.name) for text in attributes.get("warnings", ()))
            return source

    for number in range(len(headers)):
        Path(str(number)).touch()
    return FolderFormat().open(locate(pattern), ReadOptions(), [StatedFormat()])


def test_what_the_files_agree_on_is_kept():
    header = PLANE.with_spacing("2um").with_meaning([Calibration(2, 1, "K")], GREY, True).with_orientation(3)
    source = joined("{z}", [header, header.with_spacing("2000nm")])
    assert (source.header.meaning, source.header.rulers) == (header.meaning, header.rulers)
    assert (source.header.orientation, source.warnings) == (3, ())


@pytest.mark.parametrize(
    ("first", "second", "what"),
    [
        (PLANE.with_spacing("2um"), PLANE.with_spacing("3um"), "pixel size"),
        (PLANE.with_meaning([Calibration(2)]), PLANE.with_meaning([Calibration(3)]), "scale"),
        (PLANE.with_meaning([Calibration(2)]), PLANE, "scale"),
        (PLANE.with_meaning(palette=GREY), PLANE.with_meaning(palette=RED), "palette"),
        (PLANE.with_orientation(3), PLANE, "orientation"),
        (PLANE.with_metadata(channels=[Channel("a")]), PLANE.with_metadata(channels=[Channel("b")]), "{c}"),
    ],
)
def test_what_the_files_differ_in_is_left_out_with_a_warning(first, second, what):
    source = joined("{z}", [first, first, second])
    assert source.header == Header.checked((3, 4, 4), "uint8", "zyx")
    (warning,) = source.warnings
    assert warning.startswith("0 and 2 differ in")
    assert what in warning


@pytest.mark.parametrize("count", [1, 2])
def test_each_channel_keeps_its_own_calibration(count):
    plain = PLANE if count == 1 else Header.checked((4, 4, count), "uint8", "yxc")
    source = joined("{c}", [plain.with_meaning([Calibration(2)], GREY), plain])
    assert source.header.meaning.calibrations == (Calibration(2),) * count + (Calibration(),) * count
    assert (source.header.meaning.palette, source.warnings) == (None, ())


def test_warnings_sidecars_and_ways_of_reading_are_passed_on_once():
    sidecar = locate("shared.prj")
    source = joined("{z}", [PLANE] * 30, " sparse", warnings=["{}.aux.xml is ignored."], sidecars=[sidecar])
    assert source.warnings == ("0 and 29 other files: 0.aux.xml is ignored.",)
    assert source.locations == (*(locate(str(number)) for number in range(30)), sidecar)
    assert source.identity.endswith(") sparse")


def test_stage_positions_that_contradict_the_names_give_a_warning():
    def at(x):
        return PLANE.with_metadata({"x": Ruler(0.5, "micrometer", x)})

    assert joined("{x}", [at(10), at(12)]).warnings == ()
    assert "stage position" in joined("{x}", [at(10), at(8)]).warnings[0]


def test_each_file_may_be_stored_in_its_own_way(rng):
    pixels = rng.integers(0, 999, (4, 40, 50, 3), np.uint16)
    for z, options in enumerate([{}, {"compression": "zlib", "tile": (16, 16)}, {"byteorder": ">"}]):
        tifffile.imwrite(f"{z}.tif", pixels[z], photometric="rgb", **options)
    tifffile.imwrite("3.tif", np.moveaxis(pixels[3], 2, 0), photometric="rgb", planarconfig="separate")
    assert_reads(cm.imread("."), pixels, "zyxc")


def test_the_last_row_and_column_of_tiles_may_be_smaller(rng):
    pixels = rng.integers(0, 999, (20, 19), np.uint16)
    for y, x in np.ndindex(3, 3):
        np.save(f"{y}_{x}.npy", pixels[8 * y :, 8 * x :][:8, :8])
    assert_reads(cm.imread("{y}_{x}.npy"), pixels)


@pytest.mark.parametrize(("nodata", "missing"), [(None, [1]), (2, [2]), (False, [])])
def test_the_users_nodata_value_replaces_that_of_the_files(nodata, missing):
    pixels = np.arange(8, dtype=np.uint8).reshape(2, 2, 2)
    for z, plane in enumerate(pixels):
        tifffile.imwrite(f"{z}.tif", plane, extratags=[(42113, "s", 0, "1")])
    got = cm.imread(".", nodata=nodata).compute(masked=True)
    assert pixels[np.ma.getmaskarray(got)].tolist() == missing


def write_ome_set(stem, pixels):
    """Write each plane to a file of its own, whose OME-XML describes them all."""
    depth, height, width = pixels.shape
    data = "".join(
        f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="{stem}{z}.ome.tif">{stem}{z}</UUID></TiffData>'
        for z in range(depth)
    )
    sizes = f'SizeX="{width}" SizeY="{height}" SizeZ="{depth}" SizeC="1" SizeT="1"'
    for z, plane in enumerate(pixels):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="{stem}{z}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
            f'{sizes}><Channel ID="Channel:0:0"/>{data}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"{stem}{z}.ome.tif", plane, description=xml, metadata=None)


@pytest.mark.parametrize("path", [".", "*.ome.tif", "t0_{z}.ome.tif"])
def test_a_set_of_ome_files_is_one_image_and_is_opened_once(path, rng, monkeypatch):
    write_ome_set("t0_", rng.integers(0, 99, (5, 6, 7), np.uint8))
    opened = []
    open_file = MemberOpener.open
    monkeypatch.setattr(MemberOpener, "open", lambda self, name: opened.append(name) or open_file(self, name))
    assert_reads(cm.imread(path), tifffile.imread("t0_3.ome.tif"))
    assert opened == ["t0_0.ome.tif"]


def test_a_pattern_for_part_of_a_set_gives_all_of_it_and_says_so():
    write_ome_set("a", np.zeros((12, 2, 2), np.uint8))
    with pytest.warns(cm.ChunkmorphWarning, match="all of it is opened"):
        assert cm.imread("a1*.ome.tif").shape == (12, 2, 2)


def test_several_sets_of_ome_files_are_stacked(rng):
    pixels = rng.integers(0, 99, (2, 3, 6, 7), np.uint8)
    for t, volume in enumerate(pixels):
        write_ome_set(f"t{t}_", volume)
    assert_reads(cm.imread("t{t}_*.ome.tif"), pixels, "tzyx")
