"""The totals that criteria are made of, for many bandwidths of one block.

A scorer takes a smoother and rising bandwidths. It returns a row for each bandwidth: the
deviance, the effective parameters, the leave-one-out deviance and the count of singular fits.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np

from gwrkit._cache import Cache
from gwrkit._typing import Array
from gwrkit.core.direct import DirectFit, DirectModel
from gwrkit.core.scan import all_sums, scan
from gwrkit.core.smoother import Smoother
from gwrkit.core.solve import SINGULAR_IN_SEARCH, Cholesky, cross_products, packed_size
from gwrkit.core.weights import Weights, remember, shared_weights
from gwrkit.families import Family

Scorer: TypeAlias = Callable[[Smoother, Array], Array]

#: The least ``1 - leverage`` that is divided by.
LEAST_SLACK = 1e-12


def held_out_deviance(family: Family, y: Array, eta: Array, leverage: Array) -> Array:
    """Return each row's deviance when it is left out: exact for a Gaussian GWR, else one step."""
    mu = family.mean(eta)
    shift = leverage / np.maximum(1 - leverage, LEAST_SLACK) * (y - mu) / family.variance(mu)
    return family.unit_deviance(y, family.mean(eta - shift))


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Judges weighted least-squares fits from their kernel sums.

    ``columns`` is (terms, n) and ``response`` is (n,), each times the root of any prior weights.
    """

    columns: Array
    response: Array
    peak: float

    def __sizeof__(self) -> int:
        return self.columns.nbytes + self.response.nbytes

    def __call__(self, rows: slice, sums: Array) -> Array:
        p = len(self.columns)
        factors = Cholesky(sums[: packed_size(p)], p, SINGULAR_IN_SEARCH)
        x, y = factors.forward(self.columns[:, None, rows]), factors.forward(sums[packed_size(p) :])
        squares = np.square(self.response[rows] - np.einsum("pci,pci->ci", x, y))
        leverage = self.peak * np.einsum("pci,pci->ci", x, x)
        held_out = squares / np.square(np.maximum(1 - leverage, LEAST_SLACK))
        totals = (squares, leverage, held_out, factors.singular)
        return np.column_stack([total.sum(axis=1) for total in totals])


def least_squares_scorer(X: Array, response: Array, repeated: bool = False) -> Scorer:
    """Return the scorer of a local regression of ``response`` on ``X``."""
    products, columns = cross_products(X, response), np.ascontiguousarray(X.T)

    judges = cache(partial(LeastSquares, columns, response))  # so that workers are sent one

    def score(smoother: Smoother, bandwidths: Array) -> Array:
        judge = judges(smoother.peak)
        return add_up(scan(smoother, bandwidths, products, judge, repeated), len(bandwidths))

    return score


class TermScorer:
    """Scores the regression on one column again and again, for changing responses.

    Its denominators do not depend on the response, so they are kept.
    """

    def __init__(self, x: Array, cache: Cache) -> None:
        self._x, self._cache = x, cache

    def on(self, response: Array) -> Scorer:
        """Return the scorer for a response."""
        x = self._x

        def score(smoother: Smoother, bandwidths: Array) -> Array:
            keys = [(self, id(smoother.places), bandwidth) for bandwidth in bandwidths.tolist()]
            known = [self._cache.get(key) for key in keys]
            products = cross_products(x[:, None], response)
            if any(denominators is None for denominators in known):
                sums = all_sums(smoother, bandwidths, products, repeated=True)
                for key, denominators in zip(keys, sums[0], strict=True):
                    self._cache.put(key, denominators.copy(), denominators.nbytes)
            else:
                numerators = all_sums(smoother, bandwidths, products[:, 1:], repeated=True)
                sums = np.stack([known, numerators[0]])
            return LeastSquares(x[None], response, smoother.peak)(slice(0, len(x)), sums)

        return score


def add_up(verdicts: Iterable[tuple[slice, Any]], count: int) -> Array:
    """Add the verdicts of a scan into a row for each bandwidth."""
    totals = np.zeros((count, 4))
    for which, verdict in verdicts:
        totals[which] += verdict
    return totals


def is_least_squares(model: DirectModel) -> bool:
    """Whether one pass of kernel sums is enough to score the model."""
    return model.problem.gaussian and not model.global_terms


def direct_scorer(model: DirectModel) -> Scorer:
    """Return the scorer of a whole model with one local block."""
    if is_least_squares(model):
        return least_squares_scorer(model.X, model.problem.response)
    ordinary = DirectModel(model.problem, []).fit(None)
    recent: dict[float, DirectFit] = {}

    def score(smoother: Smoother, bandwidths: Array) -> Array:
        totals = np.tile([np.nan, np.nan, np.nan, 0.0], (len(bandwidths), 1))
        # Wide fits lie nearest the global one, and give the narrower ones their start.
        for i in reversed(range(len(bandwidths))):
            bandwidth = float(bandwidths[i])
            nearest = min(recent, key=lambda other: abs(1 / other - 1 / bandwidth), default=None)
            reused = bool(model.global_terms)
            weights = (shared_weights if reused else Weights)(smoother, bandwidth)
            fit = model.fit(weights, recent.get(nearest or 0.0), searching=True)
            if reused:
                remember(weights)
            totals[i] = direct_totals(model, fit, ordinary)
            if totals[i, 3]:
                totals[:i, 3] = totals[i, 3]  # a narrower kernel holds fewer rows still
                break
            cost = totals[i:, 0] + 2 * totals[i:, 1]
            if fit.stalled.any() and len(cost) > 2 and cost[0] > cost[1] > 1.05 * cost.min():
                break  # narrower fits stall ever more often, which is slow, and they are far worse
            if not model.problem.gaussian:
                recent[bandwidth] = fit
                if len(recent) > 3:
                    del recent[next(iter(recent))]
        return totals

    return score


def direct_totals(model: DirectModel, fit: DirectFit, ordinary: DirectFit) -> Array:
    """Return the totals of a fit.

    A place whose likelihood has no maximum fits its own row perfectly, which says nothing for
    the bandwidth. It is scored as the ``ordinary``, global fit scores it.
    """
    family, y = model.problem.family, model.problem.response
    if fit.confounded or (fit.local is not None and fit.local.unidentified.any()):
        return np.array([np.nan, np.nan, np.nan, 1.0])
    eta = np.where(fit.stalled, ordinary.eta, fit.eta)
    leverage = np.where(fit.stalled, ordinary.leverage, fit.leverage)
    deviance = family.unit_deviance(y, family.mean(eta)).sum()
    return np.array(
        [deviance, leverage.sum(), held_out_deviance(family, y, eta, leverage).sum(), 0]
    )
