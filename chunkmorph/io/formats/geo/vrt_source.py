"""The source for a VRT, whose pixels GDAL puts together."""

import math
import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window

from chunkmorph.core.box import Box
from chunkmorph.core.errors import RefusedError, UnreadableError
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch, stitch
from chunkmorph.core.pixel_types import Array, Number
from chunkmorph.core.tiling import Tiling
from chunkmorph.io.formats.geo.nodata import differs_from_nodata
from chunkmorph.io.formats.geo.vrt_contents import VrtContents, check_length
from chunkmorph.io.formats.geo.vrt_datasets import (
    DatasetKey,
    cause_of,
    close_thread_datasets,
    gdal_settings,
    thread_dataset,
)
from chunkmorph.io.formats.geo.vrt_header import band_nodata, read_header
from chunkmorph.io.storage.locations import LocalPath
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_FIXED_BLOCK = (1024, 1024)  # resampled pixels depend on it, so a change must also change the identity
_USUAL_BLOCK = (512, 512)
_MOST_PIXELS_IN_BLOCK = 2**22
_RETRIES = 3


def _block_shape(contents: VrtContents) -> tuple[int, int]:
    """Return the height and width of the blocks in which most of the sources are stored."""
    for shape, _ in contents.block_shapes.most_common(1):
        if math.prod(shape) <= _MOST_PIXELS_IN_BLOCK:
            return shape
    return _USUAL_BLOCK


def _has_unfilled(values: Array, nodata: Number | None) -> bool:
    """Return whether any pixel holds a value with which GDAL prepares a buffer."""
    return not values.all() or (nodata is not None and not differs_from_nodata(values, nodata).all())


class VrtSource(Source):
    """One level of a VRT. Each thread reads it through a dataset of its own.

    Where GDAL resamples or warps, the pixels depend on the window that it is asked for. Such a VRT is always
    read in the same blocks, so that they do not depend on the tiles of a run.
    """

    def __init__(self, file: LocalPath, options: ReadOptions) -> None:
        options.choose_series(["0"])
        with gdal_settings():
            close_thread_datasets()
            contents = VrtContents(file.path)
            self._key = DatasetKey(str(file), 0, contents.is_warped, uuid.uuid4().hex)
            try:
                header = self._open_level(contents, options)
            except RasterioError as error:
                raise RefusedError(f"GDAL cannot open it ({cause_of(error)}). Build the VRT anew.") from None
        self._stored_header = header
        self._unchecked_lengths = contents.least_lengths  # checked again when the first pixels are read
        self._has_just_failed = False
        self._may_hide_failures = False
        self.header = header.with_axis_names(options.axes)
        self.identity = f"vrt {file.identity} {options.series} {options.level}"
        self.locations = tuple(map(LocalPath, dict.fromkeys(path.resolve() for path in contents.files)))
        self._has_fixed_blocks = contents.resamples or self._key.level > 0
        height, width = _FIXED_BLOCK if self._has_fixed_blocks else _block_shape(contents)
        sides = {"c": header.length("c"), "y": height, "x": width}
        self.chunks = tuple(sides[name] for name in header.axes)

    def _open_level(self, contents: VrtContents, options: ReadOptions) -> Header:
        """Choose the level, note how its pixels are masked, and return its header."""
        with self._key.open() as dataset:
            finest = read_header(dataset)
            contents.add_files_of(dataset)
            self._level_count = 1 + min(len(dataset.overviews(band)) for band in dataset.indexes)
            self._nodata = band_nodata(dataset, contents.nodata_texts)
            # As in GDAL, a mask or an alpha band takes the place of a nodata value.
            self._has_mask = [
                flags not in ([MaskFlags.all_valid], [MaskFlags.nodata]) for flags in dataset.mask_flag_enums
            ]
        header = replace(finest, masked=any(self._has_mask) or any(n is not None for n in self._nodata))
        if len(set(map(repr, self._nodata))) == 1:
            header = header.with_nodata(self._nodata[0])
        self._key = self._key._replace(level=options.choose_level(self._level_count))
        if not self._key.level:
            return header
        with self._key.open() as dataset:
            lengths = {"c": dataset.count, "y": dataset.height, "x": dataset.width}
        grids = {name: (0, header.length(name) / lengths[name]) for name in "yx"}
        return header.resampled(tuple(lengths[name] for name in header.axes), grids)

    @property
    def storage(self) -> dict[str, Any]:
        return {"format": "VRT", "files": len(self.locations) - 1, "levels": self._level_count}

    def _read_bands(self, bands: range, window: Any) -> tuple[Array, Array | None]:
        """Return the values of some bands, counted from 0, and where they are valid. Both are (c, y, x)."""
        values = np.zeros((len(bands), window.height, window.width), self.header.dtype)
        uses_own_nodata = self.header.declared == self._stored_header.declared
        valid = np.ones(values.shape, bool) if self._stored_header.masked else None
        with thread_dataset(self._key) as dataset:
            if len(set(dataset.dtypes)) == 1:
                dataset.read([band + 1 for band in bands], window=window, out=values)
            else:
                for plane, band in zip(values, bands, strict=True):
                    plane[...] = dataset.read(band + 1, window=window)
            for row, band in enumerate(bands):
                nodata = self._nodata[band]
                # rasterio passes over a failure that GDAL has reported before, which leaves pixels unfilled.
                # A checksum reads them again, and does raise.
                if _has_unfilled(values[row], nodata) or self._may_hide_failures:
                    dataset.checksum(band + 1, window=window)
                if valid is not None and self._has_mask[band]:
                    valid[row] = dataset.read_masks(band + 1, window=window) != 0
                elif valid is not None and nodata is not None and uses_own_nodata:
                    valid[row] = differs_from_nodata(values[row], nodata)
        return values, valid

    def _check_sources(self) -> None:
        """Raise RefusedError if a source has gone bad since the VRT was opened, as far as is cheap to see."""
        for path, needed in self._unchecked_lengths.items():
            check_length(path, needed)
        self._unchecked_lengths = {}
        if self._has_just_failed:
            with gdal_settings():
                VrtContents(Path(self._key.path))
            self._has_just_failed = False

    def _read_or_explain(self, bands: range, window: Any) -> tuple[Array, Array | None]:
        """Return what `_read_bands` does, or raise UnreadableError with the name of the source at fault."""
        try:
            for _ in range(_RETRIES):  # a new dataset may find a source that an earlier one had missed
                self._check_sources()
                with suppress(RasterioError):
                    return self._read_bands(bands, window)
                self._has_just_failed = True
                self._may_hide_failures = True
            self._check_sources()
            return self._read_bands(bands, window)
        except RefusedError as error:
            raise UnreadableError(f"{self._key.path}: {error}") from None
        except Exception as error:  # rasterio lets some of GDAL's errors through as they are
            raise UnreadableError(
                f"{self._key.path} cannot be read ({cause_of(error)}). "
                "A source is damaged or out of reach; restore it and run again."
            ) from None

    def _read_window(self, box: Box) -> Patch:
        """Return the pixels of a box, for which GDAL is asked once."""
        axes = self._stored_header.axes
        spans = {name: range(start, stop) for name, start, stop in zip(axes, *box, strict=True)}
        window = Window(spans["x"].start, spans["y"].start, len(spans["x"]), len(spans["y"]))
        values, valid = self._read_or_explain(spans.get("c", range(1)), window)
        stored = Patch(values, valid)
        if "c" in axes:
            stored = stored.viewed(lambda array: array.transpose(["cyx".index(name) for name in axes]))
        else:
            stored = stored.cropped((0,))
        is_overruled = self.header.declared != self._stored_header.declared
        header = self.header if is_overruled else replace(self.header, declared=None)
        return Patch.from_stored(stored.values, header, stored.valid)

    def read(self, box: Box) -> Patch:
        if not self._has_fixed_blocks:
            return self._read_window(box)
        assert self.chunks is not None
        blocks = Tiling(self.header.shape, self.chunks)

        def read_piece(piece: Box) -> Patch:
            block = blocks.cover(piece)
            return self._read_window(block).cropped(piece.slices_in(block))

        return stitch(box, self.header.dtype, (piece for _, piece in blocks.pieces(box)), read_piece)
