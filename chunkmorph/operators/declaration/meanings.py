"""Rules that say what an operator's values mean, given what those of its inputs do.

An erosion of heights holds heights, and a top-hat holds differences of heights, but labels hold neither. An
operator names its rule with `@operator(meaning=...)`. Without one, its result has no calibration, palette or
alpha channel, which is never wrong.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from chunkmorph.api.deriving import header_of
from chunkmorph.api.grids import warn_of_other_calibration
from chunkmorph.api.image import Image
from chunkmorph.core.header import Header
from chunkmorph.core.meaning import Calibration, ValueMeaning, any_calibrated, calibrations_agree
from chunkmorph.geometry.footprints import heights_of

MeaningRule = Callable[[Header, Mapping[str, Any]], ValueMeaning]
"""Takes the header of the result and the call's converted arguments by name, and returns the meaning."""


def _headers_among(arguments: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Header]:
    """Return the headers of those of the named arguments that are images, and not numbers."""
    return {name: header_of(arguments[name]) for name in names if isinstance(arguments.get(name), Image)}


def _only_calibrations(meaning: ValueMeaning) -> ValueMeaning:
    return ValueMeaning(meaning.calibrations if any_calibrated(meaning.calibrations) else ())


def _agree(one: ValueMeaning, other: ValueMeaning) -> bool:
    are_shown_alike = replace(one, calibrations=()) == replace(other, calibrations=())
    return are_shown_alike and calibrations_agree(one.calibrations, other.calibrations)


def _without_offsets(calibrations: tuple[Calibration, ...]) -> list[Calibration]:
    return [entry._replace(offset=0.0) for entry in calibrations]


def _selected(names: tuple[str, ...], result: Header, arguments: Mapping[str, Any]) -> ValueMeaning:
    headers = _headers_among(arguments, names)
    warn_of_other_calibration(headers)
    meanings = [header.meaning for header in headers.values()]
    if not meanings or not all(_agree(meanings[0], other) for other in meanings[1:]):
        return ValueMeaning()
    meaning = meanings[0]
    if any(header.dtype != result.dtype for header in headers.values()):
        if result.dtype == bool:
            return ValueMeaning()
        # Full opacity is the largest value of a type, and floats index no palette.
        meaning = replace(meaning, alpha=None, palette=None if result.dtype.kind == "f" else meaning.palette)
    footprint = arguments.get("footprint")
    if footprint is not None and heights_of(footprint) is not None:
        return replace(meaning, palette=None, alpha=None)
    return meaning


def values_of(*names: str) -> MeaningRule:
    """Return the rule for a result whose values are taken from the named inputs, which must agree."""
    return partial(_selected, names)


def _bounded(name: str, other: str, result: Header, arguments: Mapping[str, Any]) -> ValueMeaning:
    warn_of_other_calibration(_headers_among(arguments, (other, name)))
    return _selected((name,), result, arguments)


def values_compared_with(name: str, other: str) -> MeaningRule:
    """Return the rule for values of the input `name`, with which those of `other` are compared and mixed.

    The other input, such as a marker, is then on the same scale even if it does not say so.
    """
    return partial(_bounded, name, other)


def _shifted(name: str, result: Header, arguments: Mapping[str, Any]) -> ValueMeaning:
    return replace(_selected((name,), result, arguments), palette=None, alpha=None)


def scale_of(name: str) -> MeaningRule:
    """Return the rule for a result that has new values on the scale of the named input, as when it rounds."""
    return partial(_shifted, name)


def _differences(name: str, result: Header, arguments: Mapping[str, Any]) -> ValueMeaning:
    calibrations = _selected((name,), result, arguments).calibrations
    distances = tuple(entry._replace(scale=abs(entry.scale), offset=0.0) for entry in calibrations)
    return _only_calibrations(ValueMeaning(distances))


def differences_of(name: str) -> MeaningRule:
    """Return the rule for a result that says how far apart two values of the named input are."""
    return partial(_differences, name)


def _sum(sign: int, result: Header, arguments: Mapping[str, Any]) -> ValueMeaning:
    headers = _headers_among(arguments, ("image", "other"))
    if len(headers) == 1:  # the number is in stored units
        (name,) = headers
        is_negated = name == "other" and sign < 0
        return ValueMeaning() if is_negated else _shifted(name, result, arguments)
    first, second = (header.meaning.calibrations for header in headers.values())
    if not calibrations_agree(_without_offsets(first), _without_offsets(second)):
        warn_of_other_calibration(headers)
        return ValueMeaning()
    totals = tuple(
        one._replace(offset=one.offset + sign * other.offset)
        for one, other in zip(first, second, strict=True)
    )
    return _only_calibrations(ValueMeaning(totals))


SUM: MeaningRule = partial(_sum, 1)
"""The rule for `image + other`, of which either may be a number."""
DIFFERENCE: MeaningRule = partial(_sum, -1)
"""The rule for `image - other`, of which either may be a number."""
