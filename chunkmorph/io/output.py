"""A result that is written beside its name, and takes that name only when complete."""

import json
import os
import tempfile
import uuid
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from chunkmorph.errors import RefusedError, RunError
from chunkmorph.version import __version__

FORMAT_VERSION = 1
_LONGEST_NAME = 220  # leaves room for the names of the files beside it


def check_writable(folder: Path) -> None:
    """Refuse a folder that neither can be written to nor made."""
    try:
        existing = next(each for each in [folder, *folder.parents] if each.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise RefusedError(
            f"{folder} is not a folder that can be written to ({error.strerror}). Choose another."
        ) from None


def _is_zarr_array(folder: Path) -> bool:
    try:
        return (folder / ".zarray").exists() or json.loads((folder / "zarr.json").read_bytes())[
            "node_type"
        ] == "array"
    except (OSError, ValueError, KeyError, TypeError):
        return False


class Output(ABC):
    kind: str

    def __init__(self, path: Path, fingerprint: str | None) -> None:
        self.path, self._fingerprint = path, fingerprint
        self._draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.partial")

    def _record(self, **more: Any) -> dict[str, Any]:
        return {"format": FORMAT_VERSION, "version": __version__, "fingerprint": self._fingerprint, **more}

    @abstractmethod
    def _stored_fingerprint(self) -> object:
        """Of what is under the name. It may raise anything if that is nothing of ours."""

    @abstractmethod
    def _is_replaceable(self) -> bool:
        """Whether what is under the name is of this kind, and nothing more."""

    @abstractmethod
    def _move_in(self) -> None:
        """Give the draft its name. What was there goes only once the draft stands in its place."""

    @abstractmethod
    def discard(self) -> None:
        """Remove the draft, if it is still there."""

    def begin(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)

    def is_current(self) -> bool:
        """Whether this very result is there already."""
        try:
            return self._fingerprint is not None and self._stored_fingerprint() == self._fingerprint
        except Exception:
            return False

    def check_place(self, overwrite: bool) -> None:
        if len(os.fsencode(self.path.name)) > _LONGEST_NAME:
            raise RefusedError(f"the name is longer than {_LONGEST_NAME} bytes. Shorten it.")
        if array := next(filter(_is_zarr_array, self.path.parents), None):
            raise RefusedError(f"it lies inside the Zarr array {array}. Choose another path.")
        if not self.path.exists():
            check_writable(self.path.parent)
        elif not self._is_replaceable():
            raise RefusedError(
                f"something that is not just {self.kind} is there, and overwriting never deletes that. "
                "Move it away, or choose another name."
            )
        elif not overwrite:
            raise RefusedError(
                "it exists, and is not known to come from these inputs and steps. "
                "Choose another name, or replace it with --overwrite (in Python, overwrite=True)."
            )

    def publish(self, overwrite: bool) -> None:
        try:
            self.check_place(overwrite)
        except RefusedError as error:
            raise RunError(f"{self.path} changed during the run: {error}") from None
        self._move_in()
