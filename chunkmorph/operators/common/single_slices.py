"""A z axis of length 1 has no border: a picture that is stored as a volume is still a picture.

Only `mode="constant"` would put anything new above and below such a slice. There, a point of a footprint
that leaves the slice reads the slice itself, as it does under `mode="nearest"`. A median and a pattern leave
such points out instead, since counting the slice twice would change them.
"""

from chunkmorph.api.deriving import header_of
from chunkmorph.api.image import Image
from chunkmorph.core.pixel_types import Array
from chunkmorph.geometry.footprints import Footprint, footprint, heights_of, stencil_of
from chunkmorph.geometry.stencil import Stencil
from chunkmorph.operators.declaration.corrections import note_correction

CORRECTION = "a z of length 1 has no border"


def must_stay_in_slice(image: Image, reach_along_z: int, mode: str) -> bool:
    """Return whether points would reach a constant above or below a single slice, which they must not."""
    if mode != "constant" or not reach_along_z or not header_of(image).is_single_slice:
        return False
    note_correction(CORRECTION)
    return True


def stencil_in_slice(image: Image, stencil: Stencil, mode: str) -> Stencil:
    """Return `stencil`, projected onto the slice if it must stay in it."""
    return stencil.flattened() if must_stay_in_slice(image, stencil.reach[0], mode) else stencil


def offsets_in_slice(image: Image, offsets: Array, mode: str) -> Array:
    """Return offsets (dz, dy, dx), projected onto the slice if they must stay in it, and then not unique."""
    if must_stay_in_slice(image, int(abs(offsets[..., 0]).max()), mode):
        offsets = offsets.copy()
        offsets[..., 0] = 0
    return offsets


def footprint_in_slice(image: Image, shape: Footprint, mode: str) -> Footprint:
    """Return only the middle slice of a flat 3-D footprint if the image is a single slice, else all of it."""
    if (
        not header_of(image).is_single_slice
        or heights_of(shape) is not None
        or not stencil_of(shape, 3).reach[0]
    ):
        return shape
    points = shape.to_array(3)
    middle = points[len(points) // 2]
    if not middle.any():
        return shape
    if mode == "constant" or not (points == middle).all():  # otherwise every point just counted equally often
        note_correction(CORRECTION)
    return footprint(middle)
