"""The figure of a model's curves."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from gwrkit._report.findings import CURVED
from gwrkit._report.panels import predictor_name
from gwrkit._report.wording import p_value
from gwrkit._support.typing import Array
from gwrkit.estimators._results import Results
from gwrkit.plotting._canvas import COLOURS, Display, label
from gwrkit.plotting._titles import terms_of
from gwrkit.selection._compare import results_of, unwrapped

#: The ticks below a curve mark this many quantiles of its feature.
_TICKS = 100


class TermCurve(NamedTuple):
    """One term's effect, at rising values of its feature."""

    term: str
    values: Array
    effect: Array
    lower: Array
    upper: Array
    ticks: Array


class CurveDisplay(Display):
    """Each curved term's effect against its feature, with a band of pointwise intervals.

    The effect is the average slope and the curve together, and is about zero on average. The ticks
    along the bottom show where the rows lie. The outermost 1% on each side are not drawn. If
    `~gwrkit.AutoGWR` kept a curve without clear evidence for it, the title says so.

    Attributes
    ----------
    curves : list
        Each has its ``term``, the feature's ``values``, the ``effect`` there, the band's ``lower``
        and ``upper`` ends, and the ``ticks``.
    """

    _remarks: Mapping[str, str] = MappingProxyType({})  # by term

    def __init__(self, curves: list[TermCurve], unit: str) -> None:
        self.curves, self._unit = curves, unit

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        terms: Any = None,
        alpha: float = 0.05,
        titles: Any = None,
        width: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the curves of a fitted model.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        terms : list of str, optional
            The terms to draw. The default is all that have a curve.
        alpha : float, default=0.05
            The share of the band's intervals that may miss the true effect.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`, with a title for each panel.
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide. The default is a new figure.

        Returns
        -------
        CurveDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        results = results_of(model)
        fitted = results._fitted
        if not fitted.curved_terms:
            raise ValueError(
                "This model has no curves. Fit it with curves=[...] to give some terms one. With "
                "curves='auto', or in AutoGWR, a term gets one only if the data call for it."
            )
        chosen = fitted.curved_terms if terms is None else results._positions(terms)
        display = cls([term_curve(results, j, alpha) for j in chosen], predictor_name(fitted))
        findings = getattr(unwrapped(model), "findings_", {})
        display._remarks = {
            name: f"No clear evidence of a curve ({p_value(finding.p_curved, CURVED)})"
            for name, finding in findings.items()
            if not finding.curved
        }
        return display._with(titles, width, terms_of(fitted)).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return len(self.curves), None, (3.6, 3.0)

    def _draw(self, axes: Array) -> None:
        for ax, curve in zip(axes, self.curves, strict=True):
            draw_curve(ax, curve)
            label(ax, x=self._named(curve.term), y=f"Effect on {self._named(self._unit)}")
            if remark := self._remarks.get(curve.term):
                label(ax, remark)
                ax.title.set_fontsize("medium")


def term_curve(results: Results, j: int, alpha: float) -> TermCurve:
    """Return the curve of a term, with pointwise ``1 - alpha`` intervals."""
    table = results.curve(name := results.term_names[j], alpha=alpha)
    shares = np.arange(1, _TICKS) / _TICKS
    ticks = np.quantile(results._fitted.problem.X[:, j], shares, method="nearest")
    return TermCurve(name, table["value"], table["effect"], table["lower"], table["upper"], ticks)


def draw_curve(ax: Any, curve: TermCurve, no_effect: float = 0.0) -> None:
    """Draw a curve with its band and its ticks, and a line where there is no effect."""
    ax.plot(curve.values, curve.effect, color=COLOURS[0])
    ax.fill_between(
        curve.values, curve.lower, curve.upper, color=COLOURS[0], alpha=0.2, linewidth=0
    )
    ax.axhline(no_effect, color="0.6", linewidth=0.6, zorder=0)
    ax.vlines(curve.ticks, 0, 0.03, transform=ax.get_xaxis_transform(), color="0.3", linewidth=0.5)
