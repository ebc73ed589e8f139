"""What the driver and the tasks of `Components` hold on images with very many components."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chunkmorph as cm
from chunkmorph.engine.patterns.seams import (
    component_ranking,
    component_tasks,
    components,
    groups,
    largest,
    solver,
)
from tests.engine.patterns.peaks import peaks_of
from tests.strategies import tiles
from tests.support import assert_same


@given(seed=st.integers(0, 999), count=st.integers(0, 45), plane_size=st.sampled_from([40, 2**14, 2**46]))
def test_the_last_of_the_largest_is_found_in_batches(seed, count, plane_size):
    random = np.random.default_rng(seed)
    areas = random.choice([1, plane_size, *random.integers(1, plane_size, 3)], 40)
    rows = np.stack([areas, random.choice(plane_size, 40, replace=False)], axis=1)[: random.integers(41)]
    got = component_ranking.last_of_largest(lambda: np.array_split(rows, 5), count, plane_size)
    assert_same(got, largest(rows, count)[-1:])


@settings(max_examples=max(settings.default.max_examples // 3, 1))
@given(data=st.data(), seed=st.integers(0, 999), count=st.integers(1, 60))
def test_workers_rank_the_components_of_each_plane_as_the_driver_does(data, seed, count):
    stack = np.random.default_rng(seed).integers(0, 3, (3, 9, 10), np.uint8)
    stack[1] = 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(components, "_MOST_RANKED_BY_DRIVER", 0)
        lazy = cm.keep_largest(cm.asimage(stack, axes="tyx"), count, connectivity=1)
        got = lazy.compute(tile=np.maximum(data.draw(tiles(stack.shape)), (1, 4, 5)), workers=1)
    assert_same(got, np.stack([cm.keep_largest(plane, count, connectivity=1) for plane in stack]))


def test_a_large_count_of_components_does_not_go_to_the_driver(monkeypatch):
    sent, total = [], component_tasks.ComponentTasks.total_components

    def total_and_note(*arguments):
        result = total(*arguments)
        sent.extend(result)
        return result

    monkeypatch.setattr(component_tasks.ComponentTasks, "total_components", total_and_note)
    board = np.indices((400, 400)).sum(axis=0) % 2 == 0
    got = cm.keep_largest(cm.asimage(board), 70_000, connectivity=1).compute(tile=200, workers=1)
    assert_same(got, cm.keep_largest(board, 70_000, connectivity=1))
    assert not sent


@pytest.mark.parametrize("operator", [cm.label, lambda image: cm.area_opening(image, 10**5)])
def test_a_merge_of_solid_tiles_takes_no_more_than_is_projected(operator, monkeypatch):
    solid = np.ones((64, 64, 64), np.uint64)
    want = operator(solid)
    peaks = peaks_of(groups.GroupTasks, "merge", monkeypatch)
    sizes, merge = [], groups.GroupTasks.merge

    def merge_and_note(tasks, work, context):
        paths = [member.graph_path(tasks.folder) for member in work.members]
        sizes.append(sum(groups.load_graph(path, context).size for path in paths))
        return merge(tasks, work, context)

    monkeypatch.setattr(groups.GroupTasks, "merge", merge_and_note)
    assert_same(operator(cm.asimage(solid)).compute(tile=16, workers=1), want)
    assert max(np.divide(peaks, sizes)) <= solver.BYTES_PER_BOUNDARY_PIXEL


def test_numbering_does_not_hold_a_whole_row_of_tiles(monkeypatch):
    peaks = peaks_of(component_tasks.ComponentTasks, "offset_rows", monkeypatch)
    image = np.zeros((64, 64, 80), bool)
    image[::9, ::7, ::3] = True
    assert_same(cm.label(cm.asimage(image)).compute(tile=(64, 64, 2), workers=1), cm.label(image))
    counts_of_all_tiles = 40 * 64 * 64 * 8
    assert max(peaks) < counts_of_all_tiles / 2


def test_a_tile_does_not_hold_the_totals_of_all_its_owners(monkeypatch):
    # Each of 24 tiles owns 1,000 specks on its seam, and one line that leads down and into the last tile.
    image = np.zeros((2048, 24 * 4), np.uint8)
    image[:2000:2, 4::4] = 1
    for number in range(24):
        row, column = 2047 - 2 * number, 4 * number + 2
        image[:row, column] = image[row, column:] = 2
    peaks = peaks_of(component_tasks.ComponentTasks, "look_up", monkeypatch)
    got = cm.label(cm.asimage(image), connectivity=1).compute(tile=(2048, 4), workers=1)
    assert_same(got, cm.label(image, connectivity=1))
    totals_of_all_owners = 23 * 1000 * 3 * 8
    assert max(peaks) < totals_of_all_owners
