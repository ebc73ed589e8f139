"""What every readable image offers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chunkmorph.errors import RefusedError
from chunkmorph.geometry.axes import check_axes, spatial_positions
from chunkmorph.geometry.box import Box, Ints
from chunkmorph.pixeltypes import Array, DType, pixel_type


@dataclass(frozen=True)
class Header:
    """All that is known of an image without its pixels."""

    shape: Ints
    dtype: DType
    axes: str
    spacing: tuple[float, ...] | None = None  # one for each of `axes`; 1 along time and channels

    @classmethod
    def checked(cls, shape: Ints, dtype: Any, axes: str | None, spacing: Any = None) -> "Header":
        """A header from a user's or a file's words. `spacing` has a length for each spatial axis."""
        axes = check_axes(axes, len(shape))
        return cls(tuple(map(int, shape)), pixel_type(dtype), axes, _check_spacing(spacing, axes))

    @property
    def spatial_ndim(self) -> int:
        return len(spatial_positions(self.axes))

    @property
    def spatial_spacing(self) -> tuple[float, ...] | None:
        return self.spacing and tuple(self.spacing[i] for i in sorted(spatial_positions(self.axes)))

    @property
    def nodata(self) -> float | None:
        return math.nan if self.dtype.kind == "f" else None

    @property
    def box(self) -> Box:
        return Box.whole(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def _check_spacing(spacing: Any, axes: str) -> tuple[float, ...] | None:
    if spacing is None:
        return None
    positions = sorted(spatial_positions(axes))
    try:
        lengths = dict(zip(positions, map(float, spacing), strict=True))
    except (TypeError, ValueError):
        lengths = {}
    if not lengths or not all(0 < length < math.inf for length in lengths.values()):
        raise RefusedError(
            f"spacing {spacing!r} does not fit. Give {len(positions)} lengths above 0, one per spatial axis."
        )
    return tuple(lengths.get(position, 1.0) for position in range(len(axes)))


class Source(ABC):
    """An image that is read by box, on any worker. It must pickle."""

    header: Header
    identity: str
    """The same for two sources only if they have the same pixels during a run."""
    chunks: Ints | None = None
    """What is decoded at once, or None if any box costs only its own pixels."""
    in_memory: bool = False
    paths: tuple[Path, ...] = ()
    """Where it lives on this machine, so that no output replaces it."""

    @abstractmethod
    def read(self, box: Box) -> Array:
        """The pixels of `box`, in any byte order and layout. Callers do not change them."""

    @property
    def storage(self) -> dict[str, Any]:
        """How the image is stored, for showing."""
        return {}

    def fingerprint(self) -> str | None:
        """Changes whenever the pixels may have; None if that cannot be known."""
        return None
