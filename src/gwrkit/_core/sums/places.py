"""The places of a fit's rows under one distance: their neighbours, radii, samples and extent.

Where many rows share their places, as in a panel, each distinct place is a *site*. The sites are
`Places` too, in which each place stands for several rows. Distances are measured in *patches*:
dense blocks from a few nearby points, the targets, to the rows around them, the sources.
"""

import sys
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwrkit._core.sums.chart import Chart
from gwrkit._core.sums.groups import Groups
from gwrkit._core.sums.ordering import halves, spatial_order
from gwrkit._core.sums.patches import (
    SHORT_PATCH,
    TALL_PATCH,
    USUAL_PATCH,
    Patch,
    adaptive_radii,
    nearest_patches,
    patches_within,
)
from gwrkit._runtime import Cache, array_key, part_key, spread
from gwrkit._support.typing import EVERY_ROW, Array, Rows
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
#: Sums are taken by site if there are at least this many rows for each.
_ROWS_A_SITE = 2
#: Up to this many sites, exact sums among them cost less than one pass over many rows does.
_EXACT_SITES = 1500


class Extent(NamedTuple):
    """The shortest and the longest distance that matter in a data set."""

    spacing: float  # the usual distance to the nearest other place
    diameter: float  # the largest distance


class Sites(NamedTuple):
    """The distinct places of rows that repeat them."""

    rows: Groups  # the rows of each site
    places: "Places"  # a place for each site

    def counts(self, rows: Array | float) -> Array:
        """Turn counts of rows into counts of sites of the mean size.

        If all sites have one size, the counts are rounded up to whole sites. Otherwise they stay
        fractional, so that `Places.in_rows` can recover the rows.
        """
        count = np.asarray(rows) / self.places.size
        return np.asarray(np.ceil(count) if self.places.sizes is None else count)


class Places:
    """The coordinates of a fit under one distance, with what is worth computing only once.

    Parameters
    ----------
    accuracy : float or None
        None for exact sums; else the estimator's ``accuracy``.
    index : Index, optional
        The structure that finds neighbours. The default is the one that the distance makes.
    sizes : array, optional
        The number of rows that each place stands for.

    Attributes
    ----------
    size : float
        The mean number of rows at a place. A count of ``k`` neighbours means ``k * size`` rows.
    sizes : array or None
        The number of rows at each place, or None if that is the same for all.
    """

    def __init__(
        self,
        distance: Distance,
        coords: Array,
        cache: Cache,
        accuracy: float | None = None,
        index: Index | None = None,
        sizes: Array | None = None,
    ) -> None:
        self.distance = distance
        self.coords = coords
        self.cache = cache
        self.accuracy = accuracy
        self.n = len(coords)
        self.size = 1.0 if sizes is None else float(sizes.mean())
        self.sizes = sizes if sizes is not None and np.ptp(sizes) else None
        self.is_global = isinstance(distance, Global)
        self.index = distance._index(coords) if index is None else index
        if accuracy is not None:
            self.index.allow_rounding()
        self._samples: dict[int, Sample] = {}
        if type(self.index) is Index:  # which knows nothing of the distance but its ``pairwise``
            self._check_diagonal()

    def __sizeof__(self) -> int:
        return sys.getsizeof(None) + 3 * self.coords.nbytes

    @cached_property
    def key(self) -> Hashable:
        """What defines these places, for the keys of a cache."""
        return part_key(self.distance), array_key(self.coords), self.accuracy, self.size

    @cached_property
    def sites(self) -> Sites | None:
        """The distinct places, if rows repeat them so often that sums are best taken there."""
        if self.is_global or self.size > 1:
            return None
        rows = Groups.of_places(self.as_seen(self.coords), self.n / _ROWS_A_SITE)
        if rows is None:
            return None
        accuracy = self.accuracy if rows.n > _EXACT_SITES else None
        if accuracy and not self.is_planar and np.ptp(rows.sizes):
            return None  # landmarks are chosen on a sample, which takes its places to be alike
        index = self.index.thinned(rows.first_rows)
        places = Places(self.distance, index.coords, self.cache, accuracy, index, rows.sizes)
        return Sites(rows, places)

    @cached_property
    def chart(self) -> Chart:
        """The flat coordinates in which local polynomials are written."""
        return Chart(self.distance, self.coords)

    def as_given(self) -> "Places":
        """Never group these rows into sites from now on, even if their places repeat."""
        vars(self)["sites"] = None
        return self

    def as_seen(self, points: Array) -> Array:
        """Return the coordinates that the distance depends on."""
        return points[:, :-1] if self.distance._ignores_time() else points

    def enough(self, count: float) -> int:
        """Return how many of the nearest places are sure to hold a count of neighbours."""
        if self.sizes is None:
            return int(count)
        return min(int(np.searchsorted(self._fewest_rows, self.in_rows(count))) + 1, self.n)

    @cached_property
    def _fewest_rows(self) -> Array:
        """The fewest rows that any 1, 2, 3, ... of the places hold together."""
        assert self.sizes is not None
        return np.cumsum(np.sort(self.sizes))

    def in_rows(self, counts: Array | float) -> Array:
        """Turn counts of neighbours into the rows that they stand for."""
        return np.asarray(np.round(counts * self.size))

    def rows_among(self, sources: Rows, chosen: Array) -> Array:
        """Count the rows at the ``chosen`` sources of each target. That is (targets, sources)."""
        if self.sizes is None:
            return np.asarray(chosen.view(np.uint8).sum(axis=1, dtype=np.uint32) * self.size)
        return np.asarray(chosen @ self.sizes[sources].astype(float))

    def radii_in(self, patch: Patch, counts: Array) -> Array:
        """Return the adaptive radii of a patch's targets, as (counts, targets).

        The patch must hold the distances to as many places as `enough` says.
        """
        if self.sizes is None:
            return adaptive_radii(patch.values, counts)
        return adaptive_radii(patch.values, self.in_rows(counts), self.sizes[patch.sources])

    @property
    def tree_index(self) -> TreeIndex | None:
        """The index, if it is a k-d tree."""
        return self.index if isinstance(self.index, TreeIndex) else None

    @property
    def is_planar(self) -> bool:
        """Whether distances are a smooth function of two coordinates, so that a grid suits them."""
        index = self.tree_index
        return index is not None and self.coords.shape[1] == 2 and not index.is_smooth

    def order_of(self, points: Array) -> Array | None:
        """Return an order in which near points lie together, or None if they do already."""
        if not self.index.needs_reordering:
            return None
        if points is self.coords:
            return self._order_of_rows
        return spatial_order(self.index.embed(points))

    @cached_property
    def _order_of_rows(self) -> Array:
        return spatial_order(self.index.embed(self.coords))

    @property
    def rows_in_order(self) -> Array:
        """The rows, in an order in which near places lie together."""
        order = self.order_of(self.coords)
        return np.arange(self.n) if order is None else order

    def sample(self, stride: int) -> "Sample":
        """Return every ``stride``-th row in spatial order, which is an even sample of the map."""
        if stride not in self._samples:
            rows = self.rows_in_order[stride // 2 :: stride]
            index = self.index.thinned(rows)
            places = Places(self.distance, index.coords, self.cache, self.accuracy, index)
            self._samples[stride] = Sample(rows, places.as_given())
        return self._samples[stride]

    def cells(self, stride: int, points: Array) -> Array:
        """Return each point's Voronoi cell: the position of its nearest row in a `sample`."""
        centres = self.sample(stride).places.coords
        if points is not self.coords:
            return self.index.nearest_centre(centres, points)
        key = ("cells", self.key, stride)
        cells = self.cache.get(key)
        if cells is None:
            cells = self.index.nearest_centre(centres, points)
            self.cache.put(key, cells, cells.nbytes)
        return np.asarray(cells)

    def rough_radii(self, points: Array, count: float, rank: int) -> Array:
        """Estimate the distance from each point to its ``count``-th nearest row.

        The estimate is the distance to about the ``rank``-th nearest row of a sample that keeps
        one in ``count / rank`` rows. With sites the distance is exact.
        """
        if self.sites:
            return self.sites.places.radii(points, float(self.sites.counts(count)))
        if self.tree_index is not None:
            return self.tree_index.rough_radius(points, int(count), rank)
        stride = power_of_two(count / rank)
        sample = self.sample(stride).places
        return sample.radii(points, min(max(round(count / stride), 1), sample.n))

    @cached_property
    def extent(self) -> Extent:
        """The median distance from a row to the nearest other place, and the largest distance.

        The approximate algorithm measures them from a sample of the rows.
        """
        distinct = self.sites.places if self.sites else self
        stride = 1 if distinct.accuracy is None else max(distinct.n // _EXTENT_SAMPLE, 1)
        points = distinct.coords[::stride]
        tasks = halves(slice(0, len(points)), TALL_PATCH)
        nearest, farthest = np.hstack(list(spread(_extremes, tasks, distinct, points)))
        if self.sites:
            nearest = np.repeat(nearest, self.sites.rows.sizes[::stride])
        return Extent(float(np.median(nearest)), float(farthest.max()))

    @cached_property
    def diameter(self) -> float:
        """The largest distance. Unlike that of `extent`, it is sought beyond a sample."""
        if self.sites:
            return self.sites.places.diameter
        if self.accuracy is None:
            return self.extent.diameter
        rows = np.arange(0, self.n, max(self.n // _EXTENT_SAMPLE, 1))
        largest = self.extent.diameter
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
        """Return the adaptive radius at each point: the distance to its ``count``-th row."""
        sites = self.sites
        if sites:
            distinct, equal = self.distinct(points)
            return sites.places.radii(distinct, float(sites.counts(count)))[equal.of_row]
        tasks = halves(slice(0, len(points)), _POINTS_A_TASK)
        return np.concatenate(list(spread(_radii, tasks, self, points, count)))

    def distinct(self, points: Array) -> tuple[Array, Groups]:
        """Return the distinct ones among some points, and the groups of equal points."""
        if self.sites and points is self.coords:
            return self.sites.places.coords, self.sites.rows
        groups = Groups.of_equal(self.as_seen(points))
        return points[groups.first_rows], groups

    def counts_within(self, points: Array, radius: Array | float) -> Array:
        """Count the rows within ``radius`` of each point. It may differ from point to point."""
        radii = np.broadcast_to(radius, len(points))
        return np.concatenate(
            [
                self.rows_among(patch.sources, patch.values <= radii[patch.targets, None])
                for part in halves(slice(0, len(points)), USUAL_PATCH)
                for patch in patches_within(self.index, points, part, radii[part])
            ]
        )

    def bandwidth_to_reach(self, rows: Array, adaptive: bool) -> float:
        """Return the bandwidth that a kernel must exceed to reach one of ``rows`` from every row.

        That is the largest distance from a row to the nearest of ``rows``. If ``adaptive``, it is
        the largest count of rows that are nearer than that nearest one.
        """
        if self.sites:
            return self.sites.places.bandwidth_to_reach(
                np.unique(self.sites.rows.of_row[rows]), adaptive
            )
        index = self.index.thinned(rows)
        tasks = halves(slice(0, self.n), _POINTS_A_TASK)
        nearest = np.concatenate(list(spread(_nearest, tasks, index, self.coords, local=True)))
        if not adaptive:
            return float(nearest.max())
        inside = np.minimum(nearest * (1 - _TIE), np.finfo(float).max)
        parts = spread(lambda t: self.counts_within(self.coords[t], inside[t]), tasks, local=True)
        counts = np.concatenate(list(parts))
        return float(counts.max(where=nearest > 0, initial=0.0))

    def _check_diagonal(self) -> None:
        """Raise if the distance from a place to itself is not zero, on a sample of the rows."""
        points = self.coords[:: max(self.n // _DIAGONAL_SAMPLE, 1)]
        distances = Index(self.distance.pairwise, points).measure(points, EVERY_ROW)
        largest = distances.max(where=np.isfinite(distances), initial=0.0)
        if distances.diagonal().max() > _DIAGONAL_ROUNDING * largest:
            raise ValueError(
                f"{self.distance!r} puts a place at a distance of {distances.diagonal().max():g} "
                "from itself. That must be 0: set the diagonal of the matrix to zero."
            )


class Sample(NamedTuple):
    """An even sample of the rows, and the places of those rows."""

    rows: Array
    places: Places


def power_of_two(most: float) -> int:
    """Return the greatest power of two that is at most some number, or else 1."""
    return 2 ** int(np.log2(max(most, 1.0)))


def _extremes(targets: slice, places: Places, points: Array) -> Array:
    """Return each target's distance to the nearest other place, and the farthest: (2, targets)."""
    counts = np.array([min(2, places.n), places.n])
    patches = nearest_patches(places.index, points, targets, places.n)
    return np.hstack([adaptive_radii(patch.values, counts) for patch in patches])


def _nearest(targets: slice, index: Index, points: Array) -> Array:
    """Return the distance from each target to the nearest row of an index."""
    parts = halves(targets, USUAL_PATCH)
    patches = (patch for part in parts for patch in nearest_patches(index, points, part, 1))
    return np.concatenate([patch.values.min(axis=1, initial=np.inf) for patch in patches])


def _radii(targets: slice, places: Places, points: Array, count: float) -> Array:
    """Return the distance from each target to its ``count``-th nearest row."""
    return np.concatenate(
        [
            places.radii_in(patch, np.array([count]))[0]
            for part in halves(targets, USUAL_PATCH)
            for patch in nearest_patches(places.index, points, part, places.enough(count))
        ]
    )
