"""Brings an operator's argument, as a workflow or a flag writes it, to the spelling that Python uses."""

from typing import Any, get_args

from chunkmorph.operators.declaration import parameters
from chunkmorph.operators.declaration.parameters import Kind
from chunkmorph.workflow.spelling import as_choice, as_type_name, lower_case, unquoted


def _kind(annotation: Any) -> Kind:
    kind: Kind = get_args(annotation)[1]
    return kind


def _respelt_mapping(value: Any) -> Any:
    """Return a footprint's or a pattern's mapping with its keys in lower case and its numbers unquoted."""
    if not isinstance(value, dict):
        return unquoted(value)
    respelt = {}
    for key, item in value.items():
        # A key that stands twice keeps its spelling, so that it is refused and not dropped.
        name = key if key.lower() in value or key.lower() in respelt else key.lower()
        respelt[name] = lower_case(item) if name == "grid" else _respelt_mapping(item)
    return respelt


def _respelt_shape(value: Any) -> Any:
    """Return a footprint or a pattern in its usual spelling."""
    if not isinstance(value, str):
        return _respelt_mapping(value)
    name, colon, rest = value.partition(":")
    if len(name) > 1:  # a pattern's name is one letter, which has no case already
        name = name.lower()
    return name + colon + as_choice(rest, ("square", "hex"))


def respelt_argument(kind: Kind, value: Any) -> Any:
    """Return a value for a parameter of `kind`, which is no image, with numbers and choices as in Python."""
    if kind.choices:
        return as_choice(value, kind.choices)
    if kind is _kind(parameters.NameOrNumber):
        return value
    if kind is _kind(parameters.PixelType):
        return as_type_name(value)
    if kind is _kind(parameters.Spacing):
        return unquoted(as_choice(value, ["image"]))
    if "object" in kind.schema.get("type", ()):
        return _respelt_shape(value)
    return unquoted(value)
