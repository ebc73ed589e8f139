"""The axes, scales and labels of every version of OME-Zarr, with values worked out from its specification."""

import numpy as np
import pytest
import yaozarrs
import zarr

import chunkmorph as cm
from chunkmorph.core.lengths import LENGTH_UNITS
from tests.io.formats.zarr.helpers import edited, header_of, source_of
from tests.io.helpers import assert_reads, write_ome_zarr

pytestmark = pytest.mark.usefixtures("folder")

SPACE = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
CYX = [{"name": "stain", "type": "channel"}, *SPACE]
PIXELS = np.arange(24, dtype="u1").reshape(2, 3, 4)


def step(kind, value):
    return {"type": kind, kind: value}


def write(multiscale, version="0.6", path="0"):
    metadata = {"version": version, "multiscales": [multiscale]}
    zarr.create_group("in.zarr", attributes={"ome": metadata}).create_array(path, data=PIXELS)


def write_06(transformation, further=None, version="0.6", output=None, axes=CYX):
    ends = {"input": {"path": "0"}, "output": output or {"name": "own"}}
    multiscale = {
        "coordinateSystems": [{"name": "own", "axes": axes}, {"name": "world", "axes": CYX}],
        "datasets": [{"path": "0", "coordinateTransformations": [transformation | ends]}],
    }
    if further:
        ends = {"input": {"name": "own"}, "output": {"name": "world"}}
        multiscale["coordinateTransformations"] = [further | ends]
    write(multiscale, version)


SCALE = step("scale", [1, 2, 3])
SHIFT = step("translation", [0, 5, 7])
BY_DIMENSION = [
    {"inputAxes": [0], "outputAxes": [0], "transformation": {"type": "identity"}},
    {"inputAxes": [1, 2], "outputAxes": [1, 2], "transformation": step("scale", [2, 3])},
]


@pytest.mark.parametrize(
    ("transformation", "axes", "spacing", "origin"),
    [
        ({"type": "identity"}, "cyx", (1, 1), (0, 0)),
        (SCALE, "cyx", (2, 3), (0, 0)),
        ({"type": "sequence", "transformations": [SCALE, SHIFT]}, "cyx", (2, 3), (5, 7)),
        ({"type": "sequence", "transformations": [SHIFT, SCALE]}, "cyx", (2, 3), (10, 21)),
        (step("affine", [[1, 0, 0, 0], [0, 2, 0, 5], [0, 0, 3, 7]]), "cyx", (2, 3), (5, 7)),
        ({"type": "bijection", "forward": SCALE}, "cyx", (2, 3), (0, 0)),
        ({"type": "byDimension", "transformations": BY_DIMENSION}, "cyx", (2, 3), (0, 0)),
        ({"type": "sequence", "transformations": [step("mapAxis", [1, 2, 0]), SCALE]}, "xcy", (3, 2), (0, 0)),
        ({"type": "scale", "path": "factors"}, "cyx", (4, 6), (0, 0)),
    ],
)
def test_transformations_along_the_axes_give_spacing_and_origin(transformation, axes, spacing, origin):
    write_06(transformation)
    zarr.create_array("in.zarr/factors", data=np.array([1.0, 4, 6]))
    image = cm.imread("in.zarr")
    assert_reads(image, PIXELS, axes)
    assert (image.spacing, image.origin, image.units) == (spacing, origin, ("micrometer",) * 2)


@pytest.mark.parametrize(
    ("transformation", "further", "message", "spacing"),
    [
        (step("affine", [[1, 0, 0, 0], [0, 3, -8, 0], [0, 4, 6, 0]]), None, "rotated", (5, 10)),
        (step("scale", [1, -2, 3]), None, "negative along y", (2, 3)),
        ({"type": "displacements", "path": "field"}, None, "displacements transformation", None),
        (step("scale", [1, 2]), None, "scale transformation cannot be used", None),
        ({"type": "scale", "path": "../outside"}, None, "scale transformation cannot be used", None),
        (SCALE, step("rotation", [[1, 0, 0], [0, 0, -1], [0, 1, 0]]), "to 'world' is not applied", (2, 3)),
        (SCALE, SCALE, "to 'world' is not applied", (2, 3)),
    ],
)
def test_what_a_header_cannot_hold_is_warned_of(transformation, further, message, spacing):
    write_06(transformation, further)
    with pytest.warns(cm.ChunkmorphWarning, match=message):
        image = cm.imread("in.zarr")
    assert_reads(image, PIXELS, "cyx")
    assert image.spacing == spacing


def test_a_further_transformation_places_an_image():
    write_06(SCALE, SHIFT)
    assert cm.imread("in.zarr").origin == (5, 7)


def test_a_further_transformation_supplies_missing_units():
    write_06({"type": "identity"}, SCALE, axes=[{"name": name} for name in "cyx"])
    image = cm.imread("in.zarr")
    assert (image.spacing, image.units) == ((2, 3), ("micrometer",) * 2)


@pytest.mark.parametrize("version", ["0.6.dev2", "0.6rc0", "0.6-dev", "0.6.1", 0.6])
def test_drafts_of_a_version_are_read(version):
    write_06(SCALE, version=version, output="own")
    assert cm.imread("in.zarr").spacing == (2, 3)


@pytest.mark.parametrize("version", ["0.7", "0.10", "1.0", "0.7.dev1", "2"])
def test_a_later_version_is_refused_and_its_arrays_still_open(version):
    write_06(SCALE, version=version)
    with pytest.raises(cm.ChunkmorphError, match=f"OME-Zarr {version}, and only versions up to 0.6"):
        cm.imread("in.zarr")
    assert_reads(cm.imread("in.zarr/0", axes="cyx"), PIXELS, "cyx")
    with pytest.warns(cm.ChunkmorphWarning, match="`axes`"):
        cm.imread("in.zarr/0")


@pytest.mark.parametrize(
    ("more", "shape", "axes"),
    [
        ({"version": "0.1"}, (1, 2, 1, 3, 4), "tczyx"),
        ({"version": "0.2"}, (1, 2, 1, 3, 4), "tczyx"),
        ({"version": "0.3", "axes": ["t", "y", "x"]}, (2, 3, 4), "tyx"),
    ],
)
def test_early_versions_and_paths_that_are_numbers_are_read(more, shape, axes):
    attributes = {"multiscales": [{"datasets": [{"path": 0}], **more}]}
    group = zarr.create_group("in.zarr", zarr_format=2, attributes=attributes)
    group.create_array("0", data=PIXELS.reshape(shape))
    for path in ("in.zarr", "in.zarr/0"):
        assert_reads(cm.imread(path), PIXELS.reshape(shape), axes)


def write_05(first_axis, path="0"):
    dataset = {"path": path, "coordinateTransformations": [step("scale", [4, 2, 3])]}
    write({"axes": [first_axis, *SPACE], "datasets": [dataset]}, "0.5", path)


@pytest.mark.parametrize(
    ("axis", "axes"),
    [
        ({"name": "angle", "type": "view"}, "cyx"),
        ({"name": "z"}, "zyx"),
        ({"name": "lambda", "type": None}, "cyx"),
        ({"name": "anterior", "type": "space"}, "zyx"),
        ({"name": "z", "type": "time"}, "tyx"),
    ],
)
def test_the_type_of_an_axis_counts_for_more_than_its_name(axis, axes):
    write_05(axis)
    assert cm.imread("in.zarr").axes == axes


def test_an_axis_without_a_type_or_a_known_name_is_a_guess():
    write_05({"name": "q"})
    with pytest.warns(cm.ChunkmorphWarning, match="`axes`"):
        assert cm.imread("in.zarr").axes == "cyx"
    assert cm.imread("in.zarr", axes="zyx").spacing == (4, 2, 3)


def test_a_level_in_a_folder_of_its_own_opens_with_its_images_metadata():
    write_05({"name": "c"}, "scale0/image")
    assert cm.imread("in.zarr/scale0/image").spacing == (2, 3)


def test_every_unit_of_length_is_read_and_written():
    for unit in LENGTH_UNITS:
        write_ome_zarr(f"{unit}.zarr", np.ones((2, 2, 2, 2), "u1"))
        with edited(f"{unit}.zarr/zarr.json") as metadata:
            metadata["attributes"]["ome"]["multiscales"][0]["axes"][3]["unit"] = unit
        cm.imread(f"{unit}.zarr").save(f"{unit}.ome.zarr")
        assert zarr.open_group(f"{unit}.ome.zarr").attrs["ome"]["multiscales"][0]["axes"][3]["unit"] == unit


def test_further_multiscales_are_named_and_can_be_chosen(stack):
    write_ome_zarr("in.zarr", stack)
    with edited("in.zarr/zarr.json") as metadata:
        (first,) = multiscales = metadata["attributes"]["ome"]["multiscales"]
        multiscales.append(first | {"name": "small", "datasets": first["datasets"][1:]})
    assert_reads(cm.imread("in.zarr"), stack, "czyx")
    assert source_of(cm.imread("in.zarr")).storage["multiscales"] == "0, small"
    for series in (1, "small"):
        assert_reads(cm.imread("in.zarr", series=series), stack[..., ::2, ::2], "czyx")
    with pytest.raises(cm.ChunkmorphError, match="0, small"):
        cm.imread("in.zarr", series=2)


def test_a_listed_label_image_is_one_and_can_be_chosen_as_a_series(stack):
    write_ome_zarr("in.zarr", stack)
    zarr.create_group("in.zarr/labels", attributes={"ome": {"labels": ["cells"]}})
    write_ome_zarr("in.zarr/labels/cells", stack // 9)
    assert source_of(cm.imread("in.zarr")).storage["label images"] == "labels/cells"
    image = cm.imread("in.zarr", series="labels/cells")
    assert_reads(image, stack // 9, "czyx")
    assert header_of(image).labels


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_the_colours_of_labels_are_kept(version, stack):
    colours = [{"label-value": 1, "rgba": [255, 0, 0, 128]}, {"label-value": 300, "rgba": [0, 9, 0, 255]}]
    write_ome_zarr("in.zarr", stack[:1], **{"image-label": {"colors": colours}})
    cm.imread("in.zarr").save("out.ome.zarr", ome_version=version)
    yaozarrs.validate_zarr_store("out.ome.zarr")
    attributes = dict(zarr.open_group("out.ome.zarr").attrs)
    assert attributes.get("ome", attributes)["image-label"]["colors"] == colours
    assert header_of(cm.imread("out.ome.zarr")).meaning == header_of(cm.imread("in.zarr")).meaning


def test_a_translation_of_null_is_warned_of():
    write_06({"type": "sequence", "transformations": [SCALE, step("translation", None)]})
    with pytest.warns(cm.ChunkmorphWarning, match="translation transformation cannot be used"):
        assert cm.imread("in.zarr").spacing is None
