"""Scoring a Gaussian mixed model from one pass of kernel sums, under the approximate algorithm.

Let ``U`` be what the local block leaves of the global columns and of y. The global coefficients
and the deviance follow exactly from a few cross products of ``U``. Only the global block's share of
the trace, at most about one for each term, is approximate: the smoother is taken to be symmetric.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from gwrkit._support.typing import Array, Rows
from gwrkit.core.fitting import (
    CONFOUNDED,
    SINGULAR_IN_SEARCH,
    Cholesky,
    DirectModel,
    cross_products,
    leverage_complement,
    packed_size,
)
from gwrkit.core.search.tally import Scorer, Tally
from gwrkit.core.sums import Smoother, scan


@dataclass(frozen=True, eq=False)
class _Leftovers:
    """Reduces kernel sums to ``L'U``, ``U'U`` and its leave-one-out form, the trace and the faults.

    The arrays are (columns, n), times the root of any prior weights.
    """

    local: Array
    responses: Array  # the global columns, and then y
    left: Array  # the global columns as back-fitting sees them, and then y
    peak: float

    def __sizeof__(self) -> int:
        return self.local.nbytes + 2 * self.responses.nbytes

    def __call__(self, rows: Rows, sums: Array) -> tuple[Array, Array]:
        p, x = len(self.local), self.local[:, None, rows]
        factors = Cholesky(sums[: packed_size(p)], p, SINGULAR_IN_SEARCH)
        hat = factors.solve(x)
        crossed = sums[packed_size(p) :].reshape(-1, *hat.shape)
        U = self.responses[:, rows] - np.einsum("rpci,pci->cri", crossed, hat)
        leverage = self.peak * (hat * x).sum(axis=0)
        held_out = U / np.square(leverage_complement(leverage))[:, None]
        products = [A @ U.transpose(0, 2, 1) for A in (self.left[:, rows], U, held_out)]
        counts = np.column_stack([leverage.sum(axis=1), factors.singular.sum(axis=1)])
        return np.stack(products, axis=1), counts


def mixed_scorer(model: DirectModel) -> Scorer:
    """Return the scorer of a model with both local and global terms."""
    problem, g = model.problem, len(model.global_terms)
    X, responses, left = (
        np.ascontiguousarray(np.column_stack(parts).T * np.sqrt(problem.w))
        for parts in (
            [model.X],
            [model.Z, problem.response],
            [model.backfitted_columns, problem.response],
        )
    )
    columns = cross_products(X.T, *responses)
    reducer = cache(partial(_Leftovers, X, responses, left))  # so that workers are sent one

    def tally(products: Array, enp: float, singular: float) -> Tally:
        by_left, squares, held_out = products
        system = (squares if model.mixing.two_step else by_left)[:g]
        if np.linalg.svd(system[:, :g], compute_uv=False)[-1] <= CONFOUNDED * problem.w.sum():
            return Tally(*np.array([np.nan, np.nan, np.nan, 1.0]))
        mix = np.append(-np.linalg.solve(system[:, :g], system[:, g]), 1.0)
        enp += np.trace(np.linalg.solve(system[:, :g], squares[:g, :g]))
        return Tally(*np.array([mix @ squares @ mix, enp, mix @ held_out @ mix, singular]))

    def score(smoother: Smoother, bandwidths: Array) -> Array:
        products, counts = (
            np.zeros((len(bandwidths), 3, g + 1, g + 1)),
            np.zeros((len(bandwidths), 2)),
        )
        for which, part in scan(smoother, bandwidths, columns, reducer(smoother.peak)):
            products[which] += part[0]
            counts[which] += part[1]
        return np.array([tally(own, *row) for own, row in zip(products, counts, strict=True)])

    return score
