"""The nodes behind an image's comparisons and bitwise operators, which work pixel by pixel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from chunkmorph.api.grids import warn_of_other_calibration
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.core.meaning import ValueMeaning
from chunkmorph.core.patch import Patch, all_valid
from chunkmorph.core.pixel_types import DType, Number, compare, promote
from chunkmorph.engine.graph.headers import result_header
from chunkmorph.engine.graph.nodes import ImageNode
from chunkmorph.engine.patterns.local import Pointwise
from chunkmorph.engine.patterns.reading import read_node
from chunkmorph.io.formats.arrays import ConstantSource

_BOOL = np.dtype(bool)


def constant_node(like: Header, value: Number, dtype: DType) -> ImageNode:
    """Return an image on the grid of `like` that has `value` everywhere, and no nodata."""
    header = replace(like, dtype=dtype, masked=False, declared=None, labels=False, meaning=ValueMeaning())
    return read_node(ConstantSource(header, value))


def _pointwise_node(operation: Pointwise, inputs: Sequence[ImageNode], dtype: DType) -> ImageNode:
    return ImageNode(operation, tuple(inputs), result_header([node.header for node in inputs], dtype))


def _compare_patch(relation: np.ufunc, number: Number, patch: Patch) -> Patch:
    return Patch(compare(relation, patch.values, number), patch.valid)


def _apply_in_type(function: np.ufunc, dtype: DType, *patches: Patch) -> Patch:
    values = function(*(patch.values.astype(dtype, copy=False) for patch in patches))
    return Patch(values, all_valid(*patches))


def number_comparison_node(relation: np.ufunc, image: ImageNode, number: Number) -> ImageNode:
    """Return the bool image `relation(image, number)`."""
    operation = Pointwise(name=relation.__name__, function=partial(_compare_patch, relation, number))
    return _pointwise_node(operation, [image], _BOOL)


def image_comparison_node(relation: np.ufunc, image: ImageNode, other: ImageNode) -> ImageNode:
    """Return the bool image `relation(image, other)`, compared in a type that has the values of both."""
    warn_of_other_calibration({"one image": image.header, "the other": other.header})
    dtype = promote(image.header.dtype, other.header.dtype)
    operation = Pointwise(name=relation.__name__, function=partial(_apply_in_type, relation, dtype))
    return _pointwise_node(operation, [image, other], _BOOL)


def bitwise_node(function: np.ufunc, inputs: Sequence[ImageNode]) -> ImageNode:
    """Return a bitwise `function` of one or two images, in a type that has the values of both."""
    dtype = promote(inputs[0].header.dtype, inputs[-1].header.dtype)
    if dtype.kind == "f":
        raise RefusedError("&, |, ^ and ~ take bool or integer images. Compare first, as in (image != 0).")
    operation = Pointwise(name=function.__name__, function=partial(_apply_in_type, function, dtype))
    return _pointwise_node(operation, inputs, dtype)
