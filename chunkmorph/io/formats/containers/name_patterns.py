"""Finds the files that fit a pattern such as `tile_{y}_{x}.tif` or `*.png`, and the numbers in their names.

A *field* of a pattern is an axis letter in braces, which matches a number, or `*`, which matches any text.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from chunkmorph.core.axes import LETTERS
from chunkmorph.core.errors import RefusedError
from chunkmorph.io.formats.containers.numbering import DATE, NUMBER, TIME, without_separators
from chunkmorph.io.storage.locations import Location

# The groups are the letter of a field such as {y} or {y:03d}, its width, and an asterisk.
_FIELD = re.compile(rf"\{{([{LETTERS}])(?::(\d*)d?)?\}}|(\*)")
_START_OF_NUMBER = r"(?:(?=[-+])|(?<![-+\d])(?<!\d\.))"
_SIDECAR = re.compile(r".*\.(aux\.xml|ovr|msk|prj|wld|tfw|tiff?w|pgw|pngw|jgw|jpe?gw|companion\.ome)", re.I)


class MatchedFiles(NamedTuple):
    """The files that fit a pattern, or the pictures in a folder."""

    folder: Location
    """The folder above all fields of the pattern."""
    axes: str
    """The axes that the pattern has fields for, in the order of "tczyx"."""
    numbers: dict[str, tuple[str, ...]]
    """The text of the number along each of `axes`, by the file's path below `folder`, in natural order."""
    is_whole_folder: bool = False
    """Whether the user gave only the folder, and no pattern."""


def is_pattern(location: Location) -> bool:
    """Return whether a path has any field."""
    return bool(_FIELD.search(str(location)))


def _expression(component: str) -> tuple[re.Pattern[str], list[str]]:
    """Return the regular expression for one component of a pattern, and the axis of each of its groups."""
    fields = list(_FIELD.finditer(component))
    starts = {field.start() for field in fields}
    expression = ""
    letters = []
    end = 0
    for field in fields:
        letter, width, asterisk = field.groups()
        expression += re.escape(component[end : field.start()])
        end = field.end()
        if asterisk:
            expression += ".*"
            continue
        letters.append(letter)
        hyphen = ""
        if expression.endswith(".*"):  # the asterisk must not take the front of the number
            expression += _START_OF_NUMBER if "*" in component[end:] else "?"
            hyphen = "-?"
        touches_field = end in starts or component[: field.start()].endswith("}")
        if touches_field and int(width or 0):  # only the width can tell where one number ends
            expression += rf"(\d{{{int(width)}}})"
        elif letter in "tz":
            expression += f"({hyphen}{DATE}(?:{TIME})?|{hyphen}{NUMBER})"
        else:
            expression += f"({hyphen}{NUMBER})"
    return re.compile(expression + re.escape(component[end:])), letters


def _match_paths(folder: Location, components: list[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each path below `folder` that fits the components of a pattern, with the text of its numbers."""
    component, *deeper = components
    expression, letters = _expression(component)
    skips_hidden = bool(_FIELD.match(component))  # as in a shell
    skips_sidecars = component.endswith("*")
    for name in folder.names():
        match = expression.fullmatch(name)
        if not match or (skips_hidden and name.startswith(".")):
            continue
        values = dict(zip(letters, match.groups(), strict=True))
        if deeper:
            for inner_path, inner_values in _match_paths(folder / name, deeper):
                yield f"{name}/{inner_path}", values | inner_values
        elif not (skips_sidecars and _SIDECAR.fullmatch(name)):
            yield name, values


def _split_at_digits(name: str) -> list[str]:
    """Return the parts of a name, with text at the even positions and runs of digits at the odd ones."""
    return re.split(r"(\d+)", name)


def _natural_sort_key(name: str) -> list[Any]:
    """Return a key that sorts `slice2` before `slice10`."""
    return [int(part) if position % 2 else part for position, part in enumerate(_split_at_digits(name))]


def find_files(pattern: Location) -> MatchedFiles:
    """Return the files that fit a pattern, or raise RefusedError if there are none."""
    folder = pattern
    components: list[str] = []
    while is_pattern(folder) and not folder.exists():  # a real folder's name may look like a field
        components.insert(0, folder.name)
        folder = folder.parent
    matches = dict(_match_paths(folder, components))
    if not matches:
        raise RefusedError("no file fits this pattern. Check the folder and the names.")
    paths = sorted(matches, key=_natural_sort_key)
    axes = "".join(name for name in LETTERS if name in matches[paths[0]])
    columns = []
    for name in axes:
        texts = [matches[path][name] for path in paths]
        if any(f"*{{{name}" in component for component in components):
            # The pattern does not say whether a hyphen belongs to the asterisk or to the number.
            texts = without_separators(texts, before=paths[0].rpartition(texts[0])[0])
        columns.append(texts)
    numbers = {path: tuple(texts[row] for texts in columns) for row, path in enumerate(paths)}
    return MatchedFiles(folder, axes, numbers)


def list_pictures(folder: Location, suffixes: Iterable[str]) -> MatchedFiles:
    """Return the visible files in a folder whose names end in one of `suffixes`. There may be none."""
    endings = tuple(suffixes)
    names = [name for name in folder.names() if name.lower().endswith(endings) and not name.startswith(".")]
    return MatchedFiles(folder, "", dict.fromkeys(sorted(names, key=_natural_sort_key), ()), True)


def folder_identity(files: MatchedFiles) -> str:
    """Return the text that stands for a whole folder in fingerprints.

    Stored fingerprints name it by a pattern with {z}, if the names differ in just one run of digits.
    """
    split_names = [_split_at_digits(name) for name in files.numbers]
    if len({len(parts) for parts in split_names}) == 1:
        columns = zip(*split_names, strict=True)
        varying = [position for position, parts in enumerate(columns) if len(set(parts)) > 1]
        if len(varying) == 1 and varying[0] % 2:
            parts = split_names[0]
            parts[varying[0]] = "{z}"
            return (files.folder / "".join(parts)).identity
    return files.folder.identity
