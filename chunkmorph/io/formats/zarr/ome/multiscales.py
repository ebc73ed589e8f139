"""Reads one entry of OME-Zarr's "multiscales": its levels, its axes, and the size and place of its pixels."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chunkmorph.core.axes import LETTERS, SPATIAL
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.header import Ruler, valid_rulers
from chunkmorph.io.formats.axis_names import NO_SPACE, SOME_SPACE, NamedAxes, axes_from_names
from chunkmorph.io.formats.zarr.ome.transformations import AffineMap, ReadParameters, UnusableError, compose

_LATEST_VERSION = (0, 6)
_STATED_BY_TYPE = {"time": "t", "channel": "c", "space": SOME_SPACE, "": "", "array": ""}
_UNIT_RULER = Ruler(1.0)
_REMEDY = "Give `spacing` to set the pixel size."

_Axis = dict[str, Any]


def check_version(version: object) -> None:
    """Raise RefusedError for a version that is too new. Drafts such as "0.6.dev2" count as their release."""
    numbers = re.match(r"v?(\d{1,9})(?:\.(\d{1,9}))?", str(version))
    if numbers and (int(numbers[1]), int(numbers[2] or 0)) > _LATEST_VERSION:
        latest = ".".join(map(str, _LATEST_VERSION))
        raise RefusedError(
            f"it is OME-Zarr {version}, and only versions up to {latest} can be read. Upgrade chunkmorph, or "
            "add the name of one of its arrays to the path, and give `axes` and `spacing`."
        )


def level_paths(multiscale: Mapping[str, Any]) -> list[str]:
    """Return the paths of the levels, finest first. Some programs write them as numbers."""
    return [str(dataset["path"]).removeprefix("./").rstrip("/") for dataset in multiscale["datasets"]]


class Geometry(NamedTuple):
    """What the metadata say about each dimension of a level's array."""

    axes: Sequence[_Axis]
    """The format's entry for each dimension. It is empty if the metadata do not fit the array."""
    steps: Sequence[float] = ()
    origins: Sequence[float] = ()
    warnings: tuple[str, ...] = ()

    @property
    def named_axes(self) -> NamedAxes:
        """The letters of the axes. An axis's type counts for more than its name."""
        stated = [_STATED_BY_TYPE.get(str(axis.get("type") or "").lower(), NO_SPACE) for axis in self.axes]
        return axes_from_names([axis.get("name") for axis in self.axes], stated)

    def rulers(self, letters: str, other_units: Mapping[str, str | None]) -> dict[str, Ruler]:
        """Return the rulers by letter. `other_units` are for axes to which the metadata give no unit."""
        by_axis = zip(letters, self.axes, self.steps, self.origins, strict=False)
        found = valid_rulers(
            **{
                letter: (step, axis.get("unit") or other_units.get(letter), origin)
                for letter, axis, step, origin in by_axis
            }
        )
        # The format demands a scale, so 1 with no unit is how it says that there is none.
        has_spacing = any(ruler != _UNIT_RULER for name, ruler in found.items() if name in SPATIAL)
        return {
            name: ruler
            for name, ruler in found.items()
            if ruler != _UNIT_RULER or (has_spacing and name in SPATIAL)
        }


def _end(transformation: Any, which: str) -> dict[str, Any]:
    """Return the "input" or "output" of a transformation. Drafts of 0.6 have just the name there."""
    end = transformation.get(which) if isinstance(transformation, dict) else None
    return end if isinstance(end, dict) else {"name": end}


def _entries(axes: Any) -> list[_Axis]:
    """Return the entries of "axes". Before version 0.4 they were plain names."""
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]


def _is_spatial(axis: _Axis) -> bool:
    return axis.get("type") in ("space", None)


def _completes(further: AffineMap, axes: Sequence[_Axis], new_axes: Sequence[_Axis]) -> bool:
    """Return whether a map to another system only places an image, or gives it the units that it lacks.

    The image's own system is the physical one. A map that resizes it serves to match another image.
    """
    if further.order != list(range(len(axes))) or len(new_axes) != len(axes):
        return False
    return all(
        not axis.get("unit") or (scale == 1 and axis.get("unit") == new_axis.get("unit"))
        for axis, new_axis, scale in zip(axes, new_axes, further.matrix.diagonal(), strict=True)
        if _is_spatial(axis)
    )


def _geometry(axes: Sequence[_Axis], to_system: AffineMap, warnings: list[str]) -> Geometry:
    """Return the geometry of an array that `to_system` takes into a coordinate system with `axes`."""
    order = to_system.order
    if order is None:
        steps = []
        for position, axis in enumerate(axes):
            targets = to_system.targets(position)
            has_one_unit = all(axes[target].get("unit") == axis.get("unit") for target in targets)
            steps.append(float(np.hypot.reduce(to_system.matrix[:, position])) if has_one_unit else np.nan)
        warnings.append(
            "its pixels are rotated or sheared in its coordinate system. They are read as they are stored, "
            f"with the lengths of their sides and without their position. {_REMEDY}"
        )
        return Geometry(axes, steps, [0.0] * len(axes), tuple(warnings))
    axes = [axes[target] for target in order]
    steps = [float(to_system.matrix[target, position]) for position, target in enumerate(order)]
    backwards = [str(axis.get("name")) for axis, step in zip(axes, steps, strict=True) if step < 0]
    if backwards:
        warnings.append(
            f"its scale is negative along {' and '.join(backwards)}. The pixels are read as they are stored, "
            "and their positions count upwards from the first. Reverse that axis with a slice to mirror them."
        )
    return Geometry(axes, [abs(step) for step in steps], to_system.offset[order].tolist(), tuple(warnings))


def read_geometry(
    multiscale: Mapping[str, Any], level: int, ndim: int, dimension_names: Any, read: ReadParameters
) -> Geometry:
    """Return the geometry of a level whose array has `ndim` dimensions, and perhaps names for them."""
    own = multiscale["datasets"][level].get("coordinateTransformations") or []
    own = [own] if isinstance(own, dict) else own
    shared = multiscale.get("coordinateTransformations") or []
    systems = {system.get("name"): system["axes"] for system in multiscale.get("coordinateSystems") or ()}
    further = []
    if systems:  # from version 0.6, in which the levels lead to the image's own system
        name = _end(own[-1], "output").get("name") if own else None
        name = name if name in systems else list(systems)[-1]
        axes = _entries(systems[name])
        further = [entry for entry in shared if _end(entry, "output").get("name") not in (None, name)]
        further = [entry for entry in further if not _end(entry, "output").get("path")]
        further = [entry for entry in further if _end(entry, "input").get("name") in (None, name)]
        shared = [entry for entry in shared if not any(_end(entry, "output").values())]
    else:  # before version 0.3, the axes were always the last of "tczyx"
        axes = _entries(multiscale.get("axes") or dimension_names or LETTERS[-ndim:])
    if len(axes) != ndim:
        return Geometry(())

    identity = AffineMap.identity(ndim)
    try:
        to_system = compose(shared, compose(own, identity, read), read)
    except UnusableError as error:
        warning = f"its {error} transformation cannot be used, so it has no pixel size or position. {_REMEDY}"
        return Geometry(axes, warnings=(warning,))

    targets = [_end(entry, "output")["name"] for entry in further]
    try:
        new_axes = _entries(systems.get(targets[0], ())) if len(targets) == 1 else []
        if new_axes and _completes(compose(further, identity, read), axes, new_axes):
            renamed = [{**axis, "unit": new.get("unit")} for axis, new in zip(axes, new_axes, strict=True)]
            return _geometry(renamed, compose(further, to_system, read), [])
    except UnusableError:
        pass  # the warning below names it
    warnings = []
    if targets:
        warnings.append(
            f"it is read in its own coordinate system, and its transformation to "
            f"{' and '.join(map(repr, targets))} is not applied or kept. {_REMEDY}"
        )
    return _geometry(axes, to_system, warnings)
