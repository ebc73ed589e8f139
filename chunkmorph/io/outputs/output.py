"""The life of an output: it is built in a staging directory, and takes its name only when complete."""

import json
import os
import tempfile
import uuid
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from chunkmorph.core.errors import RefusedError, RunError, warn
from chunkmorph.core.hashing import digest
from chunkmorph.io.outputs.record import FORMAT_VERSION
from chunkmorph.io.storage.checksums import FolderChecksum
from chunkmorph.io.storage.claims import STAGING_SUFFIX
from chunkmorph.io.storage.locations import (
    UNFINISHED_SUFFIX,
    LocalPath,
    Location,
    read_checksums,
    sync,
    sync_ancestors,
)
from chunkmorph.io.storage.writes import FolderContents
from chunkmorph.version import __version__

_LONGEST_NAME = 220  # bytes; this leaves room for the longer names of the hidden files beside an output
_LONGEST_FOLDER_NAME = 255
# Linux allows 4,095 bytes and S3 1,024. This leaves room for the staging directory and the chunks in it.
_LONGEST_PATH = 3900
_LONGEST_KEY = 850

REVISION_KEY = "revision"
"""The entry of a record that says which corrections its writer had. Records of release 0.1.0 lack it."""
_REVISION = 1
CHECKSUM_KEY = "checksum"
"""The entry of a record by which a change to the pixels is noticed. Each format has its own kind."""


class Provenance(NamedTuple):
    """Where a result came from."""

    fingerprint: str | None
    """A hash of the inputs and the steps, or None if the result cannot be recognised again."""
    details: Mapping[str, Any]
    """A description of how the result was made, for people to read."""

    def with_options(self, options: object) -> "Provenance":
        """Return this provenance with a fingerprint that also depends on the storage options."""
        if not self.fingerprint:
            return self
        return self._replace(fingerprint=digest(self.fingerprint, options))


def check_writable(folder: Path) -> None:
    """Raise RefusedError unless files can be made in `folder`, or in its nearest ancestor that exists."""
    try:
        existing = next(path for path in [folder, *folder.parents] if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise RefusedError(
            f"{folder} is not a folder that can be written to ({error.strerror}). Choose another."
        ) from None


def _is_zarr_array(folder: Path) -> bool:
    try:
        if (folder / ".zarray").exists():
            return True
        metadata = json.loads((folder / "zarr.json").read_bytes())
        return bool(metadata["node_type"] == "array")
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _is_unfinished(file: Location) -> bool:
    """Return whether a file is a temporary one, of a task that was killed or that runs a second time."""
    return file.name.endswith(UNFINISHED_SUFFIX)


def _check_path_length(location: Location) -> None:
    """Raise RefusedError if the path is too long for the files that a run makes at it and beside it."""
    path = os.fsencode(str(location))
    is_local = isinstance(location, LocalPath)
    limit = _LONGEST_PATH if is_local else _LONGEST_KEY
    if len(path) > limit:
        raise RefusedError(f"the path is longer than {limit:,} bytes. Shorten it.")
    if is_local and max(map(len, path.split(b"/"))) > _LONGEST_FOLDER_NAME:
        raise RefusedError(f"a folder's name is longer than {_LONGEST_FOLDER_NAME} bytes. Shorten it.")


def staging_root_of(location: Location) -> Location:
    """Return the hidden folder beside an output that holds its staging directory. A run claims it."""
    return location.parent / f".{location.name}{STAGING_SUFFIX}"


class AtomicOutput(ABC):
    """A result on its way to a location, where it appears complete or not at all.

    A run uses an output in this order, on the driver:

    1. The constructor raises RefusedError if the format cannot hold the result. It writes nothing.
    2. `is_current` says whether the result is there already, and `is_altered` whether it has suffered since.
    3. `check_place` refuses a location that must not be written. It may be called more than once.
    4. Tasks write the data below `staging_directory`, through the sinks that `ImageOutput` and
       `TableOutput` provide. They write each file once, through `Location.write` or `LocalPath.writing`,
       which record its checksum. The run adds those to `staged_contents`.
    5. `finish` verifies the data, has `complete` bring them into their final form, and syncs that to disk.
    6. `publish` moves the result to `location`. The run then deletes the staging directory.

    A subclass sets `kind`, implements `_read_stored_record` and `_move_into_place`, and stores the record
    from `_make_record` with the data. It gives the record a checksum of the pixels, and implements
    `_has_checksum`. One that writes a folder also overrides `_is_replaceable`. `FileOutput` does the syncing
    and the moving for a single local file.
    """

    kind: str
    """What this output is, with its article, for error messages: "a Zarr array"."""

    def __init__(self, location: Location, provenance: Provenance) -> None:
        self.location = location
        self.fingerprint = provenance.fingerprint
        self._provenance = provenance
        # Each result has its own folder, so a task that outlives a killed run cannot spoil another result.
        self.staging_directory = staging_root_of(location) / (self.fingerprint or uuid.uuid4().hex)[:16]
        self.staged_contents = FolderContents(str(self._staged_data))

    @property
    def _staged_data(self) -> Location:
        """The folder that holds all that tasks write for this output, and nothing else."""
        return self.staging_directory

    def is_current(self) -> bool:
        """Return whether the location already holds a result with this fingerprint, and holds it rightly."""
        if self.fingerprint is None:
            return False
        try:
            stored = self._read_stored_record()
            if stored["fingerprint"] != self.fingerprint:
                return False
            return REVISION_KEY in stored or not self._was_miswritten()
        except Exception:
            return False

    def is_altered(self) -> bool:
        """Return whether the pixels of a current result have been damaged or edited. This may read them all.

        Nothing can be said of a result without a checksum, as release 0.1.0 wrote them.
        """
        try:
            checksum = self._read_stored_record().get(CHECKSUM_KEY)
            return checksum is not None and not self._has_checksum(checksum)
        except Exception:  # each library has its own ways to fail on a damaged file
            return True

    def check_place(self, overwrite: bool) -> None:
        """Raise RefusedError if the location cannot be written, or holds something that must be kept.

        With `overwrite`, an output of the same kind may be replaced, but never anything else.
        """
        if len(os.fsencode(self.location.name)) > _LONGEST_NAME:
            raise RefusedError(f"the name is longer than {_LONGEST_NAME} bytes. Shorten it.")
        _check_path_length(self.location)
        if isinstance(self.location, LocalPath):
            for folder in self.location.path.parents:
                if _is_zarr_array(folder):
                    raise RefusedError(f"it lies inside the Zarr array {folder}. Choose another path.")
            check_writable(self.location.path.parent)
        elif not str(self.location).startswith("s3://"):
            raise RefusedError("a web server cannot be written to. Give a path, or an s3:// URL.")
        if not self._is_occupied():
            return
        if not self._is_replaceable():
            raise RefusedError(
                f"something that is not just {self.kind} is there, and overwriting never deletes that. "
                "Move it away, or choose another name."
            )
        if not overwrite:
            raise RefusedError(
                "it exists, and is not known to come from these inputs and steps. "
                "Choose another name, or replace it with --overwrite (in Python, overwrite=True)."
            )

    def finish(self) -> None:
        """Make the result ready to be published, once every task is done. Raise RunError if it is damaged."""
        self._verify_staged_data()
        self.complete()
        self._sync_result()

    def _verify_staged_data(self) -> None:
        """Raise RunError unless the staged files are just those that the tasks wrote.

        A lost chunk would read as the fill value. A bucket looks after its objects, so they are not read.
        """
        folder = self._staged_data
        files = (listed for listed in folder.files() if not _is_unfinished(listed[0]))
        found = FolderChecksum(str(folder))
        if isinstance(folder, LocalPath):
            expected = self.staged_contents.checksums
            for path, checksum in read_checksums(files):
                found.add(path, *checksum)
        else:
            expected = self.staged_contents.sizes
            for file, status in files:
                found.add(str(file), status.size)
        if str(found) != str(expected):
            raise RunError(f"files in {folder} were damaged or lost during the run. Run again.")

    def complete(self) -> None:  # noqa: B027
        """Bring the verified data into their final form, still in the staging directory."""

    @abstractmethod
    def _sync_result(self) -> None:
        """Wait until the complete result is on the disk, so that the old one can go."""

    def publish(self, overwrite: bool) -> None:
        """Move the complete result to its location. Raise RunError if that may no longer be written."""
        try:
            self.check_place(overwrite)
        except RefusedError as error:
            raise RunError(f"{self.location} changed during the run: {error}") from None
        self._move_into_place()
        if isinstance(self.location, LocalPath):
            sync_ancestors(self.location.path)

    def _make_record(self, **extra_entries: Any) -> dict[str, Any]:
        """Return the record to store with the result: its fingerprint and provenance, and any extras."""
        return {
            "format": FORMAT_VERSION,
            "version": __version__,
            REVISION_KEY: _REVISION,
            "fingerprint": self._provenance.fingerprint,
            **self._provenance.details,
            **extra_entries,
        }

    @abstractmethod
    def _read_stored_record(self) -> Mapping[str, Any]:
        """Return the record of what is at the location now. It may raise anything if there is none."""

    @abstractmethod
    def _move_into_place(self) -> None:
        """Move the complete result from the staging directory to the location, replacing what is there."""

    def _has_checksum(self, checksum: Any) -> bool:
        """Return whether the pixels at the location have the checksum from their record. It may raise.

        It is asked only of a format that stores a checksum.
        """
        return False

    def _was_miswritten(self) -> bool:
        """Return whether release 0.1.0, which wrote this result to the location, got it wrong there."""
        return False

    def _is_occupied(self) -> bool:
        """Return whether the location holds something that publishing would replace."""
        return self.location.exists()

    def _is_replaceable(self) -> bool:
        """Return whether the location holds an output of this kind and nothing more. By default, a file."""
        return self.location.status() is not None


class FileOutput(AtomicOutput):
    """An output that is one file on this machine. A subclass writes it to `_staged_file`."""

    location: LocalPath
    staging_directory: LocalPath
    _has_looked_for_leftovers = False

    def check_place(self, overwrite: bool) -> None:
        super().check_place(overwrite)
        if self._has_looked_for_leftovers:
            return
        self._has_looked_for_leftovers = True
        # They may hold the user's own work, or be meant for the new file, so they are left alone.
        names = ", ".join(file.name for file in self._find_leftovers())
        if names:
            warn(
                f"{self.location}: GDAL, and in part chunkmorph, will apply what lies beside it to the new "
                f"file: {names}. Delete or move whatever belongs to an earlier image."
            )

    def _find_leftovers(self) -> Sequence[Location]:
        """Return the files beside the location that readers would take for part of the new file."""
        return ()

    @property
    def _staged_file(self) -> Path:
        """The path of the file until it is published. Asking for it creates the staging directory."""
        self.staging_directory.path.mkdir(exist_ok=True)
        return self.staging_directory.path / "result.partial"

    def _sync_result(self) -> None:
        sync(self._staged_file)

    def _move_into_place(self) -> None:
        self._staged_file.replace(self.location.path)
