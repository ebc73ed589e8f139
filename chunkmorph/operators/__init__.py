"""The operators. Each is declared once, and Python, workflows and the command line all use that."""

from chunkmorph.operators.cells import *  # noqa: F403
from chunkmorph.operators.erosions import *  # noqa: F403
from chunkmorph.operators.pixelwise import *  # noqa: F403
from chunkmorph.operators.reconstructions import *  # noqa: F403
