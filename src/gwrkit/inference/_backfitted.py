"""Inference for back-fitted models.

The fit is linear in the working response. Pushing the columns of the identity through it gives
every operator exactly, in n³ time. Pushing random signs through it gives their row sums of
squares and their traces, in time proportional to n.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gwrkit._messages import warn
from gwrkit._runtime import batch_length, reserve, spread
from gwrkit._typing import Array
from gwrkit.core.additive import sweep_order, term_scaling
from gwrkit.core.backfit import Term, sweeps
from gwrkit.core.ordering import halves
from gwrkit.core.prediction import term_at
from gwrkit.core.problem import Problem
from gwrkit.core.solution import Solution
from gwrkit.core.weights import Weights
from gwrkit.inference._exact import exact_operators
from gwrkit.inference._hat import Hat

_PROBES = 512  # 99% of standard errors are then within 8%
_PREDICTION_PROBES = 64
_PROBE_TOL = 3e-3
_MOST_SWEEPS = 300


class _Response(NamedTuple):
    """The fit's response to some inputs, scaled so that row sums of squares add to variances."""

    coef: Array  # (terms, n, inputs)
    residuals: Array  # (n, inputs)
    diagonals: Array  # (terms, n): adds up to the diagonal of each term's hat matrix


def reserve_exact(n: int, terms: int) -> None:
    """Refuse exact inference that would not fit in memory."""
    reserve(
        8.0 * n * n * (terms + 5),
        f"Exact inference for {terms} separately weighted terms at {n:,} rows",
        "Use algorithm='approximate', whose memory grows with the rows, not with their square.",
    )


class BackfitInference:
    """Standard errors and traces of a back-fitted model."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        assert solution.variances is not None
        self.problem, self.solution, self.v = problem, solution, solution.variances
        self.scaling = term_scaling(problem, solution.center)
        self.columns = self.scaling.apply(problem.X).T

    def hat(self) -> Hat:
        to_user, squares = self.scaling.to_user, np.zeros(self.columns.shape)
        diagonals, square_trace = np.zeros(self.columns.shape), 0.0
        for response in self._responses(_PROBES):
            diagonals += response.diagonals
            for rows in halves(slice(0, self.problem.n), 2**18 // response.coef.shape[2]):
                coef = response.coef[:, rows]
                squares[1:, rows] += _row_squares(coef[1:]) * to_user.diagonal()[1:, None] ** 2
                first = np.tensordot(to_user[0], coef, axes=1)
                fitted = np.einsum("ji,jik->ik", self.columns[:, rows].astype(coef.dtype), coef)
                squares[0, rows] += _row_squares(first)
                square_trace += float(self.v[rows] @ _row_squares(fitted))
        return Hat(squares.T, diagonals.sum(axis=0), diagonals.sum(axis=1), square_trace)

    def predictor_variance(self, points: Array, X: Array) -> Array:
        """Return the variance of the linear predictor at new places, for unit dispersion."""
        design, partials = self.scaling.apply(X), self._partials
        variances = np.empty(len(points))
        for rows in halves(
            slice(0, len(points)), batch_length(24 * partials.shape[2], len(points))
        ):
            variances[rows] = _row_squares(
                sum(
                    design[rows, [j]].reshape(-1, 1)
                    * term_at(self.problem, self.solution, j, points[rows], partial)[0]
                    for j, partial in enumerate(partials)
                )
            )
        return variances

    @cached_property
    def _partials(self) -> Array:
        """The response of what each term is fitted to."""
        parts = []
        for coef, residuals, _ in self._responses(_PREDICTION_PROBES):
            coef *= self.columns[:, :, None].astype(coef.dtype)
            coef += residuals
            parts.append(coef)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def _term(self, j: int) -> Term:
        block = self.solution.blocks[j]
        weights = Weights(self.problem.smoother(block), block.width, keep=True)
        return Term(weights, self.columns[j], self.v)

    def _responses(self, probes: int) -> Iterator[_Response]:
        if self.problem.accuracy is None:
            return iter([self._exact()])
        terms = [self._term(j) for j in range(len(self.columns))]
        for term in terms:
            term.weights.to_single()
        width = 64 if self.problem.n <= 12_000 else 16
        count = max(round(probes * self.problem.accuracy / width), 1)
        order = sweep_order(self.problem)
        return spread(
            self._probe,
            range(count),
            terms,
            order,
            width,
            count,
            local=True,
            label="Standard errors",
        )

    def _exact(self) -> _Response:
        reserve_exact(self.problem.n, len(self.columns))
        blocks = self.solution.blocks
        pivot = min(range(len(blocks)), key=lambda j: (not blocks[j].is_global, blocks[j].width))
        coef, residuals = exact_operators(self._term, self.columns, pivot)
        diagonals = np.einsum("jii->ji", coef) * self.columns
        if not self.problem.gaussian:
            coef /= np.sqrt(self.v)
            residuals /= np.sqrt(self.v)
        return _Response(coef, residuals, diagonals)

    def _probe(
        self, number: int, terms: list[Term], order: list[int], width: int, count: int
    ) -> _Response:
        p, n = self.columns.shape
        rng, root = np.random.default_rng([self.problem.seed, number]), np.sqrt(self.v)[:, None]
        signs = rng.integers(0, 2, (n, width), dtype=np.int8) * 2 - 1
        probes = (signs / root / np.sqrt(width * count)).astype(np.float32)
        start = np.zeros((p, n, width), dtype=np.float32)
        for done, state in enumerate(sweeps(terms, order, probes, start, memory=5)):
            if (_sizes(state.change) <= _PROBE_TOL * _sizes(state.parts)).all():
                break
            if done == _MOST_SWEEPS:
                warn(
                    "The standard errors did not converge, as some features are nearly collinear. "
                    "Use center=True, drop one of those features, or use algorithm='exact'.",
                    ConvergenceWarning,
                )
                break
        # Each term's own smoother has a known diagonal, so only the difference is estimated.
        diagonals = np.empty((p, n))
        for j, term in enumerate(terms):
            difference = np.einsum("ik,ik->i", state.coef[j] - term.coefficients(probes), probes)
            diagonals[j] = self.v * self.columns[j] * difference + term.leverage / count
        return _Response(state.coef, state.residuals, diagonals)


def _sizes(parts: Array) -> Array:
    return np.sqrt([np.vdot(part, part) for part in parts])


def _row_squares(values: Array) -> Array:
    return np.asarray(np.einsum("...k,...k->...", values, values), dtype=float)
