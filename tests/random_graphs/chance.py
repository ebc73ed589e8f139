"""The only source of randomness in a graph."""

import random
from functools import cache

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.table import TABLE

_BYTES_FOR_A_DRAW = 1024


@cache
def _parameter_reader(name, ndim):
    """Return a function that turns bytes into parameters of an operator, or into None if they do not suffice.

    This is Hypothesis's entry for fuzzers. Its own generator would not do: that mixes in the constants of
    whichever modules are imported, so a seed would give another graph in another program.
    """
    strategies = {
        parameter: strategy(ndim) if callable(strategy) else strategy
        for parameter, strategy in TABLE[name].parameters.items()
    }
    drawn = []

    @settings(database=None, deadline=None)
    @given(st.tuples(*strategies.values()))
    def take(values):
        drawn.append(dict(zip(strategies, values, strict=True)))

    def read(data):
        take.hypothesis.fuzz_one_input(data)
        return drawn.pop() if drawn else None

    return read


class Chance(random.Random):
    """Seeded random choices."""

    def happens(self, probability):
        return self.random() < probability

    def weighted(self, weights):
        """Return one of the keys of `weights`, each as often as its value says."""
        return self.choices(list(weights), list(weights.values()))[0]

    def numpy(self):
        """Return a generator of random arrays."""
        return np.random.default_rng(self.getrandbits(64))

    def parameters(self, name, ndim):
        """Return parameters for the operator `name` on `ndim` spatial axes, from its row in the table."""
        while True:
            drawn = _parameter_reader(name, ndim)(self.randbytes(_BYTES_FOR_A_DRAW))
            if drawn is not None:
                return drawn

    def part_of(self, length):
        """Return a side that cuts `length` into one to three parts, the last of which may be very short."""
        return self.randint(-(-length // 3), length)
