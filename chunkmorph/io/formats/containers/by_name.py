"""Lays files out on a regular grid, by the numbers in their names.

An axis that the names number but the files do not have is a *stacking* axis, and comes first. Along any other
that the names number, the files are *tiled*, and their *pitch* is the size of a file less the overlap.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.core.units import counted, format_shape
from chunkmorph.io.formats.containers.members import MemberFile
from chunkmorph.io.formats.containers.mosaic import Mosaic
from chunkmorph.io.formats.containers.name_patterns import MatchedFiles
from chunkmorph.io.formats.containers.numbering import (
    Positions,
    positions_in_steps,
    slice_positions,
    tile_positions,
    values_of,
)
from chunkmorph.io.formats.containers.slice_order import irregular_warning

_SMALLEST_PITCH_FOR_OFFSETS = 16  # below this, numbers could be multiples of the pitch by chance
_SMALLEST_CLEAR_STEP = 10  # of the numbers of tiles
_STAGE_TOLERANCE = 0.05  # of a tile's side


class MosaicLayout(NamedTuple):
    """Where the files lie, and what was assumed in placing them."""

    mosaic: Mosaic
    warnings: tuple[str, ...] = ()
    missing_count: int = 0
    """The number of places on the grid that have no file."""
    identity_words: tuple[str, ...] = ()
    """Words for the identity, if the pixels may differ from those of files laid out by plain counters."""
    keeps_place: bool = True
    """Whether the first file's georeference is true of the whole image."""


def _summarise(header: Header) -> str:
    nodata = "" if header.declared is None else f" with nodata {header.declared}"
    return f"{format_shape(header.shape)} {header.dtype} ({header.axes}){nodata}"


def unlike_error(member: MemberFile, first: MemberFile) -> RefusedError:
    """Return the error to raise when two files cannot be parts of one image."""
    return RefusedError(
        f"{member.path} is {_summarise(member.header)}, and {first.path} is {_summarise(first.header)}. "
        "All files must be alike."
    )


def check_alike(members: Sequence[MemberFile], free_axes: str) -> None:
    """Raise RefusedError if files differ in type, in their axes, or in a length not along `free_axes`."""
    first = members[0].header
    fixed = [name for name in first.axes if name not in free_axes]
    for member in members:
        header = member.header
        has_same_axes = sorted(header.axes) == sorted(first.axes)  # bands may be stored first or last
        has_same_lengths = all(header.length(name) == first.length(name) for name in fixed)
        if header.dtype != first.dtype or not has_same_axes or not has_same_lengths:
            raise unlike_error(member, members[0])


def _overlap_by_axis(overlap: Any, sides: dict[str, int]) -> dict[str, int]:
    """Return the user's overlap for each axis along which the files are tiled, or raise RefusedError.

    `sides` has the length of a file along each of those axes.
    """
    given = list(overlap) if isinstance(overlap, list | tuple) else [overlap or 0] * len(sides)
    fits = len(given) == len(sides) and all(
        type(pixels) is int and 0 <= pixels < side for pixels, side in zip(given, sides.values(), strict=True)
    )
    if not fits or (overlap and not sides):
        raise RefusedError(
            f"overlap={overlap!r} does not fit. Give a number of pixels below the tiles' side, "
            f"or one for each axis along which they lie ({', '.join(sides) or 'here, none'})."
        )
    return dict(zip(sides, given, strict=True))


def _shows_step(name: str, positions: dict[str, Positions], tile_count: int) -> bool:
    """Return whether whole numbers along an axis go in their step. If not, they count in ones, with gaps."""
    step, count = positions[name].step, positions[name].taken_count
    if name not in "yx":  # between two slices, one missing file is likelier than a step of 2
        return name == "c" or (count, step) != (2, 2)
    tiled = [positions[axis] for axis in "yx" if axis in positions and positions[axis].taken_count > 1]
    if tile_count == 2 and len(tiled) == 2:  # two tiles that share neither a row nor a column
        return False
    if step >= _SMALLEST_CLEAR_STEP or not positions[name].is_regular:
        return True
    # A scanner leaves out empty tiles, and those that remain may lie a few places apart by chance.
    is_full = tile_count >= math.prod(other.taken_count + other.gap_count for other in tiled)
    return is_full and tile_count > 2 and all(other.step != 1 for other in tiled)


def _axis_positions(files: MatchedFiles, pitches: dict[str, int]) -> dict[str, Positions]:
    """Return the positions along each numbered axis.

    Numbers that are all a whole pitch apart are taken for offsets in pixels.
    """
    values = dict(zip(files.axes, map(values_of, zip(*files.numbers.values(), strict=True)), strict=True))
    stepped = {
        name: tile_positions(numbers) if name in "yx" else slice_positions(numbers)
        for name, numbers in values.items()
    }
    layer_ndim = len(files.axes.rstrip("yx"))
    tile_count = len({texts[layer_ndim:] for texts in files.numbers.values()})
    positions = dict(stepped)
    for name, numbers in values.items():
        pitch = pitches[name]
        lowest = min(numbers.values())
        are_whole = all(isinstance(number, int) for number in numbers.values())
        if pitch >= _SMALLEST_PITCH_FOR_OFFSETS and all((n - lowest) % pitch == 0 for n in numbers.values()):
            positions[name] = positions_in_steps(numbers, pitch)
        elif are_whole and not _shows_step(name, stepped, tile_count):
            positions[name] = positions_in_steps(numbers, 1)
    return positions


def _numbering_warnings(name: str, positions: Positions, side: int, pitch: int) -> list[str]:
    """Return what is doubtful about the numbers along one axis."""
    if not positions.is_regular:
        return [] if name == "c" else [irregular_warning(name)]  # channels are often named by wavelength
    if positions.gap_count:
        return [
            f"no file lies at {counted(positions.gap_count, 'position')} along {name}, the first between "
            f"{positions.first_gap}. The image is nodata there. If none is missing, number the files evenly."
        ]
    step = positions.step
    may_be_offsets = side >= _SMALLEST_PITCH_FOR_OFFSETS and side / 2 <= step < side and step == int(step)
    if may_be_offsets and pitch == side:
        return [
            f"the numbers along {name} are {step} apart, and the files are laid {side} pixels apart. "
            f"If the numbers are offsets in pixels, give overlap={side - step}."
        ]
    return []


def _check_lengths(members: Sequence[MemberFile], boxes: dict[str, Box], axes: str, full: Ints) -> None:
    """Raise RefusedError unless the files have the `full` shape. The last along y or x may all be shorter."""
    for axis, name in enumerate(axes):
        last = max(box.start[axis] for box in boxes.values())
        longest = next(member for member in members if member.header.length(name) == full[axis])
        first_of_last = next(member for member in members if boxes[member.path].start[axis] == last)
        for member in members:
            is_last = name in "zyx" and last > 0 and boxes[member.path].start[axis] == last
            model = first_of_last if is_last else longest
            if member.header.length(name) != model.header.length(name):
                raise unlike_error(member, model)


def stage_warnings(members: Sequence[MemberFile], mosaic: Mosaic) -> list[str]:
    """Return a warning if the stage positions in the files disagree with their places in the mosaic."""
    first = members[0]
    for name in "yx":
        ruler = first.header.rulers.get(name)
        rulers = [member.header.rulers.get(name) for member in members]
        if ruler is None or first.header.geo or all(other == ruler for other in rulers):
            continue
        axis = mosaic.axes.index(name)
        for member, other in zip(members, rulers, strict=True):
            if other is None or other[:2] != ruler[:2]:
                continue
            staged = (other.origin - ruler.origin) / ruler.step
            named = mosaic.boxes[member.path].start[axis] - mosaic.boxes[first.path].start[axis]
            if named and abs(staged - named) > max(_STAGE_TOLERANCE * mosaic.file_shape[axis], 1):
                return [
                    f"by its stage position, {member.path} lies {staged:.0f} pixels from {first.path} along "
                    f"{name}. It is placed by its name, at {named}. Check the pattern and the overlap."
                ]
    return []


def grid_corners(
    files: MatchedFiles, members: Sequence[MemberFile], overlap: Any
) -> tuple[str, Ints, dict[str, Ints], list[str]]:
    """Return the axes of the image, the pitch, the first pixel of each file by its path, and warnings."""
    file_axes = members[0].header.axes
    axes = "".join(name for name in files.axes if name not in file_axes) + file_axes
    sides = {name: max(member.header.length(name) for member in members) for name in axes}
    overlaps = _overlap_by_axis(overlap, {name: sides[name] for name in files.axes if name in file_axes})
    pitches = {name: side - overlaps.get(name, 0) for name, side in sides.items()}
    positions = _axis_positions(files, pitches)
    warnings = []
    for name in files.axes:
        warnings += _numbering_warnings(name, positions[name], sides[name], pitches[name])
    corners = {}
    for path, texts in files.numbers.items():
        index = {name: positions[name].by_text[text] for name, text in zip(files.axes, texts, strict=True)}
        corners[path] = tuple(index.get(name, 0) * pitch for name, pitch in pitches.items())
    return axes, tuple(pitches.values()), corners, warnings


def lay_out_by_name(files: MatchedFiles, members: Sequence[MemberFile], overlap: Any) -> MosaicLayout:
    """Return the layout that the numbers in the names give, or raise RefusedError if files do not fit it."""
    axes, pitch, corners, warnings = grid_corners(files, members, overlap)
    paths: dict[Ints, str] = {}
    for path, corner in corners.items():
        if paths.setdefault(corner, path) != path:
            raise RefusedError(
                f"{paths[corner]} and {path} have the same place. Move one, or narrow the pattern."
            )
    members = sorted(members, key=lambda member: corners[member.path])
    check_alike(members, free_axes=files.axes)
    boxes = {}
    for member in members:
        if member.header.declared != members[0].header.declared:
            raise unlike_error(member, members[0])
        shape = [member.header.length(name) for name in axes]
        boxes[member.path] = Box.whole(shape).shifted(corners[member.path])
    mosaic = Mosaic(axes, boxes, pitch)
    _check_lengths(members, boxes, axes, mosaic.file_shape)

    last_corner = map(max, zip(*paths, strict=True))
    grid = [start // step + 1 for start, step in zip(last_corner, pitch, strict=True)]
    missing_count = math.prod(grid) - len(members)
    if missing_count and not warnings and set(files.axes).isdisjoint("yx"):  # mosaics often lack tiles
        warnings.append(
            f"the names leave {counted(missing_count, 'place')} along {' and '.join(files.axes)} without a "
            "file. The image is nodata there. If none is missing, check the pattern."
        )
    return MosaicLayout(mosaic, (*warnings, *stage_warnings(members, mosaic)), missing_count)
