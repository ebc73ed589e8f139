"""`chunkmorph plan`: shows how a job would run, and computes nothing."""

import shutil

from chunkmorph.cli.flags import RunFlags
from chunkmorph.cli.reports.writing import check_report_path
from chunkmorph.cli.running import settings_from_flags
from chunkmorph.core.units import format_bytes
from chunkmorph.engine.runtime.outputs import Replacing
from chunkmorph.engine.runtime.saving import SaveRun
from chunkmorph.io.storage.locations import locate
from chunkmorph.workflow.building import Job


def _notes(job: Job, run: SaveRun, flags: RunFlags) -> list[str]:
    """Return what a user should know before the run: obstacles, a resumption, and a queue's job script."""
    notes = []
    kept = run.report_before_work().up_to_date
    for request in job.requests:
        if not (flags.overwrite or flags.force or request.shown in kept) and locate(request.path).exists():
            notes.append(f"{request.shown} holds something else: the run needs --overwrite")
    if run.resumes:
        notes.append("an earlier run was stopped: this one goes on from there")
    if not run.plan:
        return notes
    if run.plan.workers.is_provisional:
        notes.append("the cluster has no worker yet: the run plans again when the first arrives")
    existing_folder = next(folder for folder in run.scratch.parents if folder.exists())
    free = shutil.disk_usage(existing_folder).free
    if run.plan.scratch_bytes > free:
        notes.append(f"scratch has only {format_bytes(free)} free, which may be too little: see --scratch")
    job_script = getattr(run.plan.workers, "job_script", None)  # only a queue has one
    if job_script:
        notes.append(f"each job runs:\n{job_script()}")
    return notes


def show_plan(job: Job, flags: RunFlags) -> None:
    """Make the checks that a run would make, and print the plan and the outputs that are up to date."""
    check_report_path(job, flags)
    with settings_from_flags(flags) as settings:
        run = SaveRun(job.requests, settings, Replacing(flags.overwrite, flags.force, only_plans=True))
    plan = str(run.plan) if run.plan else ""
    sections = [plan, str(run.report_before_work()), *_notes(job, run, flags)]
    print("\n".join(section for section in sections if section))
