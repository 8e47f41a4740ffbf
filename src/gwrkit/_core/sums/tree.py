"""Nested bins of rows, from which a point sees its near rows singly and its far ones in bulk.

This is the tree of Barnes and Hut (1986). A *bin* is a group of nearby rows, and each is halved
into two smaller ones. A bin stands in for its rows where it looks small: where its radius is at
most a fixed share of its distance. A kernel sum is then::

    Σ_j w(i, j) z(j) ≈ Σ_(near rows j) w(i, j) z(j) + Σ_(far bins c) w(i, c) * (the total of z in c)

with ``w(i, c)`` the weight at the bin's centre. Those rows and bins are the point's *sources*. They
cover all the rows, and their number grows only as the logarithm of the rows.
"""

import numpy as np

from gwrkit._core.sums.groups import Groups
from gwrkit._core.sums.ordering import restore
from gwrkit._core.sums.places import Places
from gwrkit._support.arrays import halved_edges
from gwrkit._support.typing import Array
from gwrkit.distances._index import norms

#: A bin stands in for its rows where its radius is at most this share of its distance. That moves a
#: criterion about as much as the grid of a search does, and the error goes as the square, so the
#: share is divided by the root of the accuracy.
_OPENING = 0.2
#: The descent starts from ``2 ** _TOP`` bins, since hardly any larger one looks small.
_TOP = 5


class BinTree:
    """The rows of some places in a plane, followed by their nested bins.

    Among ``n`` rows, the source ``n + c`` is the bin ``c``. The bin 1 has all the rows, the halves
    of ``c`` are ``2 c`` and ``2 c + 1``, and the smallest have from two to four rows.

    Attributes
    ----------
    radii : array of shape (sources,)
        The distance from each source to the farthest of its rows.
    """

    def __init__(self, places: Places) -> None:
        index = places.tree_index
        assert index is not None
        self._opening = _OPENING / np.sqrt(places.accuracy or 1.0)
        self._n = n = places.n
        self._depth = int(np.log2(n)) - 1
        order = places.rows_in_order
        edges = halved_edges(n, self._depth)
        smallest = np.repeat(np.arange(2**self._depth), np.diff(edges))
        self._smallest = Groups(restore(smallest, order), 2**self._depth)

        coords = self.totals(places.coords) / np.maximum(self.totals(np.ones((n, 1))), 1)
        self._index = index.moved(coords)
        self.radii = np.zeros(len(coords))
        embedded = self._index.embedded
        for depth in range(self._depth + 1):
            bins = n + 2**depth + (smallest >> (self._depth - depth))
            offsets = embedded[order] - embedded[bins]
            lengths = index.from_norm(norms(np.zeros_like(offsets[:1]), offsets, index.p)[0])
            starts = edges[: -1 : 2 ** (self._depth - depth)]
            self.radii[bins[starts]] = np.maximum.reduceat(lengths, starts)

    def __sizeof__(self) -> int:
        return 6 * self._index.embedded.nbytes

    def totals(self, Z: Array) -> Array:
        """Return the rows of ``Z``, followed by their totals in each bin."""
        totals = np.zeros((self._n + 2 ** (self._depth + 1), Z.shape[1]), Z.dtype)
        totals[: self._n] = Z
        bins = totals[self._n :]
        bins[2**self._depth :] = self._smallest.totals(Z)
        for first in 2 ** np.arange(self._depth, 0, -1):
            bins[first // 2 : first] = bins[first : 2 * first : 2] + bins[first + 1 : 2 * first : 2]
        return totals

    def to_rows(self, M: Array) -> Array:
        """Add to each row of ``M`` those of the bins that hold it: the transpose of `totals`."""
        held = M[self._n + 1 : self._n + 2]
        for first in self._n + 2 ** np.arange(1, self._depth + 1):
            held = np.repeat(held, 2, axis=0) + M[first : first + 2 * len(held)]
        return np.asarray(M[: self._n] + held.take(self._smallest.of_row, axis=0))

    def around(self, points: Array, near: Array) -> tuple[Array, Array]:
        """Return the sources that serve all of some nearby points, and the distances to those.

        Every row within ``near[i]`` of the point ``i`` is a source itself. The distances are
        (points, sources).
        """
        sources, distances = [], []
        top = min(_TOP, self._depth)
        bins = np.arange(2**top, 2 ** (top + 1))
        for depth in range(top, self._depth + 1):
            if depth > top:
                bins = (2 * bins[:, None] + [0, 1]).ravel()
            apart = self._index.measure(points, self._n + bins)
            radii = self.radii[self._n + bins]
            is_small = radii <= self._opening * apart.min(axis=0)
            is_far = is_small & ((apart - near[:, None]).min(axis=0) > radii)
            sources.append(self._n + bins[is_far])
            distances.append(apart[:, is_far])
            bins = bins[~is_far]
        sources.append(self._smallest.rows_of(bins - 2**self._depth))
        distances.append(self._index.measure(points, sources[-1]))
        return np.concatenate(sources), np.hstack(distances)
