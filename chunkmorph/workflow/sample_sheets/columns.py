"""Matches the titles of a sample sheet to a workflow's names, and tells extra columns from misspelt ones."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher
from functools import lru_cache

from chunkmorph.core.errors import RefusedError, unknown_name_error

NAME_COLUMN = "name"
"""The column that names an item's folder, unless the workflow has an input or a param of this name."""

# These are ratios of difflib. "radus" has 0.91 with "radius", and "rad" has 0.67.
_MISSPELT = 0.8
_SIMILAR = 0.6
_LONGEST_COMPARED = 200  # characters


def known_names(titles: Sequence[str], known: Sequence[str]) -> list[str | None]:
    """Return for each title the known name that it spells in any letter case, or None."""
    exact = set(known)
    by_folded_name = {name.casefold(): name for name in reversed(known)}
    return [title if title in exact else by_folded_name.get(title.casefold()) for title in titles]


@lru_cache(2**12)
def _words(text: str) -> list[str]:
    """Return the words of a title such as "minArea", "min_area" or "Min area (px)", in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:_LONGEST_COMPARED])
    return re.findall(r"[^\W_]+", spaced.casefold())


def _similarity(title: str, name: str) -> float:
    return SequenceMatcher(None, "".join(_words(title)), "".join(_words(name))).ratio()


def _may_be_similar(title: str, name: str) -> bool:
    """Return whether a title has enough of a name's letters. That is far quicker to tell than how similar."""
    of_title, of_name = "".join(_words(title)), "".join(_words(name))
    shared = sum(letter in of_title for letter in of_name)
    return 2 * shared >= _SIMILAR * (len(of_title) + len(of_name))


def _adds_words(title: str, name: str) -> bool:
    """Return whether a title is a name with further words, as "radius (px)" and "image_id" are."""
    return set(_words(name)) < set(_words(title))


def _doubt_about(title: str, known: Sequence[str], present: Collection[str | None]) -> str | None:
    """Return a warning if an unknown title resembles a known name. Refuse one that is plainly misspelt."""
    candidates = [name for name in known if _may_be_similar(title, name) or _adds_words(title, name)]
    for name in sorted(candidates, key=lambda name: -_similarity(title, name)):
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
    columns = known_names(heading, known)
    counts = Counter(columns)
    doubts = []
    for title, column in zip(heading, columns, strict=True):
        if column is not None and counts[column] > 1:
            raise RefusedError(f"the column {column!r} stands twice. Remove one.")
        if column is None and title and (doubt := _doubt_about(title, known, counts)):
            doubts.append(doubt)
    if not any(columns):
        raise unknown_name_error("column", next(filter(None, heading)), known)
    return columns, doubts
