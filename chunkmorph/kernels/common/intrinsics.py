"""Processor instructions that Numba has no name for, written as LLVM IR.

LLVM picks each processor's own instruction, so they are portable. A function under `@instruction` runs
at compile time: it is given the Numba types of its arguments, and returns a signature and a function
that emits the code. Its docstring describes the call as a kernel sees it. The decorator's argument
computes the same in plain code, for a Numba or an LLVM that cannot compile the instruction.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from chunkmorph.core.pixel_types import Array
from chunkmorph.kernels.common.jit import Int, inlined, instruction, kernel

WORD = 64  # the bits in a word
_LANES = 16  # the items that `slice_maximum` takes at once
_ZERO_IS_DEFINED = ir.IntType(1)(0)  # the flag of LLVM's instructions that count zeros


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit the address of `array[index]` for a contiguous 1-D array, with no bounds check."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _declared(builder: Any, name: str, function_type: Any) -> Any:
    """Return one of LLVM's own functions, which a module may declare only once."""
    if name in builder.module.globals:
        return builder.module.globals[name]
    return ir.Function(builder.module, function_type, name)


def _plain_count_ones(word: Int) -> Int:
    count: Int = 0
    for bit in range(WORD):
        count += (np.int64(word) >> bit) & 1
    return count


@instruction(_plain_count_ones)
def count_ones(_: Any, word: Any) -> Any:
    """Return the number of bits that are set in a 64-bit word."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), emit


def _plain_trailing_zeros(word: Int) -> Int:
    count = 0
    while count < WORD and not (np.int64(word) >> count) & 1:
        count += 1
    return count


@instruction(_plain_trailing_zeros)
def trailing_zeros(_: Any, word: Any) -> Any:
    """Return the number of zeros below the lowest bit that is set in a 64-bit word, or WORD if none is."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], _ZERO_IS_DEFINED)

    return types.int64(types.int64), emit


def _plain_leading_zeros(word: Int) -> Int:
    count = 0
    while count < WORD and np.int64(word) << count >= 0:
        count += 1
    return count


@instruction(_plain_leading_zeros)
def leading_zeros(_: Any, word: Any) -> Any:
    """Return the number of zeros above the highest bit that is set in a 64-bit word, or WORD if none is."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], _ZERO_IS_DEFINED)

    return types.int64(types.int64), emit


def _plain_prefetch(array: Array, index: Int) -> None:
    """Do nothing, since a prefetch is only a hint."""


@instruction(_plain_prefetch)
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. Any index is safe, even one out of bounds."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        flag = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        address = builder.bitcast(_address(context, builder, array, *arguments), pointer)
        for_reading, keep_close, as_data = flag(0), flag(3), flag(1)
        function = _declared(builder, "llvm.prefetch.p0", function_type)
        builder.call(function, [address, for_reading, keep_close, as_data])

    return types.void(array, types.int64), emit


def _plain_compare_vectors(array: Array, first: Int, second: Int) -> Int:
    return _compare_items(array, first, second)


@instruction(_plain_compare_vectors)
def _compare_vectors(_: Any, array: Any, first: Any, second: Any) -> Any:
    """Return the word of `equal_bits` by one vector comparison. All WORD pairs must lie inside `array`."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        items, *starts = arguments
        vector = ir.VectorType(ir.IntType(array.dtype.bitwidth), WORD)
        addresses = [_address(context, builder, array, items, start) for start in starts]
        loaded = [builder.load(builder.bitcast(at, vector.as_pointer()), align=1) for at in addresses]
        return builder.bitcast(builder.icmp_unsigned("==", *loaded), ir.IntType(WORD))

    return types.int64(array, types.int64, types.int64), emit


@inlined
def equal_bits(values: Array, first: Int, second: Int) -> Int:
    """Return a word whose bit k is set if `values[first + k]` and `values[second + k]` exist and are equal.

    A position before the start of `values` or past its end does not exist.
    """
    if min(first, second) >= 0 and max(first, second) + WORD <= values.size:
        return _compare_vectors(values, first, second)
    return _compare_items(values, first, second)


@kernel
def _compare_items(values: Array, first: Int, second: Int) -> Int:
    """Return the word of `equal_bits` item by item, for positions near an end of `values`."""
    word = 0
    for k in range(max(0, -min(first, second)), min(WORD, values.size - max(first, second))):
        word |= int(values[first + k] == values[second + k]) << k
    return word


def _plain_vector_maximum(array: Array, start: Int, count: Int) -> Int:
    return array[start : start + count].max()


@instruction(_plain_vector_maximum)
def _vector_maximum(_: Any, array: Any, start: Any, count: Any) -> Any:
    """Return the largest of the unsigned `array[start : start + count]`, for a count of at most _LANES.

    It always loads _LANES items, so that many must lie inside the array.
    """

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        items, first, length = arguments
        item = ir.IntType(array.dtype.bitwidth)
        vector = ir.VectorType(item, _LANES)
        zeros = vector(None)
        address = builder.bitcast(_address(context, builder, array, items, first), vector.as_pointer())

        # Copy the count to every lane, to select the lanes whose number is below it.
        counts = builder.insert_element(zeros, builder.trunc(length, item), item(0))
        counts = builder.shuffle_vector(counts, counts, ir.VectorType(ir.IntType(32), _LANES)(None))
        wanted = builder.icmp_signed("<", vector(list(range(_LANES))), counts)

        name = f"llvm.vector.reduce.umax.v{_LANES}{item}"
        reduce = _declared(builder, name, ir.FunctionType(item, [vector]))
        return builder.call(reduce, [builder.select(wanted, builder.load(address, align=1), zeros)])

    return array.dtype(array, types.int64, types.int64), emit


@inlined
def slice_maximum(keys: Array, start: Int, stop: Int, best: Int) -> Int:
    """Return the largest of `best` and the unsigned `keys[start:stop]`.

    A short slice takes one vector operation whatever its length, so there is no branch to mispredict.
    """
    while start < stop and start + _LANES <= keys.size:
        best = max(best, _vector_maximum(keys, start, min(stop - start, _LANES)))
        start += _LANES
    while start < stop:  # too near the end of `keys` to load a whole vector
        best = max(best, keys[start])
        start = start + 1
    return best
