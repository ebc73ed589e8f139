"""A fault at the n-th write of a run, for every n. The run is right or fails, and a rerun is right."""

import errno
import itertools
import os
import shutil
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import chunkmorph as cm
from chunkmorph.engine.runtime.journal import Journal
from tests.support import entries, load

OPTIONS = {"tile": 16, "chunks": 16, "workers": 1, "overwrite": True}


class PowerCut(BaseException):
    pass


def outputs(threshold):
    """Return results that between them use seams, an iteration, a sweep, a table and three formats."""
    image = cm.imread("in.zarr")
    steps = cm.geodesic_distance(image > 253, image > threshold)
    far = cm.distance_transform(cm.fill_holes(image) > threshold)
    return {"out/steps.zarr": steps, "out/far.tif": far, "out/t.csv": cm.measure(image)}


def contents():
    """Return what each output holds, as the format's own library reads it, or None where it is absent."""
    readers = {
        "steps.zarr": load,
        "far.tif": tifffile.imread,
        "t.csv": lambda path: Path(path).read_bytes(),
    }
    return [
        np.array(read(f"out/{name}")).tobytes() if Path("out", name).exists() else None
        for name, read in readers.items()
    ]


def zero_tail(path):
    with suppress(FileNotFoundError, IsADirectoryError), Path(path).open("r+b") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(size // 2)
        file.write(bytes(size - size // 2))


@contextmanager
def watching_writes(on_write):
    """Call `on_write(number, path)` before each rename, sync and entry in the journal.

    Every file is written under another name and then renamed, so its `path` holds what was just written.
    """
    count = itertools.count()

    def watched(function, path_of):
        def call(*given, **options):
            if threading.current_thread().name != "chunkmorph-lease":  # that writes by the clock
                on_write(next(count), path_of(*given))
            return function(*given, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", watched(os.replace, lambda old, _: old))
        patch.setattr(os, "rename", watched(os.rename, lambda old, _: old))
        patch.setattr(os, "fsync", watched(lambda _: None, lambda _: None))
        patch.setattr(Journal, "_append", watched(Journal._append, lambda journal: journal._path))
        yield


def fill_disk(_path):
    raise OSError(errno.ENOSPC, "No space left on device")


def cut_power(_path):
    """Stop, and lose the ends of the last few files in the run's hidden folders."""
    hidden = [file for file in Path("out").glob(".*/**/*") if file.is_file()]
    for file in sorted(hidden, key=lambda file: file.stat().st_mtime_ns)[-4:]:
        zero_tail(file)
    raise PowerCut


def damage(path):
    if path is not None:
        zero_tail(path)


@pytest.mark.parametrize("fault", [fill_disk, cut_power, damage])
def test_a_rerun_gives_the_clean_result_after_a_fault_at_any_write(fault, noise, folder):
    zarr.create_array("in.zarr", data=noise[:16, :32], chunks=(16, 16))
    writes = []
    with watching_writes(lambda *_: None):
        cm.save(outputs(100), **OPTIONS)
    old = contents()
    shutil.copytree("out", "old")
    results = outputs(70)
    with watching_writes(lambda number, _: writes.append(number)):
        report = cm.save(results, force=True, **OPTIONS)
    clean = contents()
    assert old[0] != clean[0]
    assert len(report.stages) > 4
    assert len(writes) > 50

    failures = resumed = 0
    for unlucky in writes:
        shutil.rmtree("out")
        shutil.copytree("old", "out")
        try:
            with watching_writes(lambda number, path, unlucky=unlucky: number == unlucky and fault(path)):
                cm.save(results, force=True, **OPTIONS)
        except (cm.ChunkmorphError, PowerCut):
            failures += 1
            if fault is fill_disk:
                assert all(held in pair for held, *pair in zip(contents(), old, clean, strict=True)), unlucky
            options = OPTIONS | {"force": True}
        else:
            options = OPTIONS  # a result that was damaged as it took its name must not count as up to date
        with watching_writes(lambda *_: None):
            resumed += any(stage.resumed for stage in cm.save(results, **options).stages)
        assert contents() == clean, unlucky
        assert entries(folder / "out") == [".t.csv.chunkmorph", "far.tif", "steps.zarr", "t.csv"], unlucky
    assert failures > 10
    assert resumed > 10
