"""The shape of workflow files, and how a file is checked against a shape."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from chunkmorph.errors import RefusedError, unknown
from chunkmorph.workflow.document import Document

FORMAT_VERSION = 1


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


def _path_alone(value: Any) -> Any:
    return value if isinstance(value, dict) else {"path": value}


def _may_be_empty(value: Any) -> Any:
    return {} if value is None else value


class Input(Strict):
    path: str | None = None
    level: int = 0
    channel: int | str | None = None
    series: int | str | None = None
    axes: str | None = None
    spacing: Any = None
    nodata: Any = None
    overlap: Any = None


class Output(Strict):
    path: str
    chunks: Any = None
    shards: Any = None
    compression: str | None = None
    as_labels: bool | None = None
    ome_version: str | float | None = None


class Step(BaseModel):
    model_config = ConfigDict(extra="allow", strict=True)
    op: str


class Workflow(Strict):
    version: int | str = FORMAT_VERSION
    description: str | None = None
    params: Annotated[dict[str, Any], BeforeValidator(_may_be_empty)] = {}
    inputs: dict[str, Annotated[Input, BeforeValidator(_path_alone)]]
    steps: Annotated[dict[str, Step], BeforeValidator(_may_be_empty)] = {}
    outputs: Annotated[
        dict[str, Annotated[Output, BeforeValidator(_path_alone)]], BeforeValidator(_may_be_empty)
    ] = {}


Model = TypeVar("Model", bound=BaseModel)


def _keys_at(model: type[BaseModel], parents: Sequence[str | int]) -> list[str]:
    """Those that the mapping at a place in the file may have."""
    for part in parents:
        kinds = [field.annotation] if (field := model.model_fields.get(str(part))) else []
        while kinds:
            if isinstance(kind := kinds.pop(), type) and issubclass(kind, BaseModel):
                model = kind
            kinds += get_args(kind)
    return list(model.model_fields)


def _explain(model: type[BaseModel], document: Document, error: Any) -> RefusedError:
    location = error["loc"]
    *parents, key = location
    within = "".join(f"{part}: " for part in parents)
    if error["type"] == "extra_forbidden":
        problem = str(unknown("key", key, _keys_at(model, parents)))
    elif error["type"] == "missing":
        problem = f"the key {key!r} is missing. Add it."
    elif error["type"] == "string_pattern_mismatch":
        problem = (
            f"{key}: {str(error['input'])[:60]!r} cannot stand in a job script. Write one plain word or line."
        )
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
