"""The base class of image outputs that are first written as Zarr chunks, by many workers at once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from chunkmorph.core.header import Header
from chunkmorph.core.tiling import ceil_div
from chunkmorph.io.outputs import record
from chunkmorph.io.outputs.image_output import ImageOutput
from chunkmorph.io.outputs.layout import Layout, StorageOptions
from chunkmorph.io.outputs.output import CHECKSUM_KEY, Provenance
from chunkmorph.io.storage.locations import Location

if TYPE_CHECKING:
    from chunkmorph.io.formats.zarr.writing.draft import Draft

_LONGEST_SIDE_OF_COARSEST_LEVEL = 256


def _halved(header: Header) -> Header:
    """Return the header with half as many pixels along y and x, rounded up. Only its shape changes."""
    shape = tuple(
        ceil_div(length, 2) if name in "yx" else length
        for name, length in zip(header.axes, header.shape, strict=True)
    )
    return replace(header, shape=shape)


class DraftedOutput(ImageOutput):
    """An image output whose levels are drafts, which a subclass turns into its format when they are full.

    With `pyramid`, coarser levels are added until one is small enough to show at a glance.
    """

    levels: Sequence["Draft"]
    _drafts_are_final = False

    def __init__(
        self,
        location: Location,
        provenance: Provenance,
        header: Header,
        storage: StorageOptions,
        layout: Layout,
        *,
        pyramid: bool,
    ) -> None:
        from chunkmorph.io.formats.zarr.writing.draft import Draft  # loads the zarr library

        super().__init__(location, provenance.with_options(storage.normalised(layout)))
        levels = [Draft(self._level_folder(0), header, layout)]
        while pyramid and max(header.length("y"), header.length("x")) > _LONGEST_SIDE_OF_COARSEST_LEVEL:
            header = _halved(header)
            coarser = Draft(self._level_folder(len(levels)), header, layout.for_level(header))
            levels[-1].coarser = coarser
            levels.append(coarser)
        for draft in levels:
            draft.is_final = self._drafts_are_final
        self.levels = levels

    def _level_folder(self, level: int) -> Location:
        """Return the folder in the staging directory for the chunks of a level."""
        return self.staging_directory / "levels" / str(level)

    def _make_image_record(self, has_mask: bool, checksum: Any = None) -> dict[str, Any]:
        """Return the record to store with the image, with its description and its pixels' checksum."""
        description = record.describe_image(self.levels[0].stored_header, has_mask)
        return self._make_record(image=description, **{CHECKSUM_KEY: checksum})
