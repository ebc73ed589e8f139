"""Turns a function from lazy images to a lazy image into an operator.

The operator checks and converts its arguments, takes arrays of any kind, answers NumPy with NumPy, and
is listed in the catalogue for workflows and the command line.
"""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkmorph.engine.image import Image, as_number, asimage, check_alike, compute_now, sealed
from chunkmorph.errors import RefusedError, concerning, unknown
from chunkmorph.operators.parameters import Parameter

_nested = ContextVar("inside an operator", default=False)


@dataclass(frozen=True)
class Operator:
    name: str
    aliases: tuple[str, ...]
    parameters: dict[str, Parameter]
    function: Callable[..., Any]

    @property
    def description(self) -> str:
        return inspect.getdoc(self.function) or ""

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse an unknown parameter, or the lack of a required one."""
        names = list(names)
        for name in names:
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        for parameter in self.parameters.values():
            if parameter.required and parameter.name not in names:
                raise RefusedError(
                    f"the parameter {parameter.name!r} is missing. Give it ({parameter.kind.description})."
                )


CATALOGUE: dict[str, Operator] = {}


def _spelling(name: str) -> str:
    return re.sub(r"[-_]", "", name).lower()


def find_operator(name: str) -> Operator:
    """By its name or an alias, whatever the case, `_` and `-`."""
    names = {each: operator for operator in CATALOGUE.values() for each in (operator.name, *operator.aliases)}
    for each, operator in names.items():
        if _spelling(each) == _spelling(name):
            return operator
    raise unknown("operator", name, names)


def _converted(operator: Operator, given: Mapping[str, Any], axes: str | None) -> dict[str, Any]:
    parameters, values = operator.parameters, dict[str, Any]()
    if axes is None:  # a plain array takes the names of a lazy image beside it
        axes_by_ndim = {value.ndim: value.axes for value in given.values() if isinstance(value, Image)}
    for name, value in given.items():
        kind = parameters[name].kind
        with concerning(name):
            if value is None and not parameters[name].required:
                continue
            if kind.takes_number and as_number(value) is not None:
                values[name] = as_number(value)
            elif kind.takes_image:
                plain = axes is None and isinstance(value, np.ndarray)
                values[name] = asimage(value, axes_by_ndim.get(value.ndim) if plain else axes)
            else:
                values[name] = kind.convert(value)
    return values


def _call(operator: Operator, body: Callable[..., Image], given: dict[str, Any], axes: str | None) -> Any:
    operator.check_names(given)
    values = _converted(operator, given, axes)
    images = {name: value for name, value in values.items() if isinstance(value, Image)}
    if not images:
        raise RefusedError("every argument is a number. Give at least one image.")
    check_alike(images)
    # Defaults stay out of the recipe, so that a parameter added later changes no fingerprint.
    chosen = [
        n
        for n in operator.parameters
        if n in images or (n in values and values[n] != operator.parameters[n].default)
    ]
    result = sealed(body(**values), operator.name, [part for name in chosen for part in (name, values[name])])
    arrays = [given[name] for name in images]
    if not all(isinstance(array, np.ndarray | list | tuple) for array in arrays):
        return result
    pixels = compute_now(result)
    borrowed = any(isinstance(array, np.ndarray) and np.may_share_memory(pixels, array) for array in arrays)
    return pixels.copy() if borrowed or not pixels.flags.writeable else pixels


def operator(*aliases: str) -> Callable[[Callable[..., Image]], Callable[..., Any]]:
    """Declare an operator. `aliases` are its other names in workflows and on the command line."""

    def declare(body: Callable[..., Image]) -> Callable[..., Any]:
        signature = inspect.signature(body)
        positional = [
            name for name, each in signature.parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD
        ]

        @functools.wraps(body)
        def function(*arguments: Any, axes: str | None = None, **keywords: Any) -> Any:
            outermost, token = not _nested.get(), _nested.set(True)
            try:
                given = dict(zip(positional, arguments, strict=False))
                if len(arguments) > len(positional) or given.keys() & keywords.keys():
                    raise RefusedError(
                        f"it takes {', '.join(positional)} by position, the rest by name, and each once."
                    )
                return _call(declared, body, given | keywords, axes)
            except RefusedError as error:
                raise (RefusedError(f"{body.__name__}: {error}") if outermost else error) from None
            finally:
                _nested.reset(token)

        # Users pass arrays and plain values, so the body's own annotations would mislead them.
        shown = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        axes = inspect.Parameter("axes", inspect.Parameter.KEYWORD_ONLY, default=None)
        function.__signature__ = inspect.Signature([*shown, axes])  # type: ignore[attr-defined]
        parameters = {name: Parameter.of(each) for name, each in signature.parameters.items()}
        declared = CATALOGUE[body.__name__] = Operator(body.__name__, aliases, parameters, function)
        return function

    return declare
