"""The narrowest and the widest bandwidth that a search tries."""

from typing import NamedTuple

import numpy as np

from gwrkit._input import checked_bounds
from gwrkit.core.fitting import Block, Problem
from gwrkit.core.search.repeats import narrowest_bandwidth, repeated_places
from gwrkit.core.sums import Smoother

#: A kernel with tails still weights the nearest place at this many times its radius.
_TAIL = 4
#: A search that ends within this share of a bound has ended at it: twice its narrowest bracket.
_AT_BOUND = 2e-4


class Bounds(NamedTuple):
    """The range of a search."""

    lower: float
    upper: float
    from_user: list[float]  # those of the two that the user narrowed it to

    def stopped(self, best: float) -> bool:
        """Whether one of the user's bounds kept the search from going further."""
        return self.lower < self.upper and any(np.isclose(best, self.from_user, _AT_BOUND, 0))


def search_bounds(problem: Problem, block: Block, smoother: Smoother) -> Bounds:
    """Return the selector's own bounds, or else the widest that make sense for the data."""
    widest, given = smoother.widest, getattr(block.bandwidth, "bounds", None)
    low, high = checked_bounds(given, block.adaptive, smoother.places.n)
    if block.adaptive:
        narrowest = min(len(block.terms) + 1.0 if block.kernel.compact else 2.0, widest)
        most = widest  # there are no more rows
    else:
        narrowest = smoother.places.extent.spacing / (1 if block.kernel.compact else _TAIL)
        most = np.inf
    if low is None and (repeated := repeated_places(problem, block)):
        narrowest = max(narrowest, narrowest_bandwidth(smoother, repeated))
    upper = widest if high is None else min(high, most)
    lower = min(narrowest, upper) if low is None else min(low, most)
    upper = max(lower, upper)
    from_user = [lower] * (low is not None) + [upper] * (high is not None and upper < widest)
    return Bounds(lower, upper, from_user)
