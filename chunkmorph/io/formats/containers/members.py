"""Opens the files of a folder or a pattern, which are its *members*, and gathers what they say."""

import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

from chunkmorph.core.box import Ints
from chunkmorph.core.errors import error_context
from chunkmorph.core.header import Header
from chunkmorph.core.units import counted
from chunkmorph.io.formats.base import InputFormat
from chunkmorph.io.formats.recognition import open_location
from chunkmorph.io.storage.damage import refusing_unreadable
from chunkmorph.io.storage.locations import LocalPath, Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_PARALLEL_REQUESTS = 16
_MOST_WARNINGS = 5


class MemberFile(NamedTuple):
    """What is kept of a file while the image is being laid out."""

    path: str
    header: Header
    chunks: Ints | None
    decoded_whole: bool
    warnings: tuple[str, ...]
    companions: tuple[Location, ...]
    """The other files that it uses: sidecars, or the rest of a set of files that holds one image."""
    identity_words: tuple[str, ...]
    """The words that its source has in its identity to say how it is read, besides the level and series."""


@dataclass(frozen=True)
class MemberOpener:
    """Opens the files below a folder. It can be pickled."""

    folder: Location
    options: ReadOptions
    formats: Sequence[InputFormat]

    def open(self, path: str) -> Source:
        """Open one of the files, and name it in any refusal."""
        file = self.folder / path
        with error_context(file.name), refusing_unreadable("it"):
            return open_location(file, self.options, self.formats)

    def describe(self, path: str, source: Source | None = None) -> MemberFile:
        """Return what a file says of itself. It is opened unless its `source` is given."""
        source = source or self.open(path)
        file = self.folder / path
        # A file that is listed twice would drop out of the fingerprint.
        companions = tuple(other for other in source.locations if not _are_nested(file, other))
        _, _, after_name = source.identity.partition(file.identity)
        options = f"{self.options.series} {self.options.level}".split()
        words = tuple(word for word in after_name.split(" ")[1:] if word not in options)
        return MemberFile(
            path, source.header, source.chunks, source.decoded_whole, source.warnings, companions, words
        )


def member_opener(folder: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> MemberOpener:
    """Return an opener that passes on those of a user's options that apply to each file."""
    return MemberOpener(folder, replace(options, axes=None, overlap=None), formats)


def _are_nested(one: Location, other: Location) -> bool:
    """Return whether two locations are the same, or one lies in the other, judging by their names alone."""
    shorter, longer = sorted((f"{one}/", f"{other}/"), key=len)
    return longer.startswith(shorter)


def _real_name(location: Location) -> str:
    return str(location.path.resolve() if isinstance(location, LocalPath) else location)


def _set_finder(folder: Location, paths: Sequence[str]) -> Callable[[MemberFile], set[str]]:
    """Return a function that gives those of `paths` that hold a member's image, its own among them."""
    paths_by_real_name: dict[str, str] = {}

    def paths_in_set(member: MemberFile) -> set[str]:
        if member.companions and not paths_by_real_name:
            paths_by_real_name.update({_real_name(folder / path): path for path in paths})
        found = (paths_by_real_name.get(_real_name(other)) for other in member.companions)
        return {member.path, *filter(None, found)}

    return paths_in_set


def survey(opener: MemberOpener, first: MemberFile, paths: Sequence[str]) -> list[MemberFile]:
    """Return a member for each image in `paths`, of which `first` describes the first.

    Each file of a multi-file OME-TIFF describes the whole image. So the first of such a set stands for it,
    and the others are not opened.
    """
    paths_in_set = _set_finder(opener.folder, paths)
    taken = paths_in_set(first)
    members = [first]
    others: Iterable[MemberFile]
    if isinstance(opener.folder, LocalPath) or len(taken) > 1:
        others = (opener.describe(path) for path in paths if path not in taken)
    else:
        with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
            others = list(pool.map(opener.describe, paths[1:]))
    for member in others:
        own = paths_in_set(member)
        if taken.isdisjoint(own):
            members.append(member)
        taken |= own
    return members


def gathered_warnings(members: Sequence[MemberFile], are_axes_given: bool) -> list[str]:
    """Return the members' warnings. Those that differ only in numbers or the file's name are given once."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for member in members:
        stem = member.path.rpartition("/")[2].partition(".")[0]
        for warning in member.warnings:
            # The files are opened without the user's axes, which name those of the whole image.
            if not (are_axes_given and re.search(r"\baxes[=:]|--axes|\bGive axes", warning)):
                kind = re.sub(rf"\b{re.escape(stem)}(?=\.\w)|[-+]?\d[\d.]*", "", warning)
                kinds.setdefault(kind, []).append((member.path, warning))
    warnings = []
    for (path, warning), *repeats in list(kinds.values())[:_MOST_WARNINGS]:
        others = f" and {counted(len(repeats), 'other file')}" if repeats else ""
        warnings.append(f"{path}{others}: {warning}")
    if len(kinds) > _MOST_WARNINGS:
        left_out = counted(len(kinds) - _MOST_WARNINGS, "further warning")
        warnings.append(f"the files give {left_out}. Open them one by one to see all.")
    return warnings
