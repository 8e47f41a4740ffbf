"""Clusters of rows, and the kernel sums around each row without its own cluster."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gwrkit._support.typing import EVERY_ROW, Array, Rows
from gwrkit.core.cholesky import diagonal_positions
from gwrkit.core.sums import Groups, Smoother

#: Clusters that are spread over several places are left out in this many folds, each of which
#: costs a pass. A fold's clusters lie far apart, so few kernels hold two of them.
_FOLDS = 10
#: Where a kernel holds little but its own cluster, the rest is rounding. This share of the whole
#: information is added to it, so that such a fit comes out as zero.
_ROUNDING = 1e-9


class Clusters(Groups):
    """Groups of rows that are left out together. Those of near numbers lie near each other."""

    @cached_property
    def folds(self) -> list[Array]:
        """Whether each row is in each fold."""
        return [self.of_row % _FOLDS == fold for fold in range(min(_FOLDS, self.n))]

    def are_points(self, smoother: Smoother) -> bool:
        """Whether a kernel gives all the rows of a cluster the same weight."""
        places = smoother.places
        return places.is_global or self.lie_within(places.as_seen(places.coords))

    def without_own(
        self,
        smoother: Smoother,
        products: Array,
        p: int,
        summing: Callable[[Array], Array],
        rows: Rows = EVERY_ROW,
    ) -> tuple[Array, Array]:
        """Return the kernel sums of the cross products of ``p`` terms, and those of other clusters.

        ``summing`` takes columns, and returns their sums as (columns, bandwidths, ``rows``).
        """
        if self.are_points(smoother):
            whole = summing(products)
            own = smoother.peak * self.totals(products)[self.of_row[rows]].T[:, None]
            return whole, left_of(whole, own, p)
        whole = own = np.zeros(1)
        for fold in self.folds:
            sums = summing(products * fold[:, None])
            whole, own = whole + sums, np.where(fold[rows], sums, own)
        return whole, left_of(whole, own, p)


def left_of(whole: Array, own: Array, p: int) -> Array:
    """Take a part away from the sums of some cross products, which lie along the first axis."""
    others = whole - own
    others[diagonal_positions(p)] += _ROUNDING * whole[diagonal_positions(p)]
    return np.asarray(others)
