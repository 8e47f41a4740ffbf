"""What the trend leaves of the working response::

    error = size (field + the effect of the place + the shock of the period + nugget)

The parts in brackets are those of the kernel models' spatial errors. All but the nugget are the
*signal*, which is kriged. The *size* is that of uneven noise, and is 1 for counts and labels.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwrkit._core.fitting import Problem
from gwrkit._support.typing import Array
from gwrkit._transforms import (
    LEFT_OUT,
    Covariance,
    KrigedShocks,
    Kriging,
    Locations,
    PanelKriging,
    PanelLocations,
    ShockModel,
    Shocks,
    Whitening,
    locations_of,
    panel_locations_of,
    winsorised,
)
from gwrkit._varying import roots
from gwrkit._varying.cross_products import Root
from gwrkit.distances import Distance

#: The trend takes at most this share of what the signal leaves of a row, whatever random signs say.
_MOST_LEVERAGE = 0.98


class Persistence(NamedTuple):
    """How a panel's shocks and nuggets last from one period to the next."""

    correlation: float = 0.0
    #: Their variance, over that which they show about the means of their places.
    inflation: float = 1.0


class Signal(NamedTuple):
    """The best linear prediction of each part of the signal, by row and before the size."""

    field: Array
    of_place: Array
    shocks: KrigedShocks | None = None

    @property
    def total(self) -> Array:
        lasting = self.field + self.of_place
        return np.asarray(lasting if self.shocks is None else lasting + self.shocks.total)


@dataclass(frozen=True, eq=False)
class SpatialNoise:
    """The covariance of a problem's errors. Variances are in units of its scale."""

    problem: Problem
    distance: Distance
    covariance: Covariance  # of what lasts
    weights: Array  # by row: one over the nugget, which in a panel includes the shocks' mean
    sizes: Array
    shocks: ShockModel | None = None
    persistence: Persistence = field(default_factory=Persistence)

    @property
    def row_weights(self) -> Array:
        """One over each row's own nugget."""
        if self.shocks is None:
            return self.weights
        return np.where(
            self._panel.is_repeated, self.shocks.weights, self.shocks.weights / LEFT_OUT
        )

    @property
    def variances(self) -> Array:
        """Those of the field, the places' effects, the shocks and a typical nugget."""
        shock = 0.0 if self.shocks is None else self.shocks.variance
        return np.array(
            [self.covariance.field, self.covariance.place, shock, 1 / self.row_weights.mean()]
        )

    @property
    def _locations(self) -> Locations:
        return locations_of(self.problem, self.distance)

    @property
    def _panel(self) -> PanelLocations:
        return panel_locations_of(self.problem, self.distance)

    @property
    def _is_independent(self) -> bool:
        return self.shocks is None and self.covariance.signal == 0

    @cached_property
    def roots(self) -> list[Root]:
        """The roots of the errors' precision."""
        unsized = roots.diagonal(1 / self.sizes)
        if self._is_independent:
            return [Root([roots.diagonal(np.sqrt(self.weights) / self.sizes)])]
        found = [roots.of_means(self._locations, self.covariance, self.weights)]
        if self.shocks is None:
            found.append(roots.of_differences(self._locations, self.weights))
        else:
            within = roots.of_shocks(self._panel, self.shocks.covariance, self.shocks.weights)
            along = roots.along_periods(self._panel, self.persistence.correlation)[0]
            *lagged, last = along.factors
            found.append(
                Root([*within.factors, *lagged, last / np.sqrt(self.persistence.inflation)])
            )
            found.append(roots.of_differences(self._panel, self.row_weights))
        return [Root([root.factors[0] @ unsized, *root.factors[1:]]) for root in found]

    def without(self, rows: Array) -> "SpatialNoise":
        """Return the same covariance, with next to no weight on the ``rows`` of a mask."""
        kept = np.where(rows, LEFT_OUT, 1.0)
        shocks = self.shocks and self.shocks._replace(weights=kept * self.shocks.weights)
        return replace(self, weights=kept * self.weights, shocks=shocks)

    # Kriging.

    def signal(self, residuals: Array) -> Signal:
        """Return the signal at the fitted rows, from the trend's ``residuals``."""
        if self._is_independent:
            return Signal(*np.zeros((2, len(residuals))))
        errors = winsorised(self.problem, residuals / self.sizes, self.distance)
        lasting = Whitening(self._locations, self.covariance, self.weights).smooth(errors)
        if self.shocks is None:
            return Signal(*lasting)
        return Signal(*lasting, self._shocks.smooth(errors - sum(lasting)))

    @cached_property
    def _shocks(self) -> Shocks:
        assert self.shocks is not None
        return Shocks(self._panel, self.shocks.covariance, self.shocks.weights)

    @cached_property
    def _kriging(self) -> Kriging:
        """That of the field and the places' effects."""
        return Kriging(self._locations, self.covariance, self.weights)

    @property
    def panel_kriging(self) -> PanelKriging | None:
        return self.shocks and PanelKriging(self.problem, self.distance, self.shocks)

    def lasting_at(self, points: Array, signal: Signal) -> Array:
        """Return the field and any place's effect at some points, from the fitted rows' signal."""
        if self.covariance.signal == 0:
            return np.zeros(len(points))
        return self._kriging.signal(points, signal.field, signal.of_place)

    def signal_at(self, points: Array, periods: Array, signal: Signal) -> Array:
        """Return the whole signal at some points. One whose period is -1 gets no shock."""
        lasting = self.lasting_at(points, signal)
        if self.panel_kriging is None or signal.shocks is None:
            return lasting
        return np.asarray(lasting + self.panel_kriging.shocks(points, periods, signal.shocks))

    def lasting_uncertainty(self, points: Array, columns: Array) -> tuple[Array, Array]:
        """Return the kriging variance of what lasts at some points, and columns kriged there."""
        if self.covariance.signal == 0:
            return np.zeros(len(points)), np.zeros((len(points), columns.shape[1]))
        return self._kriging.uncertainty(points, columns)

    def leverage(self, trends: Array) -> Array:
        """Return each row's leverage, given ``trends`` whose squares sum to the trend's variance.

        It is the posterior variance of the row's fitted value, over its nugget. An error in the
        trend counts only as far as the kriged signal does not make up for it.
        """
        trends = trends / self.sizes[:, None]
        variances, kriged = self.lasting_uncertainty(self.problem.coords, trends)
        trends -= kriged
        unexplained = 1 - self.weights * variances
        if self.shocks is not None:
            trends -= self._shocks.kriged(trends)
            unexplained *= 1 - self._shocks.leverage
        of_trend = self.row_weights * np.einsum("ij,ij->i", trends, trends)
        return np.asarray(1 - unexplained + np.minimum(of_trend, _MOST_LEVERAGE * unexplained))
