"""The images that pass between the stages of a run."""

from operator import itemgetter
from pathlib import Path

from chunkmorph.core.box import Box, Ints
from chunkmorph.core.header import Header
from chunkmorph.core.patch import Patch, assemble
from chunkmorph.core.tiling import Tiling
from chunkmorph.io.storage.array_files import map_arrays, tile_file, write_arrays
from chunkmorph.io.storage.sink import Sink


class ScratchImage(Sink):
    """An image in scratch, with one file for each tile.

    Tiles are not compressed, so that a halo costs only its own pixels to read. A constant tile is stored
    as one pixel.
    """

    def __init__(self, folder: Path, header: Header, tile: Ints) -> None:
        self.header = header
        self.write_unit = tile
        self.identity = f"scratch {folder}"
        self._folder = folder
        self._tiling = Tiling(header.shape, tile)

    def write(self, box: Box, patch: Patch, suffix: str = "") -> int:
        """Store one tile, and return the bytes written. With a `suffix`, readers do not see the file."""
        patch = patch.compacted()
        values, valid = patch.first if patch.is_constant else patch
        path = tile_file(self._folder, self._tiling.span(box).start, suffix)
        return write_arrays(path, [values] if valid is None or valid.all() else [values, valid])

    def propose(self, box: Box, patch: Patch, round_number: int) -> int:
        """Store the version of a tile that a round gives, and return the bytes written.

        Readers see it only once the driver has made the move that `proposal_move` names. A task that finishes
        after its round has ended therefore changes nothing.
        """
        return self.write(box, patch, f".{round_number}")

    def proposal_move(self, index: Ints, round_number: int) -> tuple[Path, Path]:
        """Return the file of a proposed tile, and the path to move it to so that readers see it."""
        return tile_file(self._folder, index, f".{round_number}"), tile_file(self._folder, index)

    def _read_piece(self, index: Ints, piece: Box) -> Patch:
        """Return the pixels of `piece`, which lies inside the tile at `index`."""
        tile = self._tiling.box(index)
        # Verifying a large tile for the sake of a halo would read all of it, nine times over.
        values, *valid = map_arrays(tile_file(self._folder, index), verify=piece == tile)
        stored = Patch(values.view(self.header.dtype), *valid)  # The file does not name a record's fields.
        if stored.values.size == 1:
            return stored.broadcast_to(piece.shape)
        return stored.cropped(piece.slices_in(tile))

    def read(self, box: Box) -> Patch:
        parts = (
            (itemgetter(piece.slices_in(box)), self._read_piece(index, piece))
            for index, piece in self._tiling.pieces(box)
        )
        return assemble(box.shape, self.header.dtype, parts)
