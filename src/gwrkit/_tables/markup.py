"""Cells of text as LaTeX and Markdown tables, in which a user's names stay text."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gwrkit._tables.widths import width

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "²": r"\textsuperscript{2}",
    }
)
_MARKDOWN = str.maketrans(
    {character: "\\" + character for character in "\\`*_[]|~$#"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
#: A line of an article holds about this many letters of a table, and this many go between columns.
_LATEX_LINE, _LATEX_GAP = 80, 2.5
#: How a table is set, if it would take up to so many such lines.
_LATEX_SIZES = (
    (1.0, r"\small"),
    (1.2, r"\footnotesize\setlength{\tabcolsep}{3pt}"),
    (1.4, r"\scriptsize\setlength{\tabcolsep}{3pt}"),
)


class Written(NamedTuple):
    """A table whose cells have become text. The first row is the head."""

    rows: list[list[str]]
    numeric: list[bool]
    caption: str
    label: str | None
    notes: Sequence[str]
    rules: Sequence[int] = ()  # the rows of the body that begin a new part


def latex_table(table: Written) -> str:
    """Return a floating table with the rules of booktabs."""
    if wide := _letters(table.rows) > _LATEX_LINE:
        table = _folded(table)
    sides = ["r" if right else "l" for right in table.numeric]
    head, *body = table.rows
    headers = map(_stacked, head, sides) if wide else map(latex_text, head)
    lines = [_latex_row(list(headers)), r"\midrule"]
    for i, row in enumerate(body):
        lines += [r"\midrule"] * (i in table.rules) + [_latex_row(list(map(latex_text, row)))]
    words = [max(text.split(), key=width, default="") for text in head]
    least = _letters([words, *body]) / _LATEX_LINE
    size = next((size for most, size in _LATEX_SIZES if least <= most), _LATEX_SIZES[-1][1])
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            rf"\centering{size}\setlength{{\belowcaptionskip}}{{4pt}}",
            *[rf"\caption{{{latex_text(table.caption)}}}"] * bool(table.caption or table.label),
            *[rf"\label{{{table.label}}}"] * bool(table.label),
            rf"\begin{{tabular}}{{{''.join(sides)}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
            *(rf"\par\smallskip{{\footnotesize {latex_text(note)}\par}}" for note in table.notes),
            "\\end{table}\n",
        ]
    )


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


def _letters(rows: list[list[str]]) -> float:
    return sum(max(map(width, column)) + _LATEX_GAP for column in zip(*rows, strict=True))


def _stacked(header: str, side: str) -> str:
    """Return a header on two lines, if it has several words."""
    if len(words := header.split()) < 2:
        return latex_text(header)
    cuts = ((" ".join(words[:k]), " ".join(words[k:])) for k in range(1, len(words)))
    upper, lower = map(latex_text, min(cuts, key=lambda lines: max(map(width, lines))))
    return rf"\shortstack[{side}]{{\strut {upper}\\\smash{{{lower}}}\vphantom{{A}}}}"


def _latex_row(cells: list[str]) -> str:
    # A [ or * that begins a row would be read as an argument of the command before it.
    return "{}" * cells[0].startswith(("[", "*")) + " & ".join(cells) + r" \\"


def markdown_table(table: Written) -> str:
    """Return a pipe table, as GitHub and Pandoc read it."""
    head, *body = ([markdown_text(text) for text in row] for row in table.rows)
    sides = ["---:" if right else ":---" for right in table.numeric]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (head, sides, *body))
    heading = f'<a id="{table.label}"></a>' * bool(table.label)
    heading += f"**{markdown_text(table.caption)}**" * bool(table.caption)
    return "\n\n".join([*filter(None, [heading]), lines, *map(markdown_text, table.notes)]) + "\n"


def latex_text(text: str) -> str:
    """Return a text that LaTeX sets as it is."""
    return re.sub("-(?=-)", "-{}", " ".join(text.split()).translate(_LATEX))


def markdown_text(text: str) -> str:
    """Return a text that Markdown shows as it is."""
    return " ".join(text.split()).translate(_MARKDOWN)
