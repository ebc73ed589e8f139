"""Reads how OME-Zarr names and colours the channels of an image, and the labels of a label image."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from chunkmorph.core.header import Channel
from chunkmorph.core.meaning import Palette

_LARGEST_COLOURED_LABEL = 2**16 - 1


def _listed(metadata: Mapping[str, Any], part: str, name: str) -> list[dict[str, Any]]:
    """Return the entries of a list in one part of the metadata, or [] unless all are well formed."""
    entries = metadata[part].get(name) if isinstance(metadata.get(part), dict) else None
    return entries if isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries) else []


def read_channels(metadata: Mapping[str, Any]) -> list[Channel]:
    """Return the channels that the "omero" metadata describe, without any malformed colour."""
    channels = []
    for entry in _listed(metadata, "omero", "channels"):
        colour = str(entry.get("color")).lstrip("#").upper()
        is_valid = re.fullmatch(r"[0-9A-F]{6}", colour)
        channels.append(Channel(str(entry.get("label") or ""), colour if is_valid else ""))
    return channels


def label_colours(metadata: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the entries that give the labels of a label image their colours."""
    return _listed(metadata, "image-label", "colors")


def read_palette(metadata: Mapping[str, Any]) -> Palette | None:
    """Return the colours of a label image, or None if it has none or a palette cannot hold them all."""
    colours = {}
    for entry in label_colours(metadata):
        label = entry.get("label-value")
        rgba = entry.get("rgba")
        if rgba is None:
            continue
        is_colour = isinstance(rgba, list) and len(rgba) == 4 and all(part in range(256) for part in rgba)
        if not is_colour or not isinstance(label, int) or not 0 <= label <= _LARGEST_COLOURED_LABEL:
            return None
        colours[int(label)] = rgba
    if not colours:
        return None
    table = np.zeros((max(colours) + 1, 4), np.uint8)
    table[list(colours)] = list(colours.values())
    return Palette.from_colours(table, 8)
