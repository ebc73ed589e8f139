"""The palettes of PNG files. A table here has a row of 8-bit red, green, blue and opacity for each value."""

from typing import Any

import numpy as np

from chunkmorph.core.header import Header
from chunkmorph.core.pixel_types import Array

_OPAQUE = 255


def padded(table: Array, length: int) -> Array:
    """Return a table of at least `length` rows, where any new ones are black."""
    black = np.tile(np.array([0, 0, 0, _OPAQUE], np.uint8), (max(length - len(table), 0), 1))
    return np.concatenate([table, black])


def is_plain_grey(table: Array) -> bool:
    """Return whether a table shows each value as the grey that it would be without one."""
    return bool((np.arange(len(table)) == table[:, :3].T).all() and (table[:, 3] == _OPAQUE).all())


def table_for(header: Header) -> Array | None:
    """Return the table with which PNG shows an image as it is meant, or None if it needs or allows none.

    PNG has no white-is-zero, so that becomes a table of greys. The nodata value becomes transparent.
    """
    if header.length("c") > 1 or header.dtype not in (bool, np.uint8):
        return None
    value_count = 2 if header.dtype == bool else 256
    if header.meaning.palette is not None:
        table = header.meaning.palette.colours(8)[:value_count]
    elif header.meaning.white_is_zero:
        table = np.full((value_count, 4), _OPAQUE, np.uint8)
        table[:, :3] = np.linspace(255, 0, value_count).round()[:, np.newaxis]
    else:
        return None
    if header.declared is not None:
        table = padded(table, int(header.declared) + 1)
        table[int(header.declared), 3] = 0
    return table


def stored_table(picture: Any) -> Array | None:
    """Return the table of a PNG that Pillow has opened, or None if its values are no indices."""
    if picture.mode != "P" or picture.palette is None:
        return None
    data = bytes(picture.palette.palette)
    colours = np.frombuffer(data, np.uint8, min(len(data) // 3, 256) * 3).reshape(-1, 3)
    table = np.full((len(colours), 4), _OPAQUE, np.uint8)
    table[:, :3] = colours
    opacities = picture.info.get("transparency", b"")
    if isinstance(opacities, int):  # the only transparent value
        table[opacities : opacities + 1, 3] = 0
    elif isinstance(opacities, bytes):
        opacities = opacities[: len(table)]
        table[: len(opacities), 3] = np.frombuffer(opacities, np.uint8)
    return table
