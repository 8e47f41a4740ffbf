"""What a scorer returns, and the scorer of every local least-squares fit that is not pooled.

A *scorer* takes a smoother and rising bandwidths. It returns a row for each bandwidth, with the
columns that `Tally` names.

Let ``U`` be what the local block leaves of any global columns and of y. The global coefficients
and the deviance follow exactly from a few cross products of ``U``. Only the global block's share of
the trace, at most about one for each term, is approximate: the smoother is taken to be symmetric.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from gwrkit._support.typing import Array, Rows
from gwrkit.core.cholesky import SINGULAR_IN_SEARCH, Cholesky, cross_products, packed_size
from gwrkit.core.fitting import CONFOUNDED, DirectModel, leverage_complement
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
    """Reduces kernel sums to totals over the rows, and those to a tally.

    The arrays are (columns, n), times the root of any prior weights.
    """

    local: Array
    responses: Array  # the global columns, and then y
    left: Array | None = None  # the global columns as back-fitting sees them; None for two-step
    peak: float = 1.0

    def __sizeof__(self) -> int:
        return self.local.nbytes + 2 * self.responses.nbytes

    def __call__(self, rows: Rows, sums: Array) -> Array:
        """Return each bandwidth's trace, singular fits, ``U'U``, its left-out form and ``L'U``."""
        p, size = len(self.local), packed_size(len(self.local))
        factors = Cholesky(sums[:size], p, SINGULAR_IN_SEARCH)
        x = factors.forward(self.local[:, None, rows])
        crossed = sums[size:].reshape(-1, p, *sums.shape[1:])
        fits = [np.einsum("pci,pci->ci", x, factors.forward(own)) for own in crossed]
        U = self.responses[:, rows] - np.stack(fits, axis=1)
        leverage = self.peak * np.einsum("pci,pci->ci", x, x)
        held_out = U / np.square(leverage_complement(leverage))[:, None]
        sides = [U, held_out] + ([] if self.left is None else [self.left[:, rows]])
        products = [(side @ U.transpose(0, 2, 1)).reshape(len(U), -1) for side in sides]
        return np.column_stack([leverage.sum(axis=1), factors.singular.sum(axis=1), *products])

    def tally(self, totals: Array) -> Array:
        """Turn the sum of those over all the rows into the columns of a `Tally`."""
        g, (enp, singular) = len(self.responses) - 1, totals.T[:2]
        products = totals[:, 2:].reshape(len(totals), -1, g + 1)
        squares, held_out, by_left = np.split(products, [g + 1, 2 * g + 2], axis=1)
        mix = np.ones((len(totals), g + 1))
        if g:
            system = (squares[:, :g] if self.left is None else by_left).copy()
            size = np.square(self.responses[:g]).sum() / g
            confounded = (
                np.linalg.svd(system[:, :, :g], compute_uv=False)[:, -1] <= CONFOUNDED * size
            )
            system[confounded] = np.eye(g, g + 1)
            inverse = np.linalg.inv(system[:, :, :g])
            mix[:, :g] = -np.einsum("cgh,ch->cg", inverse, system[:, :, g])
            enp = enp + np.einsum("cgh,chg->c", inverse, squares[:, :g, :g])
            enp, singular = np.where(confounded, np.nan, enp), singular + confounded
        deviance, left_out = (np.einsum("cg,cgh,ch->c", mix, A, mix) for A in (squares, held_out))
        return np.column_stack([deviance, enp, left_out, singular])

    def scorer(self, repeated: bool = False) -> Scorer:
        """Return the scorer. With ``repeated``, the same rows will be searched many times."""
        products = cross_products(self.local.T, *self.responses)
        reducer = cache(lambda peak: replace(self, peak=peak))  # so that workers are sent one

        def score(smoother: Smoother, bandwidths: Array) -> Array:
            r = len(self.responses)
            totals = np.zeros(
                (len(bandwidths), 2 + r * (2 * r + (r - 1) * (self.left is not None)))
            )
            reduce = reducer(smoother.peak)
            for which, part in scan(smoother, bandwidths, products, reduce, repeated):
                totals[which] += part
            return self.tally(totals)

        return score

    @classmethod
    def of(cls, X: Array, response: Array, w: Array) -> "LeastSquares":
        """Return the local regression of ``response`` on ``X``, with the row weights ``w``."""
        return cls(np.ascontiguousarray(X.T * np.sqrt(w)), (response * np.sqrt(w))[None])

    @classmethod
    def of_model(cls, model: DirectModel) -> "LeastSquares":
        """Return a Gaussian model of one local block and any global terms."""
        problem = model.problem
        root, local = np.sqrt(problem.w), cls.of(model.X, problem.response, problem.w)
        left = None if model.mixing.two_step else model.backfitted_columns.T * root
        return cls(local.local, np.vstack([model.Z.T * root, local.responses]), left)
