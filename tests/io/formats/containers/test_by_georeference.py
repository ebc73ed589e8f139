"""Georeferenced tiles, compared with what rasterio merges."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio import Affine
from rasterio.merge import merge

import chunkmorph as cm
from chunkmorph.core.box import Box
from chunkmorph.io.formats.containers.mosaic import Mosaic
from chunkmorph.io.formats.registry import open_path
from chunkmorph.io.storage.read_options import ReadOptions
from tests.support import write_geotiff

pytestmark = pytest.mark.usefixtures("folder")

NORTH_UP = Affine(30, 0, 500_000, 0, -30, 4_000_000)


def write_tile(name, values, row, column, grid=NORTH_UP, **options):
    Path("t").mkdir(exist_ok=True)
    write_geotiff(f"t/{name}.tif", values[None], transform=grid @ Affine.translation(column, row), **options)


def opened(path):
    return open_path(path, ReadOptions())


@pytest.mark.parametrize("path", ["t", "t/*.tif", "t/*", "t/dem_{x}_{y}.tif"])
@pytest.mark.parametrize("buffer", [0, 1, 5])
def test_tiles_lie_where_rasterio_merges_them(path, buffer, rng):
    for row, column in np.ndindex(3, 4):
        if (row, column) not in [(0, 0), (1, 2)]:
            shape = (7 if row == 2 else 10 + buffer, 6 if column == 3 else 12 + buffer)
            values = rng.integers(0, 4, shape, np.int16)
            write_tile(f"dem_{column}_{9 - row}", values, 10 * row, 12 * column, nodata=0)
    Path("t/dem_1_9.tif.aux.xml").write_text("<PAMDataset/>")
    files = sorted(Path("t").glob("*.tif"))
    want, transform = merge(files, method="last", masked=True)
    image = cm.imread(path)
    assert image.compute(masked=True, tile=7).tolist() == want[0].tolist()
    image.save("out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.transform, file.crs) == (transform, "EPSG:32633")


def test_scattered_tiles_with_nodata_of_their_own_are_merged(rng):
    for number in range(12):
        values = rng.integers(0, 5, rng.integers(3, 30, 2), np.uint8)
        write_tile("abcdefghijkl"[number], values, *rng.integers(-25, 25, 2), nodata=number % 2)
    want = np.ma.masked_all((90, 90), np.uint8)
    for name in sorted(Path("t").iterdir()):
        with rasterio.open(name) as file:
            column, row = (round(number) + 25 for number in ~NORTH_UP @ (file.transform @ (0, 0)))
            values = file.read(1, masked=True)
        want[row:, column:][: file.height, : file.width][~np.ma.getmaskarray(values)] = values.compressed()
    got = cm.imread("t").compute(masked=True)
    column, row = (round(n) + 25 for n in ~NORTH_UP @ opened("t").header.geo.transform[2::3])
    assert got.count() == want.count()
    assert got.tolist() == want[row:, column:][: got.shape[0], : got.shape[1]].tolist()


@pytest.mark.parametrize(
    "grid",
    [Affine(30, 0, 0, 0, 30, 900), NORTH_UP @ Affine.rotation(20), Affine(1 / 3600, 0, 7, 0, -1 / 3600, 46)],
)
def test_any_shared_grid_will_do(grid, rng):
    pixels = rng.integers(0, 99, (16, 16), np.uint8)
    for name, (row, column) in zip("dbca", [(0, 0), (0, 8), (8, 0), (8, 8)], strict=True):
        write_tile(name, pixels[row:, column:][:8, :8], row, column, grid)
    with rasterio.open("t/b.tif", "r+") as file:
        file.update_tags(AREA_OR_POINT="Point")
    header = opened("t").header
    assert np.array_equal(cm.imread("t").compute(), pixels)
    assert header.geo.corner_transform == pytest.approx(grid[:6])
    assert not header.masked


def test_world_files_place_tiles_and_belong_to_the_input():
    Path("t").mkdir()
    for north in range(2):
        tifffile.imwrite(f"t/n{north}.tif", np.full((2, 2), north, np.uint8))
        Path(f"t/n{north}.tfw").write_text(f"5\n0\n0\n-5\n102.5\n{907.5 + 10 * north}\n")
    want, transform = merge(["t/n0.tif", "t/n1.tif"])
    assert np.array_equal(cm.imread("t/*").compute(), want[0])
    assert opened("t").header.geo.corner_transform == transform[:6]
    assert {file.name for file in opened("t").locations} == {"n0.tif", "n1.tif", "n0.tfw", "n1.tfw"}


@pytest.mark.parametrize("path", ["t", "t/*.tif", "t/a{z}.tif"])
def test_files_at_one_place_are_a_stack(path):
    for z in range(3):
        write_tile(f"a{z}", np.full((4, 4), z, np.uint8), 0, 0)
    assert cm.imread(path).compute()[:, 0, 0].tolist() == [0, 1, 2]
    assert opened(path).header.geo.transform == NORTH_UP[:6]


@pytest.mark.parametrize("path", ["t/*_{t}.tif", "t/n{y}_{c}.tif"])
def test_placed_tiles_may_have_layers(path):
    for north, year in np.ndindex(2, 2):
        write_tile(f"n{north}_{2020 + year}", np.full((1, 1), 10 * year + north, np.uint8), -north, 0)
    assert cm.imread(path).compute()[..., 0].tolist() == [[1, 0], [11, 10]]
    with pytest.warns(cm.ChunkmorphWarning, match="lie at the same place"):
        cm.imread("t")


def test_scenes_that_hide_most_of_each_other_give_a_warning():
    for day in range(2):
        write_tile(f"a{day}", np.full((20, 20), day, np.uint8), 0, day)
    with pytest.warns(cm.ChunkmorphWarning, match=r"nearly the same place.*\{t\}"):
        assert cm.imread("t").shape == (20, 21)
    assert cm.imread("t/a{t}.tif").shape == (2, 20, 21)


@pytest.mark.parametrize("tile", [2, 64])
def test_a_transparent_collar_leaves_the_earlier_tile_opaque(tile):
    Path("t").mkdir()
    want = np.zeros((4, 4, 12), np.uint8)
    for number, column in enumerate([0, 4]):
        pixels = np.zeros((4, 4, 8), np.uint8)
        pixels[:3, :, 2:], pixels[3, :, 2:] = 10 + number, 255
        want[..., column + 2 : column + 8] = pixels[..., 2:]
        transform = NORTH_UP @ Affine.translation(column, 0)
        write_geotiff(f"t/{number}.tif", pixels, transform=transform, photometric="rgb", alpha="yes")
    cm.imread("t").save("out.tif", tile=tile)
    with rasterio.open("out.tif") as file:
        assert np.array_equal(file.read(), want)
        assert np.array_equal(file.read_masks(1), want[3])
    assert np.array_equal(cm.imread("t", channel="alpha").compute(), want[3])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"crs": "EPSG:32634"}, "another coordinate system"),
        ({"grid": NORTH_UP @ Affine.scale(2)}, "has a pixel size of"),
        ({"grid": NORTH_UP @ Affine.scale(1, -1)}, "rotated or mirrored"),
        ({"grid": NORTH_UP @ Affine.translation(0.5, 0)}, "no whole pixels"),
    ],
)
def test_tiles_that_share_no_grid_are_refused_but_can_be_stacked(options, cause):
    write_tile("a1", np.zeros((8, 8), np.uint8), 0, 0)
    write_tile("a0", np.ones((8, 8), np.uint8), 8, 8, **options)
    for path in ("t", "t/*.tif", "t/a{y}.tif"):
        with pytest.raises(cm.ChunkmorphError, match=rf"{cause}.*gdalwarp"):
            cm.imread(path)
    stack = opened("t/a{z}.tif")
    assert (stack.header.shape, stack.header.geo) == ((2, 8, 8), None)
    assert "without a georeference" in stack.warnings[0]


@pytest.mark.parametrize(("row", "message"), [(8.3, "no whole pixels"), (0, "claim the same place")])
def test_names_count_where_the_places_are_a_little_off_or_all_the_same(row, message):
    write_tile("a0", np.zeros((8, 8), np.uint8), 0, 0)
    write_tile("a1", np.ones((8, 8), np.uint8), row, 0)
    with pytest.warns(cm.ChunkmorphWarning, match=message):
        assert cm.imread("t/a{y}.tif").compute()[::8, 0].tolist() == [0, 1]


def test_an_overlap_is_not_needed_and_a_wrong_one_is_pointed_out():
    for y in range(2):
        write_tile(f"a{y}", np.zeros((8, 8), np.uint8), 7 * y, 0)
    assert cm.imread("t/a{y}.tif").shape == cm.imread("t/a{y}.tif", overlap=1).shape == (15, 8)
    with pytest.warns(cm.ChunkmorphWarning, match="overlap=3 is not used"):
        assert cm.imread("t/a{y}.tif", overlap=3).shape == (15, 8)


def test_the_identity_changes_only_if_the_names_would_give_other_pixels():
    for y in range(2):
        write_tile(f"down{y}", np.zeros((8, 8), np.uint8), 8 * y, 0)
        write_tile(f"up{y}", np.zeros((8, 8), np.uint8), -8 * y, 0)
    assert opened("t/down{y}.tif").identity.endswith("overlap=None)")
    assert opened("t/up{y}.tif").identity.endswith(") georeferenced")


def test_a_read_looks_only_at_the_files_near_its_box():
    class CountingBoxes(dict):
        lookups = 0

        def __getitem__(self, path):
            self.lookups += 1
            return super().__getitem__(path)

    boxes = CountingBoxes(
        {f"{y} {x}": Box.whole((11, 11)).shifted((10 * y, 10 * x)) for y, x in np.ndindex(99, 99)}
    )
    assert Mosaic("yx", boxes, (10, 10)).files_in(Box((500, 502), (503, 505))) == ["50 50", "49 50"]
    assert boxes.lookups < 20


@pytest.mark.parametrize("path", ["t", "t/*.tif"])
def test_dates_of_one_scene_that_are_slightly_off_its_grid_are_still_a_stack(path, rng):
    dates = rng.integers(0, 9, (3, 12, 12), np.uint8)
    for number, values in enumerate(dates):
        write_tile(f"scene_{number}", values, 0.3 * number, 0)
    with pytest.warns(cm.ChunkmorphWarning, match="no whole pixels.*on the grid of the first"):
        assert np.array_equal(cm.imread(path).compute(), dates)
