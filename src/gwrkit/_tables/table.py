"""Tables that print as text, show as HTML, and convert to data frames, LaTeX and Markdown."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from gwrkit._support.optional import require
from gwrkit._tables.cells import texts
from gwrkit._tables.markup import Written, latex_table, markdown_table
from gwrkit._tables.paper import Paper
from gwrkit._tables.widths import padded, width

#: A longer table prints only its ends. This holds the 120 stepwise models of 15 features.
_MOST_ROWS, _END_ROWS = 130, 10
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

    def to_latex(
        self,
        *,
        digits: int | None = None,
        caption: str | None = None,
        label: str | None = None,
        names: Mapping[str, str] | None = None,
    ) -> str:
        """Write the whole table as LaTeX, with headers that a reader understands.

        Parameters
        ----------
        digits : int, optional
            The decimals of every number, but at least two for a p-value. The default is four, or
            more in a column that has very small numbers.
        caption : str, optional
            The caption, in place of the table's title.
        label : str, optional
            A name to refer to it by, such as ``"tab:fit"``.
        names : dict of str to str, optional
            What a reader should see for each term, or for each column of the table. The name of a
            categorical feature serves for all its levels.

        Returns
        -------
        str
            A ``table`` environment that needs the package booktabs. All text is escaped. A table
            that is too long for a page is continued in further environments.
        """
        return latex_table(self._written(Paper(digits, caption, label, names)))

    def to_markdown(
        self,
        *,
        digits: int | None = None,
        caption: str | None = None,
        label: str | None = None,
        names: Mapping[str, str] | None = None,
    ) -> str:
        """Write the whole table as Markdown, with headers that a reader understands.

        Parameters
        ----------
        digits, caption, label, names : optional
            As in `to_latex`. The label is an anchor for links.

        Returns
        -------
        str
            A pipe table, as GitHub and Pandoc read it. All text is escaped.
        """
        return markdown_table(self._written(Paper(digits, caption, label, names)))

    def _written(self, paper: Paper) -> Written:
        columns = [
            [
                paper.header(name),
                *texts(_renamed(values, paper), name in _P_VALUES, paper.digits),
            ]
            for name, values in self._columns.items()
        ]
        rows = [list(row) for row in zip(*columns, strict=True)]
        caption = self._caption(paper) if paper.caption is None else str(paper.caption)
        notes = [paper.note(note, self.columns) for note in self._notes]
        return Written(rows, self._numeric(), caption, paper.label, notes)

    def _caption(self, paper: Paper) -> str:
        """Return the title for a paper. One that holds the user's names gets the reader's."""
        return self._title

    def __repr__(self) -> str:
        rows, numeric = self._cells(), self._numeric()
        widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(padded, row, widths, numeric)).rstrip() for row in rows]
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

    def _cells(self) -> list[list[str]]:
        whole = (n := len(self)) <= _MOST_ROWS
        ends = np.r_[:_END_ROWS, n - _END_ROWS : n]
        columns = []
        for name, values in self._columns.items():
            own = texts(values if whole else values[ends], name in _P_VALUES)
            gap = [] if whole else ["..."]
            columns.append([name, *own[:_END_ROWS], *gap, *own[_END_ROWS:]])
        return [list(row) for row in zip(*columns, strict=True)]


def _column(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        return values
    if all(isinstance(value, int | float | np.number | np.bool_) for value in values):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))


def _renamed(values: Any, paper: Paper) -> Any:
    if values.dtype.kind == "b":
        return np.where(values, "yes", "no")
    return _column(list(map(paper.name, values))) if values.dtype.kind in "OU" else values
