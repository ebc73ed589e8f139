"""Finds the source for a path or an array. The libraries behind each are imported only when needed."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from chunkmorph.errors import RefusedError
from chunkmorph.io.arrays import ArraySource, DaskSource
from chunkmorph.io.source import Source

PathLike = str | os.PathLike[str]


def local_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise RefusedError(f"{path!r} is not a path.")
    if "://" in str(path):
        raise RefusedError("URLs are not supported. Give the path of a file or folder.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  Path.expanduser raises on an unknown user


def open_path(path: PathLike, axes: str | None = None) -> Source:
    from chunkmorph.io.zarr_source import open_zarr

    return open_zarr(local_path(path), axes)


def _is_array_of(module: str, value: object) -> bool:
    return module in sys.modules and isinstance(value, sys.modules[module].Array)


def open_array(array: Any, axes: str | None = None, spacing: Any = None) -> Source:
    if _is_array_of("zarr", array):
        from chunkmorph.io.zarr_source import ZarrSource

        return ZarrSource(array, axes, spacing)
    if _is_array_of("dask.array", array):
        return DaskSource(array, axes, spacing)
    if isinstance(array, list | tuple):
        try:
            array = np.asarray(array)
        except ValueError:
            raise RefusedError("the list is not an image: its rows differ in length.") from None
    if not all(hasattr(array, name) for name in ("shape", "dtype", "__getitem__")):
        remedy = (
            "Open it with imread."
            if isinstance(array, str | os.PathLike)
            else "Give a NumPy, Zarr or Dask array."
        )
        raise RefusedError(f"a {type(array).__name__} is not an image. {remedy}")
    return ArraySource(array, axes, spacing)
