"""Shell scripts that stand in for the commands of Slurm, PBS, SGE and LSF, and run jobs on this machine."""

import os
import signal
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Dialect(NamedTuple):
    """A queue's commands, and what they print. In the texts, $n is the number of a job."""

    submit: str
    listing: str
    cancel: str
    receipt: str
    log: str
    """The name of a job's log of errors, in the folder for logs."""
    live: str
    stuck: str
    """The line of a job that is listed, but will never run."""
    forgotten: str
    """The commands with which the listing answers for a job that it does not know."""


DIALECTS = {
    "slurm": Dialect(
        *("sbatch", "squeue", "scancel"),
        receipt="Submitted batch job $n",
        log="chunkmorph-$n.err",
        live="$n PENDING Priority",
        stuck="$n PENDING launch failed requeued held",
        forgotten="echo 'slurm_load_jobs error: Invalid job id specified' >&2; status=1",
    ),
    "pbs": Dialect(
        *("qsub", "qstat", "qdel"),
        receipt="$n.head",
        log="$n.head.ER",
        live="$n.head  chunkmorph  ann  0 Q workq",
        stuck="$n.head  chunkmorph  ann  00:00:01 C workq",
        forgotten='echo "qstat: Unknown Job Id $n.head" >&2; status=153',
    ),
    "sge": Dialect(
        *("qsub", "qstat", "qdel"),
        receipt="Your job $n (chunkmorph) has been submitted",
        log="chunkmorph.o$n",
        live="   $n 0.5 chunkmorph ann  qw  01/02/2026 10:00:00  1",
        stuck="   $n 0.5 chunkmorph ann  Eqw  01/02/2026 10:00:00  1",
        forgotten=":",
    ),
    "lsf": Dialect(
        *("bsub", "bjobs", "bkill"),
        receipt="Job <$n> is submitted to default queue <normal>.",
        log="LSFCluster-0-$n.err",
        live="$n  ann  PEND  normal  head  chunkmorph  Jan  2 10:00",
        stuck="$n  ann  EXIT  normal  head  chunkmorph  Jan  2 10:00",
        forgotten='echo "Job <$n> is not found" >&2; status=255',
    ),
}

# Each command counts its calls in a file, and takes its next move from that line of another, or the last.
_PREAMBLE = """#!/bin/sh
cd {folder}
echo "$@" >> {role}.calls
call=$(wc -l < {role}.calls)
move=$(head -n "$call" {role}.moves | tail -n 1)
[ "$move" = away ] && {{ echo 'error: Socket timed out' >&2; exit 1; }}
"""
_SUBMIT = """[ "$move" = refuse ] && {{ echo 'error: over the quota' >&2; exit 1; }}
n=$call
sed '/ -m distributed/s/^/exec /' $1 > $n.sh
case $move in
    die) printf 'starting\\n\\033[2Jno module named python\\n' > "../logs/{log}";;
    stick) echo stuck > $n.state;;
    wait) echo live > $n.state;;
    run) echo live > $n.state
        sh $n.sh > "../logs/{log}" 2>&1 & echo $! > $n.pid;;
esac
echo "{receipt}"
"""
_LISTING = """[ "$move" = blank ] && exit 0
status=0
for n in $(seq $(wc -l < submit.calls)); do
    case $(cat $n.state 2> /dev/null) in
        live) echo "{live}";;
        stuck) echo "{stuck}";;
        *) {forgotten};;
    esac
done
exit $status
"""
_CANCEL = """n=${{1%%.*}}
[ -e $n.pid ] && {{ kill -9 $(cat $n.pid); rm $n.pid; }}
rm $n.state
"""


class MockQueue:
    """A queue whose commands lie in `folder`. Each call of one makes the next of its moves.

    A submitted job may "run", "wait", "die" with a log, "vanish" without one, or "stick" in the queue, or
    the queue may "refuse" it. A listing may be "blank". For any command, the server may be "away".
    """

    def __init__(self, folder: Path, kind, submit, listing=("answer",), cancel=("answer",)):
        self._folder = folder
        folder.mkdir()
        dialect = DIALECTS[kind]
        roles = {"submit": (_SUBMIT, submit), "listing": (_LISTING, listing), "cancel": (_CANCEL, cancel)}
        for role, (body, moves) in roles.items():
            (folder / f"{role}.moves").write_text("\n".join(moves) + "\n")
            (folder / f"{role}.calls").touch()
            command = folder / getattr(dialect, role)
            command.write_text((_PREAMBLE + body).format(folder=folder, role=role, **dialect._asdict()))
            command.chmod(0o755)

    def calls(self, role):
        """Return the arguments of each call so far of "submit", "listing" or "cancel"."""
        return (self._folder / f"{role}.calls").read_text().splitlines()

    @property
    def jobs(self):
        """The numbers of the jobs that are in the queue."""
        return sorted(int(file.stem) for file in self._folder.glob("*.state"))

    def kill_running_jobs(self):
        for file in self._folder.glob("*.pid"):
            with suppress(ProcessLookupError):
                os.kill(int(file.read_text()), signal.SIGKILL)
            file.unlink()
            file.with_suffix(".state").unlink()
