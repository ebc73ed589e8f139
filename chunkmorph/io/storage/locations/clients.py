"""The requests that buckets and web servers have in common, made with obstore."""

import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from chunkmorph.core.process.forks import after_fork
from chunkmorph.io.storage.locations.base import FileStatus, Span

_obstore_is_inherited = threading.Event()


def _note_inherited_obstore() -> None:
    if "obstore" in sys.modules:
        _obstore_is_inherited.set()


after_fork(_note_inherited_obstore)


def obstore_can_run() -> bool:
    """Return False in a child that was forked after obstore was loaded, where a request would never end.

    obstore starts its threads once, and a child has none of them and no way to start them again.
    """
    return not _obstore_is_inherited.is_set()


def file_status(entry: Any) -> FileStatus:
    """Return the status in obstore's metadata of a file. The stamp is its ETag, or else its time."""
    modified = entry["last_modified"]  # the epoch, if the server does not say
    time_stamp = modified.isoformat() if modified.timestamp() else ""
    return FileStatus(entry["size"], entry["e_tag"] or time_stamp)


class StoreClient:
    """Reads the files of an obstore store by their keys. Its errors may hold secrets."""

    def __init__(self, store: Any) -> None:
        self.store = store

    def status(self, key: str) -> FileStatus:
        """Return the status of a file."""
        return file_status(self.store.head(key))

    def read(self, key: str) -> bytes:
        """Return the whole content of a file."""
        return bytes(self.store.get(key).bytes())

    def read_spans(self, key: str, spans: Sequence[Span]) -> list[bytes]:
        """Return the bytes of each span of a file. Spans that lie close together share a request."""
        starts, lengths = zip(*spans, strict=True)
        return [bytes(part) for part in self.store.get_ranges(key, starts=starts, lengths=lengths)]

    def children(self, key: str) -> list[str]:
        """Return the keys of the files and folders that lie directly in a folder."""
        listing = self.store.list_with_delimiter(key or None)
        return [*listing["common_prefixes"], *(entry["path"] for entry in listing["objects"])]

    def files_below(self, key: str) -> Iterator[tuple[str, FileStatus]]:
        """Yield the key and the status of every file below a folder."""
        for page in self.store.list(key or None, chunk_size=1000):
            for entry in page:
                yield entry["path"], file_status(entry)

    def delete(self, keys: Sequence[str]) -> None:
        """Delete files."""
        self.store.delete(keys)
