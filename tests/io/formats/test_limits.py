"""Outputs that could not be opened again, and inputs that are too large, are refused before any work."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import zarr

import chunkmorph as cm
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import Channel, Header
from chunkmorph.io.formats.registry import image_output
from chunkmorph.io.formats.tables import csv
from chunkmorph.io.formats.zarr.writing import layout
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import Provenance
from chunkmorph.io.storage.locations import locate
from tests.support import entries

pytestmark = pytest.mark.usefixtures("folder")


def make_output(name, header, **options):
    return image_output(name, locate(name), Provenance(None, {}), header, StorageOptions(**options))


# Each has the largest shape that is written, and the axis along which one more pixel is refused.
@pytest.mark.parametrize(
    ("name", "axes", "shape", "axis", "options", "message"),
    [
        ("a.ome.tif", "zyx", (2**20, 1, 1), 0, {}, "1,048,577 planes"),
        ("a.ome.tif", "tcyx", (2**10, 2**10, 1, 1), 1, {}, "1,049,600 planes"),
        ("a.ome.tif", "zyxc", (2**20 // 3, 1, 1, 3), 0, {}, "1,048,578 planes"),
        ("a.tif", "zyxc", (2**20, 1, 1, 3), 0, {}, "1,048,577 planes"),
        ("a.tif", "yx", (1, 2**32 - 1), 1, {}, "a side of 4,294,967,296"),
        ("a.ome.tif", "yx", (1, 2**31 - 1), 1, {}, "a side of 2,147,483,648"),
        ("a.tif", "yxc", (1, 1, 2**14), 2, {"chunks": 1024}, "too much to be read again"),
        ("a.tif", "yx", (2**18 - 16, 2**18 + 16), 1, {"chunks": 16}, "a page would have"),
        ("a.zarr", "yx", (2**16, 2**16), 0, {"chunks": 1}, "there would be 4,295,032,832 chunks"),
    ],
)
def test_an_image_is_written_up_to_a_limit_and_no_further(name, axes, shape, axis, options, message):
    header = Header.checked(shape, "uint8", axes)
    assert make_output(name, header, **options).levels[0].header == header
    larger = tuple(length + (position == axis) for position, length in enumerate(shape))
    with pytest.raises(cm.ChunkmorphError, match=message):
        make_output(name, replace(header, shape=larger), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chunks": 2**17 + 1}, "too much to be read again"),
        ({"chunks": 2**16, "compression": "lz4"}, "lz4 needs it below 2 GiB"),
        ({"chunks": 1, "shards": 4097}, "a shard would hold 16,785,409 chunks"),
        ({"shards": 2**61 - 1}, "too much to be read again"),
        ({"chunks": 10**400}, "does not fit an image"),
    ],
)
def test_absurd_chunks_and_shards_are_refused_whatever_the_memory(options, message):
    with pytest.raises(cm.ChunkmorphError, match=message):
        make_output("a.zarr", Header.checked((9, 9), "uint8", "yx"), **options)


def test_a_shard_may_hold_millions_of_chunks():
    output = make_output("a.zarr", Header.checked((9, 9), "uint8", "yx"), chunks=4, shards=8192)
    assert output.levels[0].write_unit == (8192, 8192)


def test_only_a_png_of_16_bits_is_limited_to_a_side_of_a_million_pixels():
    line = (np.arange(1_000_001) % 251).astype(np.uint8)[None]
    cm.asimage(line).save("a.png")
    assert np.array_equal(cm.imread("a.png").compute(), line)

    deep = line.astype(np.uint16)
    assert make_output("b.png", Header.checked((1, 1_000_000), "uint16", "yx")).levels
    with pytest.raises(cm.ChunkmorphError, match="a side of a PNG of 16 bits"):
        cm.asimage(deep).save("b.png")
    PIL.Image.fromarray(deep).save("b.png")
    with pytest.raises(cm.ChunkmorphError, match="a side of a PNG of 16 bits"):
        cm.imread("b.png")


@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr"])
def test_a_record_is_refused_where_it_would_keep_a_zarr_from_opening(name, monkeypatch):
    provenance = Provenance(None, {"steps": {"a": {"footprint": [[1] * 200] * 200}}})
    arguments = (name, locate(name), provenance, Header.checked((1, 1), "uint8", "yx"), StorageOptions())
    size = max(map(len, image_output(*arguments)._metadata_files(None).values()))
    monkeypatch.setattr(layout, "_BYTES_OF_OTHER_METADATA", 5000)
    monkeypatch.setattr(layout, "LARGEST_METADATA_BYTES", size + 10_000)
    assert image_output(*arguments).levels
    monkeypatch.setattr(layout, "LARGEST_METADATA_BYTES", size - 1)
    with pytest.raises(cm.ChunkmorphError, match="with the record of its steps"):
        image_output(*arguments)


def test_a_huge_record_beside_a_table_is_not_read(monkeypatch):
    np.save("labels.npy", [1])
    table = cm.measure(cm.imread("labels.npy"))
    table.save("a.csv")
    assert table.save("a.csv").up_to_date
    monkeypatch.setattr(csv, "_LARGEST_RECORD_BYTES", 10)
    assert not table.save("a.csv", overwrite=True).up_to_date


def test_metadata_that_could_not_be_read_again_are_refused():
    many_channels = Header.checked((600_000, 1, 1), "uint8", "cyx")
    assert make_output("a.zarr", many_channels).levels[0].header == many_channels
    with pytest.raises(cm.ChunkmorphError, match="metadata of 600,000 channels"):
        make_output("a.ome.zarr", many_channels)

    plane = Header.checked((1, 1, 1), "uint8", "cyx")
    long_system = Georeference((), (), "", (1, 0, 0, 0, -1, 0), wkt="x" * 2**16)
    with pytest.raises(cm.ChunkmorphError, match="coordinate system takes more"):
        make_output("a.tif", replace(plane, geo=long_system))
    provenance = Provenance(None, {"note": "x" * 2**26})
    with pytest.raises(cm.ChunkmorphError, match="64 MiB of text"):
        image_output("a.png", locate("a.png"), provenance, plane, StorageOptions())


@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr"])
def test_the_metadata_of_channels_take_no_more_than_was_allowed_for(name):
    channels = [Channel(f"größe {number}", "00FF00") for number in range(60)]
    header = Header.checked((60, 1, 1), "float64", "cyx").with_metadata(channels=channels)
    size = max(map(len, make_output(name, header)._metadata_files(None).values()))
    assert size < layout._description_bytes(header, for_viewers="ome" in name)


@pytest.mark.parametrize("command", ["plan", "run"])
def test_a_command_refuses_such_an_output_and_leaves_nothing(command, cli, folder):
    zarr.create_array("in.zarr", shape=(1, 2**32), chunks=(1, 2**20), dtype="uint8")
    Path("flow.yaml").write_text("inputs: {a: in.zarr}\noutputs: {a: out.tif}")
    status, _, error = cli(command, "flow.yaml")
    assert (status, entries(folder)) == (2, ["flow.yaml", "in.zarr"])
    assert "a side of 4,294,967,296 pixels" in error


@pytest.mark.parametrize(("name", "start"), [("a.companion.ome", b"<OME>"), ("a.vrt", b"<VRTDataset>")])
def test_a_huge_xml_file_is_refused_by_its_size(name, start):
    with Path(name).open("wb") as file:
        file.write(start)
        file.truncate(2**29 + 1)  # This takes no room on the disk.
    with pytest.raises(cm.ChunkmorphError, match="larger than the limit of 512 MiB"):
        cm.imread(name)


@pytest.mark.parametrize("folders", ["new/" + "x" * 256, "/".join(["x" * 195] * 20)], ids=["folder", "path"])
def test_a_path_that_is_too_long_is_refused_before_any_folder_is_made(folders, folder):
    with pytest.raises(ValueError, match="is longer than"):
        cm.asimage([1]).save(f"{folders}/a.zarr")
    assert entries(folder) == []


def test_an_absurd_number_of_tiles_is_refused():
    zarr.create_array("in.zarr", shape=(2**42,), chunks=(2**20,), dtype="uint8")
    with pytest.raises(cm.ChunkmorphError, match="tile=1 makes 4,398,046,511,104 tiles"):
        cm.granulometry(cm.imread("in.zarr"), [0]).compute(tile=1)
