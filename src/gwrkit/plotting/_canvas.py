"""What all displays share: axes, text and legends."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np

from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.plotting._fonts import cover_letters
from gwrkit.plotting._look import SMALLEST_POINTS, TITLE_SIZE, Look, check_size, text_size
from gwrkit.plotting._titles import Titles

#: The palette of Okabe and Ito (2008), which is safe for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
#: Keeps a name such as $a_b$ from being typeset as mathematics.
TEXT = {"parse_math": False}
#: The letters in a line of a title or a label, beyond which it would reach the next panel.
_LONGEST_LINE = 36
#: With the smaller text of print, a panel can be read down to this share of its usual width.
_LEAST_SHARE = 0.48
#: Minor text is this many times as large as the rest, as matplotlib's "small" is.
_SMALL = 0.833
#: Ratios within this factor of each other get evenly spaced ticks.
_NEAR_ONE = 4
#: A panel of fewer inches has no room for a legend beside it.
_ROOM_FOR_LEGEND = 3.9
#: The lines of text that the ticks and the label of an x axis take, and the letters of a legend's
#: key with its gaps.
_BELOW_AXIS, _KEY_LETTERS = 3.6, 8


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

    # A constructor need not set these, since users' subclasses have their own.
    _titles = Titles()
    _width: float | None = None

    def _with(self, titles: Any, width: float | None, terms: Sequence[str]) -> Self:
        """Take the options of every ``from_...`` method, for a figure that names some ``terms``.

        `plot` sets the width and any listed titles. `_draw` passes its terms through `_named`.
        """
        self._titles = Titles(titles, terms)
        self._titles.check()
        self._width = None if width is None else check_size("width", width)
        return self

    def _named(self, text: str) -> str:
        """Return a text with the reader's names in it."""
        return self._titles.named(text)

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
        titles = self._titles.listed(self._shape()[0])
        with require("matplotlib", "plot").rc_context(self._text_settings(ax)):
            axes = self._axes(ax)
            self.ax_: Any = axes[0] if len(axes) == 1 else np.array(axes)
            self.figure_ = self._figure_of(axes)
            self._draw(np.array(axes))
            if titles is not None:
                self._entitle(axes, titles)
            cover_letters(self.figure_)
            if ax is None:
                self._settle()
        return self

    def _settle(self) -> None:
        """Finish the layout of a new figure, now that it has all its texts."""
        if self._width is not None:
            _make_room_for_legends(self.figure_)

    def _text_settings(self, ax: Any) -> dict[str, Any]:
        """A figure of a given width is for print, so its text is as large as that of the maps."""
        return {} if self._width is None or ax is not None else print_settings(text_size(None))

    def _axes(self, ax: Any) -> list[Any]:
        """Return one axes for each panel, from what the user gave."""
        count, columns, (width, height) = self._shape()
        columns = columns or usual_columns(count)
        if self._width is not None and ax is None:
            columns = min(columns, max(int(self._width / (_LEAST_SHARE * width)), 1))
            share = self._width / columns / width
            # The labels keep their size, so a panel's height changes less than its width.
            width, height = share * width, share**0.5 * height
        cells = self._cells(count, columns)
        rows = cells[-1] // columns + 1
        if ax is None:
            size = (width * columns, height * rows)
            figure = matplotlib("pyplot").figure(figsize=size, layout="compressed")
            return [figure.add_subplot(rows, columns, i + 1) for i in cells]
        axes = list(np.ravel(ax))
        if len(axes) == 1 < count:
            axes[0].set_axis_off()
            grid = axes[0].get_subplotspec().subgridspec(rows, columns)
            axes = [axes[0].figure.add_subplot(grid[i]) for i in cells]
        if len(axes) != count:
            raise ValueError(f"This figure has {count} panels, but ax holds {len(axes)} axes.")
        return axes

    def _figure_of(self, axes: list[Any]) -> Any:
        return axes[0].figure

    def _entitle(self, axes: list[Any], titles: list[str]) -> None:
        for ax, title in zip(axes, titles, strict=True):
            label(ax, title)


def _make_room_for_legends(figure: Any) -> None:
    """Make a figure taller by any legend below its panels, which would otherwise squeeze them."""
    keyed = [ax for ax in figure.axes if ax.get_legend()]
    boxes = [(ax.get_legend().get_window_extent(), ax.bbox) for ax in keyed]
    below = [box.height for box, panel in boxes if box.y1 <= panel.y0 + 1]
    figure.set_figheight(figure.get_figheight() + max(below, default=0) / figure.dpi)


def print_settings(points: float) -> dict[str, Any]:
    """Return matplotlib's settings for text of some size, with titles like those of the maps."""
    sized = ("font.size", "axes.labelsize", "xtick.labelsize", "ytick.labelsize")
    return dict.fromkeys(sized, points) | {"axes.titlesize": TITLE_SIZE * points}


def small() -> float:
    """Return the size of minor text, such as a legend's."""
    usual = _setting("font.size")
    return max(_SMALL * usual, min(usual, SMALLEST_POINTS))


def _setting(size: str) -> float:
    """Return one of matplotlib's sizes of text, in points."""
    given = require("matplotlib", "plot").rcParams[size]
    return float(matplotlib("font_manager").FontProperties(size=given).get_size_in_points())


def usual_columns(count: int) -> int:
    """Return how many of some panels go side by side."""
    return 2 if count == 4 else min(count, 3)


def label(ax: Any, title: str | None = None, x: str | None = None, y: str | None = None) -> None:
    """Set an axes' title and labels, as plain text."""
    look = Look.of(ax, _setting("font.size"))
    for text, setter, inches in (
        (title, ax.set_title, look.inner_width / TITLE_SIZE),
        (x, ax.set_xlabel, look.inner_width),
        (y, ax.set_ylabel, look.inner_height),
    ):
        if text is not None:
            setter(look.fitted(text, inches, _LONGEST_LINE), **TEXT)


def legend(ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Add a legend whose entries are plain text, also those that begin with an underscore."""
    drawn = ax.legend(handles, ["-"] * len(names), **{"fontsize": small()} | options)
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set(text=name, **TEXT)


def legend_beside(ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Add a legend where it hides nothing: to the right of the axes, or below narrow ones."""
    look = Look.of(ax, small())
    names = [look.fitted(name, 0.8 * look.inner_width, _LONGEST_LINE) for name in names]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
    if look.width < _ROOM_FOR_LEGEND:
        down = _BELOW_AXIS * _setting("font.size") / 72 * ax.axison
        shift = matplotlib("transforms").ScaledTranslation(0, -down, ax.figure.dpi_scale_trans)
        longest = max(len(line) for name in names for line in name.split("\n"))
        place = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": ax.transAxes + shift,
            "ncols": max(int(look.letters(look.inner_width) / (longest + _KEY_LETTERS)), 1),
        }
    legend(ax, handles, names, borderaxespad=0, frameon=False, **place | options)


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    ticker, (low, high) = matplotlib("ticker"), axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def ratio_ticks(axis: Any, bins: int) -> None:
    """Label a logarithmic axis of ratios, which may all lie near 1, with about ``bins`` numbers."""
    ticker, (low, high) = matplotlib("ticker"), axis.get_view_interval()
    plain_log_ticks(axis)
    axis.set_minor_locator(ticker.NullLocator())
    if high < _NEAR_ONE * low:
        axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 5, 10]))
    elif 3 * np.log10(high / low) > bins + 1:  # the ticks at 1, 2 and 5 would be too many
        axis.set_major_locator(
            ticker.LogLocator(subs=(1, 3) if high < 100 * low else (1,), numticks=bins + 1)
        )


def line_style(i: int) -> dict[str, str]:
    """Return the colour and dashes of the ``i``-th line."""
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": DASHES[i % len(DASHES)]}
