"""Coefficients on a grid."""

from collections.abc import Sequence
from typing import Any, Self, overload

import numpy as np
from scipy.ndimage import distance_transform_edt

from gwrkit._input import check_number
from gwrkit._report.colours import Panel, Scale, constancy
from gwrkit._report.panels import coefficient_panels, shown_estimates
from gwrkit._report.sites import OnMap, Sites
from gwrkit._report.surface import SurfaceArea, coefficient_grid
from gwrkit._support.typing import Array
from gwrkit.plotting._canvas import matplotlib
from gwrkit.plotting._ground import Ground, paths
from gwrkit.plotting._map_display import MapDisplay
from gwrkit.plotting._style import Style
from gwrkit.plotting._titles import terms_of
from gwrkit.selection._compare import results_of


class SurfaceDisplay(MapDisplay):
    """Each term's coefficient on a regular grid, from ``coef_at``.

    The surface covers the model's polygons. For points it covers what is near the data, within
    their convex hull or within the polygons of a ``boundary``.

    Attributes
    ----------
    x, y : ndarray
        The grid's axes.
    panels : list
        Each has a ``title``, and ``values`` of shape (len(y), len(x)), NaN outside the surface.
    """

    _roads_on_top = True
    x: Array
    y: Array
    _outlines: Sequence[Array] = ()

    @overload
    def __init__(self, ground: Any, x: Array, y: Array, panels: list[Panel]) -> None: ...
    @overload
    def __init__(self, grounds: list[Ground], panels: list[Panel], style: Style) -> None: ...
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)

    def _on_ground(  # type: ignore[override]
        self, ground: Any, x: Array, y: Array, panels: list[Panel]
    ) -> None:
        super()._on_ground(ground, panels)
        self._grounds, self.x, self.y = [self._ground.around(x, y)], x, y

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        terms: Any = None,
        resolution: int = 100,
        reach: float | None = None,
        time: Any = None,
        intercept: str = "means",
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the surfaces of a fitted model.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        terms : list of str, optional
            The terms to map. The default is all.
        resolution : int, default=100
            The cells along each side.
        reach : float, optional
            Cover the cells within this distance of a row, in the units of the coordinates. The
            default for points is about the distance between neighbours where rows are sparse.
            Give it for small, scattered polygons such as buildings, to fill the space between.
        time : float, date or period, optional
            The time at which to cut a `~gwrkit.distances.SpaceTime` model, of the fitted kind.
        intercept : {"means", "zeros"}, default="means"
            As in `CoefficientDisplay.from_estimator`.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The colours, the layout and the keys, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        SurfaceDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        chosen, results = Style.of(style), results_of(model)
        check_number("resolution", resolution, 2, whole=True)
        sites = Sites.of_coordinates(OnMap.of(results._fitted), results._rows.places)
        ground = chosen.on(sites, roads, terms_of(results._fitted))
        area = SurfaceArea(ground.sites, reach, chosen.boundary)
        x, y = np.linspace(area.corners[0], area.corners[1], resolution).T
        coef = coefficient_grid(results._fitted, area, x, y, time)
        rows = shown_estimates(results._rows, own := results._positions(terms), intercept)
        if rows.is_at_means:
            coef[:, :, 0] = coef @ results._fitted.problem.means
        if rows.is_at_partners_means and (products := results._fitted.products):
            coef = coef @ products.to_means.T
        panels = [
            _on_grid(panel, coef[:, :, j])
            for j, panel in zip(own, coefficient_panels(rows, own, None, "classical"), strict=True)
        ]
        display = cls._made([ground], panels, chosen, x, y)
        if not hasattr(display, "x"):  # only the form with one ground takes the grid
            display.x, display.y = x, y
        display._outlines = area.outlines
        return display.plot(ax)

    def _read(self, given: Any) -> Panel:
        return super()._read(given)._replace(shown=None)  # a surface has no grey

    def _paint(self, ax: Any, ground: Ground, panel: Panel, scale: Scale) -> Any:
        values = panel.values
        if self._outlines:  # cells are carried one step further, and cut off along the outline
            gaps, nearest = distance_transform_edt(np.isnan(values), return_indices=True)
            values = np.where(gaps < 2, values[tuple(nearest)], np.nan)
        colours = {"cmap": scale.cmap, "norm": scale.norm}
        mesh = ax.pcolormesh(self.x, self.y, values, rasterized=True, **colours)
        mesh.set_alpha(ground.opacity if ground.opacity < 1 else None)
        if self._outlines:
            outline = matplotlib("path").Path.make_compound_path(*paths(self._outlines[-1]))
            mesh.set_clip_path(outline, ax.transData)
        return mesh


def _on_grid(panel: Panel, values: Array) -> Panel:
    """A coefficient that hardly varies among the rows may do so between them."""
    panel = panel._replace(values=values, noise=panel.noise)
    return panel if constancy([panel]) else panel.marked(interval=None)
