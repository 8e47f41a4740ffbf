"""What all displays share: axes, text and legends."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np

from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit._tables.widths import wrapped
from gwrkit.plotting._fonts import cover_letters

#: The palette of Okabe and Ito (2008), which is safe for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
#: Keeps a name such as $a_b$ from being typeset as mathematics.
TEXT = {"parse_math": False}
#: The letters in a line of a title or a label, beyond which it would reach the next panel.
_LONGEST_LINE = 36


def matplotlib(module: str) -> ModuleType:
    """Import a module of matplotlib."""
    return require(f"matplotlib.{module}", "plot")


class Display(ABC):
    """A figure's data, and how to draw it.

    Attributes
    ----------
    ax_ : Axes or ndarray of Axes
        The axes of each panel.
    figure_ : Figure
        The figure, whose ``savefig`` writes it to a file.
    """

    @abstractmethod
    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        """Return the number of panels, of columns (None for any), and a panel's size in inches."""

    @abstractmethod
    def _draw(self, axes: Array) -> None:
        """Draw on a flat array of axes."""

    def _cells(self, count: int, columns: int) -> list[int]:
        """Return the cell of the grid that each panel takes, counted row by row."""
        return list(range(count))

    def plot(self, ax: Any = None) -> Self:
        """Draw the figure again from the data that the display holds.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide. The default is a new figure.

        Returns
        -------
        display
            Itself, with the axes in ``ax_`` and the figure in ``figure_``.
        """
        count, columns, (width, height) = self._shape()
        columns = columns or usual_columns(count)
        cells = self._cells(count, columns)
        rows = cells[-1] // columns + 1
        if ax is None:
            size = (width * columns, height * rows)
            figure = matplotlib("pyplot").figure(figsize=size, layout="compressed")
            axes = [figure.add_subplot(rows, columns, i + 1) for i in cells]
        else:
            axes = list(np.ravel(ax))
        if len(axes) == 1 < count:
            axes[0].set_axis_off()
            grid = axes[0].get_subplotspec().subgridspec(rows, columns)
            axes = [axes[0].figure.add_subplot(grid[i]) for i in cells]
        if len(axes) != count:
            raise ValueError(f"This figure has {count} panels, but ax holds {len(axes)} axes.")
        self.ax_: Any = axes[0] if count == 1 else np.array(axes)
        self.figure_ = axes[0].figure
        self._draw(np.array(axes))
        cover_letters(self.figure_)
        return self


def usual_columns(count: int) -> int:
    """Return how many of some panels go side by side."""
    return 2 if count == 4 else min(count, 3)


def label(ax: Any, title: str | None = None, x: str | None = None, y: str | None = None) -> None:
    """Set an axes' title and labels, as plain text."""
    for text, setter in ((title, ax.set_title), (x, ax.set_xlabel), (y, ax.set_ylabel)):
        if text is not None:
            setter(wrapped(text, _LONGEST_LINE), **TEXT)


def legend(ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Add a legend whose entries are plain text, also those that begin with an underscore."""
    drawn = ax.legend(handles, ["-"] * len(names), **{"fontsize": "small"} | options)
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set(text=name, **TEXT)


def legend_beside(ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Add a legend to the right of the axes, where it hides nothing."""
    beside = {
        "loc": "upper left",
        "bbox_to_anchor": (1.02, 1),
        "borderaxespad": 0,
        "frameon": False,
    }
    legend(ax, handles, [wrapped(name, _LONGEST_LINE) for name in names], **beside | options)


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    ticker, (low, high) = matplotlib("ticker"), axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def line_style(i: int) -> dict[str, str]:
    """Return the colour and dashes of the ``i``-th line."""
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": DASHES[i % len(DASHES)]}
