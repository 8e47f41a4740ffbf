"""Local weighted least squares, at many points at once.

With ``W`` the kernel's weights around a point and ``V`` the rows' weights, the coefficients
there are (Brunsdon, Fotheringham and Charlton, 1996)::

    b = (X'WVX)⁻¹ X'WVy

A local polynomial changes only what ``W`` is: see `EquivalentKernel`. Pooling adds wider kernels,
one for each scale ``l``, so that ``b = sum of M(l) X'W(l)Vy``: see `Pooling`. The ``M(l)`` are the
*smoother matrices*, and with one kernel ``M`` is the inverse above. So one class gives the
coefficients, the leverages and the covariance of all of them.
"""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gwrkit._core.cholesky import SINGULAR, cross_products, packed_size
from gwrkit._core.fitting.basis import basis_of
from gwrkit._core.fitting.equivalent_kernel import EquivalentKernel, transposed_product
from gwrkit._core.fitting.pooling import Pooling
from gwrkit._core.sums import Weights, halves
from gwrkit._runtime import batch_length, spread
from gwrkit._support.typing import EVERY_ROW, Array, Rows

#: The entries of the covariance matrices that one task works out, so that they stay in the cache.
_CACHED_ENTRIES = 2**17
#: Large matrices still go in groups of this many, to be worth a call of NumPy.
_FEWEST_POINTS = 512


class LocalRegression:
    """The regression on the columns ``X`` around some points, as a linear map of ``V y``.

    ``information`` is each kernel's packed ``X'WVX``, and ``typical_weight`` the mean of ``V``.
    """

    def __init__(
        self,
        kernels: Sequence[EquivalentKernel],
        X: Array,
        information: Sequence[Array],
        typical_weight: float,
        tolerance: float = SINGULAR,
    ) -> None:
        self.kernels = kernels
        self.X = X
        self._information = information
        self._pooling = Pooling.of(kernels[-1].weights, X, typical_weight, tolerance)
        self._inverted: tuple[list[Array], Array] | None = None

    @classmethod
    def of(cls, weights: Weights, X: Array, v: Array) -> Self:
        """Return the regression under a block's kernel ``weights`` and the row weights ``v``."""
        return cls.with_sums(weights, X, v)[0]

    @classmethod
    def with_sums(
        cls, weights: Weights, X: Array, v: Array, *responses: Array, tolerance: float = SINGULAR
    ) -> tuple[Self, list[Array]]:
        """Return the regression, and each kernel's ``X'WVY`` for some responses, from one pass."""
        p = X.shape[1]
        products = cross_products(X, *responses, w=v)
        kernels, sums = zip(
            *(basis_of(one.smoother, products, p).kernel(one, products) for one in weights.kernels),
            strict=True,
        )
        information, crossed = split_sums(sums, p)
        return cls(kernels, X, information, float(v.mean()), tolerance), crossed

    @property
    def weights(self) -> Weights:
        """The kernel weights at the block's bandwidth, which is the narrowest scale."""
        return self.kernels[-1].weights

    def solve(self, sums: Sequence[Array]) -> tuple[Array, Array]:
        """Return the coefficients for each kernel's ``X'WVY``, and which terms are unidentified.

        The sums and the coefficients are (points, responses, terms).
        """
        return self._pooling.solve(self._information, sums)

    def impulses(self) -> list[Array]:
        """Return each kernel's ``X'WVy`` where ``V y`` is 1 in the point's row and 0 elsewhere.

        The points must be the rows. The sums are (points, 1, terms), as `solve` takes them.
        """
        return [kernel.weights.smoother.peak * self.X[:, None] for kernel in self.kernels]

    # Many responses, through the smoother matrices.

    @property
    def matrices(self) -> list[Array]:
        """Each kernel's ``M(l)``, as (points, terms, terms)."""
        return self._invert()[0]

    @property
    def unidentified(self) -> Array:
        """Whether each term is unidentified at each point."""
        return self._invert()[1]

    def _invert(self) -> tuple[list[Array], Array]:
        """Return the smoother matrices and the unidentified terms, which are computed once."""
        if self._inverted is None:
            self._inverted = self._pooling.smoother_matrices(self._information)
        return self._inverted

    def coef(self, weighted: Array) -> Array:
        """Return the coefficients, (points, terms, responses), for the columns of ``V Y``."""
        products = self.X.astype(weighted.dtype)[:, :, None] * weighted[:, None]
        return self.coef_of_products(products)

    def coef_of_products(self, products: Array) -> Array:
        """Return the coefficients for each row's ``x v y``, which is (n, terms, responses)."""
        n, p, responses = products.shape
        flat = products.reshape(n, -1)
        sums = (kernel.sums(flat).reshape(-1, p, responses) for kernel in self.kernels)
        return _combined(self.matrices, sums)

    def leverage(self, v: Array) -> Array:
        """Return the diagonal of the hat matrix, ``v x' M x``. The points must be the rows."""
        impulses = (sums.transpose(0, 2, 1) for sums in self.impulses())
        coef = _combined(self.matrices, impulses)[:, :, 0]
        return np.asarray(v * np.einsum("ip,ip->i", self.X, coef))

    def transposed(self, a: Array) -> Array:
        """Return the weights of ``V y`` in ``sum(a * coef)``, as (rows, columns).

        ``a`` is (points, terms, columns).
        """
        total = np.zeros((len(self.X), a.shape[2]), a.dtype)
        for kernel, M in zip(self.kernels, self.matrices, strict=True):
            total += kernel.transposed(transposed_product(M, a), self.X)
        return total

    def covariance(self, variances: Array, meat: Array | None = None) -> Array:
        """Return the packed covariance of the coefficients, if ``V y`` has some ``variances``.

        With ``D`` those, it is the sandwich ``M(l) X'W(l) D W(m)X M(m)'``, summed over all pairs of
        kernels. A packed ``meat`` replaces the middle for the last kernel with itself.
        """
        points = len(self._information[0])
        p = self.X.shape[1]
        total = np.zeros((points, packed_size(p)))
        entries = self.kernels[-1].unknowns ** 2
        most = batch_length(64 * entries, max(_CACHED_ENTRIES // entries, _FEWEST_POINTS))
        tasks = halves(slice(0, points), most)
        if len(self.kernels) > 1:
            self._invert()  # which every kernel needs
        for scale, kernel in enumerate(self.kernels):
            is_replaced = meat is not None and kernel is self.kernels[-1]
            if meat is not None and is_replaced and scale == 0:
                sums = meat[:, None]
            else:
                sums = kernel.squared_sums(
                    self.kernels[:scale], cross_products(self.X, w=variances)
                )
                if is_replaced:
                    sums[:, 0] = meat
            list(spread(self._add_sandwiches, tasks, scale, sums, total, local=True))
        return total

    def _add_sandwiches(self, rows: slice, scale: int, sums: Array, total: Array) -> None:
        """Add the pairs of one kernel with itself and with the wider ones, at some points."""
        if self._inverted is None:  # a large plain fit never holds all its inverses at once
            matrices = self._pooling.smoother_matrices([self._information[0][rows]])[0]
        else:
            matrices = [M[rows] for M in self.matrices]
        kernel = self.kernels[scale]
        lower = np.tril_indices(self.X.shape[1])
        for k, other in enumerate([scale, *range(scale)]):
            meat = kernel.meat(sums[rows, k], self.kernels[other], rows)
            sandwich = _product(_product(matrices[scale], meat), matrices[other].transpose(0, 2, 1))
            if other != scale:
                sandwich = sandwich + sandwich.transpose(0, 2, 1)
            total[rows] += sandwich[:, lower[0], lower[1]]


class SiteRegression:
    """Fits many responses at the fitted rows, with one fit for all the rows that share a place.

    Such a place is a *site*. Without sites, or for a local polynomial, each row has a fit.

    Attributes
    ----------
    of_row : array or slice
        Which of the fits each row has.
    """

    def __init__(self, regression: LocalRegression) -> None:
        self._regression = regression
        self._design: csr_array | None = None
        self.of_row: Rows = EVERY_ROW
        smoother = regression.weights.smoother
        sites = smoother.places.sites
        if sites and not smoother.degree:
            n, p = regression.X.shape
            self.of_row = sites.rows.of_row
            self._matrices = [M[sites.rows.first_rows] for M in regression.matrices]
            # The design with separate columns for each site, as (rows, sites * terms).
            columns = (p * sites.rows.of_row[:, None] + np.arange(p)).ravel()
            self._design = csr_array((regression.X.ravel(), columns, np.arange(0, n * p + 1, p)))

    def __call__(self, weighted: Array) -> tuple[Array, Array]:
        """Return the coefficients for ``V Y``, as (fits, terms, responses), and fitted values."""
        X = self._regression.X
        if self._design is None:
            coef = self._regression.coef(weighted)
            return coef, np.einsum("ip,ipr->ir", X.astype(weighted.dtype), coef)
        p = X.shape[1]
        responses = weighted.shape[1]
        design = self._design.astype(weighted.dtype)
        totals = (design.T @ weighted).reshape(-1, p * responses)
        sums = (
            totals.sum(axis=0) if weights.smoother.places.is_global else weights.site_sums(totals)
            for weights in self._regression.weights.kernels
        )
        coef = _combined(self._matrices, (one.reshape(-1, p, responses) for one in sums))
        return coef, design @ coef.reshape(-1, responses)


def split_sums(sums: Sequence[Array], p: int) -> tuple[list[Array], list[Array]]:
    """Split each kernel's sums into the packed ``X'WX``, and ``X'WY`` as (points, columns, p)."""
    size = packed_size(p)
    responses = (sums[0].shape[1] - size) // p
    crossed = [one[:, size:].reshape(len(one), responses, p) for one in sums]
    return [one[:, :size] for one in sums], crossed


def is_plain(weights: Weights) -> bool:
    """Whether a fit is a local constant under one kernel, so that it needs just that one's sums."""
    return not (weights.strength or weights.smoother.degree)


def _combined(matrices: Sequence[Array], sums: Iterable[Array]) -> Array:
    """Return the sum of ``M(l) @ sums(l)``, in the sums' precision. It may overwrite them."""
    total = None
    for M, one in zip(matrices, sums, strict=True):
        M = M.astype(one.dtype, copy=False)
        in_place = M.shape[2] == 1 and len(one) == len(M)
        part = np.multiply(one, M, out=one) if in_place else _product(M, one)
        total = part if total is None else np.add(total, part, out=total)
    return np.asarray(total)


def _product(A: Array, B: Array) -> Array:
    """Multiply stacks of matrices. NumPy's ``matmul`` is slow for those of one entry."""
    return np.asarray(A * B if A.shape[2] == 1 else A @ B)
