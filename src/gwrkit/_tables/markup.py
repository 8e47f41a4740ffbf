"""Cells of text as LaTeX and Markdown tables, in which a user's names stay text."""

import re
from collections.abc import Sequence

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


def latex_table(
    rows: list[list[str]], numeric: list[bool], title: str, notes: Sequence[str]
) -> str:
    """Return a floating table with the rules of booktabs. The first row is the head."""
    # A [ or * that begins a row would be read as an argument of the command before it.
    head, *body = (
        "{}" * row[0].startswith(("[", "*")) + " & ".join(map(latex_text, row)) + r" \\"
        for row in rows
    )
    sides = "".join("r" if right else "l" for right in numeric)
    lines = [r"\begin{table}[htbp]", r"\centering\small"]
    lines += [rf"\caption{{{latex_text(title)}}}"] * bool(title)
    lines += [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", head, r"\midrule", *body]
    lines += [r"\bottomrule", r"\end{tabular}"]
    lines += [rf"\par\smallskip{{\footnotesize {latex_text(note)}\par}}" for note in notes]
    return "\n".join([*lines, r"\end{table}"]) + "\n"


def markdown_table(
    rows: list[list[str]], numeric: list[bool], title: str, notes: Sequence[str]
) -> str:
    """Return a pipe table, as GitHub and Pandoc read it. The first row is the head."""
    head, *body = ([markdown_text(text) for text in row] for row in rows)
    sides = ["---:" if right else ":---" for right in numeric]
    table = "\n".join(f"| {' | '.join(row)} |" for row in (head, sides, *body))
    heading = [f"**{markdown_text(title)}**"] * bool(title)
    return "\n\n".join([*heading, table, *map(markdown_text, notes)]) + "\n"


def latex_text(text: str) -> str:
    """Return a text that LaTeX sets as it is."""
    return re.sub("-(?=-)", "-{}", " ".join(text.split()).translate(_LATEX))


def markdown_text(text: str) -> str:
    """Return a text that Markdown shows as it is."""
    return " ".join(text.split()).translate(_MARKDOWN)
