"""Finds the sidecars of an earlier file that readers would apply to a new file of the same name."""

from chunkmorph.core.header import Header
from chunkmorph.io.formats.geo.sidecars import list_sidecars, with_sidecars
from chunkmorph.io.storage.locations import Location


def leftover_sidecars(file: Location, header: Header) -> list[Location]:
    """Return the files beside `file` that would change how it is read. `header` is what it says of itself.

    A world file or a camera model that would change nothing is left out, since it may serve another image.
    """
    sidecars = list_sidecars(file)
    applied = with_sidecars(file, header).files if sidecars else ()
    return [sidecar for sidecar in sidecars if sidecar in applied or sidecar.name.startswith(f"{file.name}.")]
