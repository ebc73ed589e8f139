"""Finds and checks all the files that a VRT draws on, before GDAL is given the VRT itself.

GDAL opens a source only when its pixels are wanted, and fills in zeros for some that are cut off. It would
also fetch any URL, and run any code, that the VRT names.
"""

import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from rasterio.dtypes import dtype_fwd, typename_rev
from rasterio.errors import RasterioError

from chunkmorph.core.errors import RefusedError, error_context
from chunkmorph.core.units import format_bytes
from chunkmorph.io.formats.geo.vrt_datasets import cause_of, open_dataset

_DEEPEST_NESTING = 30  # GDAL's own limit is about the same
_LARGEST_VRT = 2**29  # bytes, which is enough for a million sources
_RECOGNISED_BYTES = 1024  # as far as GDAL looks to know a format
_FILE_ELEMENTS = ("sourcefilename", "sourcedataset", "dempath")
_COPYING_SOURCES = ("simplesource", "complexsource")
_UNCOMPRESSED_DRIVERS = ("ENVI", "EHdr")
_REMEDY = "Restore it, or build the VRT anew."

_REMOTE = re.compile(r"/vsi(?!zip/|gzip/|tar/)\w+[/?]|\b(?:https?|ftp|s3|gs|az)://", re.IGNORECASE)
_SERVICE = re.compile(rb"<(GDAL_WM|WCS_GDAL|GDALTileIndex|WMS_|WMT_|Capabilities|TileMap)|stac_version", re.I)
_ARCHIVE = re.compile(r"(?:/vsi(?:zip|gzip|tar)/)+(?:\{(.+)\}.*|(.+))")
# A part of a file is named as in NETCDF:"a.nc":height, GTIFF_DIR:2:a.tif or GPKG:a.gpkg:layer.
_PART_OF_FILE = re.compile(r'\w\w+:(?:[^"]*"([^"]+)".*|\d+:(.+)|([^:=]+):[^=]*)')


class _Raster(NamedTuple):
    """The size of a source, as GDAL finds it."""

    width: int
    height: int
    band_count: int


def _field(element: Element, name: str, default: str = "") -> str:
    """Return a child's text or an attribute. GDAL takes either, and `name` in any letter case."""
    values = [value for key, value in element.attrib.items() if key.lower() == name]
    values += [child.text or "" for child in element if child.tag.lower() == name]
    return values[0].strip() if values else default


def _child(element: Element, name: str) -> Element | None:
    return next((child for child in element if child.tag.lower() == name), None)


def _parse(path: Path) -> Element:
    if path.stat().st_size > _LARGEST_VRT:
        raise RefusedError(
            f"it is larger than the limit of {format_bytes(_LARGEST_VRT)} for a VRT. {_REMEDY}"
        )
    try:
        root = ElementTree.fromstring(path.read_bytes().lstrip())
    except ElementTree.ParseError as error:
        raise RefusedError(f"its XML is cut off or damaged ({error}). {_REMEDY}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # GDAL knows no namespaces
    return root


def _copies_pixels(source: Element) -> bool:
    """Return whether a source is put in its place pixel for pixel, without resampling."""
    rectangles = [_child(source, name) for name in ("srcrect", "dstrect")]
    numbers = [
        [float(_field(rectangle, name, "0")) for name in ("xoff", "yoff", "xsize", "ysize")]
        for rectangle in rectangles
        if rectangle is not None
    ]
    # GDAL takes -1 in every place for no rectangle, and reads other pixels for each box if it is in some.
    if any(min(rectangle[2:]) <= 0 and set(rectangle) != {-1} for rectangle in numbers):
        raise RefusedError(f"the rectangle of one of its sources has no size. {_REMEDY}")
    if source.tag.lower() not in _COPYING_SOURCES or len(numbers) == 1:
        return False
    are_whole = all(number.is_integer() for rectangle in numbers for number in rectangle)
    return not numbers or (are_whole and numbers[0][2:] == numbers[1][2:])


def _without_query(name: str) -> str:
    """Return a source's name for a message. A query or a connection string may hold a password."""
    return re.split(r"\?|(?<=\w\w:)(?=.*[=@])(?!//)", name, maxsplit=1)[0]


def _resolve(name: str, folder: Path) -> tuple[str, Path]:
    """Return GDAL's full name of a source, and the file or folder that holds it. Refuse if there is none."""
    if _REMOTE.search(name):
        raise RefusedError(
            f"its source {_without_query(name)} lies on a server, and only those on this machine are read. "
            "Download the sources, or open tiles in a bucket by a pattern such as s3://bucket/tiles/*.tif."
        )
    if archive := _ARCHIVE.fullmatch(name):
        inner = Path(archive[1] or archive[2]).absolute()
        holder = next((path for path in (inner, *inner.parents) if path.is_file()), None)
        if holder is not None and not name.lower().endswith(".vrt"):
            return name, holder
    elif (folder / name).exists():
        return str(folder / name), folder / name
    elif part := _PART_OF_FILE.fullmatch(name):
        group = part.lastindex or 0
        path = folder / part[group]
        if path.exists():
            return f"{name[: part.start(group)]}{path}{name[part.end(group) :]}", path
    raise RefusedError(f"its source {_without_query(name)} is missing, or is no plain file. {_REMEDY}")


def check_length(path: Path, needed: int) -> None:
    """Raise RefusedError if a file of plain pixels is too short. GDAL would fill in zeros."""
    size = path.stat().st_size
    if size < needed:
        raise RefusedError(f"its source {path} is cut off: it has {size:,} bytes of {needed:,}. {_REMEDY}")


def _raw_length(band: Element, width: int, height: int) -> int:
    """Return how many bytes the file of a headerless band must have."""
    itemsize: int = np.dtype(dtype_fwd[typename_rev[_field(band, "datatype", "Byte")]]).itemsize
    pixel_offset = int(_field(band, "pixeloffset", str(itemsize)))
    line_offset = int(_field(band, "lineoffset", str(pixel_offset * width)))
    extent = max(line_offset * (height - 1), 0) + max(pixel_offset * (width - 1), 0)
    return int(_field(band, "imageoffset", "0")) + extent + itemsize


class VrtContents:
    """What a VRT and those nested in it are made of. It must be built inside `gdal_settings`.

    The constructor raises RefusedError if a source is missing, damaged or remote, or if code would be run.
    """

    def __init__(self, path: Path) -> None:
        self.files: dict[Path, None] = {path: None}
        """The VRT, followed by every source and its sidecars."""
        self.resamples = False
        """Whether GDAL computes pixels from their neighbours, and so may give others for another box."""
        self.is_warped = False
        self.block_shapes: Counter[tuple[int, int]] = Counter()
        """How many sources are stored in blocks of each height and width."""
        self.least_lengths: dict[Path, int] = {}
        """The bytes that each file of plain pixels must have."""
        self._rasters: dict[str, _Raster] = {}
        root = self._scan(path, ())
        bands = [child for child in root if child.tag.lower() == "vrtrasterband"]
        self.nodata_texts = [_field(band, "nodatavalue") for band in bands]
        """The nodata value of each band as it is written, which is exact for 64-bit integers too."""

    def add_files_of(self, dataset: Any) -> None:
        """Add the sidecars that GDAL has found for a dataset."""
        paths = (Path(name).absolute() for name in dataset.files)
        self.files.update({path: None for path in paths if path not in self.files and path.exists()})

    def _require_length(self, path: Path, needed: int) -> None:
        check_length(path, needed)
        self.least_lengths[path] = max(needed, self.least_lengths.get(path, 0))

    def _scan(self, path: Path, outer: tuple[Path, ...]) -> Element:
        """Check the sources of one VRT, which lies inside those of `outer`, and return its XML."""
        real_path = path.resolve()
        if real_path in outer or len(outer) > _DEEPEST_NESTING:
            raise RefusedError("it is a source of itself, or nested too deeply. Build the VRT anew.")
        root = _parse(path)
        for element in root.iter():
            if _field(element, "pixelfunctionlanguage", "C").upper() != "C":
                raise RefusedError(
                    "it has a pixel function in Python, and code in a file is never run. "
                    "If you trust it, write the pixels to a GeoTIFF with gdal_translate."
                )
        for element in root.iter():
            kind = _field(element, "subclass").lower()
            self.is_warped |= element.tag.lower() == "vrtdataset" and bool(kind)
            for child in element:
                is_argument = "dataset_filename" in child.get("name", "")  # of a processed dataset
                if child.tag.lower() in _FILE_ELEMENTS or is_argument:
                    self._scan_source(root, element, child, (*outer, real_path))
        self.resamples |= self.is_warped
        return root

    def _scan_source(self, root: Element, source: Element, name: Element, outer: tuple[Path, ...]) -> None:
        """Check the source whose file the element `name` gives, in the last VRT of `outer`."""
        is_raw = _field(source, "subclass").lower() == "vrtrawrasterband"
        is_relative = _field(name, "relativetovrt", "1" if is_raw else "0").lower() not in (
            "0",
            "no",
            "false",
        )
        full_name, path = _resolve((name.text or "").strip(), outer[-1].parent if is_relative else Path.cwd())
        self.files[path] = None
        if is_raw:
            if full_name == str(path):
                size = int(_field(root, "rasterxsize")), int(_field(root, "rasterysize"))
                self._require_length(path, _raw_length(source, *size))
            return
        if source.tag.lower() != "overview" and not _copies_pixels(source):
            self.resamples = True
        if full_name not in self._rasters:
            self._rasters[full_name] = self._open_source(full_name, path, outer)
        raster = self._rasters[full_name]
        band = _field(source, "sourceband", "1").removeprefix("mask,")
        if band.isdecimal() and int(band) > raster.band_count:
            raise RefusedError(f"its source {path} has no band {band}. {_REMEDY}")
        properties = _child(source, "sourceproperties")
        if properties is not None and _child(source, "openoptions") is None:
            width = int(_field(properties, "rasterxsize", str(raster.width)))
            height = int(_field(properties, "rasterysize", str(raster.height)))
            if (width, height) != (raster.width, raster.height):
                raise RefusedError(
                    f"its source {path} is {raster.height} x {raster.width}, "
                    f"and was {height} x {width} when the VRT was built. {_REMEDY}"
                )

    def _open_source(self, name: str, path: Path, outer: tuple[Path, ...]) -> _Raster:
        """Check that GDAL can open a source, after looking into it if it is a VRT itself."""
        first_bytes = b""
        if path.is_file():
            with path.open("rb") as file:
                first_bytes = file.read(_RECOGNISED_BYTES)
        is_text = first_bytes.lstrip().startswith((b"<", b"{"))
        if (is_text and _SERVICE.search(first_bytes)) or ".gti." in path.name.lower():
            raise RefusedError(
                f"its source {path} describes a web service or an index, whose files cannot be known. "
                "Write the pixels to a GeoTIFF with gdal_translate."
            )
        is_vrt = b"<VRTDataset" in first_bytes.partition(b"\0")[0]
        if is_vrt:
            with error_context(f"its source {path}"):
                self._scan(path, outer)
        try:
            with open_dataset(name) as dataset:
                self.add_files_of(dataset)
                if not is_vrt:
                    self.block_shapes.update(dataset.block_shapes[:1])
                is_plain = name == str(path) and not first_bytes.startswith(b"\x1f\x8b")  # not gzip
                if (
                    dataset.driver in _UNCOMPRESSED_DRIVERS
                    and is_plain
                    and not dataset.tags(1, "IMAGE_STRUCTURE")
                ):
                    pixel_bytes = sum(np.dtype(dtype).itemsize for dtype in dataset.dtypes)
                    offset = int(dataset.tags(ns="ENVI").get("header_offset", 0))
                    self._require_length(path, offset + dataset.width * dataset.height * pixel_bytes)
                return _Raster(dataset.width, dataset.height, dataset.count)
        except RasterioError as error:
            raise RefusedError(f"its source {path} cannot be read ({cause_of(error)}). {_REMEDY}") from None
