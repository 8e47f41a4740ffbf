"""What the maps share: the user's style, and panels that have one colour scale."""

import inspect
from dataclasses import dataclass, fields
from typing import Any, Self, overload

import numpy as np

from gwrkit._input import check_flag
from gwrkit._report.colours import Colouring, Panel, Scale, constancy, legend_title, levelled
from gwrkit._support.messages import suggest
from gwrkit._support.typing import Array
from gwrkit.estimators._results import Results
from gwrkit.plotting._canvas import Display
from gwrkit.plotting._ground import Ground, OwnGround
from gwrkit.plotting._keys import colour_bar, grey_key, scale_bar

#: The most maps of periods side by side, and the inches that each takes.
_PERIODS_IN_ROW, _PERIOD_WIDTH = 5, 2.1


@dataclass(frozen=True)
class Style(Colouring):
    """The options that every map takes. `CoefficientDisplay.from_estimator` explains them."""

    boundary: Any = None
    scale_bar: bool = False

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Style":
        for name in set(options) - set(cls.names()):
            raise TypeError(f"This map has no option {name!r}. {suggest(name, cls.names())}")
        check_flag("scale_bar", options.get("scale_bar", False))
        return cls(**options)

    def ground(self, results: Results, roads: Any) -> Ground:
        """Return the rows of a fit, with the roads and the boundary."""
        return Ground.of(results, roads, boundary=self.boundary)


class MapDisplay(Display):
    """One map for each of ``panels``.

    With several grounds, one for each model or period, the panels run through those and then
    through the terms, and those of a term share their colour scale.

    The constructor takes one ``ground``, or ``grounds`` and a ``style``. Both forms have been
    released, and users' subclasses may have either.
    """

    _roads_on_top = False
    _by_period = False  # whether the grounds are periods, whose maps are small and wrap into rows
    panels: list[Panel]

    @overload
    def __init__(self, ground: Any, panels: list[Panel]) -> None: ...
    @overload
    def __init__(self, grounds: list[Ground], panels: list[Panel], style: Style) -> None: ...
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        several = isinstance(args[0], list | tuple) if args else "grounds" in kwargs
        (self._on_grounds if several else self._on_ground)(*args, **kwargs)

    def _on_ground(self, ground: Any, panels: list[Panel]) -> None:
        ours = isinstance(ground, Ground | OwnGround)
        self._on_grounds([ground if ours else OwnGround(ground)], panels, Style())

    def _on_grounds(self, grounds: list[Any], panels: list[Panel], style: Style) -> None:
        self._grounds, self.panels, self._style = grounds, panels, style

    @classmethod
    def _made(cls, grounds: list[Ground], panels: list[Panel], style: Style, *grid: Array) -> Self:
        """Call the constructor in the form that the class has."""
        style.check_terms([panel.term for panel in panels if panel.term is not None])
        given = inspect.signature(cls).parameters
        required = sum(
            one.default is one.empty and one.kind <= one.POSITIONAL_OR_KEYWORD
            for one in given.values()
        )
        first: list[Any] = [grounds[0], *grid, panels]
        if "grounds" in given or not ("ground" in given or required == len(first)):
            return cls(grounds, panels, style)
        display = cls(*first)
        display._grounds, display._style = [display._ground, *grounds[1:]], style
        return display

    @property
    def _ground(self) -> Any:
        """What a program passes as ``ground`` to draw other panels on this display's places."""
        return self._grounds[0]

    def plot(self, ax: Any = None) -> Self:
        # The panels may have been changed, and a bad option should open no figure.
        panels = [self._read(panel) for panel in self.panels]
        self._drawn = panels if len(self._grounds) == 1 else [levelled(one) for one in panels]
        self._scales = [self._scale(self._drawn[group]) for group in self._groups()]
        return super().plot(ax)

    def _scale(self, panels: list[Panel]) -> Scale:
        return self._style.scale(panels)

    def _read(self, given: Any) -> Panel:
        """Return any object that has the attributes of a panel as one that holds arrays."""
        held = {name: getattr(given, name) for name in Panel._fields if hasattr(given, name)}
        held["values"] = np.ma.filled(np.ma.asarray(given.values, dtype=float), np.nan)
        if held.get("shown") is not None:
            held["shown"] = np.asarray(given.shown, dtype=bool)
        return Panel(**held)

    def _groups(self) -> list[slice]:
        step = len(self._grounds)
        return [slice(start, start + step) for start in range(0, len(self.panels), step)]

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        (width, height), count = max(g.panel_size for g in self._grounds), len(self._grounds)
        if count == 1:
            return len(self.panels), None, (width, height)
        if self._by_period:
            columns = -(-count // -(-count // _PERIODS_IN_ROW))
            size = _PERIOD_WIDTH + 1.3 / columns, (height - 1.1) * _PERIOD_WIDTH / 3.3 + 0.8
            return len(self.panels), columns, size
        # Only the last of a row has a colour bar, and the titles have a second line.
        return len(self.panels), count, (width - 0.9 * (1 - 1 / count), height + 0.2)

    def _cells(self, count: int, columns: int) -> list[int]:
        """Each term's maps begin a new row."""
        each = len(self._grounds) if self._by_period else count
        return [i // each * columns * -(-each // columns) + i % each for i in range(count)]

    def _paint(self, ax: Any, ground: Ground, panel: Panel, scale: Scale) -> Any:
        """Draw the values, and return the artist that has their colours."""
        return ground.draw(ax, panel, scale)

    def _draw(self, axes: Array) -> None:
        # If one map needs room for a key, all get it, so that they stay the same size.
        greyed = [panel.shown is not None and not panel.shown.all() for panel in self._drawn]
        strip = self._style.scale_bar or any(greyed)
        for group, scale in zip(self._groups(), self._scales, strict=True):
            panels = self._drawn[group]
            for ax, ground, panel in zip(axes[group], self._grounds, panels, strict=True):
                artist = self._paint(ax, ground, panel, scale)
                ground.finish(ax, panel.title, strip, self._roads_on_top)
                if self._by_period:  # all have the same frame, which needs no labels
                    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
                if self._style.scale_bar:
                    scale_bar(ax, ground.sites)
            if any(panel.coloured.any() or constancy([panel]) for panel in panels):
                units = " or ".join(dict.fromkeys(panel.unit for panel in panels))
                title = legend_title(panels[0]) if len(panels) == 1 else units
                colour_bar(list(axes[group]), artist, scale, title)
        for ax, panel, grey in zip(axes, self._drawn, greyed, strict=True):
            if grey:
                grey_key(ax, panel.grey_means)
