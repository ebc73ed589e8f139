"""The flags that several commands share, in groups. A command takes a whole group as one parameter.

A group is a dataclass with a field for each flag. The flag is named after the field unless it says otherwise.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def flag(metavar: str, help_text: str, *names: str) -> Any:
    """Declare a flag that takes a value. `names` replace the name that Typer derives from the parameter."""
    return typer.Option(*names, metavar=metavar, help=help_text, show_default=False)


def switch(name: str, help_text: str) -> Any:
    """Declare a flag that takes no value, and has no --no-... form."""
    return typer.Option(name, help=help_text)


@dataclass(frozen=True)
class WorkflowFlags:
    """The flags that override the inputs, outputs and params of a workflow file. Each may be repeated."""

    inputs: Annotated[list[str] | None, flag("NAME=PATH", "Read the input NAME from PATH.", "--input")] = None
    outputs: Annotated[
        list[str] | None, flag("NAME=PATH", "Write the result of the step NAME to PATH.", "--output")
    ] = None
    params: Annotated[list[str] | None, flag("NAME=VALUE", "Set one of the workflow's params.", "--set")] = (
        None
    )


@dataclass(frozen=True)
class ReadFlags:
    """The flags that say how to open an input."""

    level: Annotated[int, flag("N", "The pyramid level to read; 0 is the finest.")] = 0
    channel: Annotated[str | None, flag("NAME", "Read only this channel, by name or number.")] = None
    series: Annotated[str | None, flag("NAME", "The image to read, if the input holds several.")] = None
    axes: Annotated[str | None, flag("LETTERS", "The input's axes, such as czyx.")] = None
    pixel_size: Annotated[str | None, flag("SIZE", "The size of a pixel: 0.5um, or 2um,0.5um,0.5um.")] = None
    nodata: Annotated[str | None, flag("VALUE", "The value of missing pixels, or false for none.")] = None
    overlap: Annotated[str | None, flag("PIXELS", "How far the files of a pattern overlap.")] = None
    expand_palette: Annotated[
        bool, switch("--expand-palette", "Read a palette's greys or colours in place of its indices.")
    ] = False
    raw_shape: Annotated[
        str | None, flag("SHAPE", "The shape of a file without a header, with x last: 64,512,512.")
    ] = None
    raw_dtype: Annotated[
        str | None, flag("TYPE", "The pixel type of a file without a header: uint16, or '>u2' if big-endian.")
    ] = None
    raw_offset: Annotated[
        int, flag("BYTES", "The bytes to skip at the start of a file without a header.")
    ] = 0


@dataclass(frozen=True)
class WriteFlags:
    """The flags that say how to store an output."""

    chunks: Annotated[str | None, flag("SIDE", "The size of the output's chunks, or a TIFF's tiles.")] = None
    shards: Annotated[str | None, flag("SIDE", "The size of the output's shards, or false for none.")] = None
    compression: Annotated[str | None, flag("NAME", "The compression: zstd, lz4, gzip or none.")] = None
    as_labels: Annotated[bool, switch("--as-labels", "Mark the output as a label image.")] = False
    ome_version: Annotated[str | None, flag("VERSION", "The OME-Zarr version: 0.5 (default) or 0.4.")] = None


@dataclass(frozen=True)
class RunFlags:
    """The flags that say where and how to run, and what to report."""

    config: Annotated[
        Path | None, flag("FILE", "Read workers, memory, scratch and cluster from this file.")
    ] = None
    workers: Annotated[
        int | None, flag("N", "The number of tiles to work on at a time. Default: one for each core.")
    ] = None
    memory: Annotated[
        str | None, flag("SIZE", "The memory budget, such as 2GiB. Default: to suit the machine.")
    ] = None
    tile: Annotated[str | None, flag("SIDE", "Force a tile size, such as 2048 or 64,512,512.")] = None
    scratch: Annotated[
        str | None, flag("DIR", "The folder for data between stages. Default: beside the output.")
    ] = None
    scheduler: Annotated[str | None, flag("ADDRESS", "Run on this Dask scheduler's workers.")] = None
    overwrite: Annotated[bool, switch("--overwrite", "Replace outputs that hold something else.")] = False
    force: Annotated[bool, switch("--force", "Compute and replace outputs even if they are up to date.")] = (
        False
    )
    report: Annotated[Path | None, flag("FILE", "Write a report to this .html or .json file.")] = None
    quiet: Annotated[bool, switch("--quiet", "Show neither progress nor the report.")] = False


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a Typer command take groups of flags: parameters that are annotated with a dataclass.

    Typer sees a function that has a parameter for each field of each group. That function gathers the values
    into instances of the dataclasses, and calls `command` with them.
    """
    groups: dict[str, Any] = {}
    fields_of_group: dict[str, list[str]] = {}
    flattened: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            fields = inspect.signature(groups[name]).parameters
            fields_of_group[name] = list(fields)
            flattened += fields.values()
        else:
            flattened.append(parameter)

    @functools.wraps(command)
    def call_with_groups(**values: Any) -> None:
        for name, group in groups.items():
            group_values = {field: values.pop(field) for field in fields_of_group[name]}
            values[name] = group(**group_values)
        command(**values)

    # Only among keyword-only parameters may one without a default follow one that has a default.
    flattened = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flattened]
    call_with_groups.__signature__ = inspect.Signature(flattened)  # type: ignore[attr-defined]
    call_with_groups.__annotations__ = {parameter.name: parameter.annotation for parameter in flattened}
    return call_with_groups
