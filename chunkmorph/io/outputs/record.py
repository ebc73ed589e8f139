"""The record that chunkmorph stores with an output, as JSON.

It says how the output was made. For an image it also holds a *description*: the header, of which most
formats can store only a part.
"""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import Channel, Header, valid_rulers
from chunkmorph.core.meaning import Alpha, Palette, valid_calibration

KEY = "chunkmorph"
"""The name under which a file's metadata hold the record."""
FORMAT_VERSION = 1


def checked(record: object) -> dict[str, Any]:
    """Return what a file holds under `KEY`, or an empty dict if that is no record.

    Raise RefusedError if the record has a format version that this release does not know.
    """
    if not isinstance(record, dict):
        return {}
    if record.get("format") != FORMAT_VERSION:
        raise RefusedError(
            f"chunkmorph's record in it has format {record.get('format')!r}, which is not known. "
            "Upgrade chunkmorph."
        )
    return record


def _describe_georeference(geo: Georeference) -> dict[str, Any]:
    # Release 0.1.0 fails on entries that it does not know, so those are left out where they are empty.
    return {name: value for name, value in asdict(geo).items() if value or name not in ("rpcs", "wkt")}


def describe_image(header: Header, has_mask: bool) -> dict[str, Any]:
    """Return the description of an image, with empty entries left out.

    `header` has the axes in their stored order. `has_mask` says whether a validity mask is stored too.
    """
    meaning = header.meaning
    entries = {
        "shape": header.shape,
        "axes": header.axes,
        "type": header.dtype.name,
        "rulers": {name: ruler._asdict() for name, ruler in header.rulers.items()},
        "channels": [channel._asdict() for channel in header.channels],
        "georeference": _describe_georeference(header.geo) if header.geo else None,
        "labels": header.labels,
        "mask": has_mask,
        "calibrations": [calibration._asdict() for calibration in meaning.calibrations],
        "palette": meaning.palette.data.hex() if meaning.palette else None,
        "white_is_zero": meaning.white_is_zero,
        "alpha": meaning.alpha._asdict() if meaning.alpha else None,
        "orientation": header.orientation if header.orientation != 1 else None,
    }
    description: dict[str, Any] = {name: value for name, value in entries.items() if value}
    if header.masked and header.nodata is not None:
        # JSON has no NaN or infinity.
        description["nodata"] = header.nodata if math.isfinite(header.nodata) else str(header.nodata)
    return description


def image_description(record: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the description in a record, or an empty dict if the image no longer has the recorded shape.

    Another program may have cropped or resized the image and kept the record.
    """
    description: dict[str, Any] = record.get("image", {})
    return description if tuple(description.get("shape", ())) == tuple(shape) else {}


def _restore_georeference(stored: dict[str, Any] | None) -> Georeference | None:
    if not stored:
        return None
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()
    }
    return Georeference(**fields)


def _restore_meaning(header: Header, description: dict[str, Any]) -> Header:
    palette = description.get("palette")
    alpha = description.get("alpha")
    return header.with_meaning(
        [valid_calibration(**calibration) for calibration in description.get("calibrations", ())],
        Palette(bytes.fromhex(palette)) if palette else None,
        bool(description.get("white_is_zero")),
        Alpha(**alpha) if alpha else None,
    )


def restore_header(header: Header, description: dict[str, Any]) -> Header:
    """Return `header` with all that a description adds to it, or unchanged if their axes differ."""
    if description.get("axes") != header.axes:
        return header
    is_bool_as_bytes = description["type"] == "bool" and header.dtype == np.uint8
    header = replace(
        header,
        dtype=np.dtype(bool) if is_bool_as_bytes else header.dtype,
        geo=_restore_georeference(description.get("georeference")),
        labels=bool(description.get("labels")),
        masked=bool(description.get("mask")),
    )
    header = _restore_meaning(header, description).with_orientation(description.get("orientation"))
    stored_rulers = {
        name: (ruler["step"], ruler["unit"], ruler["origin"])
        for name, ruler in description.get("rulers", {}).items()
    }
    channels = [Channel(**channel) for channel in description.get("channels", ())]
    nodata = description.get("nodata")
    if isinstance(nodata, str):
        nodata = float(nodata)
    return header.with_metadata(valid_rulers(**stored_rulers), channels).with_nodata(nodata)
