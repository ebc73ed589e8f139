"""The user's choices of where and how a run takes place. None of them changes a pixel."""

import numbers
import sys
import tempfile
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from chunkmorph.core.errors import RefusedError, error_context
from chunkmorph.core.units import parse_bytes
from chunkmorph.engine.graph.nodes import sources
from chunkmorph.engine.planning.plan import Plan, TilingChoices
from chunkmorph.engine.planning.planner import make_plan
from chunkmorph.engine.planning.stages import Target
from chunkmorph.engine.runtime.executors.base import Executor
from chunkmorph.engine.runtime.executors.choosing import choose_executor
from chunkmorph.io.outputs.output import check_writable
from chunkmorph.io.storage.claims import SCRATCH_PREFIX
from chunkmorph.io.storage.locations import LocalPath, PathLike, local_path

_ANY_MEMORY = 2**44


def _check_outside_inputs(data_folder: Path, targets: Sequence[Target]) -> None:
    for source in sources(target.node for target in targets):
        if any(location.contains(LocalPath(data_folder)) for location in source.locations):
            users_folder = data_folder.parents[1]  # The run's scratch folder was made in this one.
            raise RefusedError(f"scratch {users_folder} lies inside an input. Choose another folder.")


def _is_positive_whole_number(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0


@dataclass(frozen=True)
class Settings:
    """The options that `compute` and `save` have in common, as the user gave them."""

    tile: Any = None
    workers: Any = None
    memory: Any = None
    client: Any = None
    scratch: PathLike | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and not _is_positive_whole_number(self.workers):
            raise RefusedError(f"workers must be a whole number above 0, not {self.workers!r}.")

    def scratch_parent(self, default: Path) -> Path:
        """Return the folder in which a run makes its own scratch folder. It never deletes anything else."""
        if self.scratch is None:
            return default
        with error_context("scratch"):
            parent = local_path(self.scratch).resolve()
            check_writable(parent)
        return parent

    def temporary_scratch(self) -> Path:
        """Return the path for a new scratch folder, for a run that has no output and cannot be resumed.

        By default it is in the temporary folder, or in the current one if the workers see only that.
        """
        folders = [Path(tempfile.gettempdir())]
        with suppress(FileNotFoundError):  # The current folder has been deleted.
            folders.append(Path.cwd())
        default = self._executor().shared_folder(folders) if self.scratch is None else folders[0]
        return self.scratch_parent(default) / f"{SCRATCH_PREFIX}{uuid.uuid4().hex[:12]}"

    def _executor(self) -> Executor:
        return choose_executor(self.client, None if self.workers is None else int(self.workers))

    def plan(
        self, targets: Sequence[Target], data_folder: Path, earlier: TilingChoices | None = None
    ) -> Plan[Executor]:
        """Return the plan for `targets`, whose stages write to `data_folder` in the run's scratch folder.

        With `earlier`, the plan keeps the tiles of a stopped run, so that it can go on from there. Nothing is
        started or awaited, so a run calls `once_workers_arrive` before it follows the plan.
        """
        memory = None if self.memory is None else max(parse_bytes(self.memory), 1)
        executor = self._executor()
        try:
            plan = make_plan(targets, executor, self.tile, memory, data_folder, earlier)
        except RefusedError:
            if memory is not None or not executor.is_provisional:
                raise
            # The workers to come may have far more memory than this machine.
            plan = make_plan(targets, executor, self.tile, _ANY_MEMORY, data_folder, earlier)
        if self.scratch is not None or plan.scratch_bytes:
            _check_outside_inputs(data_folder, targets)
        return replace(plan, workers=plan.workers.following(plan, memory))

    def once_workers_arrive(self, plan: Plan[Executor]) -> Self | None:
        """Return the settings with which to plan again if `plan` was made for a cluster without workers.

        This asks the cluster for its first worker, and waits for that. None means that `plan` stands.
        """
        if not plan.workers.is_provisional or not any(stage.tiles for stage, _ in plan.stages):
            return None
        if self.progress:
            print("waiting for a worker", file=sys.stderr, flush=True)
        return replace(self, client=plan.workers.with_workers())
