"""Translates the names that files give their dimensions, such as "lat" or "band", into letters of "tczyx"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from chunkmorph.core.axes import LETTERS, SPATIAL

SOME_SPACE = "space"
"""What a file states of an axis that is spatial, without saying which of z, y and x it is."""
NO_SPACE = "other"
"""What a file states of an axis that is neither spatial, nor time, nor the channel."""

# Where two names of a file mean the same axis, the one that comes first here is taken.
_NAMES = {
    "t": "t time times timepoint timepoints timestep datetime date frame frames year month day hour",
    "c": "c channel channels chan ch band bands rgb rgba bgr color colors colour colours wavelength "
    "wavelengths wavenumber lambda spectral spectrum component components variable sample samples",
    "z": "z depth deptht depthu depthv depthw level levels lev plev altitude alt elevation height pressure "
    "isobaric isobaricinhpa bottom_top bottom_top_stag plane planes pln slice slices section layer zc nz",
    "y": "y lat lats latitude northing northings row rows line lines scanline rlat nlat south_north "
    "south_north_stag yc ny ydim",
    "x": "x lon lons long longitude easting eastings col cols column columns width rlon nlon west_east "
    "west_east_stag xc nx xdim",
}
_MEANINGS = {
    name: (rank, letter) for letter, names in _NAMES.items() for rank, name in enumerate(names.split())
}
# The second name of each pair has this letter only beside the first.
_PAIRS = (("width", "height", "y"), ("line", "sample", "x"), ("lines", "samples", "x"))
# These count even where a careless writer has given every axis the same type.
_UNMISTAKABLE = (*LETTERS, "time", "channel", "band")
# These are the colours of a picture, but the depth of a seismic volume.
_DOUBTFUL_ALONE = ("sample", "samples")
_STATED_RANK = -1
_PART_RANK = 100


class NamedAxes(NamedTuple):
    """The letters that the names of an array's dimensions stand for."""

    axes: str | None
    """One letter for each dimension, or None if the names cannot be those of an image."""
    warnings: tuple[str, ...] = ()
    """What was guessed. It is to be left unsaid if the user has named the axes."""
    known: str = ""
    """Those of the letters that the names or the file's statements settle."""


def _meaning(name: str, stated: str, all_names: Sequence[str]) -> tuple[int, str] | None:
    """Return how weak a dimension's claim to a letter is, and that letter. Return None if it has none."""
    if len(stated) == 1:
        return _STATED_RANK, stated
    meaning = _MEANINGS.get(name)
    for partner, paired_name, letter in _PAIRS:
        if name == paired_name and partner in all_names:
            meaning = _PART_RANK, letter
    if meaning is None:  # such as "time_counter", "lat_0" or "dim_x"
        letters = {_MEANINGS[part][1] for part in re.findall("[a-z]+", name) if part in _MEANINGS}
        meaning = (_PART_RANK, letters.pop()) if len(letters) == 1 else None
    if meaning is None or all_names.count(name) > 1:
        return None
    contradicted_by = NO_SPACE if meaning[1] in SPATIAL else SOME_SPACE
    return None if stated == contradicted_by and name not in _UNMISTAKABLE else meaning


def is_known_name(name: str) -> bool:
    """Return whether the name of a dimension, in lower case, says by itself which axis that is."""
    return _meaning(name, "", [name]) is not None


def _known_letters(names: Sequence[str], stated: Sequence[str]) -> dict[int, str]:
    """Return the letters that the names settle, by position. No letter is given twice."""
    claims = []
    for position, name in enumerate(names):
        meaning = _meaning(name, stated[position], names)
        if meaning is not None:
            claims.append((*meaning, position))
    # A part that several names share, as in "x0" and "x1", does not tell them apart.
    by_part = [letter for rank, letter, _ in claims if rank == _PART_RANK]
    letters: dict[int, str] = {}
    for rank, letter, position in sorted(claims):
        is_shared = rank == _PART_RANK and by_part.count(letter) > 1
        if letter not in letters.values() and not is_shared:
            letters[position] = letter
    return letters


def _hand_out(letters: dict[int, str], positions: Sequence[int], choices: str) -> None:
    """Give the first unused letters of `choices` to the last of `positions` that have no letter yet."""
    waiting = [position for position in positions if position not in letters]
    unused = [letter for letter in choices if letter not in letters.values()][: len(waiting)]
    in_usual_order = sorted(unused, key=LETTERS.index)
    letters.update(zip(reversed(waiting), reversed(in_usual_order), strict=False))


def axes_from_names(names: Sequence[object], stated: Sequence[str] = ()) -> NamedAxes:
    """Return the letters for dimensions with these names, of which any may be None.

    `stated` is what the file says of each dimension apart from its name: a letter, `SOME_SPACE`, `NO_SPACE`
    or "". It counts for more than the name.

    A known name keeps its meaning wherever it stands. If no spatial axis is known, the unknown ones are
    spatial and the last is x, as in an array without names. Otherwise they are a guess: they complete the
    y-x plane, and any others become the channel or time, along which pixels are never mixed.

    >>> axes_from_names(["lon", "lat", "time"]).axes, axes_from_names(["member", "y", "x"]).axes
    ('xyt', 'cyx')
    """
    stated = stated or [""] * len(names)
    positions = range(len(names))
    lowered = [name.lower() if isinstance(name, str) else "" for name in names]
    letters = _known_letters(lowered, stated)
    known = "".join(letters.values())
    _hand_out(letters, [position for position in positions if stated[position] == SOME_SPACE], "xyz")
    _hand_out(letters, [position for position in positions if stated[position] == NO_SPACE], "ct")
    if set(SPATIAL).isdisjoint(letters.values()):
        _hand_out(letters, positions, "xyz")
        guessed = [position for position in positions if lowered[position] in _DOUBTFUL_ALONE]
    else:
        guessed = [position for position in positions if position not in letters]
        _hand_out(letters, guessed, "xyctz")

    listed = ", ".join(map(str, names))
    remedy = "Give `axes`, with one letter of 'tczyx' for each, to say what they are."
    if len(letters) < len(names) or set(SPATIAL).isdisjoint(letters.values()):
        warning = f"its dimensions ({listed}) are not those of an image, so all are taken as spatial."
        return NamedAxes(None, (f"{warning} {remedy}",))
    axes = "".join(letters[position] for position in positions)
    if not guessed:
        return NamedAxes(axes, (), known)
    unclear = " and ".join(repr(names[position]) for position in guessed)
    warning = f"its dimensions ({listed}) are taken as {axes!r}, which is a guess for {unclear}."
    return NamedAxes(axes, (f"{warning} {remedy}",), known)
