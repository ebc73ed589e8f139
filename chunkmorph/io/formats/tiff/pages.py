"""Opens a TIFF with tifffile, and reads its pages without trusting that they are whole or all alike."""

import io
import json
import logging
import re
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cached_property, lru_cache
from typing import IO, Any

import tifffile

from chunkmorph.core.errors import RefusedError
from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.formats.tiff.assembled import series_like
from chunkmorph.io.storage.locations import LocalPath, Location

_DAMAGE = re.compile(
    r"corrupt|truncated (tile|strip)|missing|invalid (page |value )?offset|failed to read|circular",
    re.IGNORECASE,
)
# tifffile passes over a tag of an unknown type. Without one of these, it would decode other pixels.
_LOST_TAG = re.compile(r"TiffTag (25[6-9]|277|317|339) @\d+> invalid data type")
_BLOCK_BYTES = 2**10
_MOST_BLOCKS = 2**15
_MOST_TAGS = 4096
_MICRO_MANAGER_MARKS = (54773648, 483729)  # what follows the TIFF header in a stack and in NDTiff

# The tags that say how large a page is, and how its pixels are encoded and cut into strips or tiles.
_STORAGE_TAGS = frozenset((254, 256, 257, 258, 259, 262, 266, 277, 278, 284, 317, 322, 323, 338, 339, 530))
_SEGMENT_OFFSET_TAGS = frozenset((273, 324))
_SHORT = 3
_FAX_COMPRESSIONS = (2, 3, 4)
# YCbCr is decoded to RGB, and one value in a pixel is read as it is stored, however it is to be shown.
_MODEL_IN_A_STACK = {
    codes.YCBCR: codes.RGB,
    codes.WHITE_IS_ZERO: codes.BLACK_IS_ZERO,
    codes.PALETTE: codes.BLACK_IS_ZERO,
}


class _Complaints(logging.Logger):
    """Collects what tifffile finds wrong with a file, however the program has set up logging."""

    def __init__(self) -> None:
        super().__init__("tifffile")
        self.messages: list[str] = []

    def isEnabledFor(self, level: int) -> bool:
        return level >= logging.WARNING

    def handle(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


_complaints: ContextVar[_Complaints | None] = ContextVar("complaints", default=None)
_tifffile_globals = vars(sys.modules[tifffile.TiffFile.__module__])
_usual_logger: Callable[[], logging.Logger] = _tifffile_globals["logger"]


def _current_logger() -> logging.Logger:
    return _complaints.get() or _usual_logger()


# No filter or handler hears from a logger that is switched off, so tifffile is handed another one while a
# file is parsed here. All its other callers get the usual logger.
_tifffile_globals["logger"] = _current_logger


def _damage_error(sign: str) -> RefusedError:
    return RefusedError(f"it is cut off or damaged ({sign}). Restore it.")


@contextmanager
def refusing_logged_damage() -> Iterator[None]:
    """Silence what tifffile logs on this thread, and raise RefusedError if any of it reports damage.

    tifffile only logs what is wrong with a file, and then goes on with fewer pages or with zeros.
    """
    complaints = _Complaints()
    token = _complaints.set(complaints)
    try:
        yield
    finally:
        _complaints.reset(token)
        for message in complaints.messages:
            if _DAMAGE.search(message):
                raise _damage_error(message.rpartition("> ")[2])
            if lost := _LOST_TAG.search(message):
                raise _damage_error(f"tag {lost[1]} has no valid type")


class _RememberingStream(io.RawIOBase):
    """A stream that keeps what small reads fetched, since the tags of a page are visited several times."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._size = stream.seek(0, io.SEEK_END)
        self._position = 0
        self._block = lru_cache(_MOST_BLOCKS)(self._fetch_block)

    def _fetch_block(self, number: int) -> bytes:
        self._stream.seek(number * _BLOCK_BYTES)
        return self._stream.read(_BLOCK_BYTES)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        length = min(len(target), self._size - self._position)
        if length <= 0:
            return 0
        if length > 8 * _BLOCK_BYTES:
            self._stream.seek(self._position)
            data = self._stream.read(length)
        else:
            first, skipped = divmod(self._position, _BLOCK_BYTES)
            last = (self._position + length - 1) // _BLOCK_BYTES
            data = b"".join(map(self._block, range(first, last + 1)))[skipped : skipped + length]
        target[: len(data)] = data
        self._position += len(data)
        return len(data)

    def close(self) -> None:
        self._block.cache_clear()
        self._stream.close()
        super().close()


@contextmanager
def opened_tiff(file: Location) -> Iterator[Any]:
    """Yield tifffile's `TiffFile` of a file, and close it afterwards."""
    with ExitStack() as stack:
        # Given a path, tifffile also finds the other files of a Micro-Manager stack.
        handle: Any
        if isinstance(file, LocalPath):
            handle = file.path
        else:
            handle = stack.enter_context(_RememberingStream(file.open()))
        tiff: Any = stack.enter_context(tifffile.TiffFile(handle, name=file.name))
        if tiff.is_micromanager:
            tiff.filehandle.seek(8)
            (mark,) = struct.unpack(f"{tiff.byteorder}I", tiff.filehandle.read(4))
            if mark not in _MICRO_MANAGER_MARKS:  # another program has copied the tags, but not the index
                tiff.is_mmstack = tiff.is_ndtiff = False
        yield tiff


class PageChain:
    """The pages of an open file. Only the first page that is stored in a given way is parsed in full.

    tifffile takes the storage of most pages on trust from an earlier one, which is their *keyframe*.
    """

    def __init__(self, tiff: Any) -> None:
        self.tiff = tiff
        self._format = tiff.tiff
        self._entry = struct.Struct(f"{tiff.byteorder}HH{'Q8s' if tiff.is_bigtiff else 'I4s'}")
        self._keyframes: dict[int, Any] = {}
        self._storage_numbers: dict[object, int] = {}
        self._telling_bits = 0
        self._last_bits: object = None
        self._last_storage = 0

    def _read(self, offset: int, length: int) -> bytes:
        handle = self.tiff.filehandle
        if offset + length > handle.size:
            raise _damage_error(f"the tags of a page at byte {offset} lie beyond its end")
        handle.seek(offset)
        data: bytes = handle.read(length)
        return data

    def _read_directory(self, offset: int) -> tuple[int, int]:
        """Return a number above 0 that pages share if they are stored alike, and the next page's offset."""
        form = self._format
        (tag_count,) = struct.unpack(form.tagnoformat, self._read(offset, form.tagnosize))
        if tag_count > _MOST_TAGS:
            raise _damage_error(f"a page claims {tag_count} tags")
        data = self._read(offset + form.tagnosize, tag_count * self._entry.size + form.offsetsize)
        (following,) = struct.unpack(form.offsetformat, data[-form.offsetsize :])
        # Nearly every page is like the one before it, which one comparison shows.
        bits = (tag_count, int.from_bytes(data) & self._telling_bits)
        if bits != self._last_bits:
            self._last_storage, self._telling_bits = self._storage(data[: -form.offsetsize])
            self._last_bits = (tag_count, int.from_bytes(data) & self._telling_bits)
        return self._last_storage, following

    def _storage(self, entries: bytes) -> tuple[int, int]:
        """Return the number for a page's storage, and a mask of the bits in its directory that led to it."""
        storage: list[object] = []
        mask = b""
        for code, tag_type, count, value in self._entry.iter_unpack(entries):
            telling_bytes = 2  # the code
            if code in _STORAGE_TAGS:
                telling_bytes = self._entry.size
                if tag_type == _SHORT and 2 * count > len(value):
                    (address,) = struct.unpack(self._format.offsetformat, value)
                    storage.append((code, self._read(address, 2 * min(count, _MOST_TAGS))))
                else:
                    storage.append((code, value))
            elif code in _SEGMENT_OFFSET_TAGS:
                telling_bytes = self._entry.size - len(value)
                storage.append((code, count))
            mask += (b"\xff" * telling_bytes).ljust(self._entry.size, b"\0")
        number = self._storage_numbers.setdefault(tuple(storage), len(self._storage_numbers) + 1)
        return number, int.from_bytes(mask + bytes(self._format.offsetsize))

    @cached_property
    def _storage_by_offset(self) -> dict[int, int]:
        storages: dict[int, int] = {}
        offset = self.tiff.pages.first.offset
        while offset:
            if offset in storages:
                raise _damage_error("its pages form a circle")
            storage, following = self._read_directory(offset)
            storages[offset] = storage
            offset = following
        return storages

    @cached_property
    def offsets(self) -> list[int]:
        """Where each page starts. Asking raises RefusedError if the chain is cut off or has no end."""
        return list(self._storage_by_offset)

    @property
    def second_offset(self) -> int:
        """Where the second page starts, or 0 if there is none. The rest of the chain is not read."""
        return self._read_directory(self.tiff.pages.first.offset)[1]

    def page_at(self, offset: int, index: int | tuple[int, ...]) -> Any:
        """Return the page at an offset: in full, or as a frame whose keyframe is stored in the same way."""
        storage = self._storage_by_offset.get(offset) or self._read_directory(offset)[0]
        keyframe = self._keyframes.get(storage)
        if keyframe is None:
            keyframe = self._keyframes[storage] = self.full_page_at(offset, index)
        if keyframe.offset == offset:
            return keyframe
        return tifffile.TiffFrame(self.tiff, index, offset=offset, keyframe=keyframe)

    def full_page_at(self, offset: int, index: int | tuple[int, ...]) -> Any:
        """Return the page at an offset, with all its own tags."""
        if index == 0:
            return self.tiff.pages.first
        self.tiff.filehandle.seek(offset)
        return tifffile.TiffPage(self.tiff, index)

    def distinct_pages(self) -> list[Any]:
        """Return the first page for each way in which pages are stored."""
        first_index: dict[int, int] = {}
        for index, storage in enumerate(self._storage_by_offset.values()):
            first_index.setdefault(storage, index)
        return [self.page_at(self.offsets[index], index) for index in first_index.values()]


def _has_own_page_order(tiff: Any) -> bool:
    """Return whether a maker's index or rule says where the pages lie, in place of their chain."""
    return any(
        getattr(tiff, f"is_{kind}") for kind in ("lsm", "ndpi", "scanimage", "stk", "mmstack", "ndtiff")
    )


def _is_one_imagej_block(chain: PageChain) -> bool:
    """Return whether all pixels follow the first page, in which case ImageJ reads no other page's tags."""
    first = chain.tiff.pages.first
    if not (first.is_imagej and first.is_final):
        return False
    images = chain.tiff.imagej_metadata.get("images", 1)
    return bool(images > 1 and chain.second_offset >= first.dataoffsets[0] + images * first.nbytes)


def _is_description_stale(first: Any, others: list[Any]) -> bool:
    """Return whether another program has resized the pages of a file from tifffile, or added overviews."""
    text = first.shaped_description
    shape = json.loads(text)["shape"] if text.startswith("{") else map(int, re.findall(r"\d+", text))
    described = [length for length in shape if length != 1]
    actual = [length for length in first.shape if length != 1]
    if actual and 0 not in described and described[-len(actual) :] != actual:
        return True
    return any((page.is_reduced or page.is_mask) and not page.is_shaped for page in others)


def _layout(page: Any) -> object:
    """Return a key that is equal for pages that can be slices of one stack, however they are stored."""
    model = _MODEL_IN_A_STACK.get(page.photometric, page.photometric)
    return page.shaped, page.dtype, model, page.is_reduced, page.is_mask


def check_storage_tags(pages: list[Any]) -> None:
    """Raise RefusedError if a page's tags are damaged so that other bytes would pass for its pixels."""
    keyframes = {page.keyframe for page in pages}
    for page in keyframes:
        if page.samplesperpixel > 1 and codes.BITS_PER_SAMPLE not in page.tags:  # only bilevel pages omit it
            raise _damage_error(f"page {page.index} does not say how many bits its samples have")
    if len({page.compression for page in keyframes}) > 1:
        for page in keyframes:
            if codes.COMPRESSION not in page.tags and sum(page.databytecounts) != page.nbytes:
                raise _damage_error(f"page {page.index} does not say how it is compressed")
            if page.compression in _FAX_COMPRESSIONS and page.bitspersample != 1:
                raise _damage_error(f"page {page.index} names a compression for single bits")


def _plain_stacks(all_series: list[Any]) -> list[Any]:
    """Return plain series with those joined, in page order, whose pages differ only in their storage.

    A mask is taken out of a stack, into which tifffile puts it if it is stored like its image.
    """
    groups: dict[object, list[Any]] = {}
    for series in all_series:
        groups.setdefault((_layout(series.keyframe), series.keyframe.is_subifd), []).append(series)
    stacks = []
    for group in groups.values():
        model = group[0]
        pages = [page for series in group for page in series if page.is_mask == model.keyframe.is_mask]
        if len(group) == 1 and len(pages) == len(model):
            stacks.append(model)
        elif len(pages) == 1:
            stacks.append(series_like(model, pages, pages[0].shape, pages[0].axes))
        else:
            pages.sort(key=lambda page: page.treeindex)
            stacks.append(series_like(model, pages, (len(pages), *pages[0].shape), "I" + pages[0].axes))
    return stacks


def _series_of_full_pages(tiff: Any) -> list[Any]:
    """Return the series of a file in which no page may be taken on trust from another."""
    tiff.pages.cache = True
    tiff.pages.useframes = False
    first, *_ = tiff.pages  # once parsed, they are used in place of frames
    if first.is_imagej:
        first.is_final = False  # or the pixels of all pages are looked for right after those of the first
    all_series = list(tiff.series)
    vars(first).pop("is_final", None)
    if all(series.kind == "generic" for series in all_series):
        return _plain_stacks(all_series)
    for number, series in enumerate(all_series):
        if series.kind == "shaped" and not series.is_truncated:
            # The series may hold only its first page, for the same reason.
            all_series[number] = series_like(series, list(series), series.shape, series.axes)
            all_series[number].levels += series.levels[1:]
    return all_series


def find_series(chain: PageChain) -> list[Any]:
    """Return tifffile's series of a file, in which every page has a keyframe that is stored as it is."""
    tiff = chain.tiff
    if _has_own_page_order(tiff) or _is_one_imagej_block(chain):
        return list(tiff.series)
    first, *others = pages = chain.distinct_pages()
    if others:
        tiff.is_uniform = False  # tifffile would judge that from four pages
    if first.is_shaped and _is_description_stale(first, others):
        tiff.is_shaped = False
    has_mask_like_image = any(page.is_mask and page.hash == first.hash for page in others)
    # tifffile compares only the width of a frame with that of its keyframe.
    if has_mask_like_image or len({(page.imagewidth, page.is_mask) for page in pages}) < len(pages):
        return _series_of_full_pages(tiff)
    return list(tiff.series)
