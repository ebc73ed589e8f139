"""The cache never gives wrong code, whatever has happened to its files or to Numba."""

import sys

import numba
import pytest
from numba.core import caching, serialize

from chunkmorph.kernels.common import disk_cache
from chunkmorph.kernels.common.jit import kernel

pytestmark = pytest.mark.usefixtures("cache_folder")


def halve(number):
    return number / 2


def is_compiled(number=5):
    """Call `halve` as a new process would, check the result, and return whether it had to be compiled."""
    compiled = kernel(halve)
    assert compiled(number) == number / 2
    return bool(compiled.stats.cache_misses)


def test_a_damaged_file_is_compiled_again_and_replaced(cache_folder):
    assert is_compiled()
    (file,) = cache_folder.rglob("*.nbc")
    whole = file.read_bytes()
    code = whole.index(b"halve") + 200
    for damaged in (b"", bytes(len(whole)), whole[:-1], whole[:code] + bytes(64) + whole[code + 64 :]):
        assert damaged != whole
        file.write_bytes(damaged)
        assert (is_compiled(), is_compiled()) == (True, False)


def test_the_code_of_another_signature_is_not_loaded(cache_folder):
    assert is_compiled(5)
    (for_integers,) = cache_folder.rglob("*.nbc")
    assert is_compiled(5.0)
    (for_floats,) = set(cache_folder.rglob("*.nbc")) - {for_integers}
    for_floats.write_bytes(for_integers.read_bytes())
    assert is_compiled(5.5)


def test_code_from_other_sources_or_other_settings_is_not_loaded(monkeypatch):
    assert (is_compiled(), is_compiled()) == (True, False)
    monkeypatch.setattr(disk_cache, "_BUILD_STAMP", "another")
    assert is_compiled()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert is_compiled()


def _fail(*_arguments, **_named):
    raise TypeError("this has changed")


def _rename_the_index(patch):
    """Make Numba keep its index under another name, so that ours would be passed over."""

    class Renamed(caching.FunctionCache):
        def __init__(self, function):
            super().__init__(function)
            self._index = vars(self).pop("_cache_file")

    patch.setattr(caching, "FunctionCache", Renamed)


CHANGES = {
    "no module": lambda patch: patch.setitem(sys.modules, "numba.core.caching", None),
    "no class": lambda patch: patch.delattr(caching, "FunctionCache"),
    "other constructor": lambda patch: patch.setattr(caching.FunctionCache, "__init__", _fail),
    "other index": _rename_the_index,
    "other key": lambda patch: patch.setattr(caching.FunctionCache, "_index_key", lambda *_: ("a", "b")),
    "other loading": lambda patch: patch.setattr(caching.CompileResultCacheImpl, "rebuild", _fail),
    "other saving": lambda patch: patch.setattr(caching.CompileResultCacheImpl, "reduce", _fail),
    "no pickler": lambda patch: patch.setattr(serialize, "dumps", _fail),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_kernel_is_compiled_each_time_if_the_insides_of_the_cache_change(change, monkeypatch, cache_folder):
    CHANGES[change](monkeypatch)
    assert (is_compiled(), is_compiled()) == (True, True)
    assert not list(cache_folder.rglob("*.nbi"))  # Numba's own index, which can be stale
    assert not list(cache_folder.rglob("*.tmp"))


def test_code_that_did_not_come_from_a_checked_file_is_not_used(monkeypatch):
    wrong = numba.njit("float64(int64)")(lambda number: 0.0)
    monkeypatch.setattr(caching.FunctionCache, "load_overload", lambda *_: wrong.overloads[numba.int64,])
    assert is_compiled()


def test_an_unknown_request_to_the_cache_is_answered_as_a_miss():
    assert kernel(halve)._cache.look_up("a signature") is None
