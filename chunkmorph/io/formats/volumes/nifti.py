"""NIfTI images, whose headers nibabel parses.

An image has the shape of nibabel's array, so its axes are "xyztc" or the first of these: x varies fastest
in the file. They are the axes of the voxel grid, which the affine may turn against those of the scanner.
"""

from dataclasses import replace
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import ALPHA, RGB, Header, valid_rulers
from chunkmorph.core.meaning import Alpha, valid_calibration
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, DType
from chunkmorph.core.units import format_shape
from chunkmorph.io.formats.volumes import nifti_files
from chunkmorph.io.formats.volumes.contiguous import as_written, contiguous_pixels, read_start
from chunkmorph.io.formats.volumes.nifti_files import ANALYZE, HEADER_BYTES
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_AXES = "xyztc"
_HEADER_CLASSES = {ANALYZE: nibabel.Spm2AnalyzeHeader, 1: nibabel.Nifti1Header, 2: nibabel.Nifti2Header}
_EXTENSION_FLAG_BYTES = 4

# One byte holds the codes of both units.
_SPACE_BITS = 0b000111
_TIME_BITS = 0b111000
_UNITS = {1: "meter", 2: "millimeter", 3: "micrometer", 8: "second", 16: "millisecond", 24: "microsecond"}

_LABEL_INTENTS = (1002, 1003)  # NIFTI_INTENT_LABEL and NIFTI_INTENT_NEURONAME
_TOLERANCE = 1e-5  # of an affine's entries, as a part of the voxel size; they are rounded to float32
_SIZE_TOLERANCE = 1e-3


def _stored_type(fields: Any) -> tuple[DType, int]:
    """Return the type of a sample, and the number of colour samples in a voxel, which is 0 unless RGB(A)."""
    try:
        dtype = fields.get_data_dtype()
    except KeyError:
        dtype = np.dtype("V")
    if dtype.names:
        return np.dtype("uint8"), len(dtype.names)
    if dtype.kind == "V":
        raise RefusedError(
            f"its datatype, {int(fields['datatype'])}, is not supported. Save it as integers or as floats."
        )
    return dtype, 0


def _grid_shape(fields: Any, most_axes: int) -> Ints:
    """Return nibabel's shape, without the axes of length 1 beyond `most_axes`."""
    if not 1 <= fields["dim"][0] < len(fields["dim"]):
        raise RefusedError(f"it claims {int(fields['dim'][0])} axes. Its header is damaged; restore it.")
    shape = tuple(map(int, fields.get_data_shape()))
    if any(length != 1 for length in shape[most_axes:]):
        raise RefusedError(
            f"its shape is {format_shape(shape)}, and an image has no axes but x, y, z, time and channel. "
            "Save the part that you need as a file of its own."
        )
    return shape[:most_axes]


def _affine_of(fields: Any) -> Array | None:
    """Return the affine that nibabel would choose, or None if the file has none or it is damaged."""
    try:
        with np.errstate(all="ignore"):
            if fields["sform_code"] > 0:
                affine = fields.get_sform()
            elif fields["qform_code"] > 0:
                # These are nibabel's repairs, which it would log if it made them itself.
                fields = fields.copy()
                fields["pixdim"][0] = -1 if fields["pixdim"][0] == -1 else 1
                fields["pixdim"][1:] = np.abs(fields["pixdim"][1:])
                affine = fields.get_qform()
            else:
                return None
    except (ValueError, HeaderDataError):
        return None
    is_usable = (np.abs(affine) < np.finfo(np.float32).max).all() and affine[:3, :3].any(axis=0).all()
    return np.asarray(affine) if is_usable else None


def _origins(affine: Array, steps: dict[str, float]) -> dict[str, float]:
    """Return the position of the first voxel along each axis that runs as the scanner's of that name does.

    A ruler can only rise with the index, so it has no place for an axis that is reversed, swapped or turned.
    """
    origins = {}
    for row, name in enumerate("xyz"):
        if name in steps:
            aligned = np.eye(3)[row] * steps[name]
            if np.allclose(affine[row, :3], aligned, rtol=0, atol=_TOLERANCE * steps[name]):
                position = affine[row, 3]
                is_float32 = float(np.float32(position)) == position
                origins[name] = as_written(np.float32(position) if is_float32 else position)
    return origins


class NiftiSource(Source):
    """The image in a .nii file, or in a pair of .hdr and .img files. Values are read unscaled."""

    def __init__(self, file: Location, options: ReadOptions) -> None:
        options.check_single_image()
        header_file = nifti_files.header_beside(file) or file
        start, gzipped = read_start(header_file, max(HEADER_BYTES.values()))
        version = nifti_files.nifti_version(header_file, start)
        if version is None or len(start) < HEADER_BYTES[version]:
            raise RefusedError("its header is cut off or damaged. Restore it.")
        fields = _HEADER_CLASSES[version](start[: HEADER_BYTES[version]], check=False)
        self._facts = {"format": "Analyze" if version == ANALYZE else f"NIfTI-{version}"}

        offset = int(fields.get_data_offset())
        if nifti_files.is_header_of_pair(header_file):
            pixel_file = nifti_files.pixels_beside(file) if file == header_file else file
            if pixel_file is None or pixel_file.status() is None:
                raise RefusedError(
                    "the .img file that holds its pixels is missing. Put it beside the header."
                )
            gzipped = pixel_file.name.lower().endswith(".gz")
            lowest_offset = 0
            self.locations = (header_file, pixel_file)
        else:
            pixel_file = file
            lowest_offset = HEADER_BYTES[version] + _EXTENSION_FLAG_BYTES
            self.locations = (file,)
        offset = offset or lowest_offset
        if offset < lowest_offset:
            raise RefusedError(
                f"its pixels cannot start at byte {offset}. Its header is damaged; restore it."
            )

        dtype, samples = _stored_type(fields)
        grid = _grid_shape(fields, len(_AXES) - bool(samples))
        colour_shape = (samples,) if samples else ()
        header = Header.checked(grid + colour_shape, dtype, _AXES[: len(grid)] + "c" * len(colour_shape))
        header = self._with_geometry(header, fields, version)
        if samples:
            header = header.with_metadata(channels=(*RGB, ALPHA)[:samples]).with_meaning(
                alpha=Alpha(len(RGB))
            )
        else:
            header = self._with_value_meaning(header, fields, version)
        self.header = header.with_axis_names(options.axes)

        # This order turns the image's axes into the file's, and back.
        self._order = (*reversed(range(len(grid))), *range(len(grid), len(header.shape)))
        self._pixels = contiguous_pixels(pixel_file, offset, self._reordered(header.shape), dtype, gzipped)
        self.chunks = self._pixels.chunks and self._reordered(self._pixels.chunks)
        self.decoded_whole = gzipped
        self.identity = f"nifti {pixel_file.identity}"
        if gzipped:
            self._facts["compression"] = "gzip"

    def _reordered(self, numbers: Ints) -> Ints:
        return tuple(numbers[axis] for axis in self._order)

    def _with_geometry(self, header: Header, fields: Any, version: int) -> Header:
        """Return `header` with the voxel size, the time step, and what rulers can hold of the affine."""
        sizes = zip("xyzt", fields["pixdim"][1:], strict=False)
        steps = {name: abs(as_written(size)) for name, size in sizes if name in header.axes}
        steps = {name: step for name, step in steps.items() if 0 < step < np.inf}
        time_step = steps.pop("t", None)
        unit_codes = 0 if version == ANALYZE else int(fields["xyzt_units"])
        affine = None if version == ANALYZE else _affine_of(fields)
        origins = {} if affine is None else _origins(affine, steps)
        if affine is not None:
            self._report_affine(affine, steps, origins)

        unit = _UNITS.get(unit_codes & _SPACE_BITS)
        rulers = {name: (step, unit, origins.get(name, 0.0)) for name, step in steps.items()}
        time_unit = _UNITS.get(unit_codes & _TIME_BITS)
        if time_step is not None and (time_unit is not None or time_step != 1):
            rulers["t"] = (time_step, time_unit, 0.0 if version == ANALYZE else as_written(fields["toffset"]))
        return header.with_metadata(valid_rulers(**rulers))

    def _report_affine(self, affine: Array, steps: dict[str, float], origins: dict[str, float]) -> None:
        """Say for `info` what is lost of the affine, and warn if it contradicts the voxel size."""
        directions = "".join(code or "?" for code in nibabel.aff2axcodes(affine))
        lost = [name for name in steps if name not in origins]
        self._facts["affine"] = f"towards {directions}"
        if lost:
            self._facts["affine"] += f"; its direction and origin along {', '.join(lost)} are not carried"
        lengths = dict(zip("xyz", np.linalg.norm(affine[:3, :3], axis=0), strict=True))
        if any(abs(lengths[name] - step) > _SIZE_TOLERANCE * step for name, step in steps.items()):
            stated = ", ".join(f"{step:g}" for step in steps.values())
            implied = ", ".join(f"{lengths[name]:g}" for name in steps)
            self.warnings += (
                f"its header gives a voxel size of ({stated}), which is used, and its affine one of "
                f"({implied}). If that is the right one, give it as the spacing (--pixel-size).",
            )

    def _with_value_meaning(self, header: Header, fields: Any, version: int) -> Header:
        """Return `header` with the scaling of its values, and marked as labels if the file says so."""
        if version != ANALYZE and fields["intent_code"] in _LABEL_INTENTS and header.dtype.kind != "f":
            header = replace(header, labels=True)
        try:
            with np.errstate(all="ignore"):
                slope, intercept = fields.get_slope_inter()
        except HeaderDataError:
            self.warnings += ("its scl_inter is not a number, so the scaling of its values is left out.",)
            return header
        return header.with_meaning([valid_calibration(slope, intercept)])

    @property
    def storage(self) -> dict[str, Any]:
        return dict(self._facts)

    def read(self, box: Box) -> Patch:
        values = self._pixels.read(Box(self._reordered(box.start), self._reordered(box.stop)))
        return Patch.from_stored(values.transpose(self._order), self.header)
