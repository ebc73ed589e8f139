"""The requests that buckets and web servers have in common, made with obstore."""

from collections.abc import Sequence
from typing import Any

from chunkmorph.io.storage.locations.base import FileStatus, Span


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
