"""Area openings whose boundary graphs are too large to merge, and are bisected instead."""

from collections import defaultdict
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chunkmorph as cm
from chunkmorph.engine.graph.context import TaskContext
from chunkmorph.engine.patterns.seams import bisection, groups, solver
from chunkmorph.engine.planning.workers import PROCESS_BYTES
from chunkmorph.engine.runtime import tasks
from tests.engine.patterns.peaks import peaks_of
from tests.strategies import dtypes, images, shapes, tiles
from tests.support import assert_same, assert_same_masked, load, serpentine
from tests.table import explicit_connectivities


def many_valued(random, shape, dtype):
    """Return an image whose pixels differ in a few bits, the highest among them. Each bit costs a round."""
    if dtype == "bool":
        return random.random(shape) < 0.7
    width = 8 * np.dtype(dtype).itemsize
    varying = sum(1 << bit for bit in {width - 1, *random.integers(0, width, 5).tolist()})
    return (random.integers(0, 2**64, shape, np.uint64) & varying).astype(f"u{width // 8}").view(dtype)


def limit_merges(patch, pixels):
    """Leave a merge the memory for so many boundary pixels."""
    patch.setattr(solver, "largest_merge_bytes", lambda *_: pixels * solver.BYTES_PER_BOUNDARY_PIXEL)


@pytest.fixture
def bits(monkeypatch):
    """The bits that the runs of a test decide, once for each group."""
    decided, narrow = [], bisection.BisectionTasks.narrow

    def narrow_and_note(self, work, context):
        decided.append(self.bit)
        return narrow(self, work, context)

    monkeypatch.setattr(bisection.BisectionTasks, "narrow", narrow_and_note)
    return decided


@settings(max_examples=max(settings.default.max_examples // 2, 1))
@given(
    data=st.data(),
    operator=st.sampled_from([cm.area_opening, cm.area_closing]),
    ndim=st.sampled_from([2, 3, 2, 1]),
    dtype=dtypes,
    most_merged=st.sampled_from([0, 30, 60, 120]),
    nodata=st.sampled_from([0, 0.15]),
)
def test_any_mix_of_merging_and_bisecting_is_exact(data, operator, ndim, dtype, most_merged, nodata):
    shape = data.draw(shapes(ndim))
    random = np.random.default_rng(data.draw(st.integers(0, 999)))
    values = (
        data.draw(images(shape, dtype)) if data.draw(st.booleans()) else many_valued(random, shape, dtype)
    )
    image = np.ma.array(values, mask=random.random(shape) < nodata)
    area = int(random.integers(2, values.size + 3))
    connectivity = data.draw(explicit_connectivities(ndim))
    tile = np.maximum(data.draw(tiles(shape)), [side // 3 + 1 for side in shape])
    with pytest.MonkeyPatch.context() as patch:
        limit_merges(patch, most_merged)
        lazy = operator(cm.asimage(image), area, connectivity=connectivity)
        got = lazy.compute(tile=tile, workers=1, masked=True)
    assert_same_masked(got, operator(image, area, connectivity=connectivity))


@pytest.mark.parametrize("area", [60, 300, 1500])
def test_merging_goes_on_between_bits_and_never_passes_its_limit(area, bits, rng, monkeypatch):
    sizes, join = [], groups.join
    limit_merges(monkeypatch, 250)
    monkeypatch.setattr(
        groups, "join", lambda graphs: sizes.append(sum(graph.size for graph in graphs)) or join(graphs)
    )
    image = rng.integers(1, 2**10, (48, 56), np.uint16)
    image[:32, :32] = 0  # Some groups are settled from the start, and others soon after.
    image[2:14, 2:14] = rng.integers(2**9, 2**10, (12, 12))
    got = cm.area_opening(cm.asimage(image), area).compute(tile=8, workers=1)
    assert_same(got, cm.area_opening(image, area))
    assert bits
    assert max(sizes) <= 250


def test_a_large_merge_that_fits_is_preferred_to_bisecting(bits, rng, monkeypatch):
    monkeypatch.setattr(solver, "_MOST_MERGED_PIXELS", 0)
    image = rng.integers(0, 256, (24, 24), np.uint8)
    assert_same(cm.area_opening(cm.asimage(image), 300).compute(tile=8), cm.area_opening(image, 300))
    assert not bits


def test_a_group_that_settles_by_bisecting_keeps_its_levels_while_others_merge(bits, rng, monkeypatch):
    limit_merges(monkeypatch, 100)
    image = np.zeros((16, 48), np.uint8)
    image[:, :15] = 128  # The first bit settles this part, so its tiles are never merged.
    image[:, 18:] = rng.integers(1, 128, (16, 30))
    got = cm.area_opening(cm.asimage(image), 200).compute(tile=8, workers=1)
    assert_same(got, cm.area_opening(image, 200))
    assert len(set(bits)) in range(1, 8)


def test_each_plane_has_its_own_components(bits, rng, monkeypatch):
    limit_merges(monkeypatch, 0)
    stack = rng.integers(0, 16, (3, 12, 14), np.uint8)
    got = cm.area_closing(cm.asimage(stack, axes="tyx"), 60).compute(tile=(2, 5, 6), workers=1)
    assert_same(got, np.stack([cm.area_closing(plane, 60) for plane in stack]))
    assert bits


def test_each_pixel_is_counted_once_and_only_bits_in_doubt_are_decided(bits, monkeypatch):
    limit_merges(monkeypatch, 0)
    path = (serpentine(12)[1] > 0) * np.uint64(2**40 + 4)
    area = np.count_nonzero(path)
    assert_same(cm.area_opening(cm.asimage(path), area).compute(tile=5, workers=1), path)
    assert set(bits) == {40, 2}
    assert not cm.area_opening(cm.asimage(path > 0), area + 1).compute(tile=5, workers=1).any()


class Stopped(BaseException):
    pass


def test_bisecting_resumes_and_never_gives_a_file_a_second_content(bits, rng, folder, monkeypatch):
    call, save = tasks.BatchedTask.__call__, TaskContext.save
    earlier, contents = [], defaultdict(set)

    def twice_and_late(task, batch):
        earlier.append((task, batch))
        if len(earlier) % 23 == 0:
            raise Stopped
        call(*earlier[max(len(earlier) - 7, 0)])  # What it reads may be gone, and nobody hears of that.
        call(task, batch)
        return call(task, batch)

    def save_and_note(context, path, arrays):
        contents[path].add(tuple(array.tobytes() for array in arrays))
        save(context, path, arrays)

    limit_merges(monkeypatch, 200)
    monkeypatch.setattr(tasks, "SECONDS_BEFORE_RETRIES", ())
    monkeypatch.setattr(tasks.BatchedTask, "__call__", twice_and_late)
    monkeypatch.setattr(TaskContext, "save", save_and_note)
    image = rng.integers(0, 32, (24, 32), np.uint8)
    np.save("in.npy", image)
    report = None
    for _ in range(50):
        with suppress(Stopped):
            report = cm.area_opening(cm.imread("in.npy"), 300).save("out.zarr", tile=8, chunks=8, workers=1)
            break
    assert_same(load("out.zarr"), cm.area_opening(image, 300))
    assert report.stages[0].resumed
    assert bits
    assert {path for path, versions in contents.items() if len(versions) > 1} == set()


@pytest.mark.parametrize("kind", ["noise", "ramp", "volume"])
def test_a_huge_area_on_a_many_valued_image_stays_within_the_budget(kind, bits, rng, folder, monkeypatch):
    image, tile = {
        "noise": (rng.random((384, 384)), 96),
        "ramp": (np.add.outer(np.arange(384.0), np.arange(384) / 2**0.5).astype("f4"), 96),
        "volume": (rng.integers(0, 2**12, (48, 48, 48), np.uint16), 16),
    }[kind]
    area = image.size * 2 // 3
    # The kernels are compiled first, as the memory for that is not the tasks'.
    cm.area_opening(cm.asimage(image[:6]), area).compute(tile=tile * 2, workers=1)
    want = cm.area_opening(image, area)
    peaks = peaks_of(tasks.BatchedTask, "__call__", monkeypatch)
    memory = PROCESS_BYTES + 4 * 2**20
    lazy = cm.area_opening(cm.asimage(image), area)
    settle, _ = lazy.save("out.zarr", tile=tile, chunks=tile, memory=memory, workers=1).stages
    assert_same(load("out.zarr"), want)
    assert bits
    assert PROCESS_BYTES + max(peaks) <= settle.projected_memory <= memory
