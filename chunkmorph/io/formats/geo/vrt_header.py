"""Reads the header of a VRT from rasterio's dataset."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, Interleaving, MaskFlags

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.georeference import Floats, Georeference
from chunkmorph.core.header import ALPHA, RGB, Channel, Header
from chunkmorph.core.meaning import Alpha, Palette, valid_calibration
from chunkmorph.core.pixel_types import DType, Number, pixel_type
from chunkmorph.io.formats.geo.nodata import parse_nodata
from chunkmorph.io.formats.geo.rpcs import rpcs_from_metadata
from chunkmorph.io.formats.geo.systems import georeference_from_wkt, with_georeference

_CHANNELS = {
    ColorInterp.red: RGB[0],
    ColorInterp.green: RGB[1],
    ColorInterp.blue: RGB[2],
    ColorInterp.alpha: ALPHA,
}


def _common_type(dataset: Any) -> DType:
    """Return the type that holds the values of every band, or raise RefusedError if there is none."""
    if not dataset.count:
        raise RefusedError("it has no bands. Write the array that you want to a VRT with gdal_translate.")
    types = [pixel_type(name) for name in dataset.dtypes]
    common = np.result_type(*types)
    if common.kind == "f" and any(dtype.kind != "f" and dtype.itemsize == 8 for dtype in types):
        raise RefusedError(
            f"no one type holds the values of all its bands ({', '.join(dataset.dtypes)}). "
            "Choose some with gdal_translate -b."
        )
    return common


def _georeference(dataset: Any) -> Georeference | None:
    """Return the transform or else the control points, with any camera model, or None if it has none."""
    rpcs: Floats = ()
    with suppress(ValueError):
        rpcs = rpcs_from_metadata(dataset.tags(ns="RPC"))
    transform = () if dataset.transform.is_identity else tuple(dataset.transform[:6])
    points, system = dataset.gcps
    if transform or not points:
        points, system = [], dataset.crs
    if not (transform or points or rpcs or system):
        return None
    numbers = [number for at in points for number in (at.col, at.row, 0, at.x, at.y, at.z or 0)]
    geo = georeference_from_wkt(system.to_wkt() if system else "", transform)
    return replace(geo, control_points=tuple(map(float, numbers)), rpcs=rpcs)


def read_header(dataset: Any) -> Header:
    """Return the header of the finest level, without nodata."""
    # The bands lie where they would in the GeoTIFF that GDAL makes of it.
    axes = "yx" if dataset.count == 1 else "cyx" if dataset.interleaving == Interleaving.band else "yxc"
    lengths = {"c": dataset.count, "y": dataset.height, "x": dataset.width}
    header = Header.checked(tuple(lengths[name] for name in axes), _common_type(dataset), axes)
    colours = list(dataset.colorinterp)
    channels = []
    for colour, name in zip(colours, dataset.descriptions, strict=True):
        channel = _CHANNELS.get(colour, Channel())
        channels.append(channel._replace(name=name or channel.name))
    palette = None
    if colours == [ColorInterp.palette]:
        with suppress(ValueError):  # it may have no table after all
            palette = Palette.from_colours(np.clip(list(dataset.colormap(1).values()), 0, 255), bits=8)
    header = header.with_metadata(channels=channels).with_meaning(
        list(map(valid_calibration, dataset.scales, dataset.offsets, dataset.units)),
        palette,
        alpha=Alpha(colours.index(ColorInterp.alpha)) if ColorInterp.alpha in colours else None,
    )
    return with_georeference(header, _georeference(dataset))


def band_nodata(dataset: Any, texts: list[str]) -> list[Number | None]:
    """Return the nodata value of each band, or None for a band that has none."""
    numbers: list[Number | None] = []
    for band, (value, name) in enumerate(zip(dataset.nodatavals, dataset.dtypes, strict=True)):
        dtype = np.dtype(name)
        is_rounded = dtype.kind != "f" and dtype.itemsize == 8  # rasterio gives it as a float, or not at all
        if is_rounded and MaskFlags.nodata in dataset.mask_flag_enums[band] and band < len(texts):
            numbers.append(parse_nodata(texts[band], dtype))
        else:
            numbers.append(None if value is None else parse_nodata(repr(float(value)), dtype))
    return numbers
