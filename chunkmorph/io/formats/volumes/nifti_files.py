"""Tells the kinds of NIfTI header apart, and finds the other file of a .hdr and .img pair."""

import re
import struct

from chunkmorph.io.storage.locations import Location

ANALYZE = 0
"""The version that stands for Analyze 7.5, whose header NIfTI 1 extends."""
HEADER_BYTES = {ANALYZE: 348, 1: 348, 2: 540}


def _suffix_match(file: Location, suffix: str) -> re.Match[str] | None:
    """Match a name that ends in `suffix`, with or without .gz. The groups are its stem and suffixes."""
    return re.fullmatch(rf"(.*)(\.{suffix})(\.gz|)", file.name, re.IGNORECASE | re.DOTALL)


def is_header_of_pair(file: Location) -> bool:
    """Return whether a file is named as the header of a pair."""
    return _suffix_match(file, "hdr") is not None


def nifti_version(file: Location, start: bytes) -> int | None:
    """Return 1, 2 or `ANALYZE` for a file whose content begins with `start`, or None if it is no header."""
    if len(start) < HEADER_BYTES[1]:
        return None
    sizes = {struct.unpack_from(f"{byte_order}i", start)[0] for byte_order in "<>"}
    if HEADER_BYTES[2] in sizes and start[4:8] in (b"n+2\0", b"ni2\0"):
        return 2
    if HEADER_BYTES[1] not in sizes:
        return None
    if start[344:348] in (b"n+1\0", b"ni1\0"):
        return 1
    return ANALYZE if is_header_of_pair(file) else None


def _partner(file: Location, own_suffix: str, other_suffix: str) -> Location | None:
    """Return the file whose name has the other suffix, if there is one. Either of the two may be gzipped."""
    match = _suffix_match(file, own_suffix)
    if match is None:
        return None
    stem, suffix, compression = match.groups()
    name = f"{stem}.{other_suffix.upper() if suffix.isupper() else other_suffix}"
    for ending in (compression, "" if compression else ".gz"):
        partner = file.parent / f"{name}{ending}"
        if partner.status() is not None:
            return partner
    return None


def header_beside(file: Location) -> Location | None:
    """Return the .hdr file of an .img file, or None if this is none or has none."""
    return _partner(file, "img", "hdr")


def pixels_beside(file: Location) -> Location | None:
    """Return the .img file of a .hdr file, or None if this is none or has none."""
    return _partner(file, "hdr", "img")
