"""The list of all file formats, and the functions that choose among them for an input or an output."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from chunkmorph.core.errors import RefusedError, error_context
from chunkmorph.core.header import Header
from chunkmorph.io.formats.base import Format, ImageOutputFormat, InputFormat, TableOutputFormat
from chunkmorph.io.formats.containers.archives import ZipFormat
from chunkmorph.io.formats.containers.folders import FolderFormat
from chunkmorph.io.formats.geo.vrt import VrtFormat
from chunkmorph.io.formats.npy import NpyFormat
from chunkmorph.io.formats.pictures.jpeg import JpegFormat
from chunkmorph.io.formats.pictures.png import PngFormat
from chunkmorph.io.formats.recognition import join_words, open_location
from chunkmorph.io.formats.tables.csv import CsvFormat
from chunkmorph.io.formats.tiff.format import TiffFormat
from chunkmorph.io.formats.volumes.formats import Hdf5Format, MrcFormat, NiftiFormat, RawFormat
from chunkmorph.io.formats.zarr.format import ZarrFormat
from chunkmorph.io.outputs.image_output import ImageOutput
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import Provenance
from chunkmorph.io.outputs.table_output import TableOutput
from chunkmorph.io.storage.damage import refusing_unreadable
from chunkmorph.io.storage.locations import LocalPath, Location, PathLike, locate, resolve_archive
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

FORMATS: tuple[Format, ...] = (
    ZarrFormat(),
    TiffFormat(),
    PngFormat(),
    JpegFormat(),
    NpyFormat(),
    MrcFormat(),  # starts with its width, which may look like the short signature of a zip
    NiftiFormat(),
    RawFormat(),
    VrtFormat(),
    CsvFormat(),
    ZipFormat(),
    Hdf5Format(),  # searches a file for its signature, so it comes after those that need only the start
    FolderFormat(),  # takes any folder, so it comes after the formats that are folders themselves
)
"""Every format, in the order in which they are asked to recognise an input and are listed in messages."""

_AnyFormat = TypeVar("_AnyFormat", bound=Format)


def open_path(path: PathLike, options: ReadOptions) -> Source:
    """Return the image at a user's path, URL or pattern of file names, or raise RefusedError."""
    formats = tuple(candidate for candidate in FORMATS if isinstance(candidate, InputFormat))
    with error_context(str(path)), refusing_unreadable("it"):
        location = resolve_archive(locate(path))
        status_before = location.status() if isinstance(location, LocalPath) else None
        source = open_location(location, options, formats)
        source.opened_states = source.take_stock_on_opening()
        if status_before is not None and location.status() != status_before:
            raise RefusedError("it changed while it was being opened. Wait until it has been written.")
        if options.overlap is not None and not source.uses_overlap:
            raise RefusedError("overlap is for a pattern of tiles, and this is one image. Leave it out.")
    if options.raw is not None:  # added here, so that it holds for a pattern of raw files too
        source.identity += f" as {options.raw}"
    return source


def _choose_by_suffix(name: str, formats_by_suffix: Mapping[str, _AnyFormat]) -> _AnyFormat | None:
    """Return the format of the longest suffix that `name` ends in, or None if it ends in none of them."""
    matching = [suffix for suffix in formats_by_suffix if name.endswith(suffix)]
    return formats_by_suffix[max(matching, key=len)] if matching else None


def _can_write_to(location: Location, chosen: Format) -> bool:
    return chosen.writes_to_buckets or isinstance(location, LocalPath)


def image_output(
    name: str, location: Location, provenance: Provenance, header: Header, storage: StorageOptions
) -> ImageOutput:
    """Return the output for an image, in the format that the suffix of `name` selects.

    `name` is the path as the user gave it. Raise RefusedError if it selects no format, or one that cannot
    be written to `location` or cannot hold the image.
    """
    name = name.lower().rstrip("/")
    if storage.as_labels is not None:
        header = replace(header, labels=storage.as_labels)
    formats = [candidate for candidate in FORMATS if isinstance(candidate, ImageOutputFormat)]
    formats_by_suffix: dict[str, ImageOutputFormat] = {}
    for candidate in formats:
        candidate.refuse_misplaced_options(name, storage)
        for suffix in candidate.image_suffixes + candidate.image_suffix_aliases:
            formats_by_suffix[suffix] = candidate

    chosen = _choose_by_suffix(name, formats_by_suffix)
    if chosen is None:
        suffixes = join_words([suffix for candidate in formats for suffix in candidate.image_suffixes], "or")
        raise RefusedError(f"an image cannot be written in this format. End the name in {suffixes}.")
    if not _can_write_to(location, chosen):
        for_buckets = [candidate for candidate in formats if candidate.writes_to_buckets]
        names = join_words([candidate.name for candidate in for_buckets], "and")
        suffixes = join_words([candidate.image_suffixes[0] for candidate in for_buckets], "or")
        raise RefusedError(
            f"only {names} can be written to a bucket. End the name in {suffixes}, or give a local path."
        )
    chosen.require_libraries()
    return chosen.image_output(name, location, provenance, header, storage)


def table_output(name: str, location: Location, provenance: Provenance, operator_name: str) -> TableOutput:
    """Return the output for a table, in the format that the suffix of `name` selects.

    `name` is the path as the user gave it. Raise RefusedError if it selects no format, or one that cannot
    be written to `location`. The message names `operator_name` as the step that gives the table.
    """
    formats = [candidate for candidate in FORMATS if isinstance(candidate, TableOutputFormat)]
    formats_by_suffix = {suffix: candidate for candidate in formats for suffix in candidate.table_suffixes}
    chosen = _choose_by_suffix(name.lower(), formats_by_suffix)
    if chosen is None or not _can_write_to(location, chosen):
        suffixes = join_words(formats_by_suffix, "or")
        raise RefusedError(f"{operator_name} gives a table. End the name in {suffixes}, on this machine.")
    chosen.require_libraries()
    return chosen.table_output(location, provenance)
