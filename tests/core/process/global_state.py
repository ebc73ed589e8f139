"""Uses chunkmorph in every way, and prints what that has changed in the process.

`python -m tests.core.process.global_state INPUT ...` writes to the current folder. The libraries are imported
first, since what they do on being imported is theirs to answer for.
"""

import asyncio
import contextlib
import csv
import decimal
import gc
import locale
import logging
import multiprocessing
import os
import random
import resource
import signal
import socket
import sys
import threading
import warnings

import dask.array
import distributed  # noqa: F401  Dask imports it on computing an array.
import nibabel  # noqa: F401  It adds a handler to its logger.
import numba
import numcodecs.blosc
import numpy as np
import PIL.Image
import psutil
import rasterio.env
import ruamel.yaml
import zarr
from numba.core import event

GDAL_OPTIONS = ("GDAL_CACHEMAX", "GDAL_NUM_THREADS", "GDAL_PAM_ENABLED", "GDAL_DISABLE_READDIR_ON_OPEN")
KEPT_OPEN = (".zip", "proj.db")  # The last few archives are not parsed again, and PROJ keeps its database.
OUTPUTS = ("a.zarr", "a.ome.zarr", "a.tif", "a.ome.tif", "a.png")


def _loggers():
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    settings = {
        logger.name: (logger.level, logger.handlers, logger.filters, logger.disabled)
        for logger in loggers
        if isinstance(logger, logging.Logger)
    }
    return {name: setting for name, setting in settings.items() if any(setting)}


def snapshot():
    """Return each part of the process's global state as text."""
    yaml = ruamel.yaml
    state = {
        "loggers": (_loggers(), logging.root.manager.disable, logging.getLoggerClass()),
        "warnings": (warnings.filters, warnings.showwarning),
        "NumPy": (np.geterr(), np.get_printoptions(), np.getbufsize()),
        "random numbers": (random.getstate(), np.random.get_state()[1].tolist()),  # noqa: NPY002
        "Numba's settings": {name: value for name, value in vars(numba.config).items() if name.isupper()},
        "Numba's listeners": {kind: listeners for kind, listeners in event._registered.items() if listeners},
        "Dask": (dask.config.config, dask.callbacks.Callback.active),
        "Zarr": zarr.config.to_dict(),
        "Blosc": (numcodecs.blosc.use_threads, numcodecs.blosc.get_nthreads()),
        "Pillow": (PIL.Image.MAX_IMAGE_PIXELS, PIL.ImageFile.LOAD_TRUNCATED_IMAGES, PIL.Image.OPEN),
        "YAML": (yaml.SafeConstructor.yaml_constructors, yaml.SafeRepresenter.yaml_representers),
        "GDAL": [rasterio.env.get_gdal_config(name, normalize=False) for name in GDAL_OPTIONS],
        "environment": dict(os.environ),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "interpreter": (sys.getrecursionlimit(), sys.getswitchinterval(), sys.path, gc.get_threshold()),
        "hooks and streams": (sys.excepthook, threading.excepthook, sys.stdout, sys.stderr),
        "limits": (resource.getrlimit(resource.RLIMIT_NOFILE), csv.field_size_limit()),
        "defaults": (locale.setlocale(locale.LC_ALL), socket.getdefaulttimeout(), decimal.getcontext().prec),
        "folder": os.getcwd(),  # noqa: PTH109
        "start method": multiprocessing.get_start_method(allow_none=True),
        "open files": [
            file.path for file in psutil.Process().open_files() if not file.path.endswith(KEPT_OPEN)
        ],
    }
    return {name: repr(value) for name, value in state.items()}


def uses(inputs):
    """Use chunkmorph, and yield the name of each step once it is done."""
    import chunkmorph as cm
    from chunkmorph.cli import main

    cm.erosion(np.eye(4, dtype=np.uint8))
    yield "an operator"
    for name in inputs:
        cm.erosion(cm.imread(name)).compute(tile=32)
        yield f"reading {name}"
    image = cm.imread(next(name for name in inputs if name.endswith("map.tif")))
    for name in OUTPUTS:
        image.save(name)
        yield f"saving {name}"
    cm.measure(cm.label(image > 128)).save("a.csv", tile=32)
    yield "saving a table"
    image._repr_html_()
    yield "a notebook's picture"
    image.to_dask().compute()
    yield "a Dask array"

    async def in_a_loop():
        for name in inputs:
            cm.imread(name).compute()

    asyncio.run(in_a_loop())
    yield "a running event loop"
    for words in (["init", "nuclei"], ["convert", inputs[0], "b.zarr", "--quiet"]):
        with contextlib.suppress(SystemExit), contextlib.redirect_stdout(None):
            main(words)
        yield f"the command {words[0]}"


def print_changes(inputs):
    PIL.Image.init()
    before = snapshot()
    for step in uses(inputs):
        for thread in threading.enumerate():
            if thread.name.startswith("chunkmorph_"):  # A run lets its idle threads end in their own time.
                thread.join()
        after = snapshot()
        for name in after:
            if after[name] != before[name]:
                same = len(os.path.commonprefix([before[name], after[name]]))  # noqa: RUF071
                print(f"{step} changed {name}: ...{after[name][max(same - 60, 0) : same + 200]}")
        before = after


if __name__ == "__main__":
    print_changes(sys.argv[1:])
