"""Runs random graphs of operators from files to files, and compares each output with the eager steps.

python -m scripts.stress_graphs [COUNT] [--first-seed N] [--jobs N]

A failure prints its seed and its program. To run that graph alone, give a COUNT of 1 and the seed.
"""

import argparse
import faulthandler
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

from tests.random_graphs.checking import check_seed
from tests.random_graphs.tally import Tally

_SECONDS_FOR_A_GRAPH = 900  # This leaves time to compile all kernels on a busy machine.
_GRAPHS_BETWEEN_REPORTS = 250


def _abandon(seed):
    print(f"Seed {seed} has not ended in {_SECONDS_FOR_A_GRAPH} s.", file=sys.stderr, flush=True)
    faulthandler.dump_traceback()
    os._exit(1)  # A thread that hangs cannot be stopped in any other way.


def _check_in_time(seed):
    """Return the outcome of a seed, or end the process if its graph hangs."""
    watchdog = threading.Timer(_SECONDS_FOR_A_GRAPH, _abandon, [seed])
    watchdog.start()
    try:
        return check_seed(seed)
    finally:
        watchdog.cancel()


def _outcomes(seeds, jobs):
    """Yield the outcome of each seed in turn. A single job runs in this process."""
    if jobs == 1:
        yield from map(_check_in_time, seeds)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(_check_in_time, seeds)


def stress(seeds, jobs):
    """Check the graph of each seed, print the failures and what was tried, and return the seeds that fail."""
    began = time.monotonic()
    tally = Tally()
    failed = []
    for done, (seed, outcome) in enumerate(zip(seeds, _outcomes(seeds, jobs), strict=True), start=1):
        tally.update(outcome.tally)
        if outcome.failure:
            failed.append(seed)
            print(outcome.failure, flush=True)
        if done % _GRAPHS_BETWEEN_REPORTS == 0:
            print(f"{done} graphs in {time.monotonic() - began:.0f} s: {len(failed)} failed", flush=True)
    print(f"\n{tally}\n")
    verdict = f"these seeds fail: {failed}" if failed else "all equal their eager steps"
    print(f"{len(seeds)} graphs in {time.monotonic() - began:.0f} s: {verdict}")
    return failed


def _positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number above 0")
    return int(text)


def main(words=None):
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("count", type=_positive, nargs="?", default=5000, help="how many graphs to run")
    parser.add_argument("--first-seed", type=int, default=0, help="the seed of the first graph")
    parser.add_argument("--jobs", type=_positive, default=os.cpu_count() or 1, help="how many run at once")
    options = parser.parse_args(words)
    seeds = range(options.first_seed, options.first_seed + options.count)
    return 1 if stress(seeds, min(options.jobs, options.count)) else 0


if __name__ == "__main__":
    sys.exit(main())
