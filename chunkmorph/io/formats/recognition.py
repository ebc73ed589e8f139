"""Finds which of several formats a location is in, by the rounds that `InputFormat` describes."""

from collections.abc import Iterable, Sequence

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.formats.base import FIRST_BYTES, InputFormat
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source


def join_words(words: Iterable[str], conjunction: str) -> str:
    """Return one or more words as a list in prose, such as "a, b or c"."""
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def _format_of_file(file: Location, formats: Sequence[InputFormat]) -> InputFormat:
    """Return the format that recognises a file by its first bytes, or raise RefusedError."""
    with file.open() as stream:
        first_bytes = stream.read(FIRST_BYTES)
    for candidate in formats:
        if candidate.recognises_file(file, first_bytes):
            return candidate
    problem = "it is in no format that can be read" if first_bytes else "it is empty"
    names = [name for candidate in formats for name in candidate.listed_names]
    message = f"{problem}. The formats are {join_words(names, 'and')}."
    if first_bytes:
        message += (
            " If it holds raw pixels, give their shape and dtype, and the offset of the first "
            "(--raw-shape, --raw-dtype and --raw-offset)."
        )
    raise RefusedError(message)


def _format_of(location: Location, formats: Sequence[InputFormat]) -> InputFormat:
    """Return the first format that recognises a location, or raise RefusedError."""
    for candidate in formats:
        if candidate.recognises_path(location):
            return candidate
    if location.status() is not None:
        return _format_of_file(location, formats)
    for candidate in formats:
        if candidate.recognises_folder(location):
            return candidate
    raise RefusedError("there is no such file or folder. Check the path.")


def _chosen_format(
    location: Location, options: ReadOptions, formats: Sequence[InputFormat]
) -> InputFormat | None:
    """Return the format that the options choose for a file, or None if the location must be recognised.

    A pattern of file names is recognised as ever, and the choice then holds for each of its files.
    """
    for candidate in formats:
        if candidate.is_chosen_by(options):
            if location.status() is not None:
                return candidate
            if location.exists():
                raise RefusedError(
                    f"this is a folder, and the options describe a {candidate.name} file. "
                    "Leave them out, or add a pattern of the files' names, such as slice_{z}.raw."
                )
    return None


def open_location(location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
    """Return the image at a location, opened by the first of `formats` that recognises it."""
    found = _chosen_format(location, options, formats) or _format_of(location, formats)
    found.require_libraries()
    return found.open(location, options, formats)
