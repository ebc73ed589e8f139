"""Loads workflow and config files, with their parameters filled in and their paths made absolute."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from chunkmorph.engine.run import Settings
from chunkmorph.errors import concerning, unknown
from chunkmorph.io.locations import is_url, local_path
from chunkmorph.units import parse_bytes
from chunkmorph.workflow.document import Document, Location, read_document
from chunkmorph.workflow.schema import Config, Input, Output, Workflow, validate

_PLACEHOLDER = re.compile(r"\$(\$?)\{([^{}]*)\}")


def _filled(value: Any, params: Mapping[str, Any], document: Document, location: Location) -> Any:
    def look_up(match: re.Match[str]) -> Any:
        escaped, name = match[1], match[2].strip()
        if not escaped and name not in params:
            with concerning(document.place(*location)):
                raise unknown("parameter", name, params)
        return match[0][1:] if escaped else params[name]

    if isinstance(value, dict):
        return {key: _filled(item, params, document, (*location, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, params, document, location) for item in value]
    if not isinstance(value, str):
        return value
    if alone := _PLACEHOLDER.fullmatch(value):
        return look_up(alone)
    return _PLACEHOLDER.sub(lambda match: str(look_up(match)), value)


def _beside(file: Path, path: str) -> str:
    return path if is_url(path) else str(file.parent / local_path(path))


def load_workflow(
    path: Path, inputs: Mapping[str, str], outputs: Mapping[str, str], params: Mapping[str, Any]
) -> tuple[Workflow, Document]:
    """The workflow in `path`, with the given inputs, outputs and parameters in place of its own."""
    document = read_document(path)
    if isinstance(document.data, dict) and isinstance(defaults := document.data.get("params") or {}, dict):
        for name in params.keys() - defaults.keys():
            with concerning(f"{path}: --set"):
                raise unknown("parameter", name, defaults)
        sections = {key: document.data[key] for key in ("inputs", "steps", "outputs") if key in document.data}
        document.data |= _filled(sections, defaults | dict(params), document, ())
        document.data["params"] = defaults | dict(params)
    workflow = validate(Workflow, document)

    ends: dict[str, Mapping[str, Input | Output]] = {"inputs": workflow.inputs, "outputs": workflow.outputs}
    for section, entries in ends.items():
        for name, entry in entries.items():
            with concerning(f"{document.place(section, name)}: {name}"):
                entry.path = entry.path if entry.path is None else _beside(path, entry.path)
    for name, given in inputs.items():
        if name not in workflow.inputs:
            with concerning(f"{path}: --input"):
                raise unknown("input", name, workflow.inputs)
        workflow.inputs[name].path = given
    for name, given in outputs.items():
        workflow.outputs.setdefault(name, Output(path=given)).path = given
    return workflow, document


def load_settings(path: Path | None, **overrides: Any) -> Settings:
    """The settings in a config file, if any, with those overrides that are not None."""
    settings = Settings()
    if path is not None:
        document = read_document(path)
        config = validate(Config, document)
        with concerning(document.place("memory")):
            memory = None if config.memory is None else parse_bytes(config.memory)
        with concerning(document.place("scratch")):
            scratch = None if config.scratch is None else _beside(path, config.scratch)
        settings = Settings(tile=config.tile, workers=config.workers, memory=memory, scratch=scratch)
    return replace(settings, **{name: value for name, value in overrides.items() if value is not None})
