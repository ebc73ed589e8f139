"""Kills a workflow of many stages at random moments, resumes it, and compares the result with a clean run's.

Every second kill stands for a power cut: recent files then keep their size, but their tails are zeroed.

python -m scripts.stress_resume [--kills 200] [--side 1024] [--tile 192] [--seed 0]
"""

import argparse
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import chunkmorph as cm
from chunkmorph.cli.samples import mosaic

# This uses every execution pattern: local, seams (with component labelling and graph steps), iterate, sweep,
# and reduce (with a lookup of its result). It also writes a pyramid.
WORKFLOW = """
inputs: {image: in.zarr}
steps:
  smooth: {op: opening_by_reconstruction, image: image, footprint: {disk: 4}}
  cells: {op: quantize, image: smooth, step: 32}
  grown: {op: partition_dilation, partition: cells, size: 2}
  bright: {op: otsu, image: smooth}
  labels: {op: label, image: bright}
  steps: {op: geodesic_distance, seeds: bright, mask: grown}
  far: {op: distance_transform, image: bright}
  table: {op: measure, labels: labels, intensity: far}
outputs: {labels: out/labels.ome.zarr, steps: out/steps.zarr, grown: out/grown.tif, table: out/table.csv}
"""


def start(folder, *words):
    """Start the command line with `words` in `folder`, in a process group of its own, and return the process.

    This returns once the first stage has begun, or the command has found nothing left to do.
    """
    command = [sys.executable, "-m", "chunkmorph", *map(str, words)]
    process = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True
    )
    process.stderr.readline()
    return process


def finish_or_kill(process, after=None):
    """Wait for a process, and kill its group once `after` seconds pass. Return whether it was killed."""
    with suppress(subprocess.TimeoutExpired):
        errors = process.communicate(timeout=after)[1]
        assert process.returncode == 0, errors.decode()
        return False
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    return process.returncode != 0


def zero_recent_tails(out, chance):
    """Zero the tails of some of the latest files in the hidden folders in `out`, and return how many.

    The outputs themselves are spared, as they were synced before they took their names.
    """
    files = [file for file in out.glob(".*/**/*") if file.is_file() and file.stat().st_size]
    files.sort(key=lambda file: file.stat().st_mtime_ns)
    recent = files[-chance.choice([3, 10, 30, 100, 300]) :]
    unlucky = chance.sample(recent, chance.randint(1, len(recent))) if recent else []
    for file in unlucky:
        data = file.read_bytes()
        file.write_bytes(data[: chance.randrange(len(data))].ljust(len(data), b"\0"))
    return len(unlucky)


def results(out):
    """Return everything that the workflow wrote into `out`: the images, the table and the file names."""
    images = [cm.imread(out / name) for name in ("steps.zarr", "grown.tif", "labels.ome.zarr")]
    images.append(cm.imread(out / "labels.ome.zarr", level=-1))
    files = sorted(str(path.relative_to(out)) for path in out.rglob("*"))
    return [*(image.compute() for image in images), (out / "table.csv").read_text(), files]


def stress(folder, kills, side, tile, seed):
    """Kill and resume the workflow `kills` times, and assert that each result equals that of a clean run."""
    chance = random.Random(seed)
    out = folder / "out"
    words = ["run", "workflow.yaml", "--tile", tile]
    (folder / "workflow.yaml").write_text(WORKFLOW)
    mosaic(side, seed).save(folder / "in.zarr", chunks=tile)
    for _ in range(2):  # the first may compile
        shutil.rmtree(out, ignore_errors=True)
        process = start(folder, *words, "--workers", 2)
        began = time.monotonic()
        finish_or_kill(process)
        whole = time.monotonic() - began
    want = results(out)
    killed = resumed = 0
    while killed < kills:
        shutil.rmtree(out)
        moment = chance.uniform(0, whole)
        if not finish_or_kill(start(folder, *words, "--workers", 2), after=moment):
            continue
        killed += 1
        is_power_cut = killed % 2 == 0
        notes = [f"killed at {moment / whole:.0%}"]
        if is_power_cut:
            notes.append(f"{zero_recent_tails(out, chance)} files damaged")
        # Sometimes the resumed run is killed as well.
        if chance.random() < 0.3 and finish_or_kill(start(folder, *words), chance.uniform(0, whole - moment)):
            notes.append("killed again")
            if is_power_cut:
                notes.append(f"{zero_recent_tails(out, chance)} files damaged")
        finish_or_kill(start(folder, *words, "--workers", chance.randint(1, 3), "--report", "report.json"))
        assert all(map(np.array_equal, results(out), want)), f"the result differs: {', '.join(notes)}"
        stages = json.loads((folder / "report.json").read_text())["stages"]
        taken_over = sum(stage["resumed"] for stage in stages)
        resumed += taken_over > 0
        print(
            f"{killed}. {', '.join(notes)}; resumed {taken_over} of {len(stages)} stages: equal", flush=True
        )
    print(f"All {kills} results are equal. {resumed} runs took over earlier work, and the others began anew.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"kills": 200, "side": 1024, "tile": 192, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    with tempfile.TemporaryDirectory() as temporary:
        stress(Path(temporary), **vars(parser.parse_args()))
