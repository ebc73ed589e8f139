"""The decorators that compile kernels: lazily, without the GIL, and cached on disk where that is possible.

Use `kernel` for a function that Python calls or that holds a loop of some size, and `inlined` for a
small helper of other kernels. A compiled function must call another by a global name, so that `fallback`
can replace it. Nothing here changes how Numba treats any other code in the process.
"""

import importlib
from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

from chunkmorph.core.process.forks import hold_during_fork
from chunkmorph.kernels.common.disk_cache import cache_on_disk
from chunkmorph.kernels.common.fallback import PUBLIC_OPTIONS, declare_twin, fall_back_on_twin

Int = Any  # inside kernels, Python's and NumPy's integers are the same machine words
Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime (`_nrt`) a kernel cannot allocate, and does no reference counting.
_PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
_INLINING_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True}

# A child that is forked during a compilation could never compile, or load from the cache.
_COMPILER_LOCKS = {
    "numba.core.compiler_lock": "global_compiler_lock._lock",
    "llvmlite.binding.ffi": "lib._lock._lock",
}
for _module, _path in _COMPILER_LOCKS.items():
    with suppress(Exception):
        _lock = attrgetter(_path)(importlib.import_module(_module))
        if _lock.acquire(timeout=0):  # raises if it is no longer this kind of lock
            _lock.release()
        hold_during_fork(_lock)


def _dispatcher(function: Callable[..., Any], options: dict[str, bool]) -> tuple[Any, bool]:
    """Return Numba's dispatcher for `function`, and whether Numba has accepted the private `options`."""
    try:
        return numba.njit(**PUBLIC_OPTIONS, **options)(function), True
    except Exception:
        return numba.njit(**PUBLIC_OPTIONS)(function), False


def inlined(function: Function) -> Function:
    """Compile `function` into each kernel that calls it. Python cannot call the result."""
    compiled, _ = _dispatcher(function, _PRIVATE_OPTIONS | _INLINING_OPTIONS)
    declare_twin(compiled, function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache the code on disk. The function may not allocate."""
    compiled, has_private_options = _dispatcher(function, _PRIVATE_OPTIONS)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        cache_on_disk(compiled, function, variant="" if has_private_options else ".public")
        declare_twin(compiled, function, is_cached=True)
        fall_back_on_twin(compiled)
    return cast(Function, compiled)


def instruction(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like Numba's `intrinsic`. `plain` gives the same result where that one fails."""

    def decorate(definition: Callable[..., Any]) -> Any:
        compiled = intrinsic(definition)
        declare_twin(compiled, plain)
        return compiled

    return decorate
