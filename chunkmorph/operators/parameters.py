"""The kinds of parameter that an operator's annotations may name, and how a user's value becomes one."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from chunkmorph.engine.image import Image, as_number
from chunkmorph.errors import RefusedError, unknown
from chunkmorph.geometry import footprints
from chunkmorph.pixeltypes import DType, Number, pixel_type


class Kind(NamedTuple):
    description: str
    convert: Callable[[Any], Any] = lambda value: value
    takes_image: bool = False
    takes_number: bool = False


def _number(value: Any) -> Number:
    number = as_number(value)
    if number is None or (isinstance(number, float) and math.isnan(number)):
        raise RefusedError(f"{value!r} is not a number.")
    return number


def _connectivity(value: Any) -> int | str:
    number = as_number(value)
    if isinstance(value, str):
        return value.lower()
    if isinstance(value, bool) or not isinstance(number, int):
        raise RefusedError(f"{value!r} is neither a whole number nor 'hex'.")
    return number


def _choice(options: tuple[str, ...]) -> Kind:
    def choose(value: Any) -> str:
        if not isinstance(value, str) or value not in options:
            raise unknown("value", value, options)
        return value

    return Kind(" | ".join(options), choose)


Operand = Annotated[Image | Number, Kind("image or number", takes_image=True, takes_number=True)]
Value = Annotated[Number, Kind("number", _number)]
PixelType = Annotated[DType, Kind("pixel type, such as uint8", pixel_type)]
Connectivity = Annotated[int | str | None, Kind("1 to 3, or 4, 8, 6, 18, 26, or hex", _connectivity)]

_BY_CLASS = {
    Image: Kind("image", takes_image=True),
    footprints.Footprint: Kind("footprint, such as {disk: 7}", footprints.as_footprint),
}


def _kind_of(annotation: Any) -> Kind:
    if get_origin(annotation) is Annotated:
        kind: Kind = annotation.__metadata__[0]
        return kind
    if get_origin(annotation) is Literal:
        return _choice(get_args(annotation))
    if type(None) in get_args(annotation):
        return _kind_of(get_args(annotation)[0])
    return _BY_CLASS[annotation]


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    default: Any

    @classmethod
    def of(cls, declared: inspect.Parameter) -> "Parameter":
        return cls(declared.name, _kind_of(declared.annotation), declared.default)

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty
