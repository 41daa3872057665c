"""Saves a picture whose text may be in any script."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from daq.configuration.text import readable
from daq.errors import warn
from daq.storage.archive import replacing


def save_figure(figure: Figure, path: Path, **options: Any) -> None:
    """Letters that matplotlib's own font lacks are set in any installed font that has them."""
    lacking = False
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            lacking |= not _set_in_installed_fonts(text)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], **options)
    if lacking:
        warn(
            f"no installed font has every letter of the names in {path.name}, so it shows their codes; "
            "install a font for that script, such as one of Noto Sans"
        )


def _set_in_installed_fonts(text: Text) -> bool:
    """Whether every letter could be."""
    words = readable(text.get_text())
    usual = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    missing = {letter for letter in words if letter != "\n" and not usual.get_char_index(ord(letter))}
    for file, font in _fonts() if missing else ():
        if found := {letter for letter in missing if font.get_char_index(ord(letter))}:
            with contextlib.suppress(OSError, RuntimeError, NotImplementedError):  # such as one of bitmaps
                font_manager.fontManager.addfont(file)  # its list is cached, and lacks a font installed since
                text.set_fontweight(font_manager.ttfFontProperty(font).weight)
                text.set_fontfamily([*text.get_fontfamily(), font.family_name])
                missing -= found
        if not missing:
            break
    text.set_text("".join(f"<U+{ord(letter):04X}>" if letter in missing else letter for letter in words))
    return not missing


def _fonts() -> Iterator[tuple[str, FT2Font]]:
    for file in _font_files():
        try:
            font = FT2Font(file)
        except (OSError, RuntimeError):
            continue
        if font.scalable and "lastresort" not in font.family_name.replace(" ", "").lower():  # only boxes
            yield file, font


@functools.cache
def _font_files() -> list[str]:
    """Plain faces first."""
    styles = ("bold", "italic", "oblique", "light", "thin", "black", "serif", "mono")
    return sorted(
        font_manager.findSystemFonts(), key=lambda file: (sum(s in file.lower() for s in styles), file)
    )
