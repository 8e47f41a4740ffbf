"""Shocks: a field for each period of a panel, all with one covariance.

The errors of the rows of one period have the `Covariance` of a field and a nugget. Let ``m`` be the
means of the errors at the locations, ``N`` their nuggets, and ``Q = L'L`` the sparse precision
matrix of `Innovations`. Then::

    whitened means = √N L m      kriged shocks = m - N Q m      leverages = 1 - N diag(Q)

An independent effect of each location, which only counts or repeated readings reveal, is part of
its shock.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gwrkit._core.fitting import Clusters, leverage_complement
from gwrkit._core.sums import Groups
from gwrkit._support.typing import Array
from gwrkit._transforms.field.covariance import Covariance
from gwrkit._transforms.field.innovations import Innovations
from gwrkit._transforms.field.panel_locations import PanelLocations

#: A row that is left out keeps this share of its weight, so that it is still predicted. That is
#: small even beside a nugget of a thousandth of the field.
LEFT_OUT = 1e-7


class KrigedShocks(NamedTuple):
    """The best linear predictions of the shocks, by row."""

    values: Array  # the field of the row's period
    of_location: Array  # the independent effect of the row's place in that period
    leverage: Array  # the weight of the row's error in their sum

    @property
    def total(self) -> Array:
        return np.asarray(self.values + self.of_location)


class Shocks:
    """Whitens and kriges the rows of each period, whose nugget is ``1 / w``."""

    def __init__(self, locations: PanelLocations, covariance: Covariance, w: Array) -> None:
        self.locations = locations
        self.covariance = covariance
        self.w = w
        self._averaging = locations.averaging(w)
        self._nugget = locations.nugget(w)
        self._innovations = Innovations(locations, covariance, self._nugget)

    def whitened(self, columns: Array) -> Array:
        """Return the whitened form of some columns, whose rows have the variance ``scale / w``.

        Each row keeps its difference from its location's mean, and that mean is whitened.
        """
        means = self._averaging @ columns
        whitened_means = self._innovations.times(means) * np.sqrt(self._nugget)[:, None]
        return np.asarray(columns + (whitened_means - means)[self.locations.of_row])

    def whitened_sparse(self, columns: csr_array) -> csr_array:
        """Return what `whitened` does, for sparse columns."""
        means = self._averaging @ columns
        whitened_means = self._innovations.times_sparse(means) * np.sqrt(self._nugget)[:, None]
        return csr_array(columns + csr_array(whitened_means - means)[self.locations.of_row])

    def smooth(self, errors: Array) -> KrigedShocks:
        """Return the shocks that are kriged from all the rows' ``errors``."""
        of_location = self.covariance.place * self._solved(self._averaging @ errors[:, None])[:, 0]
        of_location = of_location[self.locations.of_row]
        values = self.kriged(errors[:, None])[:, 0] - of_location
        return KrigedShocks(values, of_location, self.leverage)

    def kriged(self, columns: Array) -> Array:
        """Return the whole shock that each of some columns gives, as if it were the errors."""
        means = self._averaging @ columns
        shocks = means - self._nugget[:, None] * self._solved(means)
        return np.asarray(shocks[self.locations.of_row])

    def kriged_without(self, columns: Array, clusters: Clusters) -> Array:
        """Return what `kriged` does, but at each row from the rows of the other clusters.

        If no cluster has two rows in a period, that is the formula for leaving out one row. Else
        the clusters are left out in folds.
        """
        periods = self.locations.period_of[self.locations.of_row]
        if Groups.of_equal(np.column_stack([clusters.of_row, periods])).n == len(periods):
            return left_out_shocks(columns, self.kriged(columns), self.leverage[:, None])
        kriged = np.empty(columns.shape)
        for fold in clusters.folds:
            w = np.where(fold, LEFT_OUT * self.w, self.w)
            kriged[fold] = Shocks(self.locations, self.covariance, w).kriged(columns)[fold]
        return kriged

    def _solved(self, means: Array) -> Array:
        """Return ``Q means``."""
        return self._innovations.transposed(self._innovations.times(means))

    @property
    def leverage(self) -> Array:
        """Each row's weight in the shock that is kriged at it."""
        of_means = np.maximum(1 - self._nugget * self._innovations.precisions, 0.0)
        return np.asarray(self.w * (self._nugget * of_means)[self.locations.of_row])

    @property
    def log_determinant(self) -> float:
        """``ln |Σ| - ln |N|``, summed over the periods."""
        return self._innovations.log_determinant - float(np.log(self._nugget).sum())


def left_out_shocks(errors: Array, kriged: Array, leverage: Array) -> Array:
    """Return each row's shock from the others: ``error - (error - kriged) / (1 - leverage)``."""
    return np.asarray(errors - (errors - kriged) / leverage_complement(leverage))
