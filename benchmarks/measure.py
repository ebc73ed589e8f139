"""Timing, peak memory, and the check that results agree."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

# A child inherits its parent's peak, so the command is started from a small process of its own.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "chunkmorph", *sys.argv[1:]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


class Run(NamedTuple):
    seconds: float  # of the whole command, start-up included
    peak: int
    stages: list

    def describe(self, pixels):
        rounds = sum(stage["rounds"] for stage in self.stages)
        return (
            f"{self.seconds:.1f} s, {pixels / self.seconds / 1e6:.1f} Mpx/s, "
            f"peak {self.peak / 2**20:.0f} MiB, {rounds} rounds"
        )


def best_of(repeats, function):
    """The shortest time, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def command(*words):
    """Run the command line on two workers, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        words = [*map(str, words), "--workers", "2", "--quiet", "--report", str(report)]
        seconds, printed = best_of(
            1, lambda: subprocess.check_output([sys.executable, "-c", _LAUNCHER, *words])
        )
        return Run(seconds, int(printed), json.loads(report.read_text())["stages"])


def require_equal(ours, theirs):
    """`ours` may be a Zarr array, which is compared strip by strip."""
    for top in range(0, len(theirs), 2048):
        if not np.array_equal(ours[top : top + 2048], theirs[top : top + 2048]):
            sys.exit(f"the results differ, in the strip from row {top}")
