"""What a scorer returns, and how the sums of least-squares fits become that.

A *scorer* takes a smoother and rising bandwidths. It returns a row for each bandwidth, with the
columns that `Tally` names.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gwrkit._support.typing import Array, Rows
from gwrkit.core.fitting import (
    SINGULAR_IN_SEARCH,
    Cholesky,
    cross_products,
    leverage_complement,
    packed_size,
)
from gwrkit.core.sums import Smoother, scan

Scorer: TypeAlias = Callable[[Smoother, Array], Array]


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
