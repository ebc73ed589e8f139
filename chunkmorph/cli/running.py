"""Runs or plans what the command line asks for."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from chunkmorph.cli.flags import Options
from chunkmorph.cli.jobs import parse_sides
from chunkmorph.engine.outputs import check_apart
from chunkmorph.engine.report import Report
from chunkmorph.engine.run import Saving, Settings
from chunkmorph.errors import RefusedError, RunError, concerning
from chunkmorph.io.locations import Local, local_path, locate
from chunkmorph.io.output import check_writable
from chunkmorph.workflow.building import Job
from chunkmorph.workflow.loading import load_settings

_CONNECT_SECONDS = 10


@contextmanager
def _settings(options: Options) -> Iterator[Settings]:
    settings = load_settings(
        options.config and local_path(options.config),
        workers=options.workers,
        memory=options.memory,
        tile=parse_sides("--tile", options.tile),
        scratch=options.scratch,
        progress=not options.quiet,
    )
    if options.scheduler is None:
        yield settings
        return
    from distributed import Client

    try:
        client = Client(options.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RefusedError(
            f"no Dask scheduler answers at {options.scheduler} ({error}). Check the address."
        ) from None
    with client:
        yield replace(settings, client=client)


def _report_path(job: Job, options: Options) -> Path | None:
    if options.report is None:
        return None
    with concerning(f"--report {options.report}"):
        path = local_path(options.report).resolve()
        if path.suffix.lower() != ".json" or path.is_dir():
            raise RefusedError("a report is a .json file. Give it that suffix.")
        if not path.parent.is_dir():
            raise RefusedError(f"there is no folder {path.parent}. Make it, or choose another.")
        check_writable(path.parent)
        check_apart(Local(path), job.inputs + ([locate(options.config)] if options.config else []), "input")
        check_apart(Local(path), [locate(request.path) for request in job.requests], "output")
    return path


def run(job: Job, options: Options) -> Report:
    report_path = _report_path(job, options)
    with _settings(options) as settings:
        report = Saving(job.requests, settings, options.overwrite).run()
    if not options.quiet:
        print(report)
    if report_path is not None:
        try:
            report_path.write_text(json.dumps(report.to_dict(), indent=2) + "\n")
        except OSError as error:
            raise RunError(
                f"the outputs are complete, but the report could not be written: {error}."
            ) from None
    return report


def show_plan(job: Job, options: Options) -> None:
    _report_path(job, options)
    with _settings(options) as settings:
        saving = Saving(job.requests, settings, overwrite=True)
    taken = [each.shown for each in job.requests if locate(each.path).exists() and not options.overwrite]
    notes = [
        f"{path} holds something else: the run needs --overwrite"
        for path in taken
        if path not in saving.up_to_date
    ]
    print(
        "\n".join(filter(None, [str(saving.plan or ""), str(Report(up_to_date=saving.up_to_date)), *notes]))
    )
