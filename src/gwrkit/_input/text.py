"""The error for a column that holds text. Text is never converted: "1,234" has two meanings."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gwrkit._messages import counted, some_rows
from gwrkit._typing import Array

_GAP = "[ \u00a0\u202f']"  # the spaces and the apostrophe that group digits
_DATE = re.compile(r"\d{4}-\d\d?(-\d\d?([T ].*)?)?|\d\d?[./-]\d\d?[./-]\d{2,4}( .*)?|\d{4}/\d.*")


class _Style(NamedTuple):
    """A way of writing numbers that ``float`` does not read."""

    pattern: str  # without the sign
    meaning: str
    arguments: str  # of read_csv


_STYLES = (
    _Style(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?|\d*\.?\d+", "a thousands separator", "thousands=','"),
    _Style(r"\d*,?\d+", "a decimal comma", "decimal=','"),
    _Style(
        rf"\d{{1,3}}({_GAP}\d{{3}})+(\.\d*)?|\d*\.?\d+",
        "a gap as thousands separator",
        "thousands=' '",
    ),
    _Style(
        rf"\d{{1,3}}({_GAP}\d{{3}})*(,\d*)?",
        "a decimal comma, and a gap as thousands separator",
        "decimal=',', thousands=' '",
    ),
    _Style(
        r"\d{1,3}(\.\d{3})*(,\d*)?",
        "a decimal comma, and a point as thousands separator",
        "decimal=',', thousands='.'",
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
    ambiguous = fitting[:2] == list(_STYLES[:2])
    ways = ", or with ".join(
        f"{style.meaning}: read the file with read_csv({style.arguments})"
        for style in fitting[: 1 + ambiguous]
    )
    return f"These are numbers with {ways}. Or rewrite them, and use pandas.to_numeric."


def _is_written(text: str, style: _Style) -> bool:
    return re.fullmatch(f"[-+]?({style.pattern})", text) is not None


def _reads_as_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
