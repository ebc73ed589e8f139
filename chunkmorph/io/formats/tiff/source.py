"""The source for an image in a TIFF file."""

from dataclasses import replace
from typing import Any

import numpy as np

from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError, UnreadableError
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.core.process.forks import ProcessLock
from chunkmorph.io.formats.geo.nodata import fill_value, may_be_rounded
from chunkmorph.io.formats.geo.siblings import find_siblings
from chunkmorph.io.formats.geo.sidecars import Sidecars, with_sidecars
from chunkmorph.io.formats.geo.systems import system_warnings
from chunkmorph.io.formats.tiff.opening import OpenedTiff, at_level, open_tiff
from chunkmorph.io.formats.tiff.pixels.masks import Mask, MaskSidecar, open_mask_file
from chunkmorph.io.formats.tiff.pixels.validity import (
    ValueRule,
    masking_alpha,
    parse_nodata_colour,
    with_validity,
)
from chunkmorph.io.formats.tiff.segments import Segments
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_opening_lock = ProcessLock()  # keeps a worker's threads from all parsing the same file


def _value_rule(opened: OpenedTiff, sidecars: Sidecars) -> ValueRule:
    """Return how the values of an image without a mask tell its validity, in GDAL's order of precedence."""
    header = sidecars.header
    colour = parse_nodata_colour(sidecars.nodata_colour or opened.nodata_colour, header)
    if colour:
        return ValueRule(header.axes, colour=colour)
    if sidecars.band_nodata or not header.masked:
        alpha = masking_alpha(header, opened.samples)
        return ValueRule(header.axes, by_channel=sidecars.band_nodata, alpha=alpha)
    # chunkmorph writes the value exactly, and a result next to it is data.
    is_exact = header.dtype.kind != "f" or header.declared in (0, opened.recorded_nodata)
    return ValueRule(header.axes, near=None if is_exact else header.declared)


def _fill(opened: OpenedTiff, sidecars: Sidecars) -> Array:
    """Return the value of the pixels that the file leaves out."""
    header, own = sidecars.header, opened.finest_header
    if sidecars.band_nodata:
        return fill_value(sidecars.band_nodata[0], header.dtype)
    is_own = (header.masked, header.declared) == (own.masked, own.declared)
    return fill_value(opened.written_nodata if is_own else header.nodata, header.dtype)


class TiffSource(Source):
    """One level of one series of a TIFF. Only its location is pickled, and each worker parses it once."""

    def __init__(self, file: Location, options: ReadOptions) -> None:
        self._file = file
        self._status = file.status()
        self._options = replace(options, overlap=None)
        opened = open_tiff(file, self._status, self._options)
        self._opened: OpenedTiff | None = opened
        if opened.is_first_image:  # the one that GDAL opens
            sidecars = with_sidecars(
                file, opened.finest_header, reads_masks=opened.mask is None, lacks_origin=opened.lacks_origin
            )
        else:
            sidecars = Sidecars(opened.finest_header, warnings=system_warnings(opened.finest_header.geo))
        header = at_level(sidecars.header, opened.shape)
        self.locations = opened.files + sidecars.files
        self.warnings = opened.warnings + sidecars.warnings

        self._mask_file: MaskSidecar | None = None
        if sidecars.mask_file is not None:
            self._use_mask_file(sidecars.mask_file, header)
        has_mask = opened.mask is not None or self._mask_file is not None
        self._rule = ValueRule(header.axes) if has_mask else _value_rule(opened, sidecars)
        self._declared = header.declared
        self._compares_with_declared = not has_mask and self._rule == ValueRule(header.axes)

        segments = opened.pixels if isinstance(opened.pixels, Segments) else None
        self._fill = _fill(opened, sidecars)
        self._has_gaps = opened.has_unscanned_tiles and not (header.geo or header.masked)
        if not self._compares_with_declared or self._has_gaps or opened.has_masked_integers:
            header = replace(header, masked=True)

        self.header = header.with_axis_names(options.axes)
        self.identity = f"tiff {file.identity} {options.series} {options.level}"
        if self._was_once_misread(opened):
            self.identity += " revised"
        self.chunks = opened.pixels.chunks
        self.decoded_whole = segments is not None and segments.are_whole_planes

    def _use_mask_file(self, file: Location, header: Header) -> None:
        """Take the mask from NAME.msk, or from its overviews. Add a warning if that is not possible."""
        try:
            wanted = MaskSidecar(file, file.status(), header.shape, header.axes)
            candidates = [wanted]
            if open_mask_file(wanted) is None:
                overviews = find_siblings(file, [f"{file.name}.ovr"]).values()
                candidates = [wanted._replace(file=other, status=other.status()) for other in overviews]
            self._mask_file = next(filter(open_mask_file, candidates), None)
            problem = "it has no mask of the size of this level"
        except (RefusedError, OSError) as error:
            problem = str(error).rstrip(".")
        if self._mask_file is None:
            self.warnings += (f"{file.name} is ignored, because {problem}.",)
        else:
            self.locations += tuple(dict.fromkeys([file, self._mask_file.file]))

    def _was_once_misread(self, opened: OpenedTiff) -> bool:
        """Return whether release 0.1.0 gave other pixels for this file, though perhaps the same header.

        What it made of such a file must not count as up to date.
        """
        if self._rule.colour or may_be_rounded(self._rule.near, self.header.dtype):
            return True
        if opened.mask is not None and opened.mask.axes != "yx" and not opened.record:
            return True
        if opened.record and len(opened.shape) > 2 and opened.shape[-1] == 1:
            return True  # it took the rows of such a stack for its columns
        pixels = opened.pixels
        if not isinstance(pixels, Segments):
            return False
        if pixels.is_sparse and (pixels.are_whole_planes or self._fill != (self._declared or 0)):
            return True
        return (
            opened.has_masked_integers
            or not pixels.are_stored_alike
            or any(decoder.differs_from_tifffile for decoder in pixels.decoders)
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": None}

    def _open(self) -> OpenedTiff:
        """Return the parsed file, parsing it first if this source was unpickled."""
        with _opening_lock:
            if self._opened is None:
                try:
                    self._opened = open_tiff(self._file, self._status, self._options)
                except RefusedError as error:  # it opened before the run, so a retry may succeed
                    raise UnreadableError(f"{self._file}: {error}") from None
            return self._opened

    @property
    def storage(self) -> dict[str, Any]:
        return self._open().storage

    @property
    def record(self) -> dict[str, Any]:
        return self._open().record

    def _mask(self, opened: OpenedTiff) -> Mask | None:
        if self._mask_file is None:
            return opened.mask
        try:
            with _opening_lock:
                return open_mask_file(self._mask_file)
        except RefusedError as error:
            raise UnreadableError(f"{self._mask_file.file}: {error}") from None

    def _read_stored(self, opened: OpenedTiff, box: Box) -> Patch:
        """Return the stored values of a box, as nodata only where the segments themselves say so."""
        if not isinstance(opened.pixels, Segments):
            return Patch(opened.pixels.read(box).astype(self.header.dtype, copy=False))
        patch = opened.pixels.read(box, self._fill, is_fill_valid=not self._has_gaps)
        if patch.valid is not None and not self.header.may_have_nodata:
            raise UnreadableError(
                f"{self._file}: its compression marks some pixels as missing, but it declares no nodata. "
                "Give any value that no pixel has as nodata."
            )
        return patch._replace(values=patch.values.astype(self.header.dtype, copy=False))

    def _scanned(self, finest: Segments, box: Box) -> Array:
        """Return where a box of a slide's coarser level lies on the tiles that its finest level stores."""
        axes = self._rule.axes
        rows, columns = (
            (np.arange(box.start[axis], box.stop[axis]) * 2 + 1)
            * finest.shape[axis]
            // (2 * self.header.shape[axis])
            for axis in (axes.index("y"), axes.index("x"))
        )
        shape = [side if name in "yx" else 1 for name, side in zip(axes, box.shape, strict=True)]
        return np.broadcast_to(finest.stored_pixels(rows, columns).reshape(shape), box.shape)

    def read(self, box: Box) -> Patch:
        opened = self._open()
        patch = self._read_stored(opened, box)
        # As in GDAL, a mask takes the place of the file's nodata value. A user's own value still counts.
        is_overruled = self.header.declared != self._declared
        rule = self._rule.without_nodata_values() if is_overruled else self._rule
        compares = is_overruled or self._compares_with_declared
        header = self.header if compares else replace(self.header, declared=None)
        mask = self._mask(opened)
        return with_validity(
            patch,
            header,
            mask.read(box, rule.axes) if mask else None,
            rule.validity(box, patch.values, lambda other: self._read_stored(opened, other).values),
            self._scanned(opened.finest_pixels, box) if self._has_gaps and opened.finest_pixels else None,
        )
