"""The *seams* pattern: summarise each tile, converge on the summaries, finish each tile.

docs/exactness.md shows why the result is that of the whole image.
"""

from chunkmorph.engine.seams.census import Census, Findings, Survey, largest
from chunkmorph.engine.seams.graph_steps import GraphSteps, Outline
from chunkmorph.engine.seams.operation import Seams
from chunkmorph.engine.seams.rim import Propagation, Rim

__all__ = ["Census", "Findings", "GraphSteps", "Outline", "Propagation", "Rim", "Seams", "Survey", "largest"]
