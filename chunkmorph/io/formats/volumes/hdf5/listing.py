"""Finds the data sets in a file that may be images, without looking at more of it than is needed."""

import posixpath
from collections.abc import Iterator
from typing import Any

import h5py

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.formats.cf import Variable, data_variables
from chunkmorph.io.formats.volumes.hdf5.files import Member, OpenFiles
from chunkmorph.io.formats.volumes.hdf5.metadata import as_variable
from chunkmorph.io.formats.volumes.hdf5.pixels import stored_shape

_BATCH = 256  # data sets of a group that are compared, to tell coordinates and bounds from images
_MATLAB_GROUPS = ("#refs#", "#subsystem#")


def _is_numeric(dataset: Any, fewest_axes: int) -> bool:
    try:
        is_numeric = dataset.dtype.kind in "biuf"
    except TypeError:  # a type that NumPy does not have
        return False
    return is_numeric and len(stored_shape(dataset)) >= fewest_axes and not dataset.is_scale


def _walk(files: OpenFiles, group: Member, prefix: str, fewest_axes: int, seen: set[Any]) -> Iterator[str]:
    """Yield the paths of the images below a group. What has several paths is given by the first."""
    variables: dict[str, Variable] = {}
    groups = []
    for name in group.item:
        if not isinstance(name, str) or name in _MATLAB_GROUPS:
            continue
        path = posixpath.join(prefix, name)
        try:
            member = files.find(group, name)
        except (RefusedError, OSError):
            yield path  # a broken link may be the image, so no other must be taken for the only one
            continue
        if member is None:
            continue
        identity = (member.file, h5py.h5g.get_objinfo(member.item.id).objno)
        if identity in seen:
            continue
        seen.add(identity)
        if member.is_group:
            groups.append((name, path))
        elif member.is_dataset and _is_numeric(member.item, fewest_axes):
            variables[name] = as_variable(member.item)
        if len(variables) == _BATCH:
            yield from (posixpath.join(prefix, found) for found in data_variables(variables))
            variables = {}
        if len(groups) == _BATCH:
            yield from _walk_each(files, group, groups, fewest_axes, seen)
            groups = []
    yield from (posixpath.join(prefix, found) for found in data_variables(variables))
    yield from _walk_each(files, group, groups, fewest_axes, seen)


def _walk_each(
    files: OpenFiles, parent: Member, groups: list[tuple[str, str]], fewest_axes: int, seen: set[Any]
) -> Iterator[str]:
    """Yield the paths of the images below groups, each given by its name in `parent` and its path."""
    for name, path in groups:
        group = files.find(parent, name)
        assert group is not None
        yield from _walk(files, group, path, fewest_axes, seen)


def image_paths(files: OpenFiles, group: Member, prefix: str = "") -> Iterator[str]:
    """Yield the path of each image below a group whose own path is `prefix`.

    An image is a data set of numbers with at least two axes, or with one if there is no such. The coordinates
    and bounds of other data sets are left out.
    """
    for fewest_axes in (2, 1):
        paths = _walk(
            files, group, prefix, fewest_axes, {(group.file, h5py.h5g.get_objinfo(group.item.id).objno)}
        )
        first = next(paths, None)
        if first is not None:
            yield first
            yield from paths
            return
