"""The checksum in the record of a TIFF output, which covers its tiles and the tags that say how to read them.

Other tags may be edited, and pages may move within the file, without changing it.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile

from chunkmorph.io.formats.tiff import codes
from chunkmorph.io.formats.tiff.pages import refusing_logged_damage
from chunkmorph.io.outputs.output import CHECKSUM_KEY
from chunkmorph.io.storage.checksums import BLOCK_BYTES, Checksum

PLACEHOLDER = "checksum-to-be-filled-in-at-last"
"""What the record holds until the tiles have been written. It is as long as a checksum."""


def _all_pages(tiff: Any) -> Iterator[Any]:
    """Yield each page, followed by its coarser levels."""
    for page in tiff.pages:
        yield page
        yield from page.pages or ()


def _tiles_checksum(page: Any, file: Any) -> Checksum:
    checksum = Checksum()
    for offset, length in zip(page.dataoffsets, page.databytecounts, strict=True):
        file.seek(offset)
        while length and (block := file.read(min(length, BLOCK_BYTES))):
            checksum = checksum.extended(block)
            length -= len(block)
    return checksum


def checksum_of(path: Path) -> str:
    """Return the checksum of a TIFF, for which all of it is read."""
    combined = hashlib.sha256()
    with refusing_logged_damage(), tifffile.TiffFile(path) as tiff, path.open("rb") as file:
        for page in _all_pages(tiff):
            facts = (
                *(page.imagelength, page.imagewidth, page.tilelength, page.tilewidth, page.samplesperpixel),
                *(page.bitspersample, page.sampleformat, page.compression, page.predictor),
                *(page.planarconfig, page.fillorder, *_tiles_checksum(page, file)),
            )
            combined.update(f"{[int(fact) for fact in facts]}".encode())
    return combined.hexdigest()[: len(PLACEHOLDER)]


def fill_in_checksum(path: Path) -> None:
    """Put the checksum of a complete TIFF in the place of `PLACEHOLDER`, in its record."""
    checksum = checksum_of(path)
    with refusing_logged_damage(), tifffile.TiffFile(path) as tiff:
        tag = tiff.pages.first.tags[codes.GDAL_METADATA]
    with path.open("r+b") as file:
        file.seek(tag.valueoffset)
        # The user's own text, which could be the same, would have its quotation marks escaped.
        position = file.read(tag.count).index(f'"{CHECKSUM_KEY}": "{PLACEHOLDER}"'.encode())
        file.seek(tag.valueoffset + position)
        file.write(f'"{CHECKSUM_KEY}": "{checksum}"'.encode())
