"""Writes an image as a tiled BigTIFF: plain, OME-TIFF or GeoTIFF.

The workers compress the tiles, as the chunks of a draft. The driver then copies them into one file.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import tifffile

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array
from chunkmorph.core.tiling import Tiling, ceil_div, indices
from chunkmorph.io.formats.geo.leftovers import leftover_sidecars
from chunkmorph.io.formats.tiff import codes, first_release
from chunkmorph.io.formats.tiff.source import TiffSource
from chunkmorph.io.formats.tiff.writing import checksums, tags
from chunkmorph.io.formats.tiff.writing.limits import check_fits_tiff
from chunkmorph.io.formats.tiff.writing.page_format import PageFormat, choose_page_format
from chunkmorph.io.formats.zarr.writing.draft import Draft
from chunkmorph.io.formats.zarr.writing.drafted_output import DraftedOutput
from chunkmorph.io.outputs.image_output import check_has_plane
from chunkmorph.io.outputs.layout import Layout, StorageOptions, per_axis, viewable_type
from chunkmorph.io.outputs.output import FileOutput, Provenance
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions

_TIFFFILE_COMPRESSIONS = {"gzip": "zlib", "zstd": "zstd", "none": None}  # the default first
_DEFAULT_TILE_SIDE = 512
_TILE_MULTIPLE = 16  # TIFF requires this of both sides of a tile
_SUBFILE_TYPE = 254


def _tiff_layout(header: Header, storage: StorageOptions, axes: str) -> Layout:
    """Return the layout of a draft with the given order of axes, each chunk of which is a tile of a page."""
    storage.refuse("TIFF", "shards")
    default_tile = [
        min(_DEFAULT_TILE_SIDE, ceil_div(header.length(name), _TILE_MULTIPLE) * _TILE_MULTIPLE)
        for name in "yx"
    ]
    tile = per_axis("chunks", storage.chunks or default_tile, "yx", (1, 1))
    if any(side % _TILE_MULTIPLE for side in tile):
        raise RefusedError(
            f"chunks={storage.chunks!r} cannot be a TIFF's tiles. Make each side a multiple of 16."
        )
    sides = dict(zip("yx", tile, strict=True))
    if axes.endswith("c"):  # interleaved channels share a tile
        sides["c"] = header.length("c")
    return Layout(
        axes=axes,
        dtype=viewable_type(header).newbyteorder("<"),
        chunks=tuple(sides.get(name, 1) for name in axes),
        shards=None,
        compression=storage.choose_compression(tuple(_TIFFFILE_COMPRESSIONS)),
        zarr_format=2,
        shrinks_chunks=False,
    )


def _tile_shape(draft: Draft) -> Ints:
    """Return the rows and the columns of a draft's tiles."""
    return tuple(draft.layout.chunks[draft.layout.axes.index(name)] for name in "yx")


def _encoded_tiles(draft: Draft) -> Iterator[bytes]:
    """Yield the compressed tiles of a draft in the file's order, with a blank for each absent chunk."""
    array = draft.pixels.array
    layout = draft.layout
    blank = np.full(layout.chunks, array.fill_value, layout.dtype).tobytes()
    if array.compressors:
        blank = bytes(array.compressors[0].encode(blank))
    for index in indices(Box.whole(Tiling(array.shape, layout.chunks).grid)):
        try:
            yield (draft.location / array.metadata.encode_chunk_key(index)).read()
        except FileNotFoundError:
            yield blank


def _tiles(draft: Draft, planes: Box) -> Iterator[Patch]:
    """Yield each tile with the axes (plane, y, x). `planes` spans all axes but y and x."""
    header = draft.stored_header
    tiling = Tiling((header.length("y"), header.length("x")), _tile_shape(draft))
    y_axis = header.axes.index("y")  # x always comes next

    def with_planes_first(array: Array) -> Array:
        moved = np.moveaxis(array, (y_axis, y_axis + 1), (-2, -1))
        return moved.reshape(-1, *moved.shape[-2:])

    for _, tile in tiling.pieces(Box.whole(tiling.shape)):
        start = (*planes.start[:y_axis], *tile.start, *planes.start[y_axis:])
        stop = (*planes.stop[:y_axis], *tile.stop, *planes.stop[y_axis:])
        yield draft.read_stored(Box(start, stop)).viewed(with_planes_first)


def _all_planes(header: Header) -> Box:
    """Return the box that spans all axes but y and x."""
    return header.with_only_axes(set(header.axes) - {"y", "x"}).box


def _each_plane(planes: Box) -> Iterator[Box]:
    for index in indices(planes):
        yield Box(index, tuple(position + 1 for position in index))


def _planes_of_first_page(header: Header, page_format: PageFormat) -> Box:
    """Return the planes that GDAL takes for the bands of the image."""
    names = [name for name in header.axes if name not in "yx"]
    return Box.whole(tuple(page_format.samples if name == page_format.sample_axis else 1 for name in names))


def _planes_agree(draft: Draft, planes: Box) -> bool:
    """Return whether the planes are valid in the same places."""
    first = next(_each_plane(planes))
    if planes == first:
        return True
    if draft.layout.axes.endswith("c"):  # these are decoded together anyway
        return all((tile.validity == tile.validity[0]).all() for tile in _tiles(draft, planes))
    return all(
        np.array_equal(tile.validity, first_tile.validity)
        for plane in _each_plane(planes)
        if plane != first
        for tile, first_tile in zip(_tiles(draft, plane), _tiles(draft, first), strict=True)
    )


def _alpha_gives_validity(draft: Draft) -> bool:
    """Return whether the last channel is valid everywhere, and the others just where it is not 0."""
    header = draft.stored_header
    channel_axis = header.axes.replace("yx", "").index("c")
    planes = _all_planes(header)
    for first in _each_plane(planes):
        if first.start[channel_axis] > 0:
            continue
        stop = (*first.stop[:channel_axis], header.length("c"), *first.stop[channel_axis + 1 :])
        for tile in _tiles(draft, Box(first.start, stop)):
            if not (tile.validity[-1].all() and (tile.validity[:-1] == (tile.values[-1] != 0)).all()):
                return False
    return True


class TiffOutput(DraftedOutput, FileOutput):
    """An image on its way to a TIFF file. An OME-TIFF has a pyramid, and so has a GeoTIFF of one page."""

    kind = "a file"

    def __init__(
        self,
        location: Location,
        provenance: Provenance,
        header: Header,
        storage: StorageOptions,
        *,
        is_ome: bool,
    ) -> None:
        check_has_plane(header, "TIFF")
        if is_ome and header.dtype.kind in "iu" and header.dtype.itemsize == 8:
            raise RefusedError(
                "OME-TIFF has no 64-bit integers. Convert with astype, or write .tif or .ome.zarr."
            )
        self._is_ome = is_ome
        self._page_format = choose_page_format(header, is_ome)
        layout = _tiff_layout(header, storage, self._page_format.axes)
        check_fits_tiff(header, self._page_format, layout, is_ome)
        page_count = self._page_format.shape_of_pages(header)[0]
        pyramid = is_ome or (header.geo is not None and page_count == 1)
        super().__init__(location, provenance, header, storage, layout, pyramid=pyramid)

    def _read_stored_record(self) -> Mapping[str, Any]:
        return TiffSource(self.location, ReadOptions()).record

    def _has_checksum(self, checksum: Any) -> bool:
        return bool(checksums.checksum_of(self.location.path) == checksum)

    def _was_miswritten(self) -> bool:
        header = self.levels[0].stored_header
        return first_release.is_miswritten(self.location, header, self._page_format, self._is_ome)

    def _find_leftovers(self) -> Sequence[Location]:
        return leftover_sidecars(self.location, self.levels[0].header)

    @property
    def _is_shaped(self) -> bool:
        """Whether pages give their shape in a description. tifffile needs that on all of them, or on none."""
        return not self._is_ome and len(self.levels) == 1

    def _shape_arguments(self, header: Header, is_finest: bool) -> dict[str, Any]:
        """Return tifffile's arguments for the shape of a level, and for the description of its axes."""
        page_format = self._page_format
        if self._is_ome:
            name = self.location.name.partition(".")[0]
            metadata = tags.ome_metadata(header, page_format, name) if is_finest else None
            return {"shape": header.shape, "metadata": metadata}
        # Left to describe the shape itself, tifffile would take an x of length 1 for the samples.
        description = None
        if self._is_shaped:
            axes = header.axes.replace("c", "s") if page_format.sample_axis == "c" else header.axes
            description = json.dumps({"shape": header.shape, "axes": axes.upper()})
        return {"shape": page_format.shape_of_pages(header), "metadata": None, "description": description}

    def _write_level(self, writer: Any, level: int, has_mask: bool) -> None:
        draft = self.levels[level]
        header = draft.stored_header
        page_format = self._page_format
        is_finest = level == 0
        image_record = self._make_image_record(has_mask, checksums.PLACEHOLDER) if is_finest else None
        writer.write(
            _encoded_tiles(draft),
            dtype=draft.layout.dtype,
            tile=_tile_shape(draft),
            compression=_TIFFFILE_COMPRESSIONS[draft.layout.compression],
            photometric=page_format.photometric,
            planarconfig=page_format.planar_config,
            extrasamples=page_format.extra_samples(header),
            colormap=page_format.colour_map(header),
            subifds=len(self.levels) - 1 if self._is_ome and is_finest else None,
            subfiletype=0 if is_finest else codes.REDUCED_PAGE,
            software="chunkmorph",
            extratags=tags.extra_tags(header, page_format, has_mask, image_record),
            **self._shape_arguments(header, is_finest),
            **tags.resolution_arguments(header, level),
        )

    def _write_mask_page(self, writer: Any, level: int, planes: Box) -> None:
        """Write a mask page with a sample for each of the planes."""
        draft = self.levels[level]
        shape: Ints = (draft.stored_header.length("y"), draft.stored_header.length("x"))
        has_samples = planes.size > 1
        if has_samples:
            shape = (planes.size, *shape)
        subfile_type = codes.MASK_PAGE if level == 0 else codes.MASK_PAGE | codes.REDUCED_PAGE
        tiles = (tile.validity[0] for plane in _each_plane(planes) for tile in _tiles(draft, plane))
        writer.write(
            # Without an axis for samples, tifffile packs the bits of a tile one pixel wide down its column.
            (tile[..., np.newaxis] for tile in tiles),
            shape=shape,
            dtype=bool,
            tile=_tile_shape(draft),
            compression="zlib",
            photometric="mask",
            planarconfig="separate" if has_samples else None,
            # As an argument, tifffile would refuse this for several samples, which are GDAL's extension.
            extratags=[(_SUBFILE_TYPE, "I", 1, subfile_type, True)],
            description=json.dumps({"shape": shape}) if self._is_shaped else None,
            metadata=None,
            software=False,
        )

    def _planes_of_mask_pages(self) -> list[Box]:
        """Return the planes of each mask page of a level.

        Each plane has a mask page, but for the channels of a single plane that agree, which share one.
        GDAL reads only the first mask page, so if its bands differ, a page with all of them comes first.
        """
        draft = self.levels[0]
        header = draft.stored_header
        planes = _all_planes(header)
        bands = _planes_of_first_page(header, self._page_format)
        if header.axes in ("cyx", "yxc") and _planes_agree(draft, planes):
            return [next(_each_plane(planes))]
        for_gdal = [] if _planes_agree(draft, bands) else [bands]
        return [*for_gdal, *_each_plane(planes)]

    def _needs_mask(self) -> bool:
        """Return whether readers would take the wrong pixels for valid unless there are mask pages."""
        draft = self.levels[0]
        header = draft.header
        page_format = self._page_format
        alpha_masks = (
            header.geo is not None
            and page_format.samples in (2, 4)
            and page_format.alpha_sample == page_format.samples - 1
            and draft.layout.dtype.name in ("uint8", "uint16")
        )
        if alpha_masks and header.nodata is None:  # a nodata value would take precedence
            return not _alpha_gives_validity(draft)
        return draft.needs_mask()

    def complete(self) -> None:
        has_mask = self._needs_mask()
        mask_pages = self._planes_of_mask_pages() if has_mask else []
        with tifffile.TiffWriter(self._staged_file, bigtiff=True, byteorder="<", ome=self._is_ome) as writer:
            for level in range(len(self.levels)):
                self._write_level(writer, level, has_mask)
            for level in range(len(self.levels)):
                for planes in mask_pages:
                    self._write_mask_page(writer, level, planes)
        checksums.fill_in_checksum(self._staged_file)
