"""The shape of workflow and config files."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from chunkmorph.errors import RefusedError, unknown
from chunkmorph.workflow.document import Document

FORMAT_VERSION = 1


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


def _path_alone(value: Any) -> Any:
    return value if isinstance(value, dict) else {"path": value}


def _may_be_empty(value: Any) -> Any:
    return {} if value is None else value


class Input(_Strict):
    path: str | None = None
    level: int = 0
    channel: int | str | None = None
    series: int | str | None = None
    axes: str | None = None
    spacing: Any = None
    nodata: Any = None
    overlap: Any = None


class Output(_Strict):
    path: str
    chunks: Any = None
    shards: Any = None
    compression: str | None = None
    as_labels: bool | None = None
    ome_version: str | float | None = None


class Step(BaseModel):
    model_config = ConfigDict(extra="allow", strict=True)
    op: str


class Workflow(_Strict):
    version: int | str = FORMAT_VERSION
    description: str | None = None
    params: Annotated[dict[str, Any], BeforeValidator(_may_be_empty)] = {}
    inputs: dict[str, Annotated[Input, BeforeValidator(_path_alone)]]
    steps: Annotated[dict[str, Step], BeforeValidator(_may_be_empty)] = {}
    outputs: Annotated[
        dict[str, Annotated[Output, BeforeValidator(_path_alone)]], BeforeValidator(_may_be_empty)
    ] = {}


class Config(_Strict):
    version: int | str = FORMAT_VERSION
    workers: Annotated[int, Field(gt=0)] | None = None
    memory: Any = None
    scratch: str | None = None
    tile: Any = None


Model = TypeVar("Model", bound=BaseModel)

_SECTIONS: dict[str | int, type[BaseModel]] = {"inputs": Input, "outputs": Output}


def _explain(model: type[BaseModel], document: Document, error: Any) -> RefusedError:
    location = error["loc"]
    *parents, key = location
    within = "".join(f"{part}: " for part in parents)
    if error["type"] == "extra_forbidden":
        problem = str(unknown("key", key, (_SECTIONS[parents[0]] if parents else model).model_fields))
    elif error["type"] == "missing":
        problem = f"the key {key!r} is missing. Add it."
    elif error["type"] in ("dict_type", "model_type"):
        problem = f"{key}: this must be a mapping, with a name and a colon before each entry."
    else:
        problem = f"{key}: {error['msg'].replace('Input', 'this')}, not {str(error['input'])[:60]!r}."
    return RefusedError(f"{document.place(*location)}: {within}{problem}")


def validate(model: type[Model], document: Document) -> Model:
    data = document.data
    if not isinstance(data, dict):
        keys = ", ".join(model.model_fields)
        raise RefusedError(
            f"{document.name}: this is not a {model.__name__.lower()}, which is a mapping of {keys}."
        )
    if str(data.get("version", FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise RefusedError(
            f"{document.place('version')}: version {data['version']!r} is not known. "
            f"Write version: {FORMAT_VERSION}, or upgrade chunkmorph if the file is newer."
        )
    try:
        return model.model_validate(data)
    except ValidationError as errors:
        # A misspelt key is also a missing one, and its nearest name says more.
        first = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _explain(model, document, first) from None
