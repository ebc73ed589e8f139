"""Flags that several commands share. A command takes a whole group as one parameter."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


@dataclass(frozen=True)
class Bindings:
    inputs: Annotated[list[str] | None, flag("NAME=PATH", "Read an input from here.", "--input")] = None
    outputs: Annotated[list[str] | None, flag("NAME=PATH", "Write a step's result here.", "--output")] = None
    params: Annotated[list[str] | None, flag("NAME=VALUE", "Set one of the workflow's params.", "--set")] = (
        None
    )


@dataclass(frozen=True)
class Reading:
    level: Annotated[int, flag("N", "Of a pyramid; 0 is the finest.")] = 0
    channel: Annotated[str | None, flag("NAME", "Only this channel, by name or number.")] = None
    series: Annotated[str | None, flag("NAME", "One of several images in the input.")] = None
    axes: Annotated[str | None, flag("LETTERS", "The input's axes, such as czyx.")] = None
    pixel_size: Annotated[str | None, flag("SIZE", "Such as 0.5um, or 2um,0.5um,0.5um.")] = None
    nodata: Annotated[str | None, flag("VALUE", "The value of missing pixels, or false for none.")] = None
    overlap: Annotated[str | None, flag("PIXELS", "What the files of a pattern share.")] = None


@dataclass(frozen=True)
class Writing:
    chunks: Annotated[str | None, flag("SIDE", "The output's chunks, or a TIFF's tiles.")] = None
    shards: Annotated[str | None, flag("SIDE", "The output's shards, or false for none.")] = None
    compression: Annotated[str | None, flag("NAME", "zstd, lz4, gzip or none.")] = None
    as_labels: Annotated[bool, switch("--as-labels", "Mark the output as a label image.")] = False
    ome_version: Annotated[str | None, flag("VERSION", "Of OME-Zarr: 0.5, the default, or 0.4.")] = None


@dataclass(frozen=True)
class Options:
    config: Annotated[Path | None, flag("FILE", "Workers, memory, scratch and cluster, from a file.")] = None
    workers: Annotated[int | None, flag("N", "Tiles at a time. Default: one for each core.")] = None
    memory: Annotated[str | None, flag("SIZE", "The budget, such as 2GiB. Default: to suit the machine.")] = (
        None
    )
    tile: Annotated[str | None, flag("SIDE", "Force the tiles: 2048, or 64,512,512.")] = None
    scratch: Annotated[str | None, flag("DIR", "For data between stages. Default: by the output.")] = None
    scheduler: Annotated[str | None, flag("ADDRESS", "Run on this Dask scheduler's workers.")] = None
    overwrite: Annotated[bool, switch("--overwrite", "Replace outputs that hold something else.")] = False
    report: Annotated[Path | None, flag("FILE", "Write a report: .html or .json.")] = None
    quiet: Annotated[bool, switch("--quiet", "Show neither progress nor the report.")] = False


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a flag for each field of each group among the command's parameters."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def run(**flags: Any) -> None:
        made = {
            name: group(**{each: flags.pop(each) for each in members[name]}) for name, group in groups.items()
        }
        command(**flags, **made)

    flat = [
        each.replace(kind=each.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for each in members.get(name, {name: parameter}).values()
    ]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run
