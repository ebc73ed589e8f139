"""A slower client on Python's own HTTP library, for the URLs and the replies that obstore cannot handle.

It sends a query exactly as it is, and needs neither a Content-Length nor a valid date in a reply.
"""

import http.client
import re
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import urlsplit

from chunkmorph.core.units import MIB
from chunkmorph.io.storage.locations.base import FileStatus, Span
from chunkmorph.io.storage.locations.failures import NO_RANGES, Reply, ReplyError

_TIMEOUT_SECONDS = 60
_LONGEST_ERROR_BYTES = 4096
_MOST_COUNTED_MIB = 256
_LARGEST_SKIPPED_GAP = MIB

_Result = TypeVar("_Result")


class _UnusableReplyError(Exception):
    """The server answered, but not with what was asked for. Asking again would not help."""


class _RedirectHandler(urllib.request.HTTPRedirectHandler):
    """Follows redirects to HTTP and HTTPS, and keeps a login from reaching another server."""

    def redirect_request(self, req: Any, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Any:
        redirected = super().redirect_request(req, fp, code, msg, headers, newurl)
        if redirected is None or redirected.type not in ("http", "https"):
            return None
        if urlsplit(redirected.full_url)[:2] != urlsplit(req.full_url)[:2]:
            redirected.remove_header("Authorization")
        return redirected


def _stamp(headers: Any) -> str:
    """Return a reply's ETag, or else its time, or else empty text."""
    if headers["ETag"]:
        return str(headers["ETag"])
    with suppress(TypeError, ValueError):
        return str(parsedate_to_datetime(headers["Last-Modified"]).isoformat())
    return ""


def _content_range(status: int, header: str | None) -> tuple[int, int, int]:
    """Return the start and the end of the range in a reply, and the size of the whole file."""
    match = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", (header or "").strip())
    if status != HTTPStatus.PARTIAL_CONTENT or match is None:
        raise _UnusableReplyError(NO_RANGES)
    return int(match[1]), int(match[2]) + 1, int(match[3])


def checked_range_length(status: int, content_range: str | None, start: int, end: int) -> int:
    """Return the length of a reply to a request for a range. Raise an error if it holds another range."""
    sent_start, sent_end, size = _content_range(status, content_range)
    if (sent_start, sent_end) != (start, min(end, size)):
        raise _UnusableReplyError("the server sends another part of the file than was asked for")
    return sent_end - start


def _file_size(reply: Any) -> int:
    """Return the size of the file that a reply holds or is a part of. If none is stated, it is counted."""
    if reply.status == HTTPStatus.PARTIAL_CONTENT:
        return _content_range(reply.status, reply.headers["Content-Range"])[2]
    if reply.length is not None:
        return int(reply.length)
    size = 0
    while block := reply.read(MIB):
        size += len(block)
        if size > _MOST_COUNTED_MIB * MIB:
            raise _UnusableReplyError(NO_RANGES)
    return size


def _merged(spans: Sequence[Span]) -> list[tuple[int, int]]:
    """Return the starts and ends of the ranges that cover `spans`, of which close ones share a range."""
    ranges: list[tuple[int, int]] = []
    for start, length in sorted(spans):
        if ranges and start <= ranges[-1][1] + _LARGEST_SKIPPED_GAP:
            ranges[-1] = (ranges[-1][0], max(ranges[-1][1], start + length))
        else:
            ranges.append((start, start + length))
    return ranges


def read_merged_spans(spans: Sequence[Span], read_range: Callable[[int, int], bytes]) -> list[bytes]:
    """Return the bytes of each span, by calling `read_range` with the starts and ends of a few ranges."""
    blocks = {start: read_range(start, end) if start < end else b"" for start, end in _merged(spans)}
    parts = []
    for start, length in spans:
        block_start = max(first for first in blocks if first <= start)
        offset = start - block_start
        parts.append(blocks[block_start][offset : offset + length])
    return parts


class PlainHttpClient:
    """Reads files by their URLs, with GET alone. `retries` is a retry configuration in obstore's form."""

    def __init__(self, headers: Mapping[str, str], retries: Any) -> None:
        self._headers = dict(headers)
        self._retries = retries
        self._opener = urllib.request.build_opener(_RedirectHandler)

    def _get_once(self, url: str, headers: dict[str, str], extract: Callable[[Any], _Result]) -> _Result:
        request = urllib.request.Request(url, headers=self._headers | headers)
        try:
            with self._opener.open(request, timeout=_TIMEOUT_SECONDS) as reply:
                return extract(reply)
        except urllib.error.HTTPError as error:
            with error:
                body = error.read(_LONGEST_ERROR_BYTES).decode(errors="replace")
            raise ReplyError(Reply(error.code, body)) from None

    def _get(self, url: str, headers: dict[str, str], extract: Callable[[Any], _Result]) -> _Result:
        """Return what `extract` takes from the reply to a GET. A failure that may pass is tried again."""
        backoff = self._retries["backoff"]
        for attempt in range(self._retries["max_retries"]):
            try:
                return self._get_once(url, headers, extract)
            except ReplyError as error:
                status = error.reply.status
                if status < HTTPStatus.INTERNAL_SERVER_ERROR and status != HTTPStatus.TOO_MANY_REQUESTS:
                    raise
            except (OSError, http.client.HTTPException):
                pass
            time.sleep(backoff["init_backoff"].total_seconds() * backoff["base"] ** attempt)
        return self._get_once(url, headers, extract)

    def status(self, url: str) -> FileStatus:
        """Return the status of a file, which comes with its first byte."""

        def extract(reply: Any) -> FileStatus:
            return FileStatus(_file_size(reply), _stamp(reply.headers))

        try:
            return self._get(url, {"Range": "bytes=0-0"}, extract)
        except ReplyError as error:
            if error.reply.status != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                raise
        return self._get(url, {}, extract)  # an empty file has no first byte

    def read(self, url: str) -> bytes:
        """Return the whole content of a file."""
        return self._get(url, {}, lambda reply: bytes(reply.read()))

    def _read_range(self, url: str, start: int, end: int) -> bytes:
        def extract(reply: Any) -> bytes:
            length = checked_range_length(reply.status, reply.headers["Content-Range"], start, end)
            data: bytes = reply.read(length)
            if len(data) < length:
                raise http.client.IncompleteRead(b"", length - len(data))
            return data

        return self._get(url, {"Range": f"bytes={start}-{end - 1}"}, extract)

    def read_spans(self, url: str, spans: Sequence[Span]) -> list[bytes]:
        """Return the bytes of each span of a file."""
        return read_merged_spans(spans, partial(self._read_range, url))
