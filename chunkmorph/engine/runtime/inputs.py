"""Checks that the inputs of a run hold still, from their opening until the result is delivered."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from chunkmorph.core.box import Box
from chunkmorph.core.errors import (
    InputChangedError,
    InputMissingError,
    RefusedError,
    RunError,
    warn,
)
from chunkmorph.engine.graph.nodes import Node, topological_order
from chunkmorph.engine.patterns.reading import Read
from chunkmorph.io.storage.file_states import FileStates
from chunkmorph.io.storage.source import Source


def _every_opening(roots: Sequence[Node]) -> list[Source]:
    """Return the sources of `roots`, and also those that are one file opened at different times."""
    nodes: dict[int, Node] = {}
    stack = list(roots)
    while stack:
        node = stack.pop()
        if id(node) not in nodes:
            nodes[id(node)] = node
            stack.extend(node.inputs)
    return [source for node in nodes.values() for source in node.operation.sources]


def _regions_read(roots: Sequence[Node]) -> dict[str, Box]:
    """Return, by its identity, the smallest box of each source that holds all that `roots` depend on."""
    needed = {root.token: root.grid.box for root in roots}
    regions: dict[str, Box] = {}
    for node in reversed(topological_order(roots)):
        region = needed.get(node.token, node.grid.box)
        for source in node.operation.sources:
            box = region if isinstance(node.operation, Read) else source.header.box
            regions[source.identity] = regions.get(source.identity, box).hull(box)
        for image in node.image_inputs:
            box = image.header.box
            if region.size:
                box = node.operation.input_region(node.grid, region, image.header)
            needed[image.token] = needed.get(image.token, box).hull(box)
    return regions


def _compare_with_opening(source: Source, opened: FileStates, present: FileStates) -> None:
    """Raise unless what was learnt on opening still holds, and every file is still there."""
    opened.compare_with(present, may_be_written=source.holds_only_pixels)
    written = itertools.chain(opened.written_before(present), source.changed_since_opening(present))
    chunk = next(written, None)
    if chunk is not None:
        warn(f"{chunk} has changed since the image was opened, and is read as it is now. Open it again.")


class InputWatch:
    """The state of the files of every input at the start of a run.

    Making it raises RefusedError if an input is not as it was opened. It lists all files if the run
    `needs_fingerprints`, and otherwise may look only at those that `roots` depend on.
    """

    def __init__(self, roots: Sequence[Node], *, needs_fingerprints: bool) -> None:
        self.states: dict[str, FileStates] = {}
        """The states by the identity of their source, against which tasks check what they read."""
        with_files = [source for source in _every_opening(roots) if source.has_files]
        regions = _regions_read(roots) if with_files and not needs_fingerprints else {}
        for source in with_files:
            self._take_stock(source, regions.get(source.identity))

    def _take_stock(self, source: Source, region: Box | None) -> None:
        try:
            if source.identity not in self.states:
                self.states[source.identity] = source.take_stock(region)
            if source.opened_states is not None:
                _compare_with_opening(source, source.opened_states, self.states[source.identity])
        except (InputChangedError, InputMissingError) as error:
            raise RefusedError(str(error)) from None
        except OSError as error:
            name = source.locations[0] if source.locations else "array"
            raise RefusedError(f"the input {name} cannot be reached ({error}).") from None

    def fingerprint(self, source: Source) -> str | None:
        """Return the fingerprint that a source has at the start of the run."""
        return source.fingerprint(self.states.get(source.identity) or FileStates(()))

    def confirm(self) -> None:
        """Raise RunError, naming the file, if an input is not as it was at the start of the run."""
        for states in self.states.values():
            try:
                states.confirm_all()
            except OSError as error:
                raise RunError(
                    f"the input {states.scope[0]} cannot be reached to see that it is unchanged ({error})."
                ) from None

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """If the `with` block fails and an input has changed, raise that instead, as the likely cause."""
        try:
            yield
        except InputChangedError:
            raise
        except RunError:
            for states in self.states.values():
                with suppress(OSError, InputMissingError):
                    states.confirm_all()
            raise
