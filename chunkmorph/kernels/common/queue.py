"""A monotone priority queue for floods: nothing may be pushed below the priority that was last popped.

It is a radix heap with 256 buckets for each byte of the priority (Ahuja, Mehlhorn, Orlin and Tarjan
1990). That makes it a plain bucket queue for 8-bit pixels, and keeps the time linear for any other type.

The queue lives in one int64 array, so that kernels need not allocate. A kernel checks `spare_capacity`
before it pushes, and returns if there is too little. `seed_queue` and `drain_queue` then call it again
with a larger queue.
"""

from collections.abc import Callable

import numpy as np

from chunkmorph.core.pixel_types import Array
from chunkmorph.kernels.common.intrinsics import leading_zeros, trailing_zeros
from chunkmorph.kernels.common.jit import Int, inlined

# The layout of the array. A node is known by its position in the array, and 0 stands for no node.
_CURRENT = 0  # the priority that was last popped
_FREE = 1  # the first node in the list of those that can be reused
_END = 2  # the position after the last node that has ever been used
_COUNT = 3  # the number of items in the queue
_OCCUPIED = 4  # 32 words, with a bit for each bucket that is not empty
_HEADS = _OCCUPIED + 32  # the first node of each bucket
_NODES = _HEADS + 8 * 256  # the nodes, from here to the end
_ITEM, _PRIORITY, _NEXT, _NODE_SIZE = range(4)  # the three fields of a node, and its size

EMPTY = -1  # what `pop` returns when there is no item


def new_queue(capacity: int) -> Array:
    """Return an empty queue with room for `capacity` items."""
    queue = np.empty(_NODES + _NODE_SIZE * capacity, np.int64)
    queue[:_NODES] = 0
    queue[_END] = _NODES
    return queue


def _grown(queue: Array) -> Array:
    """Return a copy of `queue` in an array of twice the size."""
    larger = np.empty(2 * queue.size, np.int64)
    larger[: queue[_END]] = queue[: queue[_END]]
    return larger


def seed_queue(queue: Array, seed: Callable[[Array, Array], int], rows: Array) -> Array:
    """Run `seed(rows, queue)` over all `rows`, and return the queue, which may have been replaced to grow.

    `seed` returns how many rows it had room for, and is called again with the rest.
    """
    while True:
        done = seed(rows, queue)
        rows = rows[done:]
        if not rows.size:
            return queue
        queue = _grown(queue)


def drain_queue(queue: Array, flood: Callable[[Array], bool]) -> None:
    """Run `flood(queue)` until it returns True. Each time that it returns False, grow the queue."""
    while not flood(queue):
        queue = _grown(queue)


@inlined
def spare_capacity(queue: Array) -> int:
    """Return how many more items may be pushed."""
    return int((queue.size - _NODES) // _NODE_SIZE - queue[_COUNT])


@inlined
def _add_to_bucket(queue: Array, node: int) -> None:
    """Link a node into a bucket, chosen by the highest byte where its priority and the current one differ."""
    priority = queue[node + _PRIORITY]
    byte = (63 - leading_zeros((priority ^ queue[_CURRENT]) | 1)) >> 3
    bucket = (byte << 8) + ((priority >> (byte << 3)) & 255)  # 256 * the byte's position + its value
    queue[node + _NEXT] = queue[_HEADS + bucket]
    queue[_HEADS + bucket] = node
    queue[_OCCUPIED + (bucket >> 6)] |= 1 << (bucket & 63)


@inlined
def push(queue: Array, item: Int, priority: Int) -> None:
    """Add `item` to a queue that has room. Priorities are compared as unsigned, and the smallest is first."""
    node = queue[_FREE]
    if node:
        queue[_FREE] = queue[node + _NEXT]
    else:
        node = queue[_END]
        queue[_END] += _NODE_SIZE
    queue[_COUNT] += 1
    queue[node + _ITEM] = item
    queue[node + _PRIORITY] = priority
    _add_to_bucket(queue, node)


@inlined
def pop(queue: Array) -> int:
    """Remove and return an item of the smallest priority, or return EMPTY if there is none."""
    while queue[_COUNT]:
        word = 0
        while not queue[_OCCUPIED + word]:
            word += 1
        bucket = (word << 6) + trailing_zeros(queue[_OCCUPIED + word])
        node = queue[_HEADS + bucket]
        following = queue[node + _NEXT]
        # All nodes in a bucket of the lowest byte have one priority. Other buckets are not sorted.
        is_smallest = bucket < 256 or not following
        queue[_HEADS + bucket] = following if is_smallest else 0
        if not queue[_HEADS + bucket]:
            queue[_OCCUPIED + word] &= ~(1 << (bucket & 63))
        if is_smallest:
            queue[_CURRENT] = queue[node + _PRIORITY]
            queue[node + _NEXT] = queue[_FREE]
            queue[_FREE] = node
            queue[_COUNT] -= 1
            return int(queue[node + _ITEM])
        # Advance to the lowest priority that this bucket can hold, and share its nodes among lower bytes.
        shift = (bucket >> 8) << 3
        queue[_CURRENT] = queue[node + _PRIORITY] >> shift << shift
        while node:
            following = queue[node + _NEXT]
            _add_to_bucket(queue, node)
            node = following
    return EMPTY


@inlined
def popped_priority(queue: Array) -> int:
    """Return the priority of the item that `pop` returned last."""
    return int(queue[_CURRENT])
