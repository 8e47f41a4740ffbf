"""Kernel sums at the fitted rows for many bandwidths, each by the cheapest route."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from gwrkit._runtime import batch_length, spread
from gwrkit._typing import Array
from gwrkit.core.batches import batches
from gwrkit.core.ordering import halves
from gwrkit.core.patches import take
from gwrkit.core.places import Places
from gwrkit.core.running_sums import Ranked, ranked_neighbours, running_sums
from gwrkit.core.smoother import Smoother
from gwrkit.core.stencil import exact_below, usual_count
from gwrkit.core.weights import Weights
from gwrkit.kernels import _polynomial

#: Called with some rows and their sums, of shape (columns, bandwidths, rows).
Judge: TypeAlias = Callable[[slice, Array], Any]

#: Neighbours beyond this count are ranked only for a caller that will search many times.
_WORTH_RANKING = 512
#: A rough sum is over half to all of this many cells.
_CELLS_IN_KERNEL = 128


def ranked_below(smoother: Smoother, repeated: bool) -> float:
    """Return the widest bandwidth that is scored by running sums."""
    places = smoother.places
    if places.is_global or _polynomial(smoother.kernel) is None:
        return 0.0
    if places.accuracy is None and (places.n <= _WORTH_RANKING or repeated):
        return np.inf
    count = min(exact_below(smoother) - 1, _WORTH_RANKING * (places.accuracy or 1.0))
    if smoother.adaptive:
        return float(count)
    # The rows around a typical row grow with the square of the radius, at the most.
    return places.scales[0] * float(np.sqrt(count))


def scan(
    smoother: Smoother, bandwidths: Array, Z: Array, judge: Judge, repeated: bool = False
) -> Iterator[tuple[slice, Any]]:
    """Yield the judge's verdicts on all rows, each with the rising bandwidths that it covers.

    With ``repeated``, ranked neighbours are cached however many they are.
    """
    places, rows = smoother.places, slice(0, smoother.places.n)
    most = ranked_below(smoother, repeated)
    done = int(np.searchsorted(bandwidths, most, side="right")) if most else 0
    if done:
        for verdict in _by_running_sums(smoother, bandwidths[:done], most, Z, judge):
            yield slice(0, done), verdict
    if done < len(bandwidths) and not (smoother.interpolates or places.is_global):
        rest, scheme = bandwidths[done:], (smoother.kernel, smoother.adaptive)
        most = batch_length(32 * Z.shape[1] * len(rest), places.n)
        tasks = [
            part for batch in batches(smoother, rows, rest[-1]) for part in halves(batch, most)
        ]
        for verdict in spread(_by_patches, tasks, places, scheme, rest, Z, judge, label="Search"):
            yield slice(done, len(bandwidths)), verdict
        return
    for i in range(done, len(bandwidths)):
        sums = (_by_cells if smoother.rough else _by_weights)(smoother, bandwidths[i], Z)
        tasks = halves(rows, batch_length(64 * Z.shape[1], 16384))
        for verdict in spread(_judge_rows, tasks, sums, judge, local=True):
            yield slice(i, i + 1), verdict


def all_sums(smoother: Smoother, bandwidths: Array, Z: Array, repeated: bool = False) -> Array:
    """Return the sums of a scan, as (columns, bandwidths, rows)."""
    sums = np.empty((Z.shape[1], len(bandwidths), len(Z)))
    for which, (rows, part) in scan(smoother, bandwidths, Z, _as_they_are, repeated):
        sums[:, which, rows] = part
    return sums


def _as_they_are(rows: slice, sums: Array) -> tuple[slice, Array]:
    return rows, sums


def _by_weights(smoother: Smoother, bandwidth: float, Z: Array) -> Array:
    return Weights(smoother, bandwidth).sums(Z)


def _by_cells(smoother: Smoother, bandwidth: float, Z: Array) -> Array:
    """Return rough sums, for which the rows of each small cell are moved to its centre."""
    places = smoother.places
    count = bandwidth if smoother.adaptive else usual_count(smoother, bandwidth)
    depth = int(np.clip(np.log2(places.n * _CELLS_IN_KERNEL / count), 0, np.log2(places.n)))
    edges = np.array([0, places.n])
    for _ in range(depth):
        edges = np.union1d(edges, (edges[:-1] + edges[1:]) // 2)
    sizes = np.diff(edges)
    centres = np.add.reduceat(places.coords, edges[:-1]) / sizes[:, None]
    cells = Places(places.distance, centres, places.cache, places.accuracy)
    if smoother.adaptive:
        bandwidth = np.clip(np.round(bandwidth / sizes.mean()), 2, len(centres))
    coarse = Smoother(cells, smoother.kernel, smoother.adaptive, on_grid=False)
    return np.repeat(Weights(coarse, bandwidth).sums(np.add.reduceat(Z, edges[:-1])), sizes, axis=0)


def _judge_rows(rows: slice, sums: Array, judge: Judge) -> Any:
    return judge(rows, np.ascontiguousarray(sums[rows].T)[:, None])


def _by_patches(
    rows: slice, places: Places, scheme: Any, bandwidths: Array, Z: Array, judge: Judge
) -> Any:
    sums = np.empty((Z.shape[1], len(bandwidths), rows.stop - rows.start))
    for i, patch in Smoother(places, *scheme).weight_patches(places.coords, rows, bandwidths):
        part = slice(patch.targets.start - rows.start, patch.targets.stop - rows.start)
        sums[:, i, part] = (patch.values @ take(Z, patch.sources)).T
    return judge(rows, sums)


def _by_running_sums(
    smoother: Smoother, bandwidths: Array, most: float, Z: Array, judge: Judge
) -> Iterator[Any]:
    places, adaptive = smoother.places, smoother.adaptive
    # Rounding the reach up lets the next search, which asks for about as much, use the cache.
    widest = float(2 ** (np.ceil(2 * np.log2(bandwidths[-1])) / 2))
    if adaptive:
        widest = min(np.ceil(widest), places.n, most)
    key = ("ranked", id(places), _polynomial(smoother.kernel), adaptive)
    cached_reach, cached = places.cache.get(key) or (0.0, [])
    recipe = (_polynomial(smoother.kernel), adaptive, bandwidths)
    if cached_reach >= bandwidths[-1]:
        tasks: list[Any] = cached
        for verdicts in spread(_judge_ranked, tasks, recipe, Z, judge, local=True):
            yield from verdicts
        return
    pairs = widest if adaptive else min(places.n, 2 * (widest / places.scales[0]) ** 2)
    keep = 12 * places.n * pairs < places.cache.capacity / 2
    reach = widest if keep else float(bandwidths[-1])
    tasks = halves(slice(0, places.n), int(np.clip(places.n / 4, 256, 2048)))
    kept: list[Ranked] = []
    arguments = (places, reach, keep, recipe, Z, judge)
    for verdicts, lists in spread(_rank_and_judge, tasks, *arguments, label="Search"):
        kept += lists
        yield from verdicts
    if keep:
        places.cache.put(key, (reach, kept), 12 * sum(len(ranked.sources) for ranked in kept))


def _rank_and_judge(
    rows: slice, places: Places, reach: float, keep: bool, recipe: Any, Z: Array, judge: Judge
) -> tuple[list[Any], list[Ranked]]:
    verdicts, kept = [], []
    for part in halves(rows, batch_length(64 * Z.shape[1] * 32, 2048)):
        for ranked in ranked_neighbours(places, part, recipe[1], reach, recipe[0][0]):
            verdicts += _judge_ranked(ranked, recipe, Z, judge)
            if keep:
                kept.append(ranked)
    return verdicts, kept


def _judge_ranked(ranked: Ranked, recipe: Any, Z: Array, judge: Judge) -> list[Any]:
    polynomial, adaptive, bandwidths = recipe
    return [judge(ranked.targets, running_sums(ranked, polynomial, adaptive, bandwidths, Z))]
