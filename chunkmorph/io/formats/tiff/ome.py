"""Finds the images that OME-XML describes, and their planes, which may lie in several files.

tifffile does this only for local files that have kept their names, and knows no companion files.
"""

import io
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring

import numpy as np
import tifffile

from chunkmorph.core.errors import RefusedError, error_context
from chunkmorph.core.units import format_bytes
from chunkmorph.io.formats.tiff.assembled import AssembledSeries
from chunkmorph.io.formats.tiff.pages import PageChain, opened_tiff, refusing_logged_damage
from chunkmorph.io.storage.damage import refusing_unreadable
from chunkmorph.io.storage.locations import LocalPath, Location

MOST_PLANES = 2**20
"""The most planes that OME-XML may claim. Each sample of a page counts as one."""
_MOST_XML_BYTES = 2**29
_MEMBER_SUFFIXES = (".tif", ".tiff", ".tf2", ".tf8", ".btf", ".ome")


class FileReference(NamedTuple):
    """How OME-XML names a file. Either part may be empty, and both are for the file that holds the XML."""

    name: str
    uuid: str


def _reference(tiff_data: Element) -> FileReference:
    uuid = tiff_data.find("{*}UUID")
    if uuid is None:
        return FileReference("", "")
    return FileReference(uuid.get("FileName", ""), (uuid.text or "").strip())


def _root_uuid(xml: str | bytes) -> str:
    """Return the UUID that OME-XML gives its own file, without parsing all of it."""
    text = xml if isinstance(xml, str) else xml[: 2**16].decode(errors="replace")
    found = re.search(r"<(?:\w+:)?OME\s[^>]*?\bUUID\s*=\s*['\"]([^'\"]*)", text)
    return found[1] if found else ""


def is_companion(file: Location) -> bool:
    """Return whether a file holds nothing but OME-XML."""
    if not file.name.lower().endswith((".ome", ".ome.xml")):
        return False
    with file.open() as stream:
        return stream.read(2) not in (b"II", b"MM")


def read_xml(file: Location) -> str | bytes:
    """Return the OME-XML of a companion file or of a TIFF."""
    with file.open() as stream:
        if stream.read(2) not in (b"II", b"MM"):
            if stream.seek(0, io.SEEK_END) > _MOST_XML_BYTES:
                raise RefusedError(
                    f"{file.name} is larger than the limit of {format_bytes(_MOST_XML_BYTES)} for OME-XML. "
                    "Is it the right file?"
                )
            stream.seek(0)
            return stream.read()
    with opened_tiff(file) as tiff:
        return str(tiff.pages.first.description)


def parse_xml(xml: str | bytes) -> Element:
    """Return the root of OME-XML, or raise RefusedError."""
    try:
        return fromstring(xml)
    except ParseError as error:
        raise RefusedError(f"its OME-XML is damaged ({error})") from None


class FileSet:
    """The files of an OME-TIFF, as seen from the one that was opened, whose XML is `own_xml`."""

    def __init__(self, file: Location, own_xml: str | bytes) -> None:
        self.file = file
        self.uuid = _root_uuid(own_xml)
        self.warnings: list[str] = []

    @cached_property
    def _files_by_uuid(self) -> dict[str, Location]:
        """The files in the folder that have a UUID. It is asked for only if a name leads nowhere."""
        files: dict[str, Location] = {}
        with suppress(OSError):  # a bucket may not allow listing
            for name in self.file.parent.names():
                if name.lower().endswith(_MEMBER_SUFFIXES):
                    with suppress(RefusedError), refusing_unreadable(name), refusing_logged_damage():
                        files.setdefault(
                            _root_uuid(read_xml(self.file.parent / name)), self.file.parent / name
                        )
        files.pop("", None)
        return files

    def by_name(self, name: str) -> Location | None:
        """Return the file of this name, or None. The name may hold the folder in which it once lay."""
        *folders, last = re.split(r"[/\\]", name)
        may_follow_folders = isinstance(self.file, LocalPath) or ".." not in folders
        for relative in dict.fromkeys([name, last] if may_follow_folders else [last]):
            file = self.file.parent / relative
            status = file.status() if relative else None
            if status is not None and status.size:
                return LocalPath(file.path.resolve()) if isinstance(file, LocalPath) else file
        return None

    def by_uuid(self, uuid: str) -> Location | None:
        """Return the file in the folder that has this UUID, or None."""
        return self._files_by_uuid.get(uuid) if uuid else None

    def metadata_file(self, reference: FileReference) -> Location | None:
        """Return the file to which the opened one points for its XML, or None if it is missing."""
        named = self.by_name(reference.name)
        return named if named not in (None, self.file) else self.by_uuid(reference.uuid)

    def own_references(self, references: set[FileReference]) -> set[FileReference]:
        """Return those references that mean the opened file, even if that was renamed."""
        named = {reference for reference in references if reference.name == self.file.name}
        identified = {reference for reference in references if self.uuid and reference.uuid == self.uuid}
        own = named & identified or named or identified
        if named and identified and named.isdisjoint(identified):
            # Either names were swapped, or a program gave all files the XML of the first.
            other = self.by_name(min(identified).name)
            own = named if other and _root_uuid(read_xml(other)) == self.uuid else identified
        elif len({reference.name for reference in own if reference.name}) > 1:
            own = set()  # several files share the UUID
        elif not own and len(references) == 1:
            (only,) = references
            if not self.uuid or not (self.by_name(only.name) or self.by_uuid(only.uuid)):
                own = {only}
        return own | {FileReference("", "")}

    def open_member(self, reference: FileReference, stack: ExitStack) -> tuple[Location, Any]:
        """Return another file of the set and its `TiffFile`. Raise RefusedError if it is missing."""
        named = self.by_name(reference.name)
        if named is not None:
            with error_context(named.name), refusing_unreadable("its header"), refusing_logged_damage():
                tiff = stack.enter_context(opened_tiff(named))
                uuid = _root_uuid(tiff.pages.first.description)
            if not uuid or reference.uuid in ("", uuid):
                return named, tiff
        renamed = self.by_uuid(reference.uuid)
        if renamed is not None:
            return renamed, stack.enter_context(opened_tiff(renamed))
        if named is None:
            raise RefusedError(
                f"some of its planes are in {reference.name or reference.uuid!r}, which is missing. "
                "Put that file into the same folder."
            )
        if not self.warnings:
            self.warnings.append(
                f"{reference.name!r} is read as a part of it, but has another UUID than the OME-XML gives. "
                "Check that it belongs to the same image."
            )
        return named, tiff


class OmeImage:
    """An Image element of OME-XML. Its files are opened only when its series is asked for."""

    def __init__(self, element: Element, root: Element) -> None:
        self.name = element.get("Name", "")
        self.pixels = element.findall("{*}Pixels")[0]
        self._element = element
        self._root = root
        self.axes = self.pixels.attrib["DimensionOrder"][::-1]
        self.shape = tuple(int(self.pixels.attrib[f"Size{axis}"]) for axis in self.axes)
        self._tiff_data: dict[FileReference, list[Element]] = {}
        for data in self.pixels.iterfind("{*}TiffData"):
            self._tiff_data.setdefault(_reference(data), []).append(data)
        self.references = list(self._tiff_data)
        self.first_page = min(int(data.get("IFD", 0)) for data in self._tiff_data[self.references[0]])
        planes = math.prod(self.shape[:-2])
        if planes > MOST_PLANES:
            raise RefusedError(
                f"it claims {planes:,} planes, and the limit is {MOST_PLANES:,}. Its header may be damaged."
            )

    def _page_indices(
        self, reference: FileReference, plane_grid: list[int], page_count: int
    ) -> Iterator[tuple[int, int]]:
        """Yield the number of each plane that a file holds, and the index of its page there."""
        for data in self._tiff_data[reference]:
            position = [int(data.get(f"First{axis}", 0)) for axis in self.axes[:-2]]
            if not all(0 <= place < length for place, length in zip(position, plane_grid, strict=True)):
                continue  # ImageJ keeps the entries of planes that it has cropped away
            default = 1 if "IFD" in data.attrib else 0
            count = int(data.get("PlaneCount", data.get("NumPlanes", default))) or page_count
            first_page = int(data.get("IFD", 0))
            planes = range(np.ravel_multi_index(position, plane_grid), math.prod(plane_grid))
            yield from zip(planes, range(first_page, min(first_page + count, page_count)), strict=False)

    def _modulo_elements(self) -> Iterator[Element]:
        """Yield the annotations that divide z, c or t into two axes, such as time and lifetime."""
        wanted = {reference.get("ID") for reference in self._element.iterfind(".//{*}AnnotationRef")}
        for annotation in self._root.iterfind("{*}StructuredAnnotations/{*}XMLAnnotation"):
            if annotation.get("ID") in wanted and annotation.get("Namespace", "").endswith("modulo"):
                yield from (inner for inner in annotation.iter() if inner.tag[:-1].endswith("ModuloAlong"))

    def _divided(self, dimensions: list[tuple[str, int]], ndim: int | None) -> list[tuple[str, int]]:
        """Return the axes and their lengths with the Modulo axes split off, as far as they can be named."""
        parts = {}
        for modulo in self._modulo_elements():
            count = len(modulo.findall("{*}Label"))
            if "Start" in modulo.attrib:
                span = float(modulo.attrib["End"]) - float(modulo.attrib["Start"])
                count = round(span / float(modulo.get("Step", 1))) + 1
            parts[modulo.tag[-1]] = tifffile.TIFF.AXES_CODES.get(modulo.get("Type", ""), "Q"), count
        spare_names = 2 - sum(axis in "TCS" for axis, _ in dimensions)
        divided = []
        for axis, length in dimensions:
            inner, count = parts.get(axis, ("", 1))
            # Bio-Formats divides nothing, which does no harm along t and c, where planes stay apart.
            may_stay_whole = axis != "Z" and spare_names <= 0 and (ndim or 0) <= len(dimensions)
            if count < 2 or length % count or may_stay_whole:
                divided.append((axis, length))
            elif count == length:
                divided.append((inner if axis == "Z" and inner != "Q" else axis, length))
            else:
                divided += [(axis, length // count), ("V" if inner == "Q" else inner, count)]
                spare_names -= 1
        return divided

    def series(self, files: FileSet, own: set[FileReference], chain: PageChain, ndim: int | None) -> Any:
        """Return the image as tifffile's series, or None if its pages have another size than the XML says.

        `chain` is that of the opened file, for which the references in `own` stand. `ndim` is the number
        of axes that the user named. The `attr` of each level holds the "pixels" element, and the "files"
        by their `TiffFile`.
        """
        planes: dict[int, list[Any]] = {}  # each with its page at every level
        locations = {}
        plane_grid: list[int] = []
        for reference in self.references:
            with ExitStack() as stack:
                file, member = files.file, chain
                if reference not in own:
                    file, tiff = files.open_member(reference, stack)
                    member = PageChain(tiff)
                    stack.enter_context(error_context(file.name))
                    stack.enter_context(refusing_logged_damage())
                locations[member.tiff] = file
                if not plane_grid:
                    model = _pages_of_plane(member, self.first_page)[0].keyframe
                    if model.shaped[2:4] != self.shape[-2:]:
                        return None
                    plane_grid = self._plane_grid(model.samplesperpixel)
                found = {
                    plane: _pages_of_plane(member, index, in_full=plane == 0)
                    for plane, index in self._page_indices(reference, plane_grid, len(member.offsets))
                }
                if member is not chain:
                    _finish_reading({page.keyframe for pages in found.values() for page in pages})
                planes |= found
        if len(planes) < math.prod(plane_grid):
            raise RefusedError(
                "some of its planes are missing. Restore it, and any files that belong with it."
            )
        pyramid = zip(*(planes[plane] for plane in sorted(planes)), strict=False)
        shared: dict[str, Any] = {
            "ome_pixels": self.pixels,
            "files": locations,
            "is_multifile": set(locations.values()) != {files.file},
        }
        finest, *coarser = [self._level(list(pages), plane_grid, ndim, shared) for pages in pyramid]
        finest.levels += coarser
        return finest

    def _plane_grid(self, samples: int) -> list[int]:
        """Return the number of pages along each axis but y and x. SizeC counts the samples of a page too."""
        lengths = dict(zip(self.axes[:-2], self.shape, strict=False))
        lengths["C"] = max(lengths["C"] // samples, 1)
        return list(lengths.values())

    def _level(self, pages: list[Any], plane_grid: list[int], ndim: int | None, shared: Any) -> Any:
        first = pages[0]
        dimensions = [
            *zip(self.axes[:-2], plane_grid, strict=True),
            *zip(first.axes, first.shape, strict=True),
        ]
        kept = [(axis, length) for axis, length in dimensions if length > 1 or axis in "YX"]
        axes, shape = zip(*self._divided(kept, ndim), strict=True)
        return AssembledSeries(pages, shape, "".join(axes), name=self.name, kind="ome", **shared)


def _pages_of_plane(chain: PageChain, index: int, in_full: bool = False) -> list[Any]:
    """Return a page and its smaller copies. Without `in_full`, they may lack their own metadata."""
    if not 0 <= index < len(chain.offsets):
        raise RefusedError(f"it has no page {index}, which its OME-XML names. Restore it.")
    read = chain.full_page_at if in_full else chain.page_at
    pages = [read(chain.offsets[index], index)]
    for level, offset in enumerate(pages[0].subifds or (), 1):
        if not offset:
            break
        pages.append(read(offset, (index, level)))
    return pages


def _finish_reading(keyframes: set[Any]) -> None:
    """Make pages usable once their file is closed, by reading what tifffile would read on first use."""
    for page in keyframes:
        for tag in page.tags:
            page.tags.valueof(tag.code)
        _ = page.decode


def images_in(root: Element) -> list[OmeImage]:
    """Return the images that have pixels in TIFF files. Raise RefusedError if one is malformed."""
    with refusing_unreadable("its OME-XML"):
        return [
            OmeImage(element, root)
            for element in root.iterfind("{*}Image")
            if element.find("{*}Pixels/{*}TiffData") is not None
        ]


def implied_images(root: Element, chain: PageChain) -> list[OmeImage]:
    """Return the only image of XML that names no pages, if it has as many planes as the file has."""
    all_pixels = root.findall("{*}Image/{*}Pixels")
    if len(all_pixels) != 1:
        return []
    SubElement(all_pixels[0], "TiffData")  # without attributes, it stands for all pages in their order
    with suppress(RefusedError):
        (image,) = images_in(root)
        if math.prod(image.shape[:-2]) == len(chain.offsets) * chain.tiff.pages.first.samplesperpixel:
            return [image]
    return []
