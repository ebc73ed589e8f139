"""The forms of a stencil's points agree with the steps that define them."""

import numpy as np
import pytest

import chunkmorph as cm
from chunkmorph.geometry.footprints import stencil_of
from chunkmorph.geometry.stencil import Repeat, add, points_in, scale

FOOTPRINTS = [
    cm.box(0),
    cm.box((1, 0, 6)),
    cm.diamond(7),
    cm.octagon(9),
    cm.hexagon(5),
    cm.ball(4.5),
    cm.line(47, 112),
    cm.line(6, 45),
    cm.footprint([[1, 1, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0]]),
]


def points_by_definition(stencil, parity):
    shapes = [{(0, 0, 0)}]
    for step in stencil.steps:
        terms = step.terms
        if isinstance(step, Repeat):
            terms = [(step.shape, add(step.start, scale(step.stride, k))) for k in range(step.times)]
        shapes.append({add(point, offset) for shape, offset in terms for point in shapes[shape]})
    return sorted([z, y, x + (y + parity) // 2 * stencil.hexagonal] for z, y, x in shapes[-1])


@pytest.mark.parametrize("footprint", FOOTPRINTS, ids=str)
@pytest.mark.parametrize("parity", [0, 1])
def test_offsets_and_runs_hold_the_points_of_the_steps(footprint, parity):
    made = stencil_of(footprint, 3)
    for stencil in (made, made.mirrored(), made.flattened(), made.with_origin()):
        points = points_by_definition(stencil, parity)
        assert stencil.offsets(parity).tolist() == points
        runs = stencil.runs(parity).tolist()
        assert [[z, y, x] for (z, y, first), (*_, last) in runs for x in range(first, last + 1)] == points


@pytest.mark.parametrize("footprint", FOOTPRINTS, ids=str)
def test_the_array_of_a_footprint_holds_its_points(footprint):
    points = points_in(footprint.to_array(3))
    assert points.dtype == np.int16
    assert points.tolist() == points_by_definition(stencil_of(footprint, 3), parity=0)
