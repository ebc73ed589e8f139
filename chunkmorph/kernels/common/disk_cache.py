"""Keeps compiled kernels on disk, with a checked file for each signature.

Numba's public cache, `cache=True`, will not do. It misses a change to a kernel that is inlined from another
file, it trusts a damaged file, and two processes that compile at once can leave it with the wrong code under
a signature. So only Numba's means to store and rebuild code are used here. Those are private, and where they
do not work as expected, nothing is cached and each process compiles for itself.
"""

import hashlib
import logging
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba

_SETTINGS_THAT_CHANGE_CODE = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_CHECKSUM_BYTES = 32

_logger = logging.getLogger("chunkmorph")


def _build_stamp() -> str | None:
    """Return a hash of all kernel sources and of the compilers' versions, or None if there are no sources.

    Kernels inline each other across files, so a change to any file makes all cached code stale.
    """
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {sys.version}".encode())
    try:
        sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    except OSError:
        return None
    digest.update(b"\0".join(sources))
    return digest.hexdigest() if sources else None


# This is taken now, because an upgrade may replace the files before a kernel is first compiled.
_BUILD_STAMP = _build_stamp()


class _FilePerSignature:
    """Stands in for Numba's index and its numbered files.

    A file is named after what it holds, and appears atomically. It starts with a checksum of its code, its
    key and the build stamp, so one test finds a file that is damaged, misplaced or stale.
    """

    def __init__(self, folder: str, function: str) -> None:
        self._folder = Path(folder)
        self._function = function
        self.loads = 0
        """How many files have passed that test."""

    def _path(self, key: Any) -> Path:
        """Return the file for one of Numba's cache keys."""
        signature, processor, _bytecode = key
        settings = [getattr(numba.config, name, None) for name in _SETTINGS_THAT_CHANGE_CODE]
        name = hashlib.sha256(f"{signature} {processor} {settings} {numba.__version__}".encode()).hexdigest()
        return self._folder / f"{self._function}.{sys.implementation.cache_tag}.{name[:20]}.nbc"

    def _checksum(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(f"{_BUILD_STAMP} {self._path(key).name} {key[2]}".encode() + code).digest()

    def load(self, key: Any) -> Any:
        """Return the compiled code for `key`, or None if its file is missing or fails the test."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(key, code):
            return None
        self.loads += 1
        return pickle.loads(code)

    def save(self, key: Any, compiled: Any) -> None:
        """Store the compiled code for `key`."""
        from numba.core.serialize import dumps

        code = dumps(compiled)
        temporary = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            temporary.write_bytes(self._checksum(key, code) + code)
            temporary.replace(self._path(key))
        finally:
            temporary.unlink(missing_ok=True)


@cache
def _announce_compilation(is_kept: bool) -> None:
    """Explain the wait, once in a process."""
    outlook = "They are kept for later runs." if is_kept else "They cannot be kept for later runs."
    _logger.warning("chunkmorph is compiling kernels for this machine. %s", outlook)


class _KernelCache:
    """The cache that a kernel's dispatcher asks. Whatever fails in it only costs a compilation."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.cache_path: str | None = None
        self._numba_cache: Any = None
        try:
            from numba.core.caching import FunctionCache

            numba_cache = FunctionCache(function)  # raises if there is no folder to write to
            self._files = _FilePerSignature(numba_cache.cache_path, name)
            if _BUILD_STAMP is not None and hasattr(numba_cache, "_cache_file"):
                numba_cache._cache_file = self._files
                self.cache_path = numba_cache.cache_path
                self._numba_cache = numba_cache
        except Exception:
            _logger.debug("The kernel %s cannot be cached.", name, exc_info=True)

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        """Return the compiled kernel for a signature, or None if it must be compiled."""
        if self._numba_cache is not None:
            loads = self._files.loads
            try:
                compiled = self._numba_cache.load_overload(*arguments, **named)
                if compiled is not None and self._files.loads > loads:  # or else it has not been tested
                    return compiled
            except Exception:
                _logger.debug("A cached kernel cannot be loaded.", exc_info=True)
        _announce_compilation(self._numba_cache is not None)
        return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        """Store the compiled kernel for a signature, if that is possible."""
        if self._numba_cache is not None:
            try:
                self._numba_cache.save_overload(*arguments, **named)
            except Exception:
                _logger.debug("A compiled kernel cannot be stored.", exc_info=True)

    def __getattr__(self, name: str) -> Callable[..., None]:
        """Answer any other request of Numba's as an empty cache would."""
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *_arguments, **_named: None


def cache_on_disk(dispatcher: Any, function: Callable[..., Any], variant: str = "") -> None:
    """Have the dispatcher of `function` keep its code on disk. Each `variant` has files of its own."""
    module = function.__module__.rpartition(".")[2]
    with suppress(AttributeError):
        dispatcher._cache = _KernelCache(function, f"{module}.{function.__name__}{variant}")
