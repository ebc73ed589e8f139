"""Turns requests to save into outputs, and checks before any work that each may be written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from chunkmorph.core.errors import RefusedError, error_context, warn, without_secrets
from chunkmorph.core.hashing import digest
from chunkmorph.engine.graph.nodes import ImageNode, Node, TableNode, is_reproducible, sources
from chunkmorph.engine.planning.stages import Target
from chunkmorph.engine.planning.tile_shape import input_chunks
from chunkmorph.engine.runtime.inputs import InputWatch
from chunkmorph.io.formats.registry import image_output, table_output
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import AtomicOutput, Provenance
from chunkmorph.io.storage.locations import Location, PathLike, locate
from chunkmorph.io.storage.locations.overlaps import TakenLocations


@dataclass(frozen=True)
class SaveRequest:
    """A result that the user wants saved, with its path and options."""

    path: PathLike
    node: Node
    token: str
    """Identifies the result by the user's own calls. The output's fingerprint is made from it."""
    storage: StorageOptions
    provenance: Mapping[str, Any]
    """How the result was made, as the output is to record it."""

    @property
    def shown(self) -> str:
        """The path as messages and reports show it, without any credentials."""
        return without_secrets(str(self.path))


class PreparedOutput(NamedTuple):
    """A request, the output that it makes, and the target through which a plan writes to that output."""

    request: SaveRequest
    output: AtomicOutput
    target: Target


class Replacing(NamedTuple):
    """Which of the outputs that exist already a run may replace."""

    overwrite: bool = False
    """Whether to replace those that hold another result, or whose pixels have been altered."""
    force: bool = False
    """Whether to replace those, and the ones that are up to date as well."""
    only_plans: bool = False
    """Whether nothing is going to be written, so that an output that is in the way need not be refused."""

    @property
    def is_allowed(self) -> bool:
        """Whether an output of the same kind may be replaced at all."""
        return bool(self.overwrite or self.force)


class SortedOutputs(NamedTuple):
    """The outputs of a run, by what is to become of them."""

    to_write: list[PreparedOutput]
    up_to_date: list[PreparedOutput]
    altered: list[PreparedOutput]
    """Those of `up_to_date` that are kept although their pixels have been damaged or edited."""


def _fingerprint(request: SaveRequest, inputs: InputWatch) -> str | None:
    """Return a hash of the steps and of the state of their inputs, or None if either cannot be known."""
    states = {inputs.fingerprint(source) for source in sources([request.node])}
    if not all(states) or not is_reproducible([request.node]):
        return None
    return digest(request.token, sorted(states, key=str))


def _prepare(request: SaveRequest, location: Location, fingerprint: str | None) -> PreparedOutput:
    node = request.node
    provenance = Provenance(fingerprint, request.provenance)
    if isinstance(node, ImageNode):
        storage = replace(request.storage, inherited=input_chunks([node]))
        image = image_output(request.shown, location, provenance, node.header, storage)
        return PreparedOutput(request, image, Target(node, location.name, image_sink=image.levels[0]))
    table = table_output(request.shown, location, provenance, node.operation.name)
    assert isinstance(node, TableNode)
    table.column_types = node.header.columns
    return PreparedOutput(request, table, Target(node, location.name, table_sink=table))


def prepare_outputs(
    requests: Sequence[SaveRequest], inputs: InputWatch, replacing: Replacing
) -> SortedOutputs:
    """Return the outputs, sorted by what is to become of them. Nothing is written yet."""
    all_sources = sources(request.node for request in requests)
    input_locations = TakenLocations("input", (each for source in all_sources for each in source.locations))
    output_locations = TakenLocations("output")
    outputs = SortedOutputs([], [], [])
    for request in requests:
        with error_context(f"output {request.path}"):
            location = locate(request.path)
            try:
                input_locations.check_apart(location)
                output_locations.check_apart(location)
                output_locations.add(location)
                _sort_in(_prepare(request, location, _fingerprint(request, inputs)), replacing, outputs)
            except OSError as error:
                raise RefusedError(f"this path cannot be used ({error}).") from None
    return outputs


def _sort_in(prepared: PreparedOutput, replacing: Replacing, outputs: SortedOutputs) -> None:
    """Add an output to those that are to be written or to be kept, or refuse its location."""
    output = prepared.output
    is_current = not replacing.force and output.is_current()
    is_altered = is_current and output.is_altered()
    if not is_current or (is_altered and replacing.overwrite):
        output.check_place(replacing.is_allowed or replacing.only_plans)
        outputs.to_write.append(prepared)
        return
    outputs.up_to_date.append(prepared)
    if is_altered:
        outputs.altered.append(prepared)
        warn(
            f"{prepared.request.shown} comes from these inputs and steps, but its pixels have since been "
            "damaged or edited. It is left as it is. To compute it again, use --overwrite (in Python, "
            "overwrite=True)."
        )
