"""The rows of a fit as one distance sees them."""

import sys
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwrkit._runtime import Cache, array_key, part_key, spread
from gwrkit._support.typing import EVERY_ROW, Array
from gwrkit.core.sums.ordering import halves, spatial_order
from gwrkit.core.sums.patches import (
    SHORT_PATCH,
    TALL_PATCH,
    USUAL_PATCH,
    adaptive_radii,
    nearest_patches,
    patches_within,
)
from gwrkit.distances import Distance, Global
from gwrkit.distances._index import Index, TreeIndex

#: The radii that one task finds: several patches, to be worth handing over.
_POINTS_A_TASK = 1024
#: The approximate algorithm takes the extent of the data from about this many rows.
_EXTENT_SAMPLE = 200
#: A user's distance is tried on about this many rows, to see that its diagonal is zero ...
_DIAGONAL_SAMPLE = 32
#: ... to this share of its largest value, which allows for single precision.
_DIAGONAL_ROUNDING = 1e-5
#: Distances that differ by less than this share tie, even in single precision.
_TIE = 1e-6


class Extent(NamedTuple):
    """The shortest and the longest distance that matter in a data set."""

    spacing: float  # the usual distance to the nearest other place
    diameter: float  # the largest distance


class Places:
    """The coordinates of a fit under one distance, with what is worth computing only once.

    Parameters
    ----------
    accuracy : float or None
        None for exact sums; else the estimator's ``accuracy``.
    """

    def __init__(
        self,
        distance: Distance,
        coords: Array,
        cache: Cache,
        accuracy: float | None = None,
        index: Index | None = None,
    ) -> None:
        self.distance = distance
        self.coords = coords
        self.cache = cache
        self.accuracy = accuracy
        self.n = len(coords)
        self.is_global = isinstance(distance, Global)
        self.index = index or distance._index(coords)
        if accuracy is not None:
            self.index.allow_rounding()
        self._samples: dict[int, Sample] = {}
        if type(self.index) is Index:
            self._check_diagonal()

    def __sizeof__(self) -> int:
        return sys.getsizeof(None) + 3 * self.coords.nbytes

    @cached_property
    def key(self) -> Hashable:
        """What defines these places, for the keys of a cache."""
        return part_key(self.distance), array_key(self.coords), self.accuracy

    @property
    def is_planar(self) -> bool:
        """Whether distances are a smooth function of two coordinates, so that a grid suits them."""
        index = self.index
        return isinstance(index, TreeIndex) and self.coords.shape[1] == 2 and not index.is_smooth

    def order_of(self, points: Array) -> Array | None:
        """Return an order in which near points lie together, or None if they do already."""
        if self.accuracy is None or not self.index.needs_own_order:
            return None
        return self._own_order if points is self.coords else spatial_order(self.index.embed(points))

    @cached_property
    def _own_order(self) -> Array:
        return spatial_order(self.index.embed(self.coords))

    def sample(self, stride: int) -> "Sample":
        """Return every ``stride``-th row, in an order that spreads them evenly."""
        if stride not in self._samples:
            order = self.order_of(self.coords)
            rows = (np.arange(self.n) if order is None else order)[stride // 2 :: stride]
            index = self.index.thinned(rows)
            self._samples[stride] = Sample(
                rows, Places(self.distance, index.coords, self.cache, self.accuracy, index)
            )
        return self._samples[stride]

    def cells(self, stride: int, points: Array) -> Array:
        """Return the cell of each point: the position of its nearest row in a `sample`."""
        centres, key = self.sample(stride).places.coords, ("cells", self.key, stride)
        if points is not self.coords:
            return self.index.nearest_centre(centres, points)
        if (cells := self.cache.get(key)) is None:
            cells = self.index.nearest_centre(centres, points)
            self.cache.put(key, cells, cells.nbytes)
        return np.asarray(cells)

    def rough_radii(self, points: Array, count: float, rank: int) -> Array:
        """Estimate the distances to the ``count``-th row, as about the ``rank``-th of a sample."""
        if isinstance(self.index, TreeIndex):
            return self.index.rough_radius(points, int(count), rank)
        stride = power_of_two(count / rank)
        sample = self.sample(stride).places
        return sample.radii(points, min(max(round(count / stride), 1), sample.n))

    @cached_property
    def extent(self) -> Extent:
        stride = 1 if self.accuracy is None else max(self.n // _EXTENT_SAMPLE, 1)
        points = self.coords[::stride]
        tasks = halves(slice(0, len(points)), TALL_PATCH)
        nearest, farthest = np.hstack(list(spread(_extremes, tasks, self, points)))
        return Extent(float(np.median(nearest)), float(farthest.max()))

    @cached_property
    def diameter(self) -> float:
        """The largest distance. Unlike that of `extent`, it is sought beyond a sample."""
        if self.accuracy is None:
            return self.extent.diameter
        rows, largest = np.arange(0, self.n, max(self.n // _EXTENT_SAMPLE, 1)), self.extent.diameter
        # The rows farthest from the sample lie on the rim, and so do the two farthest apart.
        for _ in range(2):
            farthest = []
            for part in halves(slice(0, len(rows)), SHORT_PATCH):
                distances = self.index.measure(self.coords[rows[part]], EVERY_ROW)
                distances[np.isinf(distances)] = 0.0
                farthest.append(distances.argmax(axis=1))
                largest = max(largest, float(distances.max()))
            rows = np.unique(np.concatenate(farthest))
        return largest

    @cached_property
    def as_one(self) -> "Places":
        """The same rows under the global distance."""
        return Places(Global(), self.coords, self.cache, self.accuracy)

    def radii(self, points: Array, count: float) -> Array:
        """Return the adaptive radius at each of some points."""
        tasks = halves(slice(0, len(points)), _POINTS_A_TASK)
        return np.concatenate(list(spread(_radii, tasks, self, points, count)))

    def counts_within(self, points: Array, radius: Array | float) -> Array:
        """Return the number of rows within a radius, or each one's own, of some points."""
        radii = np.broadcast_to(radius, len(points))
        return np.concatenate(
            [
                np.count_nonzero(patch.values <= radii[patch.targets, None], axis=1)
                for part in halves(slice(0, len(points)), USUAL_PATCH)
                for patch in patches_within(self.index, points, part, radii[part])
            ]
        )

    def reach_of(self, rows: Array, adaptive: bool) -> float:
        """Return how far the nearest of some rows lies from any row, at the most.

        That is a distance or, if ``adaptive``, the count of the rows that are nearer still.
        """
        index = self.index.thinned(rows)
        tasks = halves(slice(0, self.n), _POINTS_A_TASK)
        nearest = np.concatenate(list(spread(_nearest, tasks, index, self.coords, local=True)))
        if not adaptive:
            return float(nearest.max())
        inside = np.minimum(nearest * (1 - _TIE), np.finfo(float).max)
        counts = spread(lambda t: self.counts_within(self.coords[t], inside[t]), tasks, local=True)
        return float(np.max(np.concatenate(list(counts)) * (nearest > 0)))

    def _check_diagonal(self) -> None:
        points = self.coords[:: max(self.n // _DIAGONAL_SAMPLE, 1)]
        distances = Index(self.distance.pairwise, points).measure(points, EVERY_ROW)
        largest = distances.max(where=np.isfinite(distances), initial=0.0)
        if distances.diagonal().max() > _DIAGONAL_ROUNDING * largest:
            raise ValueError(
                f"{self.distance!r} puts a place at a distance of {distances.diagonal().max():g} "
                "from itself. That must be 0: set the diagonal of the matrix to zero."
            )


class Sample(NamedTuple):
    """Some of the rows."""

    rows: Array
    places: Places


def power_of_two(most: float) -> int:
    """Return the greatest power of two that is at most some number, or else 1."""
    return 2 ** int(np.log2(max(most, 1.0)))


def _extremes(targets: slice, places: Places, points: Array) -> Array:
    """Return each target's distance to the nearest other place, and to the farthest."""
    counts = np.array([min(2, places.n), places.n])
    patches = nearest_patches(places.index, points, targets, places.n)
    return np.hstack([adaptive_radii(patch.values, counts) for patch in patches])


def _nearest(targets: slice, index: Index, points: Array) -> Array:
    parts = halves(targets, USUAL_PATCH)
    patches = (patch for part in parts for patch in nearest_patches(index, points, part, 1))
    return np.concatenate([patch.values.min(axis=1, initial=np.inf) for patch in patches])


def _radii(targets: slice, places: Places, points: Array, count: float) -> Array:
    return np.concatenate(
        [
            adaptive_radii(patch.values, np.array([count]))[0]
            for part in halves(targets, USUAL_PATCH)
            for patch in nearest_patches(places.index, points, part, int(count))
        ]
    )
