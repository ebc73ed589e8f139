"""Computes every step of a workflow on one region of its inputs.

The inputs are cropped to the region plus a margin as wide as the steps' halos, so a local step gives exactly
the pixels that a run on the whole image would. A global step cannot, and is marked.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.api.deriving import from_source, header_of
from chunkmorph.api.image import Image
from chunkmorph.core.errors import ChunkmorphWarning, RefusedError, error_context
from chunkmorph.core.geodesy import is_in_degrees
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.process.warning_filters import ignoring_warnings
from chunkmorph.engine.graph.nodes import Node, topological_order
from chunkmorph.io.formats.arrays import PatchSource
from chunkmorph.workflow.building import check_steps, make_steps, open_inputs
from chunkmorph.workflow.document import Document
from chunkmorph.workflow.schema import Workflow

DEFAULT_SIDE = 512
"""The side of the region, in pixels, if none is given."""
MAX_PIXELS = 2**25
"""The largest number of pixels that the region may have together with its margin."""

Region = dict[str, range]
"""A range of pixels for each axis, by the axis's name."""

_RANGE = re.compile(r" *(?P<start>\d*) *: *(?P<stop>\d*) *")


class PreviewedStep(NamedTuple):
    """The result of one step, or one input, on the region."""

    name: str
    op: str
    """The step's operator as the workflow spells it, or "input"."""
    result: Any
    """The region as an image in memory. For a table, its computed values, which include the margin."""
    is_global: bool = False
    """Whether this is a global step that saw only part of the image: the region and its margin."""
    follows_global: bool = False
    """Whether it depends on such a step, so that it too may differ from a run on the whole image."""


def _central_region(header: Header) -> Region:
    """Return the default region: the centre of the image, and in a volume only its middle slice."""
    axes = [axis for axis in "zyx" if axis in header.axes]
    region = {}
    for axis in axes:
        length = header.length(axis)
        side = min(1 if axis == "z" and len(axes) == 3 else DEFAULT_SIDE, length)
        start = (length - side + 1) // 2
        region[axis] = range(start, start + side)
    return region


def _parse_ranges(text: str, header: Header) -> Region:
    """Return the ranges that `text` gives for the last spatial axes, clipped to the image."""
    axes = [axis for axis in "zyx" if axis in header.axes]
    parts = text.split(",")
    matches = [match for match in map(_RANGE.fullmatch, parts) if match is not None]
    fewest = min(len(axes), 2)  # only the z of a volume may be left out
    if len(matches) < len(parts) or not fewest <= len(parts) <= len(axes):
        form = ",".join(f"{axis}0:{axis}1" for axis in axes[-2:])
        raise RefusedError(f"this is no region of an image with axes {header.axes}. Write it as {form}.")
    ranges = {}
    for axis, match in zip(axes[-len(matches) :], matches, strict=True):
        start = int(match["start"]) if match["start"] else None
        stop = int(match["stop"]) if match["stop"] else None
        ranges[axis] = range(header.length(axis))[start:stop]
    return ranges


def parse_region(text: str | None, header: Header) -> Region:
    """Return the region that `text` describes, as "Y0:Y1,X0:X1" or "Z0:Z1,Y0:Y1,X0:X1".

    Without `text` it is the centre of the image, and without a range of z it lies in the middle slice.
    Raise RefusedError if the text is malformed or the region is empty.
    """
    region = _central_region(header)
    if text is not None:
        region |= _parse_ranges(text, header)
    for axis, span in region.items():
        if not span:
            raise RefusedError(
                f"it has no pixel along {axis}, where the image spans 0:{header.length(axis)}."
            )
    return region


def _margins(roots: list[Node]) -> dict[str, int]:
    """Return, for each spatial axis, the largest sum of halos along any path from an input to a root."""
    margins_by_token: dict[str, dict[str, int]] = {}
    for node in topological_order(roots):
        halo = dict(zip(node.grid.axes, node.halo, strict=True))
        of_inputs = [margins_by_token[parent.token] for parent in node.inputs]
        margins_by_token[node.token] = {
            axis: halo.get(axis, 0) + max((margins[axis] for margins in of_inputs), default=0)
            for axis in "zyx"
        }
    return {axis: max(margins[axis] for margins in margins_by_token.values()) for axis in "zyx"}


def _is_global(result: Any) -> bool:
    """Return whether a lazy result needs an operation that looks at the whole image, as any table does."""
    return any(node.operation.is_global for node in topological_order([result._node]))


def _with_margins(region: Region, margins: Mapping[str, int]) -> Region:
    """Return the region widened by `margins`, at the first time point. It may end beyond the image."""
    padded = {"t": range(1)}
    for axis, span in region.items():
        start = max(span.start - margins[axis], 0)
        # An even start keeps the parity of the rows, on which the hexagonal grid depends.
        padded[axis] = range(start - start % 2, span.stop + margins[axis])
    return padded


def _check_inside(region: Region, headers: Sequence[Header]) -> None:
    """Raise RefusedError if the region reaches beyond one of the images."""
    for header in headers:
        for axis, span in region.items():
            if axis in header.axes and header.length(axis) < span.stop:
                raise RefusedError("the inputs differ in size there. Choose one that lies in all of them.")


def _spatial_shape(image: Image) -> tuple[int, ...]:
    """Return the image's lengths along z, y and x, with 1 for an axis that it lacks."""
    return tuple(header_of(image).length(axis) for axis in "zyx")


def _crop(image: Image, region: Region) -> Image:
    slices = {axis: slice(span.start, span.stop) for axis, span in region.items()}
    return image[tuple(slices.get(axis, slice(None)) for axis in image.axes)]


def _header_of_crop(crop: Image, whole: Image) -> Header:
    """Return the header of a crop. On a map in degrees, it claims the latitudes of the whole image.

    Those decide a pixel's size in metres, so lengths come to as many pixels as in a run on the whole.
    """
    header, whole_header = header_of(crop), header_of(whole)
    if whole_header.geo is None or not is_in_degrees(whole_header):
        return header
    width, height = (whole_header.length(axis) / header.length(axis) for axis in "xy")
    return replace(header, geo=whole_header.geo.resampled(0, width, 0, height))


def _materialize(image: Image, header: Header) -> Image:
    """Compute the image as one tile and return it in memory, so that later steps do not compute it again."""
    one_tile = [max(length, 1) for length in image.shape]
    pixels = image.compute(masked=True, tile=one_tile, client=False)
    missing = np.ma.getmaskarray(pixels)
    valid = ~missing if missing.any() else None
    return from_source(PatchSource(header, Patch(pixels.data, valid)))


class Preview:
    """A workflow that is ready to be computed on one region, which is given as `parse_region` takes it.

    The constructor makes every check, and reads no pixel. `steps` does the computing.
    """

    def __init__(self, workflow: Workflow, document: Document, region: str | None) -> None:
        self._workflow = workflow
        self._document = document
        self._calls = check_steps(workflow, document)
        self.inputs: Mapping[str, Image] = open_inputs(workflow, document)
        if not self.inputs:
            raise RefusedError(f"{document.name}: there is no input. Name one under inputs.")
        whole_results = make_steps(self._calls, self.inputs, document)
        margins = _margins([result._node for result in whole_results.values()])

        with error_context("the region" if region is None else f"--region {region}"):
            headers = [header_of(image) for image in self.inputs.values()]
            self.region = parse_region(region, max(headers, key=lambda header: header.spatial_ndim))
            _check_inside(self.region, headers)
            self._padded_region = _with_margins(self.region, margins)
            self._crops = {name: _crop(image, self._padded_region) for name, image in self.inputs.items()}
            pixels = max(math.prod(_spatial_shape(crop)) for crop in self._crops.values())
            if pixels > MAX_PIXELS:
                raise RefusedError(
                    f"with the steps' halos it has {pixels:,} pixels, and the limit is {MAX_PIXELS:,}. "
                    "Choose a smaller one, or a coarser level of the input."
                )

    def _without_margins(self, image: Image) -> Image:
        """Return the region itself, out of an image that covers the region and its margin."""
        inner = {}
        for axis, span in self.region.items():
            origin = self._padded_region[axis].start
            inner[axis] = range(span.start - origin, span.stop - origin)
        return _crop(image, inner)

    def steps(self) -> Iterator[PreviewedStep]:
        """Compute and yield the inputs, and then each step after those that it needs."""
        sees_only_part = any(
            _spatial_shape(self._crops[name]) != _spatial_shape(image) for name, image in self.inputs.items()
        )
        images = {
            name: _materialize(crop, _header_of_crop(crop, self.inputs[name]))
            for name, crop in self._crops.items()
        }
        for name, image in images.items():
            yield PreviewedStep(name, "input", self._without_margins(image))

        inexact_steps: set[str] = set()
        for name, call in self._calls.items():
            # The steps have given their warnings already, on the whole images.
            with ignoring_warnings(ChunkmorphWarning):
                lazy_result = make_steps({name: call}, images, self._document)[name]
            is_global = sees_only_part and _is_global(lazy_result)
            follows_global = any(needed in inexact_steps for _, needed in call.references)
            if is_global or follows_global:
                inexact_steps.add(name)
            if isinstance(lazy_result, Image):
                images[name] = _materialize(lazy_result, header_of(lazy_result))
                result = self._without_margins(images[name])
            else:
                result = lazy_result.compute(client=False)
            yield PreviewedStep(name, self._workflow.steps[name].op, result, is_global, follows_global)
