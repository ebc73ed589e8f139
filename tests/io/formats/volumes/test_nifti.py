"""Reading NIfTI files, compared with nibabel."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile

import chunkmorph as cm
from chunkmorph.api.deriving import header_of, locations_of
from chunkmorph.core.header import Ruler
from tests.io.helpers import assert_reads
from tests.support import assert_same

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def volume(rng):
    return rng.integers(-900, 900, (17, 20, 6), np.int16)


def write(path, pixels, affine=None, **fields):
    """Write a NIfTI-1 file, and then set `fields` in its header, which nibabel would otherwise correct."""
    nibabel.Nifti1Image(pixels, affine).to_filename(path)
    with Path(path).open("r+b") as file:
        header = nibabel.Nifti1Header(file.read(348))
        for name, value in fields.items():
            header[name] = value
        file.seek(0)
        file.write(header.binaryblock)


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((kind, name) for kind in ("Nifti1Image", "Nifti2Image") for name in ("a.nii", "a.nii.gz")),
        *(("Nifti1Pair", name) for name in ("a.hdr", "a.img", "a.img.gz", "a.hdr.gz", "A.IMG")),
        ("Nifti2Pair", "a.hdr"),
        ("AnalyzeImage", "a.img"),
    ],
)
def test_every_kind_of_file_gives_nibabels_array(kind, name, byte_order, volume, monkeypatch):
    monkeypatch.setattr("chunkmorph.io.storage.raw_pixels._MOST_MAPPED_BYTES", 300)
    volume[0, 0, 0] = np.frombuffer(b"PK", f"{byte_order}i2")[0]  # so an .img file starts like a zip
    image_class = getattr(nibabel, kind)
    header = image_class.header_class(endianness=byte_order)
    header.set_data_dtype("i2")
    if kind != "AnalyzeImage":
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"moves the pixels back"))
    image_class(volume, np.diag([0.5, 0.7, 3, 1]), header).to_filename(name)
    image = cm.imread(name)
    assert_reads(image, np.asarray(nibabel.load(name).dataobj).astype("i2"), "xyz")
    assert image.spacing == (0.5, 0.7, 3)
    assert {location.name for location in locations_of([image])} == {path.name for path in Path().iterdir()}


@pytest.mark.parametrize("shape", [(5, 6), (5, 6, 1), (5, 6, 7, 3), (5, 6, 7, 1, 3), (5, 6, 7, 2, 3, 1)])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_further_axes_are_time_and_channel(shape, name, rng):
    pixels = rng.random(shape, np.float32)
    nibabel.Nifti1Image(pixels, None).to_filename(name)
    assert_reads(cm.imread(name), pixels.reshape(shape[:5]), "xyztc"[: len(shape)])


@pytest.mark.parametrize("bands", ["RGB", "RGBA"])
def test_colours_are_a_last_axis(bands, rng):
    colours = rng.integers(0, 256, (5, 6, 7, len(bands)), np.uint8)
    nibabel.Nifti1Image(colours.view([(band, "u1") for band in bands])[..., 0], None).to_filename("a.nii")
    image = cm.imread("a.nii")
    assert_reads(image, colours, "xyzc")
    assert image.channels == ("red", "green", "blue", "alpha")[: len(bands)]
    assert (header_of(image).meaning.alpha is not None) == (bands == "RGBA")


def test_units_origin_and_time_step_are_kept(volume):
    affine = nibabel.affines.from_matvec(np.diag([0.1, 0.2, 3]), [-7.3, 8, 9])
    stored = nibabel.Nifti1Image(np.stack([volume] * 2, -1), affine)
    stored.header.set_xyzt_units("micron", "msec")
    stored.header.set_zooms((0.1, 0.2, 3, 40))
    stored.header["toffset"] = 5
    stored.to_filename("a.nii")
    assert header_of(cm.imread("a.nii")).rulers == {
        "x": Ruler(0.1, "micrometer", -7.3),
        "y": Ruler(0.2, "micrometer", 8),
        "z": Ruler(3, "micrometer", 9),
        "t": Ruler(40, "millisecond", 5),
    }


@pytest.mark.parametrize("fields", [{}, {"sform_code": 0, "qform_code": 1}])
def test_info_says_what_of_the_affine_is_lost(fields, volume, cli):
    write("a.nii", volume, nibabel.affines.from_matvec(np.diag([-2, 2, 2]), [90, -126, -72]), **fields)
    assert cm.imread("a.nii").origin == (0, -126, -72)
    assert "towards LAS; its direction and origin along x are not carried" in cli("info", "a.nii")[1]


def test_an_affine_of_another_size_is_pointed_out(volume):
    write("a.nii", volume, np.diag([2, 2, 2, 1]), pixdim=[1] * 8)
    with pytest.warns(cm.ChunkmorphWarning, match=r"affine one of \(2, 2, 2\)"):
        assert cm.imread("a.nii").spacing == nibabel.load("a.nii").header.get_zooms()


def test_values_stay_as_stored_and_their_scaling_is_carried(volume):
    write("a.nii", volume, scl_slope=0.3, scl_inter=-1024)
    image = cm.imread("a.nii")
    assert_same(image.compute(), volume)
    ((scale, offset, _),) = header_of(image).meaning.calibrations
    np.testing.assert_allclose(volume * scale + offset, nibabel.load("a.nii").get_fdata(), rtol=1e-12)


@pytest.mark.parametrize("slope", [0, np.nan])
def test_an_unset_slope_is_no_scaling(slope, volume):
    write("a.nii", volume, scl_slope=slope, scl_inter=5)
    assert not header_of(cm.imread("a.nii")).meaning


def test_an_atlas_is_a_label_image(volume):
    write("a.nii", volume, intent_code=nibabel.nifti1.intent_codes["label"])
    assert header_of(cm.imread("a.nii")).labels


def test_a_converted_volume_has_its_axes_where_viewers_expect_them(volume):
    nibabel.Nifti1Image(volume, np.diag([1, 2, 3, 1])).to_filename("a.nii.gz")
    cm.imread("a.nii.gz").save("out.ome.tif", tile=8)
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert tiff.series[0].axes == "ZYX"
        assert_same(tiff.asarray(), volume.T)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dim": [3, 17, 20, 7, 1, 1, 1, 1]}, "cut off"),
        ({"dim": [6, 17, 20, 3, 1, 1, 2, 1]}, "no axes but"),
        ({"dim": [0, 17, 20, 6, 1, 1, 1, 1]}, "0 axes"),
        ({"datatype": 32}, "complex64 is not supported"),
        ({"datatype": 77}, "datatype, 77"),
        ({"vox_offset": 100}, "cannot start at byte 100"),
    ],
)
def test_a_header_that_is_no_image_is_refused(fields, message, volume):
    write("a.nii", volume, **fields)
    with pytest.raises(cm.ChunkmorphError, match=message):
        cm.imread("a.nii")


def test_half_of_a_pair_is_refused(volume):
    nibabel.Nifti1Pair(volume, None).to_filename("a.hdr")
    Path("a.img").unlink()
    with pytest.raises(cm.ChunkmorphError, match=r"\.img file that holds its pixels is missing"):
        cm.imread("a.hdr")
