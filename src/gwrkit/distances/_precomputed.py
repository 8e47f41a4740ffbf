"""Distances read from a matrix."""

from typing import Any

import numpy as np

from gwrkit._messages import counted, some_rows
from gwrkit._typing import Array
from gwrkit.distances._base import Distance


class Precomputed(Distance):
    """Distances from a matrix that you supply. ``coords`` is one column of row numbers.

    Parameters
    ----------
    matrix : array of shape (places, rows)
        ``matrix[i, j]`` weights row ``j`` in the fit at place ``i``. It may be asymmetric, and
        infinite for pairs that are not connected. To predict at new places, give them further
        rows of the matrix. Clones share the matrix, and a stored model holds all of it.

    Examples
    --------
    >>> Precomputed([[0, 2], [7, 0]]).pairwise([[1]], [[0], [1]])
    array([[7., 0.]])
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __sklearn_clone__(self) -> "Precomputed":
        return type(self)(**self.get_params(deep=False))

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"Precomputed(<{' x '.join(map(str, np.shape(self.matrix)))} matrix>)"

    def pairwise(self, A: Any, B: Any) -> Array:
        matrix = np.asarray(self.matrix)
        rows, columns = _numbers(A, matrix.shape[0]), _numbers(B, matrix.shape[1])
        return np.asarray(matrix[np.ix_(rows, columns)], dtype=float)

    def _n_coords(self) -> int:
        return 1

    def _reads(self) -> str:
        return "rows"

    def _check(self, points: Array) -> None:
        matrix = np.asarray(self.matrix)
        if matrix.ndim != 2 or matrix.dtype.kind not in "fiu":
            raise ValueError(
                f"Precomputed needs a dense 2-D matrix of numbers, not one of shape "
                f"{matrix.shape} and type {matrix.dtype}."
            )
        bad = np.flatnonzero(~(matrix.min(axis=1) >= 0))
        if len(bad):
            raise ValueError(
                f"The Precomputed matrix has negative or missing (NaN) distances in "
                f"{counted(len(bad), 'row')}: {some_rows(bad)}. Use infinity for places that "
                "are not connected."
            )
        _numbers(points, matrix.shape[0])


def _numbers(points: Any, size: int) -> Array:
    numbers = np.asarray(points, dtype=float).reshape(len(points), -1)
    if numbers.shape[1] != 1:
        raise ValueError(f"Precomputed reads one column of row numbers, not {numbers.shape[1]}.")
    bad = np.flatnonzero((numbers != np.round(numbers)) | (numbers < 0) | (numbers >= size))
    if len(bad):
        raise ValueError(
            f"With Precomputed, coords must hold whole row numbers of the matrix, from 0 to "
            f"{size - 1}, but {counted(len(bad), 'value')} (such as {numbers[bad[0], 0]:g}) "
            "lie outside them. Number the places as the matrix does."
        )
    return numbers[:, 0].astype(np.intp)
