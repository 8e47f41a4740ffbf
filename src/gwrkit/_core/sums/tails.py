"""Rough sums of a kernel with a tail, whose cost does not depend on how far the tail reaches.

A Gaussian kernel has some weight on 28 times as many rows as its radius holds, and an exponential
one on 190 times as many. But a tail is smooth, so its rows can be weighted in bulk, at the centres
of the bins of a `BinTree`. Each row then has some hundreds of *sources*, rows and bins, which serve
every bandwidth. They are listed once, for a few nearby rows together, the *targets*.

These sums depend a little on which targets are listed together. So they serve searches and the
coarse sums, and never a prediction.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gwrkit._core.sums.listing import listing_tasks
from gwrkit._core.sums.ordering import halves
from gwrkit._core.sums.patches import Patch, adaptive_radii, nearest_patches
from gwrkit._core.sums.places import Places
from gwrkit._core.sums.smoother import ALWAYS_KEPT, Purpose, Smoother, Weighting
from gwrkit._core.sums.tree import BinTree
from gwrkit._runtime import spread
from gwrkit._support.typing import Array

T = TypeVar("T")

#: The targets that share their sources. More would each see more rows singly, and fewer would spend
#: their time in Python.
_TARGETS = 64
#: The adaptive radii of up to this many neighbours are listed, times the accuracy. A wider kernel
#: is interpolated from a grid.
_MOST_NEIGHBOURS = 256
#: With fewer rows than this, a point would see most of them singly anyway.
_FEWEST_ROWS = 1000
#: The bytes that a target's list usually takes.
_USUAL_BYTES = 4000


class Sources(NamedTuple):
    """What some targets need at any bandwidth. Distances are over the diameter of the data."""

    rows: Array  # the targets
    sources: Array
    distances: Array  # (targets, sources), in single precision
    radii: Array  # of the sources
    reached_at: Array  # the least cut-off at which some target weights each source, rising
    inside_at: Array  # and at which all targets weight it, and every source before it
    kept: Array  # each target's least cut-off
    ranked: Array  # (counts, targets): the adaptive radii of 1, 2, 3, ... neighbours

    def weights(self, smoother: Smoother, bandwidths: Array) -> Iterator[Patch]:
        """Yield the weights at each bandwidth.

        A bin has weight only if all its rows are within the cut-off. So no row informs these sums
        that a fit would drop, and a fit that they find to be identified is.
        """
        height = len(self.rows)
        for bandwidth in bandwidths:
            if smoother.adaptive:
                radii = self.ranked[int(bandwidth) - 1]
            else:
                radii = np.full(height, bandwidth / _unit(smoother.places), np.float32)
            cutoffs = np.maximum(radii * smoother.reach, self.kept)
            width = np.searchsorted(self.reached_at, cutoffs.max(), side="right")
            weights = smoother.tail_weights(self.distances[:, :width], radii, cutoffs)
            rim = slice(np.searchsorted(self.inside_at, cutoffs.min(), side="right"), width)
            weights[:, rim] *= self.distances[:, rim] + self.radii[rim] <= cutoffs[:, None]
            yield Patch(slice(0, height), self.sources[:width], weights)


def binned_tails_below(smoother: Smoother) -> float:
    """Return the widest bandwidth whose tail is weighted in bins, or 0 if none is."""
    places = smoother.places
    is_rough = smoother.purpose in (Purpose.SEARCH, Purpose.COARSE)
    if not (is_rough and smoother.has_smooth_tail and places.accuracy and places.is_planar):
        return 0.0
    if places.n < _FEWEST_ROWS or (smoother.adaptive and places.sizes is not None):
        return 0.0
    return _most_neighbours(places) if smoother.adaptive else np.inf


def bin_tree(places: Places) -> BinTree:
    """Return the tree of some places, from the cache if it has it."""
    key = ("tree", places.key)
    tree: BinTree | None = places.cache.get(key)
    if tree is None:
        tree = BinTree(places)
        places.cache.put(key, tree, sys.getsizeof(tree))
    return tree


def over_sources(
    work: Callable[..., T], smoother: Smoother, n_columns: int, every: int, *shared: Any
) -> Iterator[T]:
    """Yield ``work(lists, smoother, *shared)`` for the `Sources` of a few rows at a time.

    They cover the `sampled_rows`, and are few enough for sums of ``n_columns``. The lists are
    cached if they fit.
    """
    places = smoother.places
    tasks = listing_tasks(places.n, n_columns, every, _TARGETS)
    ranges = tuple((run.start, run.stop) for runs in tasks for run in runs)
    key = ("sources", places.key, smoother.adaptive, ranges)
    cached = places.cache.get(key)
    if cached is not None:
        yield from spread(work, cached, smoother, *shared, local=True)
        return
    size = _USUAL_BYTES * sum(stop - start for start, stop in ranges)
    keep = size < places.cache.capacity / 2
    listing = (places, bin_tree(places), smoother.weighting, keep)
    kept = []
    for result, lists in spread(_list_and_work, tasks, *listing, work, *shared, label="Search"):
        kept.append(lists)
        yield result
    if keep:
        size = sum(one.distances.nbytes + one.ranked.nbytes for lists in kept for one in lists)
        places.cache.put(key, kept, size)


def _list_and_work(
    runs: list[slice],
    places: Places,
    tree: BinTree,
    weighting: Weighting,
    keep: bool,
    work: Callable[..., T],
    *shared: Any,
) -> tuple[T, list[Sources]]:
    """List the sources of some rows; return the result of the work, and if ``keep`` the lists."""
    rows = places.rows_in_order
    parts = (rows[part] for run in runs for part in halves(run, _TARGETS))
    lists = [_listed(part, places, tree, weighting.adaptive) for part in parts]
    return work(lists, weighting.over(places), *shared), lists if keep else []


def _listed(rows: Array, places: Places, tree: BinTree, adaptive: bool) -> Sources:
    """Return the sources of some nearby rows."""
    points = places.coords[rows]
    counts = np.arange(1, _most_neighbours(places) + 1) if adaptive else np.array([ALWAYS_KEPT])
    patches = nearest_patches(places.index, points, slice(0, len(rows)), int(counts[-1]))
    ranked = np.hstack([adaptive_radii(patch.values, counts) for patch in patches])
    kept = ranked[np.searchsorted(counts, ALWAYS_KEPT)]
    sources, distances = tree.around(points, kept)
    distances, radii, kept, ranked = (
        (lengths / _unit(places)).astype(np.float32)
        for lengths in (distances, tree.radii[sources], kept, ranked)
    )
    farthest = distances + radii
    reached_at = np.where((farthest <= kept[:, None]).any(axis=0), 0, farthest.min(axis=0))
    order = np.argsort(reached_at, kind="stable")
    inside_at = np.maximum.accumulate(farthest.max(axis=0)[order])
    by_source = sources[order], distances.take(order, axis=1), radii[order], reached_at[order]
    return Sources(rows, *by_source, inside_at, kept, ranked)


def _most_neighbours(places: Places) -> int:
    assert places.accuracy is not None
    return int(np.clip(_MOST_NEIGHBOURS * places.accuracy, ALWAYS_KEPT, places.n))


def _unit(places: Places) -> float:
    """Return the length that distances are divided by, so that single precision holds them."""
    return places.extent.diameter or 1.0
