"""Removes folders on file systems that keep a deleted file for as long as it is open or mapped.

NFS and FUSE give such a file a hidden name, which cannot be deleted and goes when the file is closed.
Until then, this *placeholder* keeps its folder from being removed.
"""

import atexit
import gc
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path

_PLACEHOLDER_PREFIXES = (".nfs", ".fuse_hidden")
_PAUSES_AFTER_CLOSING = (0, 0.01, 0.05, 0.2)  # In seconds. A placeholder goes shortly after the closing.
SECONDS_BETWEEN_REMOVALS = 2.0
"""How often the removal of a folder is tried while a file in it is open."""


def is_placeholder(name: str) -> bool:
    """Return whether an entry of a folder stands for a file that has been deleted and is still open."""
    return name.startswith(_PLACEHOLDER_PREFIXES)


def remove_empty_folder(folder: Path) -> None:
    """Remove a folder whose files have been deleted and closed, unless something new has been put there."""
    for seconds in _PAUSES_AFTER_CLOSING:
        time.sleep(seconds)
        with suppress(OSError):
            folder.rmdir()
            return


def _remove_tree(folder: Path) -> bool:
    """Delete all of `folder` that can be, and return whether it is done with: gone, or kept for good."""
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        files = (path for path in folder.rglob("*") if not path.is_dir())
        if any(not is_placeholder(file.name) for file in files):  # Waiting gives no missing permission.
            return True
    return not folder.exists()


def remove_once_closed(folder: Path) -> None:
    """Remove a folder that nobody will write to again: now, or else as soon as its files are closed.

    They may stay open for long, such as in the frames of a traceback, or in a viewer of a replaced output.
    """

    def remove_after_collecting() -> bool:
        gc.collect()  # A memory map in a cycle of references is closed only by this.
        for seconds in _PAUSES_AFTER_CLOSING:
            time.sleep(seconds)
            if _remove_tree(folder):
                return True
        return False

    def keep_removing() -> None:
        while not _remove_tree(folder):
            time.sleep(SECONDS_BETWEEN_REMOVALS)
        atexit.unregister(remove_after_collecting)

    if not _remove_tree(folder) and not remove_after_collecting():
        atexit.register(remove_after_collecting)
        with suppress(RuntimeError):  # No thread can be started while the interpreter shuts down.
            threading.Thread(target=keep_removing, name="chunkmorph-removal", daemon=True).start()
