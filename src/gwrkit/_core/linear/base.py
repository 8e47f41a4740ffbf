"""What every fitted model can do as a linear operator.

At given bandwidths, the coefficients are ``b = C z``, and the fitted predictor is ``S z``. Here
``z`` is y, or for counts and labels the working response of IRLS at the fit. With ``v`` the IRLS
weights, row ``i`` of ``z`` has the variance ``noise(i) / v(i)``, so the covariance of ``b`` is
``C diag(noise / v) C'``.

Tukey's *twicing* adds the fit of the residuals, which gives ``C (2I - S) z``. That removes
most of the bias of smoothing.

No method needs an array of rows by rows, except those of an exact back-fit.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gwrkit._core.fitting import (
    Block,
    LocalRegression,
    Problem,
    RowInfluence,
    Solution,
    working_residuals,
)
from gwrkit._core.linear.hat import Hat
from gwrkit._core.sums import Weights
from gwrkit._support.operators import linear_map
from gwrkit._support.typing import EVERY_ROW, Array, Rows

#: Without a control variate, this many Hutchinson vectors give twiced errors within 4%.
TWICING_VECTORS = 256
#: The first estimate of those only tells if kernels are too narrow, so it has this many batches.
TWICING_FIRST_BATCHES = 2


class LinearFit(ABC):
    """The operator of a solution. Coefficients are in the user's units, and rows in spatial order.

    ``noise`` is by default 1 in every row. With any other, the traces of `hat` have no meaning.
    """

    #: Whether `global_influence` is exact.
    has_exact_influence: ClassVar[bool] = True

    def __init__(self, problem: Problem, solution: Solution, noise: Array | None = None) -> None:
        self.problem = problem
        self.solution = solution
        self.is_classical = noise is None
        self.noise = np.ones(problem.n) if noise is None else noise

    @abstractmethod
    def with_noise(self, noise: Array) -> Self:
        """Return the same operator, for rows of other variances."""

    @abstractmethod
    def with_blocks(self, blocks: list[Block]) -> Self:
        """Return the operator at other bandwidths, under the same IRLS weights.

        Only its methods that fit other responses may be used.
        """

    # The fitted response.

    @abstractmethod
    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the coefficients at points in spatial order, and where a kernel was widened."""

    @abstractmethod
    def at_few(self, points: Array) -> Array | None:
        """Return the coefficients at a few points, in a time that does not grow with the rows.

        It gives None if a fit there is singular, or if the model has no such shortcut.
        """

    @abstractmethod
    def hat(self) -> Hat:
        """Return the variances of the coefficients at the rows, and the traces of ``S``."""

    def traces(self) -> Hat:
        """Return the `hat` for a caller that reads no variances from it. Those may be rough."""
        return self.hat()

    @abstractmethod
    def influence(self) -> RowInfluence:
        """Return each row's leverage, which is the diagonal of ``S``."""

    @abstractmethod
    def variances_at(self, points: Array, X: Array) -> Array:
        """Return the variances of the coefficients and of ``X · b``, as (points, terms + 1)."""

    @abstractmethod
    def global_influence(self) -> tuple[list[int], Array]:
        """Return the global terms, and their rows of ``C sqrt(noise / v)``, in scaled units."""

    # Other responses.

    @cached_property
    def v(self) -> Array:
        """The IRLS weights at the fitted predictor."""
        return working_residuals(self.problem, self.solution.predictor(self.problem))[0]

    @property
    @abstractmethod
    def identified(self) -> bool:
        """Whether no local fit is singular."""

    @property
    def of_row(self) -> Rows:
        """The index of each row's fit among those of `apply`. Rows at one place may share one."""
        return EVERY_ROW

    @property
    def is_precise_at_rows(self) -> bool:
        """Whether `apply` has the same weights at the rows as a prediction there has."""
        return True

    def regression(self, block: Block, weights: Weights) -> LocalRegression:
        """Return a block's local regression under some kernel weights, in scaled units."""
        X = self.solution.scaling(self.problem).apply(self.problem.X)
        return LocalRegression.of(weights, X[:, list(block.terms)], self.v)

    @abstractmethod
    def apply(self, Y: Array, twiced: bool = False) -> Array:
        """Return ``C Y``, or its twiced form, as (fits, terms, responses).

        Back-fitting stops early, at a precision that is enough for estimating variances.
        """

    @abstractmethod
    def transposed(self, a: Array) -> Array:
        """Return ``C'a``: the weights ``w`` for which ``w'z = sum(a * b)``.

        ``a`` is (n, terms, columns), and the result (n, columns).
        """

    @property
    def matrix(self) -> LinearOperator:
        """``C``, whose rows are those of the first row's coefficients, then the next row's."""
        n, p = self.problem.X.shape
        return linear_map(
            (n * p, n),
            lambda Y: self.apply(Y)[self.of_row].reshape(n * p, -1),
            lambda a: self.transposed(a.reshape(n, p, -1)),
        )

    @property
    def residual_maker(self) -> LinearOperator:
        """``R = I - S``, which takes a response to its residuals."""
        X = self.problem.X
        return linear_map(
            (len(X), len(X)),
            lambda Y: Y - np.einsum("ij,ijk->ik", X, self.apply(Y)[self.of_row]),
            lambda W: W - self.transposed(X[:, :, None] * W[:, None]),
        )

    @abstractmethod
    def twiced(self, z: Array) -> Array:
        """Return the twiced coefficients of one response, as (n, terms), to full precision."""

    @abstractmethod
    def twiced_variances(self) -> Iterator[Array]:
        """Yield ever better estimates of the variances of the twiced coefficients."""
