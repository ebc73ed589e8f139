"""Checks where results may go, before any work, and fingerprints them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chunkmorph.engine.graph import Node, inputs_first, sources
from chunkmorph.engine.reduce import Reduce
from chunkmorph.engine.tile_shape import input_chunks
from chunkmorph.errors import RefusedError, concerning
from chunkmorph.io.csv_output import CsvOutput
from chunkmorph.io.formats import PathLike, local_path
from chunkmorph.io.layout import choose_layout

if TYPE_CHECKING:
    from chunkmorph.io.zarr_output import ZarrOutput


@dataclass(frozen=True)
class Request:
    """An image to save, and how."""

    path: PathLike
    node: Node
    recipe: str
    chunks: Any = None
    shards: Any = None
    compression: str | None = None


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


def _contains(outer: Path, inner: Path) -> bool:
    """By name, and by the file system's own word, which knows of case-blind names and bind mounts."""
    places = [inner, *inner.parents]
    return outer in places or (outer.exists() and any(p.exists() and p.samefile(outer) for p in places))


def check_apart(path: Path, others: Sequence[Path], kind: str) -> None:
    for other in others:
        inside, around = _contains(other, path), _contains(path, other)
        if inside or around:
            relation = "is" if inside and around else "lies inside" if inside else "contains"
            raise RefusedError(f"it {relation} the {kind} {other}. Choose another path.")


def _make_output(request: Request, path: Path, state: list[str] | None) -> "ZarrOutput | CsvOutput":
    """`state` is that of the inputs, or None if it cannot be known."""
    from chunkmorph.io.zarr_output import ZarrOutput

    name, header = local_path(request.path).name.lower(), request.node.header
    if isinstance(request.node.operation, Reduce):
        if not name.endswith(".csv"):
            raise RefusedError(f"{request.node.operation.name} gives a table. End the name in .csv.")
        return CsvOutput(path, None if state is None else digest(request.recipe, state))
    if not name.endswith(".zarr") or name.endswith(".ome.zarr"):
        raise RefusedError(
            "an image cannot be written in this format. End the name in .zarr (not .ome.zarr)."
        )
    options = request.chunks, request.shards, request.compression
    layout = choose_layout(header, input_chunks([request.node]), *options)
    asked = [
        chosen for chosen, option in zip(vars(layout).values(), options, strict=True) if option is not None
    ]
    return ZarrOutput(path, None if state is None else digest(request.recipe, state, asked), header, layout)


def prepare_outputs(
    requests: Sequence[Request], overwrite: bool
) -> tuple[list[tuple[Request, "ZarrOutput | CsvOutput"]], list[str]]:
    """The outputs to write, and the paths of those that are up to date."""
    inputs = sources(request.node for request in requests)
    input_paths = [path for source in inputs for path in source.paths]
    states = {source.identity: source.fingerprint() for source in inputs}
    taken: list[Path] = []
    to_write, current = [], []
    for request in requests:
        with concerning(f"output {request.path}"):
            given = local_path(request.path)
            try:
                path = given.resolve()
                check_apart(path, input_paths, "input")
                check_apart(path, taken, "output")
            except (OSError, RuntimeError) as error:
                raise RefusedError(f"this path cannot be used ({error}).") from None
            taken.append(path)
            state = sorted({states[source.identity] or "" for source in sources([request.node])})
            known = all(state) and all(node.operation.reproducible for node in inputs_first([request.node]))
            output = _make_output(request, path, state if known else None)
            if output.is_current():
                current.append(str(request.path))
            else:
                output.check_place(overwrite)
                to_write.append((request, output))
    return to_write, current
