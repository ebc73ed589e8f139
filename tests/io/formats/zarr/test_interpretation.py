"""The record completes a Zarr output, and gives way to what other programs have changed in it."""

import copy
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zarr

import chunkmorph as cm
from chunkmorph.api.deriving import from_source
from chunkmorph.cli.describe import describe_image
from chunkmorph.core.header import RGB, Channel, Ruler
from chunkmorph.core.meaning import Alpha, Calibration, Palette
from chunkmorph.io.formats.arrays import ArraySource
from chunkmorph.io.formats.geo.systems import georeference_from_wkt, with_georeference
from tests.io.formats.zarr.helpers import edited, header_of, nodata_mask
from tests.io.helpers import assert_reads
from tests.support import assert_same

pytestmark = pytest.mark.usefixtures("folder")
ONE_DEGREE = georeference_from_wkt("EPSG:4326", (1, 0, 10, 0, -0.25, 50))


def image_with(pixels, axes, change):
    source = ArraySource(pixels, axes)
    source.header = change(source.header)
    return from_source(source)


def on_map(width=8):
    def change(header):
        header = (
            with_georeference(header, ONE_DEGREE)
            .with_metadata(channels=(*RGB, Channel("alpha", "FFFFFF")))
            .with_nodata(7)
        )
        calibrations = [Calibration(scale) for scale in (1, 2, 3, 4)]
        return header.with_meaning(calibrations, alpha=Alpha(3)).with_orientation(3)

    return image_with(np.arange(4 * 2 * width, dtype="u2").reshape(4, 2, width), "cyx", change)


@pytest.mark.parametrize(
    ("name", "options"), [("out.zarr", {}), ("out.ome.zarr", {}), ("out.ome.zarr", {"ome_version": "0.4"})]
)
class TestEveryWriter:
    def test_a_whole_header_comes_back(self, name, options):
        on_map().save(name, **options)
        assert header_of(cm.imread(name)) == header_of(on_map())

    @pytest.mark.parametrize("shape", [(1, 1, 1, 1, 1), (1, 2, 1, 3, 1), (2, 1, 3, 1, 300)])
    def test_axes_of_length_one_come_back(self, name, options, shape):
        pixels = np.ones(shape, "u1")
        cm.asimage(pixels, "tczyx", spacing="2um").save(name, **options)
        assert_reads(cm.imread(name), pixels, "tczyx")
        assert cm.imread(name).spacing == (2, 2, 2)


def test_a_coarser_level_has_its_own_place_and_unit():
    on_map(width=300).save("out.ome.zarr")
    image = cm.imread("out.ome.zarr", level=1)
    assert header_of(image).geo.transform == (2, 0, 10, 0, -0.5, 50)
    assert (image.spacing, image.units) == ((0.5, 2), ("degree", "degree"))


def test_renamed_dimensions_count_and_leave_the_rest():
    on_map().save("out.zarr")
    with edited("out.zarr/zarr.json") as metadata:
        metadata["dimension_names"][0] = "time"
    header = header_of(cm.imread("out.zarr"))
    assert (header.axes, header.channels, header.nodata, header.geo) == ("tyx", (), 7, ONE_DEGREE)
    with edited("out.zarr/zarr.json") as metadata:
        metadata["dimension_names"] = ["c", "x", "y"]
    header = header_of(cm.imread("out.zarr"))
    assert (header.axes, header.geo, header.rulers) == ("cxy", None, {})


@pytest.mark.parametrize(("name", "array"), [("out.zarr", ""), ("out.ome.zarr", "0")])
def test_an_edited_nodata_value_counts(name, array):
    on_map().save(name)
    file = Path(name, array, "zarr.json")
    with edited(file) as metadata:
        metadata["fill_value"] = 0
    with pytest.warns(cm.ChunkmorphWarning, match="`nodata`"):
        assert cm.imread(name).nodata is None
    with edited(file) as metadata:
        metadata["fill_value"] = 9
    assert cm.imread(name).nodata == 9
    with edited(file) as metadata:
        metadata["attributes"]["_FillValue"] = 3
    assert np.flatnonzero(nodata_mask(cm.imread(name))).tolist() == [3]


def test_the_record_says_nothing_of_values_that_were_converted():
    palette = Palette.from_colours([[1, 2, 3]], 8)
    image = image_with(np.eye(3, dtype="u1"), "yx", lambda header: header.with_meaning(palette=palette))
    image.save("out.zarr", as_labels=True)
    old = zarr.open_array("out.zarr")
    zarr.create_array("new.zarr", data=old[...] * np.int16(9), attributes=dict(old.attrs))
    assert header_of(cm.imread("out.zarr")).meaning.palette == palette
    header = header_of(cm.imread("new.zarr"))
    assert (header.labels, header.meaning.palette) == (False, None)


def test_edited_ome_metadata_count():
    on_map().save("out.ome.zarr")
    with edited("out.ome.zarr/zarr.json") as metadata:
        ome = metadata["attributes"]["ome"]
        del ome["omero"]
        ome["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"] = [1, 5, 5]
    with pytest.warns(cm.ChunkmorphWarning, match="place on the map"):
        header = header_of(cm.imread("out.ome.zarr"))
    assert (header.geo, header.channels, header.meaning.alpha) == (None, (), None)
    assert header.spatial_rulers == ((5, None, 0),) * 2


def test_a_removed_unit_label_mark_or_colour_stays_removed():
    def change(header):
        palette = Palette.from_colours([[1000, 2000, 3000]], 16)
        return replace(header.with_spacing("2um").with_meaning(palette=palette), labels=True)

    image = image_with(np.eye(3, dtype="u1"), "yx", change)
    image.save("out.ome.zarr")
    assert header_of(cm.imread("out.ome.zarr")) == header_of(image)
    with edited("out.ome.zarr/zarr.json") as metadata:
        del metadata["attributes"]["ome"]["image-label"]
        del metadata["attributes"]["ome"]["multiscales"][0]["axes"][0]["unit"]
    header = header_of(cm.imread("out.ome.zarr"))
    assert (header.labels, header.meaning.palette, header.rulers["y"].unit) == (False, None, None)


def entries_of(value, path=()):
    """Yield the path of every entry in some JSON, but of only the first item of a list."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value))[:1]:
            yield (*path, key)
            yield from entries_of(value[key], (*path, key))


@pytest.mark.filterwarnings("ignore::chunkmorph.ChunkmorphWarning")
@pytest.mark.parametrize("name", ["out.zarr", "out.ome.zarr"])
def test_damaged_attributes_give_the_pixels_or_an_error(name):
    on_map().save(name)
    pixels = on_map().compute()
    file = Path(name, "zarr.json")
    sound = json.loads(file.read_text())
    for *path, last in entries_of(sound["attributes"], ("attributes",)):
        for junk in (None, "?", -1, 10**400, [[]], {"a": 1}):
            parent = damaged = copy.deepcopy(sound)
            for key in path:
                parent = parent[key]
            parent[last] = junk
            file.write_text(json.dumps(damaged))
            try:
                image = cm.imread(name)
            except cm.ChunkmorphError:
                continue
            assert "Zarr" in describe_image(image)
            assert_same(image.compute(), pixels)


def test_a_coarser_level_keeps_the_corner_of_the_map_however_its_origin_is_rounded():
    rulers = {"y": Ruler(2.5e-7, "meter", 329078.0884885392)}
    image = image_with(
        np.zeros((530, 2), "u1"), "yx", lambda header: replace(header, geo=ONE_DEGREE, rulers=rulers)
    )
    image.save("out.ome.zarr")
    assert header_of(cm.imread("out.ome.zarr", level=2)).geo.transform == (4, 0, 10, 0, -1, 50)
