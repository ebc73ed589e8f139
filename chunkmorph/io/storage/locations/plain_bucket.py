"""A slower client of an S3 bucket on boto3 alone, for a forked child in which obstore cannot run."""

import io
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from http import HTTPStatus
from typing import Any

from boto3.s3.transfer import TransferConfig
from botocore.config import Config  # type: ignore[import-untyped]

from chunkmorph.io.storage.locations.base import FileStatus, Span
from chunkmorph.io.storage.locations.buckets import BucketClient, part_bytes
from chunkmorph.io.storage.locations.clients import file_status
from chunkmorph.io.storage.locations.failures import Reply, ReplyError, reply_of
from chunkmorph.io.storage.locations.plain_http import checked_range_length, read_merged_spans

_MOST_CONNECTIONS = 32
_MOST_KEYS_DELETED_AT_ONCE = 1000  # S3's limit


def _status(entry: Any, size: int) -> FileStatus:
    """Return the status in boto3's metadata of a file, with the stamp that obstore would give it."""
    modified = entry.get("LastModified", datetime.fromtimestamp(0, UTC)).astimezone(UTC)
    return file_status({"size": size, "e_tag": entry.get("ETag"), "last_modified": modified})


def _raise_failure(http_response: Any, **_: Any) -> None:
    """Raise a failure with the server's own words. boto3 would invent a code for a reply that has none."""
    if http_response.status_code >= HTTPStatus.MULTIPLE_CHOICES:
        raise ReplyError(Reply(http_response.status_code, http_response.content.decode(errors="replace")))


class PlainBucketClient(BucketClient):
    """Does what its base class does, without sending any request through obstore."""

    def __init__(self, bucket: str, client_options: Any, retries: Any) -> None:
        tuning = {
            "connect_timeout": client_options["connect_timeout"].total_seconds(),
            "max_pool_connections": _MOST_CONNECTIONS,
            "retries": {"mode": "standard", "max_attempts": retries["max_retries"]},
        }
        # Later versions add checksums by default, which obstore does not send and some servers refuse.
        for option in ("request_checksum_calculation", "response_checksum_validation"):
            if option in Config.OPTION_DEFAULTS:
                tuning[option] = "when_required"
        super().__init__(bucket, client_options, retries, tuning)
        self._boto3.meta.events.register("after-call.s3", _raise_failure)

    def _get(self, key: str, **options: str) -> Any:
        return self._boto3.get_object(Bucket=self._bucket, Key=key, **options)

    def status(self, key: str) -> FileStatus:
        try:
            reply = self._boto3.head_object(Bucket=self._bucket, Key=key)
            return _status(reply, reply["ContentLength"])
        except Exception as error:
            if reply_of(error).status != HTTPStatus.BAD_REQUEST:
                raise
        # A reply to HEAD has no body, so only GET can tell of an expired token or of the wrong region.
        reply = self._get(key)
        reply["Body"].close()
        return _status(reply, reply["ContentLength"])

    def read(self, key: str) -> bytes:
        return bytes(self._get(key)["Body"].read())

    def _read_range(self, key: str, start: int, end: int) -> bytes:
        reply = self._get(key, Range=f"bytes={start}-{end - 1}")
        with closing(reply["Body"]) as body:
            status = reply["ResponseMetadata"]["HTTPStatusCode"]
            checked_range_length(status, reply.get("ContentRange"), start, end)
            return bytes(body.read())  # raises if the reply is cut off

    def read_spans(self, key: str, spans: Sequence[Span]) -> list[bytes]:
        return read_merged_spans(spans, partial(self._read_range, key))

    def _pages(self, key: str, **options: str) -> Any:
        paginator = self._boto3.get_paginator("list_objects_v2")
        return paginator.paginate(Bucket=self._bucket, Prefix=f"{key}/" if key else "", **options)

    def children(self, key: str) -> list[str]:
        keys = []
        for page in self._pages(key, Delimiter="/"):
            keys += [folder["Prefix"] for folder in page.get("CommonPrefixes", ())]
            keys += [file["Key"] for file in page.get("Contents", ())]
        return [child.removesuffix("/") for child in keys]

    def files_below(self, key: str) -> Iterator[tuple[str, FileStatus]]:
        for page in self._pages(key):
            for file in page.get("Contents", ()):
                yield file["Key"].removesuffix("/"), _status(file, file["Size"])

    def write(self, key: str, data: Any) -> None:
        size = part_bytes(data)
        in_parts = TransferConfig(multipart_threshold=size, multipart_chunksize=size, use_threads=False)
        self._boto3.upload_fileobj(io.BytesIO(data), self._bucket, key, Config=in_parts)

    def _copy_whole(self, key: str, target_key: str) -> None:
        source = {"Bucket": self._bucket, "Key": key}
        self._boto3.copy_object(CopySource=source, Bucket=self._bucket, Key=target_key)

    def delete(self, keys: Sequence[str]) -> None:
        for first in range(0, len(keys), _MOST_KEYS_DELETED_AT_ONCE):
            files = [{"Key": key} for key in keys[first : first + _MOST_KEYS_DELETED_AT_ONCE]]
            reply = self._boto3.delete_objects(Bucket=self._bucket, Delete={"Objects": files, "Quiet": True})
            if failures := reply.get("Errors"):
                raise OSError(f"the server does not delete {failures[0]['Key']} ({failures[0]['Code']})")
