"""How the header of a result follows from the headers of its inputs."""

from collections.abc import Sequence

from chunkmorph.core.header import Header
from chunkmorph.core.pixel_types import DType, Number, can_hold


def _inherited_nodata(dtype: DType, value_sources: Sequence[Header]) -> Number | None:
    """Return the first declared nodata value that still means "missing" in `dtype`, if there is one."""
    if dtype.kind == "b":
        return None
    for header in value_sources:
        becomes_float = dtype.kind == "f" and header.dtype.kind != "f"  # It can use NaN from here on.
        if header.declared is not None and can_hold(dtype, header.declared) and not becomes_float:
            return header.declared
    return None


def result_header(
    inputs: Sequence[Header], dtype: DType | None = None, like: Sequence[Header] = (), labels: bool = False
) -> Header:
    """Return the header of an image that is computed from `inputs`, on their common grid.

    The result has `dtype`, or else the type of the first input. Its spacing, channels and georeferencing
    are those of the first input that has any.

    `like` names the images whose values the result is made of. It takes their nodata value, and it is a
    label image if one of them is, or if `labels` says so. Without `like`, these are the inputs of the
    result's type; but if `dtype` is given, the values are taken to be new ones, and nothing is inherited.
    """
    first = inputs[0]
    if dtype is None:
        dtype = first.dtype
        like = like or [header for header in inputs if header.dtype == dtype]
    header = Header(
        first.shape,
        dtype,
        first.axes,
        rulers=next((header.rulers for header in inputs if header.rulers and header.axes == first.axes), {}),
        channels=next((header.channels for header in inputs if header.channels), ()),
        geo=next((header.geo for header in inputs if header.geo), None),
        masked=any(header.masked for header in inputs),
        orientation=next((header.orientation for header in inputs if header.orientation != 1), 1),
        labels=dtype.kind in "iu" and (labels or any(header.labels for header in like)),
    )
    return header.with_nodata(_inherited_nodata(dtype, like))
