"""Reads any part of a gzipped file without decompressing all that comes before it.

The first read in a process passes over the whole file, which tests its checksum, and keeps the state of the
decompressor at a few hundred *checkpoints*. Every read then starts from the nearest one.
"""

import io
import zlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import IO, Any

from chunkmorph.core.box import Ints
from chunkmorph.core.pixel_types import DType
from chunkmorph.core.process.forks import ProcessLock
from chunkmorph.io.storage.locations import FileStatus, Location
from chunkmorph.io.storage.raw_pixels import RawPixels

GZIP_SIGNATURE = b"\x1f\x8b\x08"

_GZIP_WINDOW = 16 + zlib.MAX_WBITS  # tells zlib to expect gzip's header and checksum
_BEST_RATIO = 1032  # of the deflate algorithm
_STEP_BYTES = 2**20
_INPUT_BYTES = 2**15  # small, since a checkpoint keeps what the decompressor has not used of it
_REQUEST_BYTES = 2**21
_MOST_CHECKPOINTS = 256  # each takes up to 72 KiB
_MOST_READS_REMEMBERED = 16


@dataclass
class _Checkpoint:
    """A decompressor that has taken `consumed` bytes of the file, and has made `position` bytes of them."""

    decompressor: Any
    consumed: int = 0
    position: int = 0

    def copy(self) -> "_Checkpoint":
        return replace(self, decompressor=self.decompressor.copy())

    def advance(self, stream: IO[bytes], stop: int | None) -> Iterator[bytes]:
        """Yield the content from here to the position `stop`, or to the end, and move along with it.

        Raise zlib.error if the file is damaged, and EOFError if it is cut off.
        """
        stream.seek(self.consumed)
        pending = b""
        while stop is None or self.position < stop:
            wanted = _STEP_BYTES if stop is None else min(stop - self.position, _STEP_BYTES)
            pending = pending or stream.read(_INPUT_BYTES)
            if self.decompressor.eof:
                # Files from bgzip, or joined with cat, go on with another member. Zeros are padding.
                if not pending:
                    return
                unpadded = pending.lstrip(b"\0")
                self.consumed += len(pending) - len(unpadded)
                pending = unpadded
                if not pending:
                    continue
                self.decompressor = zlib.decompressobj(_GZIP_WINDOW)
            content = self.decompressor.decompress(pending, wanted)
            ended = self.decompressor.eof
            if not (pending or content or ended):
                raise EOFError("the compressed data end early")
            unused = self.decompressor.unused_data if ended else self.decompressor.unconsumed_tail
            self.consumed += len(pending) - len(unused)
            self.position += len(content)
            pending = unused
            yield content


def _at_start() -> _Checkpoint:
    return _Checkpoint(zlib.decompressobj(_GZIP_WINDOW))


def leading_bytes(file: Location, count: int) -> bytes:
    """Return the first `count` bytes that a gzipped file holds, or all of them if there are fewer."""
    with file.open() as stream:
        return b"".join(_at_start().advance(stream, count))


class _GzipIndex:
    """The checkpoints of one file, which the threads of a process share."""

    def __init__(self, file: Location) -> None:
        self._file = file
        self._lock = ProcessLock()
        self._checkpoints: list[_Checkpoint] = []
        # Checkpoints lie far apart in a large file, and most reads begin where another has ended.
        self._ends_of_reads: deque[_Checkpoint] = deque(maxlen=_MOST_READS_REMEMBERED)

    def _open(self) -> IO[bytes]:
        """Open the file with a large buffer, so that a remote one takes few requests."""
        stream: Any = self._file.open()
        return io.BufferedReader(stream, _REQUEST_BYTES)

    def _scan(self) -> list[_Checkpoint]:
        """Decompress the whole file, and return evenly spaced checkpoints."""
        current = _at_start()
        checkpoints = [current.copy()]
        spacing = _STEP_BYTES
        with self._open() as stream:
            for _ in current.advance(stream, None):
                if current.position >= checkpoints[-1].position + spacing:
                    checkpoints.append(current.copy())
                if len(checkpoints) > _MOST_CHECKPOINTS:
                    checkpoints = checkpoints[::2]
                    spacing *= 2
        return checkpoints

    def read(self, start: int, length: int) -> bytearray:
        """Return `length` bytes of the content from `start`, or raise EOFError if it ends before that."""
        with self._lock:
            self._checkpoints = self._checkpoints or self._scan()
            known = [*self._checkpoints, *self._ends_of_reads]
            earlier = [checkpoint for checkpoint in known if checkpoint.position <= start]
            current = max(earlier, key=lambda checkpoint: checkpoint.position).copy()
        content = bytearray()
        with self._open() as stream:
            for _ in current.advance(stream, start):
                pass
            for part in current.advance(stream, start + length):
                content += part
        if len(content) < length:
            raise EOFError("it holds fewer pixels than its header says")
        with self._lock:
            self._ends_of_reads.append(current)
        return content


_LOOKUP_LOCK = ProcessLock()


@lru_cache(maxsize=8)
def _index_of(file: Location, _status: FileStatus | None) -> _GzipIndex:
    """Return the index of a file. The unused argument makes a changed file miss the cache."""
    return _GzipIndex(file)


class GzippedPixels(RawPixels):
    """A contiguous array that starts `offset` bytes into the content of a gzipped file."""

    def __init__(self, file: Location, offset: int, shape: Ints, dtype: DType) -> None:
        super().__init__(file, offset, shape, dtype)
        self.chunks = self._slabs.tile

    def _capacity(self) -> int:
        return super()._capacity() * _BEST_RATIO

    def _bytes(self, start: int, length: int) -> Any:
        status = self._file.status()
        with _LOOKUP_LOCK:  # or threads that start together would each scan the file
            index = _index_of(self._file, status)
        try:
            return index.read(start, length)
        except (zlib.error, EOFError) as error:
            raise OSError(str(error)) from None
