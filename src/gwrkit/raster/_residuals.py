"""The coarse cell that each fine one lies in, and a smooth surface with given coarse means.

The surface is bilinear between heights at the centres of the coarse cells. Its means over the fine
cells are linear in those heights, which are solved for.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, product

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr

from gwrkit._support.typing import Array
from gwrkit.raster._grid import Grid
from gwrkit.raster._layers import Layers, Window

#: Takes a window and its cells' offsets from their coarse centres; gives what is to be summed.
Columns = Callable[[Window, Array], Iterable[Array]]

#: Holds each height near its own cell's residual. Without it, two slivers of neighbouring cells
#: with different residuals would call for a slope without bound.
_DAMPING = 0.02
#: The offsets of the nine coarse cells whose heights reach into one.
_AROUND = list(product((-1, 0, 1), repeat=2))


@dataclass(frozen=True, eq=False)
class Nesting:
    """Numbers the coarse cells that have data, row by row."""

    fine: Grid
    coarse: Grid
    numbers: Array  # of the coarse grid's shape, with -1 for no data

    @property
    def count(self) -> int:
        return int(self.numbers.max()) + 1

    def locate(self, window: Window) -> tuple[Array, Array]:
        """Return each valid cell's number or -1, and its offset from that coarse cell's centre."""
        positions = self.coarse.positions(self.fine.points(*window.cells(), None), self.fine.crs)
        cells = np.nan_to_num(positions).astype(np.intp)
        numbers = np.where(np.isnan(positions[0]), -1, self.numbers[cells[0], cells[1]])
        return numbers, positions - cells - 0.5

    def totals(self, layers: Layers, columns: Columns) -> Array:
        """Return each coarse cell's count of fine ones and its sums, as (1 + columns, cells)."""
        parts = layers.gathered(partial(self._totals, columns))
        totals = np.zeros((max((len(sums) for _, sums in parts), default=1), self.count))
        for first, sums in parts:
            totals[:, first : first + sums.shape[1]] += sums
        return totals

    def _totals(self, columns: Columns, window: Window) -> tuple[int, Array]:
        numbers, offsets = self.locate(window)
        first = int(numbers.min(where=numbers >= 0, initial=self.count))
        bins = np.maximum(numbers - first + 1, 0)
        return first, np.array(
            [np.bincount(bins, own)[1:] for own in chain([None], columns(window, offsets))]
        )


@dataclass(frozen=True, eq=False)
class Correction:
    """What is added to a fine raster, so that its coarse means are the given ones."""

    nesting: Nesting
    heights: Array  # on the coarse grid, with a cell more on every side
    remainders: Array  # what those leave of each coarse cell's residual

    @classmethod
    def of(cls, nesting: Nesting, fine: Layers, targets: Array) -> "Correction":
        """``fine`` has one layer, and ``targets`` a mean for each numbered cell."""
        counts, sums, *shares = nesting.totals(fine, _value_and_shares)
        residuals = np.where(counts > 0, targets - sums / np.maximum(counts, 1), 0.0)
        # A cell with no residual takes the height of the nearest that has one.
        empty = (nesting.numbers < 0) | (counts[nesting.numbers] == 0)
        nearest = distance_transform_edt(empty, return_distances=False, return_indices=True)
        source = np.pad(nesting.numbers[*nearest], [(1, 1), (0, 0)], "edge")
        source = np.pad(source, [(0, 0), (1, 1)], "wrap" if nesting.coarse.is_ring else "edge")
        i, j = np.nonzero(nesting.numbers >= 0)
        around = np.concatenate([source[i + 1 + di, j + 1 + dj] for di, dj in _AROUND])
        entries = np.tile(np.arange(len(i)), len(_AROUND)), around
        means = csr_array(
            (np.ravel(shares / np.maximum(counts, 1)), entries), shape=(len(i), len(i))
        )
        heights = residuals + lsqr(means, residuals - means @ residuals, _DAMPING)[0]
        return cls(nesting, heights[source], residuals - means @ heights)

    def __call__(self, window: Window) -> Array:
        numbers, offsets = self.nesting.locate(window)
        (values,) = map(window.values, window.layers)
        i, j = (own[numbers] + 1 for own in np.nonzero(self.nesting.numbers >= 0))
        added = self.remainders[numbers]
        for (di, dj), share in zip(_AROUND, _shares(offsets), strict=True):
            added += share * self.heights[i + di, j + dj]
        return np.where(numbers >= 0, values + added, np.nan)[None]


def _value_and_shares(window: Window, offsets: Array) -> Iterator[Array]:
    yield from map(window.values, window.layers)
    yield from _shares(offsets)


def _shares(offsets: Array) -> Iterator[Array]:
    """Yield the weight of each of the nine heights around some cells."""
    along = [(np.maximum(-own, 0), 1 - np.abs(own), np.maximum(own, 0)) for own in offsets]
    return (along[0][di + 1] * along[1][dj + 1] for di, dj in _AROUND)
