"""Runs or plans what the command line asks for."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from chunkmorph.engine.outputs import Request, check_apart
from chunkmorph.engine.report import Report
from chunkmorph.engine.run import Saving, Settings
from chunkmorph.errors import RefusedError, RunError, concerning
from chunkmorph.io.formats import local_path
from chunkmorph.io.output import check_writable
from chunkmorph.workflow.building import build, input_paths
from chunkmorph.workflow.document import parse_value
from chunkmorph.workflow.loading import load_settings, load_workflow

_CONNECT_SECONDS = 10


class Job(NamedTuple):
    requests: list[Request]
    inputs: list[Path]


@dataclass(frozen=True)
class Options:
    config: Path | None = None
    workers: int | None = None
    memory: str | None = None
    tile: str | None = None
    scratch: str | None = None
    scheduler: str | None = None
    overwrite: bool = False
    report: Path | None = None
    quiet: bool = False


def parse_sides(flag: str, text: str | None) -> int | list[int] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\d+( *[,x] *\d+)*", text.strip()):
        raise RefusedError(f"{flag} {text!r} is not a size. Write it as 2048, or 64,512,512.")
    sides = [int(side) for side in re.split("[,x]", text)]
    return sides[0] if len(sides) == 1 else sides


def _pairs(flag: str, texts: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = text.partition("=")
        if not name or not value:
            raise RefusedError(f"{flag} {text!r} lacks a name or a value. Write it as {flag} NAME=VALUE.")
        if pairs.setdefault(name, value) != value:
            raise RefusedError(f"{flag} {name} is given twice. Keep one.")
    return pairs


def workflow_job(path: Path, inputs: Sequence[str], outputs: Sequence[str], params: Sequence[str]) -> Job:
    path, values = (
        local_path(path),
        {name: parse_value(text) for name, text in _pairs("--set", params).items()},
    )
    workflow, document = load_workflow(path, _pairs("--input", inputs), _pairs("--output", outputs), values)
    return Job(build(workflow, document), [path.resolve(), *input_paths(workflow)])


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
        check_apart(path, job.inputs + ([options.config.resolve()] if options.config else []), "input")
        check_apart(path, [local_path(request.path).resolve() for request in job.requests], "output")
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
    taken = [
        str(each.path) for each in job.requests if local_path(each.path).exists() and not options.overwrite
    ]
    notes = [
        f"{path} holds something else: the run needs --overwrite"
        for path in taken
        if path not in saving.up_to_date
    ]
    print(
        "\n".join(filter(None, [str(saving.plan or ""), str(Report(up_to_date=saving.up_to_date)), *notes]))
    )
