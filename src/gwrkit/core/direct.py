"""Models of one local block and one global block, either of which may be empty.

Back-fitting these two blocks converges to the solution of a small system in the global
coefficients, so that system is solved directly. For counts and labels it is Newton's step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwrkit._typing import Array
from gwrkit.core.likelihood import PRECISE, ROUGH, Likelihood, global_fit, maximise, plain_start
from gwrkit.core.problem import Problem, Scaling
from gwrkit.core.solve import SINGULAR, SINGULAR_IN_SEARCH, cross_products, packed_size, solve_rows
from gwrkit.core.weights import Weights

_MOST_GLOBAL_STEPS = 30
#: In a search, a step this short is the last, and the local block follows it linearly.
_NEARLY_LINEAR = 5e-3
#: The information of a fit that is known to be identified is factored whatever its condition.
ANY_CONDITION = 1e-15


@dataclass
class LocalFit:
    """The local block fitted at some points, at given global coefficients. Units are scaled."""

    weights: Weights
    coef: Array  # (points, local terms)
    information: Array  # packed X'WVX
    toward_global: Array  # (points, global terms, local terms): the local fit of each column of Z
    hat: Array | None  # (X'WVX)⁻¹ x, at the fitted rows only
    unidentified: Array
    stalled: Array
    anchor_coef: Array | None = None  # a warm start, with NaN where the fit stalled
    anchor_estimates: Array | None = None

    @property
    def singular(self) -> Array:
        return np.asarray(self.unidentified.any(axis=1))


@dataclass
class DirectFit:
    """Both blocks fitted at the rows. Units are scaled."""

    local: LocalFit | None
    gamma: Array
    eta: Array  # without the problem's level, and for a Gaussian model without the offset
    leverage: Array
    influence: Array  # (global terms, n): the change in gamma for a change in y
    stalled: Array
    confounded: bool = False  # the local block can reproduce a global term


class DirectModel:
    """The design of a model with one local and one global block."""

    def __init__(
        self, problem: Problem, local_terms: Sequence[int], two_step: bool = False
    ) -> None:
        self.problem, self.two_step = problem, two_step
        self.local_terms = list(local_terms)
        self.global_terms = [j for j in range(len(problem.names)) if j not in local_terms]
        # Medians leave an indicator at zero, so that a few faint rows still identify it. A local
        # term can be shifted only if the intercept that absorbs the shift is local too.
        shift = np.median(problem.X, axis=0)
        if 0 not in self.local_terms:
            shift[self.local_terms] = 0.0
        self.scaling = Scaling.of(problem, shift)
        self.design = self.scaling.apply(problem.X)
        self.X = np.ascontiguousarray(self.design[:, self.local_terms])
        self.Z = np.ascontiguousarray(self.design[:, self.global_terms])

    @cached_property
    def _unshifted(self) -> Array:
        """The global columns as back-fitting sees them: beside a local intercept, not centred."""
        lift = self.scaling.shift / self.scaling.scale * (0 in self.local_terms)
        return np.asarray(self.Z + lift[self.global_terms])

    @cached_property
    def ordinary(self) -> tuple[Array, bool]:
        """The coefficients with every term global, and whether they converged."""
        problem = self.problem
        if problem.gaussian:
            return np.linalg.lstsq(self.design, problem.response, rcond=None)[0], True
        return global_fit(Likelihood(problem.family, self.design, problem.y, problem.offset))

    @cached_property
    def start(self) -> Array:
        """Where iterations begin."""
        coef, converged = self.ordinary
        problem = self.problem
        if converged:
            return coef
        return plain_start(Likelihood(problem.family, self.design, problem.y, problem.offset))

    def likelihood(self, gamma: Array, searching: bool = False) -> Likelihood:
        """Return the local block's model at the given global coefficients."""
        problem = self.problem
        tolerances = (ROUGH, SINGULAR_IN_SEARCH) if searching else (PRECISE, SINGULAR)
        offset = problem.offset + self.Z @ gamma
        return Likelihood(problem.family, self.X, problem.y, offset, *tolerances)

    def fit_local(
        self, weights: Weights, gamma: Array, warm: Array | None = None, searching: bool = False
    ) -> LocalFit:
        """Fit the local block at the points of ``weights``."""
        m, p, g = len(weights.points), self.X.shape[1], self.Z.shape[1]
        size = packed_size(p)
        own = [self.X[:, None]] if weights.points is self.problem.coords else []
        if self.problem.gaussian:
            response = self.problem.response - self.Z @ gamma
            sums = weights.sums(cross_products(self.X, *self.Z.T, response))
            right = np.concatenate([sums[:, size:].reshape(m, g + 1, p), *own], axis=1)
            tolerance = SINGULAR_IN_SEARCH if searching else SINGULAR
            solved, unidentified = solve_rows(sums[:, :size], right, tolerance)
            hat = solved[:, -1] if own else None
            never = np.zeros(m, dtype=bool)
            return LocalFit(
                weights, solved[:, g], sums[:, :size], solved[:, :g], hat, unidentified, never
            )

        start = np.tile(self.start[self.local_terms], (weights.n_anchors, 1))
        if warm is not None and warm.shape == start.shape:
            start = np.where(np.isnan(warm), start, warm)
        crossed = cross_products(self.X, *self.Z.T)[:, size:] if g else self.Z
        at_anchors = weights.at_anchors(
            maximise, self.likelihood(gamma, searching), crossed, own=start
        )
        coef, flags, sums = np.split(weights.interpolate(at_anchors), [p, 2 * p + 1], axis=1)
        right = np.concatenate([sums[:, size:].reshape(m, g, p), *own], axis=1)
        solved = solve_rows(sums[:, :size], right, ANY_CONDITION)[0] if right.size else right
        estimates, failed = at_anchors[:, :p], at_anchors[:, p : 2 * p + 1].sum(axis=1) > 0
        return LocalFit(
            weights,
            coef,
            sums[:, :size],
            solved[:, :g],
            solved[:, -1] if own else None,
            flags[:, :p] != 0,
            flags[:, p] != 0,
            np.where(failed[:, None], np.nan, estimates),
            estimates,
        )

    def fit(
        self, weights: Weights | None, warm: DirectFit | None = None, searching: bool = False
    ) -> DirectFit:
        """Fit both blocks. The caller must check the local fit's ``unidentified``."""
        if weights is None:
            return self._fit_global()
        gaussian, n = self.problem.gaussian, self.problem.n
        gamma = np.zeros(len(self.global_terms)) if gaussian else self.start[self.global_terms]
        start = None
        if warm is not None and warm.local is not None and not gaussian:
            gamma, start = warm.gamma, warm.local.anchor_coef
        step, previous = 0 * gamma, np.inf
        for remaining in reversed(range(_MOST_GLOBAL_STEPS)):
            local = self.fit_local(weights, gamma, start, searching)
            eta = self._predictor(local, gamma)
            v, residuals = self.working(eta)
            assert local.hat is not None
            leverage = weights.smoother.peak * v * np.einsum("ij,ij->i", local.hat, self.X)
            fit = DirectFit(local, gamma, eta, leverage, np.empty((0, n)), local.stalled)
            if not self.global_terms or local.unidentified.any():
                return fit
            leftover = self.Z - np.einsum("igp,ip->ig", local.toward_global, self.X)
            left = leftover if self.two_step else self._unshifted
            system = (left.T * v) @ leftover
            if np.linalg.svd(system, compute_uv=False)[-1] <= 1e-11 * v.sum():
                fit.confounded = True
                return fit
            proposal = np.linalg.solve(system, left.T @ residuals)
            size = float(np.abs(proposal).max())
            if gaussian or size < (_NEARLY_LINEAR if searching else 1e-8):
                local.coef = local.coef - np.einsum("igp,g->ip", local.toward_global, proposal)
                fit.gamma, fit.eta = gamma + proposal, eta + leftover @ proposal
                break
            if not remaining:
                fit.stalled = local.stalled | (size > ROUGH)
                break
            if size > 2 * previous:  # the last step went too far, so go half of it back
                step = step / 2
                gamma = gamma - step
            else:
                step, previous = proposal / max(size / 2, 1.0), size
                gamma = gamma + step
            start = local.anchor_coef
            if start is not None and len(start) == n and not weights.smoother.interpolates:
                start = start - np.einsum("igp,g->ip", local.toward_global, gamma - fit.gamma)
        fit.influence = np.linalg.solve(system, (left - self._smooth_transposed(local, left, v)).T)
        fit.leverage = leverage + v * np.einsum("ig,gi->i", leftover, fit.influence)
        return fit

    def working(self, eta: Array) -> tuple[Array, Array]:
        """Return the variances and the residuals at a linear predictor."""
        mu = self.problem.family.mean(eta)
        return self.problem.family.variance(mu), self.problem.response - mu

    def coefficients(self, local_coef: Array, gamma: Array) -> Array:
        """Return all coefficients in term order and in the user's units."""
        coef = np.empty((len(local_coef), len(self.problem.names)))
        coef[:, self.local_terms], coef[:, self.global_terms] = local_coef, gamma
        coef = coef @ self.scaling.to_user.T
        coef[:, 0] += self.problem.level
        return coef

    def _predictor(self, local: LocalFit | None, gamma: Array) -> Array:
        eta = self.Z @ gamma + (0.0 if self.problem.gaussian else self.problem.offset)
        return np.asarray(eta if local is None else eta + np.einsum("ij,ij->i", local.coef, self.X))

    def _fit_global(self) -> DirectFit:
        gamma, converged = self.ordinary
        eta = self._predictor(None, gamma)
        v, _ = self.working(eta)
        influence = np.linalg.pinv((self.Z.T * v) @ self.Z, hermitian=True) @ self.Z.T
        leverage = v * np.einsum("ig,gi->i", self.Z, influence)
        return DirectFit(None, gamma, eta, leverage, influence, np.full(len(eta), not converged))

    def _smooth_transposed(self, local: LocalFit, M: Array, v: Array) -> Array:
        """Return ``S' V M``, where ``S`` maps a change in y to the local block's predictor."""
        assert local.hat is not None
        outer = (M * v[:, None])[:, :, None] * local.hat[:, None, :]
        spread_out = local.weights.transposed(outer.reshape(len(M), -1)).reshape(outer.shape)
        return np.asarray(np.einsum("jgp,jp->jg", spread_out, self.X))
