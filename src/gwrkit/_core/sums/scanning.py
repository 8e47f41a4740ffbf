"""Kernel sums at the fitted rows for many bandwidths, each by the cheapest route.

The sums are ``Σ_j w(i, j) Z[j]``, around every row ``i``. From the narrowest bandwidths to the
widest, they are taken in three ways.

1. *Running sums* over each row's neighbours, ranked by distance, serve many bandwidths in one pass.
   They need a kernel that is a polynomial. For one with a tail, an approximate search lists each
   row's near rows and far bins once, and weights those at each bandwidth.
2. *Patches*, which are dense blocks of distances, are measured once and weighted at each bandwidth.
3. Each remaining bandwidth has its sums interpolated or, for screening, taken between the centres
   of small groups of rows.

All of those sums would not fit in memory. So the caller gives a function that reduces the sums of
a few rows, such as to their share of a criterion, and that runs in the workers.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from gwrkit._core.sums.batches import split
from gwrkit._core.sums.bins import CoarseWeights
from gwrkit._core.sums.groups import Groups
from gwrkit._core.sums.listing import listing_tasks, sampled_rows, sampled_runs
from gwrkit._core.sums.ordering import halves
from gwrkit._core.sums.patches import SPARSE_ENTRY
from gwrkit._core.sums.places import Places
from gwrkit._core.sums.running_sums import (
    Ranked,
    joined,
    ranked_neighbours,
    running_sums,
)
from gwrkit._core.sums.smoother import Purpose, Smoother, Weighting
from gwrkit._core.sums.tails import Sources, bin_tree, binned_tails_below, over_sources
from gwrkit._core.sums.weights import Weights
from gwrkit._core.sums.widths import exact_below, interpolated_from
from gwrkit._runtime import batch_length, spread
from gwrkit._support.arrays import take
from gwrkit._support.typing import Array, Rows
from gwrkit.kernels._shape import PolynomialForm, polynomial_form

T = TypeVar("T")

#: Called with some rows and their sums, of shape (columns, bandwidths, rows).
Reducer: TypeAlias = Callable[[Rows, Array], T]

#: Neighbours beyond this count are ranked only for a caller that will search many times.
_WORTH_RANKING = 512
#: Fewer products than this take less time than handing them to several workers does.
_WORTH_SHARING = 2**19
#: The rows that one task reduces, when their sums are already known.
_MOST_REDUCED = 16384
#: The sums that stay in the processor's cache together.
_CACHED_SUMS = 2**19


class _Kernels(NamedTuple):
    """A polynomial kernel at the rising bandwidths that one pass of running sums serves."""

    polynomial: PolynomialForm
    adaptive: bool
    bandwidths: Array


class _CachedRanks(NamedTuple):
    """The ranked neighbours of all rows, or of a sample of them."""

    reach: float  # the widest bandwidth that they serve
    lists: list[Ranked]


def ranked_below(smoother: Smoother, repeated: bool) -> float:
    """Return the widest bandwidth whose sums are running sums, or 0 if none are.

    ``repeated`` says that the caller will scan many times, which repays ranking more neighbours.
    """
    places = smoother.places
    if places.is_global or polynomial_form(smoother.kernel) is None:
        return 0.0
    if places.sites:
        return ranked_below(smoother.by_site, repeated) * smoother.site_unit
    if places.accuracy is None and (places.n <= _WORTH_RANKING or repeated):
        return np.inf
    if smoother.interpolates and not places.is_planar:
        interpolated = interpolated_from(smoother)
        return interpolated - 1 if smoother.adaptive else interpolated
    accuracy = 1.0 if places.accuracy is None else places.accuracy
    count = min(exact_below(smoother) - 1, _WORTH_RANKING * accuracy)
    if smoother.adaptive:
        return float(count)
    # The rows around a typical row grow with the square of the radius, at the most.
    return places.extent.spacing * float(np.sqrt(count))


def scan(
    smoother: Smoother,
    bandwidths: Array,
    Z: Array,
    reduce: Reducer[T],
    repeated: bool = False,
    every: int = 1,
) -> Iterator[tuple[slice, T]]:
    """Yield ``(which, reduce(rows, sums))`` until all rows and all bandwidths are covered.

    The ``bandwidths`` must rise, and ``which`` is a range of them. The ``sums`` are those of ``Z``
    around some ``rows`` at those bandwidths, as (columns, bandwidths, rows).

    With ``repeated``, exact sums rank all the neighbours that they need, and cache them if they
    fit. With ``every`` above 1, the first two routes may cover only the `sampled_rows`.
    """
    places = smoother.places
    if places.sites:  # sums are taken between the distinct places, and copied to their rows
        groups = places.sites.rows
        in_sites = smoother.in_sites(bandwidths)
        at_rows = partial(_at_rows, groups, reduce)
        for which, results in scan(smoother.by_site, in_sites, groups.totals(Z), at_rows, repeated):
            for result in results:
                yield which, result
        return

    limit = ranked_below(smoother, repeated)
    if smoother.purpose is Purpose.SCREEN and not places.is_planar:
        limit = 0.0
    ranked = slice(0, int(np.searchsorted(bandwidths, limit, side="right")) if limit else 0)
    if ranked.stop:
        for result in _by_running_sums(smoother, bandwidths[ranked], limit, Z, reduce, every):
            yield ranked, result

    served = int(np.searchsorted(bandwidths, binned_tails_below(smoother), side="right"))
    binned = slice(ranked.stop, max(ranked.stop, served))
    if binned.start < binned.stop:
        shared = bandwidths[binned], bin_tree(places).totals(Z), reduce
        for result in over_sources(_reduce_sources, smoother, Z.shape[1], every, *shared):
            yield binned, result

    measured = slice(binned.stop, max(binned.stop, _count_exact(smoother, bandwidths)))
    if measured.start < measured.stop:
        for result in _by_patches(smoother, bandwidths[measured], Z, reduce, every):
            yield measured, result

    for i in range(measured.stop, len(bandwidths)):
        if smoother.purpose is Purpose.SCREEN:
            sums = CoarseWeights(smoother, bandwidths[i]).sums(Z)
        else:
            sums = Weights(smoother, bandwidths[i]).sums(Z)
        parts = halves(slice(0, places.n), batch_length(64 * Z.shape[1], _MOST_REDUCED))
        for result in spread(_reduce_rows, parts, sums, reduce, local=True):
            yield slice(i, i + 1), result


def _count_exact(smoother: Smoother, bandwidths: Array) -> int:
    """Return how many of the narrowest bandwidths may share one exact pass over the distances."""
    if smoother.places.is_global or smoother.purpose is Purpose.SCREEN:
        return 0
    if not smoother.interpolates:
        return len(bandwidths)
    if smoother.places.is_planar:
        return 0
    return int(np.searchsorted(bandwidths, interpolated_from(smoother)))


def all_sums(
    smoother: Smoother,
    bandwidths: Array,
    Z: Array,
    repeated: bool = False,
    every: int = 1,
    then: Reducer[Array] | None = None,
) -> Array:
    """Return the kernel sums of ``Z`` at the `sampled_rows`, as (columns, bandwidths, rows).

    With ``then``, each part of the sums is replaced by ``then(rows, sums)``, which may have another
    number of columns. ``repeated`` says that the caller will ask many times.
    """
    places = smoother.places
    wanted = sampled_rows(len(Z), every)
    count = len(Z[wanted, :0])
    positions = None  # of each row in the sample, or -1
    if every > 1:
        positions = np.full(len(Z), -1)
        positions[wanted] = np.arange(count)
    if places.order_of(places.coords) is not None:
        every = 1  # a scan samples in that order, and so would take other rows
    sums = np.empty(0)
    keep_sampled = partial(_sampled_only, positions, then)
    for which, (rows, part) in scan(smoother, bandwidths, Z, keep_sampled, repeated, every):
        if part.size == 0:
            continue
        if sums.size == 0:  # only now is the number of columns known
            sums = np.empty((len(part), len(bandwidths), count))
        sums[:, which, rows] = part
    return sums


def cache_sized_parts(rows: int, sums: Array) -> list[slice]:
    """Split a number of rows into ranges whose sums stay in the processor's cache.

    ``sums``, of shape (columns, bandwidths, any), only shows how many sums each row has.
    """
    return halves(slice(0, rows), _CACHED_SUMS // sums[:, :, 0].size)


def _at_rows(groups: Groups, reduce: Reducer[T], sites: Rows, sums: Array) -> list[T]:
    """Copy the sums at some sites, or distinct places, to each of their rows, and reduce those."""
    rows = groups.rows_of(sites)
    site_of_row = np.repeat(np.arange(sums.shape[2]), groups.sizes[sites])
    parts = cache_sized_parts(len(rows), sums)
    return [reduce(rows[part], sums.take(site_of_row[part], axis=2)) for part in parts]


def _sampled_only(
    positions: Array | None, then: Reducer[Array] | None, rows: Rows, sums: Array
) -> tuple[Rows, Array]:
    """Drop the rows outside a sample; return the others' positions in it, and their sums.

    ``positions`` is -1 outside the sample, or None if it has all rows. The sums go through
    ``then``, if that is given.
    """
    if positions is not None:
        kept = positions[rows] >= 0
        rows = np.r_[rows][kept]
        sums = sums[:, :, kept]
    if then is not None and sums.size:
        sums = then(rows, sums)
    if positions is None:
        return rows, sums
    return positions[rows], sums


def _rows_at(places: Places, targets: Rows) -> Rows:
    """Return the rows at some positions of the order in which near places lie together."""
    order = places.order_of(places.coords)
    return targets if order is None else order[targets]


def _reduce_rows(rows: slice, sums: Array, reduce: Reducer[T]) -> T:
    """Reduce some rows of one bandwidth's sums, which are given as (all rows, columns)."""
    return reduce(rows, np.ascontiguousarray(sums[rows].T)[:, None])


def _reduce_sources(
    lists: list[Sources], smoother: Smoother, bandwidths: Array, totals: Array, reduce: Reducer[T]
) -> T:
    """Sum the ``totals`` of rows and bins around some rows at each bandwidth, and reduce those."""
    rows = np.concatenate([one.rows for one in lists])
    sums = np.empty((totals.shape[1], len(bandwidths), len(rows)))
    start = 0
    for one in lists:
        columns = totals.take(one.sources, axis=0)
        targets = slice(start, start + len(one.rows))
        for i, patch in enumerate(one.weights(smoother, bandwidths)):
            sums[:, i, targets] = (patch.values @ columns[: patch.values.shape[1]]).T
        start = targets.stop
    return reduce(rows, sums)


def _by_patches(
    smoother: Smoother, bandwidths: Array, Z: Array, reduce: Reducer[T], every: int
) -> Iterator[T]:
    """Yield the reduced exact sums of each batch of rows, at all the bandwidths together."""
    places = smoother.places
    batches = sampled_runs(places.n, every)
    if not batches:
        batches = split(smoother, slice(0, places.n), bandwidths[-1])
    most = batch_length(32 * Z.shape[1] * len(bandwidths), places.n)
    tasks = [part for batch in batches for part in halves(batch, most)]
    weighting = Weighting(smoother.kernel, smoother.adaptive)
    shared = (places, weighting, bandwidths, Z, reduce)
    return spread(_weight_and_reduce, tasks, *shared, label="Search")


def _weight_and_reduce(
    batch: slice,
    places: Places,
    weighting: Weighting,
    bandwidths: Array,
    Z: Array,
    reduce: Reducer[T],
) -> T:
    """Measure a batch's distances once, sum ``Z`` at each bandwidth, and reduce those sums."""
    count = batch.stop - batch.start
    rows = _rows_at(places, batch)
    sums = np.empty((Z.shape[1], len(bandwidths), count))
    smoother = weighting.over(places)
    for i, patch in smoother.weight_patches(places.coords[rows], slice(0, count), bandwidths):
        sums[:, i, patch.targets] = (patch.values @ take(Z, patch.sources)).T
    return reduce(rows, sums)


def _by_running_sums(
    smoother: Smoother, bandwidths: Array, limit: float, Z: Array, reduce: Reducer[T], every: int
) -> Iterator[T]:
    """Yield the reduced running sums of each group of rows, at all the bandwidths together.

    Each row's neighbours are ranked, unless the cache has them. ``limit`` is the widest neighbour
    count that later calls may ask for.
    """
    places = smoother.places
    polynomial = polynomial_form(smoother.kernel)
    assert polynomial is not None
    kernels = _Kernels(polynomial, smoother.adaptive, bandwidths)
    key = ("ranked", places.key, polynomial.exponent, smoother.adaptive, every)
    cached: _CachedRanks | None = places.cache.get(key)
    if cached is not None and cached.reach >= bandwidths[-1]:
        lists = cached.lists
        products = Z.shape[1] * sum(len(ranked.sources) for ranked in lists)
        if products < _WORTH_SHARING and len(lists) > 1:
            lists[:] = [joined(lists)]
        yield from spread(_reduce_ranked, lists, places, kernels, Z, reduce, local=True)
        return
    reach, keep = _reach_to_rank(smoother, bandwidths[-1], limit, every)
    tasks = listing_tasks(places.n, Z.shape[1], every)
    shared = (places, reach, keep, kernels, Z, reduce)
    kept: list[Ranked] = []
    for results, lists in spread(_rank_and_reduce, tasks, *shared, label="Search"):
        kept += lists
        yield from results
    if keep:
        size = SPARSE_ENTRY * sum(len(ranked.sources) for ranked in kept)
        places.cache.put(key, _CachedRanks(reach, kept), size)


def _reach_to_rank(
    smoother: Smoother, bandwidth: float, limit: float, every: int
) -> tuple[float, bool]:
    """Return the bandwidth up to which to rank neighbours, and whether to cache them.

    If they fit in half of the cache, the bandwidth is rounded up to a power of √2. That lets the
    next search, which asks for about as much, use them too.
    """
    places = smoother.places
    widest = float(2 ** (np.ceil(2 * np.log2(bandwidth)) / 2))
    neighbours: float  # of each row
    if smoother.adaptive:
        widest = min(np.ceil(widest), places.n, limit)
        neighbours = places.enough(widest)
    else:
        neighbours = 2 * (widest / places.extent.spacing) ** 2
    size = SPARSE_ENTRY * places.n / every * min(neighbours, places.n)
    if size < places.cache.capacity / 2:
        return widest, True
    return float(bandwidth), False


def _rank_and_reduce(
    runs: list[slice],
    places: Places,
    reach: float,
    keep: bool,
    kernels: _Kernels,
    Z: Array,
    reduce: Reducer[T],
) -> tuple[list[T], list[Ranked]]:
    """Rank the neighbours of some rows; return their reduced sums, and if ``keep`` the ranks."""
    results = []
    kept = []
    exponent = kernels.polynomial.exponent
    for ranked in ranked_neighbours(places, runs, kernels.adaptive, reach, exponent):
        results.append(_reduce_ranked(ranked, places, kernels, Z, reduce))
        if keep:
            kept.append(ranked)
    return results, kept


def _reduce_ranked(
    ranked: Ranked, places: Places, kernels: _Kernels, Z: Array, reduce: Reducer[T]
) -> T:
    """Take the running sums of ``Z`` over some ranked neighbours, and reduce them."""
    sums = running_sums(ranked, places, kernels.polynomial, kernels.adaptive, kernels.bandwidths, Z)
    return reduce(_rows_at(places, ranked.targets), sums)
