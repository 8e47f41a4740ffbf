"""The options that every map takes, and the sizes that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from gwrkit._input import check_flag, check_number
from gwrkit._report.colours import Colouring, Panel
from gwrkit._report.sites import OnMap, Sites
from gwrkit._support.messages import suggest
from gwrkit.estimators._results import Results
from gwrkit.plotting._basemap import check_basemap
from gwrkit.plotting._ground import Ground
from gwrkit.plotting._look import check_size
from gwrkit.plotting._titles import Titles, terms_of

#: Over a base map, polygons let this much of it through.
_SEE_THROUGH = 0.3


@dataclass(frozen=True)
class Style(Colouring):
    """`CoefficientDisplay.from_estimator` explains each option."""

    boundary: Any = None
    scale_bar: bool = False
    north_arrow: bool = False
    basemap: Any = None
    crs: Any = None
    extent: Any = None
    axes: bool | None = None
    point_size: float | None = None
    titles: Any = None
    ncols: int | None = None
    width: float | None = None
    font_size: float | None = None

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Style":
        for name in set(options) - set(cls.names()):
            raise TypeError(f"This map has no option {name!r}. {suggest(name, cls.names())}")
        given = {name: value for name, value in options.items() if value is not None}
        for name in given.keys() & {"scale_bar", "north_arrow", "axes"}:
            given[name] = check_flag(name, given[name])
        for name in given.keys() & {"point_size", "width", "font_size"}:
            check_size(name, given[name])
        check_number("ncols", given.get("ncols", 1), 1, whole=True)
        return cls(**given)

    @property
    def has_basemap(self) -> bool:
        return self.basemap is not None and self.basemap is not False

    def ground(self, results: Results, roads: Any) -> Ground:
        """Return the rows of a fit, at their geometry if they have one."""
        sites = Sites.of_rows(OnMap.of(results._fitted), results._rows.places)
        return self.on(sites, roads, terms_of(results._fitted))

    def on(self, sites: Sites, roads: Any, terms: Sequence[str] = ()) -> Ground:
        """Return some places, with the roads and the boundary, in the frame that was asked for."""
        sites = sites if self.crs is None else sites.located(self.crs)
        if self.has_basemap:
            check_basemap(sites)
        ground = Ground(sites, roads, self.boundary, self.extent)
        ground.point_size, ground.opacity = self.point_size, 1 - _SEE_THROUGH * self.has_basemap
        ground.terms = terms
        return ground

    def titled(self, panels: list[Panel], terms: Sequence[str] = ()) -> list[Panel]:
        """Return the maps under the user's titles, or with the user's names for the ``terms``."""
        titles = Titles(self.titles, [*terms, *(panel.term for panel in panels if panel.term)])
        titles.check([text for panel in panels for text in (panel.title, panel.unit)])
        if listed := titles.listed(len(panels), "map"):
            return [panel._replace(title=own) for panel, own in zip(panels, listed, strict=True)]
        return [p._replace(title=titles.named(p.title), unit=titles.named(p.unit)) for p in panels]
