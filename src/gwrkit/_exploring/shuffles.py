"""Which places stand out, by shuffling the rows among the places."""

from collections.abc import Callable

import numpy as np

from gwrkit._runtime import progress
from gwrkit._support.typing import Array

#: A shuffled statistic within this share of the greatest observed one counts as equal to it.
_ROUNDING = 1e-9


def p_values(
    statistic: Callable[[Array], Array], n: int, count: int, corrected: bool, seed: int
) -> Array:
    """Return two-sided p-values of a ``statistic`` of an order of the rows, at each place.

    It must be about 0 for a shuffled table, and vary alike at all places. With ``corrected``, a
    place is compared with each shuffle's most extreme place (Westfall and Young, 1993).
    """
    observed, rng = statistic(np.arange(n)), np.random.default_rng(seed)
    tails = np.array([observed, -observed])
    reached = tails - _ROUNDING * np.fmax.reduce(np.abs(observed), axis=0)
    as_far, defined = np.ones(tails.shape), np.ones(observed.shape)
    for _ in progress(range(count), "Shuffles", count):
        shuffled = statistic(rng.permutation(n))
        own = np.array([shuffled, -shuffled])
        own = np.fmax.reduce(own, axis=1, keepdims=True) if corrected else own
        as_far += own >= reached
        defined += np.isfinite(own[0])
    return np.where(np.isnan(observed), np.nan, np.minimum(2 * as_far.min(axis=0) / defined, 1.0))
