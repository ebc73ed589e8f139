"""The operators. Each is declared once, and Python, workflows and the command line all use that."""

from chunkmorph.operators.areas import *  # noqa: F403
from chunkmorph.operators.cell_graphs import *  # noqa: F403
from chunkmorph.operators.cells import *  # noqa: F403
from chunkmorph.operators.custom import *  # noqa: F403
from chunkmorph.operators.distance_maps import *  # noqa: F403
from chunkmorph.operators.distances import *  # noqa: F403
from chunkmorph.operators.erosions import *  # noqa: F403
from chunkmorph.operators.extrema import *  # noqa: F403
from chunkmorph.operators.geodesic import *  # noqa: F403
from chunkmorph.operators.holes import *  # noqa: F403
from chunkmorph.operators.labels import *  # noqa: F403
from chunkmorph.operators.matching import *  # noqa: F403
from chunkmorph.operators.measurements import *  # noqa: F403
from chunkmorph.operators.pixelwise import *  # noqa: F403
from chunkmorph.operators.ranks import *  # noqa: F403
from chunkmorph.operators.reconstructions import *  # noqa: F403
from chunkmorph.operators.residues import *  # noqa: F403
from chunkmorph.operators.segmentation import *  # noqa: F403
from chunkmorph.operators.sizes import *  # noqa: F403
from chunkmorph.operators.watersheds import *  # noqa: F403
