"""Distances along paths that stay inside a mask, and the zones into which they divide an image."""

from functools import partial

import numpy as np

from chunkmorph.api.deriving import constant, derive
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Place
from chunkmorph.core.patch import Patch, all_valid
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.engine.patterns.iterate import Iterate, PlaneWise
from chunkmorph.engine.patterns.local import Local, Pointwise
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.kernels.common.keys import decode, encode, key_type
from chunkmorph.kernels.geodesic.distance import UNREACHED, relax_distances
from chunkmorph.kernels.morphology.erosion import ErosionBuffers, erode
from chunkmorph.operators.common.footprints import neighbours_for
from chunkmorph.operators.common.nodata import with_nodata_of, zeros_as_nodata_of
from chunkmorph.operators.common.pixels import keep_where, pixelwise
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import values_of
from chunkmorph.operators.declaration.parameters import Connectivity, Outside
from chunkmorph.operators.partitions.cells import erode_cells

__all__ = ["geodesic_distance", "influence_zones", "skiz"]

# The type of a count of steps. While paths are followed, a pixel holds 0 if no path may enter it, UNREACHED
# if none has yet, and otherwise one more than its number of steps from the nearest seed.
STEPS_DTYPE = np.dtype(np.uint32)


def initial_steps(seeds: Array, passable: Array) -> Array:
    """Return the steps from which paths start: 0 where not `passable`, 1 on `seeds`, and else UNREACHED."""
    steps: Array = np.where(seeds, np.uint32(1), np.uint32(UNREACHED)) * passable
    return steps


def _shorten_block(neighbours: Neighbourhood, place: Place, _iterations: int, state: Patch) -> Patch:
    """Return a block's state once no path inside the block can shorten any distance."""
    fields = state.values.dtype.names
    if not fields:
        (steps,) = relax_distances(state.values, (), neighbours, place.parity)
        return Patch(steps)
    labels = (state.values["low"], state.values["high"])
    result = np.empty_like(state.values)
    shortened = relax_distances(state.values["steps"], labels, neighbours, place.parity)
    for field, values in zip(fields, shortened, strict=True):
        result[field] = values
    return Patch(result)


def follow_paths(name: str, start: Image, neighbours: Neighbourhood) -> Image:
    """Return the state in which every pixel has the length of its shortest path from a seed.

    `start` holds steps as `initial_steps` gives them, alone or in the records of `_zone_dtype`.
    """
    operation = Iterate(
        name=name,
        step=PlaneWise(partial(_shorten_block, neighbours)),
        order_independent=True,
        reach=neighbours.stencil().reach,
        # Most of this is the queue, into which a pixel goes again whenever another label reaches it.
        workspace=2 * start.dtype.itemsize + (100 if start.dtype.names else 48),
    )
    return derive(operation, [start])


def _start_at_cell_edges(partition: Patch, interior: Patch) -> Patch:
    return Patch(initial_steps(~interior.nonzero(), partition.nonzero()))


def steps_to_other_value(name: str, partition: Image, neighbours: Neighbourhood, mode: Outside) -> Image:
    """Return the number of steps from each non-zero pixel to the nearest one of another value.

    The shortest way stays inside the cell up to a pixel on its edge, and then takes one step more. So with
    the edge pixels as seeds, the state of `follow_paths` is the distance as it stands.
    """
    interior = erode_cells(partition, neighbours.stencil(), mode)
    seeding = Pointwise(name="rims", function=_start_at_cell_edges)
    start = derive(seeding, [partition, interior], STEPS_DTYPE)
    return zeros_as_nodata_of(follow_paths(name, start, neighbours), partition)


def _start_at_seeds(seeds: Patch, mask: Patch) -> Patch:
    return Patch(initial_steps(seeds.nonzero(), mask.nonzero()))


def _as_distance(state: Array) -> Array:
    """Return the steps from the nearest seed. The 0 of an impassable pixel wraps around to UNREACHED."""
    return np.where(state == UNREACHED, state, state - np.uint32(1))


@operator()
def geodesic_distance(seeds: Image, mask: Image, *, connectivity: Connectivity = None) -> Image:
    """Count the steps from each pixel to the nearest seed, along paths that stay inside a mask.

    Paths go around obstacles, so this is the distance along a vessel, through a network of pores, or over
    water. Every step to a neighbour counts as 1, a diagonal one too.

    Parameters
    ----------
    seeds
        An image whose non-zero pixels are where the paths start. Seeds outside the mask do not count, and
        nodata is no seed.
    mask
        An image of the same shape, whose non-zero pixels are those that a path may use. No path passes
        through its nodata.

    Returns
    -------
    distance
        The number of steps as uint32, which is 0 on the seeds. It is 2³² - 1, the largest uint32, where no
        seed can be reached, and outside the mask.

    See Also
    --------
    distance_transform : Measures in straight lines, without obstacles.
    influence_zones : Tells which seed is the nearest.
    reconstruction : Tells only whether a seed can be reached.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition, 2003.

    Examples
    --------
    The last pixel lies outside the mask, so no path reaches it.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.geodesic_distance(np.array([1, 0, 0, 0]), np.array([1, 1, 1, 0])).tolist()
    [0, 1, 2, 4294967295]
    """
    start = derive(Pointwise(name="seeds", function=_start_at_seeds), [seeds, mask], STEPS_DTYPE)
    state = follow_paths("geodesic_distance", start, neighbours_for(mask, connectivity))
    return with_nodata_of(pixelwise("steps", _as_distance, state), mask)


def _zone_dtype(label_dtype: DType) -> DType:
    """Return the record of a pixel's steps, and of the lowest and highest label among its nearest seeds.

    The labels are held as unsigned keys. They differ exactly where two labels tie.
    """
    keys = key_type(label_dtype)
    return np.dtype([("steps", STEPS_DTYPE), ("low", keys), ("high", keys)])


def _start_at_labels(labels: Patch, mask: Patch) -> Patch:
    state = np.empty(labels.values.shape, _zone_dtype(labels.values.dtype))
    passable = Patch(mask.values, all_valid(labels, mask)).nonzero()
    state["steps"] = initial_steps(labels.nonzero(), passable)
    state["low"] = state["high"] = encode(labels.filled(0))
    return Patch(state)


def _nearest_labels(labels: Image, mask: Image | None, neighbours: Neighbourhood) -> Image:
    """Return an image of `_zone_dtype` records, once all paths from the labels have been followed."""
    if mask is None:
        mask = constant(labels, True, np.dtype(bool))
    seeding = Pointwise(name="seeds", function=_start_at_labels)
    start = derive(seeding, [labels, mask], _zone_dtype(labels.dtype))
    return follow_paths("influence_zones", start, neighbours)


def _reached_and_in_zone(state: Array) -> tuple[Array, Array]:
    """Return where any label arrives, and where a single label is strictly the nearest."""
    reached = (state["steps"] != 0) & (state["steps"] != UNREACHED)
    in_zone = reached & (state["low"] == state["high"])
    return reached, in_zone


def _as_zones(dtype: DType, state: Array) -> Array:
    """Return the nearest label as `dtype`, or 0 where there is a tie or none arrives."""
    _, in_zone = _reached_and_in_zone(state)
    return keep_where(decode(state["low"], dtype), in_zone)


@operator(meaning=values_of("labels"))
def influence_zones(labels: Image, mask: Image | None = None, *, connectivity: Connectivity = None) -> Image:
    """Give each pixel the nearest label, as measured in steps inside a mask.

    This divides the mask into a zone around each label, like a Voronoi diagram whose distances go around
    obstacles. Use it to share out tissue among nuclei, or a road network among depots.

    Parameters
    ----------
    labels
        The seeds: all pixels of one non-zero value belong to one seed, whether or not they touch. Those
        outside the mask do not count.
    mask
        An image of the same shape, whose non-zero pixels are those that a path may use. By default paths
        may use every pixel. No path passes through nodata in either image.

    Returns
    -------
    zones
        The label whose pixels are strictly nearest, in the type of `labels`. It is 0 where two labels are
        equally near, and where none can be reached.

    See Also
    --------
    skiz : Gives the lines between the zones.
    geodesic_distance : Gives the distance to the nearest seed.
    watershed : Divides an image along its crests, and leaves no ties.
    cells_dilation : Grows labels by a limited number of steps.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition, 2003.

    Examples
    --------
    The middle pixel is equally far from both labels, and stays 0.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.influence_zones(np.array([3, 0, 0, 0, 8]))
    array([3, 3, 0, 8, 8])
    """
    state = _nearest_labels(labels, mask, neighbours_for(labels, connectivity))
    zones = pixelwise("zones", partial(_as_zones, labels.dtype), state, dtype=labels.dtype, like=[labels])
    return zeros_as_nodata_of(zones, labels, mask)


def _skiz_block(stencil: Stencil, place: Place, state: Patch) -> Patch:
    """Return the reached pixels of a block that are ties, or that touch a zone with a larger label."""
    reached, in_zone = _reached_and_in_zone(state.values)
    labels = state.values["low"]
    largest_nearby = erode(labels, stencil, reverse=True, valid=in_zone, parity=place.parity)
    return Patch(reached & (~in_zone | (largest_nearby > labels)))


@operator()
def skiz(labels: Image, mask: Image | None = None, *, connectivity: Connectivity = None) -> Image:
    """Draw the lines that lie halfway between labels: the skeleton by influence zones.

    These are the boundaries between the zones that `influence_zones` gives. Use them to cut a mask apart
    between its seeds, or to show which objects are neighbours.

    Parameters
    ----------
    labels
        The seeds: all pixels of one non-zero value belong to one seed, whether or not they touch. Those
        outside the mask do not count.
    mask
        An image of the same shape, whose non-zero pixels are those that a path may use. By default paths
        may use every pixel. No path passes through nodata in either image.

    Returns
    -------
    lines
        A bool image that is true on the lines. It is false where no label can be reached.

    See Also
    --------
    influence_zones : Gives the zones themselves.
    full_thinning : Gives the skeleton of the objects, rather than of the space between them.

    Notes
    -----
    A pixel is on a line if two labels are equally near to it, or if it touches a zone with a larger label
    than its own. The second rule separates the zones that meet without a tie between them.

    References
    ----------
    .. [1] P. Soille, "Morphological Image Analysis: Principles and Applications", 2nd edition, 2003.

    Examples
    --------
    No pixel is a tie here, so the line runs on the side of the smaller label.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.skiz(np.array([3, 0, 0, 8]))
    array([False,  True, False, False])
    """
    neighbours = neighbours_for(labels, connectivity)
    stencil = neighbours.stencil()
    operation = Local(
        name="skiz",
        kernel=partial(_skiz_block, stencil),
        reach=stencil.reach,
        buffers=ErosionBuffers((stencil,), labels.dtype.itemsize),
    )
    lines = derive(operation, [_nearest_labels(labels, mask, neighbours)], np.dtype(bool))
    return zeros_as_nodata_of(lines, labels, mask)
