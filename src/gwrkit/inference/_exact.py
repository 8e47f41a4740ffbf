"""The n x n operators of a back-fitted model, without replaying its iterations.

At the fixed point each term has ``beta = C (e + x beta)``, with ``e`` the residuals, so
``beta = B e`` with ``B = (I - C x)⁻¹ C``. For one term, the pivot, it is cheaper to use
``e = (I - S)(y - the other terms)``, with ``S = x C``. Together they are one system for ``e``.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from gwrkit._runtime import threaded_blas
from gwrkit._typing import Array
from gwrkit.core.backfit import Term
from gwrkit.core.batches import dense
from gwrkit.core.patches import Patch

#: A smoother reproduces its own column, once for each group of rows that no kernel joins to the
#: rest, so I - C x is singular. Shrinking C by this much removes that, at an error of about 1e-7.
_SHRINK = 1e-8
_MOST_RANK = 32


def exact_operators(term: Callable[[int], Term], columns: Array, pivot: int) -> tuple[Array, Array]:
    """Return the maps from the response to the coefficients, (terms, n, n), and the residuals.

    The narrower the kernel of the ``pivot`` term, the less time this takes.
    """
    p, n = columns.shape
    others = [j for j in range(p) if j != pivot]
    coef, parts, scratch = np.empty((p, n, n)), np.zeros((n, n)), np.empty((n, n))
    factored: dict[int, tuple[Array, Array]] = {}
    for j in others:
        own = term(j)
        smoother, basis = _smoother(own), _small_range(own)
        if basis is None:
            np.multiply(smoother, -columns[j], out=scratch)
            scratch[np.diag_indices(n)] += 1 + _SHRINK
            coef[j] = _solve(scratch, smoother)
        else:
            reduced = basis.T @ smoother
            system = (1 + _SHRINK) * np.eye(len(reduced)) - (reduced * columns[j]) @ basis
            factored[j] = basis, np.linalg.solve(system, reduced)
            np.matmul(*factored[j], out=coef[j])
        parts += np.multiply(coef[j], columns[j][:, None], out=scratch)

    last = term(pivot)
    parts -= last.x * last.coefficients(parts)
    parts[np.diag_indices(n)] += 1
    smoother = np.multiply(_smoother(last), -last.x, out=scratch)
    smoother[np.diag_indices(n)] += 1
    residuals = _solve(parts, smoother)

    partial = np.eye(n)
    for j in others:
        if j in factored:
            np.matmul(factored[j][0], factored[j][1] @ residuals, out=coef[j])
        else:
            with threaded_blas():
                coef[j] = blas.dgemm(1.0, residuals, coef[j].T, 0.0, parts.T, 1, overwrite_c=True).T
        partial -= np.multiply(coef[j], columns[j][:, None], out=parts)
    coef[pivot] = last.coefficients(partial)
    return coef, residuals


def _smoother(term: Term) -> Array:
    """Return ``C``."""
    weights = term.weights
    smoother = weights.interpolate(weights.at_anchors(_full_rows, term.vx[:, 0]))
    smoother /= term.denominator
    return smoother


def _small_range(term: Term) -> Array | None:
    """Return a basis of the columns of ``C``, if a few are enough, as for a nearly global term."""
    sample = np.random.default_rng(0).normal(size=(len(term.x), _MOST_RANK + 8))
    basis, values, _ = np.linalg.svd(term.coefficients(sample), full_matrices=False)
    rank = int(np.sum(values > 1e-13 * values[0]))
    return basis[:, :rank] if rank <= _MOST_RANK else None


def _full_rows(patch: Patch, own: None, vx: Array) -> Array:
    weights = dense(patch) * vx[patch.sources]
    if isinstance(patch.sources, slice):
        return np.asarray(weights)
    rows = np.zeros((len(weights), len(vx)))
    rows[:, patch.sources] = weights
    return rows


def _solve(system: Array, right: Array) -> Array:
    """Return ``system⁻¹ right``, overwriting the system. LAPACK is handed it transposed."""
    with threaded_blas():
        lu, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
        return np.asarray(lapack.dgetrs(lu, pivots, right, trans=1)[0])
