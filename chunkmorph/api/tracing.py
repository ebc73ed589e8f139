"""Repeats a function of a lazy image, by calling it once on a placeholder and iterating its graph."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from chunkmorph.api.deriving import from_source, header_of, with_meaning
from chunkmorph.api.image import Image
from chunkmorph.api.lazy import tokenized
from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.core.meaning import ValueMeaning
from chunkmorph.core.patch import Patch
from chunkmorph.engine.graph.nodes import ImageNode
from chunkmorph.engine.patterns.iterate.composition import iterate_graph
from chunkmorph.engine.patterns.local import Pointwise
from chunkmorph.io.storage.source import Source

# A traced function may itself repeat a function. The depth keeps the two placeholders' tokens apart.
_depth = ContextVar("functions being traced", default=0)


class _Placeholder(Source):
    """Stands for the changing image while the function is traced. It has a header, but no pixels."""

    def __init__(self, header: Header, identity: str) -> None:
        self.header = header
        self.identity = identity

    def read(self, box: Box) -> Patch:
        raise RefusedError(
            "the function is given a lazy image without pixels. Put NumPy code into map_tiles."
        )


def _trace(function: Callable[[Image], Any], image: Image) -> tuple[Image, Image]:
    """Return a placeholder for `image`, and the image that `function` makes of it."""
    state = from_source(_Placeholder(header_of(image), f"state of {image._token} at {_depth.get()}"))
    outer_depth = _depth.set(_depth.get() + 1)
    try:
        result = function(state)
    finally:
        _depth.reset(outer_depth)
    if not isinstance(result, Image):
        found = f"a {type(result).__name__}"
    elif (result.shape, result.dtype) != (image.shape, image.dtype):
        found = f"{result.dtype} of shape {result.shape}"
    else:
        return state, result
    raise RefusedError(
        f"the function must return an image like the one it is given ({image.dtype}), not {found}."
    )


def _unchanged(patch: Patch) -> Patch:
    return patch


def _able_to_hold_nodata(image: Image) -> Image:
    """Return the same pixels with a header that allows missing ones."""
    header = replace(header_of(image), masked=True)
    node = ImageNode(Pointwise(name="mask", function=_unchanged), (image._node,), header)
    return tokenized(Image(node), "mask", image=image)


def repeat(name: str, function: Callable[[Image], Any], image: Image, **limits: int) -> Image:
    """Return `image` after `function` has been applied again and again, until nothing changes.

    `function` may use only local operators. `limits` are `stop_after` or `give_up_after` of `Iterate`.
    """
    state, result = _trace(function, image)
    if header_of(result).masked and not header_of(image).masked:  # Another image's nodata spreads to it.
        return repeat(name, function, _able_to_hold_nodata(image), **limits)
    node = iterate_graph(name, image._node, state._node, result._node, **limits)
    meaning = header_of(image).meaning
    # It holds after any number of steps only if one step leaves it as it is.
    repeated = with_meaning(Image(node), meaning if header_of(result).meaning == meaning else ValueMeaning())
    return tokenized(repeated, name, image=image, step=result, **limits)
