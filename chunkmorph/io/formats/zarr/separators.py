"""Finds whether the chunks of a Zarr 2 array are named like 0.0 or like 0/0.

For years the metadata had no entry for that, and some writers still leave it out or get it wrong. An array
that is read with the wrong names has only absent chunks, and so holds nothing but its fill value.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numcodecs
import zarr
from zarr.abc.store import ByteRequest
from zarr.storage import StorePath

from chunkmorph.io.formats.zarr.nodes import ZarrNode
from chunkmorph.io.formats.zarr.store import LocationStore, array_at
from chunkmorph.io.storage.locations import LocalPath, Location, ZipMember

_MOST_FILES_SEEN = 64


class _EitherSeparatorStore(LocationStore):
    """A store that looks for a chunk in nested folders if it is absent under its flat name."""

    def _read(self, key: str, byte_range: ByteRequest | None) -> bytes | None:
        data = super()._read(key, byte_range)
        return super()._read(key.replace(".", "/"), byte_range) if data is None else data


def _some_names(folder: Location) -> Iterator[str]:
    """Yield the paths of the files in a folder in any order, without listing all of them first."""
    if isinstance(folder, LocalPath):
        with os.scandir(folder.path) as entries:
            yield from (f"{entry.name}/0" if entry.is_dir() else entry.name for entry in entries)
    else:
        yield from (str(file).removeprefix(f"{folder}/") for file, _ in folder.files())


def _separator_in_use(folder: Location, ndim: int, declared: str) -> str | None:
    """Return the separator in the names of an array's chunks, or None if the folder cannot tell."""
    other = "/" if declared == "." else "."
    for separator in (declared, other):
        if (folder / separator.join("0" * ndim)).status() is not None:
            return separator
    names = []
    with suppress(OSError):  # a bucket may refuse to list
        names = list(islice(_some_names(folder), _MOST_FILES_SEEN))
    for separator in (declared, other):
        if any(re.fullmatch(rf"\d+(?:[{separator}]\d+)+", name) for name in names):
            return separator
    was_listed = isinstance(folder, LocalPath | ZipMember) or ".zarray" in names
    return declared if was_listed else None


def array_as_stored(node: ZarrNode) -> Any:
    """Return the node's array, or another like it that finds the chunks under the names that they have."""
    array = node.array
    if array.metadata.zarr_format != 2 or array.ndim < 2:
        return array
    declared = array.metadata.dimension_separator
    separator = _separator_in_use(node.location, array.ndim, declared)
    if separator is None and not (node.metadata or {}).get("dimension_separator"):
        store = _EitherSeparatorStore(node.location, isinstance(array.metadata.compressor, numcodecs.Blosc))
        return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store)))
    if separator in (None, declared):
        return array
    return array_at(node.location, replace(array.metadata, dimension_separator=separator))
