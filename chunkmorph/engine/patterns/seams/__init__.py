"""The seams pattern, for values that travel along paths of any length. It reads the pixels twice.

The value that travels is called a *level*: a grey value in a reconstruction, or a name in labelling.

1. *Summarise.* Each tile is read as a block that overlaps the next ones by one pixel, and the pixels that
   blocks share are their *boundary pixels*. The block is reduced to a `BoundaryGraph`: the level that each
   boundary pixel reaches from inside the block, and edges that say how much of a level can pass from one
   boundary pixel to another.
2. *Solve.* Levels pass along the edges, and from graph to graph, until none can rise. No pixel is read.
3. *Finish.* Each tile is read again, and computed alone from the final levels of its boundary pixels.

docs/exactness.md shows why the result is that of the whole image. `Seams` is the plain form of the pattern,
which this contract describes. `Components` and `GraphSteps` build on it, and their modules have their own.

An operator supplies
    A `Propagation`, whose methods are described in `rules.py`. `summarise` and `finish` work on pixels, and
    `is_trivial` lets blank blocks be skipped. `propagate`, `contract` and `additive` concern graphs, and the
    operators' `WidestPaths` has all three for the usual case.

It may assume
    It gets one plane at a time, as (z, y, x) blocks that include the shared pixels, with `boundary` as
    ascending raster indices into the block. Any two neighbouring pixels lie together in some block. If the
    block is the whole image, only `finish` is called, and `boundary` and `levels` are empty.

It must ensure
    Levels are unsigned integers that only ever rise, so 0 means that nothing has arrived. `summarise` and
    `finish` keep no state between calls, as either may run more than once, and on another worker.

Example
    Give every pixel the largest value of the whole image. All boundary pixels of a tile are connected:

    >>> import numpy as np
    >>> from chunkmorph.api.image import asimage
    >>> from chunkmorph.api.deriving import derive
    >>> from chunkmorph.core.patch import Patch
    >>> from chunkmorph.operators.common.widest_paths import WidestPaths
    >>> class Brightest(WidestPaths):
    ...     def is_trivial(self, pixel):
    ...         return False
    ...     def summarise(self, place, boundary, image):
    ...         levels = np.full(boundary.size, image.values.max())
    ...         chain = np.stack([np.arange(boundary.size - 1), np.arange(1, boundary.size)], axis=1)
    ...         return BoundaryGraph.of_components(boundary, levels, chain, top=np.uint8(255))
    ...     def finish(self, place, boundary, levels, image):
    ...         return Patch(np.full_like(image.values, max(image.values.max(), levels.max(initial=0))))
    >>> image = asimage(np.array([1, 2, 0, 0, 9, 3], np.uint8))
    >>> derive(Seams(name="brightest", rule=Brightest()), [image]).compute(tile=2)
    array([9, 9, 9, 9, 9, 9], dtype=uint8)

The modules, in the order in which to read them: `overlap`, `boundary_graph`, `rules`, `operation` and
`propagation` for the two passes; `groups` and `solver` for what happens between them. `Components` adds
`component_statistics`, `components`, `component_tasks` and `component_ranking`, and `GraphSteps` adds
`graph_steps`. Rules that add up areas are solved by `area_solver` and `bisection`.
"""

from chunkmorph.engine.patterns.seams.boundary_graph import BoundaryGraph
from chunkmorph.engine.patterns.seams.component_statistics import ComponentStatistics, TileStatistics, largest
from chunkmorph.engine.patterns.seams.components import Components
from chunkmorph.engine.patterns.seams.graph_steps import GraphSteps, RegionGraph
from chunkmorph.engine.patterns.seams.propagation import Seams
from chunkmorph.engine.patterns.seams.rules import Propagation

__all__ = [
    "BoundaryGraph",
    "ComponentStatistics",
    "Components",
    "GraphSteps",
    "Propagation",
    "RegionGraph",
    "Seams",
    "TileStatistics",
    "largest",
]
