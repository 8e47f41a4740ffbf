"""The covariance ``M M'`` of some errors ``M u``, where ``u`` is independent unit noise.

The *root* ``M`` is known only by its products. If it has few rows, its transpose gives their exact
weights. If it has few columns, each is put through it. Otherwise some *draws* of ``u`` are::

    M M' ≈ (M Q)(M Q)' + mean over the batches of (M P U)(M P U)',    where P = I - Q Q'

``Q`` spans the directions of the noise that matter most, which are thus exact, and ``U`` is a batch
of Hutchinson vectors. The less is left to chance, the fewer batches are drawn.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gwrkit._core.fitting import Algorithm
from gwrkit._core.linear.hat import row_squares
from gwrkit._core.linear.hutchinson import batch_width, hutchinson_vectors
from gwrkit._core.sums import halves
from gwrkit._runtime import spread
from gwrkit._support.typing import Array

#: Up to this many rows or columns of the root, exact products cost about as much as draws, ...
MOST_EXACT = 1024
#: ... if the weights of those rows have at most this many entries, which take 400 MB.
_MOST_WEIGHTS = 50_000_000
#: The columns of a narrow root are put through it until their products have this many entries, ...
_ENTRIES_A_PRODUCT = 2_500_000
#: ... or this many are, beyond which a product is no quicker for each.
_WIDEST = 256
#: This many draws give a standard error to about 3%, even if all of it is left to chance.
_DRAWS = 512
#: The exact algorithm takes this many times the draws of the approximate one.
_MORE_IF_EXACT = 2.0
#: The columns of ``Q``. They hold all the errors of a global model of up to as many terms.
_EXACT_DIRECTIONS = 32
#: The number of draws is set for this quantile of the shares that are left to chance.
_NOISY_QUANTILE = 0.99


def propagated(
    root: LinearOperator, joint: bool, algorithm: Algorithm, others: Array | float = 0.0
) -> Array:
    """Return the whole covariance if it is to be ``joint``, and else its diagonal.

    The larger the covariance of the ``others`` that it will be added to, the fewer draws it needs.
    """
    size, inputs = root.shape
    width = batch_width(max(size, inputs))
    square: Callable[[Array], Array] = (lambda M: M @ M.T) if joint else row_squares
    if _has_few_rows(root) and size <= inputs:
        return square(_rows_of(root))
    if inputs <= MOST_EXACT:
        wide = int(np.clip(_ENTRIES_A_PRODUCT // size, width, _WIDEST))
        return _total(map(square, _products(root.matmat, np.eye(inputs), wide)))

    signs = np.random.default_rng(algorithm.seed).choice([-1.0, 1.0], (size, _EXACT_DIRECTIONS))
    # Each error counts alike in the choice of the directions, whatever its unit.
    first = root.matmat(hutchinson_vectors(algorithm.seed + 1, 0, width, np.ones(inputs)))
    sizes = np.sqrt(row_squares(first))
    signs /= np.where(sizes > 0, sizes, np.inf)[:, None]
    Q = np.linalg.qr(np.hstack(list(_products(root.rmatmat, signs, width))))[0]
    exact = _total(map(square, _products(root.matmat, Q, width)))

    def of_batch(batch: int) -> Array:
        vectors = hutchinson_vectors(algorithm.seed, batch, width, np.ones(inputs))
        return square(root.matmat(vectors - Q @ (Q.T @ vectors)))

    drawn = of_batch(0)
    left, whole = (np.diagonal(part) if joint else part for part in (drawn, drawn + exact + others))
    share = np.quantile(left / np.maximum(whole, np.finfo(float).tiny), _NOISY_QUANTILE)
    batches = max(int(_DRAWS * (algorithm.accuracy or _MORE_IF_EXACT) * share**2 / width + 0.5), 1)
    drawn += _total(spread(of_batch, range(1, batches), local=True, label="Draws"))
    return np.asarray(exact + drawn / batches)


def tabulated(matrix: LinearOperator) -> LinearOperator:
    """Return the same matrix, with its entries worked out once if it has few rows."""
    return aslinearoperator(_rows_of(matrix)) if _has_few_rows(matrix) else matrix


def tabulated_product(left: LinearOperator, right: LinearOperator) -> LinearOperator:
    """Return the `tabulated` product, in one pass over a ``right`` factor that is costly."""
    if not _has_few_rows(left):
        return left @ right
    return aslinearoperator(right.rmatmat(_rows_of(left).T).T)


def _has_few_rows(matrix: LinearOperator) -> bool:
    size, inputs = matrix.shape
    return bool(size <= MOST_EXACT and size * inputs <= _MOST_WEIGHTS)


def _rows_of(matrix: LinearOperator) -> Array:
    """Return all the entries of a matrix, from its transpose."""
    size, inputs = matrix.shape
    return np.hstack(list(_products(matrix.rmatmat, np.eye(size), batch_width(inputs)))).T


def _products(times: Callable[[Array], Array], columns: Array, width: int) -> Iterator[Array]:
    """Yield the product with each few of some columns. The first prepares what threads share."""
    first, *others = (columns[:, some] for some in halves(slice(0, columns.shape[1]), width))
    yield times(first)
    yield from spread(times, others, local=True)


def _total(arrays: Iterable[Array]) -> Array:
    return np.asarray(sum(arrays, 0.0))
