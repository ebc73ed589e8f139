"""An output is on the disk, as the tasks wrote it, before the old one goes."""

import errno
import os
from pathlib import Path

import pytest

import chunkmorph as cm
from chunkmorph.io.outputs.output import AtomicOutput
from tests.support import assert_same, entries, load

NAMES = ["out.zarr", "out.ome.zarr", "out.tif", "out.png", "out.csv"]


def result_for(name):
    image = cm.imread("in.zarr")
    return cm.measure(image) if name.endswith(".csv") else image


@pytest.mark.parametrize("name", NAMES)
def test_all_of_an_output_is_synced_before_the_old_one_goes_and_its_name_after(name, stored, monkeypatch):
    path = stored.parent / "new/folder" / name
    result_for(name).save(path)
    events = []

    def noting(rename):
        def call(old, new):
            if path in (Path(old), Path(new)):
                events.append("renamed")
            rename(old, new)

        return call

    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "rename", noting(os.rename))
    monkeypatch.setattr(os, "replace", noting(os.replace))
    result_for(name).save(path, force=True)
    before = events[: events.index("renamed")]
    after = events[len(events) - events[::-1].index("renamed") :]
    assert {entry.stat().st_ino for entry in path.parent.rglob("*")} <= set(before)
    assert {folder.stat().st_ino for folder in path.parents[:3]} <= set(after)


@pytest.mark.parametrize(("number", "is_fatal"), [(errno.EIO, True), (errno.EINVAL, False)])
def test_a_failed_sync_keeps_the_old_output_unless_there_is_no_syncing(
    number, is_fatal, stored, noise, cli, monkeypatch
):
    def fail(_):
        raise OSError(number, os.strerror(number))

    cm.imread(stored).save("out.zarr")
    monkeypatch.setattr(os, "fsync", fail)
    status, _, error = cli("apply", "invert", "in.zarr", "out.zarr", "--overwrite")
    assert (status, "could not be written to the disk" in error) == (int(is_fatal), is_fatal)
    assert_same(load("out.zarr"), noise if is_fatal else ~noise)
    assert entries(stored.parent) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
@pytest.mark.parametrize("harm", [Path.unlink, lambda file: file.write_bytes(bytes(file.stat().st_size))])
def test_a_chunk_that_suffers_during_the_run_is_not_published(name, harm, stored, noise, monkeypatch):
    finish = AtomicOutput.finish

    def harm_and_finish(output):
        (chunk,) = output.staging_directory.path.glob("*/*/1/2")
        harm(chunk)
        finish(output)

    with monkeypatch.context() as patch:
        patch.setattr(AtomicOutput, "finish", harm_and_finish)
        with pytest.raises(cm.ChunkmorphError, match="damaged or lost during the run"):
            cm.imread(stored).save(name, chunks=16, tile=16)
    assert not Path(name).exists()
    (stage,) = cm.imread(stored).save(name, chunks=16, tile=16).stages
    assert stage.bytes_written == 16 * 16
    assert_same(cm.imread(name).compute(), noise)
