"""Operators on the cells of a partition: connected sets of pixels with one value."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from chunkmorph.engine.graph import Local
from chunkmorph.engine.image import Image, derive
from chunkmorph.engine.patch import Patch
from chunkmorph.engine.seams import Rim, Seams
from chunkmorph.geometry.axes import Place
from chunkmorph.geometry.footprints import Footprint
from chunkmorph.geometry.neighbourhood import Neighbourhood
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.kernels import bottleneck
from chunkmorph.kernels.cells import Cells, chain_alike
from chunkmorph.kernels.erosion import BUFFERS, erode
from chunkmorph.kernels.keys import decode, encode, key_of, least
from chunkmorph.operators.building import DEFAULT_FOOTPRINT, neighbours_for, regrows, stencil_for
from chunkmorph.operators.declare import operator
from chunkmorph.operators.erosions import extremum
from chunkmorph.operators.parameters import Connectivity
from chunkmorph.pixeltypes import Array, extremes

__all__ = ["cells_build", "cells_erosion", "cells_extract", "cells_opening_by_build"]

CellMode = Literal["ignore", "constant"]

_RUN_BYTES = 19  # a start, a cell, and flags, where every pixel is a run


def _erode_cells(stencil: Stencil, mode: CellMode, place: Place, partition: Patch) -> Patch:
    values, valid = partition
    bound = partial(erode, values, stencil, mode=mode, valid=valid, parity=place.parity)
    alike = (bound() >= values) & (bound(reverse=True) <= values)
    return Patch(np.where(alike, values, values.dtype.type(0)), valid)


@dataclass(frozen=True)
class _CellMaximum:
    """Each cell takes its largest marker; or with `extract`, keeps its own value if it is marked."""

    neighbours: Neighbourhood
    extract: bool

    spread = staticmethod(bottleneck.spread)
    contract = staticmethod(bottleneck.contract)

    def _start(
        self, place: Place, partition: Patch, marker: Patch
    ) -> tuple[Cells, Array, np.dtype[np.generic]]:
        cells = Cells(partition.values, self.neighbours, place.parity, partition.valid)
        marks = marker.nonzero() if self.extract else marker.filled(least(marker.values.dtype))
        return cells, cells.maxima(encode(marks)), marks.dtype

    def summarise(self, place: Place, ports: Array, *inputs: Patch) -> Rim:
        cells, best, dtype = self._start(place, *inputs)
        at_ports = inputs[0].cropped(np.unravel_index(ports, inputs[0].values.shape))
        if self.extract:  # the background stays 0, marked or not
            ports = ports[at_ports.nonzero()]
        elif at_ports.valid is not None:
            ports = ports[at_ports.valid]
        owners, top = cells.at(ports), key_of(extremes(dtype)[1], dtype)
        links = chain_alike(owners)
        links = links[best[owners[links[:, 0]]] < top]
        return Rim(ports, best[owners], np.full(ports.size, top), links, np.full(len(links), top))

    def finish(self, place: Place, ports: Array, levels: Array, *inputs: Patch) -> Patch:
        values, valid = inputs[0]
        cells, best, dtype = self._start(place, *inputs)
        np.maximum.at(best, cells.at(ports), levels)
        built = cells.paint(decode(best, dtype))
        return Patch(np.where(built, values, values.dtype.type(0)) if self.extract else built, valid)


def _propagate(partition: Image, marker: Image, neighbours: Neighbourhood, extract: bool) -> Image:
    operation = Seams(
        name="cells_extract" if extract else "cells_build",
        rule=_CellMaximum(neighbours, extract),
        workspace=_RUN_BYTES + partition.dtype.itemsize + 3 * marker.dtype.itemsize,
    )
    return derive(operation, [partition, marker], (partition if extract else marker).dtype)


@operator("cellsErode")
def cells_erosion(
    partition: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, mode: CellMode = "ignore"
) -> Image:
    """Erode every cell at once: a pixel keeps its value if all of the footprint has it, else becomes 0.

    With mode="constant" the outside is 0, so cells also shrink from the image's edge.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.cells_erosion(np.array([3, 3, 7, 7, 7, 2]), cm.box(1))
    array([3, 0, 0, 7, 0, 0])
    """
    stencil, itemsize = stencil_for(partition, footprint), partition.dtype.itemsize
    operation = Local(
        name="cells_erosion",
        kernel=partial(_erode_cells, stencil, mode),
        reach=stencil.reach,
        workspace=2 * itemsize + 3,
        margin_buffers=BUFFERS * itemsize,
    )
    return derive(operation, [partition])


@operator("cellsBuild")
def cells_build(partition: Image, marker: Image, *, connectivity: Connectivity = None) -> Image:
    """Give every cell, the background's too, the largest marker value inside it.

    The result has the marker's type.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.cells_build(np.array([1, 1, 0, 0, 1, 1]), np.array([0, 4, 2, 3, 0, 0]))
    array([4, 4, 3, 3, 0, 0])
    """
    return _propagate(partition, marker, neighbours_for(partition, connectivity), extract=False)


@operator()
def cells_extract(partition: Image, marker: Image, *, connectivity: Connectivity = None) -> Image:
    """Keep the cells that hold a non-zero marker pixel. The rest become 0.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.cells_extract(np.array([5, 5, 2, 2, 5]), np.array([0, 1, 0, 0, 0]))
    array([5, 5, 0, 0, 0])
    """
    return _propagate(partition, marker, neighbours_for(partition, connectivity), extract=True)


@operator("cellsOpenByBuild")
def cells_opening_by_build(
    partition: Image, footprint: Footprint = DEFAULT_FOOTPRINT, *, connectivity: Connectivity = None
) -> Image:
    """Keep, whole, the cells that the footprint fits into. The rest become 0.

    >>> import chunkmorph as cm, numpy as np
    >>> cm.cells_opening_by_build(np.array([1, 4, 4, 2, 2, 2, 6]), cm.box(1))
    array([0, 0, 0, 2, 2, 2, 0])
    """
    neighbours = neighbours_for(partition, connectivity, footprint)
    marker = cells_erosion(partition, footprint)
    if not regrows(partition, footprint, neighbours):
        marker = extremum(marker != 0, stencil_for(partition, footprint).with_origin(), dilate=True)
    return _propagate(partition, marker, neighbours, extract=True)
