"""Several pictures with their titles, as one."""

import math
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import PIL.Image
from PIL import ImageDraw, ImageFont

from chunkmorph.display.colours import Picture

_GAP, _TITLE, _LINE = 14, 26, 20
_INK, _FAINT, _WARNING = "#111111", "#555555", "#b84a00"


class Panel(NamedTuple):
    title: str
    content: Picture | Sequence[str]
    """A picture, or lines of text."""
    note: str = ""
    warning: str = ""


@cache
def _system_font(size: int) -> ImageFont.FreeTypeFont | None:
    for name in ("DejaVuSans.ttf", "LiberationSans-Regular.ttf", "Arial.ttf"):
        with suppress(OSError):
            return ImageFont.truetype(name, size)
    return None


def _write(sheet: PIL.Image.Image, at: tuple[int, int], text: str, width: int, size: int, ink: str) -> None:
    draw, font = ImageDraw.Draw(sheet), _system_font(size) or ImageFont.load_default(size)
    if _system_font(size) is None:  # Pillow's own font has no accents
        text = "".join(
            each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each)
        )
    text = "".join(letter if letter.isprintable() else " " for letter in text[:400])
    while len(text) > 3 and draw.textlength(text, font) > width:
        text = text[:-4] + "..."
    draw.text(at, text, ink, font)


def draw_sheet(panels: Sequence[Panel], side: int, heading: str = "", columns: int = 4) -> PIL.Image.Image:
    pictures = [each.content.fitted(side) if isinstance(each.content, Picture) else None for each in panels]
    columns = math.ceil(len(panels) / math.ceil(len(panels) / columns))
    captions = _TITLE + _LINE * (any(each.note for each in panels) + any(each.warning for each in panels))
    height = max(
        picture.height if picture else _LINE * len(panel.content)
        for picture, panel in zip(pictures, panels, strict=True)
    )
    across, down, first = side + _GAP, captions + height + _GAP, _GAP + (_TITLE + _GAP) * bool(heading)
    size = _GAP + columns * across, first + math.ceil(len(panels) / columns) * down
    sheet = PIL.Image.new("RGB", size, "white")
    _write(sheet, (_GAP, _GAP), heading, size[0] - 2 * _GAP, 20, _INK)
    for number, (panel, picture) in enumerate(zip(panels, pictures, strict=True)):
        left, top = _GAP + number % columns * across, first + number // columns * down
        _write(sheet, (left, top), panel.title, side, 17, _INK)
        _write(sheet, (left, top + _TITLE - 2), panel.note, side, 14, _FAINT)
        _write(sheet, (left, top + captions - _LINE - 2), panel.warning, side, 14, _WARNING)
        if picture is not None:
            sheet.paste(picture, (left, top + captions))
        for row, line in enumerate(() if isinstance(panel.content, Picture) else panel.content):
            _write(sheet, (left, top + captions + row * _LINE), line, side, 14, _INK)
    return sheet
