"""Text in columns of a terminal, where a Chinese, Japanese or Korean letter takes two."""

import textwrap
import unicodedata

#: Stands for the second column of a wide letter while a text is broken into lines.
_FILLER = "\0"


def width(text: str) -> int:
    """Return the columns that a text takes."""
    return len(text) if text.isascii() else sum(map(_columns, text))


def padded(text: str, columns: int, right: bool) -> str:
    """Return a text with spaces before or after it."""
    spaces = " " * (columns - width(text))
    return spaces + text if right else text + spaces


def wrapped(text: str, columns: int, break_words: bool = True) -> str:
    """Break the long lines of a text."""
    filled = "".join(letter + _FILLER * (_columns(letter) == 2) for letter in text)
    lines = (
        textwrap.fill(line, columns, break_on_hyphens=False, break_long_words=break_words)
        for line in filled.split("\n")
    )
    return "\n".join(lines).replace(f"\n{_FILLER}", "\n").replace(_FILLER, "").rstrip("\n")


def _columns(letter: str) -> int:
    joins = "\u1160" <= letter <= "\u11ff"  # the later parts of a decomposed Korean syllable
    if joins or unicodedata.category(letter) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(letter) in "WF" else 1
