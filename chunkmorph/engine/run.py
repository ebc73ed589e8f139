"""Takes images from a plan to their outputs, or into memory."""

import numbers
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from chunkmorph.engine.executors import choose_executor
from chunkmorph.engine.graph import Node, sources
from chunkmorph.engine.local_stages import GatherStage
from chunkmorph.engine.outputs import Request, prepare_outputs
from chunkmorph.engine.planner import Plan, make_plan
from chunkmorph.engine.progress import make_progress
from chunkmorph.engine.reduce import Reduce, ReduceStage
from chunkmorph.engine.report import Report, StageReport
from chunkmorph.engine.stage import Runner
from chunkmorph.engine.staging import Target
from chunkmorph.errors import RefusedError, RunError, concerning
from chunkmorph.io.drafts import ImageOutput
from chunkmorph.io.locations import Local, PathLike, local_path
from chunkmorph.io.output import check_writable
from chunkmorph.units import format_bytes, parse_bytes


@dataclass(frozen=True)
class Settings:
    """Where and how a run takes place. None of it bears on the pixels."""

    tile: Any = None
    workers: int | None = None
    memory: int | str | None = None
    client: Any = None
    scratch: PathLike | None = None
    progress: bool = False

    def scratch_folder(self, default: Path) -> Path:
        """A name for the run's own folder, which is all that the run ever deletes."""
        parent = default if self.scratch is None else local_path(self.scratch).resolve()
        if self.scratch is not None:
            with concerning("scratch"):
                check_writable(parent)
        return parent / f".chunkmorph-scratch-{uuid.uuid4().hex[:12]}"

    def plan(self, targets: Sequence[Target], scratch: Path) -> Plan:
        workers: Any = self.workers
        if workers is not None and (
            isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or int(workers) < 1
        ):
            raise RefusedError(f"workers must be a whole number above 0, not {workers!r}.")
        for source in sources(target.node for target in targets):
            if any(location.contains(Local(scratch)) for location in source.locations):
                raise RefusedError(f"scratch {scratch.parent} lies inside an input. Choose another folder.")
        memory = None if self.memory is None else max(parse_bytes(self.memory), 1)
        return make_plan(
            targets,
            choose_executor(self.client, None if workers is None else int(workers)),
            self.tile,
            memory,
            scratch,
        )


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"{error}. Check the disk's space and permissions, then run again.") from error


def execute(plan: Plan, scratch: Path, shown: bool) -> list[StageReport]:
    reports, progress = [], make_progress(shown)
    if plan.scratch_bytes:
        scratch.mkdir(parents=True)
    try:
        for number, (stage, allowance) in enumerate(plan.stages, start=1):
            report, began = StageReport(stage.name, stage.tiles), time.perf_counter()
            progress.begin_stage(f"[{number}/{len(plan.stages)}] {stage.name}")
            stage.run(Runner(plan.executor, allowance, report, progress))
            for spent in stage.releases:
                shutil.rmtree(spent.folder, ignore_errors=True)
            report.seconds = time.perf_counter() - began
            progress.end_stage(report)
            reports.append(report)
    finally:
        progress.close()
    return reports


@contextmanager
def removing(folder: Path) -> Iterator[None]:
    try:
        with _disk_errors():
            yield
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def compute(node: Node, settings: Settings) -> Any:
    if not isinstance(node.operation, Reduce) and node.header.nbytes > psutil.virtual_memory().total:
        raise RefusedError(
            f"the result takes {format_bytes(node.header.nbytes)}, which is more than this machine's memory. "
            "Save it, or compute a slice."
        )
    scratch = settings.scratch_folder(Path(tempfile.gettempdir()))
    plan = settings.plan([Target(node)], scratch)
    with removing(scratch):
        execute(plan, scratch, settings.progress)
    last, _ = plan.stages[-1]
    assert isinstance(last, GatherStage | ReduceStage)
    return last.result


class Saving:
    """A save that has passed every check and has touched nothing yet."""

    def __init__(self, requests: Sequence[Request], settings: Settings, overwrite: bool) -> None:
        self._settings, self._overwrite = settings, overwrite
        self._outputs, self.up_to_date = prepare_outputs(requests, overwrite)
        self.plan: Plan | None = None
        if self._outputs:
            # Beside the output there is room for an image, and every worker can reach it.
            folders = [
                output.location.path.parent
                for _, output in self._outputs
                if isinstance(output.location, Local)
            ]
            self._scratch = settings.scratch_folder(folders[0] if folders else Path(tempfile.gettempdir()))
            for _, output in self._outputs:
                if output.location.contains(Local(self._scratch)):
                    raise RefusedError(
                        f"scratch {self._scratch.parent} lies inside an output. Choose another folder."
                    )
            targets = [
                Target(
                    request.node,
                    output.levels[0] if isinstance(output, ImageOutput) else output,
                    output.location.name,
                )
                for request, output in self._outputs
            ]
            self.plan = settings.plan(targets, self._scratch)

    def run(self) -> Report:
        report, began = Report(up_to_date=self.up_to_date), time.perf_counter()
        if self.plan is None:
            return report
        with removing(self._scratch):
            try:
                for _, output in self._outputs:
                    output.begin()
                report.stages = execute(self.plan, self._scratch, self._settings.progress)
                for request, output in self._outputs:
                    output.publish(self._overwrite)
                    report.written.append(request.shown)
            finally:
                for _, output in self._outputs:
                    output.discard()
        report.seconds = time.perf_counter() - began
        return report
