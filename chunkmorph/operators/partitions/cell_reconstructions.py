"""Operators that spread a marker over whole cells, which are the connected regions of one value."""

from dataclasses import dataclass

import numpy as np

from chunkmorph.api.deriving import derive
from chunkmorph.api.image import Image
from chunkmorph.core.axes import Place
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, DType, extremes
from chunkmorph.engine.patterns.seams import BoundaryGraph, Seams
from chunkmorph.geometry.footprints import Footprint
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.kernels.common.keys import as_keys, decode, key_of, lowest_value
from chunkmorph.kernels.partitions.cells import Cells
from chunkmorph.kernels.partitions.graphs import edges_between_equals
from chunkmorph.operators.common.footprints import (
    DEFAULT_FOOTPRINT,
    neighbours_for,
    origin_reconstructs_footprint,
)
from chunkmorph.operators.common.pixels import keep_where
from chunkmorph.operators.common.widest_paths import WidestPaths
from chunkmorph.operators.declaration.declare import operator
from chunkmorph.operators.declaration.meanings import values_of
from chunkmorph.operators.declaration.parameters import Connectivity
from chunkmorph.operators.partitions.cells import cells_erosion, cells_opening

__all__ = ["cells_build", "cells_extract", "cells_opening_by_build"]

# The bytes for each pixel that hold cell numbers and flags, at worst: when every pixel is a run of its own.
_RUN_BYTES = 8


@dataclass(frozen=True)
class _CellMaximumRule(WidestPaths):
    """The seams rule that gives each cell the largest marker value inside it.

    Its inputs are the partition and the marker. The level of a boundary pixel is the largest marker value
    known for its cell, as an unsigned key, and edges of unlimited capacity join the pixels of one cell.

    With `extract`, the marker counts only as zero or not, and a marked cell keeps its own value.
    """

    neighbours: Neighbourhood
    extract: bool

    def _find_cells(self, place: Place, partition: Patch, marker: Patch) -> tuple[Cells, Array, DType]:
        """Return the block's cells, the key of each one's largest marker value, and that value's type."""
        # Extracting leaves the background at 0, marked or not, so its cells need not be found.
        inside = partition.nonzero() if self.extract else partition.valid
        cells = Cells(partition.values, self.neighbours, place.parity, inside)
        marks = marker.nonzero() if self.extract else marker.filled(lowest_value(marker.values.dtype))
        return cells, cells.maxima(as_keys(marks)), marks.dtype

    def is_trivial(self, *pixel: Patch) -> bool:
        """Return whether a block of such pixels holds no cell: it is nodata, or 0 when extracting."""
        partition, _ = pixel
        in_cell = partition.nonzero() if self.extract else partition.validity
        return not in_cell

    def summarise(self, place: Place, boundary: Array, *inputs: Patch) -> BoundaryGraph:
        """Return the graph that joins the boundary pixels of each cell, at its maximum in the block."""
        partition, marker = inputs
        cells, maxima, dtype = self._find_cells(place, partition, marker)
        boundary = boundary[cells.at(boundary) > 0]  # Number 0 stands for the pixels in no cell.
        boundary_cells = cells.at(boundary)
        levels = maxima[boundary_cells]
        _, top_value = extremes(dtype)
        top = key_of(top_value, dtype)
        edges = edges_between_equals(boundary_cells)
        edges = edges[levels[edges[:, 0]] < top]  # A cell that is at the top has nothing to learn.
        return BoundaryGraph.of_components(boundary, levels, edges, top)

    def finish(self, place: Place, boundary: Array, levels: Array, *inputs: Patch) -> Patch:
        """Return the block's result, given the maximum over the whole cell of each boundary pixel."""
        partition, marker = inputs
        cells, maxima, dtype = self._find_cells(place, partition, marker)
        np.maximum.at(maxima, cells.at(boundary), levels)
        painted = cells.paint(decode(maxima, dtype))
        if self.extract:
            return Patch(keep_where(partition.values, painted), partition.valid)
        return Patch(painted, partition.valid)


def _seams_operation(name: str, rule: _CellMaximumRule, partition: Image, marker: Image) -> Seams:
    return Seams(name=name, rule=rule, workspace=_RUN_BYTES)


def build_cells(partition: Image, marker: Image, neighbours: Neighbourhood) -> Image:
    """Return an image of the marker's type in which each cell has the largest marker value inside it."""
    rule = _CellMaximumRule(neighbours, extract=False)
    operation = _seams_operation("cells_build", rule, partition, marker)
    return derive(operation, [partition, marker], marker.dtype, like=[marker])


def extract_cells(partition: Image, marker: Image, neighbours: Neighbourhood) -> Image:
    """Return the partition with 0 on every cell that holds no non-zero pixel of the marker."""
    rule = _CellMaximumRule(neighbours, extract=True)
    operation = _seams_operation("cells_extract", rule, partition, marker)
    return derive(operation, [partition, marker], partition.dtype, like=[partition])


@operator("cellsBuild", meaning=values_of("marker"))
def cells_build(partition: Image, marker: Image, *, connectivity: Connectivity = None) -> Image:
    """Give every cell of a partition the largest marker value inside it.

    Each cell (a connected region of one value) is filled with one value, and the cells of the background
    are no exception. Use it to paint each object with its peak intensity or each parcel with its greatest
    height, or to carry labels from seed points to the regions that hold them.

    Parameters
    ----------
    marker
        The values to spread, in an image of the same shape. Its nodata marks nothing.

    Returns
    -------
    built
        The marker's maximum over each pixel's cell, in the marker's type.

    See Also
    --------
    cells_extract : Keeps the marked cells with their own values.
    reconstruction : Spreads a marker under a grey mask.
    measure : Gives each label's largest intensity as a table.

    Examples
    --------
    The two cells of value 1 do not touch, so each gets a maximum of its own, as does the background.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.cells_build(np.array([1, 1, 0, 0, 1, 1]), np.array([0, 4, 2, 3, 0, 0]))
    array([4, 4, 3, 3, 0, 0])
    """
    return build_cells(partition, marker, neighbours_for(partition, connectivity))


@operator(meaning=values_of("partition"))
def cells_extract(partition: Image, marker: Image, *, connectivity: Connectivity = None) -> Image:
    """Keep the cells that a marker touches, and set the rest to 0.

    A cell (a connected region of one value) is kept whole if it holds at least one marked pixel. Use it to
    select the objects that contain a spot of another stain, or the parcels that a river runs through.

    Parameters
    ----------
    marker
        An image of the same shape, whose non-zero pixels are the marks. Its nodata marks nothing.

    Returns
    -------
    extracted
        The partition with 0 on the unmarked cells, in the same type.

    See Also
    --------
    cells_build : Fills the cells with the marker's values.
    clear_border : Removes the cells that touch the border.
    remove_small_objects : Selects cells by their area.

    Examples
    --------
    The last pixel has the same value as the marked cell, but is a cell of its own, and goes.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.cells_extract(np.array([5, 5, 2, 2, 5]), np.array([0, 1, 0, 0, 0]))
    array([5, 5, 0, 0, 0])
    """
    return extract_cells(partition, marker, neighbours_for(partition, connectivity))


@operator("cellsOpenByBuild", example={"footprint": {"disk": 8}}, meaning=values_of("partition"))
def cells_opening_by_build(
    partition: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, connectivity: Connectivity = None
) -> Image:
    """Keep whole the cells that the footprint fits into, and set the rest to 0.

    This selects cells (connected regions of one value) by their width, and changes no outline. A cell that
    is narrow everywhere goes however long it is, and one that is wide enough somewhere keeps even its
    thinnest parts.

    Returns
    -------
    opened
        The partition with 0 on the cells that are too narrow, in the same type.

    See Also
    --------
    cells_opening : Also removes the narrow parts of the cells that remain.
    remove_small_objects : Selects cells by their area.
    opening_by_reconstruction : Does the same for the bright regions of a grey image.

    Notes
    -----
    A cell is kept if `cells_opening` leaves at least one pixel of it.

    Examples
    --------
    Only the cell that is three pixels wide holds the footprint.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.cells_opening_by_build(np.array([1, 4, 4, 2, 2, 2, 6]), cm.box(1))
    array([0, 0, 0, 2, 2, 2, 0])
    """
    neighbours = neighbours_for(partition, connectivity, footprint)
    if origin_reconstructs_footprint(partition, footprint, neighbours):
        marker = cells_erosion(partition, footprint)
    else:
        marker = cells_opening(partition, footprint)
    return extract_cells(partition, marker, neighbours)
