"""The totals that criteria are made of, for many bandwidths of one block.

A *scorer* takes a smoother and rising bandwidths. It returns a row for each bandwidth, with the
columns that `Tally` names.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gwrkit._runtime import array_key
from gwrkit._typing import Array, Rows
from gwrkit.core.fitting import (
    SINGULAR_IN_SEARCH,
    AdditiveFit,
    Block,
    Cholesky,
    DirectFit,
    DirectModel,
    cross_products,
    fit_totals,
    leverage_complement,
    packed_size,
)
from gwrkit.core.search.pooled_scoring import PooledTermScorer, pooled_scorer
from gwrkit.core.sums import (
    ShellMoments,
    Smoother,
    Weights,
    all_sums,
    cached_weights,
    has_shells,
    scan,
)

Scorer: TypeAlias = Callable[[Smoother, Array], Array]
#: The moments of one partial residual, under the smoother that was scored last.
_Latest: TypeAlias = dict[Hashable, ShellMoments]

#: The latest fits that are kept as starts for the next. A refinement lies between three of them.
_WARM_FITS = 3
#: Once fits stall, a search goes no narrower than two bandwidths with this many times the best AIC.
_HOPELESS = 1.05
#: The difference of AIC that is commonly read as decisive.
_DECISIVE = 10.0
#: A sum of squares below this share of the greatest comes from the far tail of a kernel alone.
_FAINT = 1e-40
#: The moments of shells cost about as much as weighting for this many radii.
_WORTH_SHELLS = 6


class Tally(NamedTuple):
    """The columns of a scorer's result. Each is a sum over the rows."""

    deviance: Array
    enp: Array
    held_out: Array  # the leave-one-out deviance
    singular: Array  # above zero if some local fit is


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Reduces the kernel sums of weighted least-squares fits to their tally.

    ``columns`` is (terms, n) and ``response`` is (n,), each times the root of any prior weights.
    """

    columns: Array
    response: Array
    peak: float

    def __sizeof__(self) -> int:
        return self.columns.nbytes + self.response.nbytes

    def __call__(self, rows: Rows, sums: Array) -> Array:
        p = len(self.columns)
        factors = Cholesky(sums[: packed_size(p)], p, SINGULAR_IN_SEARCH)
        x, y = factors.forward(self.columns[:, None, rows]), factors.forward(sums[packed_size(p) :])
        squares = np.square(self.response[rows] - np.einsum("pci,pci->ci", x, y))
        leverage = self.peak * np.einsum("pci,pci->ci", x, x)
        held_out = squares / np.square(leverage_complement(leverage))
        by_row = Tally(squares, leverage, held_out, factors.singular)
        return np.column_stack([values.sum(axis=1) for values in by_row])


def least_squares_scorer(X: Array, response: Array, w: Array, repeated: bool = False) -> Scorer:
    """Return the scorer of a local regression of ``response`` on ``X``, with row weights ``w``."""
    X, response = X * np.sqrt(w)[:, None], response * np.sqrt(w)
    products, columns = cross_products(X, response), np.ascontiguousarray(X.T)
    reducer = cache(partial(LeastSquares, columns, response))  # so that workers are sent one

    def score(smoother: Smoother, bandwidths: Array) -> Array:
        totals = np.zeros((len(bandwidths), len(Tally._fields)))
        for which, part in scan(smoother, bandwidths, products, reducer(smoother.peak), repeated):
            totals[which] += part
        return totals

    return score


class TermScorers:
    """Scores the terms of a back-fit again and again, for changing partial residuals."""

    def __init__(self, fit: AdditiveFit) -> None:
        self._fit = fit
        self._root = np.sqrt(fit.problem.w)
        self._columns = fit.columns * self._root
        self._column_keys = [array_key(x) for x in self._columns]

    def of(self, j: int, block: Block, residual: Array) -> Scorer:
        """Return the scorer of term ``j``'s bandwidths for its partial residual."""
        fit = self._fit
        if block.is_pooled:
            return PooledTermScorer(fit.problem, block, fit.columns[j], fit.variances, residual)
        if fit.problem.gaussian and fit.problem.accuracy is None:
            return partial(self._exact, j, residual * self._root, {})
        return least_squares_scorer(fit.columns[j][:, None], residual, fit.variances, repeated=True)

    def _exact(
        self, j: int, residual: Array, latest: _Latest, smoother: Smoother, bandwidths: Array
    ) -> Array:
        """Score a Gaussian term, whose sums of ``x²`` do not depend on the residual."""
        x = self._columns[j]
        if has_shells(smoother) and (smoother.key in latest or len(bandwidths) >= _WORTH_SHELLS):
            sums = self._by_shells(j, residual, latest, smoother, bandwidths)
            # Where only a kernel's far tail identifies a fit, the series is too rough.
            if (faint := sums[0].min(axis=1) < _FAINT * sums[0].max()).any():
                sums[:, faint] = self._by_scanning(j, residual, smoother, bandwidths[faint])
        else:
            sums = self._by_scanning(j, residual, smoother, bandwidths)
        return LeastSquares(x[None], residual, smoother.peak)(slice(0, len(x)), sums)

    def _by_shells(
        self, j: int, residual: Array, latest: _Latest, smoother: Smoother, radii: Array
    ) -> Array:
        x, kept = self._columns[j], self._fit.problem.memo.cache
        squares = kept.get(key := ("shells", self._column_keys[j], smoother.key))
        if squares is None or squares.narrowest > radii[0]:
            squares = ShellMoments(smoother, x * x, radii[0])
            kept.put(key, squares, squares.nbytes)
        if smoother.key not in latest or latest[smoother.key].narrowest > radii[0]:
            latest.clear()
            latest[smoother.key] = ShellMoments(smoother, x * residual, radii[0])
        return np.stack([squares.sums(radii), latest[smoother.key].sums(radii)])

    def _by_scanning(self, j: int, residual: Array, smoother: Smoother, bandwidths: Array) -> Array:
        x, kept = self._columns[j], self._fit.problem.memo.cache
        term = ("denominators", self._column_keys[j], smoother.key)
        keys = [(term, bandwidth) for bandwidth in bandwidths.tolist()]
        known = [kept.get(key) for key in keys]
        products = cross_products(x[:, None], residual)
        if any(denominators is None for denominators in known):
            sums = all_sums(smoother, bandwidths, products, repeated=True)
            for key, denominators in zip(keys, sums[0], strict=True):
                kept.put(key, denominators.copy(), denominators.nbytes)
        else:
            numerators = all_sums(smoother, bandwidths, products[:, 1:], repeated=True)
            sums = np.stack([known, numerators[0]])
        return sums


def is_least_squares(model: DirectModel, block: Block) -> bool:
    """Whether one pass of kernel sums is enough to score the model."""
    return model.problem.gaussian and (block.is_pooled or not model.global_terms)


def direct_scorer(model: DirectModel, block: Block) -> Scorer:
    """Return the scorer of a whole model with one local block."""
    if block.is_pooled:
        return pooled_scorer(model, block)
    if is_least_squares(model, block):
        return least_squares_scorer(model.X, model.problem.response, model.problem.w)
    return _RefittingScorer(model)


class _RefittingScorer:
    """Scores a mixed model or a likelihood, by fitting it at each bandwidth."""

    def __init__(self, model: DirectModel) -> None:
        self._model = model
        self._ordinary = DirectModel(model.problem, []).fit(None)
        self._recent: dict[float, DirectFit] = {}

    def __call__(self, smoother: Smoother, bandwidths: Array) -> Array:
        totals = np.tile([np.nan, np.nan, np.nan, 0.0], (len(bandwidths), 1))
        columns = Tally(*totals.T)
        # Wide fits lie nearest the global one, and give the narrower ones their start.
        for i in reversed(range(len(bandwidths))):
            fit = self._fit(smoother, float(bandwidths[i]))
            if fit.confounded or fit.unidentified:
                columns.singular[: i + 1] = 1.0  # a narrower kernel holds fewer rows still
                break
            totals[i, :-1] = self._totals(fit)
            if self._is_global_in_disguise(fit, totals[i]):
                totals[i, :-1] = np.nan
                break
            aic = columns.deviance[i:] + 2 * columns.enp[i:]
            if fit.stalled.any() and len(aic) > 2 and aic[0] > aic[1] > _HOPELESS * aic.min():
                break  # narrower fits stall ever more often, which is slow, and they are far worse
            if not self._model.problem.gaussian:
                self._recent[float(bandwidths[i])] = fit
                if len(self._recent) > _WARM_FITS:
                    del self._recent[next(iter(self._recent))]
        return totals

    def _fit(self, smoother: Smoother, bandwidth: float) -> DirectFit:
        nearest = min(self._recent, key=lambda other: abs(1 / other - 1 / bandwidth), default=0.0)
        warm = self._recent.get(nearest)
        if not self._model.global_terms:
            return self._model.fit(Weights(smoother, bandwidth), warm, searching=True)
        with cached_weights(smoother, bandwidth) as weights:
            return self._model.fit(weights, warm, searching=True)

    def _is_global_in_disguise(self, fit: DirectFit, tally: Array) -> bool:
        """Whether most places stalled, and the score is therefore just the global model's."""
        if self._ordinary.stalled.any() or fit.stalled.mean() <= 0.5:
            return False
        gain = self._totals(self._ordinary)[:2] - tally[:2]  # in deviance and in parameters
        return bool(gain @ [1, 2] < _DECISIVE)

    def _totals(self, fit: DirectFit) -> Array:
        """Return the totals, with the places that stalled scored as the global model scores them.

        Such a place fits its own row perfectly, which says nothing for the bandwidth.
        """
        problem = self._model.problem
        eta = np.where(fit.stalled, self._ordinary.eta, fit.eta)
        leverage = np.where(fit.stalled, self._ordinary.leverage, fit.leverage)
        return np.array(fit_totals(problem.family, problem.response, problem.w, eta, leverage))
