"""Opens a TIFF with tifffile, and finds the image that the user chose among its pages."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import tifffile

from chunkmorph.core.axes import check_axes
from chunkmorph.core.errors import RefusedError
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.storage.damage import refusing_unreadable
from chunkmorph.io.storage.locations import LocalPath, Location
from chunkmorph.io.storage.read_options import ReadOptions

_MOST_PLANES = 2**20
_DAMAGE = re.compile(r"corrupt|missing|invalid (page |value )?offset|failed to read|circular", re.IGNORECASE)


@contextmanager
def _refusing_logged_damage() -> Iterator[None]:
    """Silence what tifffile logs on this thread, and raise RefusedError if any of it reports damage.

    tifffile only logs what is wrong with a file, and then goes on with fewer pages or with zeros.
    """
    thread = threading.get_ident()
    messages: list[str] = []

    def intercept(entry: logging.LogRecord) -> bool:
        if entry.thread != thread:
            return True
        messages.append(entry.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        yield
    finally:
        logger.removeFilter(intercept)
        for message in messages:
            if _DAMAGE.search(message):
                raise RefusedError(f"it is cut off or damaged ({message.rpartition('> ')[2]}). Restore it.")


def _check_plane_count(description: str) -> None:
    """Raise RefusedError if OME-XML claims absurdly many planes, since tifffile allocates for each."""
    for element in re.findall(r"<(?:\w+:)?(?:Pixels|TiffData)\s[^>]*>", description):
        attributes = element.replace("PhysicalSize", "")
        counts = re.findall(r"(?:Size[ZCT]|PlaneCount|NumPlanes)\s*=\s*['\"]\s*(\d{1,99})", attributes)
        planes = math.prod(map(int, counts))
        if planes > _MOST_PLANES:
            raise RefusedError(
                f"it claims {planes:,} planes, and the limit is {_MOST_PLANES:,}. Its header may be damaged."
            )


def _choose_among_series(tiff: Any, options: ReadOptions) -> Any:
    """Return the series that the user chose, or the obvious one. Raise RefusedError if none is obvious."""
    images = [series for series in tiff.series if not series.keyframe.subfiletype & codes.MASK_PAGE]
    if options.series is None and images:
        first = images[0]
        if all(series.size < first.size for series in images[1:]):
            return first  # the others are thumbnails and photographs of the slide
        one_page = ("shaped", first.keyframe.shape, first.dtype)
        if all((series.kind, series.shape, series.dtype) == one_page for series in images):
            # These are slices that were appended to the file one by one.
            pages = [series.keyframe for series in images]
            page = first.keyframe
            return tifffile.TiffPageSeries(pages, (len(pages), *page.shape), page.dtype, "I" + page.axes)
    names = [series.name or str(number) for number, series in enumerate(images)]
    return images[options.choose_series(names)]


def translate_axes(tiff_axes: str) -> str | None:
    """Return chunkmorph's letters for tifffile's axes, or None if they make no sense.

    Samples are channels. From the last axis to the first, each unknown one becomes the first of z, t and c
    that is still free.
    """
    letters = list(tiff_axes.lower().replace("s", "c"))
    free = [name for name in "ztc" if name not in letters]
    for position in reversed(range(len(letters))):
        if letters[position] not in "tczyx":
            if not free:
                return None
            letters[position] = free.pop(0)
    try:
        return check_axes("".join(letters), len(letters))
    except RefusedError:
        return None


def pages_with_files(file: Location, tiff: Any, level: Any) -> list[tuple[Location, Any]]:
    """Return each page of a level after the file that holds it. An OME-TIFF may span several files."""
    pages = list(level)
    if None in pages:
        raise RefusedError("some of its planes are missing. Restore it, and any files that belong with it.")
    return [
        (file if page.parent is tiff else LocalPath(Path(page.parent.filehandle.path)), page)
        for page in pages
    ]


class ChosenSeries(NamedTuple):
    """The image that the user chose in a TIFF, and what there is to say about that choice."""

    series: Any
    """tifffile's `TiffPageSeries`. Its pages may each be stored in their own way."""
    facts: dict[str, Any]
    """What `chunkmorph info` shows about the file's other images."""
    warnings: tuple[str, ...]
    metadata_files: tuple[Location, ...]
    """Any other files that hold metadata of the image, but no pixels."""


def choose_series(file: Location, tiff: Any, options: ReadOptions) -> ChosenSeries:
    """Return the series that the user chose, or the obvious one. Raise RefusedError if none is obvious."""
    _check_plane_count(tiff.pages.first.description)
    return ChosenSeries(_choose_among_series(tiff, options), {}, (), ())


@contextmanager
def parsing(file: Location) -> Iterator[Any]:
    """Yield tifffile's `TiffFile` of a file, and turn any sign of damage into a RefusedError."""
    # Given a path, tifffile also finds the other files of an OME-TIFF.
    with (
        refusing_unreadable("its header"),
        _refusing_logged_damage(),
        tifffile.TiffFile(file.path if isinstance(file, LocalPath) else file.open()) as tiff,
    ):
        yield tiff
