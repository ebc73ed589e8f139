"""Writes an image as a Zarr 3 array, or as OME-Zarr with a pyramid."""

import json
import re
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from chunkmorph.core.axes import LETTERS
from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError, unknown_name_error
from chunkmorph.core.header import Header
from chunkmorph.io.formats.zarr.nodata import EXCEPTIONS_FOLDER
from chunkmorph.io.formats.zarr.nodes import ZarrNode, read_node
from chunkmorph.io.formats.zarr.ome import writing as ome
from chunkmorph.io.formats.zarr.opening import open_zarr
from chunkmorph.io.formats.zarr.variables import cf_attributes
from chunkmorph.io.formats.zarr.writing import checksums, publishing
from chunkmorph.io.formats.zarr.writing.drafted_output import DraftedOutput
from chunkmorph.io.formats.zarr.writing.layout import check_metadata_size, zarr_layout
from chunkmorph.io.outputs import record
from chunkmorph.io.outputs.image_output import check_has_plane
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import Provenance
from chunkmorph.io.storage.locations import UNFINISHED_SUFFIX, LocalPath, Location, RemoteLocation, sync_tree
from chunkmorph.io.storage.read_options import ReadOptions

_FILE_MANAGER_LITTER = (".DS_Store", "Thumbs.db")
_CHUNK_OR_LEVEL = re.compile(r"c|(c\.)?\d+(\.\d+)*")


def _belongs_to_an_image(name: str) -> bool:
    """Return whether an entry of a Zarr folder may be deleted along with the image."""
    is_known = name in (*publishing.METADATA_FILES, EXCEPTIONS_FOLDER, *_FILE_MANAGER_LITTER)
    return is_known or bool(_CHUNK_OR_LEVEL.fullmatch(name))


class _ZarrFolderOutput(DraftedOutput):
    """An output whose drafts already lie as the final folder will have them, and only lack metadata."""

    _drafts_are_final = True

    @property
    def _staged_data(self) -> Location:
        return self.staging_directory / "result.partial"

    @abstractmethod
    def _is_same_kind(self, node: ZarrNode) -> bool:
        """Return whether an existing node is the kind of image that this output writes."""

    @abstractmethod
    def _metadata_files(self, checksum: dict[str, str] | None) -> dict[str, bytes]:
        """Return the metadata files by their paths in the folder. The last must be the one that opens it."""

    def _has_checksum(self, checksum: Any) -> bool:
        for level in range(len(self.levels)):  # Attributes may be edited, but only so far that it opens.
            open_zarr(self.location, ReadOptions(level=level))
        return checksums.has_checksum(self.location, checksum)

    def _read_stored_record(self) -> Mapping[str, Any]:
        node = read_node(self.location)
        return {} if node is None else record.checked(node.attributes.get(record.KEY))

    def _is_occupied(self) -> bool:
        return self.location.exists() and not (self.location / publishing.COPYING_MARKER).status()

    def _is_replaceable(self) -> bool:
        try:
            names = self.location.names()
            if not names:  # an empty folder may be replaced, but not a file
                return self.location.status() is None
            node = read_node(self.location)
        except RefusedError:  # whatever keeps it from opening, it is not known to be an image
            return False
        return node is not None and self._is_same_kind(node) and all(map(_belongs_to_an_image, names))

    def complete(self) -> None:
        """Delete the temporary files of tasks that were killed while they wrote."""
        if isinstance(self._staged_data, LocalPath):
            for file in self._staged_data.path.rglob(f"*{UNFINISHED_SUFFIX}"):
                file.unlink(missing_ok=True)

    def _sync_result(self) -> None:
        if isinstance(self._staged_data, LocalPath) and self._staged_data.exists():
            sync_tree(self._staged_data.path)

    def _move_into_place(self) -> None:
        staged = self._staged_data
        checksum = checksums.checksum_of(self.staged_contents.checksums, self._metadata_files(None))
        if isinstance(staged, LocalPath) and isinstance(self.location, LocalPath):
            publishing.publish_by_renaming(staged, self.location, self._metadata_files(checksum))
        else:
            assert isinstance(self.location, RemoteLocation)
            with publishing.publishing_by_copying(staged, self.location):
                checksum |= checksums.stamps_of(self.location)
                publishing.write_metadata(self.location, self._metadata_files(checksum))


class ZarrOutput(_ZarrFolderOutput):
    """An image on its way to a plain Zarr 3 array, which keeps its axes and its type."""

    kind = "a Zarr array"

    def __init__(
        self, location: Location, provenance: Provenance, header: Header, storage: StorageOptions
    ) -> None:
        check_metadata_size(header, provenance.details, for_viewers=False)
        super().__init__(location, provenance, header, storage, zarr_layout(header, storage), pyramid=False)

    def _level_folder(self, level: int) -> Location:
        return self._staged_data

    def _is_same_kind(self, node: ZarrNode) -> bool:
        return node.array is not None

    def _metadata_files(self, checksum: dict[str, str] | None) -> dict[str, bytes]:
        (draft,) = self.levels
        has_mask = draft.needs_mask()
        attributes = cf_attributes(draft.stored_header, has_mask)
        attributes[record.KEY] = self._make_image_record(has_mask, checksum)
        return draft.metadata_files(has_mask, attributes)


class OmeZarrOutput(_ZarrFolderOutput):
    """An image on its way to OME-Zarr, with a pyramid and its axes in the order "tczyx"."""

    kind = "an OME-Zarr image"

    def __init__(
        self, location: Location, provenance: Provenance, header: Header, storage: StorageOptions
    ) -> None:
        check_has_plane(header, "OME-Zarr")
        self._version = str(storage.ome_version or ome.VERSIONS[0])
        if self._version not in ome.VERSIONS:
            raise unknown_name_error("ome_version", self._version, ome.VERSIONS)
        if header.labels and header.dtype.kind == "f":
            raise RefusedError("a label image in OME-Zarr holds integers. Convert it with astype.")
        axes = "".join(name for name in LETTERS if name in header.axes)
        layout = zarr_layout(header, storage, axes, zarr_format=2 if self._version == "0.4" else 3)
        check_metadata_size(header, provenance.details, for_viewers=True)
        super().__init__(location, provenance, header, storage, layout, pyramid=True)

    def _level_folder(self, level: int) -> Location:
        return self._staged_data / str(level)

    def _is_same_kind(self, node: ZarrNode) -> bool:
        return "multiscales" in node.ome

    def _display_range(self, channel: int) -> ome.DisplayRange:
        """Return the range of a channel's values in the middle plane of the coarsest level.

        With the type's whole range instead, 12-bit data in 16 bits would open as a black picture.
        """
        coarsest = self.levels[-1]
        header = coarsest.stored_header
        if header.dtype == np.uint8 and header.length("c") == 3:  # colours must keep their balance
            return 0.0, 255.0
        start = []
        stop = []
        for name, length in zip(header.axes, header.shape, strict=True):
            if name in "yx":
                start.append(0)
                stop.append(length)
            else:
                position = channel if name == "c" else length // 2
                start.append(position)
                stop.append(position + 1)
        patch = coarsest.read_stored(Box(tuple(start), tuple(stop)))
        values = patch.values[patch.validity & np.isfinite(patch.values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        if low < high:
            return low, high
        return min(low, 0.0), max(high, 1.0)

    @cached_property
    def _display_ranges(self) -> list[ome.DisplayRange]:
        return [self._display_range(channel) for channel in range(self.levels[0].header.length("c"))]

    def _group_files(self, has_mask: bool, checksum: dict[str, str] | None) -> dict[str, Any]:
        """Return the content of the group's own metadata files, by name."""
        finest = self.levels[0].stored_header
        name = self.location.name[: -len(".ome.zarr")]
        attributes = ome.group_attributes(name, finest, len(self.levels), self._version, self._display_ranges)
        attributes[record.KEY] = self._make_image_record(has_mask, checksum)
        if self._version == "0.4":
            return {".zattrs": attributes, ".zgroup": {"zarr_format": 2}}
        return {"zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": attributes}}

    def _metadata_files(self, checksum: dict[str, str] | None) -> dict[str, bytes]:
        has_mask = self.levels[0].needs_mask()
        files = {}
        for level, draft in enumerate(self.levels):
            for path, data in draft.metadata_files(has_mask, {}).items():
                files[f"{level}/{path}"] = data
        for path, content in self._group_files(has_mask, checksum).items():
            files[path] = json.dumps(content, indent=2).encode()
        return files
