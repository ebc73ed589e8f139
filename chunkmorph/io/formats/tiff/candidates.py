"""Chooses one of the several images that a TIFF may hold, and names the others."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from chunkmorph.core.units import counted, format_shape
from chunkmorph.io.storage.read_options import ReadOptions

_MOST_LISTED = 20


class Candidate(NamedTuple):
    """What is known of an image of a file before it is chosen."""

    name: str
    shape: tuple[int, ...]
    is_preview: bool
    """Whether it is a thumbnail, or a photograph of a slide or of its label."""


def list_candidates(candidates: Sequence[Candidate], numbers: Sequence[int]) -> str:
    """Return the number, the name and the shape of some of the images, as text."""
    entries = []
    for number in numbers[:_MOST_LISTED]:
        name, shape, _ = candidates[number]
        entries.append(f"{number}{f' {name!r}' if name else ''} ({format_shape(shape)})")
    if len(numbers) > _MOST_LISTED:
        entries.append(f"and {len(numbers) - _MOST_LISTED} more")
    return ", ".join(entries)


def choose_candidate(candidates: Sequence[Candidate], options: ReadOptions) -> tuple[int, list[str]]:
    """Return the number of the chosen or the obvious image, and any warnings, or raise RefusedError."""
    sizes = [math.prod(candidate.shape) for candidate in candidates]
    if options.series is None and candidates:
        scenes = [number for number, candidate in enumerate(candidates) if not candidate.is_preview]
        is_first_largest = all(size < sizes[0] for size in sizes[1:])
        chosen = scenes[0] if scenes and not is_first_largest else 0
        further = [number for number in scenes if number != chosen]
        if not further:
            return chosen, []
        if all(sizes[number] < sizes[chosen] for number in further):
            return chosen, [
                f"only image {list_candidates(candidates, [chosen])} is read, and it holds "
                f"{counted(len(further), 'further image')}: {list_candidates(candidates, further)}. "
                "Choose one with series, by its name or its number."
            ]
    names = [candidate.name or str(number) for number, candidate in enumerate(candidates)]
    chosen = options.choose_series(names)
    wanted = str(options.series)
    fitting = [number for number, name in enumerate(names) if wanted in (name, str(number))]
    if len(fitting) > 1:
        return chosen, [
            f"series {wanted!r} can mean {list_candidates(candidates, fitting)}, and image {chosen} is read. "
            "Choose by a name or a number that fits only one."
        ]
    return chosen, []


def facts_of_choice(candidates: Sequence[Candidate], chosen: int) -> dict[str, Any]:
    """Return what `chunkmorph info` shows of the chosen image and the others, if there are any."""
    others = [number for number in range(len(candidates)) if number != chosen]
    if not others:
        return {}
    return {
        "series": list_candidates(candidates, [chosen]),
        "other series": list_candidates(candidates, others),
    }
