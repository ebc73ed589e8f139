"""Many files as one image: tiles side by side, slices in a stack, or both.

Georeferenced files lie where they say. For all others, the names say where each lies.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import ChunkmorphError, RefusedError, UnreadableError
from chunkmorph.core.patch import Patch
from chunkmorph.core.units import format_shape
from chunkmorph.io.formats.base import InputFormat
from chunkmorph.io.formats.containers.by_georeference import is_on_map, lay_out_on_map
from chunkmorph.io.formats.containers.by_name import MosaicLayout, lay_out_by_name
from chunkmorph.io.formats.containers.joint_header import joint_header
from chunkmorph.io.formats.containers.members import (
    MemberFile,
    MemberOpener,
    gathered_warnings,
    member_opener,
    survey,
)
from chunkmorph.io.formats.containers.name_patterns import (
    MatchedFiles,
    find_files,
    folder_identity,
    is_pattern,
    list_pictures,
)
from chunkmorph.io.formats.containers.slice_order import NO_STACK, order_slices
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_MOST_PIXELS_READ_WHOLE = 2**24  # a larger file is read in its own chunks


class FolderFormat(InputFormat):
    """A pattern of file names, or a folder of slices or tiles. The files may be in any other format."""

    name = "folder"

    @property
    def listed_names(self) -> tuple[str, ...]:
        return ()  # it is no image format of its own

    def recognises_folder(self, location: Location) -> bool:
        return is_pattern(location) or location.exists()

    def open(self, location: Location, options: ReadOptions, formats: Sequence[InputFormat]) -> Source:
        if location.exists():
            suffixes = [suffix for candidate in formats for suffix in candidate.slice_suffixes]
            files = list_pictures(location, suffixes)
            if len(files.numbers) < 2:
                raise RefusedError(NO_STACK)
        else:
            files = find_files(location)
        paths = list(files.numbers)
        opener = member_opener(files.folder, options, formats)
        first_source = opener.open(paths[0])
        first = opener.describe(paths[0], first_source)
        if files.is_whole_folder and not first.companions and not first.header.geo:
            order_slices(files, are_axes_given=True)  # refuses a mixed folder before all of it is opened
        members = survey(opener, first, paths)
        if len(members) == 1 and len(paths) > 1:  # the files are a set that holds one image
            source = replace(opener, options=options).open(first.path) if options.axes else first_source
            source.warnings += _unmatched_warnings(source, paths)
            return source
        name = folder_identity(files) if files.is_whole_folder else location.identity
        files = files._replace(numbers={member.path: files.numbers[member.path] for member in members})
        layout = _lay_out(files, members, options)
        return FolderSource(name, opener, members, layout, options, first_source.storage["format"])


def _unmatched_warnings(source: Source, paths: Sequence[str]) -> tuple[str, ...]:
    """Return a warning if the image of a set of files also lies in some that are not among `paths`."""
    names = {path.rpartition("/")[2] for path in paths}
    suffix = paths[0].rpartition(".")[2]
    others = [file.name for file in source.locations if file.name.endswith(suffix) and file.name not in names]
    if not others or len(others) >= len(source.locations) - 1:  # links may give all of them other names
        return ()
    return (
        f"the files belong to one image with others, such as {others[0]}, and all of it is opened. "
        "To get a part, choose a channel or slice the image.",
    )


def _lay_out_by_any_name(
    files: MatchedFiles, members: Sequence[MemberFile], options: ReadOptions
) -> MosaicLayout:
    """Return the layout by the fields of the pattern, or as a stack along z if it has none."""
    if files.axes:
        return lay_out_by_name(files, members, options.overlap)
    order = order_slices(files, options.axes is not None)
    layout = lay_out_by_name(order.files, members, options.overlap)
    words = ("reordered",) if order.is_reordered else ()
    return layout._replace(warnings=order.warnings + layout.warnings, identity_words=words)


def _lay_out(files: MatchedFiles, members: Sequence[MemberFile], options: ReadOptions) -> MosaicLayout:
    by_name = partial(_lay_out_by_any_name, files, members, options)
    if any(map(is_on_map, members)):
        return lay_out_on_map(files, members, options.overlap, by_name)
    return by_name()


class FolderSource(Source):
    """The image that many files make up. Where no file lies, it is nodata."""

    uses_overlap = True

    def __init__(
        self,
        name: str,
        opener: MemberOpener,
        members: Sequence[MemberFile],
        layout: MosaicLayout,
        options: ReadOptions,
        file_format: str,
    ) -> None:
        self._opener = opener
        self._mosaic = layout.mosaic
        header, header_warnings = joint_header(members, layout)
        self.header = header.with_axis_names(options.axes)
        self._files_nodata = header.declared
        member_warnings = gathered_warnings(members, options.axes is not None)
        self.warnings = (*layout.warnings, *header_warnings, *member_warnings)
        self._companions = {member.path: member.companions for member in members if member.companions}

        any_decoded_whole = any(member.decoded_whole for member in members)
        self.chunks = self._mosaic.pitch if any_decoded_whole else self._chunks_like(members[0])
        self.decoded_whole = any_decoded_whole and not self._mosaic.has_overlaps
        words = sorted({word for member in members for word in member.identity_words})
        # Stored fingerprints are built from this exact text, including the word "Choice".
        choice = (
            f"Choice(level={options.level!r}, series={options.series!r}, "
            f"axes={options.axes!r}, overlap={options.overlap!r})"
        )
        self._identity = " ".join(["files", name, choice, *layout.identity_words, *words])

        shapes = {member.header.shape for member in members}
        count = f"{len(members)} of {'up to ' if len(shapes) > 1 else ''}"
        count += format_shape(max(shapes, key=math.prod))
        if layout.missing_count:
            count += f"; {layout.missing_count} missing"
        self._storage = {"format": f"{file_format} files", "files": count}

    def _chunks_like(self, first: MemberFile) -> Ints | None:
        """Return the chunks of the whole image: one for each file, or the files' own if they are large."""
        if math.prod(self._mosaic.file_shape) <= _MOST_PIXELS_READ_WHOLE:
            return self._mosaic.pitch
        if first.chunks is None:
            return None
        sides = dict(zip(first.header.axes, first.chunks, strict=True))
        return tuple(sides.get(name, 1) for name in self._mosaic.axes)

    @property
    def _has_users_nodata(self) -> bool:
        return self.header.declared != self._files_nodata

    @property
    def identity(self) -> str:
        return f"{self._identity} nodata" if self._has_users_nodata else self._identity

    @identity.setter
    def identity(self, text: str) -> None:
        self._identity = text

    @property
    def locations(self) -> tuple[Location, ...]:  # type: ignore[override]
        return self.files_of(None)

    def files_of(self, region: Box | None) -> tuple[Location, ...]:
        paths = self._mosaic.boxes if region is None else self._mosaic.files_in(region)
        files = (self._opener.folder / path for path in paths)
        companions = (file for path in paths for file in self._companions.get(path, ()))
        return tuple(dict.fromkeys([*files, *companions]))

    @property
    def storage(self) -> dict[str, Any]:
        return self._storage

    def _read_from_file(self, path: str, box: Box) -> Patch:
        """Return the pixels of a box that has the image's axes, but is counted from the file's corner."""
        try:
            source = self._opener.open(path)
        except ChunkmorphError as error:  # it opened before the run, so a retry may succeed
            raise UnreadableError(str(error)) from None
        axes = self._mosaic.axes
        own_axes = source.header.axes
        shape = tuple(source.header.length(name) for name in axes)
        is_as_opened = (
            shape == self._mosaic.boxes[path].shape
            and source.header.dtype == self.header.dtype
            and self._opener.describe(path, source).companions == self._companions.get(path, ())
        )
        if not is_as_opened:
            raise UnreadableError(f"{self._opener.folder / path} has changed since it was opened. Run again.")
        if self._has_users_nodata:
            source.header = replace(source.header, declared=self.header.declared, masked=self.header.masked)
        start, stop = (tuple(corner[axes.index(name)] for name in own_axes) for corner in box)
        order = [own_axes.index(name) for name in axes if name in own_axes]
        patch = source.read(Box(start, stop)).viewed(lambda array: array.transpose(order))
        return patch.cropped((None,) * (len(axes) - len(own_axes)))  # None adds an axis of length 1

    def read(self, box: Box) -> Patch:
        return self._mosaic.read(self.header, self._read_from_file, box)
