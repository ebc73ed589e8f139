"""Opens the chosen image of a Zarr hierarchy, with the header that its metadata give."""

import base64
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import FsspecStore, LocalStore

from chunkmorph.core.axis_names import axes_from_names
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.io.formats.zarr import ome
from chunkmorph.io.formats.zarr.nodata import EXCEPTIONS_FOLDER
from chunkmorph.io.formats.zarr.nodes import ZarrNode, image_paths, read_member, read_node
from chunkmorph.io.formats.zarr.source import ZarrSource
from chunkmorph.io.formats.zarr.stored_array import StoredArray
from chunkmorph.io.outputs import record
from chunkmorph.io.storage.damage import refusing_unreadable
from chunkmorph.io.storage.locations import LocalPath, Location
from chunkmorph.io.storage.read_options import ReadOptions


def _declared_nodata(node: ZarrNode) -> Any:
    """Return the nodata value that an array declares in the ways that xarray knows, or None."""
    for key in ("_FillValue", "missing_value", "nodata"):
        value = node.attributes.get(key)
        if isinstance(value, str):
            with suppress(ValueError):
                return float(value)
            return struct.unpack("<d", base64.b64decode(value))[0]  # how xarray stores a float in Zarr 3
        if value is not None:
            return value
    if "_ARRAY_DIMENSIONS" in node.attributes:
        # In Zarr 2, xarray uses the fill value. A fill value of 0 is just every writer's default.
        return node.array.fill_value or None
    return None


def _basic_header(node: ZarrNode, axis_names: Any, fallback_axes: str | None) -> Header:
    """Return an array's shape and type, with the axes that `axis_names` give if they make sense."""
    axes = None
    if isinstance(axis_names, list | tuple) and len(axis_names) == node.array.ndim:
        axes = axes_from_names(axis_names).axes
    return Header.checked(node.array.shape, node.array.dtype, axes or fallback_axes)


def _record_of(node: ZarrNode) -> dict[str, Any]:
    return record.checked(node.attributes.get(record.KEY))


def _open_exceptions(node: ZarrNode, description: dict[str, Any]) -> StoredArray | None:
    """Return the nodata exceptions of an array, or None if the image's description names none."""
    if not description.get("mask"):
        return None
    exceptions = read_member(node, EXCEPTIONS_FOLDER)
    return StoredArray(exceptions.array, exceptions.location)


def _array_header(node: ZarrNode, description: dict[str, Any], axes: str | None) -> Header:
    """Return the header of an array that is no part of an OME-Zarr image."""
    header = record.restore_header(_basic_header(node, node.dimension_names, axes), description)
    if not header.masked:
        header = header.with_nodata(_declared_nodata(node))
    return header.with_axis_names(axes)


def _open_single_array(node: ZarrNode, options: ReadOptions) -> ZarrSource:
    """Return the source for an array that is no part of an OME-Zarr image."""
    stored_record = _record_of(node)
    description = record.image_description(stored_record, node.array.shape)
    header = _array_header(node, description, options.axes)
    exceptions = _open_exceptions(node, description)
    return ZarrSource(StoredArray(node.array, node.location), header, stored_record, exceptions)


def _level_paths(group: ZarrNode) -> list[str]:
    """Return the paths of the levels of an OME-Zarr image, finest first."""
    return [dataset["path"] for dataset in group.ome["multiscales"][0]["datasets"]]


def _ome_storage(group: ZarrNode) -> dict[str, Any]:
    """Return what `chunkmorph info` shows about an OME-Zarr image as a whole."""
    version = group.ome.get("version") or group.ome["multiscales"][0].get("version") or ""
    labels = read_node(group.location / "labels")
    label_images = None
    if labels is not None:
        label_images = ", ".join(f"labels/{name}" for name in ome.member_paths(labels.ome))
    return {
        "format": f"OME-Zarr {version}".strip(),
        "levels": len(_level_paths(group)),
        "label images": label_images,
    }


def _open_ome_level(group: ZarrNode, options: ReadOptions) -> ZarrSource:
    """Return the source for the chosen level of an OME-Zarr image."""
    paths = _level_paths(group)
    level = options.choose_level(len(paths))
    node = read_member(group, paths[level])
    axis_names = ome.axis_names(group.ome["multiscales"][0], node.array.ndim)
    header = _basic_header(node, axis_names, options.axes)

    stored_record = _record_of(group)
    description = {}
    if stored_record:  # it describes the finest level
        description = record.image_description(stored_record, read_member(group, paths[0]).array.shape)
    level_grid = dict.fromkeys("yx", (0, 2**level))
    header = record.restore_header(header, description).resampled(header.shape, level_grid)
    # The rulers come from the OME metadata alone, which other programs may have edited.
    header = ome.read_metadata(replace(header, rulers={}), group.ome, level).with_axis_names(options.axes)

    group_storage = _ome_storage(group)
    exceptions = _open_exceptions(node, description)
    pixels = StoredArray(node.array, node.location)
    return ZarrSource(pixels, header, stored_record, exceptions, group.location, group_storage)


def _choose_image(node: ZarrNode, options: ReadOptions) -> ZarrNode:
    """Return `node` if it is an image, and otherwise the image below it that `options.series` chooses."""
    if node.is_image:
        options.choose_series(["0"])
        return node
    paths = image_paths(node)
    if not paths:
        raise RefusedError(
            "this is a Zarr group in which no image was found. Add an array's name to the path."
        )
    return read_member(node, paths[options.choose_series(paths)])


def open_zarr(location: Location, options: ReadOptions) -> ZarrSource:
    """Return the chosen image at a location that holds Zarr metadata.

    An array that is a level of an OME-Zarr image is opened with the metadata of that image.
    """
    with refusing_unreadable("its Zarr metadata"):
        root = read_node(location)
        assert root is not None
        node = _choose_image(root, options)
        if node.array is None:
            return _open_ome_level(node, options)
        options.choose_level(1)
        with suppress(RefusedError, LookupError, TypeError):  # the parent need not be a sound OME-Zarr image
            parent = read_node(node.location.parent)
            if parent is not None and node.location.name in _level_paths(parent):
                level = _level_paths(parent).index(node.location.name)
                return _open_ome_level(parent, replace(options, level=level))
        return _open_single_array(node, options)


def local_folder(array: object) -> LocalPath | None:
    """Return the folder of a `zarr.Array` that is stored on this machine, or None for any other object."""
    if not isinstance(array, zarr.Array):
        return None
    store = array.store
    if isinstance(store, LocalStore):
        return LocalPath((store.root / array.path).resolve())
    if isinstance(store, FsspecStore) and "file" in store.fs.protocol:
        return LocalPath(Path(store.path, array.path).resolve())
    return None


def wrap_array(array: Any, axes: str | None) -> ZarrSource:
    """Return a source for a `zarr.Array` that the caller has opened. A local one is reopened by its path."""
    folder = local_folder(array)
    if folder is not None:
        return open_zarr(folder, ReadOptions(axes=axes))
    node = ZarrNode(LocalPath(Path()), dict(array.attrs), array)  # its location is never used
    stored_record = _record_of(node)
    description = record.image_description(stored_record, array.shape)
    header = _array_header(node, description, axes)
    if description.get("mask"):
        raise RefusedError(
            "the array has a mask of nodata beside it, which would be lost. Open it with imread."
        )
    return ZarrSource(StoredArray(array, None), header, stored_record)
