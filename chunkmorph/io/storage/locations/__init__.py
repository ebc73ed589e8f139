"""Files and folders on this machine, in a bucket, on a web server or inside a zip archive."""

from chunkmorph.io.storage.locations.absence import AbsenceJudge
from chunkmorph.io.storage.locations.base import FileStatus, Location, fingerprint_files, state_hash
from chunkmorph.io.storage.locations.local import UNFINISHED_SUFFIX, LocalPath
from chunkmorph.io.storage.locations.many_files import (
    in_parallel,
    read_checksums,
    start_syncing,
    sync,
    sync_ancestors,
    sync_tree,
)
from chunkmorph.io.storage.locations.parsing import PathLike, is_url, local_path, locate
from chunkmorph.io.storage.locations.remote import RemoteLocation
from chunkmorph.io.storage.locations.zipped import ZipMember, resolve_archive

__all__ = [
    "UNFINISHED_SUFFIX",
    "AbsenceJudge",
    "FileStatus",
    "LocalPath",
    "Location",
    "PathLike",
    "RemoteLocation",
    "ZipMember",
    "fingerprint_files",
    "in_parallel",
    "is_url",
    "local_path",
    "locate",
    "read_checksums",
    "resolve_archive",
    "start_syncing",
    "state_hash",
    "sync",
    "sync_ancestors",
    "sync_tree",
]
