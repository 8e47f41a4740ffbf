"""The local regression on a single column, which is one step of back-fitting.

With ``w`` the kernel's weights around a point and ``v`` the row weights, the local constant
coefficient of a response ``r`` is ``Σ w v x r / Σ w v x²``. Pooled and polynomial fits are linear
in ``r`` too. ``C`` is the matrix from ``r`` to the coefficients at the rows, and ``x C``, which has
each row multiplied by its ``x``, is the hat matrix of the term alone.
"""

from functools import cached_property

import numpy as np

from gwrkit._core.fitting.blocks import Block
from gwrkit._core.fitting.local_regression import LocalRegression
from gwrkit._core.fitting.problem import Problem
from gwrkit._core.fitting.smoothers import weights_of
from gwrkit._core.sums import Purpose, Weights
from gwrkit._support.typing import Array


class Term:
    """The `LocalRegression` on one column ``x``, under the row weights ``v``.

    Responses have shape (n, responses), so that many can be pushed through the fit together.
    """

    def __init__(self, weights: Weights, x: Array, v: Array) -> None:
        self.weights = weights
        self.x = x[:, None]
        self.vx = (v * x)[:, None]
        self.v = v
        self._regression = LocalRegression.of(weights, self.x, v)
        self.unidentified = self._regression.unidentified[:, 0]

    def coefficients(self, response: Array) -> Array:
        """Return ``C response``, in the precision of the response."""
        products = response * self.vx.astype(response.dtype, copy=False)
        return self._regression.coef_of_products(products[:, None])[:, 0]

    def transposed(self, a: Array) -> Array:
        """Return ``C'a``."""
        return np.asarray(self.v.astype(a.dtype)[:, None] * self._regression.transposed(a[:, None]))

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of ``x C``."""
        return self._regression.leverage(self.v)

    def variances(self, noise: Array) -> Array:
        """Return the coefficients' variances, for a response with the variances ``noise / v``."""
        return self._regression.covariance(self.v * noise)[:, 0]

    def write_matrix(self, out: Array) -> None:
        """Write ``C`` into an n x n array."""
        kernels = self._regression.kernels
        matrices = self._regression.matrices
        np.multiply(kernels[0].matrix(self.vx), matrices[0][:, 0], out=out)
        for kernel, M in zip(kernels[1:], matrices[1:], strict=True):
            rows = kernel.matrix(self.vx)
            rows *= M[:, 0]
            out += rows


class _GlobalTerm(Term):
    """A term with one coefficient, which is not copied to every point."""

    @cached_property
    def _influence(self) -> Array:
        """The one distinct row of ``C``, as a column."""
        return np.asarray(self.vx * self._regression.matrices[0][0])

    def coefficients(self, response: Array) -> Array:
        gamma = self._influence.astype(response.dtype, copy=False).T @ response
        return np.broadcast_to(gamma, (len(self.unidentified), response.shape[1]))

    def transposed(self, a: Array) -> Array:
        return np.asarray(self._influence * a.sum(axis=0))


def make_term(weights: Weights, x: Array, v: Array) -> Term:
    """Return the term of a column ``x``, under a block's weights and the row weights ``v``."""
    if weights.smoother.places.is_global:
        return _GlobalTerm(weights, x, v)
    return Term(weights, x, v)


def fit_term(weights: Weights, x: Array, v: Array, response: Array) -> tuple[Array, Array]:
    """Return ``C response`` from one pass over the weights, and where it is unidentified."""
    regression, sums = LocalRegression.with_sums(weights, x[:, None], v, response)
    coef, unidentified = regression.solve(sums)
    return coef[:, :, 0], unidentified[:, 0]


def informs_everywhere(problem: Problem, x: Array) -> bool:
    """Whether a column has no zeros, or is whitened, so that no local fit on it is singular."""
    return bool(problem.whitened or x.all())


def term_weights(
    problem: Problem, block: Block, x: Array, purpose: Purpose = Purpose.FIT
) -> Weights:
    """Return the kernel weights of a term, kept so that they can be applied many times.

    They are coarse, that is between bins of rows, where the algorithm allows. But bins could hide a
    singular fit, so an unpooled column with zeros keeps fine weights.
    """
    weights = weights_of(problem, block, keep=True, purpose=purpose)
    return weights.coarsen() if block.is_pooled or informs_everywhere(problem, x) else weights
