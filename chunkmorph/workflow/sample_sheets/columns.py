"""Matches the titles of a sample sheet to a workflow's names, and tells extra columns from misspelt ones."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

from chunkmorph.core.errors import RefusedError, unknown_name_error

NAME_COLUMN = "name"
"""The column that names an item's folder, unless the workflow has an input or a param of this name."""

# These are ratios of difflib. "radus" has 0.91 with "radius", and "rad" has 0.67.
_MISSPELT = 0.8
_SIMILAR = 0.6
_LONGEST_COMPARED = 200  # characters


def known_name(title: str, known: Sequence[str]) -> str | None:
    """Return the known name that a title spells in any letter case, or None."""
    if title in known:
        return title
    return next((name for name in known if name.casefold() == title.casefold()), None)


def _words(text: str) -> list[str]:
    """Return the words of a title such as "minArea", "min_area" or "Min area (px)", in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:_LONGEST_COMPARED])
    return re.findall(r"[^\W_]+", spaced.casefold())


def _similarity(title: str, name: str) -> float:
    return SequenceMatcher(None, "".join(_words(title)), "".join(_words(name))).ratio()


def _adds_words(title: str, name: str) -> bool:
    """Return whether a title is a name with further words, as "radius (px)" and "image_id" are."""
    return set(_words(name)) < set(_words(title))


def _doubt_about(title: str, known: Sequence[str], present: Sequence[str | None]) -> str | None:
    """Return a warning if an unknown title resembles a known name. Refuse one that is plainly misspelt."""
    for name in sorted(known, key=lambda name: -_similarity(title, name)):
        similarity = _similarity(title, name)
        is_misspelt = similarity >= _MISSPELT and not _adds_words(title, name)
        is_missing = name not in present
        # A slip seldom changes the first letter, and "class" is no misspelling of "glass".
        if is_misspelt and is_missing and title[0].casefold() == name[0].casefold():
            raise RefusedError(
                f"unknown column {title!r}. Did you mean {name!r}? "
                "To have the column ignored, give it a less similar title."
            )
        # Too many ordinary titles, such as "sample", share most of their letters with "name".
        is_similar = _adds_words(title, name) or (similarity >= _SIMILAR and name != NAME_COLUMN)
        if is_misspelt or (is_similar and is_missing):
            return f"the column {title!r} is ignored. If it stands for {name!r}, rename it."
    return None


def match_columns(heading: Sequence[str], known: Sequence[str]) -> tuple[list[str | None], list[str]]:
    """Return the known name of each column, or None for one to ignore, and the warnings to give.

    Raise RefusedError if a title is misspelt, if two stand for the same name, or if none is known.
    """
    columns = [known_name(title, known) for title in heading]
    doubts = []
    for title, column in zip(heading, columns, strict=True):
        if column is not None and columns.count(column) > 1:
            raise RefusedError(f"the column {column!r} stands twice. Remove one.")
        if column is None and title and (doubt := _doubt_about(title, known, columns)):
            doubts.append(doubt)
    if not any(columns):
        raise unknown_name_error("column", next(filter(None, heading)), known)
    return columns, doubts
