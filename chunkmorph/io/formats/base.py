"""What a file format must supply to be listed in the registry.

A format is a stateless class that derives from one or more of `InputFormat`, `ImageOutputFormat` and
`TableOutputFormat`, according to what it can do. This is a complete format that can only be read:

    class PgmFormat(InputFormat):
        name = "PGM"
        signatures = (b"P5",)

        def open(self, location, options, formats):
            return PgmSource(location, options)

`Source` says what `PgmSource` must supply, and npy.py holds a short example of both classes.

The registry imports every format at start-up. So the module that holds the class must import its library
only inside the functions that read or write, or leave those to another module that the class imports when
it is used. Instances must be picklable, since a folder of tiles takes its formats along to the workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from chunkmorph.core.extras import require
from chunkmorph.core.header import Header
from chunkmorph.io.outputs.image_output import ImageOutput
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.outputs.output import Provenance
from chunkmorph.io.outputs.table_output import TableOutput
from chunkmorph.io.storage.locations import Location
from chunkmorph.io.storage.read_options import ReadOptions
from chunkmorph.io.storage.source import Source

FIRST_BYTES = 512
"""How many bytes from the start of a file the formats are shown, to recognise it by."""


class Format:
    """What every format declares, whether it is read or written."""

    name: str
    """The format's name in error messages."""
    extra: str | None = None
    """The extra that installs its library, or None. It must be listed in `core.extras` and pyproject.toml."""
    writes_to_buckets: bool = False
    """Whether it can be written to a URL. If not, its outputs are only ever given a `LocalPath`."""

    def require_libraries(self) -> None:
        """Raise RefusedError, with the install command, if the format's extra is missing.

        The registry calls this before it asks the format to open or to write anything.
        """
        if self.extra is not None:
            require(self.extra)


class InputFormat(Format, ABC):
    """A format from which images are read.

    The format of a location is found in up to two rounds. In each, the formats are asked in the registry's
    order, and the first that says yes opens the location:

    1. `recognises_path`, before anything is known about the location.
    2. `recognises_file` if the location is a file, and `recognises_folder` if it is not.

    All three are called for other formats' files too, and before the extra is checked. So they must not
    import the format's library, and should look at storage as little as they can, since every look at a
    remote location is a request. Most formats only set `signatures`.

    A format that nothing in a file gives away is chosen by the user instead: see `is_chosen_by`.
    """

    signatures: tuple[bytes, ...] = ()
    """The bytes with which a file of this format can start."""
    slice_suffixes: tuple[str, ...] = ()
    """The lower-case suffixes by which its files are taken for slices when a whole folder is opened."""

    @property
    def listed_names(self) -> tuple[str, ...]:
        """The names under which the format appears in the list of those that can be read."""
        return (self.name,)

    def is_chosen_by(self, options: ReadOptions) -> bool:
        """Return whether the user's options say that files are in this format, whatever they hold."""
        return False

    def recognises_path(self, location: Location) -> bool:
        """Return whether to take a location without asking if it is a file. Check its name first."""
        return False

    def recognises_file(self, file: Location, first_bytes: bytes) -> bool:
        """Return whether a file is in this format, given up to `FIRST_BYTES` bytes from its start."""
        return first_bytes.startswith(self.signatures)

    def recognises_folder(self, location: Location) -> bool:
        """Return whether a location that is no file is in this format. It may not exist at all."""
        return False

    @abstractmethod
    def open(self, location: Location, options: ReadOptions, formats: "Sequence[InputFormat]") -> Source:
        """Return the image at a location that this format has recognised, without reading its pixels.

        The format must apply `options` itself: the level and the series with the methods of `ReadOptions`
        (`check_single_image` if a file holds only one image), and the axes with `Header.with_axis_names`.

        Raise RefusedError if the file is damaged or `options` do not fit it. The caller puts the path in
        front of the message, and turns any other exception into a refusal. `formats` are all the input
        formats; a container passes them to `recognition.open_location` to open the files inside it.
        """


class ImageOutputFormat(Format, ABC):
    """A format in which images are written.

    It is chosen by the suffix of the output's name, in any letter case. If several formats match, the
    longest suffix wins, so `.cog.tif` can be another format than `.tif`.
    """

    image_suffixes: tuple[str, ...]
    """The lower-case suffixes that select the format, the usual one first. Error messages list them."""
    image_suffix_aliases: tuple[str, ...] = ()
    """Other spellings that select it too, but are not listed."""

    def refuse_misplaced_options(self, name: str, storage: StorageOptions) -> None:
        """Raise RefusedError if an option that only this format has is set, but `name` does not select it.

        This is called for every image output, whatever its format. `name` is in lower case.
        """

    @abstractmethod
    def image_output(
        self, name: str, location: Location, provenance: Provenance, header: Header, storage: StorageOptions
    ) -> ImageOutput:
        """Return the output for an image, without writing anything.

        `name` is the user's name for it in lower case, and ends in one of the format's suffixes. That of
        `location` may not, if it was reached through a link. Raise RefusedError if the format cannot hold
        the image or honour `storage`. The options that it honours must go into the fingerprint, through
        `Provenance.with_options`.

        The shortest way to an output is to derive from `zarr.drafted_output.DraftedOutput`, which supplies
        the sinks and the fingerprint, and to convert its drafts in `complete`. `PngOutput` is an example.
        """


class TableOutputFormat(Format, ABC):
    """A format in which tables are written. It is chosen by suffix, as an `ImageOutputFormat` is."""

    table_suffixes: tuple[str, ...]
    """The lower-case suffixes that select the format. Error messages list them."""

    @abstractmethod
    def table_output(self, location: Location, provenance: Provenance) -> TableOutput:
        """Return the output for a table, without writing anything."""
