"""Text that differs only in letter case, spacing, accents or punctuation."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

#: Text this long is the same without its accents. Shorter words turn into others, as the Swedish
#: municipality of Håbo does into that of Habo.
_LONG_WORD = 5
#: Soft hyphens, zero-width characters, marks of direction and the byte order mark.
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
#: Stops, commas and quotation marks, unless a digit follows, as in "1.5".
_PUNCTUATION = re.compile(r"[.,;:!?'\"\u00ab\u00bb\u2018-\u201f\u3001\u3002](?!\d)")
#: A hyphen, dash or underscore between letters. The sign of "A-" or "-1" has a meaning.
_JOINER = re.compile(r"(?<=[^\W\d_])[-_\u2010-\u2014](?=[^\W\d_])")
#: Messages list at most this many groups of look-alikes.
_MOST_GROUPS = 5


def folded(text: str) -> str:
    """Return text in lower case and one Unicode form. The Turkish capital İ becomes a plain i."""
    return unicodedata.normalize("NFKC", text).replace("İ", "i").casefold()


def unaccented(text: str) -> str:
    """Return folded text without its accents, unless it is short."""
    if len(text) < _LONG_WORD:
        return text
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return unicodedata.normalize("NFC", letters).translate(str.maketrans("đł", "dl"))


def look_alikes(values: Iterable[Any], among: Iterable[Any] | None = None) -> str:
    """Return a sentence on the distinct values that look alike, or "" if none do.

    With ``among``, it lists only the groups that hold one of those values.
    """
    groups = defaultdict(list)
    for value in values:
        groups[_look(value)].append(value)
    looks = groups if among is None else dict.fromkeys(map(_look, among))
    alike = [groups[look] for look in looks if len(groups[look]) > 1]
    if not alike:
        return ""
    listed = "; ".join(" and ".join(map(_shown, group)) for group in alike[:_MOST_GROUPS])
    more = f"; and {len(alike) - _MOST_GROUPS} more" * (len(alike) > _MOST_GROUPS)
    return (
        f" These differ only in letter case, spaces, accents, punctuation or type: {listed}{more}. "
        "If they mean the same, spell them alike, such as with str.strip, str.lower, str.replace "
        "and str.normalize('NFC')."
    )


def _look(value: Any) -> str:
    text = folded(_INVISIBLE.sub("", str(value)))
    words = _JOINER.sub(" ", _PUNCTUATION.sub("", text)).split()
    if not words:  # a level such as "?" is only its punctuation
        words = text.split()
    return unaccented(" ".join(words))


def _shown(value: Any) -> str:
    """Quote a value. An accent that is a character of its own is spelt out, so that it shows."""
    return repr(value) if unicodedata.is_normalized("NFC", str(value)) else ascii(value)
