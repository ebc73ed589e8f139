"""Turns a workflow into lazy images, checking every step on the way. No pixel is read."""

import graphlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from chunkmorph.engine.image import Image, imread, request
from chunkmorph.engine.outputs import Request, check_apart
from chunkmorph.errors import RefusedError, concerning, unknown
from chunkmorph.io.formats import local_path
from chunkmorph.operators.declare import Operator, find_operator
from chunkmorph.workflow.document import Document
from chunkmorph.workflow.schema import Step, Workflow


def _references(operator: Operator, step: Step, known: Iterable[str]) -> dict[str, str]:
    """For each parameter that takes an image, the input or step that it names."""
    references = {}
    for name, value in (step.model_extra or {}).items():
        parameter = operator.parameters[name]
        is_number = parameter.kind.takes_number and isinstance(value, int | float)
        if parameter.kind.takes_image and not is_number and (value is not None or parameter.required):
            with concerning(name):
                if str(value) not in known:
                    raise unknown("input or step", value, known)
            references[name] = str(value)
    return references


def _ordered(references: dict[str, dict[str, str]], document: Document) -> list[str]:
    sorter = graphlib.TopologicalSorter({name: each.values() for name, each in references.items()})
    try:
        return [name for name in sorter.static_order() if name in references]
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise RefusedError(
            f"{document.place('steps', cycle[0])}: the steps form a cycle: {' -> '.join(cycle)}. "
            "Make one of them start from an input or an earlier step."
        ) from None


def _open_inputs(workflow: Workflow, document: Document) -> dict[str, Image]:
    images = {}
    for name, entry in workflow.inputs.items():
        with concerning(f"{document.place('inputs', name)}: input {name!r}"):
            if entry.path is None:
                raise RefusedError(f"it has no path. Give one with --input {name}=PATH.")
            images[name] = imread(entry.path, axes=entry.axes)
    return images


def build(workflow: Workflow, document: Document) -> list[Request]:
    """What the workflow asks to save."""
    known = dict.fromkeys([*workflow.inputs, *workflow.steps])
    operators, references = {}, {}
    for name, step in workflow.steps.items():
        with concerning(f"{document.place('steps', name)}: step {name!r}"):
            if name in workflow.inputs:
                raise RefusedError("an input has the same name. Rename one of them.")
            operators[name] = find_operator(step.op)
            operators[name].check_names(step.model_extra or {})
            references[name] = _references(operators[name], step, known)
    order = _ordered(references, document)
    if not workflow.outputs:
        raise RefusedError(
            f"{document.name}: there is no output. Name a step under outputs, or with --output STEP=PATH."
        )
    for name in workflow.outputs.keys() - known:
        with concerning(f"{document.place('outputs', name)}: output {name!r}"):
            raise unknown("step", name, known)

    images = _open_inputs(workflow, document)
    for name in order:
        arguments: dict[str, Any] = dict(workflow.steps[name].model_extra or {})
        arguments |= {parameter: images[source] for parameter, source in references[name].items()}
        with concerning(f"{document.place('steps', name)}: step {name!r}"):
            images[name] = operators[name].function(**arguments)

    for name, output in workflow.outputs.items():  # the engine sees only the inputs that outputs need
        with concerning(f"{document.place('outputs', name)}: output {output.path}"):
            check_apart(local_path(output.path).resolve(), input_paths(workflow), "input")
    return [request(image=images[name], **output.model_dump()) for name, output in workflow.outputs.items()]


def input_paths(workflow: Workflow) -> list[Path]:
    return [local_path(entry.path).resolve() for entry in workflow.inputs.values() if entry.path]
