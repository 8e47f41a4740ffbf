"""Figures that set models side by side."""

from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy.stats import gaussian_kde

from gwrkit._report.colours import is_constant
from gwrkit._support.typing import Array
from gwrkit.estimators._results import Results
from gwrkit.plotting._canvas import COLOURS, Display, label, legend_beside, line_style, small
from gwrkit.plotting._titles import terms_of
from gwrkit.selection._compare import named_results


class ResidualDensityDisplay(Display):
    """The density of each model's residuals.

    Attributes
    ----------
    grid : ndarray
        The residuals at which the densities are drawn.
    densities : dict of str to ndarray
        Each model's density.
    """

    def __init__(self, grid: Array, densities: dict[str, Array], unit: str) -> None:
        self.grid, self.densities, self._unit = grid, densities, unit

    @classmethod
    def from_estimators(
        cls, models: Any, *, titles: Any = None, width: float | None = None, ax: Any = None
    ) -> Self:
        """Draw the densities of some fitted models.

        Parameters
        ----------
        models : list or dict by name, of fitted estimators
            They must have been fitted to the same response.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`, with a title for each panel.
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide. The default is a new figure.

        Returns
        -------
        ResidualDensityDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        named = named_results(models)
        residuals = {name: results._fitted.residuals for name, results in named}
        ends = np.quantile(list(residuals.values()), [0.002, 0.998])
        grid = 1.2 * np.linspace(ends[0], ends[1], 300)
        densities = {name: gaussian_kde(own)(grid) for name, own in residuals.items()}
        display = cls(grid, densities, named[0][1]._fitted.naming.response_name)
        return display._with(titles, width, _terms(named)).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return 1, 1, (6.5, 3.8)

    def _draw(self, axes: Array) -> None:
        (ax,) = axes
        lines = [
            ax.plot(self.grid, d, **line_style(i))[0] for i, d in enumerate(self.densities.values())
        ]
        legend_beside(ax, lines, list(map(self._named, self.densities)))
        ax.set_ylim(bottom=0)
        label(ax, "Residuals", f"residual ({self._named(self._unit)})", "density")


class CoefficientScatterDisplay(Display):
    """Each model's coefficients against each other's: a row for a term, a column for a pair.

    Attributes
    ----------
    coefficients : dict of str to ndarray of shape (n, terms)
        Each model's coefficients.
    terms : list of str
        The names of their columns.
    """

    def __init__(self, coefficients: dict[str, Array], terms: list[str]) -> None:
        self.coefficients, self.terms = coefficients, terms
        self._pairs = list(combinations(coefficients, 2))

    @classmethod
    def from_estimators(
        cls,
        models: Any,
        *,
        terms: Any = None,
        titles: Any = None,
        width: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw two or more fitted models.

        Parameters
        ----------
        models : list or dict by name, of fitted estimators
            They must have been fitted to the same response.
        terms : list of str, optional
            The terms to draw. The default is those that all the models have.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`, with a title for each panel.
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide. The default is a new figure.

        Returns
        -------
        CoefficientScatterDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        named = named_results(models)
        if len(named) < 2:
            raise ValueError("Scatterplots of coefficients need at least two models.")
        first = named[0][1]
        names = [first.term_names[j] for j in first._positions(terms)]
        if terms is None:
            names = [name for name in names if all(name in r.term_names for _, r in named)]
        display = cls({name: r.params[:, r._positions(names)] for name, r in named}, names)
        return display._with(titles, width, _terms(named)).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        pairs = len(self._pairs)
        return len(self.terms) * pairs, pairs if pairs > 1 else None, (3.4, 3.1)

    def _draw(self, axes: Array) -> None:
        for i, ax in enumerate(axes):
            j, (first, second) = i // len(self._pairs), self._pairs[i % len(self._pairs)]
            a, b = self.coefficients[first][:, j], self.coefficients[second][:, j]
            size, many = float(np.clip(3000 / len(a), 0.5, 12)), len(a) > 5000
            ax.scatter(a, b, s=size, color=COLOURS[0], alpha=0.6, linewidths=0, rasterized=many)
            ax.axline((a.mean(), a.mean()), slope=1, color="black", linewidth=0.7)
            varies = not (is_constant(a) or is_constant(b))
            ax.locator_params(nbins=4)
            ax.ticklabel_format(useOffset=False)
            ax.tick_params(labelsize=small())
            half_width = max(np.ptp([a, b]), 0.01 * abs(a[0])) or 1.0
            for values, limit in ((a, ax.set_xlim), (b, ax.set_ylim)):
                if is_constant(values):  # its axis would span only rounding
                    limit(values[0] + np.array([-1, 1]) * half_width)
            label(
                ax,
                self._named(self.terms[j])
                + (f" (r = {np.corrcoef(a, b)[0, 1]:.2f})" if varies else ""),
                self._named(first),
                self._named(second),
            )


def _terms(named: list[tuple[str, Results]]) -> list[str]:
    """Return the names of some models, and all that a figure may name of each."""
    return [term for name, results in named for term in (name, *terms_of(results._fitted))]
