"""Presents a location as a Zarr store, and notices damage that Zarr would read as pixels."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, partial
from typing import Any

import zarr
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.array_spec import ArrayConfig
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import StorePath

from chunkmorph.io.formats.zarr.plain import check_not_cut_off
from chunkmorph.io.storage.file_states import confirm_absent, confirm_unchanged
from chunkmorph.io.storage.locations import AbsenceJudge, Location


@cache
def _io_threads(_process_id: int) -> ThreadPoolExecutor:
    """Return the pool of a process. A forked child needs its own, as it has none of its parent's threads."""
    return ThreadPoolExecutor(32, thread_name_prefix="chunkmorph-store")


async def _in_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a blocking function off Zarr's event loop, in the caller's context so that writes are counted."""
    return await asyncio.get_running_loop().run_in_executor(
        _io_threads(os.getpid()), copy_context().run, function, *arguments
    )


def _read_range(file: Location, byte_range: ByteRequest) -> bytes | None:
    """Return a range of a file, or None if the file is absent. Raise ValueError if it is too short."""
    if isinstance(byte_range, RangeByteRequest):
        start = byte_range.start
        length = byte_range.end - start
    else:
        status = file.certain_status()
        if status is None:
            return None
        if isinstance(byte_range, OffsetByteRequest):
            length = status.size - byte_range.offset
        else:
            length = byte_range.suffix
        if not 0 < length <= status.size:
            raise ValueError("the file is cut off")
        start = status.size - length
    (data,) = file.read_spans([(start, length)])
    if len(data) < max(length, 1):
        raise ValueError("the file is cut off")
    return data


class LocationStore(Store):
    """A Zarr store for the files below a location. `is_blosc` says that each file is a Blosc frame."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, location: Location, is_blosc: bool = False) -> None:
        super().__init__()
        self.location = location
        self._is_blosc = is_blosc
        self._judge = AbsenceJudge(location, known_names=("zarr.json", ".zarray"))

    def with_read_only(self, read_only: bool = False) -> "LocationStore":
        store = LocationStore(self.location, self._is_blosc)
        store._read_only = read_only
        return store

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LocationStore) and other.location == self.location

    def __str__(self) -> str:
        return str(self.location)

    def _read_once(self, key: str, byte_range: ByteRequest | None) -> bytes | None:
        file = self.location / key
        try:
            if byte_range is not None:
                return _read_range(file, byte_range)
            data = file.read()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        check_not_cut_off(data, self._is_blosc)
        return data

    def _read(self, key: str, byte_range: ByteRequest | None) -> bytes | None:
        """Return a file or a range of it, or None if it is absent. Raise ValueError if it is cut off."""
        data = self._judge.fetch(key, partial(self._read_once, key, byte_range))
        if data is None:
            confirm_absent(self.location / key)
        else:
            confirm_unchanged(self.location / key)
        return data

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        data = await _in_thread(self._read, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, byte_range) for key, byte_range in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _in_thread(self._judge.fetch, key, (self.location / key).certain_status) is not None

    async def set(self, key: str, value: Buffer) -> None:
        await _in_thread((self.location / key).write, value.as_buffer_like())

    async def delete(self, key: str) -> None:
        await _in_thread((self.location / key).remove)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for file, _ in (self.location / prefix).files():
            yield str(file).removeprefix(f"{self.location}/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in (self.location / prefix).names():
            yield name


def array_at(location: Location, metadata: Any) -> Any:
    """Return the Zarr array with the given metadata whose chunks lie at `location`.

    The metadata need not be stored there.
    """
    last_codec = metadata.compressor if metadata.zarr_format == 2 else metadata.codecs[-1]
    store = LocationStore(location, is_blosc="blosc" in type(last_codec).__name__.lower())
    # Zarr's search for empty chunks takes as long as compressing them.
    config = ArrayConfig.from_dict({"write_empty_chunks": True})
    return zarr.Array(zarr.AsyncArray(metadata, StorePath(store), config))
