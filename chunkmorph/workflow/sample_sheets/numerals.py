"""Reads the numbers of a sample sheet, whose separators depend on the locale that saved it."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from chunkmorph.core.errors import RefusedError
from chunkmorph.workflow.spelling import LONGEST_NUMBER, NUMBER_PATTERN

_MINUS_SIGN = "\u2212"
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<separator>[,. '\u2019])\d{3}((?P=separator)\d{3})*([.,]\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")


class NumberCell(NamedTuple):
    """A cell in the column of a param whose default is a number."""

    line: int
    column: str
    text: str


def plain_number(text: str) -> str:
    """Return a number with a decimal point and without groups of thousands. Other text is unchanged.

    A single comma or point is always taken as the decimal separator. `doubts_about` looks at those.
    """
    if len(text) > LONGEST_NUMBER:
        return text
    number = unicodedata.normalize("NFKC", text).replace(_MINUS_SIGN, "-")
    grouped = _GROUPED.fullmatch(number)
    if grouped and not _AMBIGUOUS.fullmatch(number):
        separator = grouped["separator"]
        if not (grouped[3] or "").startswith(separator):
            number = number.replace(separator, "")
    if not number.endswith(","):
        number = number.replace(",", ".")
    return number if re.fullmatch(NUMBER_PATTERN, number) else text


def doubts_about(cells: Sequence[NumberCell], delimiter: str) -> list[str]:
    """Return a warning for each column with a number whose one separator may group thousands.

    Semicolons go with decimal commas, and other delimiters with decimal points, so only the other separator
    is in doubt. Raise RefusedError if other cells show that it is not the sheet's decimal separator.
    """
    decimal, doubtful = ",." if delimiter == ";" else ".,"
    fraction = re.compile(rf".*[{decimal}]\d+")
    has_usual_fractions = any(fraction.fullmatch(cell.text) for cell in cells)
    doubts: dict[str, str] = {}
    for line, column, text in cells:
        if doubtful not in text or not _AMBIGUOUS.fullmatch(text):
            continue
        if has_usual_fractions:
            raise RefusedError(
                f"line {line}: {column} {text!r} is ambiguous, as other cells have {decimal!r} before their "
                f"decimals. Write {text.replace(doubtful, '')} or {text.replace(doubtful, decimal)}."
            )
        doubts.setdefault(
            column,
            f"line {line}: {column} {text!r} is read as {float(plain_number(text))}. "
            "If the separator groups thousands, remove it throughout the column.",
        )
    return list(doubts.values())
