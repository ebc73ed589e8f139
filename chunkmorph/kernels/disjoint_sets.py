"""Union-find on an array of parents."""

from chunkmorph.kernels.jit import Int, kernel
from chunkmorph.pixeltypes import Array


@kernel
def find(parents: Array, member: Int) -> Int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@kernel
def unite(parents: Array, first: Int, second: Int) -> bool:
    """Join two sets under the smaller root. False if they were one already."""
    first, second = find(parents, first), find(parents, second)
    parents[max(first, second)] = min(first, second)
    return bool(first != second)
