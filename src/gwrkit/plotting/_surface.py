"""Coefficients on a grid."""

from typing import Any, Self

import numpy as np
from scipy.spatial import cKDTree

from gwrkit._input import check_number
from gwrkit._typing import Array
from gwrkit.inference._prediction import coefficients
from gwrkit.plotting._canvas import (
    Display,
    chosen_terms,
    coefficient_unit,
    colour_bar,
    colour_scale,
)
from gwrkit.plotting._ground import Ground
from gwrkit.plotting._maps import Panel
from gwrkit.selection._compare import estimator_of


class SurfaceDisplay(Display):
    """Each term's coefficient on a regular grid, from ``coef_at``.

    Attributes
    ----------
    x, y : ndarray
        The grid's axes.
    panels : list
        Each has a ``title``, and ``values`` of shape (len(y), len(x)), NaN far from the data.
    """

    def __init__(self, ground: Ground, x: Array, y: Array, panels: list[Panel]) -> None:
        self._ground, self.x, self.y, self.panels = ground, x, y, panels

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        terms: Any = None,
        resolution: int = 100,
        reach: float | None = None,
        time: Any = None,
        roads: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the surfaces of a fitted model.

        Parameters
        ----------
        model : fitted estimator
        resolution : int, default=100
            The cells along each side.
        reach : float, optional
            Leave out cells farther than this from every row, in the units of the coordinates.
            The default is about the distance between neighbours where rows are sparse.
        time : float, date or period, optional
            The time at which to cut a `~gwrkit.distances.SpaceTime` model, of the fitted kind.
        terms, roads, ax
            As in `CoefficientDisplay`.
        """
        estimator = estimator_of(model)
        results = estimator.results_
        ground = Ground.of(results, roads, use_geometry=False)
        if len(results._fitted.coord_names) != 2 + (time is not None):
            raise ValueError(
                "A surface needs two coordinates, or those and a time, given as time=."
            )
        check_number("resolution", resolution, 2, whole=True)
        x, y = np.linspace(ground.points.min(axis=0), ground.points.max(axis=0), resolution).T
        cells = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        tree = cKDTree(ground.points)
        if reach is None:
            spacing = tree.query(ground.points, [min(4, tree.n)])[0]
            reach = max(1.5 * float(np.quantile(spacing, 0.95)), np.hypot(x[1] - x[0], y[1] - y[0]))
        near = tree.query(cells)[0] <= reach
        places = cells[near]
        if time is not None:
            moment = estimator._layout.moment(time)
            places = np.column_stack([places, np.repeat(moment, len(places))])
        coef = np.full((len(cells), len(results.term_names)), np.nan)
        coef[near] = coefficients(results._fitted, places)
        panels = [
            Panel(
                results.term_names[j], coef[:, j].reshape(len(y), -1), coefficient_unit(results, j)
            )
            for j in chosen_terms(terms, results)
        ]
        return cls(ground, x, y, panels).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return len(self.panels), None, self._ground.panel_size

    def _draw(self, axes: Array) -> None:
        for ax, panel in zip(axes, self.panels, strict=True):
            scale, extend = colour_scale(panel.values)
            mesh = ax.pcolormesh(self.x, self.y, panel.values, rasterized=True, **scale)
            colour_bar(ax, mesh, panel.unit, extend)
            self._ground.finish(ax, panel.title, roads_on_top=True)
