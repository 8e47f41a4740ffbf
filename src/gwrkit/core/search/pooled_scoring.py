"""The scorers of pooled blocks, which also choose the strength at each bandwidth.

The rungs are the same for all bandwidths, so the fit at each rung is made once for every strength.
A bandwidth then costs its own sums, and one small solve for each strength.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable

import numpy as np

from gwrkit._runtime import batch_length, spread
from gwrkit._typing import Array
from gwrkit.core.fitting import (
    ANY_CONDITION,
    PILOT_STRENGTH,
    WORTH_KEEPING,
    Block,
    Cholesky,
    DirectModel,
    Problem,
    cross_products,
    diagonal_positions,
    fit_totals,
    leverage_complement,
    packed_size,
    quadratic,
    row_information,
)
from gwrkit.core.sums import (
    Smoother,
    Weights,
    all_sums,
    descent,
    halves,
    rung,
    shared_rung,
)

#: What ``pooling="auto"`` chooses from, in rows. The error is flat between neighbouring values;
#: a wider bandwidth does the work of a greater strength, and a weaker one predicts no better.
STRENGTHS = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0)

#: A search scores an even sample of at most this many rows, which bounds the memory of the rungs.
_MOST_SCORED = 50_000
#: A row's gain counts up to this many mean squared errors, which 1 normal error in 600 exceeds.
_MOST_GAIN = 10.0
#: The entries of the small matrices that are solved together, to stay in the processor's cache.
_CACHED_ENTRIES = 2**18
#: Newton's steps for the global terms of a likelihood, whose local fits follow them linearly.
_GLOBAL_STEPS = 4


class PooledScorer(ABC):
    """Scores each bandwidth at the strength with the least leave-one-out deviance.

    A *state* holds the coefficients of one level, as (terms, responses, strengths, rows). The
    responses are the global columns, then y, and last the row's own unit impulse, whose fit is
    the leverage.
    """

    def __init__(self, X: Array, information: Array, strengths: list[float]) -> None:
        self._n, self._scored = len(X), slice(None, None, -(-len(X) // _MOST_SCORED))
        self._x = np.ascontiguousarray(X[self._scored].T)
        self._strengths = strengths
        self._ridge = np.outer(information, strengths)[:, :, None]
        self._handicaps = np.ones(len(strengths))
        self._states: list[Array] = []
        self._states_for: Hashable = None
        self._chosen: dict[Hashable, float] = {}

    @abstractmethod
    def _sums(self, smoother: Smoother, bandwidths: Array) -> Array:
        """Return the sums of the cross products, as (columns, bandwidths, scored rows)."""

    @abstractmethod
    def _totals(self, fits: Array) -> Array:
        """Turn the fits to each response, at one strength, into deviance, enp and held-out."""

    def prefer(self, strength: float, margin: float) -> None:
        """Keep a strength unless another is better by ``margin`` units of AIC."""
        self._handicaps[np.equal(self._strengths, strength)] = 1 - margin / self._n

    def strength_at(self, smoother: Smoother, bandwidth: float) -> float:
        """Return the strength at which a bandwidth was scored."""
        return self._chosen[smoother.places.key, bandwidth]

    def __call__(self, smoother: Smoother, bandwidths: Array) -> Array:
        self._descend(smoother, descent(smoother, bandwidths[0]).depth)
        p, responses, _, m = self._states[0].shape
        most = batch_length(4 * m * (packed_size(p) + p * responses), len(bandwidths))
        tally = np.zeros((len(bandwidths), 4))
        for group in halves(slice(0, len(bandwidths)), most):
            sums = self._sums(smoother, bandwidths[group])
            tasks = list(zip(bandwidths[group].tolist(), sums.transpose(1, 0, 2), strict=True))
            tally[group, :3] = list(spread(self._score, tasks, smoother, local=True))
        return tally

    def _score(self, task: tuple[float, Array], smoother: Smoother) -> Array:
        (bandwidth, sums), m = task, self._x.shape[1]
        depth, share = descent(smoother, bandwidth)
        above, below = self._states[depth - 1 : depth + 1]
        ridge, fits = self._ridge * smoother.peak, np.empty(above.shape[1:])
        for rows in self._parts():
            x, own = self._x[:, rows], sums[:, rows]
            hat = self._factors(own, ridge).solve(x[:, None])
            fits[..., rows] = np.einsum("psi,pri->rsi", hat, self._right(own, x, smoother.peak))
            hat *= ridge
            for state, part in ((above, 1 - share), (below, share)):
                fits[..., rows] += part * np.einsum("psi,prsi->rsi", hat, state[..., rows])
        totals = np.array([self._totals(fit) for fit in fits.transpose(1, 0, 2)]) * (self._n / m)
        best = int(np.argmin(np.nan_to_num(totals[:, 2], nan=np.inf) * self._handicaps))
        self._chosen[smoother.places.key, bandwidth] = self._strengths[best]
        return np.asarray(totals[best])

    def _descend(self, smoother: Smoother, depth: int) -> None:
        """Make the states of the rungs down to ``depth``."""
        if self._states_for != (key := (smoother.places.key, smoother.adaptive)):
            self._states, self._states_for = [], key
        for i in range(len(self._states), depth + 1):
            sums, ridge = self._rung_sums(smoother, i), self._ridge * (i > 0)
            parts = spread(self._rung_state, self._parts(), sums, ridge, local=True)
            self._states.append(np.concatenate(list(parts), axis=-1))

    def _rung_sums(self, smoother: Smoother, depth: int) -> Array:
        own, bandwidth = rung(smoother, depth)
        return self._sums(own, np.array([bandwidth]))[:, 0]

    def _rung_state(self, rows: slice, sums: Array, ridge: Array) -> Array:
        right = self._right(sums[:, rows], self._x[:, rows], 1.0)[:, :, None]
        if self._states:
            right = right + ridge[:, None] * self._states[-1][..., rows]
        return self._factors(sums[:, rows], ridge).solve(right)

    def _parts(self) -> list[slice]:
        p, m = self._x.shape
        return halves(slice(0, m), _CACHED_ENTRIES // (len(self._strengths) * (p + 1) ** 2))

    def _factors(self, sums: Array, ridge: Array) -> Cholesky:
        p = len(ridge)
        packed = np.repeat(sums[: packed_size(p), None], ridge.shape[1], axis=1)
        packed[diagonal_positions(p)] += ridge
        return Cholesky(packed, p, ANY_CONDITION)

    @staticmethod
    def _right(sums: Array, x: Array, peak: float) -> Array:
        """Return each response's ``X'Wy``, as (terms, responses, rows)."""
        crossed = sums[packed_size(len(x)) :].reshape(-1, *x.shape)
        return np.concatenate([crossed, peak * x[None]]).transpose(1, 0, 2)


class _LinearScorer(PooledScorer):
    """Takes the sums of some cross products.

    With ``repeated`` the block will be searched many times, so its weights are worth keeping.
    """

    def __init__(
        self,
        problem: Problem,
        X: Array,
        information: Array,
        strengths: list[float],
        products: Array,
        repeated: bool,
    ) -> None:
        super().__init__(X, information, strengths)
        self._memo, self._products, self._repeated = problem.memo, products, repeated

    def _sums(self, smoother: Smoother, bandwidths: Array) -> Array:
        return all_sums(smoother, bandwidths, self._products, self._repeated, self._scored.step)

    def _rung_sums(self, smoother: Smoother, depth: int) -> Array:
        """Use the weights that the fit will use, if there is room to keep them until then."""
        if self._n > WORTH_KEEPING and not self._repeated:
            return super()._rung_sums(smoother, depth)
        weights = shared_rung(smoother, depth, self._memo.rungs)
        sums = weights.sums(self._products)
        self._memo.cache.put((weights.smoother.key, weights.bandwidth), weights, weights.nbytes)
        return np.ascontiguousarray(sums[self._scored].T)


class _LeastSquaresScorer(_LinearScorer):
    """Scores a Gaussian model with one pooled block."""

    def __init__(self, model: DirectModel, strengths: list[float]) -> None:
        problem, X = model.problem, model.X
        products = cross_products(X, *model.Z.T, problem.response)
        super().__init__(problem, X, row_information(X), strengths, products, repeated=False)
        self._y = problem.response[self._scored]
        self._global = _GlobalBlock(model, self._scored)

    def _totals(self, fits: Array) -> Array:
        errors, leverage = self._y - fits[-2], fits[-1]
        if len(fits) > 2:
            move, through_gamma = self._global.step(fits[:-2], errors, 1.0)
            errors, leverage = errors - move, leverage + through_gamma
        return _squared_totals(errors, leverage)


class _LikelihoodScorer(PooledScorer):
    """Scores a model of counts or labels with one pooled block.

    Its first two responses are the parts of `Quadratic.own_share`.
    """

    def __init__(self, model: DirectModel, strengths: list[float]) -> None:
        self._Z, self._pilot = model.Z, model.pilot(model.start[model.global_terms], True)
        super().__init__(model.X, row_information(model.X, self._pilot.variance), strengths)
        self._global = _GlobalBlock(model, self._scored)

    def _sums(self, smoother: Smoother, bandwidths: Array) -> Array:
        points, by_bandwidth = smoother.places.coords[self._scored], []
        for bandwidth in bandwidths:
            weights = Weights(smoother, bandwidth, points)
            fit = quadratic(weights, self._pilot, self._Z, self._strengths[0])
            own = fit.own_share(weights, self._pilot.model, self._scored).reshape(len(points), -1)
            information, crossed = np.split(fit.sums, [packed_size(len(self._x))], axis=1)
            by_bandwidth.append(np.hstack([information, own, crossed]).T)
        return np.stack(by_bandwidth, axis=1)

    def _totals(self, fits: Array) -> Array:
        model, (leverage, added), local = self._pilot.model, fits[:2], fits[-2]
        family, y = model.family, model.y[self._scored]
        eta, pull = local + model.offset[self._scored], added - leverage * local
        if self._Z.shape[1]:
            for _ in range(_GLOBAL_STEPS):
                mu = family.mean(eta)
                v = family.variance(mu)
                move, through_gamma = self._global.step(fits[2:-2], y - mu, v)
                eta, pull = eta + move, pull - leverage * move
            leverage, pull = leverage + v * through_gamma, pull + (y - mu) * through_gamma
        return np.array(fit_totals(family, y, eta, leverage, pull))


class _GlobalBlock:
    """The global terms of a mixed model, at the rows that are scored."""

    def __init__(self, model: DirectModel, scored: slice) -> None:
        self._Z = model.Z[scored]
        self._left = None if model.mixing.two_step else model.backfitted_columns[scored]

    def step(self, fits: Array, residuals: Array, v: Array | float) -> tuple[Array, Array]:
        """Return the move of the predictor in Newton's step, and each row's response to its y.

        ``fits`` are the local fits of the global columns. The response is that of the two-step
        method, which spares a pass over the weights; it sums to about the number of terms.
        """
        leftover = self._Z - fits.T
        left = leftover if self._left is None else self._left
        step = np.linalg.pinv((left.T * v) @ leftover) @ (left.T @ residuals)
        inverse = np.linalg.pinv((leftover.T * v) @ leftover)
        return leftover @ step, np.einsum("ig,ig->i", leftover @ inverse, leftover)


def pooled_scorer(model: DirectModel, block: Block) -> PooledScorer:
    """Return the scorer of a whole model whose local block is pooled."""
    strengths = _strengths(block)
    if model.problem.gaussian:
        return _LeastSquaresScorer(model, strengths)
    if block.pooling == "auto":
        strengths = [strength for strength in strengths if strength >= PILOT_STRENGTH]
    return _LikelihoodScorer(model, strengths)


class PooledTermScorer(_LinearScorer):
    """Scores one term of a back-fit for its partial residual, under the prior weights ``v``.

    With a bandwidth and a strength for every term, some choice will fit a few extreme rows by luck.
    So what any one row gains over a global term counts only up to a limit. Its losses count whole.
    """

    def __init__(self, problem: Problem, block: Block, x: Array, v: Array, residual: Array) -> None:
        root = np.sqrt(v)
        column = (x * root)[:, None]
        information = row_information(x[:, None], float(v.mean()))
        products = cross_products(column, residual * root)
        super().__init__(problem, column, information, _strengths(block), products, repeated=True)
        self._y, (squares, crossed) = (residual * root)[self._scored], products.sum(axis=0)
        own = self._x[0]
        self._global_losses = self._losses(np.array([own * crossed, own * own]) / squares)

    def _totals(self, fits: Array) -> Array:
        totals = _squared_totals(self._y - fits[0], fits[1])
        gains = self._global_losses - self._losses(fits)
        totals[2] += np.maximum(gains - _MOST_GAIN * self._global_losses.mean(), 0.0).sum()
        return totals

    def _losses(self, fits: Array) -> Array:
        return np.asarray(np.square((self._y - fits[0]) / leverage_complement(fits[1])))


def _squared_totals(errors: Array, leverage: Array) -> Array:
    held_out = errors / leverage_complement(leverage)
    return np.array([errors @ errors, leverage.sum(), held_out @ held_out])


def _strengths(block: Block) -> list[float]:
    return list(STRENGTHS) if block.pooling == "auto" else [block.strength]
