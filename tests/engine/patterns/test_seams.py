"""Solving the seams: long paths, who takes part, and what is read."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chunkmorph as cm
from chunkmorph.engine.patterns.seams import groups, solver
from tests.strategies import tiles
from tests.support import Watched, assert_same, load, serpentine
from tests.table import TABLE, cases


def test_a_serpentine_takes_two_passes_and_few_rounds(folder):
    marker, mask = serpentine(512)
    watched = Watched(mask)
    settle, write = cm.reconstruction(marker, watched).save("out.zarr", tile=16, chunks=64).stages
    assert_same(load("out.zarr"), np.minimum(mask, 150))
    assert len(watched.reads) == settle.visits + write.visits == 2 * 32**2
    assert max(watched.reads) == (17, 17)
    assert settle.rounds == 3  # though the path crosses 8,000 seams


def test_only_unsettled_tiles_take_part(folder):
    marker, mask = np.zeros((2, 256, 256), np.uint8)
    mask[8, 8:120] = marker[8, 8] = 9
    settle, _ = cm.reconstruction(cm.asimage(marker), mask).save("out.zarr", tile=16, chunks=16).stages
    assert_same(load("out.zarr"), mask)
    assert settle.tiles == 256
    assert settle.unsettled == [7, 4]


def test_a_settled_image_takes_no_round(noise, folder):
    assert cm.reconstruction(cm.asimage(noise), noise).save("out.zarr", tile=8).stages[0].rounds == 0


def test_graphs_too_large_to_merge_are_exchanged_until_nothing_changes(monkeypatch, folder):
    sizes, join = [], groups.join
    monkeypatch.setattr(solver, "_MOST_MERGED_PIXELS", 100)
    monkeypatch.setattr(
        groups,
        "join",
        lambda graphs: sizes.append(sum(graph.boundary.size for graph in graphs)) or join(graphs),
    )
    marker, mask = serpentine(64)
    settle = cm.reconstruction(cm.asimage(marker), mask).save("out.zarr", tile=8).stages[0]
    assert_same(load("out.zarr"), np.minimum(mask, 150))
    assert max(sizes) <= 100
    assert settle.rounds > 20
    assert settle.visits == settle.tiles
    assert settle.unsettled[-1] < settle.tiles


@pytest.mark.parametrize(
    "name",
    [
        "reconstruction",
        "cells_build",
        "cells_extract",
        "partition_opening",
        "label",
        "area_opening",
        "watershed",
    ],
)
@given(data=st.data(), most_pixels=st.sampled_from([0, 20, 60]))
def test_any_mix_of_merging_and_exchanging_is_exact(name, data, most_pixels):
    case = data.draw(cases(TABLE[name]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "largest_merge_bytes", lambda *_: most_pixels * solver.BYTES_PER_BOUNDARY_PIXEL)
        lazy = case.call(name, map(cm.asimage, case.images))
        got = lazy.compute(tile=data.draw(tiles(case.images[0].shape)))
    assert_same(got, case.call(name, case.images))


@pytest.mark.parametrize(
    ("shape", "connectivity"), [((45, 50), "hex"), ((45, 50), 4), ((9, 10, 11), 6), ((600,), 1)]
)
@pytest.mark.parametrize("tile", [1, 3])
def test_many_depths_of_groups_are_exact(shape, connectivity, tile, rng):
    mask = rng.integers(0, 2**63, shape) | (2**62 if len(shape) == 1 else 0)
    marker, partition = np.where(rng.random(shape) < 0.01, mask, 0), rng.random(shape) < 0.6
    for operator, first in [(cm.reconstruction, marker), (cm.cells_build, partition)]:
        got = operator(cm.asimage(first), mask, connectivity=connectivity).compute(tile=tile)
        assert_same(got, operator(first, mask, connectivity=connectivity))
