"""Reads a sample sheet as text, and says so when its encoding is a guess."""

import codecs
import os
import re
from pathlib import Path

from chunkmorph.core.errors import RefusedError, warn
from chunkmorph.core.units import MIB
from chunkmorph.workflow.document import marked_encoding

_MAX_BYTES = 128 * MIB
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of .xlsx and .ods, and of .xls
_ASSUMED_ENCODING = "cp1252"  # as Excel saves plain CSV in Western locales
_EXAMPLES = "cp1252, cp1250, cp1251, gbk, cp932 or mac-roman"
_LINE_END = re.compile(r"\r\n?|\n")
_SHOWN_AROUND = 20  # characters
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
_PART_OF_WORD = rf"[^\s,;]{{0,{_SHOWN_AROUND}}}"
_WORD_BEYOND_ASCII = re.compile(f"{_PART_OF_WORD}{_BEYOND_ASCII.pattern}{_PART_OF_WORD}")


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            is_too_large = os.fstat(file.fileno()).st_size > _MAX_BYTES
            raw = b"" if is_too_large else file.read(_MAX_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise RefusedError(f"cannot be read ({error.strerror}). Check the path.") from None
    if is_too_large or len(raw) > _MAX_BYTES or raw.startswith(_WORKBOOK_SIGNATURES):
        raise RefusedError("this is not a CSV file of at most 128 MiB. Save it as CSV.")
    return raw


def _last_line(text: str) -> int:
    """Return the number of the line on which `text` ends."""
    return text.count("\n") + text.count("\r") - text.count("\r\n") + 1


def _first_word_beyond_ascii(text: str) -> str:
    """Return how the first word that depends on the encoding is read, as part of a sentence."""
    first = _BEYOND_ASCII.search(text)  # This is many times faster than a search for the whole word.
    word = first and _WORD_BEYOND_ASCII.search(text, max(first.start() - _SHOWN_AROUND, 0))
    return "" if word is None else f", in which line {_last_line(text[: word.start()])} has {word[0]!r}"


def _decode(raw: bytes, encoding: str, expected: str) -> str:
    """Return `raw` as text. Raise RefusedError, which says that it is not `expected`, if that fails."""
    try:
        return raw.decode(encoding).removeprefix("\ufeff")
    except UnicodeError as error:
        before = raw[: getattr(error, "start", 0)].decode(encoding, "replace")
        raise RefusedError(
            f"line {_last_line(before)}: this is not {expected} text. "
            f"Save the file as UTF-8, or name its encoding with --encoding, such as {_EXAMPLES}."
        ) from None


def _is_mostly_utf8(raw: bytes) -> bool:
    """Return whether `raw` is UTF-8, but for fewer stray bytes than it has characters beyond ASCII."""
    if raw.isascii():
        return True
    valid = raw.decode(errors="ignore")
    stray_bytes = len(raw) - len(valid.encode())
    beyond_ascii = len(valid) - len(valid.encode("ascii", "ignore"))
    return stray_bytes == 0 or stray_bytes < beyond_ascii


def _codec_name(encoding: str) -> str:
    """Return Python's own name for an encoding. Raise RefusedError if it knows no such encoding of text."""
    try:
        "a".encode(encoding).decode(encoding, "replace")  # fails for a codec such as "hex" too
    except (LookupError, ValueError):
        raise RefusedError(
            f"--encoding {encoding!r} is not known. Give one such as utf-8, {_EXAMPLES}."
        ) from None
    return codecs.lookup(encoding).name


def _decode_as_told(raw: bytes, encoding: str, path: Path) -> str:
    """Return `raw` in the user's encoding, unless its first bytes show that it has another."""
    name = _codec_name(encoding)
    marked = marked_encoding(raw)
    if marked is not None:
        family = "-".join(marked.split("-")[:2])
        if not name.startswith(family):
            raise RefusedError(f"this is {family.upper()} text, and not {encoding}. Leave out --encoding.")
        return _decode(raw, marked, family.upper())
    text = _decode(raw, name, encoding)
    if name.startswith(("utf-16", "utf-32")) and not _LINE_END.search(text):
        raise RefusedError(f"this is not {encoding} text. Leave out --encoding, or name another.")
    if not name.startswith("utf") and not raw.isascii() and _is_mostly_utf8(raw):
        warn(
            f"{path}: it looks like UTF-8, but is read as {encoding}{_first_word_beyond_ascii(text)}. "
            "If that is wrong, leave out --encoding."
        )
    return text


def _as_text(raw: bytes, encoding: str | None, path: Path) -> str:
    if encoding is not None:
        return _decode_as_told(raw, encoding, path)
    marked = marked_encoding(raw)
    if marked is not None:
        return _decode(raw, marked, marked.removesuffix("-sig").upper())
    if _is_mostly_utf8(raw):
        return _decode(raw, "utf-8", "UTF-8")
    text = _decode(raw, _ASSUMED_ENCODING, "UTF-8 or Windows-1252")
    warn(
        f"{path}: it is not UTF-8, so Windows-1252 is assumed{_first_word_beyond_ascii(text)}. "
        f"Name its encoding with --encoding, such as {_EXAMPLES}."
    )
    return text


def read_sheet_text(path: Path, encoding: str | None) -> str:
    """Return the text of a sample sheet, in which every line ends as on Unix.

    Without `encoding`, a file that is not Unicode is read as Windows-1252, with a warning. Raise
    RefusedError if it is unreadable, too large or a workbook.
    """
    text = _as_text(_read_bytes(path), encoding, path)
    return text.replace("\r\n", "\n").replace("\r", "\n")
