"""The kernel weights ``W`` that a block gives the rows of a problem.

The search trees behind them are kept in the problem's memo, so that all its fits share them.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from gwrkit._core.fitting.blocks import Block, distinct
from gwrkit._core.fitting.problem import Problem
from gwrkit._core.sums import KernelSequence, Places, Purpose, Smoother, Weights
from gwrkit._runtime import part_key
from gwrkit._support.typing import Array
from gwrkit.distances import Distance, Global


def distance_candidates(problem: Problem, distance: Distance) -> list[Distance]:
    """Return the distances that a given one stands for, such as the members of a ``BestOf``."""
    known = problem.memo.candidates
    key = part_key(distance)
    if key not in known:
        known[key] = distance._candidates(problem.coords)
    return list(known[key])


def local_candidates(problem: Problem, distances: Sequence[Distance]) -> list[Distance]:
    """Return the candidates of some distances that are not global, each once."""
    found = (one for distance in distances for one in distance_candidates(problem, distance))
    return distinct(one for one in found if not isinstance(one, Global))


def places_key(problem: Problem, distance: Distance) -> Hashable:
    """Return the key of a distance's search tree in the memo."""
    return part_key(distance), problem.algorithm.accuracy


def places_of(problem: Problem, distance: Distance) -> Places:
    """Return the rows' places under a distance, with their search tree."""
    known = problem.memo.places
    key = places_key(problem, distance)
    if key not in known:
        algorithm = problem.algorithm
        known[key] = Places(distance, problem.coords, problem.memo.cache, algorithm.accuracy)
        if algorithm.stored_format and not algorithm.is_exact:
            known[key].as_given()  # so that a stored model predicts what it always did
    return known[key]


def smoother_of(problem: Problem, block: Block) -> Smoother:
    """Return what makes a block's weights at any bandwidth: its places, kernel and degree."""
    places = places_of(problem, Global() if block.is_global else block.distance)
    summed_over = places.sites.places if places.sites else places
    test_columns = None
    if summed_over.accuracy is not None:
        test_columns = problem.test_columns[:, :, block.terms].reshape(problem.n, -1)
        # Pooling keeps a denominator from vanishing.
        test_columns[:, : len(block.terms)] += min(block.pooling, 1.0)
    # A pooled fit is identified by any number of rows, so ties need not widen its radius.
    unknowns = 1 if block.is_pooled else len(block.terms)
    return Smoother(
        places, block.kernel, block.adaptive, unknowns, test_columns, degree=block.degree
    )


def weights_of(
    problem: Problem,
    block: Block,
    points: Array | None = None,
    keep: bool = False,
    purpose: Purpose = Purpose.FIT,
) -> Weights:
    """Return a block's weights around some points, by default the places of the rows.

    Those of a pooled block come with the wider kernels. With ``keep``, they are held for reuse.
    """
    smoother = replace(smoother_of(problem, block), purpose=purpose)
    if not block.is_pooled:
        return Weights(smoother, block.bandwidth, points, keep)
    in_use = problem.memo.scales if keep and points is None else None
    return KernelSequence(smoother, block.bandwidth, block.pooling, points, in_use)


def free_caches(problem: Problem, kept: Sequence[Block]) -> None:
    """Free what a search has cached, but for the search trees of the ``kept`` blocks."""
    memo = problem.memo
    memo.cache.clear()
    memo.candidates.clear()
    for key in set(memo.places) - {places_key(problem, block.distance) for block in kept}:
        del memo.places[key]
