"""Reads YAML 1.2 into plain data, and remembers the line of each key for error messages.

A file is only ever data: no tag can construct an object or run code. Its size, its depth and what its aliases
expand to are limited.
"""

import codecs
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events, nodes
from ruamel.yaml.composer import Composer
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from chunkmorph.core.errors import RefusedError
from chunkmorph.workflow.limits import MAX_BYTES, BeyondLimitError, Size, check_depth, check_expanded, screen

KeyPath = tuple[str | int, ...]
"""The keys and list indices that lead from the top of a document to one of its values."""

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_ENCODINGS_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_TAG_PREFIX = "tag:yaml.org,2002:"
_LONGEST_UNSCREENED_TEXT = 2**13  # characters; less is parsed in about the time that libyaml takes to load
_MOST_DIGITS = 4300  # Python refuses to print a longer integer.
_LARGEST_INTEGER = 10**_MOST_DIGITS - 1
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}(?P<fraction>\.[0-9]+)?")
_PLAIN_NAME = re.compile(r"[A-Za-z][\w./-]*")
_SYNTAX_HINTS = {
    "\xa0": "Replace the no-break space here by a plain one.",
    "${": 'Inside { } or [ ], quote a parameter: "${name}".',
}


@dataclass
class Document:
    """A parsed YAML file."""

    name: str
    """The name of the file, as error messages show it."""
    data: Any = None
    """The content, as dicts, lists, strings, numbers, booleans and None."""
    lines: dict[KeyPath, int] = field(default_factory=dict)
    """The line on which each key stands, counted from 1."""
    text: str = ""
    """The text of the file."""

    def position_of(self, *keys: str | int) -> str:
        """Return "FILE, line N" for the value that `keys` lead to.

        If the file lacks that key, the line is that of the nearest key that encloses it. If there is no such
        key either, only the file's name is returned.
        """
        for depth in range(len(keys), 0, -1):
            if keys[:depth] in self.lines:
                return f"{self.name}, line {self.lines[keys[:depth]]}"
        return self.name


def _explain_syntax_error(problem: str, nearby_lines: list[str]) -> str:
    """Return the message for the parser's `problem`, with a hint if the lines show a common mistake."""
    if "\\t" in problem:
        return "YAML does not allow a tab here. Use spaces."
    message = f"this is not valid YAML: {problem}."
    for symptom, hint in _SYNTAX_HINTS.items():
        if symptom in "".join(nearby_lines):
            return f"{message} {hint}"
    return message


class _ShallowComposer(Composer):
    """A composer that refuses deep nesting before it recurses into it."""

    _levels = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.parser.peek_event()
        if not isinstance(event, events.CollectionStartEvent):
            return super().compose_node(parent, index)
        self._levels += 1
        check_depth(self._levels, event.start_mark.line)
        node = super().compose_node(parent, index)
        self._levels -= 1
        return node


class _Loader:
    """A parser of one YAML text. It builds the values itself, to allow only plain data within the limits."""

    def __init__(self, name: str) -> None:
        self._yaml = YAML(typ="safe", pure=True)
        self._yaml.Composer = _ShallowComposer
        self._document = Document(name)
        self._size = Size()

    def load(self, text: str) -> Document:
        """Parse `text`. Raise RefusedError if it is not valid YAML, not plain data, or beyond a limit."""
        try:
            if len(text) > _LONGEST_UNSCREENED_TEXT:
                screen(text)
            root = self._compose(text)
            self._document.data = None if root is None else self._build_value(root, ())
        except BeyondLimitError as error:
            raise self._error_at(error.line, str(error)) from None
        self._document.text = text
        return self._document

    def _compose(self, text: str) -> Any:
        """Return the root of the nodes of `text`, in which an alias is still the node that it names."""
        try:
            return self._yaml.compose(text)
        except BeyondLimitError:
            raise
        except MarkedYAMLError as error:
            line = error.problem_mark.line if error.problem_mark else 0
            nearby_lines = text.split("\n")[max(line - 1, 0) : line + 1]
            raise self._error_at(line, _explain_syntax_error(str(error.problem), nearby_lines)) from None
        except (YAMLError, ValueError, AssertionError) as error:
            problem = str(error).splitlines()[0]
            raise RefusedError(f"{self._document.name}: this is not valid YAML: {problem}.") from None

    def _error_at(self, line: int, problem: str) -> RefusedError:
        """Return an error that names the file and `line`, which the parser counts from 0."""
        return RefusedError(f"{self._document.name}, line {line + 1}: {problem}")

    def _build_value(self, node: Any, keys: KeyPath) -> Any:
        """Return the plain value of the YAML node that stands at `keys`, with its aliases expanded."""
        line = node.start_mark.line
        self._size.values += 1
        if isinstance(node, nodes.ScalarNode):
            self._size.characters += len(node.value)
        check_expanded(self._size, len(keys), line)
        tag = str(node.tag).removeprefix(_TAG_PREFIX)
        if tag == "map" and isinstance(node, nodes.MappingNode):
            return self._build_mapping(node, keys)
        if tag == "seq" and isinstance(node, nodes.SequenceNode):
            return [self._build_value(item, (*keys, index)) for index, item in enumerate(node.value)]
        # Dates, "=" and "<<" have tags of their own, but are text to us.
        if isinstance(node, nodes.ScalarNode) and tag in ("str", "timestamp", "value", "merge"):
            return node.value
        if tag not in ("null", "bool", "int", "float"):
            raise self._error_at(
                line, f"the tag {tag!r} is not allowed. Write plain values, lists and mappings."
            )
        try:
            value = self._yaml.constructor.construct_object(node)
        except (YAMLError, ValueError, KeyError):
            raise self._error_at(line, f"this is not a valid {tag}.") from None
        if isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
            raise self._error_at(line, f"a whole number is limited to {_MOST_DIGITS:,} digits.")
        return value

    def _build_mapping(self, node: Any, keys: KeyPath) -> dict[str, Any]:
        """Return a mapping node as a dict, and record the line of each key.

        The mapping's own keys override those that `<<` merges in, and an earlier merge overrides a later one.
        """
        own: dict[str, Any] = {}
        merges: list[dict[str, Any]] = []
        for key, value in node.value:
            line = key.start_mark.line
            if not isinstance(key, nodes.ScalarNode):
                raise self._error_at(line, "a key must be a plain name.")
            self._size.characters += len(key.value)
            if key.value in own:
                raise self._error_at(line, f"the key {key.value!r} stands twice. Rename or remove one.")
            if key.tag == _TAG_PREFIX + "merge":
                bases = value.value if isinstance(value, nodes.SequenceNode) else [value]
                for base in bases:
                    if not isinstance(base, nodes.MappingNode):
                        raise self._error_at(line, "<< takes a mapping, or a list of them.")
                    merges.append(self._build_value(base, (*keys, "<<")))
            else:
                # A key stays text, even if it reads like a number or like true.
                self._document.lines[(*keys, key.value)] = line + 1
                own[key.value] = self._build_value(value, (*keys, key.value))
        return {name: value for mapping in [*reversed(merges), own] for name, value in mapping.items()}


def marked_encoding(raw: bytes) -> str | None:
    """Return the Unicode encoding that a file's first bytes show, or None if they show none."""
    for byte_order_mark, encoding in _ENCODINGS_BY_MARK.items():
        if raw.startswith(byte_order_mark):
            return encoding
    # Without a mark, the zero bytes of a first character in ASCII tell, as YAML lays down.
    if raw[:3] == bytes(3):
        return "utf-32-be"
    if raw[1:4] == bytes(3):
        return "utf-32-le"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return None


def decode_text(raw: bytes, file_name: str) -> str:
    """Decode the bytes of a file in UTF-8, UTF-16 or UTF-32. Raise RefusedError if they are none of those."""
    encoding = marked_encoding(raw) or "utf-8"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        name = encoding.removesuffix("-sig").upper()
        raise RefusedError(
            f"{file_name}, line {line}: this is not {name} text. Save the file as UTF-8."
        ) from None


def read_document(path: Path) -> Document:
    """Read a YAML file. Raise RefusedError if it is unreadable, invalid or beyond a limit."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise RefusedError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise RefusedError(f"{path}: is larger than the limit of 1 MiB. Is it the right file?")
    return _Loader(str(path)).load(decode_text(raw, str(path)))


def parse_value(text: str) -> Any:
    """Return the value that a word of the command line, or a field of a CSV file, stands for.

    Numbers, booleans, null, [lists] and {mappings} are read as in YAML, and inf and nan are numbers too.
    Anything else is returned as the text that it is.
    """
    if text.lower() in ("inf", "+inf", "-inf", "nan"):
        return float(text)
    # The usual fields need no parser, which is slow to make for each of a sample sheet's many rows.
    if number := _PLAIN_NUMBER.fullmatch(text):
        return float(text) if number["fraction"] else int(text)
    if _PLAIN_NAME.fullmatch(text) and text.lower() not in ("true", "false", "null"):
        return text
    try:
        value = _Loader("value").load(text).data
    except RefusedError:
        return text
    if isinstance(value, str) or "#" in text:  # YAML would drop quotes, and whatever looks like a comment
        return text
    if isinstance(value, dict | list) and text.lstrip()[0] not in "[{":  # such as "a: b" or "- a"
        return text
    if value is None and text != "null":  # such as "" or "~"
        return text
    return value
