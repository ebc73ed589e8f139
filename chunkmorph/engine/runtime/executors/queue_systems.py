"""How to ask Slurm, PBS, SGE and LSF which jobs are alive, and where they put a job's log."""

import asyncio
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

COMMAND_SECONDS = 60.0
"""How long a command of the queue may take. Some wait for ever while its server is down."""

_OUTAGE = re.compile(
    "timed out|unable to contact|cannot connect|connection refused|not responding|is down|temporarily unav",
    re.IGNORECASE,
)
_TAIL_BYTES = 4096
_TAIL_LINES = 15


class QueueCommandError(Exception):
    """A command of the queue gave no answer that can be used."""


class CommandOutput(NamedTuple):
    """The exit status of a command, and what it printed."""

    status: int
    output: str
    errors: str


async def run_command(words: Sequence[str]) -> CommandOutput:
    """Run a command of the queue. Raise QueueCommandError if it cannot be run or does not end."""
    # With these variables, a user's own defaults would hide some jobs.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    pipe = asyncio.subprocess.PIPE
    try:
        process = await asyncio.create_subprocess_exec(
            *words, stdin=asyncio.subprocess.DEVNULL, stdout=pipe, stderr=pipe, env=environment
        )
    except OSError as error:
        raise QueueCommandError(f"{words[0]} cannot be run ({error.strerror})") from None
    try:
        output, errors = await asyncio.wait_for(process.communicate(), COMMAND_SECONDS)
    except TimeoutError:
        raise QueueCommandError(f"{words[0]} gave no answer in {COMMAND_SECONDS:g} s") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
    return CommandOutput(
        await process.wait(), output.decode(errors="replace"), errors.decode(errors="replace")
    )


class Receipt(NamedTuple):
    """A job that the queue has taken."""

    number: str
    reply: str
    """What the command that submitted it printed, which may name the server or cluster that has it."""


def _slurm_cluster(job: Receipt) -> list[str]:
    return [f"--clusters={name}" for name in re.findall(r"on cluster (\S+)", job.reply)]


def _slurm_listing(jobs: Sequence[Receipt]) -> list[str]:
    numbers = ",".join(job.number for job in jobs)
    flags = ["--noheader", "--all", "--format=%i %T %r"]
    return ["squeue", *flags, *_slurm_cluster(jobs[0]), f"--jobs={numbers}"]


def _pbs_name(job: Receipt) -> str:
    """Return a job's number with the name of its server, which need not be the default one."""
    found = re.search(rf"\b{job.number}\.[\w.-]+", job.reply)
    return found[0] if found else job.number


@dataclass(frozen=True)
class QueueSystem:
    """The commands of one queue system, and how to read what they print."""

    cluster_class: str
    """The name of its class in dask-jobqueue."""
    listing: Callable[[Sequence[Receipt]], list[str]]
    """Gives the command that prints a line for each of these jobs, which starts with the job's number."""
    ended: str
    """A pattern for the line of a job that has ended, or that is held for good after an error."""
    unknown: str
    """A pattern for the complaint about a job that has been forgotten. That is an answer, not a failure."""
    naming: Callable[[Receipt], list[str]] = lambda job: [job.number]
    """Gives the arguments that name a job to the command that cancels it."""
    lag_seconds: float = 3
    """How long a job must be missing from the listing, which may be a little behind, to count as dead."""

    async def live_jobs(self, jobs: Sequence[Receipt]) -> set[str]:
        """Return the numbers of those `jobs` that wait or run. Raise QueueCommandError if that is unknown."""
        command = self.listing(jobs)
        status, output, errors = await run_command(command)
        complaints = [line for line in (errors.strip() or output.strip()).splitlines() if line.strip()]
        if status != 0 and not (complaints and all(re.search(self.unknown, line) for line in complaints)):
            cause = printable(complaints[-1]) if complaints else f"exit status {status}"
            raise QueueCommandError(f"{command[0]} failed ({cause})")
        listed = set()
        for line in output.splitlines():
            number = re.match(r"\s*(\d+)", line)
            if number and not re.search(self.ended, line):
                listed.add(number[1])
        return listed & {job.number for job in jobs}


QUEUE_SYSTEMS = {
    "slurm": QueueSystem(
        "SLURMCluster",
        _slurm_listing,
        ended=r"^\s*\d+\s+(BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|TIMEOUT)\b"
        r"|failed.requeued.held",
        unknown="Invalid job id",
        naming=lambda job: [*_slurm_cluster(job), job.number],
    ),
    "pbs": QueueSystem(
        "PBSCluster",
        lambda jobs: ["qstat", *map(_pbs_name, jobs)],
        ended=r"\s[CF]\s+\S+\s*$",
        unknown="Unknown Job|Job has finished",
        naming=lambda job: [_pbs_name(job)],
    ),
    "sge": QueueSystem(
        "SGECluster",
        lambda jobs: ["qstat"],
        ended=r"\sE[hR]*qw\b",
        unknown="do not exist",
    ),
    "lsf": QueueSystem(
        "LSFCluster",
        lambda jobs: ["bjobs", *(job.number for job in jobs)],
        ended=r"^\s*\d+\s+(\S+\s+)?(DONE|EXIT|ZOMBI)\b",
        unknown="is not found|No .*job found",
        lag_seconds=6,
    ),
}


def is_outage(refusal: str) -> bool:
    """Return whether a job was refused because the queue's server is away, and not for a fault of its own."""
    return _OUTAGE.search(refusal) is not None


def printable(text: str) -> str:
    """Return a line of another program's output without the codes that would control a terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text).rstrip()


def find_log(number: str, logs: str | None) -> Path | None:
    """Return the log of a job's errors, or else of its output, or None if it has left nothing in either.

    `logs` is the folder that the job's script names. Without one, a queue writes to the current folder.
    """
    if logs:
        names = ["*-{}.err", "{}.*ER", "*.e{}", "*-{}.out", "{}.*OU", "*.o{}"]
    else:
        names = ["chunkmorph.e{}", "chunkmorph.o{}", "slurm-{}.out"]
    with suppress(OSError):
        for name in names:
            for file in Path(logs or ".").absolute().glob(name.format(number)):
                if file.stat().st_size:
                    return file
    return None


def tail_of(log: Path) -> str:
    """Return the last lines of a log, indented."""
    try:
        with log.open("rb") as file:
            file.seek(max(log.stat().st_size - _TAIL_BYTES, 0))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except OSError as error:
        lines = [f"(it cannot be read: {error.strerror})"]
    return "\n".join(f"  {printable(line)}" for line in lines[-_TAIL_LINES:])
