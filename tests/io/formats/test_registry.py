"""Choosing the format of an input or an output, and adding a new one."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

import chunkmorph as cm
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.io.formats import registry
from chunkmorph.io.formats.base import ImageOutputFormat, InputFormat, TableOutputFormat
from chunkmorph.io.formats.zarr.writing.drafted_output import DraftedOutput
from chunkmorph.io.formats.zarr.writing.layout import zarr_layout
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import FileOutput, Provenance
from chunkmorph.io.outputs.table_output import TableOutput
from chunkmorph.io.storage.locations import LocalPath, RemoteLocation, locate
from chunkmorph.io.storage.source import Source
from tests.io.helpers import assert_reads
from tests.support import entries

pytestmark = pytest.mark.usefixtures("folder")

PROVENANCE = Provenance("0123456789abcdef", {})
IN_A_BUCKET = RemoteLocation("s3://images", "result")  # only ever refused, so no request is made


class ToySource(Source):
    """A file of three parts: a line that says TOY, a line of JSON metadata, and uint8 pixels."""

    def __init__(self, file):
        _, metadata, _ = file.read().split(b"\n", 2)
        self._metadata = json.loads(metadata)
        self.header = Header.checked(self._metadata["shape"], "uint8", None)
        self.identity = f"toy {file.identity}"
        self.locations = (file,)

    @property
    def storage(self):
        return {"format": "Toy"}

    @property
    def record(self):
        return self._metadata["record"]

    def read(self, box):
        _, _, data = self.locations[0].read().split(b"\n", 2)
        return Patch.from_stored(
            np.frombuffer(data, np.uint8).reshape(self.header.shape)[box.slices], self.header
        )


class ToyImageOutput(DraftedOutput, FileOutput):
    kind = "a file"

    def complete(self):
        (draft,) = self.levels
        metadata = json.dumps({"shape": draft.header.shape, "record": self._make_record()})
        pixels = draft.read(draft.header.box).values
        self._staged_file.write_bytes(f"TOY\n{metadata}\n".encode() + pixels.tobytes())

    def _read_stored_record(self):
        return ToySource(self.location).record


class ToyTableOutput(FileOutput, TableOutput):
    kind = "a file"

    def write(self, parts):
        columns = [{name: values.tolist() for name, values in part.items()} for part in parts]
        data = json.dumps({"parts": columns, "record": self._make_record()}).encode()
        LocalPath(self._staged_file).write(data)
        return len(data)

    def _read_stored_record(self):
        return json.loads(self.location.read())["record"]


class ToyFormat(InputFormat, ImageOutputFormat, TableOutputFormat):
    name = "Toy"
    signatures = (b"TOY\n",)
    slice_suffixes = (".toy",)
    image_suffixes = (".toy", ".toy.tif")
    table_suffixes = (".json",)

    def open(self, location, options, formats):
        options.check_single_image()
        return ToySource(location)

    def image_output(self, name, location, provenance, header, storage):
        layout = zarr_layout(header, storage)
        return ToyImageOutput(location, provenance, header, storage, layout, pyramid=False)

    def table_output(self, location, provenance):
        return ToyTableOutput(location, provenance)


@pytest.fixture
def toy_format(monkeypatch):
    """Add the toy format to the registry, which is all that a new format should need."""
    monkeypatch.setattr(registry, "FORMATS", (*registry.FORMATS, ToyFormat()))


def refusal(function, *arguments):
    """Return the message with which a call is refused."""
    with pytest.raises(cm.ChunkmorphError) as caught:
        function(*arguments)
    return str(caught.value)


def image_output(name, location=None):
    header = Header.checked((4, 4), "uint8", None)
    return registry.image_output(name, location or locate(name), PROVENANCE, header, StorageOptions())


def table_output(name, location=None):
    return registry.table_output(name, location or locate(name), PROVENANCE, "measure")


def write_table(name):
    """Take a small table through the steps of an output, as a run does."""
    output = table_output(name)
    assert not output.is_current()
    output.check_place(overwrite=False)
    output.staging_directory.path.mkdir(parents=True)
    pickle.loads(pickle.dumps(output)).write([{"label": np.array([1, 2]), "large": np.array([True, False])}])
    output.complete()
    output.publish(overwrite=False)
    assert table_output(name).is_current()


def test_an_added_format_is_written_and_read(toy_format, stored, noise, cli):
    eroded = cm.erosion(cm.imread(stored))
    assert eroded.save("out.toy", tile=16, chunks=16).written == ["out.toy"]
    assert Path("out.toy").read_bytes().startswith(b"TOY")
    assert_reads(cm.imread("out.toy"), cm.erosion(noise))
    assert eroded.save("out.toy", chunks=16).up_to_date == ["out.toy"]
    assert "Toy" in cli("info", "out.toy")[1]


def test_an_added_format_is_read_from_folders_and_archives(toy_format, noise):
    slices = np.stack([noise, noise[::-1]])
    for z, plane in enumerate(slices):
        cm.asimage(plane).save(f"slices/{z}.toy")
    shutil.make_archive("slices", "zip", "slices")
    for path in ("slices", "slices/*.toy", "slices.zip"):
        assert_reads(cm.imread(path), slices)


def test_an_added_format_writes_tables(toy_format):
    write_table("out.json")
    assert json.loads(Path("out.json").read_text())["parts"] == [{"label": [1, 2], "large": [True, False]}]


def test_a_report_does_not_take_an_added_table_format_for_csv(toy_format, stored, cli):
    assert cli("apply", "measure", stored, "out.json", "--report", "run.html")[0] == 0
    page = Path("run.html").read_text()
    assert "out.json" in page
    assert "first rows" not in page


def test_an_added_format_is_listed_in_messages(toy_format):
    Path("notes.txt").write_text("no image")
    assert "NetCDF-4, Imaris and Toy." in refusal(cm.imread, "notes.txt")
    assert ".png, .toy or .toy.tif." in refusal(image_output, "a.bmp")
    assert ".csv or .json," in refusal(table_output, "a.txt")


def test_the_longest_matching_suffix_selects_the_format(toy_format):
    assert isinstance(image_output("a.toy.tif"), ToyImageOutput)
    assert not isinstance(image_output("a.tif"), ToyImageOutput)


@pytest.mark.parametrize(
    ("name", "class_name"),
    [
        ("a.zarr/", "ZarrOutput"),
        ("A.OME.ZARR", "OmeZarrOutput"),
        ("a.tiff", "TiffOutput"),
        ("a.ome.tif", "TiffOutput"),
        ("a.PNG", "PngOutput"),
    ],
)
def test_the_suffix_selects_an_image_output_in_any_letter_case(name, class_name):
    assert type(image_output(name)).__name__ == class_name
    assert not entries(Path())


def test_a_table_is_written_as_csv():
    write_table("out.CSV")
    assert Path("out.CSV").read_text() == "label,large\n1,1\n2,0\n"


def test_refusals_list_the_formats_and_their_suffixes():
    Path("notes.txt").write_text("no image")
    Path("empty").touch()
    formats = (
        "The formats are Zarr, OME-Zarr, TIFF, PNG, JPEG, .npy, MRC, NIfTI, VRT, HDF5, NetCDF-4 and Imaris."
    )
    assert refusal(cm.imread, "notes.txt") == (
        f"notes.txt: it is in no format that can be read. {formats} If it holds raw pixels, give their shape "
        "and dtype, and the offset of the first (--raw-shape, --raw-dtype and --raw-offset)."
    )
    assert refusal(cm.imread, "empty") == f"empty: it is empty. {formats}"
    assert refusal(image_output, "a.jpg") == (
        "an image cannot be written in this format. End the name in .zarr, .ome.zarr, .tif, .ome.tif or .png."
    )
    assert refusal(image_output, "a.tif", IN_A_BUCKET) == (
        "only Zarr can be written to a bucket. End the name in .zarr, or give a local path."
    )
    no_table = "measure gives a table. End the name in .csv, on this machine."
    assert refusal(table_output, "a.zarr") == no_table
    assert refusal(table_output, "a.csv", IN_A_BUCKET) == no_table


def test_a_file_is_recognised_by_its_first_bytes_whatever_its_name(noise):
    PIL.Image.fromarray(noise).save("picture.zarr", "PNG")
    tifffile.imwrite("scan.png", noise)
    for name in ("picture.zarr", "scan.png"):
        assert_reads(cm.imread(name), noise)


def test_a_zarr_array_is_recognised_whatever_its_name(stored, noise):
    stored.rename("array.tif")
    assert_reads(cm.imread("array.tif"), noise)


def test_recognising_a_file_opens_it_once_however_many_formats_there_are(toy_format, monkeypatch):
    Path("notes.txt").write_text("no image")
    opened = []
    open_file = LocalPath.open

    def recording_open(file):
        opened.append(file.name)
        return open_file(file)

    monkeypatch.setattr(LocalPath, "open", recording_open)
    refusal(cm.imread, "notes.txt")
    assert opened == ["notes.txt"]


def test_reading_one_format_loads_no_library_of_another(noise):
    np.save("a.npy", noise)
    code = """
import sys
from chunkmorph.io.formats.registry import open_path
from chunkmorph.io.storage.read_options import ReadOptions
open_path(sys.argv[1], ReadOptions())
print({"zarr", "numcodecs", "tifffile", "imagecodecs", "PIL", "obstore", "boto3"} & set(sys.modules))
"""
    checkout = Path(cm.__file__).parents[1]
    command = [sys.executable, "-c", code, Path("a.npy").resolve()]
    assert subprocess.check_output(command, cwd=checkout, text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("module", "path", "extra"),
    [
        ("tifffile", "a.tif", "tiff"),
        ("imagecodecs", "a.tif", "tiff"),
        ("imagecodecs", "a.png", "pictures"),
        ("obstore", "s3://bucket/a.zarr", "remote"),
    ],
)
def test_a_missing_library_is_refused_with_its_install_command(
    module, path, extra, noise, stored, cli, monkeypatch
):
    for name in ("a.tif", "a.png"):
        PIL.Image.fromarray(noise).save(name)
    monkeypatch.setitem(sys.modules, module, None)
    for words in (["info", path], ["convert", stored, path]):
        status, _, error = cli(*words)
        assert status == 2
        assert f"pip install 'chunkmorph[{extra}]'" in error
