"""What comes with the package but not with its code: optional libraries, and shipped files."""

import importlib.util
from pathlib import Path

from chunkmorph.errors import RefusedError


def require(extra: str, *modules: str) -> None:
    if missing := [name for name in modules if importlib.util.find_spec(name) is None]:
        raise RefusedError(
            f"this needs {' and '.join(missing)}. Install with: pip install 'chunkmorph[{extra}]'"
        )


def shipped(relative: str) -> Path:
    """A file under workflows/ or configs/: inside an installed package, or at the top of a checkout."""
    package = Path(__file__).parents[1]
    return (package / "shipped" if (package / "shipped").is_dir() else package.parent) / relative
