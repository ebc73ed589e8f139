"""The checksum in the record of a Zarr output, which covers all that decides its pixels and nothing else.

It has an entry for the files of the "chunks", and one for what the metadata of the "arrays" say about them.
In a bucket it also has the chunks' ETags, as "stamps", so that a listing can show that they are untouched.
Users and viewers may add attributes and label images without changing any of these.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping

from chunkmorph.core.hashing import digest
from chunkmorph.io.formats.zarr.nodata import EXCEPTIONS_FOLDER
from chunkmorph.io.storage.checksums import FolderChecksum
from chunkmorph.io.storage.locations import FileStatus, Location, read_checksums

_ARRAY_FOLDER = rf"(\d+/)?({EXCEPTIONS_FOLDER}/)?"
_CHUNK = re.compile(rf"{_ARRAY_FOLDER}(c/)?\d+(/\d+)*")
_ARRAY_METADATA = re.compile(rf"{_ARRAY_FOLDER}(zarr\.json|\.zarray)")
_DECIDING_ENTRIES = (
    *("shape", "fill_value", "data_type", "chunk_grid", "chunk_key_encoding", "codecs"),
    *("dtype", "chunks", "order", "dimension_separator", "filters", "compressor"),  # Zarr 2
)


def _name_in(folder: Location, file: Location) -> str:
    return str(file)[len(str(folder)) + 1 :].replace(os.sep, "/")


def _chunks(folder: Location) -> Iterator[tuple[Location, FileStatus]]:
    return (listed for listed in folder.files() if _CHUNK.fullmatch(_name_in(folder, listed[0])))


def _arrays_digest(metadata_files: Mapping[str, bytes]) -> str:
    """Return a hash of what the metadata files, by their paths in the folder, say about the pixels."""
    arrays = {}
    for name, data in metadata_files.items():
        if _ARRAY_METADATA.fullmatch(name):
            metadata = json.loads(data)
            arrays[name] = {entry: metadata.get(entry) for entry in _DECIDING_ENTRIES}
    return digest(json.dumps(arrays, sort_keys=True))[:32]


def checksum_of(chunks: FolderChecksum, metadata_files: Mapping[str, bytes]) -> dict[str, str]:
    """Return the checksum of a folder, given that of its chunks and the content of its metadata files."""
    return {"chunks": str(chunks), "arrays": _arrays_digest(metadata_files)}


def _survey(folder: Location) -> tuple[str, dict[str, bytes]]:
    """List a folder, and return a hash of its chunks' stamps, and the content of its arrays' metadata."""
    stamps = FolderChecksum(str(folder))
    metadata_files = {}
    for file, status in folder.files():
        name = _name_in(folder, file)
        if _CHUNK.fullmatch(name):
            stamps.add(str(file), *status)
        elif _ARRAY_METADATA.fullmatch(name):
            metadata_files[name] = file.read()
    return str(stamps), metadata_files


def stamps_of(folder: Location) -> dict[str, str]:
    """Return the entry that the checksum of a folder in a bucket has beside the others."""
    stamps, _ = _survey(folder)
    return {"stamps": stamps}


def has_checksum(folder: Location, checksum: Mapping[str, str]) -> bool:
    """Return whether the image in `folder` has the checksum. Unless its stamps match, this reads it all."""
    stamps, metadata_files = _survey(folder)
    if _arrays_digest(metadata_files) != checksum["arrays"]:
        return False
    if stamps == checksum.get("stamps"):
        return True
    chunks = FolderChecksum(str(folder))
    for path, found in read_checksums(_chunks(folder)):
        chunks.add(path, *found)
    return str(chunks) == checksum["chunks"]
