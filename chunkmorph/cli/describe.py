"""The text that `chunkmorph info` prints about a stored image, and `chunkmorph ops` about operators."""

from collections.abc import Mapping
from typing import Any

from chunkmorph.api.deriving import header_of
from chunkmorph.api.image import Image
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.geodesy import is_in_degrees, with_steps_in_metres
from chunkmorph.core.header import Header
from chunkmorph.core.lengths import Quantity
from chunkmorph.core.units import counted, format_bytes, format_shape
from chunkmorph.engine.graph.nodes import sources

_MOST_STEPS_SHOWN = 20
_ORIENTATIONS = {
    2: "viewers mirror it from left to right",
    3: "viewers turn it by half a turn",
    4: "viewers mirror it from top to bottom",
    5: "viewers exchange its rows and columns",
    6: "viewers turn it clockwise",
    7: "viewers exchange its rows and columns, and turn it by half a turn",
    8: "viewers turn it anticlockwise",
}


def _two_columns(rows: Mapping[str, str], indent: str = "") -> str:
    """Return a line for each name and its text, with the texts aligned."""
    width = max(map(len, rows))
    return "\n".join(f"{indent}{name.ljust(width)}  {text}" for name, text in rows.items())


def _ground_spacing(header: Header) -> str:
    """Return the size in metres of a pixel in degrees, or say that it has none."""
    try:
        rulers = with_steps_in_metres(header).rulers
    except RefusedError:
        return "no one pixel size fits the whole image"
    return ", ".join(f"{axis} {rulers[axis].step:.4g} m" for axis in "yx")


def _meaning_facts(header: Header) -> dict[str, object]:
    """Return what the values of an image stand for, and how viewers show them, by caption."""
    meaning = header.meaning
    is_shared = len(set(meaning.calibrations)) == 1
    alpha = None
    if meaning.alpha is not None:
        alpha = f"channel {meaning.alpha.channel}" + (
            ", premultiplied" if meaning.alpha.premultiplied else ""
        )
    return {
        "calibration": "; ".join(map(str, meaning.calibrations[:1] if is_shared else meaning.calibrations)),
        "palette": counted(len(meaning.palette), "colour") if meaning.palette else None,
        "shown": "with 0 as white" if meaning.white_is_zero else None,
        "alpha": alpha,
        "orientation": _ORIENTATIONS.get(header.orientation),
    }


def _header_facts(header: Header) -> dict[str, object]:
    """Return what a header says about an image, by caption. An unknown fact is None, empty or absent."""
    rulers = {axis: header.rulers[axis] for axis in header.axes if axis in header.rulers}
    spacings = [f"{axis} {Quantity(ruler.step, ruler.unit)}" for axis, ruler in rulers.items()]
    origins = [
        f"{axis} {Quantity(header.origins[axis], ruler.unit)}"
        for axis, ruler in rulers.items()
        if header.origins[axis]
    ]
    facts: dict[str, object] = {
        "shape": header.shape,
        "axes": header.axes,
        "type": f"{header.dtype.name} labels" if header.labels else header.dtype.name,
        "size": format_bytes(header.nbytes),
        "spacing": ", ".join(spacings),
        "origin": ", ".join(origins),
        "channels": ", ".join(channel.name or "?" for channel in header.channels),
    }
    if header.geo is not None:
        facts["system"] = header.geo.system
        facts["transform"] = ", ".join(f"{number:.12g}" for number in header.geo.corner_transform)
        facts["control points"] = len(header.geo.control_points) // 6 or None
        facts["camera model"] = "RPC" if header.geo.rpcs else None
    if is_in_degrees(header):
        facts["on the ground"] = _ground_spacing(header)
    facts |= _meaning_facts(header)
    facts["nodata"] = "by a mask" if header.masked and header.nodata is None else header.nodata
    return facts


def _provenance_facts(record: Mapping[str, Any]) -> dict[str, object]:
    """Return how chunkmorph made an image, from the record that it stores with each output."""
    version = record.get("version")
    # The record lists the latest step first.
    latest_steps = [step["op"] for step in record.get("steps", {}).values()][:_MOST_STEPS_SHOWN]
    return {
        "made by": f"chunkmorph {version}" if version else None,
        "steps": ", ".join(reversed(latest_steps)),
        "fingerprint": record.get("fingerprint"),
    }


def describe_image(image: Image) -> str:
    """Return a line for each known fact about an image that was opened from a single source."""
    (source,) = sources([image._node])
    facts = {**_header_facts(header_of(image)), **source.storage, **_provenance_facts(source.record)}
    rows = {}
    for caption, value in facts.items():
        if value in (None, ""):
            continue
        text = format_shape(value) if isinstance(value, tuple) else str(value)
        # A file's own text must not reach the terminal as control codes.
        rows[caption] = text if text.isprintable() else repr(text)
    return _two_columns(rows)


def list_operators() -> str:
    """Return a line for each operator, with its name and the summary of its docstring."""
    # Imported here, so that `chunkmorph info` does not wait for the operators and Numba to load.
    from chunkmorph.operators.declaration.catalogue import CATALOGUE

    return _two_columns({name: CATALOGUE[name].docstring.summary for name in sorted(CATALOGUE)})


def describe_operator(name: str) -> str:
    """Return the docstring of the operator with this name or alias, and how to use it outside Python."""
    from chunkmorph.operators.declaration import reference
    from chunkmorph.operators.declaration.catalogue import find_operator
    from chunkmorph.workflow.examples import example_command, example_step

    operator = find_operator(name)
    title = operator.name
    if operator.aliases:
        title += f" (also {', '.join(alias.name for alias in operator.aliases)})"
    usage = {
        parameter.name: reference.workflow_usage(parameter) for parameter in operator.parameters.values()
    }
    sections = [
        title,
        str(operator.docstring),
        f"Parameters in a workflow or a command:\n{_two_columns(usage, indent='  ')}",
        f"Edge: {reference.edge_rule(operator)}\nCost: {reference.cost(operator)}",
        f"As a step:\n  {example_step(operator)}",
        f"As a command:\n  {example_command(operator)}",
    ]
    return "\n\n".join(sections)
