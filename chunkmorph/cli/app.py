"""The commands and their flags. Each imports what it needs when called, so that help is instant."""

from pathlib import Path
from typing import Annotated

import typer

from chunkmorph.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

Pairs = list[str] | None
WorkflowFile = Annotated[Path, typer.Argument(metavar="WORKFLOW", help="A workflow file.")]
Inputs = Annotated[Pairs, typer.Option("--input", metavar="NAME=PATH", help="Read an input from here.")]
Outputs = Annotated[Pairs, typer.Option("--output", metavar="NAME=PATH", help="Write a step's result here.")]
Params = Annotated[
    Pairs, typer.Option("--set", metavar="NAME=VALUE", help="Set one of the workflow's params.")
]
ConfigFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Workers, memory and scratch, from a file.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Tiles at a time. Default: one for each core.")
]
Memory = Annotated[
    str | None, typer.Option(metavar="SIZE", help="The budget, such as 2GiB. Default: half of all.")
]
Tile = Annotated[str | None, typer.Option(metavar="SIDE", help="Force the tiles: 2048, or 64,512,512.")]
Scratch = Annotated[
    str | None, typer.Option(metavar="DIR", help="For data between stages. Default: by the output.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that hold something else.")]
ReportFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the report to a .json file.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show neither progress nor the report.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"chunkmorph {__version__}")
        raise typer.Exit


@app.callback()
def _chunkmorph(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Exact mathematical morphology on images larger than memory."""


@app.command("plan", help="Check a workflow and show its stages, tiles, halos, memory and scratch space.")
@app.command("run", help="Run a workflow.")
def _run_or_plan(
    context: typer.Context,
    workflow: WorkflowFile,
    config: ConfigFile = None,
    inputs: Inputs = None,
    outputs: Outputs = None,
    params: Params = None,
    workers: Workers = None,
    memory: Memory = None,
    tile: Tile = None,
    scratch: Scratch = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    report: ReportFile = None,
    quiet: Quiet = False,
) -> None:
    from chunkmorph.cli import running

    job = running.workflow_job(workflow, inputs or [], outputs or [], params or [])
    options = running.Options(config, workers, memory, tile, scratch, scheduler, overwrite, report, quiet)
    (running.show_plan if context.info_name == "plan" else running.run)(job, options)


@app.command(context_settings={"ignore_unknown_options": True}, options_metavar="[OPTIONS]")
def apply(
    words: Annotated[list[str], typer.Argument(metavar="OP INPUT OUTPUT [--PARAMETER VALUE]...")],
    axes: Annotated[
        str | None, typer.Option(metavar="LETTERS", help="The inputs' axes, such as czyx.")
    ] = None,
    chunks: Annotated[str | None, typer.Option(metavar="SIDE", help="The output's chunks.")] = None,
    shards: Annotated[str | None, typer.Option(metavar="SIDE", help="The output's shards.")] = None,
    compression: Annotated[str | None, typer.Option(metavar="NAME", help="zstd, lz4, gzip or none.")] = None,
    config: ConfigFile = None,
    workers: Workers = None,
    memory: Memory = None,
    tile: Tile = None,
    scratch: Scratch = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    report: ReportFile = None,
    quiet: Quiet = False,
) -> None:
    """Apply one operator.

    Its parameters are flags, as in --footprint disk:7 or --mask mask.zarr. 'chunkmorph ops OP' lists them.
    """
    from chunkmorph.cli import running
    from chunkmorph.cli.one_operator import operator_job

    job = operator_job(words, axes, chunks, shards, compression)
    running.run(
        job, running.Options(config, workers, memory, tile, scratch, scheduler, overwrite, report, quiet)
    )


@app.command()
def info(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A stored image.")],
    axes: Annotated[str | None, typer.Option(metavar="LETTERS", help="Its axes, such as czyx.")] = None,
) -> None:
    """Show an image's shape, type and storage."""
    from chunkmorph.cli.describe import describe_image

    print(describe_image(path, axes))


@app.command()
def ops(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="An operator or an alias.")] = None,
) -> None:
    """List the operators, or explain one."""
    from chunkmorph.cli.describe import describe_operator, list_operators

    print(list_operators() if name is None else describe_operator(name))


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path("demo"),
    workflow: Annotated[str, typer.Option(metavar="NAME", help="Which one to show.")] = "opening-by-build",
    size: Annotated[
        int | None, typer.Option(metavar="SIDE", min=64, help="The inputs' side in pixels.")
    ] = None,
) -> None:
    """Make an image, run a shipped workflow on it, and draw before and after.

    The workflows are opening-by-build, nuclei, terrain, geodesic-closing, cells-thinning, graph-dilation
    and granulometry.
    """
    from chunkmorph.cli.extras import require

    require("demo", "skimage", "PIL")
    from chunkmorph.cli.demo import run_demo

    run_demo(folder, workflow, size)
