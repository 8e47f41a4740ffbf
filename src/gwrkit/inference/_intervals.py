"""Estimates with their intervals and their probabilities of exceeding a value.

An interval is made on a *working scale*, on which the errors are nearly normal, such as the log of
a rate. Its ends are then taken back to the scale that is shown. As for a coefficient, it spans the
classical interval and that of the bias-corrected estimate.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from gwrkit._input import read_thresholds
from gwrkit._support.typing import Array
from gwrkit.families import Family
from gwrkit.inference._effect_sizes import as_ratios
from gwrkit.inference._uncertainty import Uncertainty

#: A difference that is under this share of its two estimates and their errors is rounding.
_ROUNDING = 1e-6
#: No mean of many numbers is known more closely than this share of itself.
_LEAST_SHARE = 1e-12


class Scale(NamedTuple):
    """The rising function ``(inverse(stretch * working) + shift) * factor``."""

    inverse: Callable[[Array], Array]
    inverse_slope: Callable[[Array], Array]
    link: Callable[[Array], Array]  # which undoes the inverse
    stretch: float = 1.0
    shift: float = 0.0
    factor: Array | float = 1.0

    @classmethod
    def of_family(cls, family: Family) -> "Scale":
        """Return the scale of a family's mean, whose working scale is its linear predictor."""
        return cls(family.mean, family._mean_slope, family.link)

    def shown(self, working: Array) -> Array:
        return np.asarray((self.inverse(self.stretch * working) + self.shift) * self.factor)

    def slope(self, working: Array) -> Array:
        return np.asarray(self.stretch * self.inverse_slope(self.stretch * working) * self.factor)

    def working(self, shown: Array) -> Array:
        """Invert `shown`. A value beyond the scale's range is infinitely far away."""
        inner = shown / self.factor - self.shift
        with np.errstate(all="ignore"):
            working = self.link(inner) / self.stretch
        return np.where(
            np.isnan(working), np.copysign(np.inf, inner - self.inverse(0 * inner)), working
        )


IDENTITY = Scale(np.asarray, np.ones_like, np.asarray)
EXPONENTIAL = Scale(as_ratios, as_ratios, np.log)
PERCENT = EXPONENTIAL._replace(shift=-1.0, factor=100.0)


class Intervals(NamedTuple):
    """Some estimates on their working scale, their uncertainty there, and the scale to show."""

    centre: Array
    uncertainty: Uncertainty
    scale: Scale = IDENTITY

    @property
    def estimate(self) -> Array:
        return self.scale.shown(self.centre)

    @property
    def std_error(self) -> Array:
        """The classical standard errors, by the delta method."""
        return np.asarray(self.uncertainty.errors[0] * self.scale.slope(self.centre))

    @property
    def _centres(self) -> Array:
        """The estimates and the corrected ones, as (2, estimates)."""
        return np.array([self.centre, self.centre + self.uncertainty.move])

    def ends(self, alpha: float) -> tuple[Array, Array]:
        """Return the lower and the upper ends of the ``1 - alpha`` intervals."""
        df, of_estimate = np.unique(self.uncertainty.df, return_inverse=True)
        margins = stats.t.isf(alpha / 2, df)[of_estimate] * self.uncertainty.errors
        low = (self._centres - margins).min(axis=0)
        high = (self._centres + margins).max(axis=0)
        return self.scale.shown(low), self.scale.shown(high)

    def exceeds(self, value: Any) -> Array:
        """Return the probability that each true value is above a given one.

        It is ``1 - alpha / 2`` at the lower end of an interval. So of the two estimates the less
        sure one decides, and between them it is a half.
        """
        gaps = self._centres - self.scale.working(read_thresholds(value, len(self.centre)))
        errors = self.uncertainty.errors
        ratios = np.divide(gaps, errors, out=np.where(gaps > 0, np.inf, -np.inf), where=errors > 0)
        least_sure = np.clip(0.0, ratios.min(axis=0), ratios.max(axis=0))
        return np.asarray(stats.t.cdf(least_sure, self.uncertainty.df))

    def differences(self, later: Array, earlier: Array) -> "Intervals":
        """Return the differences between some pairs of the estimates, on the scale that is shown.

        Two estimates that the model holds equal differ by 0, give or take their rounding.
        """
        estimate = self.estimate
        shown = self.uncertainty.times(self.scale.slope(self.centre))
        between = shown.between(later, earlier)
        difference = estimate[later] - estimate[earlier]
        errors = shown.errors[0][later] + shown.errors[0][earlier]
        is_fixed = between.errors[0] <= _ROUNDING * errors
        is_equal = is_fixed & (np.abs(difference) <= _ROUNDING * (np.abs(estimate[later]) + errors))
        between = between.times(1.0 * ~is_equal)
        rounding = is_equal * _LEAST_SHARE * np.abs(estimate[later])
        between = between._replace(corrected=between.corrected + rounding**2)
        return Intervals(np.where(is_equal, 0.0, difference), between)
