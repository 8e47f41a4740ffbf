"""The error for a column that holds text. Text is never converted: "1,234" has two meanings."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gwrkit._support.messages import counted, some_rows
from gwrkit._support.typing import Array

#: What groups digits: plain, no-break, figure, thin, hair and narrow spaces, and apostrophes.
_GAPS = " \u00a0\u2007\u2009\u200a\u202f'\u2019\u02bc"
_GAP = f"[{_GAPS}]"
_MINUS = "\u2212"  # as typeset, and as Nordic spreadsheets write it
_DATE = re.compile(r"\d{4}-\d\d?(-\d\d?([T ].*)?)?|\d\d?[./-]\d\d?[./-]\d{2,4}( .*)?|\d{4}/\d.*")


class _Style(NamedTuple):
    """A way of writing numbers that ``float`` does not read."""

    pattern: str  # without the sign
    meaning: str
    thousands: str = ""  # the characters that may group digits
    decimal: str = "."


_STYLES = (
    _Style(r"[1-9]\d{0,2}(,\d\d)*(,\d{3})+(\.\d*)?|\d*\.?\d+", "a thousands separator", ","),
    _Style(r"\d*,?\d+", "a decimal comma", decimal=","),
    _Style(rf"\d{{1,3}}({_GAP}\d{{3}})+(\.\d*)?|\d*\.?\d+", "a gap as thousands separator", _GAPS),
    _Style(
        rf"\d{{1,3}}({_GAP}\d{{3}})+(,\d*)?|\d*,?\d+",
        "a decimal comma, and a gap as thousands separator",
        _GAPS,
        ",",
    ),
    _Style(
        r"\d{1,3}(\.\d{3})*(,\d*)?", "a decimal comma, and a point as thousands separator", ".", ","
    ),
)


def refuse_text(values: Array, label: str) -> None:
    """Raise if any cell is text, with the remedy for what that text seems to be."""
    cells = {
        row: value.decode(errors="replace") if isinstance(value, bytes) else value
        for row, value in enumerate(values.tolist())
        if isinstance(value, str | bytes)
    }
    if not cells:
        return
    shown, remedy = _diagnose(cells, len(values))
    rows = np.fromiter(shown, int)
    raise ValueError(
        f"{label} holds text (such as {cells[rows[0]]!r}) in {counted(len(rows), 'row')}: "
        f"{some_rows(rows)}. {remedy}"
    )


def _diagnose(cells: dict[int, str], n: int) -> tuple[list[int], str]:
    """Return the rows that show the cause, and what to do."""

    def those(rows: list[int], test: Callable[[str], object]) -> list[int]:
        return [row for row in rows if test(cells[row].strip())]

    unread = those(list(cells), lambda text: not _reads_as_number(text))
    if not unread:
        return list(cells), "These read as numbers, so convert them with pandas.to_numeric."
    if blank := those(unread, lambda text: not text):
        return blank, (
            "Those cells are blank, so their values are missing. Fill them in or drop their rows."
        )
    dates = those(unread, _DATE.fullmatch)
    if 2 * len(dates) > n:
        return dates, (
            "These look like dates. Convert them with pandas.to_datetime, and then either list "
            "the column last in coords and use the SpaceTime distance, or turn it into a number."
        )
    words = those(unread, lambda text: not any(_is_written(text, style) for style in _STYLES))
    if 2 * len(words) > n:
        return words, (
            "If these are categories of a feature, list its name in categorical. If they are "
            "numbers, remove any units or symbols, and convert them with pandas.to_numeric."
        )
    if words:
        return words, (
            "The other rows are numbers. Correct those cells or drop their rows, and convert the "
            "column with pandas.to_numeric."
        )
    return unread, _number_advice([cells[row].strip() for row in unread])


def _number_advice(texts: list[str]) -> str:
    fitting = [style for style in _STYLES if all(_is_written(text, style) for text in texts)]
    if not fitting:
        return (
            "These are numbers written in more than one way. Make them alike, and convert them "
            "with pandas.to_numeric."
        )
    if not any(re.search(f"[,{_GAPS}]", text) for text in texts) and fitting[0] == _STYLES[0]:
        return f"These are numbers with a typeset minus sign: {_remedy(fitting[0], texts)}."
    ambiguous = fitting[:2] == list(_STYLES[:2])
    ways = ", or with ".join(
        f"{style.meaning}: {_remedy(style, texts)}" for style in fitting[: 1 + ambiguous]
    )
    otherwise = " Or rewrite them, and use pandas.to_numeric." * ("to_numeric" not in ways)
    return f"These are numbers with {ways}.{otherwise}"


def _remedy(style: _Style, texts: list[str]) -> str:
    """Return how to read numbers of one style, with the very characters that they hold."""
    held = set("".join(texts))
    separators = [one for one in style.thousands if one in held]
    changes = dict.fromkeys(separators, "")
    if style.decimal != ".":
        changes[style.decimal] = "."
    if _MINUS in held:
        changes[_MINUS] = "-"
    # read_csv takes one separator, and its default engine only one of a single byte.
    if len(separators) > 1 or not all(map(str.isascii, changes)):
        steps = "".join(f".str.replace({old!a}, {new!r})" for old, new in changes.items())
        return f"convert them with pandas.to_numeric(column.astype(str){steps})"
    arguments = [f"decimal={style.decimal!r}"] * (style.decimal != ".")
    arguments += [f"thousands={one!r}" for one in separators]
    return f"read the file with read_csv({', '.join(arguments)})"


def _is_written(text: str, style: _Style) -> bool:
    return re.fullmatch(f"[-+{_MINUS}]?({style.pattern})", text) is not None


def _reads_as_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
