"""Matrices that are known only by their products, as SciPy's linear operators."""

from collections.abc import Callable

from scipy.sparse.linalg import LinearOperator

from gwrkit._support.typing import Array


def linear_map(
    shape: tuple[int, int], times: Callable[[Array], Array], transposed: Callable[[Array], Array]
) -> LinearOperator:
    """Return the matrix ``M`` for which ``times(A)`` is ``M A``, and ``transposed(B)`` is ``M'B``.

    Both functions take and return arrays of two dimensions.
    """
    return LinearOperator(
        shape,
        matvec=lambda column: times(column.reshape(-1, 1)),
        rmatvec=lambda column: transposed(column.reshape(-1, 1)),
        matmat=times,
        rmatmat=transposed,
        dtype=float,
    )
