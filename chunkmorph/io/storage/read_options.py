"""The options for opening a stored image."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.box import Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.pixel_types import DType
from chunkmorph.core.units import counted

_MOST_SERIES_LISTED = 20


def _is_whole_number(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


class RawLayout(NamedTuple):
    """How the pixels lie in a file without a header: in C order, from the byte `offset` to the end."""

    shape: Ints
    dtype: DType
    """The stored type, with its byte order."""
    offset: int

    def __str__(self) -> str:
        # Stored fingerprints are built from this exact text.
        return f"raw {self.shape} {self.dtype.str} from {self.offset}"

    @classmethod
    def checked(cls, shape: Any, dtype: Any, offset: Any) -> "RawLayout | None":
        """Return the layout that a user gave, or None if there is none. Raise RefusedError if it is wrong."""
        if not _is_whole_number(offset) or offset < 0:
            raise RefusedError(f"offset={offset!r} is not a number of bytes. Give a whole number from 0.")
        if shape is None and dtype is None and offset == 0:
            return None
        if shape is None or dtype is None:
            raise RefusedError(
                "a raw file needs both its shape and its dtype (--raw-shape and --raw-dtype). "
                "For any other file, leave out shape, dtype and offset."
            )
        lengths = list(shape) if np.iterable(shape) else [shape]
        if not lengths or not all(_is_whole_number(length) and length > 0 for length in lengths):
            raise RefusedError(
                f"shape={shape!r} is not a shape. Give a whole number above 0 for each axis, "
                "with the one that varies fastest in the file last, as in [64, 512, 512]."
            )
        try:
            stored_type = np.dtype(dtype)
        except (TypeError, ValueError, SyntaxError):
            raise RefusedError(
                f"dtype={dtype!r} is not a pixel type. Write it as uint16, or as >u2 if it is big-endian."
            ) from None
        return cls(tuple(map(int, lengths)), stored_type, int(offset))


@dataclass(frozen=True)
class ReadOptions:
    """The user's choice of which image in a file to open, and how to interpret it. See `imread`.

    `FolderSource.identity` spells out these fields. A new one that changes the pixels must be added there,
    or by `registry.open_path`, as `raw` is.
    """

    level: Any = 0
    series: int | str | None = None
    axes: str | None = None
    overlap: Any = None
    raw: RawLayout | None = None

    def choose_level(self, count: int) -> int:
        """Return the index of the chosen level in a pyramid of `count` levels, or raise RefusedError."""
        level = self.level
        if isinstance(level, bool) or not hasattr(level, "__index__") or not -count <= level < count:
            raise RefusedError(
                f"there is no level {level!r}: it has {counted(count, 'level')}. "
                f"Choose from 0, the finest, to {count - 1}."
            )
        return int(level % count)

    def choose_series(self, names: list[str]) -> int:
        """Return the index in `names` of the series that was chosen by name or by number.

        Raise RefusedError if there is no such series, or if there are several and none was chosen.
        """
        if self.series is None and len(names) == 1:
            return 0
        wanted = str(self.series)
        if wanted in names:
            return names.index(wanted)
        if wanted.isdecimal() and int(wanted) < len(names):
            return int(wanted)
        listed = ", ".join(names[:_MOST_SERIES_LISTED])
        if len(names) > _MOST_SERIES_LISTED:
            listed += ", ..."
        problem = "" if self.series is None else f"there is no series {self.series!r}: "
        raise RefusedError(
            f"{problem}it holds {counted(len(names), 'image')}. "
            f"Choose one as the series, by its name or its number from 0: {listed}."
        )

    def check_single_image(self) -> None:
        """Raise RefusedError if a level or a series was chosen that a file of one image does not have."""
        self.choose_level(1)
        self.choose_series(["0"])
