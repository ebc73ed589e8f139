"""Chooses the image in an HDF5 file that the user's series names."""

from itertools import islice

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.units import counted
from chunkmorph.io.formats.volumes.hdf5.files import Member, OpenFiles, open_files
from chunkmorph.io.formats.volumes.hdf5.imaris import ImarisSource, imaris_series
from chunkmorph.io.formats.volumes.hdf5.listing import image_paths
from chunkmorph.io.formats.volumes.hdf5.source import MOST_LISTED, Hdf5Source
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_LONGEST_NUMBER = 9  # digits


def _only_image(files: OpenFiles, group: Member, prefix: str, problem: str = "") -> str:
    """Return the path of the only image below a group. Otherwise, or if there is a `problem`, list them."""
    paths = list(islice(image_paths(files, group, prefix), MOST_LISTED + 1))
    if len(paths) == 1 and not problem:
        return paths[0]
    holder = repr(prefix) if prefix else "it"
    if not paths:
        raise RefusedError(f"{problem}{holder} holds no data set of numbers.")
    count = counted(len(paths), "image")
    if len(paths) > MOST_LISTED:
        count = f"more than {MOST_LISTED} images"
        paths[-1] = "..."
    raise RefusedError(
        f"{problem}{holder} holds {count}. "
        f"Choose one as the series, by its name or its number from 0: {', '.join(paths)}."
    )


def _chosen_path(files: OpenFiles, root: Member, series: int | str | None, wanted: str) -> str:
    """Return the path of the data set that is chosen by its path, by that of its group, or by its number."""
    named = files.find(root, wanted)
    if named is not None:
        return _only_image(files, named, wanted) if named.is_group else wanted
    if wanted.isdecimal() and len(wanted) <= _LONGEST_NUMBER:
        path = next(islice(image_paths(files, root), int(wanted), None), None)
        if path is not None:
            return path
    return _only_image(files, root, "", f"there is no series {series!r}: ")


def open_hdf5(file: Location, options: ReadOptions) -> Source:
    """Return the image in a file that `options` choose. A series that is a path is found without a search."""
    parts = [] if options.series is None else str(options.series).split("/")
    wanted = "/".join(part for part in parts if part not in ("", "."))
    with open_files() as files:
        root = files.root(file)
        imaris_names = imaris_series(files, root)
        # A longer path in an Imaris file names one of its data sets, which is then read as it is stored.
        if imaris_names and "/" not in wanted:
            return ImarisSource(file, imaris_names, ReadOptions(options.level, wanted or None, options.axes))
        path = _chosen_path(files, root, options.series, wanted)
        options.choose_level(1)
        return Hdf5Source(file, path, options.axes)
