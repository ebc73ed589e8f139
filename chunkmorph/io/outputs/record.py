"""The record that chunkmorph stores with an output, as JSON.

It says how the output was made. For an image it also holds a *description*: the header, of which most
formats can store only a part.
"""

import math
import re
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from chunkmorph.core.axes import LETTERS
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import Channel, Header, valid_rulers
from chunkmorph.core.meaning import Alpha, Palette, valid_calibration

KEY = "chunkmorph"
"""The name under which a file's metadata hold the record."""
FORMAT_VERSION = 1

_VALUE_ENTRIES = ("labels", "nodata", "calibrations", "palette", "white_is_zero")
_RPC_COUNT = 92

_Test = Callable[[Any], bool]


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_flag(value: Any) -> bool:
    return value in (True, False)


def _is_count(value: Any) -> bool:
    return isinstance(value, int) and value >= 0


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) <= 2**64)


def _matching(pattern: str) -> _Test:
    """Return a test for text that matches a regular expression."""
    return lambda value: isinstance(value, str) and re.fullmatch(pattern, value) is not None


def _list_of(test: _Test, is_right_length: _Test = _is_count) -> _Test:
    """Return a test for a list whose items and length pass the given tests."""
    return lambda value: (
        isinstance(value, list | tuple) and is_right_length(len(value)) and all(map(test, value))
    )


def _dict_of(test: _Test) -> _Test:
    """Return a test for a dict with any keys, whose values pass the given test."""
    return lambda value: isinstance(value, dict) and all(map(test, value.values()))


def _having(**tests: _Test) -> _Test:
    """Return a test for a dict whose entries pass the tests of their names. An absent one is None."""
    return lambda value: isinstance(value, dict) and all(test(value.get(key)) for key, test in tests.items())


def _optional(test: _Test) -> _Test:
    """Return a test that None passes too."""
    return lambda value: value is None or test(value)


_PROVENANCE_TESTS = {
    "version": _is_text,
    "steps": _dict_of(_having(op=_is_text)),
    "workflow": _having(name=_optional(_is_text)),
}
_DESCRIPTION_TESTS = {
    "axes": _matching(f"[{LETTERS}]+"),
    "type": _is_text,
    "rulers": _optional(_dict_of(_having(step=_is_number, unit=_optional(_is_text), origin=_is_number))),
    "channels": _optional(_list_of(_having(name=_is_text, colour=_matching("([0-9A-Fa-f]{6})?")))),
    "georeference": _optional(
        _having(
            keys=_list_of(lambda key: isinstance(key, int) and _is_number(key)),
            doubles=_list_of(_is_number),
            text=_is_text,
            transform=_list_of(_is_number, lambda length: length in (0, 6)),
            control_points=_optional(_list_of(_is_number)),
            rpcs=_optional(_list_of(_is_number, lambda length: length in (0, _RPC_COUNT))),
            wkt=_optional(_is_text),
        )
    ),
    "labels": _optional(_is_flag),
    "mask": _optional(_is_flag),
    "nodata": _optional(lambda value: _is_number(value) or value in ("nan", "inf", "-inf")),
    "calibrations": _optional(_list_of(_having(scale=_is_number, offset=_is_number, unit=_is_text))),
    "palette": _optional(_matching("(?:[0-9a-f]{16})+")),
    "white_is_zero": _optional(_is_flag),
    "alpha": _optional(_having(channel=_is_count, premultiplied=_is_flag)),
    "orientation": _optional(_is_count),
}


def _damage_error(entry: str) -> RefusedError:
    return RefusedError(
        f"chunkmorph's record in it is damaged, at {entry!r}. Restore the file, or remove the record "
        f"{KEY!r} from its metadata."
    )


def checked(record: object) -> dict[str, Any]:
    """Return what a file holds under `KEY`, or an empty dict if that is no record.

    A damaged account of how the file was made is left out, since no pixel depends on it.
    Raise RefusedError if the record has a format version that this release does not know.
    """
    if not isinstance(record, dict):
        return {}
    if record.get("format") != FORMAT_VERSION:
        raise RefusedError(
            f"chunkmorph's record in it has format {record.get('format')!r}, which is not known. "
            "Upgrade chunkmorph."
        )
    damaged = [name for name, test in _PROVENANCE_TESTS.items() if not test(record.get(name))]
    return {name: value for name, value in record.items() if name not in damaged}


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

    Another program may have cropped or resized the image and kept the record. Raise RefusedError if the
    description is damaged, since it may be all that says which pixels are nodata.
    """
    description: dict[str, Any] = record.get("image", {})
    if description == {}:
        return {}
    if not _having(shape=_list_of(_is_count))(description):
        raise _damage_error("shape")
    if tuple(description["shape"]) != tuple(shape):
        return {}
    for name, test in _DESCRIPTION_TESTS.items():
        if not test(description.get(name)):
            raise _damage_error(name)
    if not len(shape) == len(description["axes"]) == len(set(description["axes"])):
        raise _damage_error("axes")
    return {name: value for name, value in description.items() if value is not None}


def _restore_georeference(stored: dict[str, Any] | None) -> Georeference | None:
    if not stored:
        return None
    return Georeference(
        keys=tuple(stored["keys"]),
        doubles=tuple(stored["doubles"]),
        text=stored["text"],
        transform=tuple(stored["transform"]),
        control_points=tuple(stored.get("control_points") or ()),
        rpcs=tuple(stored.get("rpcs") or ()),
        wkt=stored.get("wkt") or "",
    )


def _restore_meaning(header: Header, description: dict[str, Any]) -> Header:
    palette = description.get("palette")
    alpha = description.get("alpha")
    return header.with_meaning(
        [
            valid_calibration(entry["scale"], entry["offset"], entry["unit"])
            for entry in description.get("calibrations", ())
        ],
        Palette(bytes.fromhex(palette)) if palette else None,
        bool(description.get("white_is_zero")),
        Alpha(alpha["channel"], alpha["premultiplied"]) if alpha else None,
    )


def restore_header(header: Header, description: dict[str, Any]) -> Header:
    """Return `header` with all that a description adds to it, or unchanged if their axes differ.

    If another program has converted the pixels to another type, nothing is said of their values.
    """
    if description.get("axes") != header.axes:
        return header
    is_bool_as_bytes = description["type"] == "bool" and header.dtype == np.uint8
    if description["type"] != header.dtype.name and not is_bool_as_bytes:
        description = {name: value for name, value in description.items() if name not in _VALUE_ENTRIES}
    header = replace(
        header,
        dtype=np.dtype(bool) if is_bool_as_bytes else header.dtype,
        geo=_restore_georeference(description.get("georeference")),
        labels=bool(description.get("labels")),
        masked=bool(description.get("mask")),
    )
    header = _restore_meaning(header, description).with_orientation(description.get("orientation"))
    stored_rulers = {
        name: (ruler["step"], ruler.get("unit"), ruler["origin"])
        for name, ruler in description.get("rulers", {}).items()
    }
    channels = [Channel(channel["name"], channel["colour"]) for channel in description.get("channels", ())]
    nodata = description.get("nodata")
    if isinstance(nodata, str):
        nodata = float(nodata)
    return header.with_metadata(valid_rulers(**stored_rulers), channels).with_nodata(nodata)
