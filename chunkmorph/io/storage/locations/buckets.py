"""The client of an S3 bucket. boto3 finds its address and the credentials, and obstore moves the data."""

import os
from contextlib import suppress
from datetime import timedelta
from http import HTTPStatus
from pathlib import Path
from typing import Any

import boto3
from boto3.s3.transfer import TransferConfig
from botocore import UNSIGNED  # type: ignore[import-untyped]
from botocore.config import Config  # type: ignore[import-untyped]
from obstore.auth.boto3 import Boto3CredentialProvider
from obstore.exceptions import UnknownConfigurationKeyError
from obstore.store import S3Store

from chunkmorph.core.tiling import ceil_div
from chunkmorph.core.units import MIB
from chunkmorph.io.storage.locations.base import FileStatus
from chunkmorph.io.storage.locations.clients import StoreClient, file_status
from chunkmorph.io.storage.locations.failures import reply_of

_MOST_PARTS = 10_000  # S3's limit for one object
_LEAST_PART_BYTES = 5 * MIB
_COPIED_PART_BYTES = 256 * MIB
_TOO_LARGE = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)


class _UnsentRequestError(Exception):
    """Stops a request of boto3 before it is signed and sent. Its argument is the request's URL."""


def _bucket_url(client: Any, bucket: str) -> str:
    """Return the URL at which a boto3 client would address a bucket. No request is sent."""

    def stop(params: dict[str, Any], **_: Any) -> None:
        raise _UnsentRequestError(params["url"])

    event = "before-call.s3.HeadObject"
    client.meta.events.register(event, stop)
    try:
        client.head_object(Bucket=bucket, Key="key")
    except _UnsentRequestError as request:
        return str(request).removesuffix("/key")
    finally:
        client.meta.events.unregister(event, stop)
    raise OSError("boto3 gives no address for this bucket")


def _address_options(bucket_url: str) -> dict[str, Any]:
    """Return the options that make obstore send its requests to `bucket_url`, and nowhere else."""
    # In this style obstore does not add the bucket's name, which is in the host or the path already.
    options: dict[str, Any] = {"endpoint": bucket_url, "virtual_hosted_style_request": True}
    if "AWS_ENDPOINT_URL_S3" in os.environ:
        # Newer versions of obstore prefer this variable to `endpoint`. Older ones know nothing of it.
        with suppress(UnknownConfigurationKeyError):
            preferred: dict[str, Any] = {"aws_endpoint_url_s3": bucket_url}
            S3Store("bucket", skip_signature=True, **preferred)
            options |= preferred
    return options


def _trust_options(session: Any) -> dict[str, Any]:
    """Return the client options that trust the certificates of the profile's `ca_bundle`, if it has one."""
    bundle = session._session.get_config_variable("ca_bundle")
    if not bundle or not Path(bundle).is_file():
        return {}
    options: Any = {"root_certificate": Path(bundle).read_text(errors="replace")}
    try:
        S3Store("bucket", skip_signature=True, client_options=options)
    except UnknownConfigurationKeyError:  # an older obstore, which trusts only the system's certificates
        return {}
    return dict(options)


def part_bytes(data: Any) -> int:
    """Return the size of the parts in which a buffer is sent."""
    return max(_LEAST_PART_BYTES, ceil_div(memoryview(data).nbytes, _MOST_PARTS))


class BucketClient(StoreClient):
    """Reads and writes the files of a bucket. Its requests are anonymous if no credentials are found.

    `client_options` and `retries` are obstore's, and `tuning` holds options of boto3's `Config`.
    """

    def __init__(self, bucket: str, client_options: Any, retries: Any, tuning: Any = None) -> None:
        session = boto3.Session()  # unlike obstore, it knows of profiles, single sign-on and instance roles
        region = os.environ.get("AWS_REGION") or session.region_name or "us-east-1"
        options: dict[str, Any] = {}
        if session.get_credentials():
            options["credential_provider"] = Boto3CredentialProvider(session, ttl=timedelta(minutes=10))
            config = Config(**tuning or {})
        else:
            options["skip_signature"] = True
            config = Config(signature_version=UNSIGNED, **tuning or {})
        self._bucket = bucket
        self._boto3 = session.client("s3", region_name=region, config=config)
        # Only obstore knows this variable. Ignoring it would send the requests to Amazon.
        endpoint = os.environ.get("AWS_ENDPOINT")
        if endpoint and self._boto3.meta.endpoint_url.endswith(".amazonaws.com"):
            self._boto3 = session.client("s3", region_name=region, config=config, endpoint_url=endpoint)
        bucket_url = _bucket_url(self._boto3, bucket)
        options |= _address_options(bucket_url)
        if bucket_url.startswith("https:"):
            client_options = client_options | _trust_options(session)
        super().__init__(
            S3Store(bucket, region=region, client_options=client_options, retry_config=retries, **options)
        )

    def status(self, key: str) -> FileStatus:
        try:
            return super().status(key)
        except Exception as error:
            if reply_of(error).status != HTTPStatus.BAD_REQUEST:
                raise
        # A reply to HEAD has no body, so only GET can tell of an expired token or of the wrong region.
        return file_status(self.store.get(key, options={"range": (0, 1)}).meta)

    def write(self, key: str, data: Any) -> None:
        """Store a buffer as a file. A large one goes in parts, since S3 takes 5 GB at most at once."""
        self.store.put(key, data, chunk_size=part_bytes(data))

    def _copy_whole(self, key: str, target_key: str) -> None:
        self.store.copy(key, target_key)

    def copy(self, key: str, target_key: str) -> None:
        """Have the server copy a file, in parts if it is too large for one request.

        S3's limit is 5 GB, and other servers have their own. Trying first needs neither limit nor size.
        """
        try:
            self._copy_whole(key, target_key)
        except Exception as error:
            if reply_of(error).status not in _TOO_LARGE:
                raise
            in_parts = TransferConfig(multipart_threshold=1, multipart_chunksize=_COPIED_PART_BYTES)
            self._boto3.copy({"Bucket": self._bucket, "Key": key}, self._bucket, target_key, Config=in_parts)
