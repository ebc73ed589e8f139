"""Declares the commands and their flags. The docstring of a command is its help.

Each command imports what it needs when it is called, so that help and completion are instant.
"""

from pathlib import Path
from typing import Annotated

import typer

from chunkmorph.cli.completion import complete_apply_word, complete_operator, complete_shipped_file
from chunkmorph.cli.flags import (
    ReadFlags,
    RunFlags,
    WorkflowFlags,
    WriteFlags,
    flag,
    switch,
    with_flag_groups,
)
from chunkmorph.version import __version__

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

WorkflowFile = Annotated[Path, typer.Argument(metavar="WORKFLOW", help="A workflow file.")]


def _show_version(requested: bool) -> None:
    if requested:
        print(f"chunkmorph {__version__}")
        raise typer.Exit


@app.callback()
def _chunkmorph(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Exact mathematical morphology on images larger than memory."""


@app.command()
@with_flag_groups
def run(workflow: WorkflowFile, workflow_flags: WorkflowFlags, run_flags: RunFlags) -> None:
    """Run a workflow."""
    from chunkmorph.cli.jobs import workflow_job
    from chunkmorph.cli.running import run_job

    run_job(workflow_job(workflow, workflow_flags), run_flags)


@app.command()
@with_flag_groups
def plan(workflow: WorkflowFile, workflow_flags: WorkflowFlags, run_flags: RunFlags) -> None:
    """Check a workflow and show its stages, tiles, halos, memory and scratch space."""
    from chunkmorph.cli.commands.plan import show_plan
    from chunkmorph.cli.jobs import workflow_job

    show_plan(workflow_job(workflow, workflow_flags), run_flags)


@app.command()
@with_flag_groups
def preview(
    workflow: WorkflowFile,
    workflow_flags: WorkflowFlags,
    region: Annotated[
        str | None,
        flag("Y0:Y1,X0:X1", "The region to draw, with Z0:Z1 first in a volume. Default: the centre."),
    ] = None,
    out: Annotated[Path, flag("FILE", "The picture to write. Default: preview.png.")] = Path("preview.png"),
    overwrite: Annotated[bool, switch("--overwrite", "Replace a file that is not a preview.")] = False,
) -> None:
    """Draw every step of a workflow on one region, to tune it before a long run."""
    from chunkmorph.cli.commands.preview import run_preview

    run_preview(workflow, workflow_flags, region=region, out=out, overwrite=overwrite)


# The operator's parameters are unknown to Typer, which leaves them among the words.
@app.command(context_settings={"ignore_unknown_options": True}, options_metavar="[OPTIONS]")
@with_flag_groups
def apply(
    words: Annotated[
        list[str],
        typer.Argument(metavar="OP INPUT OUTPUT [--PARAMETER VALUE]...", autocompletion=complete_apply_word),
    ],
    read_flags: ReadFlags,
    write_flags: WriteFlags,
    run_flags: RunFlags,
) -> None:
    """Apply one operator.

    Its parameters are flags, as in --footprint disk:7 or --mask mask.zarr. 'chunkmorph ops OP' lists them.
    """
    from chunkmorph.cli.commands.apply import operator_job
    from chunkmorph.cli.running import run_job

    run_job(operator_job(words, read_flags, write_flags), run_flags)


@app.command()
@with_flag_groups
def convert(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="A stored image.")],
    output: Annotated[
        str,
        typer.Argument(metavar="OUTPUT", help="A path whose suffix picks the format, such as .ome.zarr."),
    ],
    read_flags: ReadFlags,
    write_flags: WriteFlags,
    run_flags: RunFlags,
) -> None:
    """Write an image in another format, with its metadata."""
    from chunkmorph.cli.jobs import conversion_job
    from chunkmorph.cli.running import run_job

    run_job(conversion_job(source, output, read_flags, write_flags), run_flags)


@app.command()
@with_flag_groups
def info(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A stored image.")], read_flags: ReadFlags
) -> None:
    """Show an image's shape, type, metadata and storage."""
    from chunkmorph.cli.describe import describe_image
    from chunkmorph.cli.jobs import open_input

    print(describe_image(open_input(path, read_flags)))


@app.command()
@with_flag_groups
def batch(
    workflow: WorkflowFile,
    out_dir: Annotated[str, flag("DIR", "The folder in which each item gets a folder for its outputs.")],
    workflow_flags: WorkflowFlags,
    run_flags: RunFlags,
    csv: Annotated[
        Path | None, flag("FILE", "A table with a row for each item, and a column for each input and param.")
    ] = None,
    encoding: Annotated[
        str | None, flag("NAME", "The table's encoding, such as cp1252 or gbk, if it is not Unicode.")
    ] = None,
    shard: Annotated[
        str | None, flag("I/N", "Run only every Nth item from the Ith, for a job array.")
    ] = None,
) -> None:
    """Run a workflow on many inputs: --input NAME='slides/*.svs', or --csv FILE."""
    from chunkmorph.cli.commands.batch import run_batch

    run_batch(
        workflow, workflow_flags, run_flags, out_dir=out_dir, sample_sheet=csv, encoding=encoding, shard=shard
    )


@app.command()
def clean(
    folders: Annotated[
        list[str] | None,
        typer.Argument(metavar="[DIR]...", help="The folders to search. Default: the current one."),
    ] = None,
    dry_run: Annotated[bool, switch("--dry-run", "Only list what would be removed.")] = False,
) -> None:
    """Remove the scratch data and unfinished outputs of runs that are no longer alive."""
    from chunkmorph.cli.commands.clean import remove_leftovers

    remove_leftovers(folders or ["."], dry_run=dry_run)


@app.command()
def ops(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="An operator or an alias.", autocompletion=complete_operator),
    ] = None,
) -> None:
    """List the operators, or explain one."""
    from chunkmorph.cli.describe import describe_operator, list_operators

    print(list_operators() if name is None else describe_operator(name))


@app.command()
def init(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]",
            help="The workflow or config to copy. Without it, all are listed.",
            autocompletion=complete_shipped_file,
        ),
    ] = None,
    target: Annotated[
        Path,
        typer.Argument(
            metavar="[PATH]", help="A new file, or a folder. Default: the current folder.", show_default=False
        ),
    ] = Path(),
) -> None:
    """Copy a shipped workflow or config, to start from."""
    from chunkmorph.cli.commands.init import copy_shipped_file, list_shipped_files

    if name is None:
        print(list_shipped_files())
    else:
        print(f"wrote {copy_shipped_file(name, target)}")


@app.command()
def schema(
    kind: Annotated[
        str, typer.Argument(metavar="[KIND]", help="The kind of file: workflow or config.")
    ] = "workflow",
) -> None:
    """Print the JSON Schema of workflows or configs, for an editor."""
    import json

    from chunkmorph.workflow.json_schema import json_schema

    print(json.dumps(json_schema(kind), indent=1))


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder to write to.")] = Path("demo"),
    workflow: Annotated[str, typer.Option(metavar="NAME", help="The workflow to run.")] = "opening-by-build",
    size: Annotated[
        int | None, typer.Option(metavar="SIDE", min=64, help="The side of the input images, in pixels.")
    ] = None,
) -> None:
    """Make an image, run a shipped workflow on it, and draw before and after.

    The workflows are opening-by-build, nuclei, terrain, geodesic-closing, cells-thinning, graph-dilation
    and granulometry.
    """
    from chunkmorph.core.extras import require

    require("demo")  # before the import below, which needs scikit-image
    from chunkmorph.cli.commands.demo import run_demo

    run_demo(folder, workflow, size)
