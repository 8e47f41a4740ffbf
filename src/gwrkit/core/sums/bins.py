"""Rough sums, for which the rows of each small *bin* are moved to its centre.

A wide kernel over the rows is then a narrow one over the bins. The bins of each *level* have twice
the rows of the level below, and a bandwidth takes the level at which it spans about a hundred. So
the wider a kernel is, the less it costs.
"""

from functools import cached_property
from operator import matmul
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from gwrkit._runtime import spread
from gwrkit._support.arrays import halved_edges
from gwrkit._support.typing import Array
from gwrkit.core.sums.places import Places
from gwrkit.core.sums.running_sums import CachedRanks, ranked_weights, ranks_key
from gwrkit.core.sums.smoother import Purpose, Smoother
from gwrkit.core.sums.weights import Weights
from gwrkit.core.sums.widths import usual_count
from gwrkit.distances._index import TreeIndex
from gwrkit.kernels import _polynomial

#: A kernel spans from half this many bins to all of them. That moves a coefficient by about a tenth
#: of its standard error, and the best bandwidth by a few percent.
_BINS_IN_KERNEL = 128
#: Fewer bins than this would save no time.
_FEWEST_BINS = 512


class Bins:
    """The bins of one level. At level 0 each row is its own.

    Attributes
    ----------
    size : float
        The mean count of rows in a bin.
    places : Places
        The centres.
    of_row : array of shape (n,)
    """

    def __init__(self, rows: Places, level: int) -> None:
        self.level, self.places, self.of_row = level, rows, np.arange(rows.n)
        if level and rows.is_planar:  # where the rows' order is that of a k-d tree
            edges = halved_edges(rows.n, int(np.log2(rows.n)) - level)
            sizes = np.diff(edges)
            centres = np.add.reduceat(rows.coords, edges[:-1]) / sizes[:, None]
            self.places = Places(rows.distance, centres, rows.cache, rows.accuracy)
            self.of_row = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        elif level:
            self.places = rows.sample(2**level).places
            self.of_row = rows.cells(2**level, rows.coords)
        self.size = rows.n / self.places.n

    @cached_property
    def _adding(self) -> csr_array:
        n = len(self.of_row)
        entries = np.ones(n, dtype=np.float32), (self.of_row, np.arange(n, dtype=np.int32))
        return csr_array(entries, shape=(self.places.n, n))

    def totals(self, Z: Array) -> Array:
        """Add up the rows of each bin."""
        return np.asarray(self._adding @ Z) if self.level else Z

    def smoother(self, like: Smoother) -> Smoother:
        """Return the smoother of the centres, whose sums are exact."""
        return Smoother(self.places, like.kernel, like.adaptive, purpose=Purpose.EXACT)

    def counts(self, rows: Array | float) -> Array:
        """Turn counts of rows into counts of bins."""
        return np.asarray(np.clip(np.round(rows / self.size), 1 + (self.level > 0), self.places.n))


def bins_at(places: Places, level: int) -> Bins:
    """Return the bins of a level, which are made only once."""
    if (bins := places.cache.get(key := ("bins", places.key, level))) is None:
        bins = Bins(places, level)
        places.cache.put(key, bins, 16 * places.n + 64 * bins.places.n)
    return cast(Bins, bins)


def level_limits(smoother: Smoother) -> Array:
    """Return the greatest count of rows that each level but the last serves."""
    places = smoother.places
    wanted, octaves = _BINS_IN_KERNEL * cast(float, places.accuracy), int(np.log2(places.n))
    sizes = 2.0 ** np.arange(max(octaves - int(np.log2(_FEWEST_BINS)), 0))
    if places.is_planar:
        # The bins are square, so a long kernel needs more of them to have as many across it.
        wanted *= cast(TreeIndex, places.index).elongation
        sizes *= places.n / 2**octaves
    return np.asarray(np.floor(sizes * wanted / smoother.breadth**2))


class BinnedWeights(Weights):
    """Weights at the fitted rows that give only rough sums, which are the same within a bin."""

    def __init__(self, smoother: Smoother, bandwidth: float, keep: bool = False) -> None:
        count = bandwidth if smoother.adaptive else usual_count(smoother, bandwidth)
        self._bins = bins = bins_at(
            smoother.places, int(np.searchsorted(level_limits(smoother), count))
        )
        width = float(bins.counts(bandwidth)) if smoother.adaptive else bandwidth
        super().__init__(bins.smoother(smoother), width, keep=keep)
        self._sparse = _from_ranks(self.smoother, width) if keep else []
        self.smoother, self.bandwidth, self.points = smoother, bandwidth, smoother.places.coords

    def sums(self, Z: Array, power: int = 1) -> Array:
        totals = self._bins.totals(Z)
        if self._sparse and power == 1:
            sums = np.concatenate(list(spread(matmul, self._sparse, totals, local=True)))
        else:
            sums = super().sums(totals, power)
        return sums.take(self._bins.of_row, axis=0)


def _from_ranks(smoother: Smoother, count: float) -> list[csr_array]:
    """Return the weights in parts, if a search has left the ranked neighbours in the cache."""
    places, polynomial = smoother.places, _polynomial(smoother.kernel)
    if polynomial is None or not (smoother.adaptive and places.is_planar):
        return []
    cached: CachedRanks | None = places.cache.get(ranks_key(places, polynomial, True))
    if cached is None or cached.reach < count:
        return []
    return list(spread(ranked_weights, cached.lists, polynomial, count, places.n, local=True))
