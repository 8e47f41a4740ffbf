"""What the maps share: their layout, and panels that have one colour scale."""

import inspect
from typing import Any, Self, overload

import numpy as np

from gwrkit._report.colours import Panel, Scale, constancy, legend_title, levelled
from gwrkit._support.typing import Array
from gwrkit.plotting._basemap import add_basemap
from gwrkit.plotting._canvas import Display, matplotlib, usual_columns
from gwrkit.plotting._ground import Ground, OwnGround
from gwrkit.plotting._keys import (
    STRIP,
    add_credit,
    colour_bar,
    grey_key,
    north_arrow,
    number_box,
    scale_bar,
)
from gwrkit.plotting._look import PAGE_WIDTH, Look, text_size
from gwrkit.plotting._style import Style

#: The most maps of periods side by side, and the most inches that each takes.
_PERIODS_IN_ROW, _PERIOD_WIDTH = 5, 2.4
#: The inches that a colour bar takes beside a row of maps, and those of a line of text.
_BAR_WIDTH, _LINE_HEIGHT = 0.8, 0.16
#: The inches above and below each map, which keep a title apart from the colour bar over it.
_ROW_PAD = 0.07
#: The colour of the places under a number that holds for all of them.
_PALE = "#e9e9e9"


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
        self._prepare()  # the panels may have been changed, and a bad option should open no figure
        super().plot(ax)
        if ax is None:
            self.figure_.get_layout_engine().set(h_pad=_ROW_PAD)
        return self

    def _prepare(self) -> None:
        """Work out the texts and the colours of the maps."""
        terms = [term for own in self._grounds if isinstance(own, Ground) for term in own.terms]
        panels = self._style.titled([self._read(panel) for panel in self.panels], terms)
        self._drawn = panels if len(self._grounds) == 1 else [levelled(one) for one in panels]
        self._scales = [self._scale(self._drawn[group]) for group in self._groups()]
        for i, group in enumerate(self._groups()):
            if _are_numbers(self._drawn[group]):
                self._drawn[group] = [panel._replace(shown=None) for panel in self._drawn[group]]
                pale = matplotlib("colors").ListedColormap([_PALE])
                self._scales[i] = self._scales[i]._replace(cmap=pale)

    def _scale(self, panels: list[Panel]) -> Scale:
        return self._style.scale(panels)

    def _read(self, given: Any) -> Panel:
        """Return any object that has the attributes of a panel as one that holds arrays."""
        held = {name: getattr(given, name) for name in Panel._fields if hasattr(given, name)}
        held["values"] = np.ma.filled(np.ma.asarray(given.values, dtype=float), np.nan)
        if held.get("shown") is not None:
            held["shown"] = np.asarray(given.shown, dtype=bool)
        return Panel(**held).marked(**vars(given) if isinstance(given, Panel) else {})

    def _groups(self) -> list[slice]:
        step = len(self._grounds)
        return [slice(start, start + step) for start in range(0, len(self.panels), step)]

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        style, count, each = self._style, len(self.panels), len(self._grounds)
        columns = usual_columns(count) if each == 1 else each
        if self._by_period:
            columns = -(-each // -(-each // _PERIODS_IN_ROW))
        columns = min(style.ncols or columns, count if each == 1 else each)
        widest = max(self._grounds, key=lambda ground: ground.panel_size)
        usual = _PERIOD_WIDTH if self._by_period else widest.panel_size[0]
        width = (style.width or min(usual * columns, PAGE_WIDTH)) / columns
        if isinstance(widest, OwnGround):
            return count, columns, (width, widest.panel_size[1] * width / usual)
        look = self._shared(Look(width, np.inf, text_size(style.font_size), style.axes), columns)
        lines = max(look.fitted(p.title, look.width).count("\n") + 1 for p in self._drawn)
        lines += 1 + 3 * look.has_coordinates + 4 * (look.is_narrow and each == 1)
        below = _LINE_HEIGHT * lines + _ROW_PAD + STRIP * self._has_strip
        return (
            count,
            columns,
            (width, look.map_width(widest.shape) * widest.shape + below * look.scale),
        )

    def _shared(self, look: Look, columns: int) -> Look:
        """Return the room of each map in a row that shares one colour bar."""
        if len(self._grounds) == 1 or not look.is_narrow:
            return look
        return look._replace(width=look.width - _BAR_WIDTH * look.scale / columns)

    @property
    def _has_strip(self) -> bool:
        """If one map needs room for a key, all get it, so that they stay the same size."""
        return self._style.scale_bar or any(map(is_greyed, self._drawn))

    def _cells(self, count: int, columns: int) -> list[int]:
        """Each term's maps begin a new row."""
        each = len(self._grounds) if len(self._grounds) > 1 else count
        return [i // each * columns * -(-each // columns) + i % each for i in range(count)]

    def _paint(self, ax: Any, ground: Ground, panel: Panel, scale: Scale) -> Any:
        """Draw the values, and return the artist that has their colours."""
        return ground.draw(ax, panel, scale)

    def _draw(self, axes: Array) -> None:
        style, columns = self._style, len({ax.get_position(original=True).x0 for ax in axes})
        look = self._shared(Look.of(axes[0], style.font_size, style.axes), columns)
        if credit := self._draw_maps(axes, look):
            add_credit(axes[0].figure, credit, look, look.width * columns)

    def _draw_maps(self, axes: Array, look: Look) -> str:
        """Draw the maps with their keys, and return the credit that any base map asks for."""
        style, credit = self._style, ""
        for group, scale in zip(self._groups(), self._scales, strict=True):
            panels, shape = self._drawn[group], self._ground.shape
            for ax, ground, panel in zip(axes[group], self._grounds, panels, strict=True):
                artist = self._paint(ax, ground, panel, scale)
                ground.finish(ax, panel.title, look, self._has_strip, self._roads_on_top)
                if style.has_basemap:
                    credit = add_basemap(ax, ground.sites, style.basemap)
                if panel.interval:
                    number_box(ax, panel, look, shape, with_unit=_are_numbers(panels))
            coloured = any(panel.coloured.any() or constancy([panel]) for panel in panels)
            if coloured and not _are_numbers(panels):
                units = " or ".join(dict.fromkeys(panel.unit for panel in panels))
                title = legend_title(panels[0]) if len(panels) == 1 else units
                colour_bar(list(axes[group]), artist, scale, title, look, shape)
        self._add_keys(axes, look)
        return credit

    def _add_keys(self, axes: Array, look: Look) -> None:
        """A map that has no room for both a scale bar and the key to grey gets one of them."""
        greyed = list(map(is_greyed, self._drawn))
        barred = [self._style.scale_bar] * len(axes)
        crowded = self._style.scale_bar and any(greyed) and look.is_tiny(self._ground.shape)
        if crowded and len(axes) > 1:
            first = int(np.argmin(greyed))
            barred = [i == first for i in range(len(axes))]
            greyed[first] = False
        for i, (ax, panel) in enumerate(zip(axes, self._drawn, strict=True)):
            if barred[i]:
                scale_bar(ax, self._grounds[i % len(self._grounds)].sites, look)
            if greyed[i]:
                grey_key(ax, panel.grey_means, look)
        if self._style.north_arrow:
            north_arrow(axes[0], self._ground.sites, look)


def is_greyed(panel: Panel) -> bool:
    return panel.shown is not None and not panel.shown.all()


def _are_numbers(panels: list[Panel]) -> bool:
    """Whether some maps need no colours, since each has one coefficient."""
    return all(panel.interval for panel in panels)
