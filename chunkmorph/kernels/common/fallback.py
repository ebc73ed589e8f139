"""Compiles a kernel with Numba's public features alone, if it cannot be compiled as it was written.

Kernels use private options and hand-written instructions, and a release of Numba may change either. So every
compiled function has a *plain twin*, which gives the same results more slowly. Twins call only twins: code
that counts references must not call code that does not, or it would free an array that is in use.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numba

from chunkmorph.kernels.common.disk_cache import cache_on_disk

PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy"}


class _TwinRecipe(NamedTuple):
    """How to make the twin of `original`, which is kept so that no other object takes its id."""

    original: object
    function: Callable[..., Any]
    is_cached: bool


_recipes: dict[int, _TwinRecipe] = {}
_twins: dict[int, Any] = {}
_this_thread = threading.local()


def declare_twin(original: object, function: Callable[..., Any], is_cached: bool = False) -> None:
    """Say that `function`, compiled with public options, can take the place of `original`."""
    _recipes[id(original)] = _TwinRecipe(original, function, is_cached)


def _names_used_by(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used_by(constant)


def _twin_among(twins: dict[int, Any], original: object) -> Any:
    """Return the twin of `original`. Add it to `twins` if it is new, with the twins of all that it calls."""
    if id(original) not in twins:
        _, function, is_cached = _recipes[id(original)]
        namespace = dict(function.__globals__)
        copy = FunctionType(function.__code__, namespace, None, function.__defaults__, function.__closure__)
        twins[id(original)] = numba.njit(**PUBLIC_OPTIONS)(copy)
        if is_cached:
            cache_on_disk(twins[id(original)], copy, variant=".plain")
        for name in _names_used_by(function.__code__):
            if id(namespace.get(name)) in _recipes:
                namespace[name] = _twin_among(twins, namespace[name])
    return twins[id(original)]


def plain_twin(original: object) -> Any:
    """Return the dispatcher that does the work of a kernel or an instruction with public features alone."""
    twins = _twins.copy()  # Other threads must not see a twin before its callees have been replaced.
    twin = _twin_among(twins, original)
    _twins.update(twins)
    return twin


@cache
def _announce_fallback() -> None:
    logging.getLogger("chunkmorph").warning(
        "chunkmorph cannot use its fastest kernels with Numba %s. The results are the same.",
        numba.__version__,
    )


def fall_back_on_twin(dispatcher: Any) -> None:
    """Have a kernel take the code of its twin for any signature that it cannot be compiled for."""

    def compile_either(signature: Any, *arguments: Any, **named: Any) -> Any:
        if getattr(_this_thread, "is_compiling", False):  # The kernel that Python called will fall back.
            return compile_as_written(signature, *arguments, **named)
        _this_thread.is_compiling = True
        try:
            return compile_as_written(signature, *arguments, **named)
        except Exception:
            twin = plain_twin(dispatcher)
            entry_point = twin.compile(signature, *arguments, **named)  # raises if the kernel is at fault
            dispatcher.add_overload(twin.overloads[tuple(signature)])
            _announce_fallback()
            return entry_point
        finally:
            _this_thread.is_compiling = False

    with suppress(AttributeError):
        compile_as_written = dispatcher.compile
        dispatcher.compile = compile_either
