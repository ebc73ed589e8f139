"""The options that several public functions have in common: their types, and their descriptions."""

import functools
import inspect
from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from chunkmorph.core.docstrings import Function, ParameterDoc, with_shared_parameters
from chunkmorph.core.errors import unknown_name_error

WholeNumber = int | np.integer[Any]
RealNumber = float | np.integer[Any] | np.floating[Any]
Sizes = WholeNumber | Sequence[WholeNumber] | NDArray[np.integer[Any]] | None
Compression = Literal["zstd", "lz4", "gzip", "none"]
OmeVersion = Literal["0.5", "0.4"]
PixelSize = str | RealNumber | Sequence[RealNumber | str] | NDArray[Any] | None

_OPTIONS = {
    "tile": ParameterDoc(
        "int or sequence of int, optional",
        "The unit of work, as one side or as a side for each axis. By default it is chosen to fit the\n"
        "memory and the chunks. It never changes the result.",
    ),
    "workers": ParameterDoc(
        "int, optional", "How many tiles are worked on at once. By default there is one for each core."
    ),
    "memory": ParameterDoc(
        "int or str, optional",
        'The memory budget of the whole run, in bytes or as text such as "2GiB". By default it is half of\n'
        "the machine's memory, or 85% of a limit that a container or a Slurm job sets.",
    ),
    "client": ParameterDoc(
        "distributed.Client or False, optional",
        "The Dask cluster to run on. By default it is the active client if there is one, and else threads\n"
        "of this process. False asks for threads in any case.",
    ),
    "scratch": ParameterDoc(
        "str or path, optional",
        "The folder in which data between stages is kept while it is needed. By default this is beside an\n"
        "output, or the system's temporary folder if there is no output on this machine.",
    ),
    "progress": ParameterDoc(
        "bool, default False", "Show the progress on standard error: bars on a terminal, and else lines."
    ),
    "overwrite": ParameterDoc(
        "bool, default False",
        "Replace an output that comes from other inputs or steps, or whose pixels have been damaged or\n"
        "edited. The old one goes only when the new one is complete and on the disk, and anything that is\n"
        "not an output of the same format is never replaced.",
    ),
    "force": ParameterDoc(
        "bool, default False",
        "Compute and replace an output even if it is up to date. It implies `overwrite`.",
    ),
    "chunks": ParameterDoc(
        "int or sequence of int, optional",
        "The chunks of a Zarr output or the tiles of a TIFF, as one side or as a side for each axis.",
    ),
    "shards": ParameterDoc(
        "int, sequence of int or False, optional",
        "The shards of a Zarr 3 output, each of which holds many chunks in one file. By default an output\n"
        "with more than 10,000 chunks is sharded. False asks for no shards.",
    ),
    "compression": ParameterDoc(
        '{"zstd", "lz4", "gzip", "none"}, optional',
        'How images are compressed. The default is "zstd" for Zarr, and "gzip" for TIFF, which has no "lz4".',
    ),
    "as_labels": ParameterDoc(
        "bool, optional",
        "Whether to mark images as label images for viewers. By default those are marked that come from\n"
        "`label` or `watershed`, or that keep the values of a label image.",
    ),
    "ome_version": ParameterDoc(
        '{"0.5", "0.4"}, optional', 'The version of an OME-Zarr output. The default is "0.5".'
    ),
    "spacing": ParameterDoc(
        "str or sequence of float or str, optional",
        'The size of a pixel: one length such as "0.5um" for all spatial axes, or a number or a length for\n'
        "each. It replaces any size that is stored with the image.",
    ),
    "nodata": ParameterDoc(
        "number or False, optional",
        "The value that marks missing pixels. It replaces any value that is stored with the image, and\n"
        "False declares that there is none. In a float image, NaN is always missing.",
    ),
}

with_shared_options = with_shared_parameters(_OPTIONS)
"""A decorator that describes in a docstring those of the options above that the function takes."""


def refusing_unknown_options(method: Function) -> Function:
    """Make an unknown keyword a `ChunkmorphError` that suggests the nearest option, instead of a `TypeError`.

    Type checkers still see the method's own signature, and so report the mistake before the program runs.
    """
    signature = inspect.signature(method)
    parameters = list(signature.parameters.values())
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]

    @functools.wraps(method)
    def checking(*arguments: Any, **options: Any) -> Any:
        for name in options:
            if name not in signature.parameters:
                raise unknown_name_error("option", name, known)
        return method(*arguments, **options)

    any_other = inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)
    checking.__signature__ = signature.replace(parameters=[*parameters, any_other])  # type: ignore[attr-defined]
    return cast(Function, checking)
