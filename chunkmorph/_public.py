"""The public API: every function and class imported here is an attribute of `chunkmorph`.

All other names in the package may change from one release to the next.
"""

from chunkmorph.api.image import Image as Image
from chunkmorph.api.image import asimage as asimage
from chunkmorph.api.lazy import save as save
from chunkmorph.api.reading import imread as imread
from chunkmorph.api.table import Table as Table
from chunkmorph.core.errors import ChunkmorphError as ChunkmorphError
from chunkmorph.core.errors import ChunkmorphWarning as ChunkmorphWarning
from chunkmorph.engine.runtime.report import Report as Report
from chunkmorph.engine.runtime.report import StageReport as StageReport
from chunkmorph.geometry.footprints import *  # noqa: F403
from chunkmorph.geometry.patterns import Pattern as Pattern
from chunkmorph.geometry.patterns import pattern as pattern
from chunkmorph.operators import *  # noqa: F403
