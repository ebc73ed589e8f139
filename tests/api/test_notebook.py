"""How a notebook shows an image, and which thumbnails it gets."""

import numpy as np
import pytest
import tifffile

import chunkmorph as cm
from chunkmorph.api import thumbnails


def test_a_notebook_shows_the_plan_and_only_cheap_pictures(noise, monkeypatch):
    small = cm.label(cm.asimage(noise) > 100)._repr_html_()
    assert all(text in small for text in ("40 x 56", "workers:", "<img", "labels"))
    monkeypatch.setattr(thumbnails, "_FEW_TO_COMPUTE", 100)
    assert list(cm.erosion(cm.asimage(noise))._thumbnails()) == ["centre"]
    assert "<img" not in cm.fill_holes(cm.asimage(noise))._repr_html_()
    assert "<img" not in cm.map_tiles(pytest.fail, cm.asimage(noise), halo=0, dtype="u1")._repr_html_()


def test_a_large_image_is_shown_whole_from_the_coarsest_level_of_its_pyramid(folder, monkeypatch):
    cm.asimage(np.zeros((1100, 900), np.uint8)).save("a.ome.zarr")
    monkeypatch.setattr(thumbnails, "_FEW_TO_COMPUTE", 10**5)
    monkeypatch.setattr(thumbnails, "_FEW_TO_READ", 10**5)
    pictures = cm.imread("a.ome.zarr")._thumbnails()
    sizes = {name: picture.image.size for name, picture in pictures.items()}
    assert sizes == {"whole": (113, 138), "centre": (384, 384)}


def test_showing_an_image_does_not_repeat_the_warnings_of_opening_it(folder):
    with tifffile.TiffWriter("scenes.ome.tif") as file:
        file.write(np.ones((2100, 2100), np.uint8), metadata={"Name": "first"})
        file.write(np.ones((2000, 2100), np.uint8), metadata={"Name": "second"})
    with pytest.warns(cm.ChunkmorphWarning, match="second") as given:
        html = cm.imread("scenes.ome.tif")._repr_html_()
    assert len(given) == 1
    assert 'alt="whole"' in html
