"""Saving beside the sidecars of an earlier file."""

from pathlib import Path

import pytest

import chunkmorph as cm
from tests.io.made_images import UTM, image_with

pytestmark = pytest.mark.usefixtures("folder")

WORLD = "2\n0\n0\n-2\n101\n499\n"


@pytest.mark.parametrize(
    ("name", "sidecar"),
    [
        ("a.tif", "a.tif.aux.xml"),
        ("a.tif", "a.tif.msk"),
        ("a.ome.tif", "a.ome.tif.ovr"),
        ("a.tif", "a.tfw"),
        ("a.png", "a.pgw"),
        ("a.png", "a.wld"),
    ],
)
def test_a_leftover_is_named_once_and_left_alone(name, sidecar, noise):
    cm.asimage(noise).save(name)
    Path(sidecar).write_text(WORLD)
    with pytest.warns(cm.ChunkmorphWarning, match=sidecar) as given:
        cm.asimage(~noise).save(name, overwrite=True)
    assert (len(given), Path(sidecar).read_text()) == (1, WORLD)


def test_a_world_file_is_no_leftover_for_a_geotiff(noise):
    Path("a.wld").write_text(WORLD)
    assert image_with(noise, "yx", geo=UTM).save("a.tif").written == ["a.tif"]
