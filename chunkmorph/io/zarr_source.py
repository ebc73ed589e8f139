"""Zarr arrays of format 2 and 3, with any chunks or shards."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import FsspecStore, LocalStore

from chunkmorph.errors import RefusedError, RunError, concerning
from chunkmorph.geometry.axes import LETTERS, SPATIAL, check_axes
from chunkmorph.geometry.box import Box
from chunkmorph.io.source import Header, Source
from chunkmorph.pixeltypes import Array

ATTRIBUTE = "chunkmorph"  # the key of what we record in an array's attributes

_AXIS_NAMES = {"time": "t", "channel": "c", "band": "c"}


def local_folder(array: object) -> Path | None:
    if not isinstance(array, zarr.Array):
        return None
    store = array.store
    if isinstance(store, LocalStore):
        return (store.root / array.path).resolve()
    if isinstance(store, FsspecStore) and "file" in store.fs.protocol:
        return Path(store.path, array.path).resolve()
    return None


def recorded(array: Any) -> dict[str, Any]:
    """What chunkmorph recorded when it wrote `array`; nothing for other arrays."""
    record = array.attrs.get(ATTRIBUTE)
    return record if isinstance(record, dict) else {}


def _stored_axes(array: Any) -> str | None:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    if not isinstance(names, list | tuple):
        return None
    letters = [_AXIS_NAMES.get(str(name).lower(), str(name).lower()) for name in names]
    if not set(letters) <= set(LETTERS):  # such as time, lat, lon: the rest are spatial, in the usual order
        spatial = list(SPATIAL)
        letters = [name if name in ("t", "c") or not spatial else spatial.pop() for name in letters[::-1]][
            ::-1
        ]
    try:
        return check_axes("".join(letters), array.ndim)
    except RefusedError:
        return None


class ZarrSource(Source):
    def __init__(self, array: Any, axes: str | None = None, spacing: Any = None) -> None:
        folder = local_folder(array)
        if folder is not None and isinstance(array.store, LocalStore) and not array.store.root.is_absolute():
            array = zarr.open_array(folder, mode="r")  # workers may stand in another folder
        self._array, self._name = array, str(folder or array.store_path)
        stored_axes = _stored_axes(array)
        if spacing is None and axes in (None, stored_axes):
            spacing = recorded(array).get("spacing")
        self.header = Header.checked(array.shape, array.dtype, stored_axes if axes is None else axes, spacing)
        self.chunks = tuple(max(side, 1) for side in array.chunks)
        self.paths = () if folder is None else (folder,)
        self.identity = f"zarr {folder or id(array)}"

    @property
    def storage(self) -> dict[str, Any]:
        codecs = [
            getattr(codec, "codec_id", None) or codec.to_dict()["name"] for codec in self._array.compressors
        ]
        return {
            "format": f"Zarr {self._array.metadata.zarr_format}",
            "chunks": self._array.chunks,
            "shards": self._array.shards,
            "compression": ", ".join(codecs) or "none",
            "made by": (version := recorded(self._array).get("version")) and f"chunkmorph {version}",
            "fingerprint": recorded(self._array).get("fingerprint"),
        }

    def read(self, box: Box) -> Array:
        try:
            return np.asarray(self._array[box.slices])
        except Exception as error:  # each codec has its own way to say that a chunk is damaged
            raise RunError(
                f"{self._name}: the pixels at {box} cannot be read ({type(error).__name__}: {error}). "
                "A chunk there is damaged or out of reach; restore it and run again."
            ) from error

    def fingerprint(self) -> str | None:
        """From the name, size and time of every file, as reading them all would cost a pass."""
        if not self.paths:
            return None
        total = 0
        for folder, _, names in os.walk(self.paths[0], followlinks=True):
            for name in names:
                try:
                    status = Path(folder, name).stat()
                except OSError:
                    return None
                facts = os.fsencode(f"{folder}/{name} {status.st_size} {status.st_mtime_ns}")
                total ^= int.from_bytes(hashlib.sha256(facts).digest())
        return f"{total:064x}"


def open_zarr(path: Path, axes: str | None = None) -> ZarrSource:
    with concerning(str(path)):
        if not os.path.exists(path):  # noqa: PTH110  Path.exists raises on a name that is too long
            raise RefusedError("there is no such file or folder. Check the path.")
        if not any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")):
            raise RefusedError(
                "this is not a Zarr array: it holds no zarr.json or .zarray. Convert it to Zarr."
            )
        try:
            node = zarr.open(path.resolve(), mode="r")
            inside = sorted(node.keys()) if isinstance(node, zarr.Group) else None
        except Exception as error:
            raise RefusedError(
                f"its Zarr metadata cannot be read ({error}). Restore or rewrite it."
            ) from error
        if inside is not None:
            members = ", ".join(inside[:10]) or "it has none"
            raise RefusedError(
                f"this is a Zarr group. Add the name of one of its arrays to the path: {members}."
            )
        return ZarrSource(node, axes)
