"""Traces and standard errors of a back-fitted model, from random signs pushed through it.

Each term has a *control*: a local regression on one column, whose variance is known and which
follows the term's coefficient closely. Its column is what the terms that are about as narrow, or
narrower, leave of the term's own. The probes estimate only how the whole fit differs from the
controls, so few are needed even where the features are correlated.
"""

from typing import NamedTuple

import numpy as np

from gwrkit._runtime import spread
from gwrkit._support.typing import Array
from gwrkit.core.fitting import Fits, Problem, Term, backfit, make_term
from gwrkit.inference._hat import Hat, row_squares, summed_squares

#: With this many probes, 99% of standard errors are within 8%, whatever the features.
_MOST_PROBES = 512
#: Fewer probes than this, or blocks of them, could not tell how many are needed.
_FEWEST_PROBES, _FEWEST_BLOCKS = 64, 4
#: The error of a prediction is mostly the noise of a new row, so its probes can be few.
_PREDICTION_PROBES = 128
#: The probes that go through together, by the most rows. Each takes 50 bytes a coefficient.
_BLOCK_WIDTHS = ((25_000, 32), (400_000, 16), (np.inf, 8))
#: Sweeps end at this relative change, which is well below the noise of the probes ...
_TOL = 1e-2
#: ... and at this one for a control's column, which need not be exact.
_CONTROL_TOL = 5e-2
#: A term competes with another if its trace is at least this share of the other's.
_COMPETING = 0.6
#: The controls serve the intercept if their variances are under this many times its own.
_USEFUL_CONTROL = 1.5
#: The controls are noisy too, so they may not lower a variance below this share of itself.
_LEAST_CORRECTED = 0.25
#: The number of probes is set for this quantile of the places.
_NOISY_PLACES = 0.9
_TINY = np.finfo(float).tiny


class _Estimates(NamedTuple):
    """What probes estimate. Each is (terms, n)."""

    variances: Array  # of the coefficients, in the user's units
    controls: Array  # the variances of the controls
    covariances: Array  # of each scaled coefficient with its control
    diagonals: Array  # what the other terms add to each term's own leverage
    fitted: Array  # the variance of the fitted values, in the first row only
    at_means: Array  # the variance of the first scaled coefficient, likewise


class Prober:
    """Pushes seeded blocks of probes through the fit, in single precision."""

    def __init__(
        self, problem: Problem, terms: list[Term], order: list[int], v: Array, noise: Array
    ) -> None:
        self._traces = [float(term.leverage.sum()) for term in terms]
        # Sweeps that begin with the narrowest term converge soonest.
        order = sorted(order, key=lambda j: -round(self._traces[j], 3))
        self._seed, self._accuracy = problem.seed, problem.accuracy or 1.0
        self._terms, self._order, self._v, self._noise = terms, order, v, noise
        self._width = next(width for rows, width in _BLOCK_WIDTHS if problem.n <= rows)
        self._columns = np.array([term.x[:, 0] for term in terms])

    def hat(self, to_user: Array) -> Hat:
        """Probe until the standard errors are as accurate as was asked for."""
        controls = [self._control(j) for j in range(len(self._terms))]
        known = np.array([control.variances(self._noise) for control in controls])
        self._to_single()
        totals, blocks = np.zeros((len(_Estimates._fields), *self._columns.shape)), 0
        wanted = max(self._blocks(_FEWEST_PROBES), _FEWEST_BLOCKS)
        while blocks < wanted:
            batch, shared = range(blocks, max(wanted, blocks + 2)), (controls, to_user)
            for sums in spread(self._sums, batch, *shared, local=True, label="Standard errors"):
                totals += sums
                blocks += 1
            found = _Estimates(*totals / blocks)
            # Regressed on its control, a coefficient has a known part and a rest that is probed.
            slopes = np.square(found.covariances / np.maximum(found.controls, _TINY))
            explained, gains = slopes * known, slopes * (known - found.controls)
            # Where the terms cancel in the intercept, their controls are no guide to it.
            guides = to_user**2 @ (explained - gains) < _USEFUL_CONTROL * found.variances
            variances = found.variances + guides * (to_user**2 @ gains)
            variances = np.maximum(variances, _LEAST_CORRECTED * found.variances)
            unit = to_user / to_user.diagonal()[:, None]
            steady = guides * (unit**4 @ explained**2)
            steady /= (variances / to_user.diagonal()[:, None] ** 2) ** 2
            noise = np.quantile(1 - np.minimum(steady, 1.0), _NOISY_PLACES, axis=1).max()
            wanted = self._blocks(_MOST_PROBES * noise) if np.isfinite(noise) else blocks
        diagonals = found.diagonals + [term.leverage for term in self._terms]
        first = max(found.at_means[0, 0] + gains[0, 0], _LEAST_CORRECTED * found.at_means[0, 0])
        square_trace = float(self._v @ (found.fitted[0] + (self._columns**2 * gains).sum(axis=0)))
        return Hat(
            variances.T, diagonals.sum(axis=0), diagonals.sum(axis=1), square_trace, float(first)
        )

    def sample(self) -> tuple[Array, Array]:
        """Return the responses of the coefficients and the residuals to a few probes."""

        def respond(number: int) -> tuple[Array, Array]:
            state = self._push(self._probes(number))
            return state.coef, state.residuals

        self._to_single()
        count = self._blocks(_PREDICTION_PROBES)
        coef, residuals = zip(*spread(respond, range(count), local=True), strict=True)
        scale = np.float32(count**-0.5)
        return np.concatenate(coef, axis=2) * scale, np.concatenate(residuals, axis=1) * scale

    def _blocks(self, probes: float) -> int:
        return int(np.ceil(probes * self._accuracy / self._width))

    def _control(self, j: int) -> Term:
        terms, least = self._terms, _COMPETING * self._traces[j]
        rivals = [terms[k] for k in self._order if k != j and self._traces[k] >= least]
        if not rivals:
            return terms[j]
        left = backfit(rivals, range(len(rivals)), terms[j].x, _CONTROL_TOL).residuals[:, 0]
        return make_term(terms[j].weights, left, self._v)

    def _to_single(self) -> None:
        for term in self._terms:
            term.weights.to_single()

    def _probes(self, number: int) -> Array:
        """Give each row a random sign in one probe of a block, and its neighbours in the others.

        Only rows that share a probe disturb each other's estimates, and those lie apart.
        """
        rng, n, width = np.random.default_rng([self._seed, number]), len(self._v), self._width
        runs = np.tile(np.arange(width), (-(-n // width), 1))
        probes = np.zeros((n, width), dtype=np.float32)
        sizes = rng.choice([-1, 1], n) * np.sqrt(self._noise / self._v)
        probes[np.arange(n), rng.permuted(runs, axis=1).ravel()[:n]] = sizes
        return probes

    def _push(self, probes: Array) -> Fits:
        """Fit probes without a start from the controls, which takes a closer tolerance."""
        return backfit(self._terms, self._order, probes, _TOL / 2)

    def _sums(self, number: int, controls: list[Term], to_user: Array) -> Array:
        """Return one block's estimates, stacked as `_Estimates`."""
        probes = self._probes(number)
        guides = np.array([control.coefficients(probes) for control in controls])
        coef = backfit(self._terms, self._order, probes, _TOL, start=guides).coef
        sums = np.zeros((len(_Estimates._fields), *self._columns.shape))
        named = _Estimates(*sums)
        named.variances[:], named.fitted[0] = summed_squares(coef, self._columns, to_user)
        named.at_means[0] = row_squares(coef[0])
        for j, (term, control) in enumerate(zip(self._terms, controls, strict=True)):
            guide, x = guides[j], self._columns[j]
            own = guide if control is term else term.coefficients(probes)
            named.controls[j] = row_squares(guide)
            named.covariances[j] = np.einsum("ik,ik->i", coef[j], guide)
            named.diagonals[j] = self._v * x * np.einsum("ik,ik->i", coef[j] - own, probes)
        return sums
