"""The functions with which operators and commands inspect lazy images, and derive new ones from them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from chunkmorph.api.elementwise import constant_node
from chunkmorph.api.grids import check_same_grid
from chunkmorph.api.image import Image
from chunkmorph.core.header import Header
from chunkmorph.core.meaning import ValueMeaning
from chunkmorph.core.pixel_types import DType, Number
from chunkmorph.engine.graph.headers import result_header
from chunkmorph.engine.graph.nodes import ImageNode, sources
from chunkmorph.engine.graph.operations import Operation
from chunkmorph.engine.patterns.reading import read_node
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.source import Source


def from_source(source: Source) -> Image:
    """Return the lazy image that reads `source`."""
    return Image(read_node(source))


def header_of(image: Image) -> Header:
    """Return all that is known of `image` without its pixels."""
    return image._node.header


def locations_of(images: Iterable[Image]) -> list[Location]:
    """Return the files and folders that `images` are computed from."""
    return [location for source in sources(image._node for image in images) for location in source.locations]


def constant(like: Image, value: Number, dtype: DType) -> Image:
    """Return an image on the grid of `like` that has `value` everywhere. It takes no memory."""
    return Image(constant_node(header_of(like), value, dtype))


def with_meaning(image: Image, meaning: ValueMeaning) -> Image:
    """Return the same pixels, with another meaning in their header."""
    if header_of(image).meaning == meaning:
        return image
    return Image(replace(image._node, header=replace(header_of(image), meaning=meaning)))


def check_alike(images: Mapping[str, Image]) -> None:
    """Refuse images that cannot be combined pixel by pixel. The message calls them by their keys."""
    check_same_grid({name: image._node for name, image in images.items()})


def derive(
    operation: Operation,
    inputs: Sequence[Image],
    dtype: DType | None = None,
    like: Sequence[Image] = (),
    labels: bool = False,
) -> Image:
    """Return the image that `operation` makes of `inputs`, on their common grid.

    It has `dtype`, or else the type of the first input. It takes its nodata value from the images `like`,
    and is a label image if one of those is, or if `labels` says so. `result_header` has the details.
    """
    header = result_header(
        [header_of(image) for image in inputs], dtype, [header_of(image) for image in like], labels
    )
    return Image(ImageNode(operation, tuple(image._node for image in inputs), header))
