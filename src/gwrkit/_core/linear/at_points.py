"""The coefficients at any points, as a linear map of the response.

A local block's coefficients at a point are its local regression ``L`` there, of its *partial
residual*. That is the response ``z``, less what the other blocks fit at the rows::

    c(block) = L(block) (z - Σ x(k) c(k)),    summed over the terms k of the other blocks

A global term has one coefficient everywhere. That holds however the model was solved.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gwrkit._core.fitting import LocalRegression, with_fallback
from gwrkit._core.linear.base import LinearFit
from gwrkit._core.sums import Weights
from gwrkit._support.operators import linear_map
from gwrkit._support.typing import Array


class _Regression(NamedTuple):
    """A block's local regression around some of the points, and where it is identified."""

    regression: LocalRegression
    points: Array
    is_identified: Array


class CoefficientsAt:
    """The coefficients of a fit at some points, which are in spatial order.

    Its methods are in the solvers' units, and its `matrix` in the user's.
    """

    def __init__(self, fit: LinearFit, points: Array) -> None:
        self._fit = fit
        self._points = points
        self._scaling = fit.solution.scaling(fit.problem)
        self._X = self._scaling.apply(fit.problem.X)
        self._to_scaled = np.linalg.inv(self._scaling.to_user)
        self._global_terms = np.setdiff1d(np.arange(self._X.shape[1]), fit.solution.local_terms)
        self._blocks = fit.solution.local_blocks
        self._made: dict[int, list[_Regression]] = {}
        #: Whether one local block has every term, so that its partial residual is the response.
        self._is_one_block = len(self._blocks) == 1 and not len(self._global_terms)

    def _regressions(self, k: int) -> list[_Regression]:
        """Return a block's regression, and those of wider kernels where a prediction needs them."""
        if k in self._made:
            return self._made[k]
        block = self._blocks[k]
        found = []

        def evaluate(weights: Weights, points: Array) -> tuple[Array, Array]:
            regression = self._fit.regression(block, weights)
            is_singular = np.asarray(regression.unidentified.any(axis=1))
            found.append(_Regression(regression, points, ~is_singular))
            return is_singular.copy(), is_singular

        with_fallback(self._fit.problem, block, self._points, evaluate, keep=True)
        return self._made.setdefault(k, found)

    @property
    def matrix(self) -> LinearOperator:
        """The map from the response to the coefficients, which go point by point."""
        n, p = self._X.shape
        size = len(self._points) * p
        to_user = self._scaling.to_user
        return linear_map(
            (size, n),
            lambda Y: (to_user @ self.apply(Y)).reshape(size, -1),
            lambda a: self.transposed(to_user.T @ a.reshape(len(self._points), p, -1)),
        )

    def apply(self, Y: Array) -> Array:
        """Return the coefficients for some responses, as (points, terms, responses)."""
        fit = self._fit
        coef = np.zeros((len(self._points), self._X.shape[1], Y.shape[1]))
        parts = np.zeros((1, *coef.shape[1:]))
        if not self._is_one_block:
            at_rows = (self._to_scaled @ fit.apply(Y))[fit.of_row]
            coef[:, self._global_terms] = at_rows[0, self._global_terms]
            parts = at_rows * self._X[:, :, None]
        residuals = Y - parts.sum(axis=1)
        for k, block in enumerate(self._blocks):
            terms = np.array(block.terms)
            weighted = fit.v[:, None] * (residuals + parts[:, terms].sum(axis=1))
            for regression, points, is_identified in self._regressions(k):
                local = regression.coef(weighted)[is_identified]
                coef[np.ix_(points[is_identified], terms)] = local
        return coef

    def transposed(self, a: Array) -> Array:
        """Return the weights ``w`` for which ``w'z = sum(a * c)``, as (rows, columns).

        ``a`` is (points, terms, columns).
        """
        fit = self._fit
        n, p = self._X.shape
        of_partials = np.zeros((len(self._blocks), n, a.shape[2]))
        for k, block in enumerate(self._blocks):
            of_block = a[:, block.terms]
            for regression, points, is_identified in self._regressions(k) if of_block.any() else ():
                own = of_block[points] * is_identified[:, None, None]
                of_partials[k] += fit.v[:, None] * regression.transposed(own)
        total = of_partials.sum(axis=0)
        if self._is_one_block:
            return np.asarray(total)
        # A term at the rows lowers the partial residual of every block but its own.
        at_rows = np.repeat(-total[:, None], p, axis=1)
        for weights, block in zip(of_partials, self._blocks, strict=True):
            at_rows[:, block.terms] += weights[:, None]
        at_rows *= self._X[:, :, None]
        at_rows[:, self._global_terms] += a[:, self._global_terms].sum(axis=0) / n
        return np.asarray(total + fit.transposed(self._to_scaled.T @ at_rows))
