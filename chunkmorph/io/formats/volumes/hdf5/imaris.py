"""Imaris files, which hold a padded (z, y, x) data set for each level, time point and channel."""

import itertools
import re
from datetime import datetime
from typing import Any

import numpy as np

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Channel, Header, Ruler, valid_rulers
from chunkmorph.core.patch import Patch
from chunkmorph.io.formats.cf.variables import decoded_text
from chunkmorph.io.formats.volumes.contiguous import widened
from chunkmorph.io.formats.volumes.hdf5.files import Member, OpenFiles, open_files
from chunkmorph.io.formats.volumes.hdf5.pixels import DatasetPixels
from chunkmorph.io.formats.volumes.hdf5.virtual import pixels_of
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

_ALL_AXES = "tczyx"
_UNNAMED = "(name not specified)"
_TIME_TOLERANCE = 0.01  # of a step
_UNKNOWN_PADDING = (
    "it has no ImageSizeX, Y and Z, so its data sets are read whole. If they are padded, cut that off with a "
    "slice, and give `spacing`."
)


def imaris_series(files: OpenFiles, root: Member) -> list[str]:
    """Return the names of the groups that hold an Imaris image each. There are none in any other file."""
    names: list[str] = []
    while True:
        name = f"DataSet{len(names) or ''}"
        if not root.item.id.links.exists(name.encode()):
            return names
        if not names and files.find(root, f"{name}/ResolutionLevel 0") is None:
            return names
        names.append(name)


def _text(group: Member | None, name: str) -> str:
    """Return an attribute, which Imaris stores as an array of single bytes, or "" if it is absent."""
    if group is None or name not in group.item.attrs:
        return ""
    value = np.ravel(group.item.attrs[name])
    if value.dtype.kind == "S":
        return decoded_text(value.tobytes().replace(b"\0", b"")).strip()
    if value.dtype.kind in "iuf":
        return " ".join(str(number).removesuffix(".0") for number in value)
    parts = [decoded_text(part) if isinstance(part, bytes) else str(part) for part in value]
    are_characters = all(len(part) <= 1 for part in parts)
    return ("" if are_characters else " ").join(parts).strip()


def _numbered(files: OpenFiles, group: Member, word: str) -> list[Member]:
    """Return the members "WORD 0", "WORD 1" and so on of a group, or raise RefusedError if one is missing."""
    count = sum(bool(re.fullmatch(rf"{word} \d+", str(name))) for name in group.item)
    members = []
    for number in range(max(count, 1)):
        member = files.find(group, f"{word} {number}")
        if member is None or not member.is_group:
            raise RefusedError(f"{group.item.name} lacks '{word} {number}'. It is damaged; restore it.")
        members.append(member)
    return members


def _colour(text: str) -> str:
    """Return red, green and blue from 0 to 1 as RRGGBB, or "" if the text is anything else."""
    try:
        parts = [float(part) for part in text.split()]
    except ValueError:
        return ""
    is_colour = len(parts) == 3 and all(0 <= part <= 1 for part in parts)
    return "".join(f"{round(255 * part):02X}" for part in parts) if is_colour else ""


def _channel(info: Member | None) -> Channel:
    name = _text(info, "Name")
    return Channel("" if name == _UNNAMED else name, _colour(_text(info, "Color")))


def _spatial_rulers(image_info: Member | None, shape: Ints) -> dict[str, Ruler]:
    """Return the rulers of a level of `shape`. At any level, the extents are its outer faces."""
    unit = _text(image_info, "Unit") or "um"
    rulers = {}
    for number, (axis, length) in enumerate(zip("xyz", reversed(shape), strict=True)):
        try:
            low, high = (float(_text(image_info, f"{end}{number}")) for end in ("ExtMin", "ExtMax"))
        except ValueError:
            continue
        step = float(f"{(high - low) / length:.12g}")
        rulers[axis] = (step, unit, low + step / 2)
    return valid_rulers(**rulers)


def _time_ruler(time_info: Member | None, count: int) -> dict[str, Ruler]:
    """Return the ruler of time, if the time points are evenly spaced."""
    try:
        times = [
            datetime.fromisoformat(_text(time_info, f"TimePoint{number + 1}")) for number in range(count)
        ]
        seconds = np.array([(time - times[0]).total_seconds() for time in times])
    except (ValueError, TypeError):
        return {}
    step = seconds[-1] / max(count - 1, 1)
    is_even = np.abs(seconds - step * np.arange(count)).max() <= _TIME_TOLERANCE * step
    return valid_rulers(t=(step, "second")) if is_even else {}


def _unpadded_shape(channel: Member, stored: Ints, image_info: Member | None, level: int) -> Ints | None:
    """Return the (z, y, x) shape of a data set without its padding, or None if the file does not say."""
    texts = [_text(channel, f"ImageSize{axis}") for axis in "ZYX"]
    if not any(texts) and level == 0:
        texts = [_text(image_info, axis) for axis in "ZYX"]
    if not any(texts) and len(stored) == len(texts):
        return None
    shape = tuple(int(text) if text.isdecimal() else 0 for text in texts)
    if len(stored) != len(shape) or not all(
        0 < length <= most for length, most in zip(shape, stored, strict=True)
    ):
        raise RefusedError(
            f"the ImageSizeX, Y and Z of {channel.item.name} do not fit its data. It is damaged; "
            "restore it, or give the path of a data set as the series."
        )
    return shape


class ImarisSource(Source):
    """One level of an Imaris image. Its axes are "tczyx", without t, c or z if the image has only one."""

    def __init__(self, file: Location, names: list[str], options: ReadOptions) -> None:
        name = names[options.choose_series(names)]
        with open_files() as files:
            root = files.root(file)
            image = files.find(root, name)
            if image is None or not image.is_group:
                raise RefusedError(f"{name!r} is no Imaris image. Choose another series.")

            def info(part: str) -> Member | None:
                return files.find(root, f"{name.replace('DataSet', 'DataSetInfo')}/{part}")

            levels = _numbered(files, image, "ResolutionLevel")
            level = options.choose_level(len(levels))
            self._pixels: dict[Ints, DatasetPixels] = {}
            shape = self._find_pixels(files, levels[level], info("Image"), level)
            first = self._pixels[0, 0]
            rulers = _spatial_rulers(info("Image"), shape[2:]) | _time_ruler(info("TimeInfo"), shape[0])
            channels = [_channel(info(f"Channel {number}")) for number in range(shape[1])]
            # Every level has the same axes, though a coarse one may have a single slice.
            has_depth = shape[2] > 1 or (level > 0 and _text(info("Image"), "Z") not in ("", "1"))
            others = (location for pixels in self._pixels.values() for location in pixels.locations)
            self.locations = tuple(dict.fromkeys([*files.locations, *others]))

        present = {"t": shape[0] > 1, "c": shape[1] > 1, "z": has_depth, "y": True, "x": True}
        self._axes = "".join(axis for axis in _ALL_AXES if present[axis])
        header = Header.checked(shape, widened(first.dtype), _ALL_AXES).with_metadata(rulers, channels)
        self.header = header.with_only_axes(set(self._axes)).with_axis_names(options.axes)
        if first.chunks is not None:
            sides = dict(zip(_ALL_AXES, (1, 1, *first.chunks), strict=True))
            self.chunks = tuple(sides[axis] for axis in self._axes)
        self.identity = f"imaris {file.identity} /{name} level {level}"
        self._facts: dict[str, Any] = {"format": "Imaris", "levels": len(levels), **first.facts}
        if len(names) > 1:
            self._facts |= {
                "series": name,
                "other series": ", ".join(other for other in names if other != name),
            }

    def _find_pixels(self, files: OpenFiles, group: Member, image_info: Member | None, level: int) -> Ints:
        """Note the data set of each time point and channel in a level, and return its "tczyx" shape."""
        layouts = set()
        time_points = _numbered(files, group, "TimePoint")
        for time, time_point in enumerate(time_points):
            channels = _numbered(files, time_point, "Channel")
            for number, channel in enumerate(channels):
                dataset = files.find(channel, "Data")
                if dataset is None or not dataset.is_dataset:
                    raise RefusedError(f"{channel.item.name} has no data. It is damaged; restore it.")
                pixels = self._pixels[time, number] = pixels_of(dataset)
                shape = _unpadded_shape(channel, pixels.shape, image_info, level)
                if shape is None:
                    shape = pixels.shape
                    self.warnings = (_UNKNOWN_PADDING,)
                layouts.add(((len(time_points), len(channels), *shape), pixels.dtype))
        if len(layouts) > 1:
            raise RefusedError(
                "its time points and channels differ in size or type. Give a data set's path as the series."
            )
        return layouts.pop()[0]

    @property
    def storage(self) -> dict[str, Any]:
        return dict(self._facts)

    def read(self, box: Box) -> Patch:
        given = dict(zip(self._axes, box.slices, strict=True))
        times, channels, *slices = (given.get(axis, slice(0, 1)) for axis in _ALL_AXES)
        volumes = []
        for index in itertools.product(range(times.start, times.stop), range(channels.start, channels.stop)):
            pixels = self._pixels[index]
            volumes.append(pixels.read(tuple(slices), pixels.dtype))
        values = volumes[0] if len(volumes) == 1 else np.array(volumes, self.header.dtype)
        return Patch.from_stored(values.reshape(box.shape), self.header)
