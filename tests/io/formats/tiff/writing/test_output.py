"""Writing OME-TIFF, checked with tifffile."""

import pytest
import tifffile

from tests.support import assert_same

pytestmark = pytest.mark.usefixtures("folder")


def test_tifffile_reads_an_ome_tiff_output_as_a_tiled_pyramid(calibrated):
    calibrated.save("out.ome.tif")
    with tifffile.TiffFile("out.ome.tif") as file:
        (series,) = file.series
        metadata = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (file.is_bigtiff, series.keyframe.is_tiled, series.axes, len(series.levels)) == (
            True,
            True,
            "TCZYX",
            3,
        )
        assert [metadata[f"PhysicalSize{axis}"] for axis in "ZYX"] == [2, 0.5, 0.25]
        assert_same(series.asarray(), calibrated.compute())
