"""python -m benchmarks [NAME ...]"""

import sys

import diplib

from benchmarks import analysis, in_memory, on_disk

BENCHMARKS = {each.__name__: each for each in in_memory.ALL + on_disk.ALL + analysis.ALL}

if __name__ == "__main__":
    if strangers := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"unknown: {', '.join(strangers)}. Choose from: {', '.join(BENCHMARKS)}")
    diplib.SetNumberOfThreads(1)
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
