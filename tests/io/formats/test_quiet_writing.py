"""Saving an image leaves nothing in the logs of the libraries that do it."""

import numpy as np

import chunkmorph as cm


def test_a_nodata_value_that_tifffile_mistrusts_is_saved_and_verified_in_silence(folder, caplog):
    np.save("in.npy", np.eye(4, dtype=np.int8))
    image = cm.imread("in.npy", nodata=1)
    image.save("a.tif")
    assert image.save("a.tif").up_to_date
    assert [entry for entry in caplog.records if entry.name == "tifffile"] == []
