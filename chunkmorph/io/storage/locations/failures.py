"""Turns a failed request into an OSError that names the cause and holds no secret.

The body of the server's reply is never shown, because S3 repeats the access key and the token in it.
"""

import re
from http import HTTPStatus
from typing import NamedTuple

from chunkmorph.core.errors import without_secrets
from chunkmorph.io.storage.locations.signatures import has_expired

NO_RANGES = "the server does not serve parts of files. Download the file, and give its path"
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
"""The statuses with which servers turn down credentials and signatures."""

_LONGEST_CAUSE = 200  # characters
_OBSTORE_REPLY = re.compile(r"status code: (\d{3})[^:\n]*:?(.*?)(?:\n\nDebug source:|\Z)", re.DOTALL)
_SAYS_EXPIRED = re.compile(r"has expired|is expired|Expired_?Token|not valid in the specified time", re.I)
_PHRASES = {status.value: status.phrase for status in HTTPStatus}


class Reply(NamedTuple):
    """A server's answer to a request that failed. The status is 0 if there was no such answer."""

    status: int = 0
    body: str = ""

    @property
    def code(self) -> str:
        """The name that S3 and its like give to the error, such as "AccessDenied", or else empty text."""
        match = re.search(r"<Code>(\w+)</Code>", self.body)
        return match[1] if match else ""


class ReplyError(Exception):
    """A reply with a status of failure, from a client other than obstore. It is not safe to show."""

    def __init__(self, reply: Reply) -> None:
        super().__init__()
        self.reply = reply


class RequestError(OSError):
    """A request failed, for another reason than that the server calls the file absent."""

    status = 0
    """The HTTP status, or 0 if there is none."""
    code = ""
    """The name that S3 gives to the error, if it gave one."""
    is_expired = False
    """Whether the server says that the signature or the credentials have expired."""


def reply_of(error: Exception) -> Reply:
    """Return the reply that caused an error of obstore, of boto3 or of the plain client."""
    if isinstance(error, ReplyError):
        return error.reply
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        return Reply(status, f"<Code>{response.get('Error', {}).get('Code', '')}</Code>")
    match = _OBSTORE_REPLY.search(str(error))
    return Reply(int(match[1]), match[2]) if match else Reply()


def lacks_ranges(error: Exception) -> bool:
    """Return whether obstore failed because the server sent a whole file in place of a range."""
    return "RangeNotSupported" in str(error) or "NotPartial" in str(error)


def _describe_reply(reply: Reply, is_expired: bool) -> str:
    """Return the meaning of a reply in a few words, with the remedy if there is one."""
    answer = f"{reply.status} {_PHRASES.get(reply.status, '')}".strip()
    if reply.code:
        answer += f", {reply.code}"
    if is_expired:
        return f"the signed URL or the credentials have expired ({answer}). Get new ones"
    if reply.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return f"access is forbidden ({answer}). Check the path, and the credentials or the signature"
    if reply.code == "AuthorizationHeaderMalformed":
        return f"{answer}. Set AWS_REGION to the bucket's region"
    if HTTPStatus.MULTIPLE_CHOICES <= reply.status < HTTPStatus.BAD_REQUEST:
        return "the server redirects; for a bucket, set AWS_REGION to its region"
    return answer


def _describe_error(error: Exception, query: str) -> str:
    """Return why a request got no usable reply, in a few words."""
    if lacks_ranges(error):
        return NO_RANGES
    if "BareRedirect" in str(error):
        return _describe_reply(Reply(HTTPStatus.MOVED_PERMANENTLY), is_expired=False)
    cause = str(error).split("\n")[0].rpartition(" - ")[2]
    if query:
        cause = cause.replace(f"?{query}", "")
    return without_secrets(cause)[:_LONGEST_CAUSE] or type(error).__name__


def as_os_error(error: Exception, shown: str, query: str) -> OSError:
    """Return the error to raise for a client's `error`, at the location that is shown as `shown`."""
    reply = reply_of(error)
    # obstore raises FileNotFoundError for 405 too, which says nothing about the file.
    is_absent = reply.status == HTTPStatus.NOT_FOUND and reply.code != "NoSuchBucket"
    if is_absent:
        return FileNotFoundError(shown)
    is_expired = reply.status in REFUSALS and bool(_SAYS_EXPIRED.search(reply.body))
    # This machine's clock may be wrong, so the date in the query decides only the words.
    seems_expired = is_expired or (reply.status in REFUSALS and has_expired(query))
    cause = _describe_reply(reply, seems_expired) if reply.status else _describe_error(error, query)
    failure = RequestError(f"{shown}: {cause}")
    failure.status = reply.status
    failure.code = reply.code
    failure.is_expired = is_expired
    return failure
