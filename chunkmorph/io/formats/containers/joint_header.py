"""Finds the header of an image that is made of many files. It keeps what they agree on."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter, eq
from typing import Any, TypeVar

from chunkmorph.core.georeference import Georeference
from chunkmorph.core.header import Channel, Header, Ruler
from chunkmorph.core.lengths import Quantity
from chunkmorph.core.meaning import Calibration, ValueMeaning
from chunkmorph.io.formats.containers.by_name import MosaicLayout
from chunkmorph.io.formats.containers.members import MemberFile
from chunkmorph.io.formats.containers.mosaic import Mosaic

_STEP_TOLERANCE = 1e-4  # TIFF stores a pixel size as a fraction, which programs round differently
_AS_STORED = "The values are joined as they are stored. If they are not comparable, convert the files first."

_Fact = TypeVar("_Fact")


def _have_same_step(one: Ruler | None, other: Ruler | None) -> bool:
    if one is None or other is None:
        return one is other
    step = other.step
    if one.unit != other.unit:
        step = math.nan
        if one.unit and other.unit:
            with suppress(ValueError):
                step = Quantity(other.step, other.unit).to(one.unit)
    return math.isclose(one.step, step, rel_tol=_STEP_TOLERANCE)


def _are_close(one: Sequence[float], other: Sequence[float]) -> bool:
    return len(one) == len(other) and all(
        math.isclose(a, b, abs_tol=1e-9) for a, b in zip(one, other, strict=True)
    )


class _Agreement:
    """Compares what files say, and collects a warning for each thing in which they differ."""

    def __init__(self) -> None:
        self.warnings: dict[str, str] = {}

    def on(
        self,
        what: str,
        facts: Sequence[tuple[MemberFile, _Fact]],
        remedy: str,
        are_same: Callable[[_Fact, _Fact], Any] = eq,
    ) -> _Fact | None:
        """Return the fact that all the files give, or None if they differ in it."""
        first, wanted = facts[0]
        for member, fact in facts:
            if fact is not wanted and not are_same(wanted, fact):
                warning = f"{first.path} and {member.path} differ in {what}, so the image has none. {remedy}"
                self.warnings.setdefault(what, warning)
                return None
        return wanted


def _per_channel(
    members: Sequence[MemberFile], mosaic: Mosaic, agreement: _Agreement
) -> tuple[list[Channel], list[Calibration]]:
    """Return the name and the calibration of each channel of the image, from the files that hold it."""
    axis = mosaic.axes.find("c")
    holders: dict[int, list[MemberFile]] = {}
    for member in members:
        holders.setdefault(mosaic.boxes[member.path].start[axis] if axis >= 0 else 0, []).append(member)
    count = mosaic.shape[axis] if axis >= 0 else 1
    channels = [Channel()] * count
    calibrations = [Calibration()] * count
    for start, group in holders.items():
        names = agreement.on(
            "the names of their channels",
            [(member, member.header.channels) for member in group],
            "If the files are different channels, number them by {c}.",
        )
        scales = [(member, member.header.meaning.calibrations) for member in group]
        shared_scales = agreement.on("the scale, offset or unit of their values", scales, _AS_STORED)
        channels[start : start + len(names or ())] = names or ()
        calibrations[start : start + len(shared_scales or ())] = shared_scales or ()
    named = [channel for channel in channels if any(channel)]
    if len(holders) > 1 and len(set(named)) < len(named):  # names that repeat tell nothing apart
        channels = []
    return channels, calibrations


def _moved(member: MemberFile, mosaic: Mosaic) -> dict[str, tuple[float, float]]:
    """Return the grids with which `Header.resampled` turns a file's coordinates into the image's."""
    return {
        name: (-start, 1) for name, start in zip(mosaic.axes, mosaic.boxes[member.path].start, strict=True)
    }


def _joint_georeference(
    members: Sequence[MemberFile], mosaic: Mosaic, agreement: _Agreement
) -> Georeference | None:
    """Return the first georeference, moved to the image's corner, without parts that others contradict."""
    placed = [(member, member.header.geo) for member in members if member.header.geo]
    if not placed:
        return None

    def moved(member: MemberFile, geo: Georeference) -> Georeference:
        grids = _moved(member, mosaic)
        return geo.resampled(*grids.get("x", (0, 1)), *grids.get("y", (0, 1)))

    geo = moved(*placed[0])
    remedy = "Rectify the files first, as gdalwarp does."
    if geo.rpcs:
        models = [(member, moved(member, own).rpcs) for member, own in placed]
        geo = replace(geo, rpcs=agreement.on("their camera model (RPCs)", models, remedy, _are_close) or ())
    if geo.control_points:  # tiles side by side each have points of their own
        box = mosaic.boxes[placed[0][0].path]
        plane = [mosaic.axes.index(name) for name in "yx"]
        points = [
            (member, own.control_points)
            for member, own in placed
            if all(mosaic.boxes[member.path].start[axis] == box.start[axis] for axis in plane)
        ]
        if agreement.on("their control points", points, remedy, _are_close) is None:
            geo = replace(geo, control_points=())
    return geo if geo.transform or geo.control_points or geo.rpcs or geo == placed[0][1] else None


def joint_header(members: Sequence[MemberFile], layout: MosaicLayout) -> tuple[Header, list[str]]:
    """Return the header of the image, and a warning for each thing that is left out because files differ."""
    mosaic = layout.mosaic
    members = sorted(members, key=lambda member: mosaic.boxes[member.path].start)
    first = members[0]
    Header.checked(mosaic.shape, first.header.dtype, mosaic.axes)  # refuses an absurd shape
    agreement = _Agreement()

    def shared(what: str, attribute: str, remedy: str) -> Any:
        fact_of = attrgetter(attribute)
        return agreement.on(what, [(member, fact_of(member.header)) for member in members], remedy)

    geo = _joint_georeference(members, mosaic, agreement) if layout.keeps_place else None
    is_on_map = geo is not None and bool(geo.transform)
    model = next(member for member in members if member.header.geo) if is_on_map else first
    rulers = dict(model.header.resampled(mosaic.shape, _moved(model, mosaic)).rulers)
    for name in mosaic.axes:
        if is_on_map and name in "yx":  # the layout has compared these
            if name in rulers and "georeferenced" in layout.identity_words:
                rulers[name] = rulers[name]._replace(origin=0.0)
            continue
        what, remedy = (
            ("their time step", "Check them.") if name == "t" else ("pixel size", "Give the spacing.")
        )
        steps = [(member, member.header.rulers.get(name)) for member in members]
        if agreement.on(what, steps, remedy, _have_same_step) is None:
            rulers.pop(name, None)

    channels, calibrations = _per_channel(members, mosaic, agreement)
    has_own_channels = len(calibrations) == first.header.length("c")
    header = replace(
        first.header,
        shape=mosaic.shape,
        axes=mosaic.axes,
        rulers=rulers,
        channels=(),
        geo=geo,
        masked=layout.missing_count > 0 or any(m.header.masked for m in members) or mosaic.has_gaps(),
        labels=all(member.header.labels for member in members),
        meaning=ValueMeaning(),
        orientation=shared("orientation", "orientation", "The pixels are joined as they are stored.") or 1,
    )
    header = header.with_metadata(channels=channels).with_meaning(
        calibrations,
        shared("their palette", "meaning.palette", _AS_STORED) if has_own_channels else None,
        bool(shared("which value is white", "meaning.white_is_zero", _AS_STORED)),
        shared("their alpha channel", "meaning.alpha", _AS_STORED) if has_own_channels else None,
    )
    return header, list(agreement.warnings.values())
