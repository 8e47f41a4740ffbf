"""The rows of a fit as one distance sees them."""

import sys
from functools import cached_property

import numpy as np

from gwrkit._cache import Cache
from gwrkit._runtime import spread
from gwrkit._typing import EVERY_ROW, Array
from gwrkit.core.ordering import halves
from gwrkit.core.patches import adaptive_radii, nearest_patches
from gwrkit.distances import Distance, Global
from gwrkit.distances._index import Index, TreeIndex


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
    ) -> None:
        self.distance = distance
        self.coords = coords
        self.cache = cache
        self.accuracy = accuracy
        self.n = len(coords)
        self.is_global = isinstance(distance, Global)
        self.index = distance._index(coords)
        if type(self.index) is Index:
            self._check_diagonal()

    def __sizeof__(self) -> int:
        return sys.getsizeof(None) + 3 * self.coords.nbytes

    @property
    def has_tree(self) -> bool:
        return isinstance(self.index, TreeIndex)

    @cached_property
    def scales(self) -> tuple[float, float]:
        """The usual distance to the nearest other place, and the largest distance."""
        stride = 1 if self.accuracy is None else max(self.n // 200, 1)
        points = self.coords[::stride]
        tasks = halves(slice(0, len(points)), 256)
        nearest, farthest = np.hstack(list(spread(_extremes, tasks, self, points)))
        return float(np.median(nearest)), float(farthest.max())

    def _check_diagonal(self) -> None:
        points = self.coords[:: max(self.n // 32, 1)]
        distances = Index(self.distance.pairwise, points).measure(points, EVERY_ROW)
        largest = distances.max(where=np.isfinite(distances), initial=0.0)
        if distances.diagonal().max() > 1e-5 * largest:
            raise ValueError(
                f"{self.distance!r} puts a place at a distance of {distances.diagonal().max():g} "
                "from itself. That must be 0: set the diagonal of the matrix to zero."
            )


def _extremes(targets: slice, places: Places, points: Array) -> Array:
    counts = np.array([min(2, places.n), places.n])
    patches = nearest_patches(places.index, points, targets, places.n)
    return np.hstack([adaptive_radii(patch.values, counts) for patch in patches])
