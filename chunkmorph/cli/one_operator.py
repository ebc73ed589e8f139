"""`chunkmorph apply`: an operator's parameters as flags."""

from collections.abc import Sequence
from typing import Any

from chunkmorph.cli.running import Job, parse_sides
from chunkmorph.engine.image import imread, request
from chunkmorph.errors import RefusedError, concerning
from chunkmorph.io.formats import local_path
from chunkmorph.operators.declare import find_operator
from chunkmorph.workflow.document import parse_value


def _split(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    plain, flags, rest = [], dict[str, str](), iter(words)
    for word in rest:
        if not word.startswith("--"):
            plain.append(word)
            continue
        flag, equals, value = word.partition("=")
        text, name = value if equals else next(rest, None), flag[2:].replace("-", "_")
        if text is None or name in flags:
            raise RefusedError(f"{flag} takes exactly one value. Write it once, as {flag} VALUE.")
        flags[name] = text
    return plain, flags


def operator_job(
    words: Sequence[str], axes: str | None, chunks: str | None, shards: str | None, compression: str | None
) -> Job:
    plain, flags = _split(words)
    if len(plain) != 3:
        raise RefusedError(f"apply takes an operator, an input and an output, and was given {plain}.")
    name, source, output = plain
    operator = find_operator(name)
    with concerning(operator.name):
        free = [
            each.name
            for each in operator.parameters.values()
            if each.kind.takes_image and each.name not in flags
        ]
        if not free:
            raise RefusedError("flags give all of its images, so INPUT has no place. Leave one flag out.")
        operator.check_names([*flags, free[0]])
    arguments: dict[str, Any] = {free[0]: imread(source, axes=axes)}
    paths = [source]
    for parameter, text in flags.items():
        kind, value = operator.parameters[parameter].kind, parse_value(text)
        if kind.takes_image and not (kind.takes_number and isinstance(value, int | float)):
            value = imread(text, axes=axes)
            paths.append(text)
        arguments[parameter] = value
    layout = {"chunks": parse_sides("--chunks", chunks), "shards": parse_sides("--shards", shards)}
    wanted = request(output, operator.function(**arguments), compression=compression, **layout)
    return Job([wanted], [local_path(path).resolve() for path in paths])
