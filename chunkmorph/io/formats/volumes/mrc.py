"""MRC files, whose headers are read with mrcfile's definitions and with IMOD's additions to them.

An image has the shape of mrcfile's array: sections, rows and columns, as stored. The header says which of
x, y and z each of these is.
"""

import math
from typing import Any

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import RGB, Header, Ruler, valid_rulers
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.core.tiling import ceil_div
from chunkmorph.io.formats.volumes.contiguous import as_written, contiguous_pixels, read_start, widened
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_BYTE_MODE = 0
_COMPLEX_MODES = (3, 4)
_RGB_MODE = 16
_FOUR_BIT_MODE = 101
_FIRST_STANDARD_VERSION = 20140

_IMOD_STAMP = 1146047817
_IMOD_STAMP_OFFSET = 152  # the flags follow it
_IMOD_SIGNED_BYTES = 1
_IMOD_STANDARD_ORIGIN = 4
_IMOD_FOUR_BIT_BYTES = 16

_PRIISM_ID = -16224
_PRIISM_ID_OFFSET = 96

_STACK_SUFFIXES = (".mrcs", ".st", ".ali", ".preali")
_VOLUME_SUFFIXES = (".rec", ".map", ".ccp4")


def _stamped_byte_order(fields: Any) -> str | None:
    """Return the byte order that the machine stamp names, or None if the header has no valid stamp."""
    try:
        return str(utils.byte_order_from_machine_stamp(fields["machst"]))
    except ValueError:
        return None


def _parse_header(start: bytes) -> Any:
    """Return the fields of a header, in the byte order in which they make sense.

    The machine stamp only settles a tie, since old files have none, and some programs write a wrong one.
    """
    if len(start) < HEADER_DTYPE.itemsize:
        raise RefusedError("its header is cut off. Restore it.")
    readings = {order: np.frombuffer(start, HEADER_DTYPE.newbyteorder(order), 1)[0] for order in "<>"}

    def doubts(order: str) -> tuple[bool, bool, bool, int]:
        fields = readings[order]
        lengths = [int(fields[name]) for name in ("nx", "ny", "nz")]
        is_impossible = min(lengths) < 0 or not 0 <= fields["mode"] <= _FOUR_BIT_MODE
        has_odd_axes = not 0 <= fields["mapc"] <= 3
        return is_impossible, has_odd_axes, order != _stamped_byte_order(fields), math.prod(lengths)

    return readings[min(readings, key=doubts)]


def _numbers_at(fields: Any, offset: int, code: str, count: int) -> list[int]:
    """Return integers of the NumPy type `code` from a part of the header that the standard leaves free."""
    dtype = np.dtype(code).newbyteorder(fields.dtype["mode"].byteorder)
    return [int(number) for number in np.frombuffer(fields.tobytes(), dtype, count, offset)]


def _imod_flags(fields: Any) -> int | None:
    """Return IMOD's flags, or None if another program wrote the file."""
    stamp, flags = _numbers_at(fields, _IMOD_STAMP_OFFSET, "i4", 2)
    return flags if stamp == _IMOD_STAMP else None


def _is_priism(fields: Any) -> bool:
    """Return whether this is DeltaVision's variant, in which many fields mean other things."""
    return bytes(fields["map"])[:3] != b"MAP" and _numbers_at(fields, _PRIISM_ID_OFFSET, "i2", 1) == [
        _PRIISM_ID
    ]


def _grid_axes(fields: Any) -> str:
    """Return the letters of the sections, rows and columns. Like IMOD, take nonsense for the usual order."""
    numbers = [abs(int(fields[name])) for name in ("maps", "mapr", "mapc")]
    return "".join("xyz"[number - 1] for number in numbers) if sorted(numbers) == [1, 2, 3] else "zyx"


def _stated_origin(fields: Any) -> dict[str, float]:
    """Return the origin that a header gives in ångström, which is empty if it gives none."""
    is_old = bytes(fields["map"])[:3] != b"MAP" and _stamped_byte_order(fields) is None
    origin = {name: as_written(fields["origin"][name]) for name in "xyz"}
    if is_old or not any(origin.values()) or not all(map(math.isfinite, origin.values())):
        return {}  # an old header has other numbers in that place
    flags = _imod_flags(fields)
    if (
        flags is not None
        and not flags & _IMOD_STANDARD_ORIGIN
        and fields["nversion"] < _FIRST_STANDARD_VERSION
    ):
        return {name: 0 - position for name, position in origin.items()}  # IMOD once had the opposite sign
    return origin


def _rulers(fields: Any) -> dict[str, Ruler]:
    """Return the voxel size, with the stated origin, or else that of the first section, row and column."""
    origin = _stated_origin(fields)
    starts = dict(zip(_grid_axes(fields), ("nzstart", "nystart", "nxstart"), strict=True))
    rulers = {}
    for name in "xyz":
        intervals = int(fields[f"m{name}"])
        if intervals > 0:
            step = as_written(np.float32(float(fields["cella"][name]) / intervals))
            rulers[name] = (step, "angstrom", origin.get(name, int(fields[starts[name]]) * step))
    return valid_rulers(**rulers)


class MrcSource(Source):
    """The picture, volume or stack in an MRC file. The members of a stack lie along the axis t."""

    def __init__(self, file: Location, options: ReadOptions) -> None:
        options.check_single_image()
        start, gzipped = read_start(file, HEADER_DTYPE.itemsize)
        fields = _parse_header(start)
        mode = int(fields["mode"])
        if fields["nsymbt"] < 0:
            raise RefusedError("its extended header has a negative size. It is damaged; restore it.")
        offset = HEADER_DTYPE.itemsize + int(fields["nsymbt"])

        packs_bytes = mode == _BYTE_MODE and bool((_imod_flags(fields) or 0) & _IMOD_FOUR_BIT_BYTES)
        self._has_four_bits = packs_bytes or mode == _FOUR_BIT_MODE
        dtype = self._stored_type(fields, offset)
        shape, axes = self._shape_and_axes(fields, file.name, options.axes)
        if packs_bytes:  # the header counts bytes, and not pixels
            shape = (*shape[:-1], 2 * shape[-1])
        if mode == _RGB_MODE:
            shape, axes = (*shape, len(RGB)), axes + "c"
        header = Header.checked(shape, widened(dtype), axes).with_metadata(self._checked_rulers(fields), RGB)
        self.header = header.with_axis_names(options.axes)

        stored_shape = (*shape[:-1], ceil_div(shape[-1], 2)) if self._has_four_bits else shape
        self._pixels = contiguous_pixels(file, offset, stored_shape, dtype, gzipped)
        self.chunks = self._pixels.chunks
        if self.chunks is not None and self._has_four_bits:
            self.chunks = (*self.chunks[:-1], min(2 * self.chunks[-1], shape[-1]))
        self.decoded_whole = gzipped
        self.identity = f"mrc {file.identity}"
        self.locations = (file,)
        self._facts = {"format": "MRC", "mode": str(mode), "space group": str(fields["ispg"])}
        if gzipped:
            self._facts["compression"] = "gzip"

    def _stored_type(self, fields: Any, offset: int) -> DType:
        mode = int(fields["mode"])
        if self._has_four_bits or mode == _RGB_MODE:
            return np.dtype("uint8")
        if mode == _BYTE_MODE:
            return np.dtype("int8" if self._has_signed_bytes(fields, offset) else "uint8")
        if mode in _COMPLEX_MODES:
            raise RefusedError(f"it holds complex numbers (mode {mode}). Save their amplitudes as mode 2.")
        try:
            dtype: DType = utils.dtype_from_mode(mode)
        except ValueError:
            raise RefusedError(f"its mode, {mode}, is not supported. Save it as mode 1, 2 or 6.") from None
        return dtype.newbyteorder(fields.dtype["mode"].byteorder)

    def _has_signed_bytes(self, fields: Any, offset: int) -> bool:
        """Return whether mode 0 is signed, as the standard says. Before it, most programs meant unsigned."""
        flags = _imod_flags(fields)
        if flags is not None:
            return bool(flags & _IMOD_SIGNED_BYTES)
        lowest, highest = float(fields["dmin"]), float(fields["dmax"])
        if 0 <= lowest <= highest and 127 < highest <= 255:
            return False
        range_is_known = -128 <= lowest < highest <= 127
        if not range_is_known and fields["nversion"] < _FIRST_STANDARD_VERSION:
            self.warnings += (
                "its header does not say whether its bytes are signed, and they are taken to be. If they are "
                f"not, read it as raw, with its shape, dtype uint8 and offset {offset}.",
            )
        return True

    def _shape_and_axes(self, fields: Any, name: str, given_axes: str | None) -> tuple[Ints, str]:
        """Return mrcfile's shape, and the letters of its axes by the space group."""
        sections, rows, columns = (int(fields[key]) for key in ("nz", "ny", "nx"))
        axes = _grid_axes(fields)
        if utils.spacegroup_is_volume_stack(fields["ispg"]):
            depth = int(fields["mz"])
            if depth <= 0 or sections % depth:
                raise RefusedError(
                    f"its {sections} sections make no whole volumes of {depth}. "
                    "Its header is damaged; restore it."
                )
            return (sections // depth, depth, rows, columns), "t" + axes
        if fields["ispg"] == 0 and sections == 1:
            return (rows, columns), axes[1:]
        is_stack = fields["ispg"] == 0 and self._is_stack(fields, name, given_axes)
        return (sections, rows, columns), "t" + axes[1:] if is_stack else axes

    def _is_stack(self, fields: Any, name: str, given_axes: str | None) -> bool:
        """Return whether the sections of a file in space group 0 are separate pictures.

        The standard says that they are, and that mz is then 1. But many programs give volumes that group too.
        """
        if given_axes is not None:
            return given_axes.lower().startswith(("t", "c"))
        name = name.lower().removesuffix(".gz")
        if fields["mz"] == 1 or name.endswith(_STACK_SUFFIXES):
            return True
        if not name.endswith(_VOLUME_SUFFIXES):
            axes = _grid_axes(fields) + ("c" if fields["mode"] == _RGB_MODE else "")
            self.warnings += (
                "its space group, 0, is that of a stack of pictures, but its cell is that of a volume, as "
                f"which it is read. Give the axes to settle it: {axes} for a volume, "
                f"or t{axes[1:]} for a stack.",
            )
        return False

    def _checked_rulers(self, fields: Any) -> dict[str, Ruler]:
        """Return the rulers of the grid, with a warning where they do not describe it."""
        if _is_priism(fields):
            self.warnings += (
                "it has a DeltaVision header, whose pixel size, wavelengths and time points are not read. "
                "Give the spacing, or read it as raw with its whole shape and its axes.",
            )
            return {}
        rulers = _rulers(fields)
        angles = [float(angle) for angle in fields["cellb"].tolist()]
        if rulers and any(0 < angle < 180 and abs(angle - 90) > 0.01 for angle in angles):
            self.warnings += (
                f"its cell has angles of {', '.join(f'{angle:g}' for angle in angles)} degrees, and its "
                "axes are taken to be at right angles. Resample it before you measure lengths or volumes.",
            )
        return rulers

    @property
    def storage(self) -> dict[str, Any]:
        return dict(self._facts)

    def _read_four_bits(self, box: Box) -> Array:
        """Return pixels of which each byte holds two, with the first in its low bits."""
        first, stop = box.start[-1], box.stop[-1]
        packed = self._pixels.read(Box((*box.start[:-1], first // 2), (*box.stop[:-1], ceil_div(stop, 2))))
        pairs = np.stack([packed & 0x0F, packed >> 4], axis=-1)
        rows = pairs.reshape(*packed.shape[:-1], 2 * packed.shape[-1])
        return rows[..., first % 2 : first % 2 + stop - first]

    def read(self, box: Box) -> Patch:
        values = self._read_four_bits(box) if self._has_four_bits else self._pixels.read(box)
        return Patch.from_stored(values, self.header)
