"""Gives a complete Zarr folder its name, on a file system or in a bucket, so that it never opens in part."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from chunkmorph.io.storage.locations import LocalPath, Location, RemoteLocation, in_parallel, sync

METADATA_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
COPYING_MARKER = ".chunkmorph-moving-in"
"""The file that marks a half-copied output in a bucket as safe to replace."""


def write_metadata(folder: Location, metadata: Mapping[str, bytes]) -> None:
    """Write the metadata files in their order, by their paths in `folder`."""
    for name, data in metadata.items():
        (folder / name).write(data)


def publish_by_renaming(staged: LocalPath, target: LocalPath, metadata: Mapping[str, bytes]) -> None:
    """Add the metadata to a staged folder and rename it. If that fails, what was at `target` is put back.

    The chunks must be on the disk already. What was at `target` is left beside `staged`.
    """
    write_metadata(staged, metadata)
    for name, data in metadata.items():
        if (staged / name).read() != data:  # without its metadata, an output is not even known as replaceable
            raise OSError(f"{staged / name} does not hold what was written to it")
    files = [staged.path / name for name in metadata]
    for path in [*files, *dict.fromkeys([*(file.parent for file in files), staged.path])]:
        sync(path)
    replaced = staged.path.with_suffix(".replaced")
    try:
        if target.exists():
            LocalPath(replaced).remove()
            target.path.rename(replaced)
        staged.path.rename(target.path)
    except BaseException:
        if replaced.exists() and not target.exists():
            replaced.rename(target.path)
        raise


@contextmanager
def publishing_by_copying(staged: Location, target: RemoteLocation) -> Iterator[None]:
    """Copy a staged folder to `target` in the same bucket, which cannot rename.

    The old metadata are deleted first, and the `with` block writes the new ones, so nothing opens in between.
    """

    def copy(file: Location) -> None:
        assert isinstance(file, RemoteLocation)
        file.copy_to(target / str(file).removeprefix(f"{staged}/"))

    (target / COPYING_MARKER).write(b"")
    old_names = set(target.names()) - {COPYING_MARKER}
    for name in sorted(old_names, key=lambda name: name not in METADATA_FILES):
        (target / name).remove()
    for _ in in_parallel(copy, (file for file, _ in staged.files())):
        pass
    yield
    (target / COPYING_MARKER).remove()
