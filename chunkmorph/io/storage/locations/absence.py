"""Tells an absent chunk from a forbidden one, on servers that answer 403 for both."""

from collections import deque
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import TypeVar

from chunkmorph.core.errors import warn
from chunkmorph.core.process.forks import ProcessLock
from chunkmorph.io.storage.locations.base import Location
from chunkmorph.io.storage.locations.failures import RequestError
from chunkmorph.io.storage.locations.remote import RemoteLocation

_REMEMBERED_KEYS = 1024
_WARNING_LOCK = ProcessLock()  # outside the judge, which must be picklable

_Result = TypeVar("_Result")


def _may_mean_absent(error: RequestError) -> bool:
    """Return whether a refusal names no cause, such as a bad signature or an archived object."""
    is_bare = error.code in ("", "AccessDenied") and not error.is_expired
    return error.status == HTTPStatus.FORBIDDEN and is_bare


class AbsenceJudge:
    """Fetches the chunks below a folder, in which at least one file of `known_names` exists.

    A chunk that is refused with 403 counts as absent only if all of this holds:

    - The reply names no other cause, and the chunk has not just been read.
    - A file that cannot exist is refused in the same way.
    - After the refusal, a file that does exist is still served. So the credentials have not expired.
    - After that, the chunk is refused again. So they were not renewed in between.

    A server could still forbid just that chunk, and no client could tell. A warning says so.
    """

    def __init__(self, folder: Location, known_names: Sequence[str]) -> None:
        self._folder = folder
        self._known_names = tuple(known_names)
        self._served_keys: deque[str] = deque(maxlen=_REMEMBERED_KEYS)  # a shard is read in several requests
        self._refuses_absent_files = False
        self._has_warned = False

    def _serves_known_file(self) -> bool:
        for name in self._known_names:
            try:
                if (self._folder / name).certain_status() is not None:
                    self._known_names = (name,)
                    return True
            except RequestError as error:
                if not _may_mean_absent(error):
                    raise
        return False

    def _hides_absence(self, folder: RemoteLocation) -> bool:
        """Return whether the server refuses absent files, and at this moment serves those that exist."""
        if self._refuses_absent_files:
            return self._serves_known_file()
        # The answer for an absent file says something only if the credentials hold before and after it.
        if not self._serves_known_file() or folder.answer_for_absent() != HTTPStatus.FORBIDDEN:
            return False
        if not self._serves_known_file():
            return False
        self._refuses_absent_files = True
        return True

    def _fetch_once(self, key: str, request: Callable[[], _Result | None]) -> _Result | None:
        result = request()
        if result is not None:
            self._served_keys.append(key)
        return result

    def fetch(self, key: str, request: Callable[[], _Result | None]) -> _Result | None:
        """Return the result of a request for the file `key`, or None if the file is absent."""
        if not isinstance(self._folder, RemoteLocation):
            return request()
        try:
            return self._fetch_once(key, request)
        except RequestError as error:
            if not _may_mean_absent(error) or not self._hides_absence(self._folder):
                raise
        try:
            return self._fetch_once(key, request)
        except RequestError as error:
            if not _may_mean_absent(error) or key in self._served_keys.copy():
                raise
        with _WARNING_LOCK:
            if not self._has_warned:
                warn(
                    f"{self._folder}: the server answers 403 for some chunks, as it does for files that do "
                    "not exist, so they are taken as absent and read as the fill value. To rule out that "
                    "they are forbidden, let it answer 404, which on S3 takes the permission s3:ListBucket."
                )
                self._has_warned = True
        return None
