"""Tables that print as text, show as HTML, and convert to data frames, LaTeX and Markdown."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from gwrkit._support.optional import require
from gwrkit._tables.markup import latex_table, markdown_table

#: A longer table prints only its ends. This holds the 120 stepwise models of 15 features.
_MOST_ROWS, _END_ROWS = 130, 10
#: Numbers have this many decimals. A column gets more if its smallest would not show ``_DIGITS``.
_DECIMALS, _DIGITS = 4, 2
#: Beyond this many powers of ten, numbers would be mostly zeros, and get an exponent. A number
#: this many powers below the largest of its column is rounding.
_MOST_POWERS = 12
#: The names of columns of p-values, whose small values say only that they are small.
_P_VALUES = ("p", "p_value", "p_values", "p_permutation", "p_effect", "p_varies", "p_curved")


class Table:
    """Named columns of one length. ``table[name]`` gives a column as an array.

    A table prints as text and shows as HTML in a notebook. Its methods convert it for further
    work, or for a paper.

    Parameters
    ----------
    columns : dict of str to sequence
        The values of each column, by its name.
    title : str, optional
        A line above the table.
    notes : sequence of str, optional
        Lines below the table.
    """

    def __init__(
        self, columns: Mapping[str, Any], title: str = "", notes: Sequence[str] = ()
    ) -> None:
        self._columns = {name: _column(values) for name, values in columns.items()}
        self._title = title
        self._notes = list(notes)

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self._columns)

    def __getitem__(self, name: str) -> Any:
        return self._columns[name]

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def to_frame(self) -> Any:
        """Convert the table to a data frame.

        Returns
        -------
        pandas.DataFrame
            It is indexed by term or by level if the table has a row for each.
        """
        frame = require("pandas", "pandas").DataFrame(self._columns)
        return frame.set_index(self.columns[0]) if self.columns[0] in ("term", "level") else frame

    def to_latex(self) -> str:
        """Write the whole table as LaTeX, with its title as the caption.

        Returns
        -------
        str
            A ``table`` environment that needs the package booktabs. Names are escaped.
        """
        return latex_table(self._cells(whole=True), self._numeric(), self._title, self._notes)

    def to_markdown(self) -> str:
        """Write the whole table as Markdown.

        Returns
        -------
        str
            A pipe table, as GitHub and Pandoc read it. Names are escaped.
        """
        return markdown_table(self._cells(whole=True), self._numeric(), self._title, self._notes)

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        pads = [str.rjust if numeric else str.ljust for numeric in self._numeric()]
        lines = [
            "  ".join(
                pad(text, width) for pad, text, width in zip(pads, row, widths, strict=True)
            ).rstrip()
            for row in rows
        ]
        lines.insert(1, "-" * (sum(widths) + 2 * len(widths) - 2))
        return "\n".join([self._title] * bool(self._title) + lines + self._notes)

    def _repr_html_(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self._numeric()]

        def line(tag: str, row: list[str]) -> str:
            cells = (
                f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head, *body = self._cells()
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes)
        # The two classes stop MathJax from typesetting a name such as $a_b$.
        return (
            '<div class="tex2jax_ignore mathjax_ignore"><table>'
            f'<caption style="caption-side: top; text-align: left">{escape(self._title)}</caption>'
            f"<thead>{line('th', head)}</thead>"
            f"<tbody>{''.join(line('td', row) for row in body)}</tbody></table>{notes}</div>"
        )

    def _numeric(self) -> list[bool]:
        return [
            not any(isinstance(value, str) for value in column[:_MOST_ROWS])
            for column in self._columns.values()
        ]

    def _cells(self, whole: bool = False) -> list[list[str]]:
        n = len(self)
        whole = whole or n <= _MOST_ROWS
        ends = np.r_[:_END_ROWS, n - _END_ROWS : n]
        columns = []
        for name, values in self._columns.items():
            texts = _texts(values if whole else values[ends], name in _P_VALUES)
            gap = [] if whole else ["..."]
            columns.append([name, *texts[:_END_ROWS], *gap, *texts[_END_ROWS:]])
        return [list(row) for row in zip(*columns, strict=True)]


def _column(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        return values
    if all(isinstance(value, int | float | np.number | np.bool_) for value in values):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))


def _texts(values: Any, p_values: bool) -> list[str]:
    """Format a column, with the same decimals in every row."""
    if p_values and values.dtype.kind == "f":
        least, form = 10.0**-_DECIMALS, f".{_DECIMALS}f"
        return [f"<{least:{form}}" if value < least else cell(value, form) for value in values]
    form = _number_format([value for value in values if isinstance(value, float | np.floating)])
    return [cell(value, form) for value in values]


def _number_format(values: Sequence[Any]) -> str:
    sizes = np.abs(np.array(values, dtype=float))
    powers = np.floor(np.log10(sizes[np.isfinite(sizes) & (sizes > 0)]))
    if len(powers) == 0:
        return f".{_DECIMALS}f"
    if abs(powers.max()) > _MOST_POWERS:
        return f".{_DECIMALS}e"
    least = int(powers[powers >= powers.max() - _MOST_POWERS].min())
    return f"z.{max(_DECIMALS, _DIGITS - 1 - least)}f"


def cell(value: Any, form: str | None = None) -> str:
    """Format a value for a table. What does not apply, None or NaN, is left blank."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else format(float(value), form or _number_format([value]))
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return "" if value is None else " ".join(str(value).split())
