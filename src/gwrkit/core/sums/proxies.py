"""A few points that stand in for the many rows of each small bin, under a wide kernel.

Across such a bin the kernel is very nearly a quadratic in the coordinates, so its values at six
*proxies* give its value at every row. A sum over the rows is then one over the proxies, each of
which holds a share of the bin's rows.
"""

from typing import cast

import numpy as np
from scipy.sparse import csr_array

from gwrkit._support.typing import Array
from gwrkit.core.sums.smoother import Smoother
from gwrkit.core.sums.widths import usual_count
from gwrkit.distances._index import TreeIndex

#: The proxies of a bin whose box is the square from -1 to 1: its centre, and a pentagon. With this
#: radius, the errors within an evenly filled bin cancel up to the fourth power.
_PENTAGON = 0.966 * np.exp(2j * np.pi * np.arange(5) / 5)
_PROXIES = np.column_stack([np.r_[0, _PENTAGON.real], np.r_[0, _PENTAGON.imag]])
#: A bin of up to this many rows gains too little, so each of them is its own proxy.
FEWEST_ROWS = 8
#: A kernel of a thousand rows spans at least this many bins. More rows have smaller standard
#: errors, so the number grows with this power of the rows.
_BINS_IN_KERNEL, _GROWTH = 64, 1 / 6
#: No row lies further than this share of the kernel's breadth from the centre of its bin.
_WIDEST_BIN = 0.2


def most_rows(smoother: Smoother, bandwidth: float) -> float:
    """Return the most rows that a bin may have."""
    places = smoother.places
    count = bandwidth if smoother.adaptive else usual_count(smoother, bandwidth)
    spanned = max(min(count * smoother.breadth**2, places.n), 1.0)
    bins = _BINS_IN_KERNEL * (spanned / 1000) ** _GROWTH * cast(float, places.accuracy)
    return float(spanned / bins)


class Proxies:
    """The proxies of the fitted rows, which must lie in a plane.

    Attributes
    ----------
    index : TreeIndex
        Of the proxies.
    shares : sparse array of shape (n, proxies)
        Takes the weights of the proxies to those of the rows.
    """

    def __init__(self, smoother: Smoother, bandwidth: float) -> None:
        coords, rows = smoother.places.coords, cast(TreeIndex, smoother.places.index)
        starts, self._extents = _bins(smoother, bandwidth)
        sizes = np.diff(starts, append=len(coords))
        self._is_binned = binned = sizes > FEWEST_ROWS
        self._starts, self._counts = starts, np.where(binned, len(_PROXIES), sizes)
        low, high = np.minimum.reduceat(coords, starts), np.maximum.reduceat(coords, starts)
        centres, sides = (low + high) / 2, (high - low) / 2
        of_row, firsts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(self._counts)
        firsts -= self._counts

        own = np.flatnonzero(~binned[of_row])
        own_proxies = own + (firsts - starts)[of_row[own]]
        by_bin = (firsts[:, None] + np.arange(len(_PROXIES))).astype(np.int32)
        places = np.empty((self._counts.sum(), 2))
        places[by_bin[binned]] = centres[binned, None] + sides[binned, None] * _PROXIES
        places[own_proxies] = coords[own]
        self.index = rows.moved(places)

        inside = (coords - centres[of_row]) / np.where(sides > 0, sides, 1.0)[of_row]
        shares, columns = _quadratics(inside) @ np.linalg.inv(_quadratics(_PROXIES)), by_bin[of_row]
        shares[own], columns[own] = np.eye(len(_PROXIES))[0], own_proxies[:, None]
        entries = shares.ravel(), columns.ravel(), np.arange(0, shares.size + 1, len(_PROXIES))
        self.shares = csr_array(entries, shape=(len(coords), len(places)))
        self.shares.eliminate_zeros()

    def roughness(self, values: Array) -> Array:
        """Return each proxy's part of a bin's ``values``, times the square of the bin's extent."""
        totals = np.add.reduceat(values, self._starts) * self._extents**2 * self._is_binned
        return np.repeat(totals / self._counts, self._counts)


def _bins(smoother: Smoother, bandwidth: float) -> tuple[Array, Array]:
    """Halve the rows until the bins are small enough; return their starts and their extents."""
    places, most = smoother.places, max(most_rows(smoother, bandwidth), FEWEST_ROWS)
    index, edges = cast(TreeIndex, places.index), np.array([0, places.n])
    widest = _WIDEST_BIN * smoother.breadth / np.sqrt(cast(float, places.accuracy))
    while True:
        starts, sizes = edges[:-1], np.diff(edges)
        split = sizes > most
        if not split.any():
            low, high = (f.reduceat(index.embedded, starts) for f in (np.minimum, np.maximum))
            extents = index.from_norm(np.linalg.norm(high - low, axis=1) / 2)
            radii: Array | float = bandwidth
            if smoother.adaptive:
                radii = index.rough_radius(places.coords[starts + sizes // 2], int(bandwidth))
            split = (extents > widest * radii) & (sizes > FEWEST_ROWS)
            if not split.any():
                return starts, extents
        edges = np.union1d(edges, (starts + sizes // 2)[split])


def _quadratics(points: Array) -> Array:
    u, v = points.T
    return np.column_stack([np.ones_like(u), u, v, u * u, u * v, v * v])
