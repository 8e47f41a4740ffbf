"""A partition of the rows into groups, such as places, clusters or the levels of a factor.

Totals by group are the product ``G Z``, where the sparse indicator matrix ``G`` has a 1 at
``(g, j)`` if row ``j`` is in group ``g``.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gwrkit._core.sums.ordering import restore, spatial_order
from gwrkit._support.typing import Array, Rows


class Groups:
    """A partition of the rows into the groups ``0, 1, ..., n - 1``.

    Parameters
    ----------
    of_row : int array of shape (rows,)
        The group of each row.
    fewest : int, default=0
        The least number of groups, for when the last ones may be empty.
    """

    def __init__(self, of_row: Array, fewest: int = 0) -> None:
        self.of_row = of_row
        self.sizes = np.bincount(of_row, minlength=fewest)
        self.n = len(self.sizes)

    def __sizeof__(self) -> int:
        return 3 * self.of_row.nbytes

    @classmethod
    def of_equal(cls, values: Array) -> "Groups":
        """Group the equal rows of an array, in the order of their first rows."""
        # Equal rows mostly come in runs, of which only the first needs to be sorted.
        starts = np.r_[True, (values[1:] != values[:-1]).any(axis=1)]
        codes = np.zeros(np.count_nonzero(starts), dtype=np.int64)
        for column in values[starts].T:
            distinct = np.unique(column)
            codes = codes * len(distinct) + np.searchsorted(distinct, column)
            _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
        group_of_run = restore(np.arange(len(first)), np.argsort(first))[codes]
        return cls(group_of_run[np.cumsum(starts) - 1])

    @classmethod
    def of_places(cls, points: Array, most: float) -> "Groups | None":
        """Group equal points in spatial order, unless that would give more than ``most`` groups."""
        if len(np.unique(points[:, 0])) > most:  # a quick test, which settles most data sets
            return None
        groups = cls.of_equal(points)
        if groups.n > most:
            return None
        order = spatial_order(points[groups.first_rows])
        return cls(restore(np.arange(groups.n), order)[groups.of_row])

    @cached_property
    def _indicators(self) -> csr_array:
        """The indicator matrix, of shape (groups, rows)."""
        n = len(self.of_row)
        entries = np.ones(n, dtype=np.float32), (self.of_row, np.arange(n, dtype=np.int32))
        return csr_array(entries, shape=(self.n, n))

    @property
    def first_rows(self) -> Array:
        """The first row of each group. No group may be empty."""
        return np.asarray(self._indicators.indices[self._indicators.indptr[:-1]])

    def totals(self, Z: Array) -> Array:
        """Add up the rows of ``Z`` in each group, to the shape (groups, columns)."""
        return np.asarray(self._indicators @ Z)

    def means(self, Z: Array, w: Array) -> Array:
        """Return the weighted mean ``Σ w z / Σ w`` of each column in each group."""
        return np.asarray((self.totals((Z.T * w).T).T / self.totals(w)).T)

    def averaging(self, w: Array) -> csr_array:
        """Return the matrix, (groups, rows), that takes values to those weighted means."""
        shares = w / self.totals(w)[self.of_row]
        return csr_array((shares, (self.of_row, np.arange(len(w)))), shape=(self.n, len(w)))

    def rows_of(self, which: Rows) -> Array:
        """Return the rows of some groups, group by group."""
        return np.asarray(self._indicators[which].indices, dtype=np.intp)

    def lie_within(self, labels: Array) -> bool:
        """Whether all the rows of each group have the same label, or the same row of labels."""
        return bool((labels == labels[self.first_rows][self.of_row]).all())
