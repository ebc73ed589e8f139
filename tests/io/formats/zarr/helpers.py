"""What the tests of Zarr share."""

import json
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from chunkmorph.api.deriving import header_of
from chunkmorph.engine.graph.nodes import sources

__all__ = ["QUIET", "edited", "header_of", "nodata_mask", "source_of"]

QUIET = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning"),
]


@contextmanager
def edited(path):
    """Provide the content of a JSON file, and store it again on leaving the block."""
    content = json.loads(Path(path).read_text())
    yield content
    Path(path).write_text(json.dumps(content))


def source_of(image):
    (source,) = sources([image._node])
    return source


def nodata_mask(image):
    return np.ma.getmaskarray(image.compute(masked=True))
