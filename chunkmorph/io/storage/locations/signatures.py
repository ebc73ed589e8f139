"""Recognises the signature in the query of a presigned URL, which grants access and selects no content."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import unquote

# These are the names of S3, CloudFront, Google Cloud Storage, Alibaba OSS and OpenStack Swift.
_SIGNATURE = re.compile(r"(x-amz-|x-goog-|x-oss-)?signature|temp_url_sig")
_PART_OF_SIGNATURE = re.compile(
    r"""
    x-(amz|goog|oss)-
        (algorithm|credential|date|expires|signedheaders|signature(-version)?|security-token|content-sha256)
    | signature | expires | policy | key-pair-id | awsaccesskeyid | googleaccessid | ossaccesskeyid
    | security-token | temp_url_\w+ | response-[\w-]+ | x-id | x-amz-checksum-mode
    """,
    re.VERBOSE,
)
# The names in Azure's shared access signatures are so short that they count only beside "sig" and "sv".
_PART_OF_AZURE_SIGNATURE = re.compile(
    r"sig|s[vrptesi]|spr|sip|srt|sdd|ses|sk(oid|tid|[tesv])|s[au]oid|scid|rsc[cdelt]"
)


def _name(pair: str) -> str:
    return unquote(pair.partition("=")[0]).lower()


def without_signature(query: str) -> str:
    """Return a query without the parameters that change when its URL is signed again.

    Any other parameter stays, since it may select the content, as a version's id or a share's token does.
    """
    pairs = query.split("&")
    names = {_name(pair) for pair in pairs}
    if {"sig", "sv"} <= names:
        dropped = _PART_OF_AZURE_SIGNATURE
    elif any(_SIGNATURE.fullmatch(name) for name in names):
        dropped = _PART_OF_SIGNATURE
    else:
        return query
    return "&".join(pair for pair in pairs if not dropped.fullmatch(_name(pair)))


def is_signed(query: str) -> bool:
    """Return whether a query holds a signature of a known kind."""
    return without_signature(query) != query


def _time_in_utc(text: str) -> datetime:
    time = datetime.fromisoformat(text)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def has_expired(query: str) -> bool:
    """Return whether a query is signed and states an end of its validity that has passed."""
    if not is_signed(query):
        return False
    values = {_name(pair): unquote(pair.partition("=")[2]) for pair in query.split("&")}
    now = datetime.now(UTC)
    with suppress(KeyError, ValueError, OverflowError):
        for prefix in ("x-amz-", "x-goog-", "x-oss-"):
            if f"{prefix}date" in values:
                lifetime = timedelta(seconds=int(values[f"{prefix}expires"]))
                return _time_in_utc(values[f"{prefix}date"]) + lifetime < now
        if "se" in values:
            return _time_in_utc(values["se"]) < now
        return int(values.get("temp_url_expires") or values["expires"]) < now.timestamp()
    return False
