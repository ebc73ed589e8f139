"""python -m benchmarks [NAME ...]"""

import sys

from benchmarks import (
    analysis,
    growth,
    hard_inputs,
    in_memory,
    memory,
    on_disk,
    peers,
    peers_on_disk,
    start_up,
)
from benchmarks.races import by_work, draw_chart, print_table

CHART = "docs/pictures/speed.png"


def table():
    """kernels on one core, and Zarr to Zarr on two, beside the fastest peers, at three seeds"""
    kinds = peers.on_photographs, peers_on_disk.on_photographs
    print_table(rows := by_work(outcome for kind in kinds for seed in range(3) for outcome in kind(seed)))
    draw_chart(rows, CHART)


BENCHMARKS = {
    each.__name__: each
    for each in [
        table,
        peers.bool_and_volumes,
        hard_inputs.hard_inputs,
        start_up.start_up,
        *in_memory.ALL,
        *growth.ALL,
        *on_disk.ALL,
        *analysis.ALL,
        memory.memory,
    ]
}

if __name__ == "__main__":
    names = list(BENCHMARKS) if sys.argv[1:] == ["all"] else sys.argv[1:] or ["table"]
    if strangers := set(names) - BENCHMARKS.keys():
        sys.exit(f"unknown: {', '.join(strangers)}. Choose from: all, {', '.join(BENCHMARKS)}")
    peers.on_one_core()
    for name in names:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
