"""Wide weights in a compact form, for a back-fit that applies them hundreds of times.

Across one small bin of rows, a wide kernel is very nearly a quadratic in the coordinates. So its
weights there are projected on those six polynomials, and a sum needs only six *moments* of the bin
and not all its rows. Where the projection misses, as in a bin that straddles a gap in the data, the
rows are kept. With the grid on the other side, the cost falls as the kernel widens.
"""

import numpy as np
from scipy.sparse import csr_array

from gwrkit._runtime import spread
from gwrkit._typing import Array
from gwrkit.core.sums.batches import Batches
from gwrkit.core.sums.ordering import halves
from gwrkit.core.sums.patches import Patch, dense, take
from gwrkit.core.sums.smoother import Smoother
from gwrkit.core.sums.widths import usual_count

#: A kernel spans from half this many bins to all of them.
_BINS_IN_KERNEL = 48
#: The polynomials of degree two or less.
_MOMENTS = 6
#: A bin with fewer rows than this gains too little.
_FEWEST_ROWS = 12
#: The error that one bin may cause in a coefficient, in standard errors. A dozen may come near it.
_MOST_ERROR = 0.003
#: A polynomial is dropped where the places of a bin give it less than this share of a square.
_DEGENERATE = 1e-10
#: The products of one task.
_PAIRS_A_TASK = 2**22


def projection_depth(smoother: Smoother, bandwidth: float) -> int | None:
    """Return how often the rows are halved into bins, or None if a projection does not pay."""
    places = smoother.places
    if not (smoother.interpolates and places.is_planar):
        return None
    count = bandwidth if smoother.adaptive else usual_count(smoother, bandwidth)
    spanned = max(min(count * smoother.breadth**2, places.n), 1.0)
    wanted = _BINS_IN_KERNEL * (places.accuracy or 1.0) * getattr(places.index, "elongation", 1.0)
    depth = int(np.log2(max(places.n * wanted / spanned, 1.0)))
    return depth if places.n / 2**depth >= _FEWEST_ROWS else None


class Projection:
    """The weights around the nodes of a one-term smoother, on the moments of bins.

    The projection is by least squares, with each row counted by its ``squares``. A row that
    dominates a local fit therefore keeps its weight, and the error is measured in standard errors.
    """

    def __init__(self, smoother: Smoother, batches: Batches, depth: int, squares: Array) -> None:
        places = smoother.places
        self._n, self._error = places.n, _MOST_ERROR / (places.accuracy or 1.0)
        edges = np.array([0, places.n])
        for _ in range(depth):
            edges = np.union1d(edges, (edges[:-1] + edges[1:]) // 2)
        self._starts, sizes = edges[:-1], np.diff(edges)
        # Bins differ in size by a row. The shorter ones end in a copy that counts for nothing.
        rows = np.minimum(self._starts[:, None] + np.arange(sizes.max()), edges[1:, None] - 1)
        self._real = np.arange(sizes.max()) < sizes[:, None]
        self._importance = squares[rows] * self._real
        basis = _orthonormal(places.coords[rows], self._importance)
        self._weighted = basis * self._importance[:, :, None]
        by_moment = basis.transpose(0, 2, 1) * self._real[:, None]
        columns = np.repeat(rows.astype(np.int32), _MOMENTS, axis=0).ravel()
        starts = np.arange(0, columns.size + 1, sizes.max())
        entries = (by_moment.ravel(), columns, starts.astype(np.int32, casting="same_kind"))
        self._moments = csr_array(entries, shape=(_MOMENTS * len(sizes), places.n))
        patches = [p for batch in batches.run(self._project_all, local=True) for p in batch]
        del self._weighted, self._importance, self._real
        size = sum(patch.values.size for patch in patches)
        self._tasks = [
            patches[part]
            for part in halves(slice(0, len(patches)), len(patches) * _PAIRS_A_TASK // (size + 1))
        ]
        self.nbytes = 4 * size + 12 * self._moments.nnz

    def sums(self, Z: Array) -> Array:
        """Return the sums at the nodes."""
        stacked = np.concatenate([Z, self._moments @ Z], dtype=Z.dtype)
        return np.concatenate(list(spread(_products, self._tasks, stacked, local=True)))

    def to_single(self) -> None:
        self._moments = self._moments.astype(np.float32, copy=False)

    def _project_all(self, patches: list[Patch], own: None) -> list[Patch]:
        return [self._project(patch) for patch in patches]

    def _project(self, patch: Patch) -> Patch:
        """Return a patch whose sources count first the rows, and then the moments."""
        values, (_, size) = dense(patch), self._real.shape
        reached = np.flatnonzero(values.any(axis=0))
        rows = reached if isinstance(patch.sources, slice) else patch.sources[reached]
        of_row = np.searchsorted(self._starts, rows, side="right") - 1
        is_first = np.diff(of_row, prepend=-1) > 0
        bins, position = of_row[is_first], np.cumsum(is_first) - 1
        weights = np.zeros((len(bins) * size, len(values)))
        weights[position * size + rows - self._starts[of_row]] = values.T[reached]
        by_bin = weights.reshape(len(bins), size, len(values))
        projected = self._weighted[bins].transpose(0, 2, 1) @ by_bin
        squares = (self._importance[bins, None] @ np.square(by_bin, out=by_bin))[:, 0]
        missed = squares - np.square(projected).sum(axis=1)
        poor = (missed > self._error**2 * squares.sum(axis=0)).any(axis=1)
        kept = poor[position]
        moments = self._n + _MOMENTS * bins[~poor, None] + np.arange(_MOMENTS)
        parts = values[:, reached[kept]], projected[~poor].reshape(moments.size, len(values)).T
        sources = np.concatenate([rows[kept], moments.ravel()])
        return Patch(patch.targets, sources, np.concatenate(parts, axis=1, dtype=np.float32))


def _products(patches: list[Patch], stacked: Array) -> Array:
    return np.concatenate(
        [
            patch.values.astype(stacked.dtype, copy=False) @ take(stacked, patch.sources)
            for patch in patches
        ]
    )


def _orthonormal(coords: Array, importance: Array) -> Array:
    """Return the quadratics of each bin as (bins, rows, 6), orthonormal under ``importance``."""
    centred = coords - coords.mean(axis=1, keepdims=True)
    u, v = (centred / np.maximum(np.abs(centred).max(axis=1, keepdims=True), 1e-300)).T
    powers = np.stack([np.ones_like(u), u, v, u * u, u * v, v * v]).T
    sizes, directions = np.linalg.eigh(
        powers.transpose(0, 2, 1) @ (powers * importance[:, :, None])
    )
    usable = sizes > _DEGENERATE * sizes[:, -1:]
    return np.asarray(powers @ (directions * (usable / np.sqrt(np.abs(sizes) + ~usable))[:, None]))
