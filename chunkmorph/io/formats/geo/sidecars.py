"""Reads the files that GDAL looks for beside an image: world files, NAME.aux.xml, and those with RPCs.

As in GDAL, NAME.aux.xml overrules the image's own metadata, and a world file counts only where neither
gives a transform.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from chunkmorph.core.georeference import Floats
from chunkmorph.core.header import Header
from chunkmorph.core.pixel_types import Number
from chunkmorph.io.formats.geo.aux_xml import NOWHERE, AuxXml, finite_numbers
from chunkmorph.io.formats.geo.nodata import parse_nodata
from chunkmorph.io.formats.geo.rpcs import rpcs_from_rpb, rpcs_from_txt
from chunkmorph.io.formats.geo.siblings import find_siblings
from chunkmorph.io.formats.geo.systems import system_warnings, with_georeference
from chunkmorph.io.storage.locations import Location, RemoteLocation

_LARGEST_SIDECAR = 2**26  # bytes; histograms and attribute tables can make an .aux.xml large


@dataclass
class Sidecars:
    """What the sidecars of a file add to it."""

    header: Header
    files: tuple[Location, ...] = ()
    """The sidecars that changed anything. They belong in `Source.locations`."""
    warnings: tuple[str, ...] = ()
    """These include `systems.system_warnings` of the header's georeference."""
    band_nodata: tuple[Number | None, ...] = ()
    """The nodata value of each band, only if they differ. The header then has none."""
    nodata_colour: str = ""
    """GDAL's item NODATA_VALUES: a value for each band, which mean nodata only where all of them match."""
    mask_file: Location | None = None
    """NAME.msk, if it was asked for. It is not among `files`."""


def _stem(file: Location) -> str:
    return file.name.rpartition(".")[0] or file.name


def _world_file_names(file: Location) -> list[str]:
    """Return the names that the world file of an image can have, in the order in which GDAL tries them."""
    suffix = file.name[len(_stem(file)) + 1 :].lower()
    suffixes = [f"{suffix[0]}{suffix[-1]}w", f"{suffix}w"] if len(suffix) > 1 else []
    if suffix in ("jpg", "jpeg"):
        suffixes.append("jpw")
    return [f"{_stem(file)}.{suffix}" for suffix in (*suffixes, "wld")]


def _rpc_file_names(file: Location) -> list[str]:
    return [f"{_stem(file)}.rpb", f"{_stem(file)}_rpc.txt"]


def list_sidecars(file: Location) -> tuple[Location, ...]:
    """Return every file beside `file` that GDAL would read with it, whether or not `file` itself exists.

    Those whose names start with the file's whole name belong to it alone. The others, such as NAME.wld,
    may also serve an image with another suffix.
    """
    own = [f"{file.name}{suffix}" for suffix in (".aux.xml", ".msk", ".ovr", ".msk.ovr")]
    found = find_siblings(file, [*own, *_world_file_names(file), *_rpc_file_names(file)])
    return tuple(sidecar for sidecar in found.values() if sidecar != file)


def _read_text(file: Location) -> str:
    status = file.status()
    if status is not None and status.size > _LARGEST_SIDECAR:
        raise ValueError("it is too large")
    content = file.read()
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _world_transform(text: str) -> Floats:
    """Return the transform of the corners from a world file, which gives the first pixel's centre."""
    # GDAL ignores what follows a number, such as a semicolon or the end-of-file mark of DOS.
    lines = [line.strip() for line in text.replace(",", ".").splitlines() if line.strip()]
    words = [re.split(r"[^-+.\w]", line)[0] for line in lines[:6]]
    if len(words) < 6:
        raise ValueError("it has fewer than six lines")
    a, d, b, e, x, y = finite_numbers(words)
    if a == b == 0 or d == e == 0:
        raise ValueError("its pixels have no size")
    return a, b, x - a / 2 - b / 2, d, e, y - d / 2 - e / 2


@contextmanager
def _using(sidecar: Location, result: Sidecars) -> Iterator[None]:
    """List a sidecar if the `with` block changes the result. If it fails, undo it and add a warning."""
    before = replace(result)
    try:
        yield
    except (OSError, ValueError) as error:
        vars(result).update(vars(before))
        result.warnings += (
            f"{sidecar.name} cannot be read ({error}), so it is ignored. Restore or delete it.",
        )
    else:
        if replace(result, warnings=before.warnings) != before:
            result.files += (sidecar,)


def _add_nodata(result: Sidecars, texts: dict[int, str]) -> None:
    """Put the nodata values of an .aux.xml in place of the image's own."""
    header = result.header
    own = header.nodata if header.masked else None
    values = [
        parse_nodata(texts[band], header.dtype) if band in texts else own
        for band in range(header.length("c"))
    ]
    if len(set(map(repr, values))) > 1:  # NaN equals itself only as text
        result.header = replace(header, declared=None, masked=True)
        result.band_nodata = tuple(values)
    elif values:
        result.header = replace(header, declared=None).with_nodata(values[0])


def with_sidecars(
    file: Location, header: Header, *, reads_masks: bool = False, lacks_origin: bool = False
) -> Sidecars:
    """Return what the sidecars of a file make of `header`, which is that of the file's finest level.

    A damaged sidecar is ignored with a warning. A caller that sets `reads_masks` must honour `band_nodata`,
    `nodata_colour` and `mask_file`. Other callers get a warning where the first two would be needed.
    A header that `lacks_origin` has a transform made of a pixel size alone, which a world file overrules.
    """
    result = Sidecars(header)
    if not {"y", "x"} <= set(header.axes):
        return result
    aux_name, mask_name = f"{file.name}.aux.xml", f"{file.name}.msk"
    world_names = [] if header.geo and header.geo.transform and not lacks_origin else _world_file_names(file)
    rpc_names = [] if isinstance(file, RemoteLocation) else _rpc_file_names(file)  # too rare for two requests
    mask_names = [mask_name] if reads_masks else []
    try:
        found = find_siblings(file, [aux_name, *world_names, *rpc_names, *mask_names])
    except OSError as error:
        found = {}
        result.warnings += (f"its sidecar files, if it has any, are out of reach ({error}) and are ignored.",)
    result.mask_file = found.get(mask_name)

    for name in world_names:
        if name in found:
            with _using(found[name], result):
                transform = _world_transform(_read_text(found[name]))
                geo = (header.geo or NOWHERE).counted_from_corners()
                result.header = with_georeference(
                    header, replace(geo, transform=transform, control_points=())
                )
                break
    for name, parse in zip(rpc_names, (rpcs_from_rpb, rpcs_from_txt), strict=False):
        if name in found:
            with _using(found[name], result):
                geo = replace(result.header.geo or NOWHERE, rpcs=parse(_read_text(found[name])))
                result.header = replace(result.header, geo=geo)
            break
    if aux_name in found:
        with _using(found[aux_name], result):
            aux = AuxXml(_read_text(found[aux_name]))
            if aux.has_only_control_points and result.header.geo and result.header.geo.transform:
                result.warnings += (
                    f"it has a transform, so the control points in {aux_name} are left out. "
                    "Warp it with gdalwarp if those are what places it.",
                )
            result.header = aux.applied_to(result.header)
            result.nodata_colour = aux.metadata().get("NODATA_VALUES", "")
            if aux.nodata():
                _add_nodata(result, aux.nodata())

    if not reads_masks and (result.band_nodata or result.nodata_colour):
        result.warnings += (
            f"{aux_name} gives each band a nodata value of its own, and these are ignored. "
            "Give one for all of them as nodata.",
        )
    result.warnings += system_warnings(result.header.geo)
    return result
