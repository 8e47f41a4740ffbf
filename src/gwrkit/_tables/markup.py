"""Cells of text as LaTeX and Markdown tables, in which a user's names stay text."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gwrkit._tables.latex_layout import (
    FOOTNOTE,
    NORMAL,
    PAGE,
    Layout,
    Part,
    fits_as_it_is,
    halves,
    height_of,
    lay_out,
)
from gwrkit._tables.latex_letters import definitions, ems, escaped, tidied

_MARKDOWN = str.maketrans(
    {character: "\\" + character for character in "\\`*_[]|~$#"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
#: Notes that would take more than this share of a page follow their table as paragraphs.
_MOST_NOTES = 0.3
#: The points between two notes.
_NOTE_GAP = 4.0
#: LaTeX can keep 52 floats waiting, so a long table has them set after every few of its pages.
_PAGES_WAITING = 4


class Written(NamedTuple):
    """A table whose cells have become text. The first row is the head."""

    rows: list[list[str]]
    numeric: list[bool]
    caption: str
    label: str | None
    notes: Sequence[str]
    rules: Sequence[int] = ()  # the rows of the body that begin a new part


def latex_table(table: Written) -> str:
    """Return a floating table with the rules of booktabs, or several if it takes several pages."""
    table = table._replace(rows=[list(map(tidied, row)) for row in table.rows])
    if not fits_as_it_is(table.rows):
        table = _folded(table)
    notes, after = list(table.notes), []
    if _notes_height(notes) > _MOST_NOTES * PAGE:
        notes, after = [], notes
    room = PAGE - height_of(tidied(table.caption), NORMAL) - _notes_height(notes)
    layout = lay_out(table.rows, table.rules, room)
    lines = []
    for number, parts in enumerate(layout.pages, start=1):
        page = _caption(table) if number == 1 else _continuation(table)
        for i, part in enumerate(parts):
            if i > 0:
                page.append(r"\par\bigskip")
            page += _tabular(part, layout, table.numeric)
        if number == len(layout.pages):
            texts = (escaped(note, FOOTNOTE.line) for note in notes)
            page += [rf"\par\smallskip{{\footnotesize {text}\par}}" for text in texts]
        lines += [
            r"\begin{table}[htbp]",
            rf"\centering{layout.size.command}\setlength{{\belowcaptionskip}}{{4pt}}",
            *_with_definitions(page),
            r"\end{table}",
        ]
        if number % _PAGES_WAITING == 0:
            lines.append(r"\clearpage")
    return "\n".join([*lines, *map(latex_text, after)]) + "\n"


def _notes_height(notes: Sequence[str]) -> float:
    return sum(height_of(tidied(note), FOOTNOTE) + _NOTE_GAP for note in notes)


def _folded(table: Written) -> Written:
    """Turn each column of text that is the same in all the rows into a note."""
    columns = list(zip(*table.rows, strict=True))
    same = [j for j, own in enumerate(columns) if j and len(own) > 2 and len(set(own[1:])) == 1]
    same = [j for j in same if not table.numeric[j] and columns[j][1]]
    kept = [j for j in range(len(columns)) if j not in same]
    note = " ".join(f"{columns[j][0]}: {columns[j][1]}." for j in same)
    return table._replace(
        rows=[[row[j] for j in kept] for row in table.rows],
        numeric=[table.numeric[j] for j in kept],
        notes=[*filter(None, [note]), *table.notes],
    )


def _caption(table: Written) -> list[str]:
    """Return the caption and the label. The list of tables gets the definitions that it needs."""
    if not (table.caption or table.label):
        return []
    caption = escaped(table.caption, NORMAL.line)
    lines = [rf"\caption{{{caption}}}"]
    if table.label:
        lines.append(rf"\label{{{table.label}}}")
    if needed := "".join(definitions(caption)):
        lines.insert(0, rf"\addtocontents{{lot}}{{\unexpanded{{\unexpanded{{{needed}}}}}}}")
    return lines


def _continuation(table: Written) -> list[str]:
    """Return what stands for the caption on a table's later pages."""
    numbered = r"\tablename~\thetable{} " if table.caption or table.label else ""
    return [rf"{{\normalsize {numbered}(continued)\par}}\smallskip"]


def _tabular(part: Part, layout: Layout, numeric: list[bool]) -> list[str]:
    sides = ["r" if numeric[j] else "l" for j in part.columns]
    widths = [layout.widths[j] for j in part.columns]
    lines = [rf"\begin{{tabular}}{{{''.join(sides)}}}", r"\toprule"]
    lines.append(_latex_row(map(_header, part.head.cells, widths, sides)))
    for i, row in enumerate(part.body):
        if i == 0 or row.ruled:
            lines.append(r"\midrule")
        lines.append(_latex_row(map(_cell, row.cells, widths, sides)))
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _latex_row(cells: Iterable[str]) -> str:
    text = " & ".join(cells)
    # A [ or * that begins a row would be read as an argument of the command before it.
    guard = "{}" if text.startswith(("[", "*")) else ""
    return rf"{guard}{text} \\"


def _header(text: str, width: float, side: str) -> str:
    """Return a header, on two lines if it needs them and they are enough."""
    lines = halves(text)
    if ems(text) <= width or max(map(ems, lines)) > width:
        return _cell(text, width, side, anchor="b")
    upper, lower = map(escaped, lines)
    return rf"\shortstack[{side}]{{\strut {upper}\\\smash{{{lower}}}\vphantom{{A}}}}"


def _cell(text: str, width: float, side: str, anchor: str = "t") -> str:
    """Return a cell. One that is too wide is a box of lines, aligned at its top or its bottom."""
    if ems(text) <= width:
        return escaped(text)
    ragged = r"\raggedleft" if side == "r" else r"\raggedright"
    return rf"\parbox[{anchor}]{{{width:.2f}em}}{{{ragged}\strut {escaped(text, width)}\strut}}"


def _with_definitions(lines: list[str]) -> list[str]:
    """Return some lines of LaTeX after the definitions that pdfLaTeX needs for them."""
    needed = definitions("".join(lines))
    if not needed:
        return lines
    remark = "% pdfLaTeX needs these lines. XeLaTeX and LuaLaTeX take the letters from the font."
    return [remark, *(f"{line}%" for line in needed), *lines]


def markdown_table(table: Written) -> str:
    """Return a pipe table, as GitHub and Pandoc read it."""
    head, *body = ([markdown_text(text) for text in row] for row in table.rows)
    sides = ["---:" if right else ":---" for right in table.numeric]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (head, sides, *body))
    heading = f'<a id="{table.label}"></a>' * bool(table.label)
    heading += f"**{markdown_text(table.caption)}**" * bool(table.caption)
    return "\n\n".join([*filter(None, [heading]), lines, *map(markdown_text, table.notes)]) + "\n"


def latex_text(text: str) -> str:
    """Return a paragraph that LaTeX sets as it is, and that no long name pushes into the margin."""
    paragraph = rf"{{\emergencystretch=\linewidth\relax {escaped(text, NORMAL.line / 2)}\par}}"
    return "\n".join(_with_definitions([paragraph]))


def markdown_text(text: str) -> str:
    """Return a text that Markdown shows as it is."""
    return " ".join(text.split()).translate(_MARKDOWN)
