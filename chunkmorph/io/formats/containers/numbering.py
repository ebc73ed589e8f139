"""Reads the numbers in file names, and finds the positions along an axis that they stand for.

Names may count from any start and in any step, with signs, fractions or dates. The *step* of a series is the
difference between neighbours, and a *gap* is a place in it that has no file.
"""

import calendar
import math
import re
from collections.abc import Collection, Sequence
from datetime import datetime
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import NamedTuple

# Programs write an exponent with two digits. In fig1e-1 and 3f5e-001, the hyphen only sets off a counter.
NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]\d\d(?!\d))?"
DATE = r"(?:19|20)\d\d[-_.](?:0[1-9]|1[0-2])[-_.](?:0[1-9]|[12]\d|3[01])(?!\d)"
TIME = r"[-_T ](?:[01]\d|2[0-3])[-_.:]?[0-5]\d[-_.:]?[0-5]\d(?!\d)"

_DATE_FORMATS = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by digits
_ROUNDING = 0.05  # of a step, by which the numbers in names may be off
_MOST_GAPS_PER_FILE = 10
_MOST_PLACES_PER_TILE = 4

Value = int | Fraction


class Positions(NamedTuple):
    """Where the files lie along one axis."""

    by_text: dict[str, int]
    """The position from 0, by the text of the number."""
    is_regular: bool = True
    """Whether the numbers have a step. If not, the positions give only their order."""
    step: Value = 1

    @property
    def taken_count(self) -> int:
        """The number of positions that have a file."""
        return len(set(self.by_text.values()))

    @property
    def gap_count(self) -> int:
        """The number of positions that have no file."""
        return max(self.by_text.values()) + 1 - self.taken_count

    @property
    def first_gap(self) -> str:
        """The numbers on either side of the first gap, as text for a message. There must be a gap."""
        ordered = sorted((position, text) for text, position in self.by_text.items())
        return next(f"{a} and {b}" for (i, a), (j, b) in pairwise(ordered) if j > i + 1)


def without_separators(texts: Sequence[str], before: str) -> list[str]:
    """Return numbers without their hyphens, if those only set them off from the text `before` them.

    A hyphen is a sign if some of the numbers lack it, or if it follows another separator, as in `z_-5`.
    """
    if not all(text.startswith("-") for text in texts):
        return [re.sub(r"^-(?=[-+])", "", text) for text in texts]
    cannot_be_sign = any(not text.strip("-0") or re.match(f"-([-+]|{DATE})", text) for text in texts)
    if before[-1:].isalnum() or before.endswith((")", "]")) or cannot_be_sign:
        return [text[1:] for text in texts]
    return list(texts)


def _steps_between(values: Collection[Value]) -> list[int] | None:
    """Return how many steps lie between neighbours in sorted order, or None if there is no regular step."""
    differences = [high - low for low, high in pairwise(sorted(values))]
    if not differences:
        return []
    step = sorted(differences)[(len(differences) - 1) // 2]  # the lower median
    counts = [1 if difference == step else round(Fraction(difference, step)) for difference in differences]
    for difference, count in zip(differences, counts, strict=True):
        if difference != step and abs(float(difference - count * step)) > _ROUNDING * float(step):
            return None
    if 0 in counts:
        return None
    # The more of the series is regular, the longer a gap may be.
    is_mostly_regular = 4 * counts.count(1) >= 3 * len(counts)
    most_gaps = len(values) * (_MOST_GAPS_PER_FILE if is_mostly_regular else 1)
    return counts if sum(counts) - len(counts) <= most_gaps else None


def _is_even(values: Collection[Value]) -> bool:
    """Return whether distinct values have a regular step and no gap."""
    counts = _steps_between(values)
    return counts is not None and set(counts) <= {1}


def _is_counter(values: Collection[Value], most_gaps: int) -> bool:
    """Return whether distinct values count in ones, with at most `most_gaps` numbers left out."""
    are_whole = all(isinstance(value, int) for value in values)
    has_neighbours = any(high - low == 1 for low, high in pairwise(sorted(values)))
    return are_whole and has_neighbours and max(values) - min(values) < len(values) + most_gaps


def _date_values(texts: Collection[str]) -> dict[str, Value] | None:
    """Return dates as counts of months, if they are monthly, or of seconds. Return None if any is no date."""
    dates = {}
    for text in texts:
        digits = re.sub(r"\D", "", text) if re.match(DATE, text) else text
        if not (digits.isdecimal() and digits.startswith(("19", "20")) and len(digits) in _DATE_FORMATS):
            return None
        try:
            dates[text] = datetime.strptime(digits, _DATE_FORMATS[len(digits)])
        except ValueError:
            return None
    moments = dates.values()
    are_month_ends = all(date.day == calendar.monthrange(date.year, date.month)[1] for date in moments)
    is_one_day_of_month = are_month_ends or len({date.day for date in moments}) == 1
    if is_one_day_of_month and len({date.time() for date in moments}) == 1:
        return {text: 12 * date.year + date.month for text, date in dates.items()}
    return {text: calendar.timegm(date.timetuple()) for text, date in dates.items()}


def _plain_value(text: str) -> Value:
    if re.match(f"-?{DATE}", text):
        return int(re.sub(r"\D", "", text).ljust(14, "0"))
    return int(text) if text.lstrip("-+").isdecimal() else Fraction(text)


def values_of(texts: Collection[str]) -> dict[str, Value]:
    """Return the value of each number, read in the way that suits all of them."""
    values = {text: _plain_value(text) for text in set(texts)}
    distinct = set(values.values())
    if len(distinct) == len(values) and _is_even(distinct):
        return values
    if dates := _date_values(values):
        return dates
    # In v1.9, v1.10 and v1.11, the point only sets off a counter.
    parts = {text: text.partition(".") for text in values}
    if len({whole for whole, _, _ in parts.values()}) == 1 and all(p[2].isdecimal() for p in parts.values()):
        counters: dict[str, Value] = {text: int(digits) for text, (_, _, digits) in parts.items()}
        numbers = set(counters.values())
        is_negative = min(distinct) < 0
        is_series = _is_even(numbers) or (not is_negative and _is_counter(numbers, len(numbers) // 4))
        if len(numbers) == len(counters) and (len(distinct) < len(values) or is_series):
            return counters
    return values


def _positions(values: dict[str, Value], counts: list[int] | None) -> Positions:
    """Return the positions that are `counts` steps apart, or that follow each other if `counts` is None."""
    ordered = sorted(set(values.values()))
    places = list(range(len(ordered)) if counts is None else accumulate(counts, initial=0))
    by_value = dict(zip(ordered, places, strict=True))
    step = Fraction(ordered[-1] - ordered[0], places[-1]) if places[-1] else 1
    return Positions({text: by_value[value] for text, value in values.items()}, counts is not None, step)


def positions_in_steps(values: dict[str, Value], step: Value) -> Positions:
    """Return the positions of numbers that all lie a whole number of `step` apart."""
    ordered = sorted(set(values.values()))
    return _positions(values, [(high - low) // step for low, high in pairwise(ordered)])


def slice_positions(values: dict[str, Value]) -> Positions:
    """Return the positions of the slices of a stack. Only a series that is otherwise regular has gaps."""
    distinct = set(values.values())
    if _is_counter(distinct, most_gaps=len(distinct)):
        return positions_in_steps(values, 1)
    return _positions(values, _steps_between(distinct))


def tile_positions(values: dict[str, Value]) -> Positions:
    """Return the positions of the rows or the columns of a mosaic, of which many may be absent."""
    ordered = sorted(set(values.values()))
    differences = [high - low for low, high in pairwise(ordered)]
    if differences and all(isinstance(difference, int) for difference in differences):
        step = math.gcd(*map(int, differences))
        if step in differences or sum(differences) // step <= _MOST_PLACES_PER_TILE * len(ordered):
            return positions_in_steps(values, step)
    return slice_positions(values)
