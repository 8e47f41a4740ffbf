"""Global curves beside the slopes: natural cubic splines, as more columns of the design.

A feature ``x`` with a curve adds to the predictor::

    b x + Σ c(k) f(k)(x)

The ``f(k)`` are its *nonlinear spline basis*: with a constant and ``x``, they span the natural
cubic splines on its knots. So there are two fewer of them than knots. They are orthogonalised
against the constant and ``x``, so that the slope ``b`` keeps its meaning as the average.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.stats import chi2

from gwrkit._core.fitting import Problem, leverage_complement
from gwrkit._core.sums import Groups
from gwrkit._support.arrays import side_by_side
from gwrkit._support.typing import Array

#: The knots are at these quantiles. Beyond the outer ones, a few rows would decide any curvature.
_QUANTILES = np.linspace(0.02, 0.98, 6)
#: A feature with fewer values than this gets a curve only if the user names it.
_FEWEST_VALUES = 8
#: A curve needs this many knots, or one for each value of its feature, ...
_ENOUGH_KNOTS = 4
#: ... and with fewer than this, a natural spline is a straight line.
_FEWEST_KNOTS = 3
#: Knots are apart by at least this share of the outer ones' distance, or the basis has spikes.
_CLOSEST_KNOTS = 1e-3
#: A column adds nothing if the others explain all but this share of its norm.
_REDUNDANT = 1e-4
#: Residuals below this share of the response are rounding, which has no curves.
_EXACT = 1e-6
#: Curves are chosen only while the model has this many rows for each column.
_ROWS_A_COLUMN = 4
#: Each feature is tested beside the others' curves, until those repeat or after this many passes.
_MOST_PASSES = 3


class Curve(NamedTuple):
    """The nonlinear spline basis of one term, given by its values at the knots."""

    term: int
    knots: Array
    values: Array  # (knots, basis functions)

    def basis_at(self, x: Array) -> Array:
        """Return the basis at some values of the feature, as (values, basis functions).

        Each function is a straight line beyond the outer knots.
        """
        spline = CubicSpline(_rescaled(self.knots, self.knots), self.values, bc_type="natural")
        along = _rescaled(x, self.knots)
        inside = np.clip(along, 0.0, 1.0)
        return np.asarray(spline(inside) + (along - inside)[:, None] * spline(inside, 1))


def _rescaled(x: Array, knots: Array) -> Array:
    """Return ``x`` on the scale on which the outer knots are 0 and 1."""
    return np.asarray((x - knots[0]) / (knots[-1] - knots[0]))


def candidate_curve(term: int, x: Array) -> Curve | None:
    """Return a curve to test for a feature, or None if it has too few values for a test."""
    return raw_curve(term, x) if len(np.unique(x)) >= _FEWEST_VALUES else None


def raw_curve(term: int, x: Array) -> Curve | None:
    """Return a feature's curve, not yet orthogonalised, or None if it has too few values.

    Each basis function is 1 at one inner knot, and 0 at the other knots. Those are quantiles of
    the rows, or of the distinct values if too many rows tie.
    """
    distinct = np.unique(x)
    needed = max(min(_ENOUGH_KNOTS, len(distinct)), _FEWEST_KNOTS)
    for values in (x, distinct):
        knots = np.quantile(values, _QUANTILES, method="nearest")
        gaps = np.diff(knots, prepend=-np.inf)
        knots = knots[gaps > _CLOSEST_KNOTS * (knots[-1] - knots[0])]
        if len(knots) >= needed:
            return Curve(term, knots, np.eye(len(knots))[:, 1:-1])
    return None


def spline_bases(curves: Sequence[Curve], X: Array) -> Array:
    """Return the nonlinear spline bases of some curves side by side, at the rows of a design."""
    return np.hstack([X[:, :0], *(curve.basis_at(X[:, curve.term]) for curve in curves)])


def spline_columns(curves: Sequence[Curve], first: int = 0) -> list[slice]:
    """Return where the columns of each curve lie, if they begin at ``first``."""
    return side_by_side([curve.values.shape[1] for curve in curves], first)


def orthogonalised(
    curves: Sequence[Curve], X: Array, measure: Callable[[Array], Array]
) -> list[Curve]:
    """Return the curves with each basis orthogonal within itself, to a constant and to its feature.

    That holds once the linear map ``measure``, such as a whitening, is applied to the columns. Each
    then has a mean square of 1.
    """
    if not curves:
        return []
    full_bases = [_with_linear_part(curve) for curve in curves]
    columns = measure(spline_bases(full_bases, X))
    results = []
    for curve, of_curve in zip(full_bases, spline_columns(full_bases), strict=True):
        triangle = np.linalg.qr(columns[:, of_curve])[1]
        triangle *= np.sign(triangle.diagonal())[:, None] / np.sqrt(len(X))
        values = curve.values @ np.linalg.inv(triangle)
        results.append(curve._replace(values=values[:, 2:]))  # without the constant and the line
    return results


def _with_linear_part(curve: Curve) -> Curve:
    """Return the curve with a constant and a straight line before its nonlinear basis."""
    line = _rescaled(curve.knots, curve.knots)
    return curve._replace(values=np.c_[np.ones(len(line)), line, curve.values])


def with_curves(problem: Problem, curves: Sequence[Curve]) -> Problem:
    """Return the problem with some curves' nonlinear spline bases as further global columns."""
    if not curves:
        return problem
    terms = problem.terms
    for curve in curves:
        count = curve.values.shape[1]
        names = [f"bend {k + 1} of {problem.names[curve.term]}" for k in range(count)]
        terms = terms.extended(names, [terms.columns[curve.term]] * count)
    X = np.hstack([problem.X, spline_bases(curves, problem.X)])
    return replace(problem, X=X, terms=terms, free_terms=problem.may_vary)


def curve_p_value(
    basis: Array, residuals: Array, leverage: Array, spline: Array, clusters: Groups | None
) -> float:
    """Return the p-value for adding the columns ``spline`` to a fit on the orthonormal ``basis``.

    It is the robust score test. Let ``Q`` span what the columns add, and let the fit have the
    residuals ``e`` and the leverages ``h``. Then ``s' M⁻¹ s`` is chi-squared, where::

        s = Q'e          M = Q' diag(e² / (1 - h)) Q

    So uneven noise does not pass for a curve. With ``clusters``, the score contributions in ``M``
    are first summed within those, so that correlation within them does not either.
    """
    directions = new_directions(basis, spline)
    if directions.shape[1] == 0:
        return 1.0
    scores = directions.T @ residuals
    contributions = directions * (residuals / np.sqrt(leverage_complement(leverage)))[:, None]
    if clusters:
        contributions = clusters.totals(contributions)
    statistic = scores @ np.linalg.pinv(contributions.T @ contributions, hermitian=True) @ scores
    return float(chi2.sf(statistic, len(scores)))


def new_directions(basis: Array, columns: Array) -> Array:
    """Return an orthonormal basis of what some columns add to an orthonormal ``basis``."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    columns = columns - basis @ (basis.T @ columns)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    new = values > _REDUNDANT**2
    return np.asarray(columns @ (vectors[:, new] / np.sqrt(values[new])))


def choose_curves(
    basis: Array, y: Array, splines: list[Array], alpha: float, clusters: Groups | None
) -> tuple[Array, list[int]]:
    """Choose curves stepwise, by score tests at the significance level ``alpha``.

    Return each candidate's p-value beside the others that are chosen, and the positions of those.
    ``splines`` has each candidate's nonlinear spline basis, and ``basis`` orthonormal columns for
    the linear terms. The rows, or else the ``clusters``, must be independent.
    """
    chosen: set[int] = set()

    def p_value(k: int) -> float:
        """Test candidate ``k`` beside the linear terms and the other chosen curves."""
        null_basis = basis
        for other in sorted(chosen - {k}):
            null_basis = np.hstack([null_basis, new_directions(null_basis, splines[other])])
        if len(y) < _ROWS_A_COLUMN * (null_basis.shape[1] + splines[k].shape[1]):
            return 1.0
        residuals = y - null_basis @ (null_basis.T @ y)
        if np.linalg.norm(residuals) <= _EXACT * np.linalg.norm(y):
            return 1.0
        leverage = np.einsum("ij,ij->i", null_basis, null_basis)
        return curve_p_value(null_basis, residuals, leverage, splines[k], clusters)

    p_values = np.array([p_value(k) for k in range(len(splines))], dtype=float)
    if not (p_values <= alpha).any():
        return p_values, []
    for _ in range(_MOST_PASSES):
        before = set(chosen)
        for k in np.argsort(p_values, kind="stable").tolist():
            p_values[k] = p_value(k)
            if p_values[k] <= alpha:
                chosen.add(k)
            else:
                chosen.discard(k)
        if chosen == before:
            break
    return p_values, sorted(chosen)
