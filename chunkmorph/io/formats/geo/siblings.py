"""Looks for files beside another one, in any letter case, with few calls and few requests.

A small local folder is listed, and the listing is kept until the folder changes. In a large one and on a
server, the likely names are asked for one by one. A folder in a bucket is listed once many of its files
have been opened in a row, as the slices of a stack are.
"""

import os
import threading
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice

from chunkmorph.io.storage.locations import LocalPath, Location, RemoteLocation
from chunkmorph.io.storage.locations.signatures import is_signed

_MOST_NAMES_LISTED = 1000  # GDAL's limit too
_FILES_BEFORE_LISTING = 8
_SECONDS_OF_A_VISIT = 30

_Listing = dict[str, list[str]]
"""The names in a folder, by their spelling in lower case."""


def _by_lower_case(names: Iterable[str]) -> _Listing:
    listing: _Listing = {}
    for name in names:
        listing.setdefault(name.lower(), []).append(name)
    return listing


@lru_cache(maxsize=64)
def _list_local(folder: str, _changed: int) -> _Listing | None:
    """List a folder, unless it is large. The time of its last change only keys the cache."""
    with os.scandir(folder) as entries:
        names = [entry.name for entry in islice(entries, _MOST_NAMES_LISTED + 1)]
    return _by_lower_case(names) if len(names) <= _MOST_NAMES_LISTED else None


def _local_listing(folder: LocalPath) -> _Listing | None:
    try:
        changed = folder.path.stat().st_ctime_ns
        # A second change within one tick of the file system's clock would leave that time as it is.
        tick = 50_000_000 if changed % 10**9 else 2 * 10**9
        is_settled = time.time_ns() - changed > tick
        return (_list_local if is_settled else _list_local.__wrapped__)(str(folder), changed)
    except OSError:
        return None


@lru_cache(maxsize=16)
def _archive_listing(folder: Location) -> _Listing:
    return _by_lower_case(folder.names())


@dataclass
class _BucketVisit:
    """The files of a folder in a bucket that were opened lately, and its listing once they are many."""

    opened: set[str] = field(default_factory=set)
    listing: _Listing | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


@lru_cache(maxsize=16)
def _visit(_folder: Location, _period: int, _process_id: int) -> _BucketVisit:
    return _BucketVisit()


def _bucket_listing(file: RemoteLocation) -> _Listing | None:
    visit = _visit(file.parent, int(time.monotonic() / _SECONDS_OF_A_VISIT), os.getpid())
    with visit.lock:
        if file.name not in visit.opened:
            visit.opened.add(file.name)
            if len(visit.opened) == _FILES_BEFORE_LISTING:
                with suppress(OSError):  # listing needs a permission of its own
                    visit.listing = _by_lower_case(file.parent.names())
        return visit.listing


def _listing_beside(file: Location) -> _Listing | None:
    if isinstance(file, LocalPath):
        return _local_listing(file.parent)
    if isinstance(file, RemoteLocation):
        return _bucket_listing(file) if file.is_bucket else None
    return _archive_listing(file.parent)


def _in_upper_case(name: str, file_name: str) -> str:
    """Return the name of a sidecar in capitals, apart from what it shares with the name of the file."""
    kept = (
        len(file_name) if name.startswith(f"{file_name}.") else len(file_name.rpartition(".")[0] or file_name)
    )
    return name[:kept] + name[kept:].upper()


def _find_in_listing(file: Location, names: Sequence[str], listing: _Listing) -> dict[str, Location]:
    found = {}
    for name in names:
        spellings = listing.get(name.lower(), [])
        # Where letter case counts, A.tfw belongs to A.tif and not to a.tif.
        if len(listing.get(file.name.lower(), [])) > 1:
            stem = file.name.rpartition(".")[0]
            spellings = [spelling for spelling in spellings if spelling.startswith(stem)]
        if spellings:
            found[name] = file.parent / (name if name in spellings else min(spellings))
    return found


def _find_on_disk(file: LocalPath, names: Sequence[str]) -> dict[str, Location]:
    found: dict[str, Location] = {}
    folder = f"{file.parent}{os.sep}"  # plain text is much faster than paths, and a stack has many files
    for name in names:
        for spelling in (_in_upper_case(name, file.name), name):
            if os.access(folder + spelling, os.F_OK):
                found[name] = file.parent / spelling
    return found


def _find_on_server(file: Location, names: Sequence[str]) -> dict[str, Location]:
    """Try one spelling of each name: a suffix that replaces one in capitals is in capitals too."""
    has_capitals = file.name.rpartition(".")[2].isupper()
    candidates = {}
    for name in names:
        replaces_suffix = not name.startswith(f"{file.name}.")
        spelling = _in_upper_case(name, file.name) if has_capitals and replaces_suffix else name
        candidates[name] = file.parent / spelling
    with ThreadPoolExecutor(len(candidates)) as pool:
        statuses = {name: pool.submit(candidate.status) for name, candidate in candidates.items()}
    return {name: candidates[name] for name, status in statuses.items() if status.result() is not None}


def find_siblings(file: Location, names: Sequence[str]) -> dict[str, Location]:
    """Return those of `names` that lie beside a file, in their order, each with the location that it has.

    Raise OSError if a server fails to say whether a file is there.
    """
    if not names or (isinstance(file, RemoteLocation) and is_signed(file.query)):  # valid for one file only
        return {}
    listing = _listing_beside(file)
    if listing is not None:
        return _find_in_listing(file, names, listing)
    if isinstance(file, LocalPath):
        return _find_on_disk(file, names)
    return _find_on_server(file, names)
