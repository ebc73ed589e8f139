"""Opens the chosen image of a Zarr hierarchy, with the header that its metadata give."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import FsspecStore, LocalStore

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.formats import cf
from chunkmorph.io.formats.zarr.interpretation import interpret_array
from chunkmorph.io.formats.zarr.nodes import (
    ZarrNode,
    groups_above,
    images_below,
    is_inner_path,
    read_member,
    read_node,
)
from chunkmorph.io.formats.zarr.ome.levels import interpret_level
from chunkmorph.io.formats.zarr.ome.multiscales import check_version, level_paths
from chunkmorph.io.formats.zarr.source import ZarrSource, listed
from chunkmorph.io.formats.zarr.variables import Siblings, as_variable, find_in_store, has_doubtful_fill
from chunkmorph.io.storage.damage import refusing_unreadable
from chunkmorph.io.storage.locations import LocalPath, Location
from chunkmorph.io.storage.read_options import ReadOptions


def _multiscale_names(group: ZarrNode) -> list[str]:
    """Return the names by which the pyramids of an OME-Zarr image are chosen as its series."""
    if len(group.multiscales) == 1:
        return ["0"]
    return [str(entry.get("name") or number) for number, entry in enumerate(group.multiscales)]


def _open_level(group: ZarrNode, series: int, level: int, node: ZarrNode, axes: str | None) -> ZarrSource:
    """Return the source for `node`, which is a level of one of the pyramids of an OME-Zarr image."""
    multiscale = group.multiscales[series]
    version = group.ome_version or multiscale.get("version") or ""
    check_version(version)
    source = ZarrSource(node, interpret_level(group, multiscale, level, node, axes), [group.location])
    source.ome_storage = {"format": f"OME-Zarr {version}".strip(), "levels": len(level_paths(multiscale))}
    if len(group.multiscales) > 1:
        source.ome_storage["multiscales"] = listed(_multiscale_names(group))
    return source


def _open_multiscales(group: ZarrNode, options: ReadOptions) -> ZarrSource:
    """Return the chosen level of an OME-Zarr image. Of several pyramids, the first is the default."""
    names = _multiscale_names(group)
    wanted = str(options.series)
    if wanted.startswith("labels/") and (labels := _named_image(group, wanted)):
        return _open_node(labels, replace(options, series=None))
    has_choice = len(names) > 1 and options.series is not None
    series = options.choose_series(names) if has_choice else 0
    check_version(group.multiscales[series].get("version"))
    paths = level_paths(group.multiscales[series])
    level = options.choose_level(len(paths))
    node = read_member(group, paths[level])
    if node.array is None:  # pyramids of maps have a group of variables for each level
        return _open_group(node, replace(options, level=0))
    if not has_choice and wanted != group.multiscales[0].get("name"):
        options.choose_series(["0"])
    return _open_level(group, series, level, node, options.axes)


def _position_in_pyramid(group: ZarrNode, path: str) -> tuple[int, int] | None:
    """Return which pyramid of a group has a level at `path`, and which level that is, or None."""
    for series, multiscale in enumerate(group.multiscales):
        with suppress(LookupError, TypeError):  # the group need not be a sound OME-Zarr image
            paths = level_paths(multiscale)
            if path in paths:
                return series, paths.index(path)
    return None


def _open_array(node: ZarrNode, options: ReadOptions) -> ZarrSource:
    """Return the source for an array, with the metadata of the OME-Zarr image if it is a level of one."""
    options.check_single_image()
    groups = []
    warnings = []
    path = node.location.name
    for group in groups_above(node):
        position = _position_in_pyramid(group, path)
        if position is not None:
            try:
                with refusing_unreadable("its OME metadata"):
                    return _open_level(group, *position, node, options.axes)
            except RefusedError:
                if options.axes is None:
                    warnings.append(
                        "it is a level of an OME-Zarr image whose metadata cannot be used, and is read "
                        "without them. Give `axes` and `spacing` in their place."
                    )
        groups.append(group)
        path = f"{group.location.name}/{path}"
    siblings = Siblings(groups)
    found = interpret_array(node, siblings.find, options.axes)
    if not found.header.masked and has_doubtful_fill(node):
        if any(sibling.array.fill_value != 0 for sibling in siblings.found):  # so 0 is no default here
            found = found._replace(header=found.header.with_nodata(0))
        elif not siblings.found and groups and (groups[-1].location / ".zmetadata").status():
            warnings.append(
                "its fill value is 0, which xarray takes for nodata and other programs write by default. "
                "Pixels of 0 are valid unless `nodata` is 0."
            )
    found = found._replace(warnings=(*warnings, *found.warnings))
    return ZarrSource(node, found, [node.location, *(sibling.location for sibling in siblings.found)])


def _named_image(group: ZarrNode, path: str) -> ZarrNode | None:
    """Return the image at a path below a group, or None. The group need not be listed for that."""
    node = read_node(group.location / path) if is_inner_path(path) and path[0] != "." else None
    return node if node is not None and node.is_image else None


def _main_images(group: ZarrNode, images: dict[str, ZarrNode]) -> list[ZarrNode]:
    """Return the images that are not just the coordinates or the bounds of others."""
    variables_by_folder: dict[str, dict[str, cf.Variable]] = defaultdict(dict)
    main = []
    for path, node in images.items():
        folder, _, name = path.rpartition("/")
        if node.array is None:
            main.append(node)
        else:
            variables_by_folder[folder][name] = as_variable(node)
    for folder, variables in variables_by_folder.items():
        # It is the coordinates that name their bounds, and the group names those that no variable does.
        referring = {"": cf.Variable((), (), None, group.attributes)}
        find = Siblings([group._replace(location=group.location / folder)]).find
        for dimension in {name for variable in variables.values() for name in variable.dimensions if name}:
            with suppress(RefusedError):
                coordinate = find(dimension)
                if coordinate is not None:
                    referring[dimension] = coordinate
        names = cf.data_variables(referring | variables)
        main += [images[f"{folder}/{name}".lstrip("/")] for name in names if name in variables]
    return main


def _choose_image(group: ZarrNode, options: ReadOptions) -> ZarrNode:
    """Return the image below a group that `options.series` chooses, or the only one."""
    named = None if options.series is None else _named_image(group, str(options.series))
    if named is not None:
        return named
    images = images_below(group)
    if not images:
        raise RefusedError(
            "this is a Zarr group in which no image was found. Add an array's name to the path."
        )
    if options.series is None and len(images) > 1:
        main = _main_images(group, images)
        if len(main) == 1:
            return main[0]
    return list(images.values())[options.choose_series(list(images))]


def _open_group(group: ZarrNode, options: ReadOptions) -> ZarrSource:
    """Return the chosen image below a group that is no image itself."""
    source = _open_node(_choose_image(group, options), replace(options, series=None))
    source.chosen_from = group.location
    return source


def _open_node(node: ZarrNode, options: ReadOptions) -> ZarrSource:
    if node.array is not None:
        return _open_array(node, options)
    check_version(node.ome_version)
    return _open_multiscales(node, options) if node.is_image else _open_group(node, options)


def open_zarr(location: Location, options: ReadOptions) -> ZarrSource:
    """Return the chosen image at a location that holds Zarr metadata."""
    with refusing_unreadable("its Zarr metadata"):
        root = read_node(location)
        assert root is not None
        return _open_node(root, options)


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
    node = ZarrNode.without_location(array)
    found = interpret_array(node, partial(find_in_store, array), axes)
    if found.exceptions_header is not None:
        raise RefusedError(
            "the array has a mask of nodata beside it, which would be lost. Open it with imread."
        )
    return ZarrSource(node, found, [])
