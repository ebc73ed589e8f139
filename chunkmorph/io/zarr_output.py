"""An image as a Zarr 3 array."""

import json
import re
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any

import zarr
from zarr.codecs import BloscCodec, GzipCodec, ZstdCodec
from zarr.storage import LocalStore, MemoryStore, StorePath

from chunkmorph.geometry.box import Box
from chunkmorph.io.layout import Layout
from chunkmorph.io.output import Output
from chunkmorph.io.sink import Sink
from chunkmorph.io.source import Header
from chunkmorph.io.zarr_source import ATTRIBUTE, recorded
from chunkmorph.pixeltypes import Array

# All that an array's folder holds: metadata, chunks, and the litter of file managers.
_ARRAY_ENTRY = re.compile(r"zarr\.json|\.zarray|\.zattrs|c|(c\.)?\d+(\.\d+)*|\.DS_Store|Thumbs\.db")


def _compressors(name: str) -> list[Any]:
    codecs = {"zstd": ZstdCodec(level=1), "lz4": BloscCodec(cname="lz4"), "gzip": GzipCodec()}
    return [codecs[name]] if name in codecs else []


class ZarrOutput(Output, Sink):
    kind = "a Zarr array"

    def __init__(self, path: Path, fingerprint: str | None, header: Header, layout: Layout) -> None:
        super().__init__(path, fingerprint)
        self.granule = layout.shards or layout.chunks
        self._metadata = zarr.create_array(
            MemoryStore(),
            shape=header.shape,
            dtype=header.dtype,
            chunks=layout.chunks,
            shards=layout.shards,
            compressors=_compressors(layout.compression),
            fill_value=0,
            dimension_names=tuple(header.axes),
            attributes={ATTRIBUTE: self._record(spacing=header.spatial_spacing)},
            zarr_format=3,
        ).metadata

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_array"}

    @cached_property
    def _array(self) -> Any:
        # The draft has no zarr.json, so nobody can open it and take its missing chunks for zeros.
        return zarr.Array(zarr.AsyncArray(self._metadata, StorePath(LocalStore(self._draft))))

    def _stored_fingerprint(self) -> object:
        return recorded(zarr.open_array(self.path, mode="r")).get("fingerprint")

    def _is_replaceable(self) -> bool:
        try:
            if names := [entry.name for entry in self.path.iterdir()]:
                zarr.open_array(self.path, mode="r")
        except Exception:  # whatever keeps it from opening, it is not ours to delete
            return False
        return all(map(_ARRAY_ENTRY.fullmatch, names))

    def begin(self) -> None:
        self._draft.mkdir(parents=True)

    def write(self, box: Box, pixels: Array) -> int:
        self._array[box.slices] = pixels
        return pixels.nbytes

    def _move_in(self) -> None:
        (self._draft / "zarr.json").write_text(json.dumps(self._metadata.to_dict(), indent=2))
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
