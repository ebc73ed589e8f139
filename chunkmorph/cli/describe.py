"""Text about stored images and about operators."""

from collections.abc import Mapping

from chunkmorph.io.formats import open_path
from chunkmorph.units import format_bytes, format_shape


def _columns(rows: Mapping[str, object], indent: str = "") -> str:
    width = max(map(len, rows))
    return "\n".join(f"{indent}{name.ljust(width)}  {value}" for name, value in rows.items())


def describe_image(path: str, axes: str | None) -> str:
    source = open_path(path, axes)
    header = source.header
    facts = {
        "shape": header.shape,
        "axes": header.axes,
        "type": header.dtype.name,
        "size": format_bytes(header.nbytes),
        "spacing": header.spatial_spacing,
        "nodata": header.nodata,
        **source.storage,
    }
    return _columns(
        {name: format_shape(v) if isinstance(v, tuple) else v for name, v in facts.items() if v is not None}
    )


def list_operators() -> str:
    from chunkmorph.operators.declare import CATALOGUE

    return _columns({name: CATALOGUE[name].description.splitlines()[0] for name in sorted(CATALOGUE)})


def describe_operator(name: str) -> str:
    from chunkmorph.operators.declare import find_operator

    operator = find_operator(name)
    parameters = {
        each.name: f"{each.kind.description}; "
        + ("required" if each.required else "optional" if each.default is None else f"default {each.default}")
        for each in operator.parameters.values()
    }
    title = operator.name + (
        f" (also {', '.join(alias.name for alias in operator.aliases)})" if operator.aliases else ""
    )
    return f"{title}\n\n{operator.description}\n\nParameters:\n{_columns(parameters, '  ')}"
