"""A fit with curves, whose columns are kept out of the user's terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import chi2

from gwrkit._support.messages import quoted
from gwrkit._support.typing import Array
from gwrkit._tables.table import Table
from gwrkit.core.fitting import Solution
from gwrkit.distances import Distance
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._hat import Hat
from gwrkit.inference._wrapped import Wrapped, facts_of
from gwrkit.transforms import Curve, all_bends, bend_columns

#: Unless other values are asked for, a curve is given at this many, between these quantiles.
_STEPS, _DRAWN = 200, (0.01, 0.99)


@dataclass(eq=False, kw_only=True)
class WithCurves(Wrapped):
    """The inner fit has the user's terms, and then the bends of each curve."""

    curves: list[Curve]

    @classmethod
    def of(cls, inner: Fitted, curves: list[Curve]) -> "WithCurves":
        p, whole = inner.problem.may_vary.stop, inner.solution
        blocks = [replace(b, terms=tuple(j for j in b.terms if j < p)) for b in whole.blocks]
        solution = Solution(
            blocks=[
                own for own, b in zip(blocks, whole.blocks, strict=True) if own.terms or not b.terms
            ],
            coef=whole.coef[:, :p],
            stalled=whole.stalled,
            center=whole.center,
            n_iter=whole.n_iter,
        )
        facts = facts_of(inner, margins=inner.margins[:p], profiles=inner.profiles[:p])
        problem = inner.problem.with_terms(range(p))
        return cls(problem=problem, solution=solution, inner=inner, curves=curves, **facts)

    def around_fit(self, inner: Fitted) -> "WithCurves":
        return self.of(inner, self.curves)

    @property
    def _p(self) -> int:
        return len(self.problem.names)

    @property
    def curved_terms(self) -> list[int]:
        return [curve.term for curve in self.curves]

    @property
    def distances(self) -> list[Distance]:
        return self.inner.distances

    # The fit is the inner one.

    @cached_property
    def eta(self) -> Array:
        return self.inner.eta

    @property
    def _own_rows(self) -> tuple[Array, Array | None]:
        return self.inner._own_rows

    @property
    def left_out_eta(self) -> Array:
        return self.inner.left_out_eta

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
        """A curve's parameters count for its term."""
        hat = self.inner.hat
        by_term = hat.enp_by_term[: self._p].copy()
        for curve, own in zip(self.curves, bend_columns(self.curves, self._p), strict=True):
            by_term[curve.term] += hat.enp_by_term[own].sum()
        return hat._replace(variances=hat.variances[:, : self._p], enp_by_term=by_term)

    # The coefficients are its first.

    def coefficients_at(self, places: Array) -> tuple[Array, Array]:
        coef, fell_back = self.inner.coefficients_at(places)
        return coef[:, : self._p], fell_back

    def beside_terms(self, design: Array, places: Array) -> Array | float:
        bends = all_bends(self.curves, design)
        further = self.inner.beside_terms(np.hstack([design, bends]), places)
        return np.asarray(bends @ self.inner.solution.coef[0, self._p :] + further)

    def errors_from(self, errors: Array) -> Array:
        return errors[:, : self._p]

    def errors_at(self, points: Array, X: Array) -> Array:
        errors = self.inner.errors.at(points, np.hstack([X, all_bends(self.curves, X)]))
        return errors[:, [*range(self._p), -1]]

    def from_working(self, coef: Array, errors: Array) -> tuple[Array, Array]:
        coef, errors = self.inner.from_working(coef, errors)
        return coef[:, : self._p], errors[:, : self._p]

    def global_estimates(self, at_means: bool) -> tuple[Array, Array]:
        coef, errors = self.inner.global_estimates(at_means)
        return coef[: self._p], errors[: self._p]

    def test_levels(self, alpha: float) -> Array:
        return self.inner.test_levels(alpha)[: self._p]

    # The curves.

    def effect(self, j: int, x: Array) -> tuple[Array, Array, Array]:
        """Return a term's curve at some values, that plus its average slope, and its error."""
        k, working = self.curved_terms.index(j), self.working
        own = np.r_[j, bend_columns(self.curves, self._p)[k]]
        columns = np.column_stack([x - self.problem.X[:, j].mean(), self.curves[k].bends(x)])
        coef, errors = working.solution.coef[:, own].mean(axis=0), working.errors.of_coef[0, own]
        correlations = self._correlations[np.ix_(own, own)]
        if j in self.solution.local_terms:  # whose mean is about as sure as a global slope
            errors[0] = working.ordinary.errors.of_coef[0, j]
        scaled = columns * errors
        variances = np.einsum("ij,jk,ik->i", scaled, correlations, scaled)
        return columns[:, 1:] @ coef[1:], columns @ coef, np.sqrt(variances)

    def bend_p_value(self, j: int) -> float:
        """Return the p-value of Wald's test that a term's curve is straight in this model."""
        own, working = bend_columns(self.curves, self._p)[self.curved_terms.index(j)], self.working
        ratios = working.solution.coef[0, own] / working.errors.of_coef[0, own]
        statistic = ratios @ np.linalg.pinv(self._correlations[own, own], hermitian=True) @ ratios
        return float(chi2.sf(statistic, len(ratios)))

    @property
    def _correlations(self) -> Array:
        return np.asarray(
            self.keep("curves", lambda: (self.working.errors.global_correlations,))[0]
        )


def curve_table(fitted: Fitted, term: str, values: Any, alpha: float) -> Table:
    """Return what `Results.curve` does."""
    names, curved = fitted.problem.names, fitted.curved_terms
    if not isinstance(fitted, WithCurves) or term not in [names[j] for j in curved]:
        others = f"Those with one are {quoted(names[j] for j in curved)}. " * bool(curved)
        raise ValueError(f"{term!r} has no curve. {others}To give it one, list it in curves.")
    j = names.index(term)
    if values is None:
        low, high = np.quantile(fitted.problem.X[:, j], _DRAWN)
        values = np.linspace(low, high, _STEPS)
    x = np.ravel(np.asarray(values, dtype=float))
    if not np.isfinite(x).all():
        raise ValueError(f"The values of {term!r} at which to read its curve must be finite.")
    curve, effect, errors = fitted.effect(j, x)
    reach = fitted.errors.critical_value(alpha) * errors
    columns = {"value": x, "curve": curve, "effect": effect, "std_error": errors}
    return Table(columns | {"lower": effect - reach, "upper": effect + reach}, f"Effect of {term}")
