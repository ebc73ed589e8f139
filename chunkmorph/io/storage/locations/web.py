"""The client of a web server, which learns from the replies what the server can do."""

import base64
import string
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, unquote

from obstore.store import HTTPStore

from chunkmorph.io.storage.locations.base import FileStatus, Span
from chunkmorph.io.storage.locations.clients import StoreClient, file_status, obstore_can_run
from chunkmorph.io.storage.locations.failures import REFUSALS, lacks_ranges, reply_of
from chunkmorph.io.storage.locations.plain_http import PlainHttpClient
from chunkmorph.io.storage.locations.signatures import is_signed

_REFUSALS_OF_HEAD = (*REFUSALS, HTTPStatus.METHOD_NOT_ALLOWED, HTTPStatus.NOT_IMPLEMENTED)
_ALTERED_BY_OBSTORE = frozenset("'\"<>")  # it percent-encodes these in a query


def _has_unusual_headers(error: Exception) -> bool:
    """Return whether obstore turned a reply down for its headers, such as for want of a Content-Length."""
    return not reply_of(error).status and "source: Header {" in str(error)


class WebClient(StoreClient):
    """Reads the files at and below the URL `base`, and sends `login` and `query` with every request."""

    def __init__(self, base: str, login: str, query: str, client_options: Any, retries: Any) -> None:
        headers = {}
        if login:
            headers["Authorization"] = f"Basic {base64.b64encode(unquote(login).encode()).decode()}"
        self._base = base
        self._query = f"?{query}" if query else ""
        options: Any = {**client_options, "default_headers": headers}
        super().__init__(HTTPStore(base + self._query, client_options=options, retry_config=retries))
        self._plain = PlainHttpClient(headers, retries)
        self._needs_plain = not (obstore_can_run() and _ALTERED_BY_OBSTORE.isdisjoint(query))
        self._sends_head = not is_signed(query)  # a signature is made for one method

    def _url(self, key: str) -> str:
        """Return the URL of a key, with only those characters encoded that no request may hold."""
        url = f"{self._base}/{quote(key)}" if key else self._base
        return quote(url + self._query, safe=string.punctuation)

    def status(self, key: str) -> FileStatus:
        """Return the status of a file. Once HEAD has been refused, the file's first byte is asked for."""
        if self._needs_plain:
            return self._plain.status(self._url(key))
        if self._sends_head:
            try:
                return super().status(key)
            except Exception as error:
                if reply_of(error).status not in _REFUSALS_OF_HEAD and not _has_unusual_headers(error):
                    raise
                self._sends_head = False
        try:
            return file_status(self.store.get(key, options={"range": (0, 1)}).meta)
        except Exception as error:
            is_empty = reply_of(error).status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE
            if not (is_empty or lacks_ranges(error) or _has_unusual_headers(error)):
                raise
        return self._plain.status(self._url(key))

    def read(self, key: str) -> bytes:
        if not self._needs_plain:
            try:
                return super().read(key)
            except Exception as error:
                # A server may compress some files as it sends them, and state the length of all others.
                if not _has_unusual_headers(error):
                    raise
        return self._plain.read(self._url(key))

    def read_spans(self, key: str, spans: Sequence[Span]) -> list[bytes]:
        if not self._needs_plain:
            try:
                return super().read_spans(key, spans)
            except Exception as error:
                if not _has_unusual_headers(error):
                    raise
                self._needs_plain = True
        return self._plain.read_spans(self._url(key), spans)
