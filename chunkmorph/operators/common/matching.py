"""Match a hit-or-miss pattern, once or in rotation, on a bool image or on every cell of a partition."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from chunkmorph.api.deriving import derive, header_of
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Place, Triple
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.engine.patterns.iterate import Iterate, PlaneWise
from chunkmorph.engine.patterns.local import Local
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.geometry.patterns import Pattern, points_of, rotations_of
from chunkmorph.kernels.morphology.patterns import match, match_bytes
from chunkmorph.kernels.morphology.thinning import thin
from chunkmorph.operators.common.pixels import keep_where
from chunkmorph.operators.common.single_slices import must_stay_in_slice
from chunkmorph.operators.declaration.parameters import Outside

_BYTES_PER_POINT = 130  # A point of a pattern is a tuple of three Python integers.

# Makes a block's result from its values and from a bool array that is true where the pattern matches.
UseMatches = Callable[[Array, Array], Array]


def only_matches(_values: Array, matches: Array) -> Array:
    """Return the matches themselves, as a hit-or-miss transform does."""
    return matches


def without_matches(values: Array, matches: Array) -> Array:
    """Return the values with 0 at the matches, as a thinning does."""
    return keep_where(values, ~matches)


def _match_block(
    hit: Neighbourhood,
    miss: Neighbourhood,
    mode: Outside,
    binary: bool,
    use_matches: UseMatches,
    place: Place,
    image: Patch,
) -> Patch:
    """Match the pattern on one block. Hit points must have the value `wanted`, and miss points another."""
    if binary:
        values = image.nonzero()
        wanted = np.ones(values.shape, bool)
    else:
        values = wanted = image.values
    matches = match(values, wanted, image.valid, hit, miss, mode, place.parity)
    return Patch(use_matches(values, matches), image.valid)


def _reach_of(hit: Neighbourhood, miss: Neighbourhood) -> Triple:
    """Return how far the points of a pattern lie from the pixel along z, y and x, on even and odd rows."""
    offsets = [(0, 0, 0)]
    for parity in (0, 1):
        offsets += hit.on_row(parity) + miss.on_row(parity)
    z, y, x = np.abs(offsets).max(axis=0).tolist()
    return z, y, x


def _in_own_slice(points: Neighbourhood) -> Neighbourhood:
    """Return only the points whose dz is 0. Projecting the others could make a point both hit and miss."""
    return replace(points, offsets=tuple(offset for offset in points.offsets if offset[0] == 0))


def match_once(
    name: str, image: Image, pattern: Pattern, mode: Outside, use_matches: UseMatches, *, binary: bool = False
) -> Image:
    """Return the image that `use_matches` makes from `image` and the pixels where `pattern` matches.

    By default the image is a partition: hit points must equal the pixel, and miss points must differ from
    it. With `binary`, hit points must be non-zero and miss points zero, and the result is bool.
    """
    hit, miss = points_of(pattern, header_of(image).spatial_ndim)
    if must_stay_in_slice(image, _reach_of(hit, miss)[0], mode):
        hit, miss = _in_own_slice(hit), _in_own_slice(miss)
    reach = _reach_of(hit, miss)
    point_count = len(hit.offsets) + len(miss.offsets)
    operation = Local(
        name=name,
        kernel=partial(_match_block, hit, miss, mode, binary, use_matches),
        reach=reach,
        buffers=partial(match_bytes, reach, point_count, 1 if binary else image.dtype.itemsize),
        table_bytes=_BYTES_PER_POINT * point_count,
    )
    return derive(operation, [image], np.dtype(bool) if binary else None)


def _turn_block(
    pattern: Pattern, mode: Outside, thicken: bool, place: Place, turns: int, state: Patch, *validity: Patch
) -> Patch:
    """Return a block after `turns` whole turns of the pattern.

    `validity` is empty, or holds one bool patch that says where a state without a mask is valid.
    """
    grid, rotations = rotations_of(pattern)
    valid = validity[0].values if validity else state.valid
    # An outside of 0 differs from the pixels that are thinned, but equals them in the complement.
    # None leaves it untested.
    outside_is_equal = None if mode == "ignore" else thicken
    if thicken:
        # Thickening is thinning the complement, by the pattern with hit and miss exchanged.
        exchanged = [(miss, hit) for hit, miss in rotations]
        background = thin(~state.values, valid, grid, exchanged, outside_is_equal, turns, place.parity)
        return Patch(~background, valid)
    kept = thin(state.values, valid, grid, rotations, outside_is_equal, turns, place.parity)
    return Patch(keep_where(state.values, kept), valid)


def rotate_until_stable(
    name: str, inputs: list[Image], pattern: Pattern, mode: Outside, *, thicken: bool = False
) -> Image:
    """Return an image thinned, or thickened, by each rotation of `pattern` until a turn changes nothing.

    `inputs` holds the image, and after it its validity if `as_bool_with_validity` gave one.
    """
    image = inputs[0]
    points_of(pattern, header_of(image).spatial_ndim)  # Refuses a pattern with more axes than the image.
    # One step is a whole turn, so that all tiles stay in phase. Each rotation reaches one pixel further.
    _, rotations = rotations_of(pattern)
    operation = Iterate(
        name=name,
        step=PlaneWise(partial(_turn_block, pattern, mode, thicken)),
        reach=(0, len(rotations), len(rotations)),
        workspace=2 * image.dtype.itemsize + 22,
    )
    return derive(operation, inputs)
