"""What the maps share: the user's style, and panels that have one colour scale."""

from dataclasses import dataclass, fields
from typing import Any

from gwrkit._colours import (
    Colouring,
    Panel,
    Scale,
    constancy,
    constant_note,
    legend_title,
    levelled,
)
from gwrkit._input import check_flag
from gwrkit._messages import suggest
from gwrkit._typing import Array
from gwrkit.inference import Results
from gwrkit.inference._sites import Sites
from gwrkit.plotting._canvas import Display
from gwrkit.plotting._ground import Ground
from gwrkit.plotting._keys import colour_bar, grey_key, scale_bar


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
        return Ground(Sites.of_rows(results._fitted, results._rows.places), roads, self.boundary)


class MapDisplay(Display):
    """One map for each of ``panels``.

    With several grounds, one for each model, the panels run through the models and then through
    the terms, and those of a term share their colour scale.
    """

    _roads_on_top = False

    def __init__(self, grounds: list[Ground], panels: list[Panel], style: Style) -> None:
        self._grounds, self.panels, self._style = grounds, panels, style
        style.check_terms([panel.term for panel in panels if panel.term is not None])
        self._scales = [style.scale(panels[group]) for group in self._groups()]

    def _groups(self) -> list[slice]:
        step = len(self._grounds)
        return [slice(start, start + step) for start in range(0, len(self.panels), step)]

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        (width, height), count = max(g.panel_size for g in self._grounds), len(self._grounds)
        if count == 1:
            return len(self.panels), None, (width, height)
        # Only the last of a row has a colour bar, and the titles have a second line.
        return len(self.panels), count, (width - 0.9 * (1 - 1 / count), height + 0.2)

    def _paint(self, ax: Any, ground: Ground, panel: Panel, scale: Scale) -> Any:
        """Draw the values, and return the artist that has their colours."""
        return ground.draw(ax, panel, scale)

    def _draw(self, axes: Array) -> None:
        # If one map needs room for a key, all get it, so that they stay the same size.
        greyed = [panel.shown is not None and not panel.shown.all() for panel in self.panels]
        strip = self._style.scale_bar or any(greyed)
        for group, scale in zip(self._groups(), self._scales, strict=True):
            panels = self.panels[group]
            for ax, ground, panel in zip(axes[group], self._grounds, panels, strict=True):
                if len(panels) > 1 and constancy([panel]):
                    title = f"{panel.title}\n{constant_note(panel)}"
                    panel = levelled(panel)._replace(title=title)
                artist = self._paint(ax, ground, panel, scale)
                ground.finish(ax, panel.title, strip, self._roads_on_top)
                if self._style.scale_bar:
                    scale_bar(ax, ground.sites)
            if any(panel.coloured.any() or constancy([panel]) for panel in panels):
                units = " or ".join(dict.fromkeys(panel.unit for panel in panels))
                title = legend_title(panels[0]) if len(panels) == 1 else units
                colour_bar(list(axes[group]), artist, scale, title)
        for ax, panel, grey in zip(axes, self.panels, greyed, strict=True):
            if grey:
                grey_key(ax, panel.grey_means)
