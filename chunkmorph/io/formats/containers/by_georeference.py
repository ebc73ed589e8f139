"""Lays georeferenced files out where they say that they lie, and decides when their names count instead."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from statistics import mode
from typing import Any, NamedTuple

from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.georeference import Floats, Georeference
from chunkmorph.io.formats.containers.by_name import MosaicLayout, check_alike, grid_corners
from chunkmorph.io.formats.containers.members import MemberFile
from chunkmorph.io.formats.containers.mosaic import Mosaic
from chunkmorph.io.formats.containers.name_patterns import MatchedFiles
from chunkmorph.io.formats.geo.systems import same_system

# Coordinates are rounded when they are written down, and a rounded pixel size drifts with distance.
_TOLERANCE = 0.01  # pixels
_DRIFT = 2e-6
_LARGEST_TOLERANCE = 0.25
_LARGEST_USUAL_OVERLAP = 0.75  # of the area of a tile

_REMEDY = "Resample the files to one grid, as gdalwarp does, or open a .vrt of them."

_are_same_system = lru_cache(maxsize=64)(same_system)  # a comparison may have to ask GDAL

Offset = tuple[float, float]
"""A position in the first file's pixels, as (row, column)."""


class _Survey(NamedTuple):
    """Where the files lie on the first one's grid of pixels."""

    offsets: dict[str, Offset]
    """The corner of each file that has the first one's coordinate system."""
    problem: str = ""
    """Why the files do not share that grid, if they do not."""


def _transform(member: MemberFile) -> Floats:
    """Return the transform of a file's corners, or () if it has none that can be inverted."""
    transform = member.header.geo.corner_transform if member.header.geo else ()
    if not transform or not all(map(math.isfinite, transform)):
        return ()
    a, b, _, d, e, _ = transform
    return transform if a * e - b * d else ()


def is_on_map(member: MemberFile) -> bool:
    """Return whether a file says where its pixels lie, by an affine transform."""
    return bool(_transform(member))


def _system(member: MemberFile) -> Georeference:
    """Return a file's georeference without its place."""
    geo = member.header.geo
    assert geo is not None
    return Georeference(geo.keys, geo.doubles, geo.text, (), wkt=geo.wkt)


def _in_pixels(transform: Floats, east: float, north: float) -> Offset:
    """Return a distance on the map as rows and columns."""
    a, b, _, d, e, _ = transform
    determinant = a * e - b * d
    return (a * north - d * east) / determinant, (e * east - b * north) / determinant


def _is_close(found: Sequence[float], wanted: Sequence[float]) -> bool:
    return all(
        abs(one - other) <= min(_TOLERANCE + _DRIFT * abs(other), _LARGEST_TOLERANCE)
        for one, other in zip(found, wanted, strict=True)
    )


def _grid_problem(member: MemberFile, first: MemberFile, offset: Offset) -> str:
    """Return why a file in the same coordinate system is off the first one's grid, or "" if it is on it."""
    own, reference = _transform(member), _transform(first)
    a, b, _, d, e, _ = own
    height, width = member.header.length("y"), member.header.length("x")
    sides = (*_in_pixels(reference, a * width, d * width), *_in_pixels(reference, b * height, e * height))
    if not _is_close(sides, (0, width, height, 0)):
        sizes = [f"{math.hypot(t[0], t[3]):.9g} x {math.hypot(t[1], t[4]):.9g}" for t in (own, reference)]
        if sizes[0] != sizes[1]:
            return f"{member.path} has a pixel size of {sizes[0]}, and {first.path} of {sizes[1]}"
        return f"{member.path} is rotated or mirrored against {first.path}"
    if not all(map(math.isfinite, offset)) or not _is_close(offset, [round(part) for part in offset]):
        return (
            f"{member.path} lies {offset[0] + 0:.2f} rows and {offset[1] + 0:.2f} columns from {first.path}, "
            "which are no whole pixels"
        )
    return ""


def _survey(members: Sequence[MemberFile]) -> _Survey:
    """Return where the files lie. At least one must be on a map."""
    first = next(filter(is_on_map, members))
    reference = _transform(first)
    offsets = {}
    problem = ""
    for member in members:
        if not is_on_map(member):
            problem = problem or f"{member.path} does not say where it lies, and {first.path} does"
        elif not _are_same_system(_system(member), _system(first)):
            problem = problem or (
                f"{member.path} has another coordinate system ({_system(member).system}) "
                f"than {first.path} ({_system(first).system})"
            )
        else:
            _, _, east, _, _, north = _transform(member)
            offsets[member.path] = _in_pixels(reference, east - reference[2], north - reference[5])
            problem = problem or _grid_problem(member, first, offsets[member.path])
    return _Survey(offsets, problem)


def _names_agree(named: Mosaic, offsets: dict[str, Offset]) -> bool:
    """Return whether the names put every file within half a file of where it says that it lies."""
    origin = named.boxes[next(iter(offsets))].start
    for part, axis in enumerate(map(named.axes.index, "yx")):
        for path, offset in offsets.items():
            by_name = named.boxes[path].start[axis] - origin[axis]
            if not abs(offset[part] - by_name) < named.file_shape[axis] / 2:
                return False
    return True


def _usual_distance(starts: set[int], side: int) -> int:
    """Return the usual distance between neighbouring files, or their side if they lie in no clear rows."""
    distances = [high - low for low, high in pairwise(sorted(starts)) if side / 2 <= high - low <= side]
    return mode(distances) if distances else side


def _layers(files: MatchedFiles) -> MatchedFiles:
    """Return the files with only their numbers along t, c and z."""
    count = len(files.axes.rstrip("yx"))
    numbers = {path: texts[:count] for path, texts in files.numbers.items()}
    return files._replace(axes=files.axes[:count], numbers=numbers)


def _hiding_warnings(mosaic: Mosaic) -> list[str]:
    """Return a warning if two files cover much the same ground, as the dates or bands of one scene do."""
    for path, box in mosaic.boxes.items() if mosaic.has_overlaps else ():
        centre = [(start + stop) // 2 for start, stop in zip(*box, strict=True)]
        for other in mosaic.files_in(Box.whole([1] * len(centre)).shifted(centre)):
            other_box = mosaic.boxes[other]
            shared = box.intersection(other_box).size / max(box.size, other_box.size)
            if other != path and shared > _LARGEST_USUAL_OVERLAP:
                return [
                    f"{path} and {other} lie at {'the' if shared == 1 else 'nearly the'} same place, where "
                    "the later hides the earlier. If they are dates or bands, put {t} or {c} in the "
                    "pattern, or narrow it."
                ]
    return []


def _place(files: MatchedFiles, members: Sequence[MemberFile], offsets: dict[str, Offset]) -> MosaicLayout:
    """Return the layout in which y and x follow from the offsets, and the other axes from the names."""
    check_alike(members, free_axes="yx")
    axes, layer_pitch, corners, warnings = grid_corners(_layers(files), members, None)
    lowest = [min(round(offset[part]) for offset in offsets.values()) for part in range(2)]
    boxes = {}
    for member in members:
        corner = dict(zip(axes, corners[member.path], strict=True))
        for part, name in enumerate("yx"):
            corner[name] = round(offsets[member.path][part]) - lowest[part]
        shape = [member.header.length(name) for name in axes]
        boxes[member.path] = Box.whole(shape).shifted(list(corner.values()))
    pitch = list(layer_pitch)
    for axis in map(axes.index, "yx"):
        pitch[axis] = _usual_distance({box.start[axis] for box in boxes.values()}, pitch[axis])
    mosaic = Mosaic(axes, boxes, tuple(pitch), shows_through=True)
    return MosaicLayout(mosaic, (*warnings, *_hiding_warnings(mosaic)), identity_words=("georeferenced",))


def _overlap_warnings(mosaic: Mosaic, overlap: Any) -> tuple[str, ...]:
    """Return a warning if the user gave an overlap that the georeferenced tiles do not have."""
    if overlap is None:
        return ()
    given = overlap[-2:] if isinstance(overlap, tuple) else (overlap,)
    found = [
        mosaic.file_shape[axis] - mosaic.pitch[axis]
        for axis in map(mosaic.axes.index, "yx")
        if mosaic.shape[axis] > mosaic.file_shape[axis]
    ]
    if all(pixels in given for pixels in found):
        return ()
    return (f"overlap={overlap!r} is not used, since the files say where they lie. Leave it out.",)


def _with_warning(layout: MosaicLayout, warning: str, keeps_place: bool = True) -> MosaicLayout:
    return layout._replace(warnings=(*layout.warnings, warning), keeps_place=keeps_place)


def _off_grid(
    files: MatchedFiles, survey: _Survey, named: MosaicLayout | None, mapped_count: int
) -> MosaicLayout:
    """Return the layout by name of files that share no grid, or raise RefusedError if that is wrong too."""
    if named is not None:
        is_one_system = len(survey.offsets) == mapped_count
        warning = f"{survey.problem}. So the files are placed by their names"
        if is_one_system and _names_agree(named.mosaic, survey.offsets):
            return _with_warning(named, f"{warning}, on the grid of the first. {_REMEDY}")
        if files.axes and set(files.axes).isdisjoint("yx"):  # the user asked for a stack
            return _with_warning(named, f"{warning}, without a georeference. {_REMEDY}", keeps_place=False)
    stacking = "" if files.axes else " To stack them wherever they lie, give a pattern with {z} or {t}."
    raise RefusedError(f"{survey.problem}, so they cannot be joined as they are. {_REMEDY}{stacking}")


def lay_out_on_map(
    files: MatchedFiles, members: Sequence[MemberFile], overlap: Any, by_name: Callable[[], MosaicLayout]
) -> MosaicLayout:
    """Return the layout of files of which some are on a map, or raise RefusedError if they have none.

    `by_name` gives the layout by their names. That is used for files that all lie at one place, and for
    those that share no grid, as long as it does not contradict them.
    """
    survey = _survey(members)
    mapped_count = sum(map(is_on_map, members))
    is_tiled_by_name = not set(files.axes).isdisjoint("yx")
    sizes = {(member.header.length("y"), member.header.length("x")) for member in members}
    share_corner = all(_is_close(offset, (0, 0)) for offset in survey.offsets.values())
    if share_corner and not survey.problem and (len(sizes) == 1 or is_tiled_by_name):
        layout = by_name()
        tiled_axes = map(layout.mosaic.axes.index, "yx")
        if all(layout.mosaic.shape[axis] == layout.mosaic.file_shape[axis] for axis in tiled_axes):
            return layout
        return _with_warning(
            layout,
            "all the tiles claim the same place on the map. They are placed by their names, and the first "
            "gives the georeference. If they are layers, number them by {t}, {c} or {z}.",
        )

    named = None
    if files.axes or survey.problem:
        with suppress(RefusedError):
            named = by_name()
    if survey.problem:
        return _off_grid(files, survey, named, mapped_count)
    if named is not None and not is_tiled_by_name:
        height, width = max(sizes)
        if all(abs(row) >= height or abs(column) >= width for row, column in [*survey.offsets.values()][1:]):
            warning = (
                "the files lie at different places on the map, but are stacked as the pattern says, without "
                "a georeference. To place them side by side, put * for the number."
            )
            return _with_warning(named, warning, keeps_place=False)

    if named is not None:  # the later on the grid of names is on top
        by_path = {member.path: member for member in members}
        members = [by_path[path] for path in named.mosaic.boxes]
    placed = _place(files, members, survey.offsets)
    if named is not None and named.mosaic.boxes == placed.mosaic.boxes:
        may_have_nodata = any(member.header.may_have_nodata for member in members)
        words = ("merged",) if named.mosaic.has_overlaps and may_have_nodata else ()
        return placed._replace(missing_count=named.missing_count, identity_words=words)
    return placed._replace(warnings=placed.warnings + _overlap_warnings(placed.mosaic, overlap))
