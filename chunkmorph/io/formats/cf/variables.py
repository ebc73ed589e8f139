"""A named array with attributes, and the ways in which one refers to others beside it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.box import Ints

_REFERRING_ATTRIBUTES = ("coordinates", "bounds", "climatology", "grid_mapping")


def decoded_text(data: bytes) -> str:
    """Return stored text, which is UTF-8 or else, from older programs, Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


class Variable(NamedTuple):
    """An array as the CF conventions see it."""

    dimensions: tuple[str | None, ...]
    """The name of each dimension, or () if they have none."""
    shape: Ints
    dtype: Any
    attributes: Mapping[str, Any]
    """Its attributes. Text may be bytes, and a number may be an array of one, as HDF5 has them."""
    read: Callable[[slice], Any] | None = None
    """Returns the stored values in a slice of the first dimension. Only coordinates are ever read."""
    chunk_length: int | None = None
    """The length of a chunk along the first dimension, if each chunk costs a request."""

    def text(self, name: str) -> str:
        """Return an attribute that holds text, or "" if it is absent or holds something else."""
        items = self.items(name)
        return items[0].strip() if len(items) == 1 and isinstance(items[0], str) else ""

    def items(self, name: str) -> list[Any]:
        """Return the one or several values of an attribute as Python's own types, or [] if it is absent."""
        value = self.attributes.get(name)
        if isinstance(value, np.ndarray | np.generic):
            value = np.ravel(value).tolist()
        values = value if isinstance(value, list | tuple) else [value]
        items = [item.item() if isinstance(item, np.generic) else item for item in values if item is not None]
        return [decoded_text(item) if isinstance(item, bytes) else item for item in items]

    def numbers(self, name: str) -> list[float]:
        """Return the numbers in an attribute, which may be one text. Return [] unless all are finite."""
        try:
            numbers = [float(item) for item in self.text(name).replace(",", " ").split() or self.items(name)]
        except (TypeError, ValueError, OverflowError):
            return []
        return numbers if np.isfinite(numbers).all() else []


FindVariable = Callable[[str], Variable | None]
"""Returns the variable of a name that lies beside the one being described, or None if there is none."""


def data_variables(variables: Mapping[str, Variable]) -> list[str]:
    """Return the names of the variables that are no scalars, coordinates, bounds or grid mappings."""
    referred_to: set[str] = set()
    for variable in variables.values():
        for attribute in _REFERRING_ATTRIBUTES:
            referred_to.update(variable.text(attribute).replace(":", " ").split())
    return [
        name
        for name, variable in variables.items()
        if variable.shape and variable.dimensions != (name,) and name not in referred_to
    ]
