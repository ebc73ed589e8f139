"""The pydantic models of a config file, which says where a workflow runs, and the loading of one.

`chunkmorph schema config` prints the names and docstrings of the models and of their fields, and editors show
them as help. Write them for the author of a config.
"""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from chunkmorph.core.errors import RefusedError, error_context
from chunkmorph.core.units import parse_bytes
from chunkmorph.workflow.document import Document, read_document
from chunkmorph.workflow.loading import resolve_beside
from chunkmorph.workflow.schema import FORMAT_VERSION, StrictModel, validate

ClusterKind = Literal["threads", "processes", "scheduler", "slurm", "pbs", "sge", "lsf"]
PositiveInt = Annotated[int, Field(gt=0)]

# Values of these two types go into a job script, where they must stay single words or single lines.
ScriptWord = Annotated[
    str, BeforeValidator(str, json_schema_input_type=str | int), Field(pattern=r"^[\w@+][\w.,:@/+=-]*$")
]
ScriptLine = Annotated[str, Field(pattern=r"^[^\r\n]*$")]

# The keys that a cluster may have besides "kind". Every kind that is not listed here is a queue system.
_KEYS_BY_KIND = {"threads": set(), "processes": {"tls"}, "scheduler": {"address", "tls", "patience"}}
_QUEUE_KEYS = {
    "jobs",
    "cores",
    "memory",
    "walltime",
    "queue",
    "account",
    "interface",
    "directives",
    "prologue",
    "logs",
    "patience",
    "tls",
}


class Tls(StrictModel):
    """The files that secure Dask's connections: the authority's certificate, and our certificate and key."""

    ca: str
    certificate: str
    key: str


class Jobs(StrictModel):
    """The smallest and the largest number of jobs to keep in the queue."""

    min: Annotated[int, Field(ge=0)] = 0
    max: PositiveInt


def _expand_job_count(jobs: Any) -> Any:
    """Let `jobs: N` stand for `jobs: {min: N, max: N}`."""
    return jobs if isinstance(jobs, dict) else {"min": jobs, "max": jobs}


def _expand_bare_kind(cluster: Any) -> Any:
    """Let `cluster: KIND` stand for `cluster: {kind: KIND}`."""
    return cluster if isinstance(cluster, dict) else {"kind": cluster}


_JobsEntry = Annotated[Jobs, BeforeValidator(_expand_job_count, json_schema_input_type=Jobs | int)]


class ClusterConfig(StrictModel):
    """Where the workers run: in threads, in processes, on a Dask scheduler, or in the jobs of a queue."""

    kind: ClusterKind = "threads"
    address: str | None = None
    """The address of a running Dask scheduler."""
    tls: Tls | None = None
    """The files for TLS. Without them, Dask trusts whoever can connect."""
    patience: Annotated[float, Field(gt=0)] | None = None
    """The number of seconds to wait while there is no worker."""
    jobs: _JobsEntry = Jobs(min=1, max=1)
    """The number of jobs to submit, or {min, max} to let the number follow the work."""
    cores: PositiveInt = 1
    """The number of cores of each job."""
    memory: int | str = "4GiB"
    """The memory of each job."""
    walltime: ScriptWord = "01:00:00"
    queue: ScriptWord | None = None
    account: ScriptWord | None = None
    interface: ScriptWord | None = None
    """The network interface, such as ib0. Without it, everything binds to 127.0.0.1."""
    directives: list[ScriptLine] = []  # noqa: RUF012
    """Further options for the queue system."""
    prologue: list[ScriptLine] = []  # noqa: RUF012
    """Shell commands that each job runs before it starts its worker."""
    logs: str | None = None
    """The folder for the jobs' logs."""


_ClusterEntry = Annotated[
    ClusterConfig, BeforeValidator(_expand_bare_kind, json_schema_input_type=ClusterConfig | ClusterKind)
]


class Config(StrictModel):
    """A config: where chunkmorph runs, and which resources it may use."""

    version: int | str = FORMAT_VERSION
    workers: PositiveInt | None = None
    """The number of tiles to work on at a time."""
    memory: Any = None
    """The memory budget on one machine, such as 2GiB."""
    scratch: str | None = None
    """The folder for the data that is kept between stages."""
    tile: Any = None
    """A tile size to use in place of the planned one: one side, or one for each axis."""
    cluster: _ClusterEntry = ClusterConfig()


def load_config(path: Path | None) -> Config:
    """Read and check a config file, or return the defaults if `path` is None.

    In the result, amounts of memory are numbers of bytes, and paths are resolved against the file's folder.
    """
    if path is None:
        return Config()
    document = read_document(path)
    config = validate(Config, document)
    if config.memory is not None:
        with error_context(document.position_of("memory")):
            config.memory = parse_bytes(config.memory)
    if config.scratch:
        with error_context(document.position_of("scratch")):
            config.scratch = resolve_beside(path, config.scratch)

    cluster = config.cluster
    _check_cluster_keys(cluster, document)
    with error_context(f"{document.position_of('cluster')}: cluster"):
        cluster.memory = parse_bytes(cluster.memory)
        if cluster.jobs.min > cluster.jobs.max:
            raise RefusedError("the least number of jobs is above the most. Swap them.")
        _resolve_cluster_paths(cluster, path)
        if cluster.kind not in _KEYS_BY_KIND:
            _check_job_script_paths(cluster)
    return config


def _check_cluster_keys(cluster: ClusterConfig, document: Document) -> None:
    """Raise RefusedError if the file sets a key that means nothing to this kind of cluster."""
    allowed = _KEYS_BY_KIND.get(cluster.kind, _QUEUE_KEYS)
    misplaced = cluster.model_fields_set - {"kind"} - allowed
    if misplaced:
        key = min(misplaced)
        remedy = "Remove that." if "kind" in cluster.model_fields_set else "Name a kind, as in kind: slurm."
        raise RefusedError(
            f"{document.position_of('cluster', key)}: the kind {cluster.kind} has no {key}. {remedy}"
        )


def _resolve_cluster_paths(cluster: ClusterConfig, config_path: Path) -> None:
    """Make the paths of the TLS files and of the logs absolute. Raise RefusedError if a file is missing."""

    def absolute(path: str) -> str:
        return str(Path(resolve_beside(config_path, path)).absolute())

    if cluster.tls is not None:
        files = {name: absolute(file) for name, file in dict(cluster.tls).items()}
        for file in files.values():
            if not Path(file).is_file():
                raise RefusedError(f"there is no file {file}. Check the path.")
        cluster.tls = Tls(**files)
    if cluster.logs:
        cluster.logs = absolute(cluster.logs)


def _check_job_script_paths(cluster: ClusterConfig) -> None:
    """Raise RefusedError if a path that goes into the job script holds a character that needs quoting."""
    paths = [] if cluster.tls is None else list(dict(cluster.tls).values())
    if cluster.logs:
        paths.append(cluster.logs)
    for path in paths:
        if not all(character.isalnum() or character in "/._-+@" for character in path):
            raise RefusedError(
                f"a job script cannot name {path!r}. Choose a path of letters, digits, '.', '_' and '-'."
            )
