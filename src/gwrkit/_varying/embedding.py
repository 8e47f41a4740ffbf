"""Coordinates in which a distance is about the straight one, so that any covariance is valid.

The plane, the sphere and space with time have such coordinates already. Any other distance gets
them by landmark multidimensional scaling (de Silva and Tenenbaum, 2004). Let ``D`` hold the squared
distances among some landmarks, and let ``V`` and ``Λ`` be the leading eigenvectors and eigenvalues
of ``-D / 2`` with its row and column means taken off. A point at the squared distances ``d`` from
the landmarks then lies at::

    -(d - the column means of D) V Λ^(-1/2) / 2
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from gwrkit._core.sums import Groups, halves
from gwrkit._runtime import spread
from gwrkit._support.arrays import evenly
from gwrkit._support.typing import Array
from gwrkit.distances import Distance
from gwrkit.distances._index import Index, TreeIndex

#: Enough landmarks that every district of a city, and both banks of its river, have several.
_LANDMARKS = 128
#: A road network has its two dimensions, and about one more for each barrier.
_DIMENSIONS = 6
#: A dimension with less than this share of the first one's variance is rounding.
_LEAST_SHARE = 1e-6
#: Places that are not connected count as this many times as far apart as the farthest that are.
_UNCONNECTED = 2.0
#: The points that one task measures.
_A_TASK = 4096


class _Scaling(NamedTuple):
    """What takes the distances from the landmarks to coordinates."""

    farthest: float
    means: Array
    projection: Array


class Embedding:
    """Takes a model's coordinates to points in a flat space. Its ``landmarks`` are fitted rows."""

    def __init__(self, distance: Distance, landmarks: Array) -> None:
        self.distance = distance
        self.landmarks = landmarks

    @classmethod
    def of(cls, distance: Distance, coords: Array) -> "Embedding":
        """Take the landmarks evenly from the distinct ``coords``, which are in spatial order."""
        return cls(distance, evenly(coords[Groups.of_equal(coords).first_rows], _LANDMARKS))

    def __call__(self, points: Array) -> Array:
        """Return the embedded points, as (points, dimensions)."""
        index = self._index
        if isinstance(index, TreeIndex) and index.p == 2:
            return np.asarray(index.embed(points), dtype=float)
        farthest, means, projection = self._scaling
        alike = Groups.of_equal(points)
        distinct = points[alike.first_rows]

        def embedded(part: slice) -> Array:
            shares = np.minimum(self._from_landmarks(distinct[part]) / farthest, _UNCONNECTED)
            return np.asarray((np.square(shares) - means) @ projection)

        parts = spread(embedded, halves(slice(0, len(distinct)), _A_TASK), local=True)
        return np.asarray(np.vstack(list(parts))[alike.of_row])

    @property
    def unit(self) -> float:
        """The distance that one unit of the embedded space typically stands for."""
        embedded = pdist(self(self.landmarks))
        given = squareform(self._from_landmarks(self.landmarks), checks=False)
        usable = np.isfinite(given) & (embedded > 0)
        return float(np.median(given[usable] / embedded[usable])) if usable.any() else 1.0

    @cached_property
    def _index(self) -> Index:
        return self.distance._index(self.landmarks)

    def _from_landmarks(self, points: Array) -> Array:
        return self._index.measure(points, np.arange(len(self.landmarks)))

    @cached_property
    def _scaling(self) -> _Scaling:
        between = self._from_landmarks(self.landmarks)
        farthest = float(between.max(where=np.isfinite(between), initial=0.0)) or 1.0
        squares = np.square(np.minimum(between / farthest, _UNCONNECTED))
        centred = (squares + squares.T) / 2  # of the two ways between a pair
        centred -= centred.mean(axis=0)
        centred -= centred.mean(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(-centred / 2)
        values, vectors = values[-_DIMENSIONS:], vectors[:, -_DIMENSIONS:]
        values = np.where(values > _LEAST_SHARE * max(values[-1], 0.0), values, np.inf)
        return _Scaling(farthest, squares.mean(axis=0), -vectors / np.sqrt(values) / 2)
