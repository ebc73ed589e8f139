"""Turns a workflow into lazy images, checking every step on the way. No pixel is read."""

import graphlib
from pathlib import Path

from chunkmorph.engine.image import Image, imread
from chunkmorph.engine.lazy import request
from chunkmorph.engine.outputs import Request, check_apart
from chunkmorph.errors import RefusedError, concerning, unknown
from chunkmorph.io.formats import local_path
from chunkmorph.workflow.calls import Call
from chunkmorph.workflow.document import Document
from chunkmorph.workflow.schema import Workflow


def _ordered(calls: dict[str, Call], document: Document) -> list[str]:
    sorter = graphlib.TopologicalSorter(
        {name: [source for _, source in call.references] for name, call in calls.items()}
    )
    try:
        return [name for name in sorter.static_order() if name in calls]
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
    calls = {}
    for name, step in workflow.steps.items():
        with concerning(f"{document.place('steps', name)}: step {name!r}"):
            if name in workflow.inputs:
                raise RefusedError("an input has the same name. Rename one of them.")
            calls[name] = Call(step.op, step.model_extra or {}, name)
            for parameter, source in calls[name].references:
                if source not in known:
                    raise RefusedError(f"{parameter}: {unknown('input or step', source, known)}")
    order = _ordered(calls, document)
    if not workflow.outputs:
        raise RefusedError(
            f"{document.name}: there is no output. Name a step under outputs, or with --output STEP=PATH."
        )
    for name in workflow.outputs.keys() - known:
        with concerning(f"{document.place('outputs', name)}: output {name!r}"):
            raise unknown("step", name, known)

    images = _open_inputs(workflow, document)
    for name in order:
        with concerning(f"{document.place('steps', name)}: step {name!r}"):
            images[name] = calls[name].make(images.__getitem__)

    for name, output in workflow.outputs.items():  # the engine sees only the inputs that outputs need
        with concerning(f"{document.place('outputs', name)}: output {output.path}"):
            check_apart(local_path(output.path).resolve(), input_paths(workflow), "input")
    return [request(result=images[name], **output.model_dump()) for name, output in workflow.outputs.items()]


def input_paths(workflow: Workflow) -> list[Path]:
    return [local_path(entry.path).resolve() for entry in workflow.inputs.values() if entry.path]
