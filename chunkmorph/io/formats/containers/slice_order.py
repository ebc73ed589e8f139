"""Finds the number that orders the files of a stack, if no field of a pattern says which it is."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.formats.containers.name_patterns import MatchedFiles
from chunkmorph.io.formats.containers.numbering import (
    DATE,
    NUMBER,
    TIME,
    Value,
    slice_positions,
    values_of,
    without_separators,
)

NO_STACK = (
    "this is not a Zarr array, as it holds no zarr.json or .zarray, nor a stack of numbered slices. "
    "For other files, add a pattern of their names, such as tile_{y}_{x}.tif or *.png."
)

# The ways to find the numbers in a name, in the order in which they are tried.
_HYPHEN_AND_NUMBER = f"-?{NUMBER}"  # a separator may stand in front of a sign
_NUMBER_EXPRESSIONS = (
    _HYPHEN_AND_NUMBER,
    f"-?{DATE}{TIME}|{_HYPHEN_AND_NUMBER}",
    f"-?{DATE}|{_HYPHEN_AND_NUMBER}",
    r"\d+",
)
# The words that stand in front of a number along each axis.
_AXIS_WORDS = {
    "t": "t|tp|time|timepoint|frame",
    "c": "c|ch|chan|channel|w|band",
    "z": "z|slice|plane|section",
    "y": "y|r|row",
    "x": "x|col|column",
}
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d)[-_.](\d\d)[-_.]((?:19|20)\d\d)(?!\d)")
_CLEARLY_NOT_Z = re.compile(r"(?:[-_ .][tc]|(?<![a-z])(?:time|timepoint|ch|channel)[-_ ]?)$", re.IGNORECASE)


class SliceOrder(NamedTuple):
    """The files of a stack, numbered along z."""

    files: MatchedFiles
    warnings: tuple[str, ...]
    is_reordered: bool
    """Whether the order is another than the natural order of the names."""


class _Column(NamedTuple):
    """The numbers that stand at one place in all the names."""

    place: int
    texts: list[str]
    values: list[Value]

    @property
    def is_distinct(self) -> bool:
        """Whether it tells all the files apart."""
        return len(set(self.values)) == len(self.values)

    @property
    def is_regular(self) -> bool:
        """Whether its numbers have a step."""
        return slice_positions(dict(zip(self.texts, self.values, strict=True))).is_regular

    @property
    def order(self) -> list[int]:
        """The indices of the files, from the lowest number to the highest."""
        return sorted(range(len(self.values)), key=self.values.__getitem__)


class _Names(NamedTuple):
    """Names that differ only in their numbers."""

    parts: list[str]
    """The first name, with text at the even places and numbers at the odd ones."""
    columns: list[_Column]
    """The numbers that differ between the names."""

    def pattern(self, fields: dict[int, str]) -> str:
        """Return a pattern that has `fields` at their places, and an asterisk for other varying numbers."""
        parts = list(self.parts)
        for column in self.columns:
            separator = parts[column.place].removesuffix(column.texts[0])
            parts[column.place] = separator + fields.get(column.place, "*")
        return "".join(parts)

    def guessed_pattern(self) -> str:
        """Return a pattern with a field for each number, whose axis is guessed from the word before it."""
        letters: dict[int, str] = {}
        for column in self.columns:
            for letter, words in _AXIS_WORDS.items():
                is_named = re.search(rf"(?<![a-z])({words})[-_ =]?$", self.parts[column.place - 1], re.I)
                if is_named and letter not in letters.values():
                    letters.setdefault(column.place, letter)
        is_mosaic = "tile" in self.parts[0].lower() or not set(letters.values()).isdisjoint("yx")
        free = [letter for letter in ("xyztc" if is_mosaic else "ztcxy") if letter not in letters.values()]
        for column in reversed(self.columns):
            if column.place not in letters and free:
                letters[column.place] = free.pop(0)
        return self.pattern({place: f"{{{letter}}}" for place, letter in letters.items()})


def _text_between(parts: list[str]) -> tuple[str, ...]:
    """Return the text around the numbers of a split name, without the suffix of the file's format."""
    *inner, last = parts[::2]
    return (*inner, re.sub(r"\.[A-Za-z]+$", "", last))


def _split_alike(paths: Sequence[str], expression: str) -> _Names | None:
    """Return the names split at the matches of `expression`, or None if the text between those differs."""
    split = re.compile(f"({expression})").split
    rows = [split(path) for path in paths]
    if len(set(map(_text_between, rows))) > 1:
        return None
    columns = []
    for place in range(1, len(rows[0]), 2):
        texts = [row[place] for row in rows]
        if len(set(texts)) > 1:
            texts = without_separators(texts, before="".join(rows[0][:place]))
            values = values_of(texts)
            columns.append(_Column(place, texts, [values[text] for text in texts]))
    return _Names(rows[0], columns)


def _split_names(paths: Sequence[str]) -> _Names | None:
    """Return the reading of the names in which the fewest numbers vary, or None if their text differs."""
    readings = []
    for expression in _NUMBER_EXPRESSIONS:
        names = _split_alike(paths, expression)
        if names is None:
            continue
        if len(names.columns) == 1 and names.columns[0].is_distinct:
            return names
        if len(set(zip(*(column.values for column in names.columns), strict=True))) == len(paths):
            readings.append(names)
    return min(readings, key=lambda names: len(names.columns), default=None)


def _with_years_first(paths: list[str]) -> tuple[list[str], list[str]]:
    """Return the names with dates such as 31-01-2020 turned round, if they all have one, and warnings."""
    readings = []
    for order in (r"\3-\2-\1", r"\3-\1-\2"):
        turned = [_YEAR_LAST.sub(order, path) for path in paths]
        if all(new != old and re.search(DATE, new) for new, old in zip(turned, paths, strict=True)):
            readings.append(turned)
    orders = {tuple(sorted(range(len(paths)), key=turned.__getitem__)) for turned in readings}
    if len(orders) > 1:
        return readings[0], [
            "the dates in the names are read with the day first, and the month first gives another order. "
            "To settle it, rename the files with dates such as 2020-01-31."
        ]
    return (readings[0] if readings else paths), []


def _ordering_column(names: _Names) -> tuple[_Column | None, list[str]]:
    """Return the number that orders the slices, or None if the names number several things, and warnings."""
    first = names.columns[0]
    if not first.is_distinct:
        return None, []
    distinct = [column for column in names.columns if column.is_distinct]
    regular = [column for column in distinct if column.is_regular]
    chosen = (regular or distinct)[0]
    rivals = [column for column in (first, *regular) if column.order != chosen.order]
    if not rivals:
        return chosen, []
    used, other = (names.pattern({column.place: "{z}"}) for column in (chosen, rivals[0]))
    return chosen, [
        f"the numbers in the names give different orders. The slices are stacked as by {used}. "
        f"To settle it, give that pattern, or {other}."
    ]


def _several_series(paths: Sequence[str]) -> str | None:
    """Return the pattern of the longest series among names that differ in their text, if there is one."""
    split = re.compile(f"({_HYPHEN_AND_NUMBER})").split
    skeletons = [_text_between(split(path)) for path in paths]
    longest, count = Counter(skeletons).most_common(1)[0]
    if count < 2:
        return None
    names = _split_names([path for path, text in zip(paths, skeletons, strict=True) if text == longest])
    return names.guessed_pattern() if names else None


def _without_ordering_number(files: MatchedFiles, names: _Names | None) -> tuple[list[int], list[str]]:
    """Return the order of files that no single number orders, and warnings. A whole folder is refused."""
    paths = list(files.numbers)
    order = list(range(len(paths)))
    if names is not None:
        order.sort(key=lambda row: [column.values[row] for column in names.columns])
        problem = f"the names number {len(names.columns)} things"
        remedy = f"add a pattern that gives each its axis, such as {names.guessed_pattern()}"
    elif pattern := _several_series(paths):
        problem = "the names differ in more than a number, as those of several channels or stacks do"
        remedy = f"add a pattern for one series of them, such as {pattern}"
    elif files.is_whole_folder:
        raise RefusedError(NO_STACK)
    else:
        return order, []
    if files.is_whole_folder:
        raise RefusedError(f"{problem}, so this is no plain stack of slices. To open it, {remedy}.")
    return order, [f"{problem}, but all the files are stacked along z. If that is wrong, {remedy}."]


def _unevenness(names: _Names, column: _Column) -> list[str]:
    """Return a warning if slices that are stacked without gaps are not evenly numbered."""
    positions = slice_positions(dict(zip(column.texts, column.values, strict=True)))
    if not positions.is_regular:
        return [irregular_warning("z")]
    if positions.gap_count:
        return [
            f"the numbers have a gap between {positions.first_gap}, which the stack closes. "
            f"To keep it as nodata, give the pattern {names.pattern({column.place: '{z}'})}."
        ]
    return []


def irregular_warning(axis: str) -> str:
    """Return the warning for files whose numbers along `axis` have no regular step."""
    return (
        f"the numbers in the names are not evenly spaced along {axis}. The files follow each other in "
        "numeric order, without gaps. If some are missing, number the files by their positions."
    )


def order_slices(files: MatchedFiles, are_axes_given: bool) -> SliceOrder:
    """Number files along z, given a whole folder or a pattern whose only fields are asterisks.

    The slices of a folder keep their own numbers, so that a missing one leaves a gap. Those of a pattern are
    counted. Raise RefusedError if a folder holds anything but one series of slices.
    """
    paths = list(files.numbers)
    names = _split_names(paths) if len(paths) > 1 else None
    date_warnings: list[str] = []
    if names is not None and len(names.columns) > 1:
        turned, date_warnings = _with_years_first(paths)
        names = names if turned is paths else _split_names(turned)
    column, warnings = _ordering_column(names) if names else (None, [])
    if names is None or column is None:
        order, warnings = _without_ordering_number(files, names)
    else:
        order = column.order
        if not are_axes_given and _CLEARLY_NOT_Z.search(names.parts[column.place - 1]):
            warnings.append(
                "the names seem to number time points or channels, but the files are stacked along z. "
                f"To settle it, give the pattern {names.guessed_pattern()}, or the same with {{z}}."
            )
        if not files.is_whole_folder:
            warnings += _unevenness(names, column)
    numbers: dict[str, tuple[str, ...]] = {}
    for rank, row in enumerate(order):
        numbers[paths[row]] = (column.texts[row] if column and files.is_whole_folder else str(rank),)
    numbered = files._replace(axes="z", numbers=numbers)
    return SliceOrder(numbered, (*date_warnings, *warnings), list(numbers) != paths)
