"""A Zarr 3 array that is written beside its name, and takes that name only when complete."""

import json
import os
import re
import shutil
import uuid
from functools import cached_property
from pathlib import Path
from typing import Any

import zarr
from zarr.codecs import BloscCodec, GzipCodec, ZstdCodec
from zarr.storage import LocalStore, MemoryStore, StorePath

from chunkmorph.errors import RefusedError, RunError
from chunkmorph.geometry.box import Box
from chunkmorph.io.layout import Layout
from chunkmorph.io.sink import Sink
from chunkmorph.io.source import Header
from chunkmorph.io.zarr_source import ATTRIBUTE, FORMAT_VERSION, recorded
from chunkmorph.pixeltypes import Array
from chunkmorph.version import __version__

# All that an array's folder holds: metadata, chunks, and the litter of file managers.
_ARRAY_ENTRY = re.compile(r"zarr\.json|\.zarray|\.zattrs|c|(c\.)?\d+(\.\d+)*|\.DS_Store|Thumbs\.db")


def _compressors(name: str) -> list[Any]:
    codecs = {"zstd": ZstdCodec(level=1), "lz4": BloscCodec(cname="lz4"), "gzip": GzipCodec()}
    return [codecs[name]] if name in codecs else []


class ZarrOutput(Sink):
    def __init__(self, path: Path, header: Header, layout: Layout, fingerprint: str | None) -> None:
        self.path, self.granule, self._fingerprint = path, layout.shards or layout.chunks, fingerprint
        self._draft = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:12]}.partial")
        record: dict[str, Any] = {
            "format": FORMAT_VERSION,
            "version": __version__,
            "fingerprint": fingerprint,
            "spacing": header.spatial_spacing,
        }
        self._metadata = zarr.create_array(
            MemoryStore(),
            shape=header.shape,
            dtype=header.dtype,
            chunks=layout.chunks,
            shards=layout.shards,
            compressors=_compressors(layout.compression),
            fill_value=0,
            dimension_names=tuple(header.axes),
            attributes={ATTRIBUTE: record},
            zarr_format=3,
        ).metadata

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_array"}

    @cached_property
    def _array(self) -> Any:
        # The draft has no zarr.json, so nobody can open it and take its missing chunks for zeros.
        return zarr.Array(zarr.AsyncArray(self._metadata, StorePath(LocalStore(self._draft))))

    def _existing(self) -> Any:
        """The array under our name, if that is all that is there."""
        try:
            if all(_ARRAY_ENTRY.fullmatch(entry.name) for entry in self.path.iterdir()):
                return zarr.open_array(self.path, mode="r")
        except Exception:  # whatever keeps it from opening, it is not ours to delete
            return None
        return None

    def is_current(self) -> bool:
        """Whether this very result is there already."""
        try:
            there = recorded(zarr.open_array(self.path, mode="r")).get("fingerprint")
        except Exception:
            return False
        return self._fingerprint is not None and there == self._fingerprint

    def check_place(self, overwrite: bool) -> None:
        if not self.path.exists():
            parent = next(folder for folder in self.path.parents if folder.exists())
            if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
                raise RefusedError(f"{parent} is not a folder that can be written to. Choose another path.")
        elif self._existing() is None and not (self.path.is_dir() and not any(self.path.iterdir())):
            raise RefusedError(
                "something that is not just a Zarr array is there, and overwriting never deletes that. "
                "Move it away, or choose another name."
            )
        elif not overwrite:
            raise RefusedError(
                "it exists, and is not known to come from these inputs and steps. "
                "Choose another name, or replace it with --overwrite (in Python, overwrite=True)."
            )

    def begin(self) -> None:
        self._draft.mkdir(parents=True)

    def write(self, box: Box, pixels: Array) -> int:
        self._array[box.slices] = pixels
        return pixels.nbytes

    def publish(self, overwrite: bool) -> None:
        """Give the finished draft its name. What was there goes only once the draft stands in its place."""
        (self._draft / "zarr.json").write_text(json.dumps(self._metadata.to_dict(), indent=2))
        try:
            self.check_place(overwrite)
        except RefusedError as error:
            raise RunError(f"{self.path} changed during the run: {error}") from None
        replaced = self._draft.with_suffix(".replaced")
        try:
            if self.path.exists():
                self.path.rename(replaced)
            self._draft.rename(self.path)
        except BaseException:
            if replaced.exists() and not self.path.exists():
                replaced.rename(self.path)
            raise
        shutil.rmtree(replaced, ignore_errors=True)

    def discard(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)
