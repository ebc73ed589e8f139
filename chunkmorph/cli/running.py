"""Runs a job with the settings that the command's flags ask for."""

import logging
from contextlib import AbstractContextManager

from chunkmorph.cli.flags import RunFlags
from chunkmorph.cli.jobs import parse_sides
from chunkmorph.cli.reports.writing import check_report_path, write_report
from chunkmorph.engine.runtime.outputs import Replacing
from chunkmorph.engine.runtime.report import Report
from chunkmorph.engine.runtime.saving import SaveRun
from chunkmorph.engine.runtime.settings import Settings
from chunkmorph.io.storage.locations import local_path
from chunkmorph.workflow.building import Job
from chunkmorph.workflow.config import load_config
from chunkmorph.workflow.run_settings import settings_from_config


def settings_from_flags(flags: RunFlags) -> AbstractContextManager[Settings]:
    """Return a context that yields the settings of the config file, overridden by the other flags.

    This also sets the level of chunkmorph's logger, so that --quiet lets only errors through.
    """
    logging.getLogger("chunkmorph").setLevel(logging.ERROR if flags.quiet else logging.NOTSET)
    config_path = None if flags.config is None else local_path(flags.config)
    return settings_from_config(
        load_config(config_path),
        flags.scheduler,
        workers=flags.workers,
        memory=flags.memory,
        tile=parse_sides("--tile", flags.tile),
        scratch=flags.scratch,
        progress=not flags.quiet,
    )


def run_job(job: Job, flags: RunFlags) -> Report:
    """Compute and save the job's results. Print and write the report as the flags say, and return it."""
    report_path = check_report_path(job, flags)
    with settings_from_flags(flags) as settings:
        report = SaveRun(job.requests, settings, Replacing(flags.overwrite, flags.force)).run()
    if not flags.quiet:
        print(report)
    if report_path is not None:
        write_report(report, job, report_path)
    return report
