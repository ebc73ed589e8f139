"""Hashes that identify a result or a piece of work."""

import dataclasses
import hashlib
from typing import Any


def digest(*parts: object) -> str:
    """Return the SHA-256 of the `repr` of `parts`, in hexadecimal.

    Outputs store fingerprints that are built from these hashes. The `repr` of whatever goes in, such as a
    `Header` or a footprint, is therefore a stored format: renaming its class or one of its fields makes
    every existing output look outdated. tests/test_fingerprints.py holds the released values.
    """
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


def stable_repr(instance: Any, *, optional: tuple[str, ...]) -> str:
    """Return the `repr` of a dataclass, without those of the `optional` fields that have their default.

    A field that is added after a release is listed there, so that it changes no fingerprint unless it is set.
    """
    shown = [
        f"{field.name}={getattr(instance, field.name)!r}"
        for field in dataclasses.fields(instance)
        if field.name not in optional or getattr(instance, field.name) != field.default
    ]
    return f"{type(instance).__name__}({', '.join(shown)})"
