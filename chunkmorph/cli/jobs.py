"""Parses the values of the shared flags, and turns a command's arguments into the `Job` that it asks for."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from chunkmorph.api.deriving import locations_of
from chunkmorph.api.image import Image
from chunkmorph.api.lazy import save_request
from chunkmorph.api.reading import imread
from chunkmorph.cli.flags import ReadFlags, WorkflowFlags, WriteFlags
from chunkmorph.core.errors import RefusedError
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.storage.locations import local_path, locate
from chunkmorph.workflow.building import Job, build_job
from chunkmorph.workflow.document import parse_value, read_document
from chunkmorph.workflow.loading import load_workflow
from chunkmorph.workflow.spelling import as_type_name, lower_case


class WorkflowOverrides(NamedTuple):
    """The values of --input, --output and --set by name, in the order in which `load_workflow` takes them."""

    inputs: dict[str, str]
    outputs: dict[str, str]
    params: dict[str, Any]


def parse_sides(flag: str, text: str | None) -> int | list[int] | None:
    """Return the number in "2048", the list in "64,512,512" or "512x512", or None if `text` is None.

    Raise RefusedError, naming `flag`, if the text is anything else.
    """
    if text is None:
        return None
    if not re.fullmatch(r"\d+( *[,x] *\d+)*", text.strip()):
        raise RefusedError(f"{flag} {text!r} is not a size. Write it as 2048, or 64,512,512.")
    sides = [int(side) for side in re.split("[,x]", text)]
    return sides[0] if len(sides) == 1 else sides


def _parse_assignments(flag: str, texts: Sequence[str] | None) -> dict[str, str]:
    """Return the NAME=VALUE texts of a repeated flag as a dict. A name may recur only with the same value."""
    values: dict[str, str] = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        if not name or not value:
            raise RefusedError(f"{flag} {text!r} lacks a name or a value. Write it as {flag} NAME=VALUE.")
        if name in values and values[name] != value:
            raise RefusedError(f"{flag} {name} is given twice. Keep one.")
        values[name] = value
    return values


def parse_overrides(flags: WorkflowFlags) -> WorkflowOverrides:
    """Parse --input, --output and --set. All stay text, since a param's default decides how it is read."""
    params = _parse_assignments("--set", flags.params)
    inputs = _parse_assignments("--input", flags.inputs)
    outputs = _parse_assignments("--output", flags.outputs)
    return WorkflowOverrides(inputs, outputs, params)


def open_input(path: str, flags: ReadFlags) -> Image:
    """Open a stored image lazily, in the way that the flags ask for."""
    return imread(
        path,
        level=flags.level,
        channel=flags.channel,
        series=flags.series,
        axes=flags.axes,
        spacing=flags.pixel_size,
        nodata=None if flags.nodata is None else parse_value(flags.nodata),
        overlap=parse_sides("--overlap", flags.overlap),
        expand_palette=flags.expand_palette,
        shape=parse_sides("--raw-shape", flags.raw_shape),
        dtype=as_type_name(flags.raw_dtype),
        offset=flags.raw_offset,
    )


def storage_options(flags: WriteFlags) -> StorageOptions:
    """Return the storage options that the flags ask for. An option whose flag is absent is None."""
    no_shards = flags.shards is not None and flags.shards.lower() == "false"
    return StorageOptions(
        shards=False if no_shards else parse_sides("--shards", flags.shards),
        chunks=parse_sides("--chunks", flags.chunks),
        compression=lower_case(flags.compression),
        as_labels=True if flags.as_labels else None,
        ome_version=flags.ome_version,
    )


def workflow_job(path: Path, flags: WorkflowFlags) -> Job:
    """Return the job of a workflow file. The file counts as an input, so that no report can replace it."""
    overrides = parse_overrides(flags)
    path = local_path(path)
    workflow, document = load_workflow(path, read_document(path), *overrides)
    job = build_job(workflow, document)
    return job._replace(input_locations=[locate(path), *job.input_locations])


def conversion_job(source: str, output: str, read_flags: ReadFlags, write_flags: WriteFlags) -> Job:
    """Return the job that saves the image at `source` to `output`, unchanged."""
    image = open_input(source, read_flags)
    request = save_request(output, image, storage_options(write_flags))
    return Job([request], locations_of([image]), input_images={"input": image})
