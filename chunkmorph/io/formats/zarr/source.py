"""The source for a Zarr array of format 2 or 3, with any chunks or shards."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch
from chunkmorph.io.formats.zarr.interpretation import Interpretation
from chunkmorph.io.formats.zarr.nodata import EXCEPTIONS_FOLDER, apply_exceptions
from chunkmorph.io.formats.zarr.nodes import ZarrNode, images_below, member_paths, read_member, read_node
from chunkmorph.io.formats.zarr.separators import array_as_stored
from chunkmorph.io.formats.zarr.stored_array import StoredArray
from chunkmorph.io.storage.damage import check_decodable, refusing_unreadable
from chunkmorph.io.storage.locations import Location, ZipMember, fingerprint_files
from chunkmorph.io.storage.source import Source

_MOST_NAMES_SHOWN = 20


def listed(names: Iterable[str]) -> str:
    """Return the first few of some names, as `chunkmorph info` shows them."""
    names = list(names)
    rest = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")


class ZarrSource(Source):
    """One Zarr array, which may be a level of an OME-Zarr image.

    `folders` are all that were read to open it: its own or that of its OME-Zarr image, and those of its
    coordinates. There are none for an array in a foreign store.
    """

    ome_storage: dict[str, Any] | None = None
    """What `chunkmorph info` shows about the OME-Zarr image of which it is a level."""
    chosen_from: Location | None = None
    """The group among whose images it was chosen."""

    def __init__(self, node: ZarrNode, found: Interpretation, folders: Sequence[Location]) -> None:
        self.header = found.header
        self.warnings = found.warnings
        self._found = found  # its headers stay as they are when a user overrules `header`
        self._folders = folders
        self.chunks = tuple(max(side, 1) for side in node.array.chunks)
        check_decodable(self.chunks, self.header.dtype.itemsize)
        files = (folder.archive if isinstance(folder, ZipMember) else folder for folder in folders)
        self.locations = tuple(dict.fromkeys(files))

        array = array_as_stored(node) if folders else node.array
        self._pixels = StoredArray(array, node.location if folders else None)
        self.identity = f"zarr {node.location.identity if folders else id(array)}{found.decoding.identity}"
        if array is not node.array:
            self.identity += " with another separator"
        self._exceptions = None
        if found.exceptions_header is not None:
            exceptions = read_member(node, EXCEPTIONS_FOLDER)
            if exceptions.array.shape != array.shape or exceptions.array.dtype != bool:
                raise RefusedError(f"its {EXCEPTIONS_FOLDER} do not fit its pixels. Restore them.")
            self._exceptions = StoredArray(exceptions.array, exceptions.location)

    def _other_images(self) -> dict[str, str]:
        """Return the names of the images beside this one. Only `chunkmorph info` pays for finding them."""
        facts = {}
        with suppress(RefusedError), refusing_unreadable("its neighbours"):
            labels = read_node(self._folders[0] / "labels") if self.ome_storage else None
            if labels is not None:
                facts["label images"] = listed(f"labels/{name}" for name in member_paths(labels))
            group = None if self.chosen_from is None else read_node(self.chosen_from)
            images = {} if group is None else images_below(group)
            if len(images) > 1:
                facts["series"] = listed(images)
        return facts

    @property
    def storage(self) -> dict[str, Any]:
        array = self._pixels.array
        codecs = [getattr(codec, "codec_id", None) or codec.to_dict()["name"] for codec in array.compressors]
        return {
            "format": f"Zarr {array.metadata.zarr_format}",
            "chunks": array.chunks,
            "shards": array.shards,
            "compression": ", ".join(codecs) or "none",
            **(self.ome_storage or {}),
            **self._other_images(),
        }

    @property
    def record(self) -> dict[str, Any]:
        return dict(self._found.record)

    def fingerprint(self) -> str | None:
        """Return the fingerprint of this array's files alone. All that its group adds is in the header."""
        if self._pixels.location is None:
            return None
        return fingerprint_files([self._pixels.location])

    def read(self, box: Box) -> Patch:
        values = self._pixels.read(box)
        exceptions_header = self._found.exceptions_header
        if self._exceptions is None or exceptions_header is None:
            return self._found.decoding.patch(values, self.header)
        return apply_exceptions(values, self._exceptions.read(box), self.header, exceptions_header)
