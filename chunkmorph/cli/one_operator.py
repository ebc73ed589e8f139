"""`chunkmorph apply`: an operator's parameters as flags."""

from collections.abc import Sequence
from functools import partial

from chunkmorph.cli.running import Job, parse_sides
from chunkmorph.engine.image import imread
from chunkmorph.engine.lazy import request
from chunkmorph.errors import RefusedError
from chunkmorph.io.formats import local_path
from chunkmorph.operators.declare import find_operator
from chunkmorph.workflow.calls import Call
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
    kinds = {each.name: each.kind for each in find_operator(name).parameters.values()}
    paths = {each for each, kind in kinds.items() if kind.takes_image and not kind.takes_number}
    call = Call(
        name,
        {each: text if each in paths else parse_value(text) for each, text in flags.items()},
        chained=True,
    )
    if call.handed_in is None:
        raise RefusedError(f"flags give all the images of {name}, so INPUT has no place. Leave one flag out.")
    result = call.make(partial(imread, axes=axes), imread(source, axes=axes))
    layout = {"chunks": parse_sides("--chunks", chunks), "shards": parse_sides("--shards", shards)}
    inputs = [local_path(path).resolve() for path in [source, *(path for _, path in call.references)]]
    return Job([request(output, result, compression=compression, **layout)], inputs)
