"""A fit with curves, whose spline columns are kept out of the user's terms.

With ``N(j, x)`` the nonlinear spline basis of term ``j``, the model is::

    eta(i) = offset(i) + x(i) · b(i) + sum over the curved j of N(j, x(i, j)) · c(j)

The basis is that of a natural cubic spline, orthogonalised against a constant and the feature. So
``b(i, j)`` keeps its meaning as a slope. The coefficients ``c(j)`` are global.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import chi2, f

from gwrkit._core.fitting import RowInfluence
from gwrkit._core.linear import Hat
from gwrkit._input import NewRows
from gwrkit._support.messages import quoted
from gwrkit._support.typing import Array
from gwrkit._tables.table import Table
from gwrkit._transforms import Curve, spline_bases, spline_columns
from gwrkit.bandwidth._criteria import Totals
from gwrkit.inference._averages import average_slopes, corrected_averages
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._kept import Kept
from gwrkit.inference._with_columns import WithColumns

#: Unless other values of the feature are asked for, a curve is given at this many ...
_STEPS = 200
#: ... between these quantiles.
_END_QUANTILES = (0.01, 0.99)


@dataclass(eq=False, kw_only=True)
class WithCurves(WithColumns):
    """The inner fit has the user's terms, and then the nonlinear spline basis of each curve."""

    curves: list[Curve]

    @classmethod
    def of(cls, inner: Fitted, curves: list[Curve]) -> "WithCurves":
        """Wrap a fit whose last columns are the spline bases of ``curves``."""
        p = inner.problem.may_vary.stop
        problem = inner.problem.with_terms(range(p))
        return cls(problem=problem, curves=curves, **cls.first_terms(inner, p))

    @cached_property
    def ordinary(self) -> Fitted:
        return self.of(self.inner.ordinary, self.curves)

    def inner_rows(self, rows: NewRows) -> NewRows:
        return rows._replace(
            design=np.hstack([rows.design, spline_bases(self.curves, rows.design)])
        )

    @property
    def curved_terms(self) -> list[int]:
        return [curve.term for curve in self.curves]

    # The fit is the inner one.

    @cached_property
    def eta(self) -> Array:
        return self.inner.eta

    @property
    def influence(self) -> RowInfluence:
        return self.inner.influence

    @property
    def left_out_eta(self) -> Array:
        return self.inner.left_out_eta

    @cached_property
    def totals(self) -> Totals:
        return self.inner.totals

    @property
    def residual_df(self) -> float:
        return self.inner.residual_df

    @cached_property
    def scale(self) -> float:
        return self.inner.linear.scale

    @property
    def log_likelihood(self) -> float:
        return self.inner.log_likelihood

    def criterion(self, name: str) -> float:
        return self.inner.criterion(name)

    @property
    def hat(self) -> Hat:
        """The inner hat matrix's summaries, with each curve's parameters in its term's."""
        hat = self.inner.hat
        by_term = hat.enp_by_term[: self._p].copy()
        for curve, columns in zip(self.curves, spline_columns(self.curves, self._p), strict=True):
            by_term[curve.term] += hat.enp_by_term[columns].sum()
        return hat._replace(variances=hat.variances[:, : self._p], enp_by_term=by_term)

    # The curves.

    @property
    def curve_columns(self) -> list[int]:
        return list(range(self._p, len(self.inner.problem.names)))

    def curve_at(self, j: int, x: Array) -> Array:
        k = self.curved_terms.index(j)
        coef = self.working.solution.coef[0, spline_columns(self.curves, self._p)[k]]
        return np.asarray(self.curves[k].basis_at(x) @ coef)

    def effect(self, j: int, x: Array) -> tuple[Array, Array]:
        k = self.curved_terms.index(j)
        working = self.working
        terms = np.r_[j, spline_columns(self.curves, self._p)[k]]
        columns = np.column_stack([x - self.problem.X[:, j].mean(), self.curves[k].basis_at(x)])
        coef = working.solution.coef[:, terms].mean(axis=0)
        errors = working.errors.of_coef[0, terms]
        correlations = self._correlations[np.ix_(terms, terms)]
        errors[0] = average_slopes(self).std_errors[j]
        scaled = columns * errors
        variances = np.einsum("ij,jk,ik->i", scaled, correlations, scaled)
        return columns @ coef, np.sqrt(variances)

    def curve_p_value(self, j: int) -> float:
        """Return the p-value of Wald's test that the spline coefficients of term ``j`` are zero.

        The spline takes up some of a local slope's smoothing bias, so its coefficients are
        corrected first. The remaining bias can have any direction, so the squared length of the
        correction is added to the variance of every coefficient.
        """
        terms = np.r_[spline_columns(self.curves, self._p)[self.curved_terms.index(j)]].tolist()
        estimates, covariance = corrected_averages(self, terms)
        bias = self.working.solution.coef[0, terms] - estimates
        covariance = covariance + (bias @ bias) * np.eye(len(terms))
        errors = np.sqrt(covariance.diagonal())
        ratios = estimates / errors
        correlations = covariance / np.outer(errors, errors)
        statistic = ratios @ np.linalg.pinv(correlations, hermitian=True) @ ratios
        clusters = self.problem.clustering
        if clusters is None:
            return float(chi2.sf(statistic, len(ratios)))
        df = max(clusters.n - len(ratios), 1)  # Hotelling's test, since clusters may be few
        return float(f.sf(statistic * df / clusters.n / len(ratios), len(ratios), df))

    @property
    def _correlations(self) -> Array:
        """The correlations of the core's global coefficients, which include the splines'."""
        (correlations,) = self.keep(
            Kept.CURVE_CORRELATIONS, lambda: (self.working.errors.global_correlations,)
        )
        return np.asarray(correlations)


def curve_table(fitted: Fitted, term: str, values: Any, alpha: float) -> Table:
    """Return a term's curve and effect at some values, with pointwise ``1 - alpha`` intervals."""
    names = fitted.problem.names
    curved = fitted.curved_terms
    if term not in [names[j] for j in curved]:
        others = f"Those with one are {quoted(names[j] for j in curved)}. " if curved else ""
        raise ValueError(f"{term!r} has no curve. {others}To give it one, list it in curves.")
    j = names.index(term)
    if values is None:
        low, high = np.quantile(fitted.problem.X[:, j], _END_QUANTILES)
        values = np.linspace(low, high, _STEPS)
    x = np.ravel(np.asarray(values, dtype=float))
    if not np.isfinite(x).all():
        raise ValueError(f"The values of {term!r} at which to read its curve must be finite.")
    effect, errors = fitted.effect(j, x)
    margin = fitted.errors.critical_value(alpha) * errors
    columns = {"value": x, "curve": fitted.curve_at(j, x), "effect": effect, "std_error": errors}
    columns |= {"lower": effect - margin, "upper": effect + margin}
    return Table(columns, f"Effect of {term}")
