"""A MkDocs hook that makes the operator reference and the Python reference from the docstrings."""

import importlib
import inspect
import textwrap
from functools import cache, partial

from mkdocs.structure.files import File

import chunkmorph as cm
from chunkmorph.core.docstrings import Docstring
from chunkmorph.operators.declaration import reference
from chunkmorph.operators.declaration.catalogue import CATALOGUE
from chunkmorph.workflow.examples import example_command, example_step
from scripts.docstring_markdown import to_markdown
from scripts.reference_pictures import example_picture

OPERATOR_PAGE = "reference.md"
API_PAGE = "api.md"

# The theme shows this many characters of code without a scroll bar, and clear of the copy button.
_CODE_COLUMNS = 76

# The title of each package in chunkmorph/operators, in the order of the page.
_FAMILY_TITLES = {
    "filters": "Filters and arithmetic",
    "morphology": "Erosions and patterns",
    "geodesic": "Geodesic operators",
    "partitions": "Partitions",
    "segmentation": "Segmentation",
    "objects": "Objects",
}
# The public names that are not operators, under the headings of the Python reference.
_API_GROUPS = {
    "Opening and saving": ["imread", "asimage", "save"],
    "Lazy results": ["Image", "Table"],
    "Reports and errors": ["Report", "StageReport", "ChunkmorphError", "ChunkmorphWarning"],
    "Footprints": [
        "Footprint",
        "box",
        "diamond",
        "octagon",
        "hexagon",
        "disk",
        "ball",
        "line",
        "rolling_ball",
        "footprint",
    ],
    "Patterns": ["Pattern", "pattern"],
    "Your own functions": ["map_tiles"],
}


def _members(public_class):
    """Return the public properties and methods of a class by name, with the properties first."""
    members = {name: value for name, value in inspect.getmembers(public_class) if not name.startswith("_")}
    properties = {name: value for name, value in members.items() if isinstance(value, property)}
    methods = {name: value for name, value in members.items() if inspect.isfunction(value)}
    return properties | methods


@cache
def _addresses():
    """Return the address in the manual of every public name, such as `erosion` or `Image.save`."""
    addresses = {}
    for name in cm.__all__:
        addresses[name] = f"{OPERATOR_PAGE if name in CATALOGUE else API_PAGE}#{name}"
        if inspect.isclass(getattr(cm, name)):
            for member in _members(getattr(cm, name)):
                addresses[f"{name}.{member}"] = f"{API_PAGE}#{name}.{member}"
    return addresses


def _link_to(name, class_name=None):
    """Return the address of a name under See Also, or None. Inside a class, its own members come first."""
    addresses = _addresses()
    return addresses.get(f"{class_name}.{name}") or addresses.get(name.removeprefix("chunkmorph."))


def _heading(level, name):
    """Return a heading whose anchor is exactly `name`, so that `Pattern` and `pattern` stay apart."""
    return f"{'#' * level} {name} {{#{name}}}"


def _signature(name, function):
    """Return a block of code that shows how a function or a method is called, in lines that fit the page."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    lines = textwrap.fill(call, _CODE_COLUMNS, subsequent_indent="    ")
    return f"```python\n{lines}\n```"


def _operator_entry(operator):
    """Return the paragraphs about one operator: its docstring, and how workflows and commands call it."""
    notes = {
        name: f"In a workflow: {reference.workflow_usage(parameter)}."
        for name, parameter in operator.parameters.items()
    }
    parts = [
        _heading(3, operator.name),
        _signature(operator.name, operator.function),
        to_markdown(operator.docstring, _link_to, notes),
        f"**Edge.** {reference.edge_rule(operator)}<br>**Cost.** {reference.cost(operator)}",
        "**As a step and as a command**",
    ]
    if operator.aliases:
        aliases = ", ".join(f"`{alias.name}`" for alias in operator.aliases)
        parts.append(f"Workflows and commands also know it as {aliases}.")
    return [
        *parts,
        f"```yaml\n{example_step(operator)}\n```",
        f"```sh\n{example_command(operator)}\n```",
        f"![{operator.name}, before and after](reference/{operator.name}.png)",
    ]


def operator_page():
    """Return the Markdown of the operator reference, with a section for each family."""
    operators_by_family = {family: [] for family in _FAMILY_TITLES}
    for operator in sorted(CATALOGUE.values(), key=lambda operator: operator.function.__module__):
        family = operator.function.__module__.removeprefix("chunkmorph.operators.").partition(".")[0]
        operators_by_family.setdefault(family, []).append(operator)

    parts = [
        "# Operator reference",
        "[Rules for all](operators.md) has the types, footprints, patterns, edges and connectivities. "
        "Each picture is the result of the step above it. The photographs come with scikit-image.",
    ]
    for family, operators in operators_by_family.items():
        package = importlib.import_module(f"chunkmorph.operators.{family}")
        parts += [f"## {_FAMILY_TITLES.get(family, family.capitalize())}", inspect.getdoc(package)]
        for operator in operators:
            parts += _operator_entry(operator)
    return "\n\n".join(parts)


def _api_entry(name, value, class_name=None):
    """Return the paragraphs about a function, a class with its members, or one member of `class_name`."""
    parts = [_heading(4 if class_name else 3, name)]
    if inspect.isfunction(value):
        parts.append(_signature(name, value))
    is_class = inspect.isclass(value)
    link_to = partial(_link_to, class_name=name if is_class else class_name)
    parts.append(to_markdown(Docstring.parse(inspect.getdoc(value)), link_to))
    if is_class:
        for member_name, member in _members(value).items():
            parts += _api_entry(f"{name}.{member_name}", member, class_name=name)
    return parts


def api_page():
    """Return the Markdown of the reference for every public name that is not an operator."""
    grouped = {name for names in _API_GROUPS.values() for name in names}
    others = [name for name in cm.__all__ if name not in CATALOGUE and name not in grouped]
    parts = [
        "# Python reference",
        f"These are the functions and classes of `chunkmorph` other than its [operators]({OPERATOR_PAGE}). "
        "[Python](python.md) shows how they work together.",
    ]
    for title, names in (_API_GROUPS | {"Other names": others}).items():
        if names:
            parts.append(f"## {title}")
        for name in names:
            parts += _api_entry(name, getattr(cm, name))
    return "\n\n".join(parts)


def on_files(files, config):
    """Add the generated pages and pictures to the manual. MkDocs calls this hook by its name."""
    files.append(File.generated(config, OPERATOR_PAGE, content=operator_page()))
    files.append(File.generated(config, API_PAGE, content=api_page()))
    for name, operator in CATALOGUE.items():
        files.append(File.generated(config, f"reference/{name}.png", content=example_picture(operator)))
    return files
