"""Maps of a value at each fitted row."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from gwrkit._typing import Array
from gwrkit.core.sums import Purpose, Weights
from gwrkit.inference._summary import describe_bandwidth
from gwrkit.plotting._canvas import (
    Display,
    chosen_terms,
    coefficient_unit,
    colour_bar,
    colour_scale,
)
from gwrkit.plotting._ground import Ground
from gwrkit.selection._compare import named_results, results_of


class Panel(NamedTuple):
    """The data of one map."""

    title: str
    values: Array
    unit: str
    shown: Array | None = None  # the other rows are grey
    grey_means: str = ""
    diverging: bool | None = None  # None: if signs differ
    limits: tuple[float, float] | None = None


class _MapDisplay(Display):
    """One map for each of ``panels``."""

    def __init__(self, ground: Ground, panels: list[Panel]) -> None:
        self._ground, self.panels = ground, panels

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return len(self.panels), None, self._ground.panel_size

    def _draw(self, axes: Array) -> None:
        for ax, panel in zip(axes, self.panels, strict=True):
            shown = np.ones(len(panel.values), dtype=bool) if panel.shown is None else panel.shown
            scale, extend = colour_scale(panel.values, panel.diverging)
            if panel.limits:
                scale["norm"].vmin, scale["norm"].vmax, extend = *panel.limits, "neither"
            unit = panel.unit if shown.all() else f"{panel.unit}\n(grey: {panel.grey_means})"
            colour_bar(ax, self._ground.draw(ax, panel.values, shown, scale), unit, extend)
            self._ground.finish(ax, panel.title)


class CoefficientDisplay(_MapDisplay):
    """A map of each term's coefficient, on points or polygons."""

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        terms: Any = None,
        alpha: float | None = 0.05,
        roads: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the maps of a fitted model.

        Parameters
        ----------
        model : fitted estimator
        terms : list of str, optional
            The default is every term.
        alpha : float or None, default=0.05
            Grey the places that are not ``significant`` at this level. None greys none.
        roads : RoadNetwork, GeoSeries or list of lines, optional
            A backdrop.
        ax : Axes or array of Axes, optional
        """
        results = results_of(model)
        significant = None if alpha is None else results.significant(alpha)
        panels = [
            Panel(
                results.term_names[j],
                results.params[:, j],
                coefficient_unit(results, j),
                None if significant is None else significant[:, j],
                "not significant",
            )
            for j in chosen_terms(terms, results)
        ]
        return cls(Ground.of(results, roads), panels).plot(ax)


class ResidualDisplay(_MapDisplay):
    """A map of the residuals."""

    @classmethod
    def from_estimator(
        cls, model: Any, *, standardized: bool = False, roads: Any = None, ax: Any = None
    ) -> Self:
        """Draw the residuals of a fitted model, in the response's units or ``standardized``."""
        results = results_of(model)
        values = results.std_residuals if standardized else results.residuals
        unit = "standard deviations" if standardized else results._fitted.response_name
        return cls(
            Ground.of(results, roads), [Panel("Residuals", values, unit, diverging=True)]
        ).plot(ax)


class LocalR2Display(_MapDisplay):
    """A map of local R², or of the local deviance explained."""

    @classmethod
    def from_estimator(cls, model: Any, *, roads: Any = None, ax: Any = None) -> Self:
        """Draw the local fit of a fitted model."""
        results = results_of(model)
        title = "Local R²" if results._fitted.problem.gaussian else "Local deviance explained"
        panel = Panel(title, results.local_r2, "share explained", diverging=False)
        return cls(Ground.of(results, roads), [panel]).plot(ax)


class DifferenceDisplay(_MapDisplay):
    """Maps of one model less another."""

    @classmethod
    def from_estimators(
        cls, models: Any, *, terms: Any = None, roads: Any = None, ax: Any = None
    ) -> Self:
        """Draw the difference between two models of the same rows.

        Parameters
        ----------
        models : list or dict by name, of two fitted estimators
        terms : list of str, optional
            Map the differences of these coefficients. The default is that of the absolute
            residuals, which is positive where the second model fits better.
        roads, ax
            As in `CoefficientDisplay`.
        """
        named = named_results(models)
        if len(named) != 2:
            raise ValueError(f"A difference needs two models, not {len(named)}.")
        (first, a), (second, b) = named
        which = f"{first} less {second}"
        gain = np.abs(a.residuals) - np.abs(b.residuals)
        panels = [
            Panel(f"Absolute residuals:\n{which}", gain, a._fitted.response_name, diverging=True)
        ]
        if terms is not None:
            pairs = zip(
                chosen_terms(terms, a),
                chosen_terms([a.term_names[j] for j in chosen_terms(terms, a)], b),
                strict=True,
            )
            panels = [
                Panel(
                    f"{a.term_names[j]}:\n{which}",
                    a.params[:, j] - b.params[:, k],
                    coefficient_unit(a, j),
                    diverging=True,
                )
                for j, k in pairs
            ]
        return cls(Ground.of(a, roads), panels).plot(ax)


class KernelWeightsDisplay(_MapDisplay):
    """A map of the weights in the fit at one place, which a star marks."""

    place: int

    @classmethod
    def from_estimator(
        cls, model: Any, place: int, *, terms: Any = None, roads: Any = None, ax: Any = None
    ) -> Self:
        """Draw the weights around a fitted row.

        Parameters
        ----------
        model : fitted estimator
        place : int
            The position of the row in ``X``.
        terms : list of str, optional
            The default is one map for each set of weights in the model.
        roads, ax
            As in `CoefficientDisplay`.
        """
        results = results_of(model)
        fitted, blocks = results._fitted, results._fitted.solution.term_blocks
        problem, rows, panels = fitted.problem, results._rows, []
        if not (isinstance(place, int | np.integer) and 0 <= place < rows.n):
            raise ValueError(
                f"place must be the position of a row, from 0 to {rows.n - 1}, not {place!r}."
            )
        shown = [block.terms[0] for block in fitted.solution.local_blocks] or [0]
        for j in shown if terms is None else chosen_terms(terms, results):
            block = blocks[j]
            with fitted.running():
                smoother = replace(problem.smoother(block), purpose=Purpose.EXACT)
                weights = Weights(smoother, block.width, rows.places[[place]])
                values = rows.of(weights.transposed(np.ones((1, 1)))[:, 0])
            whose = problem.names[j] if len(block.terms) == 1 or terms is not None else "Weights"
            title = f"{whose}\n{block.distance._label()}, {describe_bandwidth(block)}"
            panels.append(
                Panel(title, values, "weight", values > 0, "no weight", False, (0, values.max()))
            )
        display = cls(Ground.of(results, roads), panels)
        display.place = int(place)
        return display.plot(ax)

    def _draw(self, axes: Array) -> None:
        super()._draw(axes)
        for ax in axes:
            star = {"marker": "*", "s": 160, "color": "#D55E00", "edgecolors": "black", "zorder": 4}
            ax.scatter(*self._ground.points[self.place], **star)
