"""How a table is fitted to the page: its size of type, its columns' widths, and where it is cut.

The page is that of LaTeX's class ``article``, at whichever of 10, 11 and 12 points holds least.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from gwrkit._tables.latex_letters import ems, unbroken_ems


class Size(NamedTuple):
    """A size of type. Widths are in its ems, and heights in points."""

    command: str
    line: float  # the width of the page
    gap: float  # between two columns
    leading: float  # the height of a line


SMALL = Size(r"\small", 35.6, 1.25, 13.6)
FOOTNOTE = Size(r"\footnotesize\setlength{\tabcolsep}{3pt}", 38.9, 0.7, 12.0)
SCRIPT = Size(r"\scriptsize\setlength{\tabcolsep}{3pt}", 42.3, 0.75, 9.5)
#: That of captions and of paragraphs.
NORMAL = Size(r"\normalsize", 32.8, 0.0, 14.5)
#: The height of the page, less the space around a caption and a margin for tall letters.
PAGE = 510.0
#: The height of a ``tabular``'s three rules with the space after it, and that of one more rule.
_RULES, _RULE = 28.0, 6.0
#: Cells are broken into lines of these widths, in turn, until the table fits.
_WRAPS = (float("inf"), 18.0, 13.0, 9.0)
#: A word that is wider than this, some 25 letters, is broken before the table is split.
_LONG_WORD = 12.0
#: No header makes a column wider than this, so that two columns always fit side by side.
_WIDEST_HEADER = 18.0
#: A cell with more lines runs on in the next row, so that a page can end within it.
_MOST_LINES = 12
#: Up to this many rows with an empty first cell stay on the page of the row that they belong to.
_MOST_FOLLOWERS = 2


class Row(NamedTuple):
    cells: list[str]
    height: float
    ruled: bool = False  # whether a rule goes above it


class Part(NamedTuple):
    """Some of a table's rows and columns, with their head. It makes one ``tabular``."""

    columns: list[int]
    head: Row
    body: list[Row]

    @property
    def height(self) -> float:
        return _RULES + self.head.height + sum(row.height for row in self.body)


class Layout(NamedTuple):
    size: Size
    widths: list[float]  # a cell that is wider than its column is broken into lines
    pages: list[list[Part]]


def fits_as_it_is(rows: list[list[str]]) -> bool:
    """Whether a table fits the page's width with each cell on one line."""
    return _fits(_full_widths(rows), SMALL)


def lay_out(rows: list[list[str]], rules: Sequence[int], room: float) -> Layout:
    """Fit a head and a body to the page's width, and to pages with ``room`` points for rows.

    The type is the largest in which the table takes one page, or else in which it fits the width.
    If there is none, the columns are dealt out to several parts, which each repeat the first.
    """
    every_column = [list(range(len(rows[0])))]
    choices = [_full_widths(rows)] if fits_as_it_is(rows) else _narrowed_widths(rows)
    for widths in choices:
        layouts = [
            _paged(rows, rules, room, size, widths, every_column)
            for size in (SMALL, FOOTNOTE, SCRIPT)
            if _fits(widths, size)
        ]
        if layouts:
            return min(layouts, key=lambda layout: len(layout.pages) > 1)
    widths = choices[-1]
    return _paged(rows, rules, room, FOOTNOTE, widths, _column_groups(widths, FOOTNOTE))


def height_of(paragraph: str, size: Size) -> float:
    """Return the points that a paragraph takes across the page."""
    return size.leading * len(_line_starts(paragraph, size.line))


def halves(header: str) -> tuple[str, str]:
    """Return the two lines on which a header is narrowest. One word leaves the first empty."""
    cuts = [space.start() for space in re.finditer(" ", header)]
    pairs = [(header[:cut], header[cut + 1 :]) for cut in cuts]
    return min(pairs, key=lambda lines: max(map(ems, lines)), default=("", header))


def _fits(widths: list[float], size: Size) -> bool:
    return sum(widths) + size.gap * len(widths) <= size.line


def _full_widths(rows: list[list[str]]) -> list[float]:
    return [max(map(ems, column)) for column in zip(*rows, strict=True)]


def _narrowed_widths(rows: list[list[str]]) -> list[list[float]]:
    """Return ever narrower widths for the columns, with each header on two lines."""
    least, most = [], []
    for header, *cells in zip(*rows, strict=True):
        words = " ".join(cells).split()
        longest = max(map(unbroken_ems, words), default=0.0)
        stacked = max(map(ems, halves(header)))
        least.append(max(min(longest, _LONG_WORD), min(stacked, _WIDEST_HEADER)))
        most.append(max(map(ems, cells), default=0.0))
    return [
        [max(low, min(high, wrap)) for low, high in zip(least, most, strict=True)]
        for wrap in _WRAPS
    ]


def _column_groups(widths: list[float], size: Size) -> list[list[int]]:
    """Deal out the columns to groups that fit the page, and that each begin with the first."""
    groups = [[0]]
    for j in range(1, len(widths)):
        if not _fits([widths[i] for i in (*groups[-1], j)], size):
            groups.append([0])
        groups[-1].append(j)
    return groups


def _paged(
    rows: list[list[str]],
    rules: Sequence[int],
    room: float,
    size: Size,
    widths: list[float],
    groups: list[list[int]],
) -> Layout:
    """Cut each group of columns into parts that fit a page, and fill pages with the parts."""
    pages: list[list[Part]] = [[]]
    for columns in groups:
        own_widths = [widths[j] for j in columns]
        head, *body = ([row[j] for j in columns] for row in rows)
        lines = max(map(len, map(_line_starts, head, own_widths)))
        empty = Part(columns, Row(head, size.leading * lines), [])
        set_rows = []
        for i, cells in enumerate(body):
            set_rows += _set_row(cells, own_widths, size, ruled=i in rules)
        for some in _cut(set_rows, room - empty.height):
            part = empty._replace(body=some)
            if pages[-1] and sum(other.height for other in pages[-1]) + part.height > room:
                pages.append([])
            pages[-1].append(part)
    return Layout(size, widths, pages)


def _set_row(cells: list[str], widths: list[float], size: Size, ruled: bool) -> list[Row]:
    """Return a row with its height, as several rows if a cell has too many lines for one."""
    starts = list(map(_line_starts, cells, widths))
    lines, rows = max(map(len, starts)), []
    for first in range(0, lines, _MOST_LINES):
        pieces = []
        for cell, own in zip(cells, starts, strict=True):
            begin, end = (
                own[line] if line < len(own) else len(cell) for line in (first, first + _MOST_LINES)
            )
            pieces.append(cell[begin:end].strip())
        rows.append(Row(pieces, size.leading * min(lines - first, _MOST_LINES)))
    if ruled:
        rows[0] = Row(rows[0].cells, rows[0].height + _RULE, ruled=True)
    return rows


def _cut(rows: list[Row], room: float) -> list[list[Row]]:
    """Return runs of rows that are each no higher than some points."""
    cuts, height = [0], 0.0
    for i, row in enumerate(rows):
        height += row.height
        if height > room and i > cuts[-1]:
            earliest = max(i - _MOST_FOLLOWERS, cuts[-1] + 1)
            named = [j for j in range(earliest, i + 1) if rows[j].cells[0]]
            cuts.append(max(named, default=i))
            height = sum(moved.height for moved in rows[cuts[-1] : i + 1])
    return [rows[first:last] for first, last in pairwise([*cuts, len(rows)])]


def _line_starts(text: str, width: float) -> list[int]:
    """Return where each line of a text begins. A word that is wider than a line breaks anywhere."""
    starts = [0]
    if ems(text) <= width:
        return starts
    for word in re.finditer(r"\S+", text):
        pieces = [word.span()]
        if ems(word[0]) > width:
            pieces = list(pairwise(range(word.start(), word.end() + 1)))
        for begin, end in pieces:
            if begin > starts[-1] and ems(text[starts[-1] : end]) > width:
                starts.append(begin)
    return starts
