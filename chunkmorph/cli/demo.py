"""A first run that needs no data."""

from pathlib import Path

import PIL.Image
from PIL import ImageDraw, ImageFont

from chunkmorph.cli import running
from chunkmorph.cli.extras import shipped
from chunkmorph.cli.mosaic import mosaic
from chunkmorph.engine.image import imread
from chunkmorph.errors import RunError
from chunkmorph.pixeltypes import Array

_VIEW, _GAP, _TITLE = 800, 12, 36
_CHUNK = 2048


def _draw(panels: dict[str, Array], path: Path) -> None:
    side = len(next(iter(panels.values())))
    picture = PIL.Image.new("L", (len(panels) * (side + _GAP) - _GAP, side + _TITLE), 255)
    for number, (title, pixels) in enumerate(panels.items()):
        left = number * (side + _GAP)
        picture.paste(PIL.Image.fromarray(pixels), (left, _TITLE))
        ImageDraw.Draw(picture).text((left + 4, 6), title, fill=0, font=ImageFont.load_default(20))
    try:
        picture.save(path)
    except OSError as error:
        raise RunError(f"the picture could not be written: {error}.") from None


def run_demo(folder: Path, size: int) -> None:
    before, after, picture = (
        folder / f"mosaic-{size}.zarr",
        folder / f"opened-{size}.zarr",
        folder / "before-after.png",
    )
    print(f"Building a mosaic of {size} x {size} pixels", flush=True)
    mosaic(size).save(before, chunks=min(size, _CHUNK), progress=True)

    workflow = shipped("workflows/opening-by-build.yaml")
    print(f"Running {workflow.name} on it", flush=True)
    job = running.workflow_job(workflow, [f"image={before}"], [f"opened={after}"], [])
    running.run(job, running.Options(overwrite=True))

    # Around a corner of four tiles, where a fault at the seams would show.
    view = (slice(start := max(min(_CHUNK, size // 2) - _VIEW // 2, 0), start + _VIEW),) * 2
    panels = {
        "Before": imread(before)[view].compute(),
        "After opening by reconstruction": imread(after)[view].compute(),
    }
    _draw(panels, picture)
    print(f"wrote {picture}")
