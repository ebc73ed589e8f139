"""What GDAL knows about each band of an image, and how that goes into a header."""

from collections.abc import Mapping
from dataclasses import replace

from chunkmorph.core.header import Channel, Header
from chunkmorph.core.meaning import Calibration, valid_calibration

BandItems = Mapping[int, Mapping[str, str]]
"""For bands by their number from 0, any of "description", "scale", "offset" and "unittype", as text."""


def with_band_items(header: Header, bands: BandItems) -> Header:
    """Return the header with the names and calibrations that are given. What is not given stays as it is."""
    if not bands:
        return header
    count = header.length("c")
    channels = list(header.channels or [Channel()] * count)
    calibrations = list(header.meaning.calibrations or [Calibration()] * count)
    for band, items in bands.items():
        if not 0 <= band < count:
            continue
        if items.get("description"):
            channels[band] = channels[band]._replace(name=items["description"])
        scale, offset, unit = calibrations[band]
        if "scale" in items or "offset" in items:  # they only count as a pair
            scale, offset, _ = valid_calibration(items.get("scale"), items.get("offset"))
        calibrations[band] = valid_calibration(scale, offset, items.get("unittype") or unit)
    header = replace(header, meaning=replace(header.meaning, calibrations=()))
    return header.with_metadata(channels=channels).with_meaning(calibrations)
