"""What all displays share: axes, text, colours."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np

from gwrkit._optional import require
from gwrkit._typing import Array
from gwrkit.families import Binomial, Poisson
from gwrkit.inference import Results

#: The palette of Okabe and Ito (2008), which is safe for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
GREY = "#a6a6a6"
#: Keeps a name such as $a_b$ from being typeset as mathematics.
TEXT = {"parse_math": False}


def matplotlib(module: str) -> ModuleType:
    """Import a module of matplotlib."""
    return require(f"matplotlib.{module}", "plot")


class Display(ABC):
    """A figure's data, and how to draw it.

    Attributes
    ----------
    ax_ : Axes or ndarray of Axes
    figure_ : Figure
    """

    @abstractmethod
    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        """Return the number of panels, of columns (None for any), and a panel's size in inches."""

    @abstractmethod
    def _draw(self, axes: Array) -> None:
        """Draw on a flat array of axes."""

    def plot(self, ax: Any = None) -> Self:
        """Draw the figure, on ``ax`` if given: one axes for each panel, or one to subdivide."""
        count, columns, (width, height) = self._shape()
        columns = columns or (2 if count == 4 else min(count, 3))
        rows = -(-count // columns)
        if ax is None:
            size = (width * columns, height * rows)
            figure = matplotlib("pyplot").figure(figsize=size, layout="compressed")
            axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        else:
            axes = list(np.ravel(ax))
        if len(axes) == 1 < count:
            axes[0].set_axis_off()
            grid = axes[0].get_subplotspec().subgridspec(rows, columns)
            axes = [axes[0].figure.add_subplot(grid[i]) for i in range(count)]
        if len(axes) != count:
            raise ValueError(f"This figure has {count} panels, but ax holds {len(axes)} axes.")
        self.ax_: Any = axes[0] if count == 1 else np.array(axes)
        self.figure_ = axes[0].figure
        self._draw(np.array(axes))
        return self


def label(ax: Any, title: str | None = None, x: str | None = None, y: str | None = None) -> None:
    """Set an axes' title and labels, as plain text."""
    for text, setter in ((title, ax.set_title), (x, ax.set_xlabel), (y, ax.set_ylabel)):
        if text is not None:
            setter(text, **TEXT)


def legend(ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Add a legend whose entries are plain text, also those that begin with an underscore."""
    drawn = ax.legend(handles, ["-"] * len(names), fontsize="small", **options)
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set(text=name, **TEXT)


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    ticker, (low, high) = matplotlib("ticker"), axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def line_style(i: int) -> dict[str, str]:
    """Return the colour and dashes of the ``i``-th line."""
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": DASHES[i % len(DASHES)]}


def chosen_terms(terms: Any, results: Results) -> list[int]:
    """Return the positions of the terms that a caller listed, or of all."""
    return results._fitted.problem.terms.positions("terms", terms)


def coefficient_unit(results: Results, j: int) -> str:
    """Return what a coefficient is measured in."""
    fitted = results._fitted
    problem, response = fitted.problem, fitted.response_name
    scale = response if problem.gaussian else "linear predictor"
    if isinstance(problem.family, Poisson | Binomial):
        scale = "log mean" if isinstance(problem.family, Poisson) else "log-odds"
    return scale if j < problem.intercept else f"{scale} per unit"


def colour_scale(values: Array, diverging: bool | None = None) -> tuple[dict[str, Any], str]:
    """Return a colour map with its limits, and which ends of the colour bar they cut off.

    The scale is centred on zero where signs differ. The extreme hundredths do not set its limits.
    """
    values = values[np.isfinite(values)]
    least, most = values.min(), values.max()
    low, high = np.quantile(values, [0.01, 0.99]) if len(values) > 300 else (least, most)
    low, high = (least, most) if low == high else (low, high)
    if diverging is None:
        diverging = bool(least < 0 < most)
    if diverging:
        high = max(-low, high) or 1.0
        low = -high
    elif high - low <= 1e-9 * abs(high):
        low, high = low - 0.05 * (abs(low) or 1.0), high + 0.05 * (abs(high) or 1.0)
    extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
    norm = matplotlib("colors").Normalize(low, high)
    return {"cmap": "RdBu_r" if diverging else "viridis", "norm": norm}, extend


def colour_bar(ax: Any, artist: Any, unit: str, extend: str) -> None:
    """Add a colour bar beside the axes."""
    bar = ax.figure.colorbar(artist, ax=ax, pad=0.03, extend=extend)
    bar.set_label(unit, **TEXT)
    bar.ax.tick_params(labelsize="small")
