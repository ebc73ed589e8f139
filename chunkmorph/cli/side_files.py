"""Checks the path of a side file: a report, a preview, or any other written file that is not a result."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.outputs.output import check_writable
from chunkmorph.io.storage.locations import LocalPath, Location, local_path
from chunkmorph.io.storage.locations.overlaps import TakenLocations


def check_side_file_path(
    given: Path,
    suffixes: Sequence[str],
    inputs: Iterable[Location],
    outputs: Sequence[Location] = (),
    future_folders: Sequence[Location] = (),
) -> Path:
    """Return `given` as an absolute path, or raise RefusedError if a side file cannot be written there.

    The path must end in one of `suffixes`, and must not be, contain or lie inside an input or an output. Its
    folder must be writable. The folder need not exist yet if the run is going to create it, on the way to one
    of `outputs` or `future_folders`.
    """
    path = local_path(given).resolve()
    folder = LocalPath(path.parent)
    try:
        if path.suffix.lower() not in suffixes or path.is_dir():
            raise RefusedError(f"this is a {' or '.join(suffixes)} file. Give it that suffix.")
        if not path.parent.is_dir() and not any(map(folder.contains, [*outputs, *future_folders])):
            raise RefusedError(f"there is no folder {path.parent}. Make it, or choose another.")
    except OSError as error:
        raise RefusedError(f"this path cannot be used ({error.strerror}). Choose another.") from None
    check_writable(path.parent)
    TakenLocations("input", inputs).check_apart(LocalPath(path))
    TakenLocations("output", outputs).check_apart(LocalPath(path))
    return path
