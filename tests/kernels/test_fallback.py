"""Kernels give the same results when a private part of Numba is missing or has changed."""

import numba
import numpy as np
import pytest
from numba.core import cpu

from chunkmorph.kernels.common.fallback import plain_twin
from chunkmorph.kernels.common.intrinsics import (
    count_ones,
    equal_bits,
    leading_zeros,
    prefetch,
    slice_maximum,
    trailing_zeros,
)
from chunkmorph.kernels.common.jit import inlined, instruction, kernel
from tests.support import output_of, start_python

pytestmark = pytest.mark.usefixtures("cache_folder")


@pytest.fixture
def _no_plain_twins():
    """Allow the fallback, which fails any other test."""


# Kernels call each other by global names, which `define_kernels` sets anew for each test.
second_item = negate = negated_second = None


def _second_item(values):
    return values[1]


def _negated_second(values):
    return negate(second_item(values))


def _outermost(values):
    return negated_second(values)


def _plain_negate(number):
    return -number


def _negate(_, number):
    return number(number), lambda _context, builder, _signature, arguments: builder.neg(arguments[0])


def _negate_with_a_lost_helper(_, number):
    return number(number), lambda context, *_: context.no_such_helper()


@pytest.fixture
def define_kernels(monkeypatch):
    def define(definition=_negate):
        monkeypatch.setitem(globals(), "second_item", inlined(_second_item))
        monkeypatch.setitem(globals(), "negate", instruction(_plain_negate)(definition))
        monkeypatch.setitem(globals(), "negated_second", kernel(_negated_second))
        return kernel(_outermost)

    return define


def plain_files(folder):
    return list(folder.rglob("*.plain.*.nbc"))


def test_no_twin_is_compiled_while_numba_is_as_expected(define_kernels, cache_folder):
    assert define_kernels()(np.arange(3, 6)) == -4
    assert not plain_files(cache_folder)


@pytest.mark.parametrize("option", ["_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"])
def test_an_option_is_unknown_to_the_compiler(option, define_kernels, monkeypatch, cache_folder):
    monkeypatch.setattr(cpu.CPUTargetOptions, option, None)
    assert define_kernels()(np.arange(3, 6)) == -4
    assert plain_files(cache_folder)


def test_an_option_is_refused_by_the_decorator(define_kernels, monkeypatch):
    njit = numba.njit

    def stricter(**options):
        if "_nrt" in options:
            raise TypeError("unexpected keyword argument '_nrt'")
        return njit(**options)

    monkeypatch.setattr(numba, "njit", stricter)
    assert define_kernels()(np.arange(3, 6)) == -4


def test_an_instruction_fails_and_the_twin_is_cached(define_kernels):
    for is_cached in (False, True):
        outermost = define_kernels(_negate_with_a_lost_helper)
        assert outermost(np.arange(3, 6)) == -4
        assert bool(plain_twin(outermost).stats.cache_hits) == is_cached


def test_a_kernel_comes_to_need_the_runtime():
    assert kernel(lambda count: np.ones(count).sum())(3) == 3


def test_a_mistake_in_a_kernel_is_still_an_error():
    with pytest.raises(numba.TypingError, match="no_such_attribute"):
        kernel(lambda number: number.no_such_attribute)(3)


def _count_bits(word):
    return count_ones(word), trailing_zeros(word), leading_zeros(word)


def _scan(values, first, second):
    prefetch(values, first)
    return equal_bits(values, first, second), slice_maximum(values, first, second, values[0])


def test_each_instruction_and_its_plain_version_follow_their_definition(rng):
    counting, scanning = kernel(_count_bits), kernel(_scan)
    for word in (0, 1, -1, 2**62, -(2**63), 0x00F0_0000_0100):
        bits = f"{word % 2**64:064b}"
        want = bits.count("1"), 64 - len(bits.rstrip("0")), 64 - len(bits.lstrip("0"))
        assert counting(word) == plain_twin(counting)(word) == want
    values = rng.choice(np.array([0, 1, 2, 200], np.uint8), 200, p=[0.6, 0.2, 0.15, 0.05])
    for first, second in ((0, 1), (3, 40), (100, 107), (150, 199)):
        equal = sum(1 << k for k in range(min(64, 200 - second)) if values[first + k] == values[second + k])
        for function in (scanning, plain_twin(scanning)):
            word, largest = function(values, first, second)
            assert (word % 2**64, largest) == (equal, max(values[0], values[first:second].max()))


def test_an_operator_runs_with_every_private_part_gone(cache_folder):
    code = """
import sys, numba, numba.core.caching, numba.core.cpu, numba.cpython.unsafe.numbers, numpy as np
numba.njit(lambda: 0)()  # Numba loads the rest of itself.
del numba.core.caching.FunctionCache, numba.cpython.unsafe.numbers.trailing_zeros
sys.modules["numba.core.compiler_lock"] = None
numba.core.cpu.CPUTargetOptions._nrt = None
sys.stderr = sys.stdout
import chunkmorph as cm
print(cm.erosion(np.array([5, 5, 5, 2, 5], "u1")))
"""
    *notices, result = output_of(start_python(code, NUMBA_CACHE_DIR=str(cache_folder))).splitlines()
    assert result == "[5 5 2 2 2]"
    assert "cannot be kept" in notices[0]
    assert "fastest" in notices[1]
