"""Distances read from a matrix."""

from typing import Any

import numpy as np

from gwrkit._support.messages import counted, some_rows
from gwrkit._support.typing import Array
from gwrkit.distances._base import Distance


class Precomputed(Distance):
    """Distances from a matrix that you supply. ``coords`` is one column that points into it.

    Parameters
    ----------
    matrix : array or DataFrame of shape (places, rows)
        The entry ``[i, j]`` weights row ``j`` in the fit at place ``i``. It may be asymmetric, and
        infinite for pairs that are not connected. To predict at new places, give them further
        rows of the matrix. Clones share the matrix, and a stored model holds all of it.
    by : {"auto", "position", "label"}, default="auto"
        Whether ``coords`` holds positions, counted from 0, or the numeric labels of a DataFrame's
        index and columns. ``"auto"`` takes the one that the values of the fit allow, and raises
        an error if they allow both and the two differ.

    Examples
    --------
    >>> Precomputed([[0, 2], [7, 0]]).pairwise([[1]], [[0], [1]])
    array([[7., 0.]])
    """

    by = "position"  # of a distance stored in format 1

    def __init__(self, matrix: Any, by: str = "auto") -> None:
        self.matrix = matrix
        self.by = by

    def __sklearn_clone__(self) -> "Precomputed":
        return type(self)(**self.get_params(deep=False))

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"Precomputed(<{' x '.join(map(str, np.shape(self.matrix)))} matrix>)"

    def pairwise(self, A: Any, B: Any) -> Array:
        A, B = _one_column(A), _one_column(B)
        by = self._reading(A, B)
        rows, columns = self._locate(A, 0, by), self._locate(B, 1, by)
        return np.asarray(np.asarray(self.matrix)[np.ix_(rows, columns)], dtype=float)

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
        usable = matrix.min(axis=1) >= 0
        if np.ma.isMaskedArray(self.matrix):
            usable &= ~np.ma.getmaskarray(self.matrix).any(axis=1)
        if len(bad := np.flatnonzero(~usable)):
            raise ValueError(
                f"The Precomputed matrix has negative or missing (NaN) distances in "
                f"{counted(len(bad), 'row')}: {some_rows(bad)}. Use infinity for places that "
                "are not connected."
            )
        values = _one_column(points)
        self._locate(values, 0, self._reading(values, values))

    def _candidates(self, coords: Array) -> list[Distance]:
        """Settle the reading, so that a few new places cannot be read in the other way."""
        settled, values = self.__sklearn_clone__(), _one_column(coords)
        settled.by = self._reading(values, values)
        return [settled]

    def _reading(self, places: Array, rows: Array) -> str:
        """Return whether these coordinates are read by "position" or by "label"."""
        by = self.by.lower() if isinstance(self.by, str) else self.by
        if by not in ("auto", "position", "label"):
            raise ValueError(f"Precomputed's by must be 'auto', 'position' or 'label', not {by!r}.")
        if by != "auto":
            return by
        if not hasattr(self.matrix, "axes"):
            return "position"
        as_labels, as_positions = (
            np.concatenate([self._find(places, 0, way), self._find(rows, 1, way)])
            for way in ("label", "position")
        )
        if (as_positions < 0).any():
            # Positions fail, so this is either right or the likelier reading for the error.
            return "label" if (as_labels >= 0).sum() > (as_positions >= 0).sum() else "position"
        if (as_labels < 0).any():
            return "position"
        if not np.array_equal(as_labels, as_positions):
            raise ValueError(
                "The labels and the positions of the Precomputed matrix differ, and coords could "
                "hold either. Pass by='label' if it holds the ids in the matrix's index and "
                "columns, or by='position' if it holds row numbers."
            )
        return "position"

    def _find(self, values: Array, axis: int, by: str) -> Array:
        """Return the position that each value points to along an axis, or -1."""
        size = np.asarray(self.matrix).shape[axis]
        if by == "position":
            known = (values == np.round(values)) & (values >= 0) & (values < size)
            return np.where(known, values, -1).astype(np.intp)
        labels = _numeric_labels(self.matrix, axis)
        if labels is None:
            return np.full(len(values), -1)
        order = np.argsort(labels)
        found = order[np.searchsorted(labels, values, sorter=order) % size]
        return np.where(labels[found] == values, found, -1)

    def _locate(self, values: Array, axis: int, by: str) -> Array:
        positions = self._find(values, axis, by)
        if len(bad := np.flatnonzero(positions < 0)) == 0:
            return positions
        examples = f"{counted(len(bad), 'value')} (such as {values[bad[0]]:.15g})"
        if by == "label":
            raise ValueError(
                f"With Precomputed, coords must hold labels of the matrix's "
                f"{('index', 'columns')[axis]}, which must be distinct numbers, but {examples} "
                "cannot be found there. Add those places to the matrix, or pass by='position'."
            )
        raise ValueError(
            f"With Precomputed, coords must hold whole row numbers of the matrix, from 0 to "
            f"{np.shape(self.matrix)[axis] - 1}, but {examples} lie outside them. Number the "
            "places as the matrix does."
        )


def _one_column(points: Any) -> Array:
    values = np.asarray(points, dtype=float).reshape(len(points), -1)
    if values.shape[1] != 1:
        raise ValueError(f"Precomputed reads one column of row numbers, not {values.shape[1]}.")
    return values[:, 0]


def _numeric_labels(matrix: Any, axis: int) -> Array | None:
    """Return a DataFrame's labels if they are distinct numbers, or such numbers as text."""
    try:
        labels = np.asarray(matrix.axes[axis], dtype=float)
    except (AttributeError, TypeError, ValueError):
        return None
    return labels if len(np.unique(labels)) == len(labels) else None
