"""Takes results to their outputs, going on from wherever an earlier run of the same work stopped.

A run *claims*, or locks, a scratch folder and the hidden folder beside each output that holds its staging
directory. The plan's stages write into those. Only when every output is complete and on the disk, and the
inputs are still as they were, does each take its name.

Each claimed folder holds a *manifest*, which names the *work* (a hash of the outputs' paths and fingerprints
and of this code), the attempt at it, and that attempt's tiles. A later run goes on from the journal only if
it does the same work, and every folder still has the same manifest.
"""

import json
import sys
import tempfile
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from chunkmorph.core.errors import NonResumableError, RefusedError, error_context
from chunkmorph.core.hashing import digest
from chunkmorph.engine.planning.plan import Plan, TilingChoices
from chunkmorph.engine.runtime.execution import disk_errors, execute, required_paths
from chunkmorph.engine.runtime.executors.base import Executor
from chunkmorph.engine.runtime.inputs import InputWatch
from chunkmorph.engine.runtime.journal import Journal
from chunkmorph.engine.runtime.outputs import Replacing, SaveRequest, prepare_outputs
from chunkmorph.engine.runtime.report import Report
from chunkmorph.engine.runtime.settings import Settings
from chunkmorph.io.outputs.output import staging_root_of
from chunkmorph.io.storage.claims import SCRATCH_PREFIX, Claim
from chunkmorph.io.storage.locations import LocalPath, Location

RESUME_NOTE = "What was done is kept: the same command goes on from there, and 'chunkmorph clean' removes it."

_MANIFEST = "manifest.json"


class _Attempt(NamedTuple):
    """A plan with its manifest. Every run that resumes it belongs to the same attempt."""

    plan: Plan[Executor]
    manifest: dict[str, Any]


@cache
def _source_code_digest() -> str:
    """Return a hash of this package. Scratch data has no version, so only the code that wrote it reads it."""
    package = Path(__file__).parents[2]
    return digest(sys.byteorder, *(path.read_bytes() for path in sorted(package.rglob("*.py"))))


def _read_manifest(folder: Location) -> dict[str, Any]:
    """Return a folder's manifest, or an empty one if it has none that can be read."""
    with suppress(OSError, ValueError):
        return dict(json.loads((folder / _MANIFEST).read()))
    return {}


def _scratch_folder(outputs: Sequence[Location], settings: Settings) -> LocalPath:
    """Return the run's scratch folder. The same outputs always give the same one, so a rerun finds it."""
    outputs = sorted(outputs, key=str)
    # Beside an output there is room for an image, and every worker can reach it.
    local_folders = [output.path.parent for output in outputs if isinstance(output, LocalPath)]
    parent = settings.scratch_parent(local_folders[0] if local_folders else Path(tempfile.gettempdir()))
    scratch = LocalPath(parent / f"{SCRATCH_PREFIX}{digest(*map(str, outputs))[:12]}")
    if any(output.contains(scratch) for output in outputs):
        raise RefusedError(f"scratch {scratch.parent} lies inside an output. Choose another folder.")
    return scratch


class SaveRun:
    """One call of `save`. Making it checks and plans everything and writes nothing; `run` does the work."""

    def __init__(self, requests: Sequence[SaveRequest], settings: Settings, replacing: Replacing) -> None:
        self._settings = settings
        self._replacing = replacing
        self._inputs = InputWatch([request.node for request in requests], needs_fingerprints=True)
        self._to_write, self._up_to_date, self._altered = prepare_outputs(requests, self._inputs, replacing)
        self._targets = [prepared.target for prepared in self._to_write]
        locations = [prepared.output.location for prepared in self._to_write + self._up_to_date]
        self._scratch = _scratch_folder(locations, settings)
        self._work = self._work_digest()
        self._attempt: _Attempt | None = None
        self.resumes = False
        """Whether the run goes on from an earlier one that was stopped."""
        if self._to_write:
            earlier = self._earlier_attempt()
            self.resumes = earlier is not None
            self._attempt = earlier or self._new_attempt()
        # This says whether the claimed folders outlive the run. An early failure must not lose earlier work.
        self._keep_folders = self.resumes

    @property
    def plan(self) -> Plan[Executor] | None:
        """The plan, or None if every output is up to date."""
        return None if self._attempt is None else self._attempt.plan

    @property
    def scratch(self) -> Path:
        """The run's scratch folder."""
        return self._scratch.path

    def report_before_work(self) -> Report:
        """Return a report that names only the outputs that are not going to be written."""
        return Report(
            up_to_date=[prepared.request.shown for prepared in self._up_to_date],
            altered=[prepared.request.shown for prepared in self._altered],
        )

    def run(self) -> Report:
        """Write the outputs. After a failure, finished work is kept if a later run could go on from it."""
        began = time.perf_counter()
        report = self.report_before_work()
        self._remove_leftovers()
        if self._attempt is None:
            return report
        with disk_errors(), ExitStack() as stack:
            claims = self._claim_folders(stack)
            self._attempt, journal = self._open_journal(self._attempt, claims)
            self._attempt, journal = self._fit_to_workers(self._attempt, journal, claims)
            stack.enter_context(closing(journal))
            try:
                self._write_outputs(self._attempt.plan, claims, journal, report)
            except BaseException as error:
                self._keep_folders = journal.holds_work and not isinstance(error, NonResumableError)
                if self._keep_folders:
                    error.add_note(RESUME_NOTE)
                raise
            self._keep_folders = False
        report.seconds = time.perf_counter() - began
        return report

    def _work_digest(self) -> str | None:
        """Return a hash of all that scratch data depend on, or None if some output has no fingerprint."""
        outputs = [prepared.output for prepared in self._to_write]
        if any(output.fingerprint is None for output in outputs):
            return None
        fingerprints = [(str(output.location), output.fingerprint) for output in outputs]
        # A forced run goes on only from another forced one, since the user distrusts all that came before.
        return digest(fingerprints, _source_code_digest(), str(self._scratch), bool(self._replacing.force))

    def _earlier_attempt(self) -> _Attempt | None:
        """Return the attempt of a stopped run of this work, provided that its tiles fit this run's memory."""
        manifest = _read_manifest(self._scratch)
        if self._work is None or manifest.get("work") != self._work:
            return None
        try:
            data_folder = self.scratch / str(uuid.UUID(manifest["attempt"]))
            plan = self._settings.plan(self._targets, data_folder, TilingChoices(**manifest["choices"]))
        except (RefusedError, LookupError, TypeError, ValueError):
            return None
        return _Attempt(plan, manifest)

    def _new_attempt(self) -> _Attempt:
        """Plan with a new data folder, to which no task of a run that was killed can still be writing."""
        name = str(uuid.uuid4())
        plan = self._settings.plan(self._targets, self.scratch / name)
        return _Attempt(plan, {"work": self._work, "attempt": name, "choices": plan.choices._asdict()})

    def _remove_leftovers(self) -> None:
        """Remove the folders of a run that was killed just after its outputs had taken their names."""
        folders = [staging_root_of(prepared.output.location) for prepared in self._up_to_date]
        if not self._to_write:
            folders.append(self._scratch)
        for folder in folders:
            with suppress(RefusedError, OSError):
                if folder.exists():
                    Claim(folder).take().end(keep=False)

    def _claim_folders(self, stack: ExitStack) -> list[Claim]:
        """Claim the folder beside each output, and last the scratch folder, until `stack` is closed."""

        def claim(folder: Location) -> Claim:
            taken = Claim(folder).take()
            stack.callback(lambda: taken.end(keep=self._keep_folders))
            return taken

        claims = []
        for request, output, _ in self._to_write:
            with error_context(f"output {request.path}"):
                claims.append(claim(staging_root_of(output.location)))
                # Another run may have finished since the first check.
                output.check_place(self._replacing.is_allowed)
        with error_context(f"scratch {self.scratch}"):
            claims.append(claim(self._scratch))
        return claims

    def _open_journal(self, attempt: _Attempt, claims: Sequence[Claim]) -> tuple[_Attempt, Journal]:
        """Resume `attempt` if every folder is as it was left. Otherwise, empty them all and begin anew."""
        journal_path = self.scratch / "journal"
        outputs = [prepared.output for prepared in self._to_write]
        contents = [output.staged_contents for output in outputs]
        if self.resumes:
            journal = Journal(journal_path, contents)
            is_as_left = all(_read_manifest(claim.folder) == attempt.manifest for claim in claims)
            data_folder = self._scratch / attempt.manifest["attempt"]
            if is_as_left and journal.resume(
                [data_folder, *(output.staging_directory for output in outputs)]
            ):
                return attempt, journal
            self.resumes = False
            attempt = self._new_attempt()
        for claim in claims:
            (claim.folder / _MANIFEST).remove()  # This goes first, so that a half-emptied folder has none.
            claim.clear()
            (claim.folder / _MANIFEST).write(json.dumps(attempt.manifest).encode())
        return attempt, Journal(None if self._work is None else journal_path, contents)

    def _fit_to_workers(
        self, attempt: _Attempt, journal: Journal, claims: Sequence[Claim]
    ) -> tuple[_Attempt, Journal]:
        """Plan again if the cluster had no worker yet. A resumed run keeps its tiles if they still fit."""
        has_work = len(journal.finished) < len(attempt.plan.stages)
        if not has_work or (settings := self._settings.once_workers_arrive(attempt.plan)) is None:
            return attempt, journal
        self._settings = settings
        if self.resumes and (earlier := self._earlier_attempt()) is not None:
            return earlier, journal
        self.resumes = False
        return self._open_journal(self._new_attempt(), claims)

    def _write_outputs(
        self, plan: Plan[Executor], claims: Sequence[Claim], journal: Journal, report: Report
    ) -> None:
        """Run the plan, finish every output in its staging directory, and then give each its name."""
        written_by_workers = [staging_root_of(prepared.output.location) for prepared in self._to_write]
        if plan.scratch_bytes:
            written_by_workers.append(self._scratch)
        folders = [folder.path for folder in written_by_workers if isinstance(folder, LocalPath)]
        paths = required_paths((target.node for target in self._targets), folders)
        report.stages = execute(plan, paths, self._inputs, journal, self._settings.progress)

        for prepared in self._to_write:  # This may take long, so all are finished before any is published.
            prepared.output.finish()
        self._inputs.confirm()
        for claim in claims:
            claim.check()
        for prepared in self._to_write:
            prepared.output.publish(self._replacing.is_allowed)
            report.written.append(prepared.request.shown)
