"""The limits on the size of a workflow or a config, which aliases and params could otherwise multiply."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.units import MIB

MAX_BYTES = MIB
MAX_DEPTH = 32
MAX_VALUES = 200_000
# These two only keep a small file from filling the memory. A workflow near them takes gigabytes.
MAX_CHARACTERS = 2**28
MAX_VALUES_FROM_PARAMS = 2**24


@dataclass
class Size:
    """The amount of plain data, in which something that stands twice counts twice."""

    values: int = 0
    characters: int = 0
    """The length of all keys and texts."""

    def add(self, other: "Size") -> None:
        self.values += other.values
        self.characters += other.characters

    @classmethod
    def of(cls, data: Any) -> "Size":
        """Return the size of a value, with all that it contains."""
        size = cls(1, len(data) if isinstance(data, str) else 0)
        if isinstance(data, dict):
            size.characters += sum(len(str(key)) for key in data)
            data = list(data.values())
        if isinstance(data, list):
            for item in data:
                size.add(cls.of(item))
        return size


class BeyondLimitError(RefusedError):
    """A YAML text passes a limit. The message does not yet say where."""

    def __init__(self, problem: str, line: int) -> None:
        super().__init__(problem)
        self.line = line
        """The line at which the limit is passed, counted from 0."""


def check_depth(depth: int, line: int) -> None:
    """Raise BeyondLimitError if a list or a mapping that is the `depth`-th within others is too deep."""
    if depth > MAX_DEPTH:
        raise BeyondLimitError(f"nesting is limited to {MAX_DEPTH} levels.", line)


def check_expanded(size: Size, depth: int, line: int) -> None:
    """Raise BeyondLimitError if a document of at least this size and depth is too large."""
    if size.values > MAX_VALUES or depth > MAX_DEPTH:
        raise BeyondLimitError(
            f"with aliases expanded, the limit is {MAX_VALUES:,} values in {MAX_DEPTH} levels.", line
        )
    if size.characters > MAX_CHARACTERS:
        raise BeyondLimitError(f"with aliases expanded, the limit is {MAX_CHARACTERS:,} characters.", line)


class _OpenCollection(NamedTuple):
    """A list or a mapping whose end the parser has not reached."""

    is_value: Iterator[bool]
    """Whether each entry in turn is a value, and not a key."""
    anchor: str | None
    size_before: Size


class _Tally:
    """Adds up the size of a document from a parser's events. An alias is counted without being expanded."""

    def __init__(self) -> None:
        self.size = Size()
        self._open: list[_OpenCollection] = []
        self._sizes_by_anchor: dict[str, Size] = {}

    @property
    def depth(self) -> int:
        return len(self._open)

    def _add_entry(self, values: int, characters: int) -> None:
        if not self._open or next(self._open[-1].is_value):
            self.size.values += values
        self.size.characters += characters

    def add_scalar(self, text: str, anchor: str | None) -> None:
        self._add_entry(1, len(text))
        if anchor is not None:
            self._sizes_by_anchor[anchor] = Size(1, len(text))

    def add_alias(self, anchor: str) -> None:
        # An anchor that is unknown, or whose value has not ended, is left for the loader to refuse.
        size = self._sizes_by_anchor.get(anchor, Size(1))
        self._add_entry(size.values, size.characters)

    def open(self, is_mapping: bool, anchor: str | None) -> None:
        size_before = Size(self.size.values, self.size.characters)
        self._add_entry(1, 0)
        is_value = itertools.cycle([False, True] if is_mapping else [True])
        self._open.append(_OpenCollection(is_value, anchor, size_before))

    def close(self) -> None:
        _, anchor, before = self._open.pop()
        if anchor is not None:
            self._sizes_by_anchor[anchor] = Size(
                self.size.values - before.values, self.size.characters - before.characters
            )


def screen(text: str) -> None:
    """Raise BeyondLimitError if a quick look shows that a YAML text is too large or too deep.

    The parser of YAML 1.2 is written in Python, and takes many seconds to get as far as the limit. libyaml
    is much faster, but knows only YAML 1.1. So it merely counts, and leaves what it cannot read to the other.
    """
    import yaml  # type: ignore[import-untyped]

    if not yaml.__with_libyaml__:
        return
    tally = _Tally()
    with suppress(yaml.YAMLError, UnicodeError):
        for event in yaml.parse(text, yaml.CBaseLoader):
            if isinstance(event, yaml.ScalarEvent):
                tally.add_scalar(event.value, event.anchor)
            elif isinstance(event, yaml.AliasEvent):
                tally.add_alias(event.anchor)
            elif isinstance(event, yaml.CollectionStartEvent):
                tally.open(isinstance(event, yaml.MappingStartEvent), event.anchor)
                check_depth(tally.depth, event.start_mark.line)
            elif isinstance(event, yaml.CollectionEndEvent):
                tally.close()
            check_expanded(tally.size, tally.depth, event.start_mark.line)
