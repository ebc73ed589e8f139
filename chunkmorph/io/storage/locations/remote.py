"""Files behind s3://, http:// and https://.

Each process looks up its own AWS credentials, so they never travel to workers. The client libraries are
imported only when a URL is met.
"""

import hashlib
import io
import os
import re
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import lru_cache
from http import HTTPStatus
from typing import IO, Any, Self
from urllib.parse import unquote, urlsplit

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.extras import require
from chunkmorph.io.storage import writes
from chunkmorph.io.storage.checksums import Checksum
from chunkmorph.io.storage.locations.base import FileStatus, Location, Span
from chunkmorph.io.storage.locations.clients import obstore_can_run
from chunkmorph.io.storage.locations.failures import REFUSALS, RequestError, as_os_error
from chunkmorph.io.storage.locations.signatures import without_signature

_RETRIES: Any = {
    "max_retries": 5,
    "retry_timeout": timedelta(minutes=2),
    "backoff": {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=5), "base": 2},
}
_CLIENT_OPTIONS: Any = {
    "allow_http": True,
    "connect_timeout": timedelta(seconds=10),
    "timeout": timedelta(minutes=5),
}
_READ_AHEAD_BYTES = 2**16
_SECONDS_TO_REMEMBER = 10
# Decoding and encoding again restores a space. It need not restore other escapes, or an empty component.
_SPELLING_MATTERS = re.compile(r"%(?!20)|//")


@lru_cache(maxsize=32)
def _connect(base: str, login: str, query: str, _environment: object) -> Any:
    """Return the client for a bucket or for a URL on a web server. `_environment` only keys the cache."""
    if base.startswith("s3://"):
        from chunkmorph.io.storage.locations.buckets import BucketClient
        from chunkmorph.io.storage.locations.plain_bucket import PlainBucketClient

        client_class = BucketClient if obstore_can_run() else PlainBucketClient
        return client_class(base.removeprefix("s3://"), _CLIENT_OPTIONS, _RETRIES)
    from chunkmorph.io.storage.locations.web import WebClient

    return WebClient(base, login, query, _CLIENT_OPTIONS, _RETRIES)


@lru_cache(maxsize=64)
def _recent_answer_for_absent(folder: "RemoteLocation", _period: float) -> int:
    """Return `folder.answer_for_absent()`, which a series of probes need not ask for again."""
    return folder.answer_for_absent()


@dataclass(frozen=True)
class RemoteLocation(Location):
    """A location in an S3 bucket or on a web server. A web server cannot be listed or written to."""

    root: str
    """The scheme with the bucket or the host, such as `s3://images`."""
    key: str
    """The path below the root, with no slash at either end."""
    login: str = field(default="", repr=False)
    """The `user:password` of a web server's URL."""
    query: str = field(default="", repr=False)
    """The query of a web server's URL, which may hold a token and is sent with every request."""
    given_path: str = field(default="", repr=False, compare=False)
    """The path of the URL that this location comes from, with its percent-encoding, which may be signed."""

    @classmethod
    def from_url(cls, url: str) -> "RemoteLocation":
        """Parse a URL. Raise RefusedError if it is malformed, or its scheme or libraries are unavailable."""
        scheme, _, rest = url.partition("://")
        scheme = scheme.lower()
        if scheme not in ("s3", "http", "https"):
            raise RefusedError(f"{scheme}:// is not supported. Give a path, or an s3:// or https:// URL.")
        require("remote")
        if scheme == "s3":
            bucket, _, key = rest.partition("/")
            if not re.fullmatch(r"[\w.-]+", bucket):
                raise RefusedError(
                    "this is not s3://BUCKET/KEY. Credentials come from the environment or an AWS profile."
                )
            return cls(f"s3://{bucket}", key.strip("/"), given_path=key.strip("/"))
        try:
            parts = urlsplit(url)
            _ = parts.port  # raises if the port is not a number
        except ValueError:
            raise RefusedError("this is not a valid URL. Percent-encode any password in it.") from None
        login, _, host = parts.netloc.rpartition("@")
        path = parts.path.strip("/")
        return cls(f"{scheme}://{host}", unquote(path).strip("/"), login, parts.query, path)

    def __str__(self) -> str:
        return f"{self.root}/{self.key}".rstrip("/")

    @property
    def identity(self) -> str:
        query = without_signature(self.query)
        if not query:
            return str(self)
        return f"{self} {hashlib.sha256(query.encode()).hexdigest()}"

    @property
    def is_bucket(self) -> bool:
        """Whether this lies in an S3 bucket, and not on a web server."""
        return self.root.startswith("s3://")

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def parent(self) -> "RemoteLocation":
        return replace(self, key=self.key.rpartition("/")[0])

    def __truediv__(self, relative: str) -> Self:
        return replace(self, key=f"{self.key}/{relative}".strip("/"))

    def _base_and_key(self) -> tuple[str, str]:
        """Return the URL for a client, and the key below it, so that the path is spelt as it was given."""
        components = [] if self.is_bucket else self.given_path.split("/")
        while _SPELLING_MATTERS.search(spelt := "/".join(components)):
            decoded = unquote(spelt)
            if f"{self.key}/".startswith(f"{decoded}/"):
                return f"{self.root}/{spelt}", self.key[len(decoded) + 1 :]
            components.pop()
        return self.root, self.key

    @contextmanager
    def _client(self) -> Iterator[tuple[Any, str]]:
        """Provide a client and this location's key for it. Turn any error into an OSError without secrets."""
        aws_settings = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
        base, key = self._base_and_key()
        try:
            yield _connect(base, self.login, self.query, (os.getpid(), aws_settings)), key
        except Exception as error:
            failure = as_os_error(error, str(self), self.query)
        else:
            return
        raise failure from None  # outside the handler, so that the original error is not attached

    def certain_status(self) -> FileStatus | None:
        if not self.key:
            return None
        try:
            with self._client() as (client, key):
                status: FileStatus = client.status(key)
        except FileNotFoundError:
            return None
        return status

    def answer_for_absent(self) -> int:
        """Return the HTTP status that the server gives for a file in this folder that cannot exist."""
        try:
            status = (self / f"chunkmorph-absent-{uuid.uuid4().hex}").certain_status()
        except RequestError as error:
            return error.status
        return HTTPStatus.NOT_FOUND if status is None else HTTPStatus.OK

    def status(self) -> FileStatus | None:
        """Return the status of the file here, or None if the server answers as it does for an absent one.

        S3 answers 403 for an absent key to those who may not list the bucket, and so does any server for
        the neighbours of a presigned file. Where absent files get another answer, a refusal is an error.
        """
        try:
            return self.certain_status()
        except RequestError as error:
            if error.status not in REFUSALS or error.is_expired:
                raise
            period = time.monotonic() // _SECONDS_TO_REMEMBER
            if error.status != _recent_answer_for_absent(self.parent, period):
                raise
        return None

    def exists(self) -> bool:
        """Return whether there is a file or a folder here.

        For the very URL that was given, a refusal is an error, so that it is never reported as absent.
        """
        given_key = self.given_path if self.is_bucket else unquote(self.given_path)
        if self.key != given_key:
            return super().exists()
        return self.certain_status() is not None or bool(self.names())

    def names(self) -> list[str]:
        if not self.is_bucket:  # plain HTTP cannot list
            return []
        with self._client() as (client, key):
            keys = client.children(key)
        return sorted(key.rpartition("/")[2] for key in keys if key != self.key)

    def files(self) -> Iterator[tuple[Location, FileStatus]]:
        status = self.certain_status()
        if status is not None:
            yield self, status
        elif self.is_bucket:
            with self._client() as (client, key):
                for file_key, status in client.files_below(key):
                    yield replace(self, key=file_key), status

    def read(self) -> bytes:
        with self._client() as (client, key):
            return bytes(client.read(key))

    def read_spans(self, spans: Sequence[Span]) -> list[bytes]:
        with self._client() as (client, key):
            return list(client.read_spans(key, spans))

    def open(self) -> IO[bytes]:
        status = self.certain_status()
        if status is None:
            raise FileNotFoundError(str(self))
        return io.BufferedReader(_RemoteStream(self, status.size), _READ_AHEAD_BYTES)

    def write(self, data: Any) -> None:
        if not self.is_bucket:
            raise PermissionError(f"{self} is read-only")
        with self._client() as (client, key):
            client.write(key, data)
        written = writes.current.get()
        if written is not None:
            written.checksums[str(self)] = Checksum().extended(data)

    def copy_to(self, target: "RemoteLocation") -> None:
        """Have the server copy this file, of any size, to `target`, which must lie in the same bucket."""
        with self._client() as (client, key):
            client.copy(key, target.key)

    def remove(self) -> None:
        keys = [file.key for file, _ in self.files() if isinstance(file, RemoteLocation)]
        if keys:
            with self._client() as (client, _):
                client.delete(keys)


class _RemoteStream(io.RawIOBase):
    """A remote file as a seekable stream, for libraries that parse a header from a file object."""

    def __init__(self, location: RemoteLocation, size: int) -> None:
        self.name = location.name
        self._location = location
        self._size = size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        length = min(len(buffer), self._size - self._position)
        if length <= 0:
            return 0
        buffer[:length] = self._location.read_spans([(self._position, length)])[0]
        self._position += length
        return length
