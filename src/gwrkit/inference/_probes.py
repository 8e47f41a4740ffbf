"""Traces and standard errors of a back-fitted model, from random signs pushed through it.

Each term's own smoother, as if the others were absent, has a known diagonal and variance. The
probes estimate only how the whole fit differs from that, so fewer are needed where the features
are nearly independent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gwrkit._runtime import spread
from gwrkit._typing import Array
from gwrkit.core.fitting import Problem, Sweep, Term, backfit
from gwrkit.inference._hat import Hat, row_squares, summed_squares

#: With this many probes, 99% of standard errors are within 8%, whatever the features.
_MOST_PROBES = 512
#: Fewer than this could not tell how many are needed.
_FEWEST_PROBES = 128
#: The error of a prediction is mostly the noise of a new row, so its probes can be few.
_PREDICTION_PROBES = 128
#: The probes that are pushed through together, by the most rows at which they fit in the cache.
_BLOCK_WIDTHS = ((25_000, 64), (60_000, 32), (np.inf, 16))
#: Sweeps end at this relative change, which is well below the noise of the probes.
_TOL = 5e-3
#: The terms' own variances serve as a control variate if they are under this many times the whole.
_USEFUL_CONTROL = 1.5
#: The control variate is noisy too, so it may not lower a variance below this share of itself.
_LEAST_CORRECTED = 0.25
#: The number of probes is set for this quantile of the places.
_NOISY_PLACES = 0.9


class _Estimates(NamedTuple):
    """What probes estimate. Each is (terms, n)."""

    variances: Array  # of the coefficients, in the user's units
    own_variances: Array  # of each term's own smoother
    diagonals: Array  # what the other terms add to each term's own leverage
    fitted: Array  # the variance of the fitted values, in the first row only
    at_means: Array  # the variance of the first scaled coefficient, likewise


class Prober:
    """Pushes seeded blocks of probes through the fit, in single precision."""

    def __init__(
        self,
        problem: Problem,
        term: Callable[[int], Term],
        order: list[int],
        v: Array,
        noise: Array,
    ) -> None:
        self._seed, self._accuracy = problem.seed, problem.accuracy or 1.0
        self._order, self._v, self._noise = order, v, noise
        self._width = next(width for rows, width in _BLOCK_WIDTHS if problem.n <= rows)
        self._terms, alone = [], []
        for j in range(len(order)):
            own = term(j)
            alone.append(own.variances(noise))
            own.weights.to_single()
            self._terms.append(own)
        self._alone = np.array(alone)  # the variance of each term's own smoother
        self._columns = np.array([own.x[:, 0] for own in self._terms])

    def hat(self, to_user: Array) -> Hat:
        """Probe until the standard errors are as accurate as was asked for."""
        known = to_user**2 @ self._alone
        totals, blocks = np.zeros((len(_Estimates._fields), *self._columns.shape)), 0
        tasks = range(self._blocks(_MOST_PROBES))
        while blocks < len(tasks):
            batch = tasks[blocks : max(blocks + 2, self._blocks(_FEWEST_PROBES))]
            for sums in spread(self._sums, batch, to_user, local=True, label="Standard errors"):
                totals, blocks = totals + sums, blocks + 1
            variances, own_variances, diagonals, fitted, at_means = _Estimates(*totals / blocks)
            # Where the terms cancel in the intercept, their own variances are no guide to its.
            guides = known < _USEFUL_CONTROL * variances
            corrected = variances + guides * (known - to_user**2 @ own_variances)
            corrected = np.maximum(corrected, _LEAST_CORRECTED * variances)
            explained = guides * (
                (to_user**2 / to_user.diagonal()[:, None] ** 2) ** 2 @ self._alone**2
            )
            explained /= (corrected / to_user.diagonal()[:, None] ** 2) ** 2
            noise = np.quantile(1 - np.minimum(explained, 1.0), _NOISY_PLACES, axis=1).max()
            if blocks >= self._blocks(_MOST_PROBES * noise):
                break
        diagonals += [term.leverage for term in self._terms]
        own_fitted = self._v @ (self._columns**2 * (self._alone - own_variances)).sum(axis=0)
        square_trace = float(self._v @ fitted[0] + own_fitted)
        first = max(
            at_means[0, 0] + self._alone[0, 0] - own_variances[0, 0],
            _LEAST_CORRECTED * at_means[0, 0],
        )
        return Hat(
            corrected.T, diagonals.sum(axis=0), diagonals.sum(axis=1), square_trace, float(first)
        )

    def sample(self) -> tuple[Array, Array]:
        """Return the responses of the coefficients and the residuals to a few probes."""

        def respond(number: int) -> tuple[Array, Array]:
            state = self._push(self._probes(number))
            return state.coef, state.residuals

        count = self._blocks(_PREDICTION_PROBES)
        coef, residuals = zip(*spread(respond, range(count), local=True), strict=True)
        scale = np.float32(count**-0.5)
        return np.concatenate(coef, axis=2) * scale, np.concatenate(residuals, axis=1) * scale

    def _blocks(self, probes: float) -> int:
        return int(np.ceil(probes * self._accuracy / self._width))

    def _probes(self, number: int) -> Array:
        rng = np.random.default_rng([self._seed, number])
        signs = rng.integers(0, 2, (len(self._v), self._width), dtype=np.int8) * 2 - 1
        return np.asarray(
            signs / np.sqrt(self._v * self._width / self._noise)[:, None], dtype=np.float32
        )

    def _push(self, probes: Array) -> Sweep:
        return backfit(self._terms, self._order, probes, _TOL)

    def _sums(self, number: int, to_user: Array) -> Array:
        """Return one block's estimates, stacked as `_Estimates`."""
        probes = self._probes(number)
        coef = self._push(probes).coef
        sums = np.zeros((len(_Estimates._fields), *self._columns.shape))
        named = _Estimates(*sums)
        named.variances[:], named.fitted[0] = summed_squares(coef, self._columns, to_user)
        named.at_means[0] = row_squares(coef[0])
        for j, term in enumerate(self._terms):
            own = term.coefficients(probes)
            named.own_variances[j] = row_squares(own)
            added = np.einsum("ik,ik->i", coef[j] - own, probes)
            named.diagonals[j] = self._v * self._columns[j] * added
        return sums
