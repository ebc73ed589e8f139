"""Reconstruction on a graph: a level passes along a link up to the link's width."""

import numpy as np

from chunkmorph.kernels.disjoint_sets import find
from chunkmorph.kernels.jit import kernel
from chunkmorph.pixeltypes import Array


def _widest_first(links: Array, widths: Array) -> tuple[Array, Array]:
    order = np.argsort(widths, kind="stable" if widths.itemsize <= 2 else None)[::-1]
    return links[order].astype(np.int64, copy=False), widths[order].astype(np.uint64, copy=False)


@kernel
def _spread(levels: Array, links: Array, widths: Array, sets: Array, tree: Array) -> None:
    """Kruskal's merge tree, in which link k is node `count + k` and holds the best level below it.

    A node ends at the best that any ancestor offers: that level, capped by the ancestor's width.
    """
    count = levels.size - widths.size
    for k in range(widths.size):
        first, second = find(sets, links[k, 0]), find(sets, links[k, 1])
        sets[first] = sets[second] = tree[first] = tree[second] = count + k
        levels[count + k] = max(levels[first], levels[second])
    for node in range(levels.size - 1, -1, -1):
        if node >= count:
            levels[node] = min(levels[node], widths[node - count])
        levels[node] = max(levels[node], levels[tree[node]])


def spread(levels: Array, links: Array, widths: Array) -> Array:
    """The level that each node reaches."""
    if not widths.size:
        return levels
    nodes = np.concatenate([levels, widths], dtype=np.uint64)
    sets = np.arange(nodes.size, dtype=np.int64)
    _spread(nodes, *_widest_first(links, widths), sets, sets.copy())
    return nodes[: levels.size].astype(levels.dtype)


@kernel
def _contract(links: Array, widths: Array, kept: Array, sets: Array) -> int:
    """Kruskal's forest, with a kept node as the root of every set that has one. Works in place."""
    count = 0
    for k in range(widths.size):
        first, second = find(sets, links[k, 0]), find(sets, links[k, 1])
        if first != second and kept[first] and kept[second]:
            links[count, 0], links[count, 1], widths[count] = first, second, widths[k]
            count += 1
        if kept[first]:
            sets[second] = first
        else:
            sets[first] = second
    return count


def contract(links: Array, widths: Array, kept: Array) -> tuple[Array, Array]:
    """A forest on the `kept` nodes alone that has the same bottleneck between any two of them."""
    forest, forest_widths = _widest_first(links, widths)
    count = _contract(forest, forest_widths, kept, np.arange(kept.size, dtype=np.int64))
    return forest[:count], forest_widths[:count].astype(widths.dtype)
