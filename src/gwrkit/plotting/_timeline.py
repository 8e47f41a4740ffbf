"""The figure of the coefficients at some places, through time."""

from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from gwrkit._input import as_given, is_listed
from gwrkit._report.panels import at_means_note, coefficient_unit
from gwrkit._report.periods import at_times, check_timed
from gwrkit._support.typing import Array
from gwrkit.inference._user_rows import UserRows
from gwrkit.plotting._canvas import Display, label, legend_beside, line_style, matplotlib
from gwrkit.plotting._titles import terms_of
from gwrkit.selection._compare import results_of

#: With more different times than this, the coefficients are taken at this many even steps.
_MOST_TIMES = 100


class Timeline(NamedTuple):
    """One term's coefficient. The arrays are (times, places)."""

    term: str
    unit: str
    values: Array
    lower: Array
    upper: Array


class TimelineDisplay(Display):
    """Each term's coefficient at some places against time, with a band of pointwise intervals.

    Attributes
    ----------
    times : ndarray
        The times at which the coefficients were taken.
    places : list of str
        The name of each place.
    timelines : list
        Each has its ``term`` and ``unit``, and the coefficient's ``values`` with the band's
        ``lower`` and ``upper`` ends, of shape (times, places).
    """

    def __init__(
        self, times: Array, places: list[str], timelines: list[Timeline], axis: str
    ) -> None:
        self.times, self.places, self.timelines, self._axis = times, places, timelines, axis

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        place: Any,
        *,
        terms: Any = None,
        alpha: float = 0.05,
        method: str = "corrected",
        titles: Any = None,
        width: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the coefficients of a `~gwrkit.distances.SpaceTime` model.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        place : int, list of int or dict by name
            The position in ``X`` of any row of each place. A place without a name is called by its
            absorbed level, or else by its coordinates.
        terms : list of str, optional
            The terms to draw. The default is all.
        alpha, method : optional
            As in `~gwrkit.inference.Results.conf_int`.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`, with a title for each panel.
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide. The default is a new figure.

        Returns
        -------
        TimelineDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        results = results_of(model)
        fitted, rows, chosen = results._fitted, results._rows, results._positions(terms)
        check_timed(fitted, "A timeline")
        names, which = _named_rows(rows, place)
        if len(times := np.unique(rows.places[:, -1])) > _MOST_TIMES:
            times = np.linspace(times[0], times[-1], _MOST_TIMES)
        estimates = at_times(rows, which, times).at_partners_means
        arrays = estimates.coef, *estimates.intervals(alpha, method).transpose(2, 0, 1)
        timelines = [
            Timeline(
                results.term_names[j],
                coefficient_unit(fitted, j) + at_means_note(estimates, j),
                *(values[:, j].reshape(len(times), -1) for values in arrays),
            )
            for j in chosen
        ]
        axis = fitted.naming.coord_names[-1] + " (days)" * (fitted.naming.last_kind == "durations")
        times = as_given(times, "dates") if fitted.naming.last_kind == "dates" else times
        named = [*terms_of(fitted), fitted.naming.coord_names[-1]]
        return cls(times, names, timelines, axis)._with(titles, width, named).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return len(self.timelines), None, (3.6 + 1.2 / min(len(self.timelines), 3), 3.0)

    def _draw(self, axes: Array) -> None:
        for ax, own in zip(axes, self.timelines, strict=True):
            lines = []
            for i, (values, *ends) in enumerate(
                zip(own.values.T, own.lower.T, own.upper.T, strict=True)
            ):
                lines += ax.plot(self.times, values, **line_style(i))
                ax.fill_between(
                    self.times, *ends, color=lines[-1].get_color(), alpha=0.15, linewidth=0
                )
            if own.lower.min() < 0 < own.upper.max():
                ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
            if self.times.dtype.kind == "M":
                locator = matplotlib("dates").AutoDateLocator(minticks=3, maxticks=6)
                ax.xaxis.set_major_locator(locator)
                ax.xaxis.set_major_formatter(matplotlib("dates").ConciseDateFormatter(locator))
            else:
                whole = bool((self.times % 1 == 0).all())
                ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(5, integer=whole))
            label(ax, *map(self._named, (own.term, self._axis, own.unit)))
        top = [ax for ax in axes if ax.get_position().y1 == axes[0].get_position().y1]
        legend_beside(top[-1], lines, list(map(self._named, self.places)))


def _named_rows(rows: UserRows, place: Any) -> tuple[list[str], Array]:
    named = dict(place) if hasattr(place, "items") else {}
    which = list(named.values()) or (list(place) if is_listed(place) else [place])
    if not which or not all(isinstance(i, Integral) and -rows.n <= int(i) < rows.n for i in which):
        raise ValueError(
            f"place must give the position of a row of each place, from 0 to {rows.n - 1}, not "
            f"{place!r}."
        )
    if named:
        return list(map(str, named)), np.array(which)
    places = rows.fitted.geography.in_space(rows.places[which])
    names = [", ".join(f"{value:.6g}" for value in place) for place in places]
    for factor, codes in zip(rows.fitted.problem.factors, rows.levels.T, strict=True):
        if factor.extent != "spread" and (codes[which] >= 0).all():
            names = [f"{factor.name} {factor.levels[code]}" for code in codes[which]]
    return names, np.array(which)
