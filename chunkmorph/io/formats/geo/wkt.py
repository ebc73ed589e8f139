"""Finds the kind, the EPSG code and the unit of a coordinate system in its WKT, without any library."""

import math
import re
from typing import NamedTuple

_TOKEN = re.compile(r'"(?:[^"]|"")*"|[\[\]()]|[^\s,\[\]()"]+')
_PROJECTED = ("PROJCS", "PROJCRS", "PROJECTEDCRS")
_GEOGRAPHIC = ("GEOGCS", "GEOGCRS", "GEOGRAPHICCRS")
_WRAPPERS = ("COMPD_CS", "COMPOUNDCRS", "BOUNDCRS", "SOURCECRS")  # the horizontal system is their first part
_UNITS = ("UNIT", "LENGTHUNIT", "ANGLEUNIT")


class _WktElement(NamedTuple):
    """A keyword, and the words and further nodes between its brackets."""

    keyword: str
    words: list[str]
    children: list["_WktElement"]

    def find(self, *keywords: str) -> "_WktElement | None":
        return next((child for child in self.children if child.keyword in keywords), None)


class Summary(NamedTuple):
    """What WKT says about the horizontal part of a coordinate system."""

    is_projected: bool = False
    is_geographic: bool = False
    epsg: int | None = None
    unit_size: float | None = None
    """The unit of the coordinates, in radians if they are geographic and otherwise in metres."""
    has_other_parts: bool = False
    """Whether there is also a vertical system, or a transformation to another datum."""


def _parse(wkt: str) -> list[_WktElement]:
    """Return the outermost nodes of WKT. There are none if its brackets do not match."""
    stack = [_WktElement("", [], [])]
    for token in _TOKEN.findall(wkt):
        if token in ("[", "(") and stack[-1].words:
            node = _WktElement(stack[-1].words.pop().upper(), [], [])
            stack[-1].children.append(node)
            stack.append(node)
        elif token in ("]", ")") and len(stack) > 1:
            stack.pop()
        else:
            stack[-1].words.append(token.strip('"'))
    return stack[0].children if len(stack) == 1 else []


def _epsg_code(system: _WktElement) -> int | None:
    authority = system.find("AUTHORITY", "ID")
    match = re.match(r"EPSG (\d{1,9})\b", " ".join(authority.words).upper()) if authority else None
    return int(match[1]) if match else None


def _unit_size(system: _WktElement) -> float | None:
    unit = system.find(*_UNITS) or (system.find("AXIS") or system).find(*_UNITS)
    try:
        size = float(unit.words[1]) if unit else 0
    except (IndexError, ValueError):
        return None
    return size if 0 < size < math.inf else None


def summarise(wkt: str) -> Summary | None:
    """Return what WKT of version 1 or 2 says about its system, or None if the text is no WKT."""
    nodes = _parse(wkt)
    if not nodes:
        return None
    system = nodes[0]
    while system.keyword in _WRAPPERS and system.children:
        system = system.children[0]
    axes = system.find("CS")
    is_ellipsoidal = axes is not None and "ellipsoidal" in axes.words
    return Summary(
        is_projected=system.keyword in _PROJECTED,
        is_geographic=system.keyword in _GEOGRAPHIC or is_ellipsoidal,
        epsg=_epsg_code(system),
        unit_size=_unit_size(system),
        has_other_parts=system is not nodes[0] or len(nodes) > 1,
    )
