"""The maps of a study, which are small and share their keys."""

from typing import Any

from gwrkit._report.colours import GREY
from gwrkit._support.typing import Array
from gwrkit.plotting._canvas import legend, matplotlib
from gwrkit.plotting._keys import STRIP, north_arrow, scale_bar
from gwrkit.plotting._look import TITLE_SIZE, Look, lines_of
from gwrkit.plotting._map_display import MapDisplay, is_greyed

#: The lines of text that the margins of a map take, its coordinates, and a colour bar below it.
_MARGINS, _COORDINATES, _BAR = 1.2, 3.0, 2.4


class StudyMaps(MapDisplay):
    """On a page, one key to grey serves all the maps, and one scale bar."""

    on_page = True  # and not on the user's own axes, where each map has its keys

    def prepare(self) -> None:
        """Work out the texts and the colours. A unit does not repeat the term above it."""
        self.panels = [
            own._replace(unit=own.unit.replace(f"per unit of {own.term}", "per unit"))
            for own in map(self._read, self.panels)
        ]
        self._prepare()

    def height(self, i: int, look: Look) -> tuple[float, float]:
        """Return the inches of a map's title, and those of the map with its other texts."""
        look, shape = look._replace(axes=self._style.axes), self._ground.shape
        panel, room = self._drawn[i], 0.95 * look.width
        title = TITLE_SIZE * lines_of(look.fitted(panel.title, room / TITLE_SIZE))
        lines = _MARGINS + _COORDINATES * look.has_coordinates
        lines += (_BAR + lines_of(look.fitted(panel.unit, room))) * look.is_narrow
        strip = STRIP * look.scale * self._has_strip
        return title * look.line, look.map_width(shape) * shape + strip + lines * look.line

    def key(self, look: Look) -> str:
        """Return what grey stands for, which is "" if no place is grey."""
        greyed = [own for own in self._drawn if is_greyed(own)]
        meanings = [own.grey_means for own in greyed]
        if not meanings:
            return ""
        others = [own for own in greyed if own.grey_means != meanings[-1]]
        asides = [f" ({own.title}: {own.grey_means})" for own in others]
        return look.fitted(meanings[-1] + "".join(asides), 0.9 * look.width)

    def draw(self, axes: Array, look: Look) -> str:
        """Draw the maps, and return the credit that any base map asks for."""
        look = look._replace(axes=self._style.axes)
        if self.on_page and look.is_narrow:
            for ax in axes:  # one that is all grey has no colour bar to align it with the others
                ax.set_anchor("S")
        return self._draw_maps(axes, look)

    def draw_key(self, figure: Any, look: Look) -> None:
        patch = matplotlib("patches").Patch(facecolor=GREY, edgecolor="#555555", linewidth=0.25)
        tight = {"handlelength": 1.0, "handletextpad": 0.4, "borderaxespad": 0, "frameon": False}
        legend(figure, [patch], [self.key(look)], loc="center left", fontsize=look.points, **tight)

    @property
    def _has_strip(self) -> bool:
        return self._style.scale_bar if self.on_page else super()._has_strip

    def _add_keys(self, axes: Array, look: Look) -> None:
        if not self.on_page:
            super()._add_keys(axes, look)
            return
        if self._style.scale_bar:
            scale_bar(axes[0], self._ground.sites, look)
        if self._style.north_arrow:
            north_arrow(axes[0], self._ground.sites, look)
