"""Opens rasterio's datasets under settings that keep GDAL safe, strict and small."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakSet

import rasterio
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning

from chunkmorph.core.process.forks import ForkBarrier, hold_during_fork
from chunkmorph.core.process.warning_filters import ignoring_warnings

CACHE_BYTES = 2**24
"""The most that GDAL's cache of blocks holds during a read. By default it takes a twentieth of all memory."""

_MOST_DATASETS_PER_THREAD = 4
_MOST_RETIRED_DATASETS = 8
_SETTINGS = {
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # no URL has this name, so none is fetched
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",  # or else a cut-off JPEG ends in grey
    "GTIFF_IGNORE_READ_ERRORS": "NO",
    "GDAL_DISABLE_READDIR_ON_OPEN": "TRUE",  # or else each tile lists the folder of all the tiles
    "VRT_SHARED_SOURCE": "1",  # within one dataset; otherwise GDAL lends idle sources to any other
    # GDAL's own threads would neither have these settings nor keep to the run's number of workers.
    "VRT_NUM_THREADS": "1",
    "GDAL_NUM_THREADS": "1",
}


class _CacheLimit:
    """Keeps GDAL's cache small while any thread is inside. The cache is shared with the user's program."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._former_bytes = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._former_bytes = get_gdal_config("GDAL_CACHEMAX")
                set_gdal_config("GDAL_CACHEMAX", min(self._former_bytes, CACHE_BYTES))
            self._users += 1

    def __exit__(self, *_error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                set_gdal_config("GDAL_CACHEMAX", self._former_bytes)


class _ThreadDatasets:
    """The datasets that one thread keeps open."""

    def __init__(self) -> None:
        self.held: dict[DatasetKey, Any] = {}
        """Those in use, with the most recently used last."""
        self.retired: deque[Any] = deque(maxlen=_MOST_RETIRED_DATASETS)
        self._barrier = gdal_barrier  # which `__del__` may need when the module's names are gone

    def close(self) -> None:
        while self.held:
            self.held.popitem()[1].close()

    def __del__(self) -> None:
        with self._barrier:
            self.close()
            self.retired.clear()


def _close_all_datasets() -> None:
    """Close the datasets of all threads before a fork, or two processes would share a file's position."""
    for datasets in list(_datasets_of_threads):
        datasets.close()


gdal_barrier = ForkBarrier(_close_all_datasets)
"""Surrounds every call of GDAL, whose locks would stay locked in a child that was forked during one."""
hold_during_fork(gdal_barrier)

_cache_limit = _CacheLimit()
_this_thread = threading.local()
_datasets_of_threads: WeakSet[_ThreadDatasets] = WeakSet()


@contextmanager
def gdal_settings() -> Iterator[None]:
    """Apply the settings under which every dataset must be opened and read, whatever the environment says."""
    with gdal_barrier, rasterio.Env(**_SETTINGS), _cache_limit:
        yield


def open_dataset(name: str, **options: Any) -> Any:
    """Return rasterio's dataset for one of GDAL's names, without a warning if it is not on a map."""
    with ignoring_warnings(NotGeoreferencedWarning):
        return rasterio.open(name, sharing=False, **options)


def cause_of(error: BaseException) -> str:
    """Return GDAL's own words for a failure, which rasterio puts behind a general message."""
    return str(error.__cause__ or error).strip().rstrip(".")


class DatasetKey(NamedTuple):
    """Names one level of a VRT, as one source has opened it."""

    path: str
    level: int
    is_warped: bool
    token: str
    """Text that is new for each source, since the files may have changed since an earlier one."""

    def open(self) -> Any:
        """Return a new dataset of this level."""
        overview = {"overview_level": self.level - 1} if self.level else {}
        return open_dataset(self.path, driver="VRT", **overview)


def _own_datasets() -> _ThreadDatasets:
    """Return this thread's datasets. The caller is inside `gdal_settings`."""
    datasets: _ThreadDatasets | None = getattr(_this_thread, "datasets", None)
    if datasets is None:
        datasets = _this_thread.datasets = _ThreadDatasets()
        _datasets_of_threads.add(datasets)
    return datasets


def close_thread_datasets() -> None:
    """Close this thread's datasets, so that GDAL forgets what it has read from their sources."""
    _own_datasets().close()


def _retire(dataset: Any, key: DatasetKey) -> None:
    """Put a dataset that has failed out of use.

    GDAL remembers a source that did not open by the address of the dataset, even once that is closed. While
    it stays open, the next dataset gets another address, and tries the source afresh.
    """
    if key.is_warped:  # it would lend its sources to the next one
        dataset.close()
    else:
        _own_datasets().retired.append(dataset)


@contextmanager
def thread_dataset(key: DatasetKey) -> Iterator[Any]:
    """Yield this thread's own dataset, with the settings applied. It is used again unless the block fails.

    A dataset must stay with the thread that opened it, because GDAL shares the sources of warps by thread.
    """
    with gdal_settings():
        held = _own_datasets().held
        dataset = held.pop(key, None)
        if dataset is None:
            # An earlier warp would lend this one its sources, with the pixels that they had then.
            outdated = [other for other in held if other.is_warped and key.is_warped]
            for other in outdated or list(held)[: 1 - _MOST_DATASETS_PER_THREAD]:
                held.pop(other).close()
            dataset = key.open()
        try:
            yield dataset
        except BaseException:
            _retire(dataset, key)
            raise
        held[key] = dataset
