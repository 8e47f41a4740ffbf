"""Tables that print as text, show as HTML and convert to data frames."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from gwrkit._optional import require

_MOST_ROWS = 130


class Table:
    """Named columns of one length. ``table[name]`` gives a column as an array.

    A table prints as text, shows as HTML in a notebook, and has ``to_frame()``.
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
        """Return the table as a pandas DataFrame, indexed by term if it has a row for each."""
        frame = require("pandas", "pandas").DataFrame(self._columns)
        return frame.set_index("term") if self.columns[0] == "term" else frame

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

    def _cells(self) -> list[list[str]]:
        n = len(self)
        shown = range(n) if n <= _MOST_ROWS else [*range(10), None, *range(n - 10, n)]
        return [self.columns] + [
            ["..." if i is None else cell(column[i]) for column in self._columns.values()]
            for i in shown
        ]


def _column(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        return values
    if all(isinstance(value, int | float | np.number | np.bool_) for value in values):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))


def cell(value: Any) -> str:
    """Format a value for a table. What does not apply, None or NaN, is left blank."""
    if isinstance(value, float | np.floating):
        value = float(value)
        if np.isnan(value):
            return ""
        if value != 0 and not 1e-3 <= abs(value) < 1e9:
            return f"{value:.3e}" if np.isfinite(value) else str(value)
        return f"{value:.2f}" if abs(value) >= 1000 else f"{value:.4f}"
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return "" if value is None else " ".join(str(value).split())
