"""Reads the arrays and groups of a Zarr hierarchy, and lists the images among them."""

import json
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numcodecs.blosc
import zarr
from zarr.storage import MemoryStore, StorePath

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.process.forks import after_fork
from chunkmorph.core.process.start_method import leaving_start_method_open
from chunkmorph.io.formats.zarr.store import array_at
from chunkmorph.io.storage.damage import refusing_unreadable
from chunkmorph.io.storage.locations import LocalPath, Location

_MOST_LISTED_IMAGES = 100_000
_DEEPEST_SEARCH = 4
LARGEST_METADATA_BYTES = 2**27


def _forget_zarr_lock() -> None:
    """Have Zarr make a new lock for starting its event loop. After a fork it renews only the loop."""
    with suppress(KeyError):
        vars(sys.modules["zarr.core.sync"])["_lock"] = None


after_fork(_forget_zarr_lock)

# Blosc makes a lock of multiprocessing's on its first use, and keeps it.
with leaving_start_method_open(), suppress(AttributeError):
    numcodecs.blosc.get_mutex()


class ZarrNode(NamedTuple):
    """An array or a group in a Zarr hierarchy."""

    location: Location
    attributes: dict[str, Any]
    array: Any = None
    """The `zarr.Array`, or None for a group."""
    metadata: dict[str, Any] | None = None
    """The content of its zarr.json or .zarray. A group of Zarr 2 has none."""

    @classmethod
    def without_location(cls, array: Any) -> "ZarrNode":
        """Return the node for a `zarr.Array` in a foreign store. Its location must not be used."""
        return cls(LocalPath(Path()), dict(array.attrs), array)

    @property
    def zarr_format(self) -> int:
        """The version of Zarr in which a node that was read from a location is stored."""
        return 3 if "node_type" in (self.metadata or ()) else 2

    @property
    def ome(self) -> dict[str, Any]:
        """The OME metadata, which lie under "ome" from version 0.5, and among the attributes before."""
        nested = self.attributes.get("ome")
        return nested if isinstance(nested, dict) else self.attributes

    @property
    def ome_version(self) -> Any:
        """The version that the OME metadata state for the whole group, as they do from 0.5, or None."""
        return None if self.ome is self.attributes else self.ome.get("version")

    @property
    def multiscales(self) -> list[Any]:
        """The pyramids of an OME-Zarr image. Other groups have none, even if they use the same attribute."""
        entries = self.ome.get("multiscales")
        return entries if self.array is None and isinstance(entries, list) else []

    @property
    def is_image(self) -> bool:
        """Whether this is an array or an OME-Zarr image, and not just a group of other nodes."""
        return self.array is not None or bool(self.multiscales)

    @property
    def dimension_names(self) -> tuple[Any, ...] | None:
        """The names of an array's axes, as Zarr 3 or xarray stores them, or None."""
        names = getattr(self.array.metadata, "dimension_names", None)
        names = names or self.attributes.get("_ARRAY_DIMENSIONS")
        return tuple(names) if isinstance(names, list | tuple) and len(names) == self.array.ndim else None


def _read_json(file: Location) -> Any:
    """Return the content of a metadata file, or None if it is absent."""
    status = file.status()
    if status is None:
        return None
    if status.size > LARGEST_METADATA_BYTES:
        raise RefusedError(f"its {file.name} is too large to be metadata. Restore it.")
    return json.loads(file.read())


def read_node(location: Location, zarr_format: int | None = None) -> ZarrNode | None:
    """Return the array or group at a location, or None if there is none. Refuse damaged metadata.

    With `zarr_format`, only that version is looked for, which saves requests.
    """
    with refusing_unreadable("its Zarr metadata"):
        metadata = None if zarr_format == 2 else _read_json(location / "zarr.json")
        if metadata is not None:
            attributes = metadata.get("attributes") or {}
            is_array = metadata["node_type"] == "array"
        elif zarr_format == 3:
            return None
        else:
            metadata = _read_json(location / ".zarray")
            is_array = metadata is not None
            if not is_array and (location / ".zgroup").status() is None:
                return None
            attributes = _read_json(location / ".zattrs") or {}
        if not isinstance(attributes, dict):
            raise TypeError("the attributes are no mapping")
        if not is_array:
            return ZarrNode(location, attributes, None, metadata)
        parsed = zarr.AsyncArray(metadata, StorePath(MemoryStore())).metadata
        return ZarrNode(location, attributes, array_at(location, parsed), metadata)


def is_inner_path(path: str) -> bool:
    """Return whether a path from metadata names something below the group to which it is relative."""
    return bool(path) and ".." not in path.split("/") and not path.startswith("/")


def read_member(group: ZarrNode, path: str) -> ZarrNode:
    """Return the node at a path that a group's metadata name. Refuse one that is absent or outside it."""
    node = read_node(group.location / path) if is_inner_path(path) else None
    if node is None:
        raise RefusedError(f"its metadata name {path!r}, which is not in it. Restore that.")
    return node


def groups_above(node: ZarrNode) -> Iterator[ZarrNode]:
    """Yield the groups that hold a node, the nearest first. One that cannot be read ends them."""
    location = node.location
    for _ in range(_DEEPEST_SEARCH):
        group = None
        with suppress(RefusedError):
            group = read_node(location.parent) if location.parent != location else None
        if group is None or group.array is not None:
            return
        yield group
        location = group.location


def member_paths(group: ZarrNode) -> list[str]:
    """Return the paths that a plate, a well or a group of label images lists. Other groups list none."""
    for kind, members in (("plate", "wells"), ("well", "images")):
        part = group.ome.get(kind)
        if isinstance(part, dict) and part.get(members):
            return [str(entry["path"]) for entry in part[members]]
    labels = group.ome.get("labels")
    return list(map(str, labels)) if isinstance(labels, list) else []


def _bioformats2raw_series(group: ZarrNode) -> list[str]:
    """Return the paths of the images that bioformats2raw wrote: those it lists, or else 0, 1, and so on."""
    listing = read_node(group.location / "OME")
    if listing is not None and listing.ome.get("series"):
        return list(map(str, listing.ome["series"]))
    paths: list[str] = []
    while len(paths) < _MOST_LISTED_IMAGES and read_node(group.location / str(len(paths))) is not None:
        paths.append(str(len(paths)))
    return paths


def _below(paths: Collection[str], folder: str) -> list[str]:
    """Return those of the paths that lie in a folder, relative to it."""
    return [path.removeprefix(f"{folder}/") for path in paths if path.startswith(f"{folder}/")]


def _own_consolidated_paths(group: ZarrNode) -> list[str]:
    """Return the paths in a group's consolidated metadata. Nothing else is used, since they may be stale."""
    if group.metadata is None:
        consolidated = _read_json(group.location / ".zmetadata")
    else:
        consolidated = group.metadata.get("consolidated_metadata")
    return list(consolidated["metadata"]) if consolidated else []


def _consolidated_paths(group: ZarrNode) -> list[str]:
    """Return the paths below a group that its own consolidated metadata list, or those of a group above."""
    paths = _own_consolidated_paths(group)
    folder = group.location.name
    for ancestor in () if paths else groups_above(group):
        paths = _below(_own_consolidated_paths(ancestor), folder)
        if paths:
            break
        folder = f"{ancestor.location.name}/{folder}"
    return paths


def _walk_images(group: ZarrNode, consolidated: list[str], depth: int) -> Iterator[tuple[str, ZarrNode]]:
    """Yield the relative path and the node of every array and OME-Zarr image below a group.

    The folder is listed only if the metadata do not name its members. A web server cannot list, and a bucket
    may refuse to: then the names come from consolidated metadata, which a group above may have passed on.
    """
    paths = member_paths(group)
    if not paths and "bioformats2raw.layout" in group.ome:
        paths = _bioformats2raw_series(group)
    if not paths and not consolidated:
        with suppress(OSError):
            paths = group.location.names()
        consolidated = [] if paths else _consolidated_paths(group)
    for path in paths or sorted({path.partition("/")[0] for path in consolidated}):
        node = read_node(group.location / path) if is_inner_path(path) and path[0] != "." else None
        if node is None:
            continue
        if node.is_image:
            yield path, node
        elif depth < _DEEPEST_SEARCH:
            for inner_path, image in _walk_images(node, _below(consolidated, path), depth + 1):
                yield f"{path}/{inner_path}", image


def _is_coordinate(node: ZarrNode) -> bool:
    """Return whether a node is an array in which xarray stores an axis or the coordinate system."""
    if node.array is None:
        return False
    return node.array.ndim == 0 or node.dimension_names == (node.location.name,)


def images_below(group: ZarrNode) -> dict[str, ZarrNode]:
    """Return the images below a group by their relative paths, without xarray's axes and scalars."""
    images = islice(_walk_images(group, [], 0), _MOST_LISTED_IMAGES)
    return {path: node for path, node in images if not _is_coordinate(node)}
