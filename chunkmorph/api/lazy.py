"""What lazy images and lazy tables have in common: a node, a token and a lineage, and being saved."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from chunkmorph.api.lineage import Lineage, as_plain_data, lineage_as_steps
from chunkmorph.api.options import (
    Compression,
    OmeVersion,
    RealNumber,
    Sizes,
    WholeNumber,
    refusing_unknown_options,
    with_shared_options,
)
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.hashing import digest
from chunkmorph.core.pixel_types import Array
from chunkmorph.engine.graph.nodes import RANDOM_TOKEN_PREFIX, Node, sources
from chunkmorph.engine.runtime.outputs import Replacing, SaveRequest
from chunkmorph.engine.runtime.report import Report
from chunkmorph.engine.runtime.saving import SaveRun
from chunkmorph.engine.runtime.settings import Settings
from chunkmorph.io.outputs.layout import StorageOptions
from chunkmorph.io.storage.locations import PathLike


class Lazy(ABC):
    """A result that is computed only when it is asked for. `Image` and `Table` derive from this."""

    def __init__(self, node: Node, token: str | None = None, lineage: Lineage | None = None) -> None:
        self._node = node
        # The node's token may be that of a call inside an operator. This one is that of the user's own call,
        # so that a fingerprint stays the same when an operator is built differently in a later version.
        self._token = token or node.token
        self._lineage = lineage or Lineage(node.operation.name, {})

    @abstractmethod
    def compute(self) -> Any:
        """Return the result, computed tile by tile."""

    @abstractmethod
    def _compute_eagerly(self) -> Any:
        """Return the result, computed at once in memory, with no plan and no Dask."""

    @refusing_unknown_options
    @with_shared_options
    def save(
        self,
        path: PathLike,
        *,
        overwrite: bool = False,
        force: bool = False,
        chunks: Sizes = None,
        shards: Sizes = None,
        compression: Compression | None = None,
        as_labels: bool | None = None,
        ome_version: OmeVersion | None = None,
        tile: Sizes = None,
        workers: WholeNumber | None = None,
        memory: RealNumber | str | None = None,
        client: Any = None,
        scratch: PathLike | None = None,
        progress: bool = False,
    ) -> Report:
        """Compute the result tile by tile, and write it to a file.

        The output appears under its name only when it is complete. If it is there already, from the same
        inputs and steps, nothing is done. A run that was stopped goes on where it was.

        Parameters
        ----------
        path : str or path
            Where to write. The suffix chooses the format: .zarr, .ome.zarr, .tif, .ome.tif or .png for an
            image, and .csv for a table. Zarr may also go to an s3:// URL.
        **options : dict
            Any other keyword is refused, with the nearest option as a suggestion.

        Returns
        -------
        report : Report
            The stages that ran, and whether the output was written or was up to date.

        See Also
        --------
        save : Writes several results in one run, in which the steps that they share are computed once.
        imread : Opens a saved image.

        Examples
        --------
        >>> import tempfile
        >>> import chunkmorph as cm
        >>> eroded = cm.erosion(cm.asimage([5, 5, 2, 5, 5]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     report = eroded.save(f"{folder}/eroded.zarr", memory="1GiB")
        ...     cm.imread(f"{folder}/eroded.zarr").compute()
        array([5, 2, 2, 2, 5])
        """
        storage = StorageOptions(chunks, shards, compression, as_labels, ome_version)
        settings = Settings(tile, workers, memory, client, scratch, progress)
        return _save({path: self}, storage, settings, Replacing(overwrite, force))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Compute the result, so that NumPy's functions accept it."""
        if copy is False:
            raise RefusedError("a lazy result has no array to share. Call compute().")
        return np.asarray(self.compute(), dtype)


LazyType = TypeVar("LazyType", bound=Lazy)


def tokenized(
    result: LazyType, name: str, corrections: Collection[str] = (), /, **arguments: Any
) -> LazyType:
    """Return `result` with the token and the lineage of the public call `name(**arguments)`.

    Equal calls then give equal tokens, so they are computed once, and a saved result is recognised later.
    `corrections` name the ways in which the result differs from that of a release, and change its token.
    """
    inputs = [value for value in arguments.values() if isinstance(value, Lazy)]
    token = digest(
        name, {key: value._token if isinstance(value, Lazy) else value for key, value in arguments.items()}
    )
    if corrections:
        token = digest(token, sorted(corrections))
    if any(lazy._token.startswith(RANDOM_TOKEN_PREFIX) for lazy in inputs):
        token = RANDOM_TOKEN_PREFIX + token

    node = result._node
    is_unchanged_input = any(node is lazy._node for lazy in inputs)
    if node.token.startswith(RANDOM_TOKEN_PREFIX) and not is_unchanged_input:
        node = replace(node, token=token)
    lineage = {key: value._lineage if isinstance(value, Lazy) else value for key, value in arguments.items()}
    return type(result)(node, token, Lineage(name, lineage))


def is_in_memory(result: Lazy) -> bool:
    """Return whether every input of `result` is an array in memory, those in a user's function included."""
    return all(source.in_memory for source in sources([result._node]))


def compute_eagerly(result: Lazy) -> Any:
    """Return the value of `result`, computed at once in memory, as an operator does for NumPy arrays."""
    return result._compute_eagerly()


def save_request(path: PathLike, result: Any, storage: StorageOptions, **provenance: Any) -> SaveRequest:
    """Return the request to save `result`. The output records its lineage, and any further `provenance`."""
    if not isinstance(result, Lazy):
        raise RefusedError(f"a {type(result).__name__} cannot be saved as it is. Pass it through asimage.")
    recorded = as_plain_data(provenance) | {"steps": lineage_as_steps(result._lineage)}
    return SaveRequest(path, result._node, result._token, storage, recorded)


def _save(
    outputs: Mapping[Any, Lazy], storage: StorageOptions, settings: Settings, replacing: Replacing
) -> Report:
    requests = [save_request(path, result, storage) for path, result in outputs.items()]
    return SaveRun(requests, settings, replacing).run()


@with_shared_options
def save(
    outputs: Mapping[Any, Lazy],
    *,
    overwrite: bool = False,
    force: bool = False,
    chunks: Sizes = None,
    shards: Sizes = None,
    compression: Compression | None = None,
    as_labels: bool | None = None,
    ome_version: OmeVersion | None = None,
    tile: Sizes = None,
    workers: WholeNumber | None = None,
    memory: RealNumber | str | None = None,
    client: Any = None,
    scratch: PathLike | None = None,
    progress: bool = False,
) -> Report:
    """Write several images and tables in one run, in which the steps that they share are computed once.

    An output appears under its name only when it is complete. One that is there already, from the same
    inputs and steps, is left as it is. A run that was stopped goes on where it was.

    Parameters
    ----------
    outputs : mapping of str or path to Image or Table
        The result to write to each path. The suffix chooses the format: .zarr, .ome.zarr, .tif, .ome.tif or
        .png for an image, and .csv for a table. Zarr may also go to an s3:// URL.

    Returns
    -------
    report : Report
        The stages that ran, the outputs that were written, and those that were up to date.

    See Also
    --------
    Image.save : Writes a single image.
    Image.compute : Brings an image into memory instead.

    Examples
    --------
    >>> import tempfile
    >>> import chunkmorph as cm
    >>> labels = cm.label(cm.asimage([0, 1, 1, 0, 1]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = cm.save({f"{folder}/labels.zarr": labels, f"{folder}/objects.csv": cm.measure(labels)})
    >>> len(report.written)
    2
    """
    if not isinstance(outputs, Mapping):
        raise RefusedError("save takes an image for each path, as in save({'a.zarr': image}).")
    storage = StorageOptions(chunks, shards, compression, as_labels, ome_version)
    settings = Settings(tile, workers, memory, client, scratch, progress)
    return _save(outputs, storage, settings, Replacing(overwrite, force))
