"""Fonts for the letters that matplotlib's own lack, such as Chinese, Japanese and Korean ones."""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

from gwrkit._support.messages import warn
from gwrkit._support.optional import require

#: Parts of the names of the fonts that suit each script, the best first. The three languages write
#: some shared characters differently.
_SUITED = {
    "HANGUL": ("CJK KR", "Sans KR", "Malgun", "Apple SD", "Nanum"),
    "HIRAGANA": ("CJK JP", "Sans JP", "Hiragino", "Yu Gothic", "Meiryo", "IPA"),
    "CJK": ("CJK SC", "Sans SC", "PingFang", "YaHei", "WenQuanYi", "CJK"),
}
_SUITED["KATAKANA"] = _SUITED["HIRAGANA"]
#: matplotlib's font of boxes, which claims to have every letter.
_BOXES = "Last Resort"


def cover_letters(figure: Any) -> None:
    """Give each text of a figure an installed font that has its letters, or else warn once."""
    for ax in figure.axes:  # whose labels are made only on demand
        ax.get_xticklabels(), ax.get_yticklabels()
    lacking = {
        text: letters
        for text in figure.findobj(require("matplotlib.text", "plot").Text)
        if (letters := _lacking(text))
    }
    if not lacking:
        return
    families, missing = _covering(set().union(*lacking.values()))
    if missing:
        _report(missing)
        families += [font.name for font in _manager().fontManager.ttflist if _BOXES in font.name]
    for text in lacking:
        text.set_fontfamily([*text.get_fontfamily(), *families])


def _manager() -> Any:
    return require("matplotlib.font_manager", "plot")


def _lacking(text: Any) -> set[str]:
    letters = {one for one in text.get_text() if not one.isascii() and one.isprintable()}
    for family in text.get_fontfamily() if letters else ():
        font = text.get_fontproperties().copy()
        font.set_family(family)
        letters -= _among(str(_manager().findfont(font)), frozenset(letters))
    return letters


@cache
def _among(path: str, letters: frozenset[str]) -> frozenset[str]:
    """Return those of some letters that a font has."""
    try:
        font = _manager().get_font(path)
    except (OSError, RuntimeError):  # it has been removed, or is damaged
        return frozenset()
    return frozenset(letter for letter in letters if font.get_char_index(ord(letter)))


def _covering(letters: set[str]) -> tuple[list[str], set[str]]:
    """Return some families of fonts that have the letters, and the letters that none has."""
    scripts = {unicodedata.name(letter, "?").split()[0] for letter in letters}
    order = ("HANGUL", "HIRAGANA", "KATAKANA", "CJK")
    parts = [part for script in order if script in scripts for part in _SUITED[script]]

    def rank(font: Any) -> tuple[Any, ...]:
        suited = next((i for i, part in enumerate(parts) if part in font.name), len(parts))
        return "Sans" not in font.name and "Serif" in font.name, "Mono" in font.name, suited

    families = []
    for fonts in _installed():
        for font in sorted(fonts, key=lambda font: (rank(font), font.name)):
            if _BOXES not in font.name and (found := _among(font.fname, frozenset(letters))):
                families.append(font.name)
                letters = letters - found
            if not letters:
                return families, letters
    return families, letters


def _installed() -> Iterator[list[Any]]:
    """Yield the fonts that matplotlib knows, and then those installed since it listed them."""
    manager = _manager().fontManager
    known = list(manager.ttflist)
    yield known
    for path in sorted(set(_manager().findSystemFonts()) - {font.fname for font in known}):
        try:
            manager.addfont(path)
        except (OSError, RuntimeError, NotImplementedError):  # such as a font of bitmaps
            continue
    yield manager.ttflist[len(known) :]


def _report(letters: set[str]) -> None:
    warn(
        f"No installed font has the letters {''.join(sorted(letters))[:20]!r}, so the figure shows "
        "boxes for them. Install one that does, such as Noto Sans CJK, or pass other titles."
    )
    # Before its version 3.11, matplotlib would say so again for each letter, at every drawing.
    codes = "|".join(re.escape(str(ord(letter))) for letter in sorted(letters))
    warnings.filterwarnings("ignore", rf"Glyph ({codes}) .*missing from", UserWarning)
