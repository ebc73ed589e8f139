"""Checksums of files and of folders, by which stored data are known to be what was written.

They use CRC-32C, which processors compute at the speed of memory. Outputs store them, so they are a format.
"""

import hashlib
import io
import os
from typing import IO, Any, BinaryIO, NamedTuple

import google_crc32c
import numpy as np

BLOCK_BYTES = 2**20
"""How much of a file is held in memory while its checksum is computed."""


class Checksum(NamedTuple):
    """The length and the CRC of some bytes. The default is that of no bytes."""

    size: int = 0
    crc: int = 0

    def extended(self, data: Any) -> "Checksum":
        """Return the checksum of these bytes followed by those of a contiguous buffer."""
        array = np.frombuffer(data, np.uint8)  # older versions of the library take no other kind of view
        return Checksum(self.size + array.size, google_crc32c.extend(self.crc, array))

    def extended_from(self, file: IO[bytes]) -> "Checksum":
        """Return the checksum of these bytes followed by the rest of an open file."""
        checksum = self
        while block := file.read(BLOCK_BYTES):
            checksum = checksum.extended(block)
        return checksum


class ChecksumWriter(io.BufferedIOBase, BinaryIO):
    """A stream that passes all that is written on to a file, and keeps the checksum of it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.checksum = Checksum()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.checksum = self.checksum.extended(data)
        return self._file.write(data)


class FolderChecksum:
    """A hash of facts about the files below a folder, which may be added in any order, but each only once.

    It takes no memory for each file, and does not depend on where the folder lies.
    """

    def __init__(self, folder: str) -> None:
        self._prefixes = (f"{folder}/", f"{folder}{os.sep}")
        self._sum = 0

    def add(self, path: str, *facts: int | str) -> None:
        """Count in the file at `path`, with facts such as its checksum, if it lies below the folder."""
        if path.startswith(self._prefixes):
            name = path[len(self._prefixes[0]) :].replace(os.sep, "/")
            text = " ".join([name, *map(str, facts)])
            self._sum += int.from_bytes(hashlib.sha256(os.fsencode(text)).digest())

    def __str__(self) -> str:
        return f"{self._sum % 2**128:032x}"
