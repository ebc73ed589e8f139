"""The items of a batch: naming their folders, listing them from a glob pattern, and sharding them.

`sample_sheets` lists them from a CSV file.
"""

import glob
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from chunkmorph.core.errors import RefusedError
from chunkmorph.core.hashing import digest
from chunkmorph.io.storage.locations import is_url, local_path, locate

_SUFFIX = re.compile(r"(\.ome)?(\.zarr)?\.[a-z0-9]{1,5}$", re.IGNORECASE)
_WILDCARD = re.compile(r"[*?[]")
# Characters that file systems or file patterns reserve, a leading dot, and the dot of a final ".zarr".
_UNSAFE_IN_FOLDER_NAME = re.compile(r'[\x00-\x1f<>:"|?*{}]|^\.|\.(?=zarr$)')
_MAX_FOLDER_NAME_LENGTH = 80
_MAX_FOLDER_NAME_BYTES = 255


class BatchItem(NamedTuple):
    """One run of the workflow within a batch."""

    name: str
    """The folder for the item's outputs, relative to the folder of the batch."""
    inputs: Mapping[str, str]
    """The paths that override those of the workflow's inputs, by name."""
    params: Mapping[str, Any]
    """The values that override the workflow's params, by name."""


def _fitted(name: str, ending: str = "") -> str:
    """Return a path with an `ending`, and with its last part cut to what a file system then holds."""
    while len(f"{name.rpartition('/')[2]}{ending}".encode(errors="replace")) > _MAX_FOLDER_NAME_BYTES:
        name = name[:-1]
    return name + ending


def folder_name_for(path: str) -> str:
    """Return the name of the folder for the outputs of the input `path`.

    It is that path without its suffix, and without anything that could lead out of the batch's folder or
    hide in it.
    """
    if is_url(path):
        path = path.partition("?")[0]
    without_suffix = _SUFFIX.sub("", path)
    parts = [part.strip() for part in without_suffix.replace("\\", "/").split("/")]
    safe_parts = [_UNSAFE_IN_FOLDER_NAME.sub("_", part)[:_MAX_FOLDER_NAME_LENGTH] for part in parts if part]
    return "/".join(map(_fitted, safe_parts)) or "_"


def with_distinct_names(items: Sequence[BatchItem]) -> list[BatchItem]:
    """Return the items without duplicates, and with a hash added to the names of any that share a folder.

    The hash depends only on the item itself, so it stays the same when other items come or go. Names that
    differ only in letter case count as one folder, as they are on some file systems.
    """
    items_by_hash = {}
    for item in items:
        identities = [str(locate(path).identity) for path in item.inputs.values()]
        items_by_hash[digest(identities, item.params, item.name)] = item
    name_counts = Counter(item.name.casefold() for item in items_by_hash.values())
    distinct = []
    for item_hash, item in items_by_hash.items():
        if name_counts[item.name.casefold()] > 1:
            item = item._replace(name=_fitted(item.name, f"-{item_hash[:8]}"))
        distinct.append(item)
    return distinct


def _is_glob(path: str) -> bool:
    """Return whether `path` has a wildcard, and is neither a web address nor the name of an existing file."""
    is_web_address = path.lower().startswith(("http://", "https://"))
    return bool(_WILDCARD.search(path)) and not is_web_address and not locate(path).exists()


def _glob_remote(root: str, patterns: Sequence[str]) -> list[str]:
    """Return the paths below the URL `root` that match `patterns`, one a level. Each ends in a slash."""
    matches = [""]
    for pattern in patterns:
        parents, matches = matches, []
        for parent in parents:
            for name in (locate(root) / parent).names():
                if PurePath(name).match(pattern) and not name.startswith("."):
                    matches.append(f"{parent}{name}/")
    return matches


def _expand_glob(pattern: str) -> list[tuple[str, str]]:
    """Return the sorted matches of `pattern`, each as its whole path and its path relative to the root.

    The root is the last folder before the first wildcard. Hidden files do not match.
    """
    expanded = pattern if is_url(pattern) else str(local_path(pattern))
    parts = expanded.rstrip("/").split("/")
    first_wild = next(index for index, part in enumerate(parts) if _WILDCARD.search(part))
    root = "".join(f"{part}/" for part in parts[:first_wild])
    below_root = parts[first_wild:]
    if is_url(pattern):
        matches = _glob_remote(root, below_root)
    else:
        # Path.glob would find hidden files too.
        matches = glob.glob("/".join(below_root), root_dir=root or None, recursive=True)  # noqa: PTH207
    return [(root + match.rstrip("/"), match) for match in sorted(matches)]


def items_from_glob(inputs: Mapping[str, str], out_dir: str) -> list[BatchItem]:
    """Return an item for each match of the one path among `inputs` that is a glob pattern.

    All items share the other inputs. Raise RefusedError unless there is exactly one pattern, with a match.
    """
    globbed_names = [name for name, path in inputs.items() if _is_glob(path)]
    if len(globbed_names) != 1:
        raise RefusedError(
            f"{len(globbed_names)} of the inputs are patterns. Give one, in quotes, "
            "as in --input image='slides/*.svs'; or list the inputs with --csv."
        )
    (name,) = globbed_names
    pattern = inputs[name]
    out_folder = locate(out_dir)
    before_wildcards = re.split(r"[^/]*[*?[]", pattern)[0]
    root = locate(before_wildcards or ".")

    items = []
    for path, relative_path in _expand_glob(pattern):
        # Results of an earlier batch may match too. Skip them, unless the pattern points at them on purpose.
        if out_folder.contains(root) or not out_folder.contains(locate(path)):
            items.append(BatchItem(folder_name_for(relative_path), {**inputs, name: path}, params={}))
    if not items:
        raise RefusedError(f"--input {name}: nothing matches {pattern}. Check the pattern.")
    return with_distinct_names(items)


def select_shard(items: list[BatchItem], shard: str | None) -> list[BatchItem]:
    """Return every Nth item from the Ith on, for a `shard` written as "I/N"; or all items for None.

    Job arrays count from 0 or from 1, so 0/N means the same as N/N. Either way, each item is taken once.
    """
    if shard is None:
        return items
    match = re.fullmatch(r"(\d+)/(\d+)", shard.strip())
    if match is not None:
        index, count = int(match[1]), int(match[2])
        if count > 0 and index <= count:
            return items[(index - 1) % count :: count]
    raise RefusedError(f"--shard {shard!r} is not I/N, with I from 1 to N (or from 0), as in 3/10.")
