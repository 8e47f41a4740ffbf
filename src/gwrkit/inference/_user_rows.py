"""The estimates and diagnostics at the user's rows, which include the zero-weight ones.

A fit holds its rows in spatial order, and drops those of zero weight. `UserRows` restores the
user's order, and predicts the zero-weight rows as if they were new.

If a product of features is a term, each of its factors alone is a *main effect*, and the other
factors are that one's *partners*.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gwrkit._core.fitting import leverage_complement
from gwrkit._core.sums import restore, spatial_order
from gwrkit._input import NewRows, ZeroWeightRows, check_choice, check_share
from gwrkit._support.typing import Array
from gwrkit._transforms import FAINT
from gwrkit.inference._bias_correction import Corrected, kept_correction
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._kept import Kept
from gwrkit.inference._prediction import ordered_coefficients
from gwrkit.inference._with_effects import with_effects

#: The kinds of interval, each with a matching test.
METHODS = ("corrected", "classical")


class UserRows:
    """Arrays with a row for each of the user's, in their order."""

    is_at_means = False  # whether the intercept is that at the features' means
    is_at_partners_means = False  # whether main effects were moved to their partners' means

    def __init__(self, fitted: Fitted) -> None:
        self.fitted = fitted
        self._problem = fitted.problem
        self._zero_weight = fitted.zero_weight
        self.n = self._problem.n
        if self._zero_weight is not None:
            self._zero_weight = self._zero_weight.take(spatial_order(self._zero_weight.places))
            self.n += len(self._zero_weight.rows)

    def of(self, values: Array, at_zero_weight: Array | float = 0.0) -> Array:
        """Put the fitted rows' values in the user's order, with others at the zero-weight rows."""
        merged = np.empty((self.n, *values.shape[1:]), values.dtype)
        merged[self._problem.rows] = values
        if self._zero_weight is not None:
            merged[self._zero_weight.rows] = at_zero_weight
        return merged

    def by_place(self, values: Array) -> Array:
        """Put local values in the user's order. A zero-weight row gets the nearest row's."""
        if self._zero_weight is None or values.size == 0:
            return self.of(values)
        return self.of(values, self.fitted.at_nearest(self._zero_weight.places, values))

    @property
    def places(self) -> Array:
        """Each row's coordinates."""
        if self._zero_weight is None:
            return self.of(self._problem.coords)
        return self.of(self._problem.coords, self._zero_weight.places)

    @property
    def y(self) -> Array:
        if self._zero_weight is None:
            return self.of(self._problem.y)
        return self.of(self._problem.y, self._zero_weight.y)

    @property
    def offset(self) -> Array:
        if self._zero_weight is None:
            return self.of(self._problem.offset)
        return self.of(self._problem.offset, self._zero_weight.offset)

    @property
    def design(self) -> Array:
        if self._zero_weight is None:
            return self.of(self._problem.X)
        return self.of(self._problem.X, self._zero_weight.design)

    @property
    def levels(self) -> Array:
        """Each row's level of each absorbed factor, or -1 if the fit has not seen that level."""
        codes = self.fitted.rows.levels
        if codes is None:
            return np.empty((self.n, 0), int)
        if self._zero_weight is None or self._zero_weight.levels is None:
            return self.of(codes)
        return self.of(codes, self._zero_weight.levels)

    @property
    def effects(self) -> dict[str, Array]:
        """Each row's effect of each absorbed factor, by the factor's name."""
        absorbing = with_effects(self.fitted)
        if absorbing is None:
            return {}
        names = [factor.name for factor in absorbing.problem.factors]
        return dict(zip(names, absorbing.effects_at(self.levels).T, strict=True))

    @property
    def as_new(self) -> NewRows:
        """The rows as a prediction would be given them, with any missing feature at its mean."""
        design = np.where(np.isnan(self.design), self._problem.means, self.design)
        periods = self.fitted.rows.periods
        if periods is not None:
            theirs = None if self._zero_weight is None else self._zero_weight.periods
            periods = self.of(periods, -1 if theirs is None else theirs)
        levels = self.levels if self._problem.factors else None
        return NewRows(design, self.places, self.offset, levels, periods)

    @cached_property
    def _zero_weight_coef(self) -> Array:
        assert self._zero_weight is not None
        return ordered_coefficients(self.fitted, self._zero_weight.places, self._zero_weight.rows)

    @cached_property
    def coef(self) -> Array:
        """The coefficients, as (n, terms)."""
        if self._zero_weight is None:
            return self.of(self.fitted.solution.coef)
        return self.of(self.fitted.solution.coef, self._zero_weight_coef)

    @cached_property
    def eta(self) -> Array:
        """The linear predictor."""
        if self._zero_weight is None:
            return self.of(self.fitted.eta)
        theirs = self.fitted.predictor(self._zero_weight.as_new, self._zero_weight_coef)
        return self.of(self.fitted.eta, theirs)

    @cached_property
    def mu(self) -> Array:
        """The fitted means."""
        return self._problem.family.mean(self.eta)

    @cached_property
    def std_errors(self) -> Array:
        """The standard errors of the coefficients, as (n, terms)."""
        errors = self.fitted.errors
        zero_weight = self._zero_weight
        if zero_weight is None:
            return self.of(errors.of_coef)
        rows = zero_weight.as_new._replace(design=np.nan_to_num(zero_weight.design))
        at_zero_weight = errors.at(rows)[:, :-1]  # the last column is the predictor's
        return self.of(errors.of_coef, at_zero_weight)

    @cached_property
    def at_means(self) -> "UserRows":
        """The same estimates, but with the intercept at the features' means."""
        has_features = self._problem.intercept and len(self._problem.names) > 1
        return _AtMeans(self) if has_features else self

    @cached_property
    def at_partners_means(self) -> "UserRows":
        """The same estimates, but with each main effect at the means of its partners."""
        return _AtPartnersMeans(self) if self.fitted.uncentred_main_effects else self

    def with_intercept(self, at: str) -> "UserRows":
        """Return the estimates with the intercept ``at`` the features' "means" or "zeros"."""
        return self.at_means if is_at_means(at) else self

    # Intervals and their tests.

    @cached_property
    def corrected(self) -> Corrected:
        """The bias-corrected coefficients and their standard errors.

        A zero-weight row takes from the nearest fitted row the change in each coefficient, and the
        ratio of the corrected standard error to the classical one.
        """
        fitted = self.fitted
        coef, errors = fitted.keep(
            Kept.BIAS_CORRECTION, lambda: fitted.from_working(*kept_correction(fitted.working))
        )
        shift = self.by_place(coef - fitted.solution.coef)
        widening = self.by_place(errors / fitted.errors.of_coef)
        return Corrected(self.coef + shift, self.std_errors * widening)

    def intervals(self, alpha: float, method: str) -> Array:
        """Return the ``1 - alpha`` intervals of the coefficients, as (n, terms, 2).

        A corrected interval is widened to contain the classical one.
        """
        critical = self.fitted.errors.critical_value(check_share("alpha", alpha), by_term=True)
        coef, errors = self._estimates(method)
        lower = (coef - critical * errors).min(axis=0)
        upper = (coef + critical * errors).max(axis=0)
        return np.stack([lower, upper], axis=2)

    def p_values(self, method: str) -> Array:
        """Return the least ``alpha`` at which each interval leaves out zero.

        An intercept may include the random field of spatial errors, whose zero is arbitrary. It is
        then tested against its mean over the rows, at the features' means.
        """
        ratios = np.divide(*self._estimates(method))
        if self.fitted.intercept_holds_field:
            coef, errors = self._intercept_at_means._estimates(method)
            mean = self.fitted.solution.coef.mean(axis=0) @ self._problem.means
            ratios[:, :, 0] = (coef[:, :, 0] - mean) / errors[:, :, 0]
        # The t ratio that is nearest to zero decides. It is 0 if the estimates differ in sign.
        if_positive = ratios.min(axis=0)
        if_negative = -ratios.max(axis=0)
        least = np.maximum(np.maximum(if_positive, if_negative), 0.0)
        return self.fitted.errors.two_sided_p(least, by_term=True)

    @property
    def _intercept_at_means(self) -> "UserRows":
        return self if self.is_at_means else self.at_means

    def significant(self, alpha: float, method: str) -> Array:
        """Return whether each coefficient is significant, allowing for its term's many tests."""
        levels = self.fitted.test_levels(check_share("alpha", alpha))
        return np.asarray(self.p_values(method) < levels)

    def _estimates(self, method: str) -> tuple[Array, Array]:
        """Return the estimates whose intervals a method spans, and their errors.

        Each is (1, n, terms) for the classical method, and (2, n, terms) for the corrected one.
        """
        pairs = [(self.coef, self.std_errors)]
        if check_choice("method", method, METHODS) == "corrected":
            pairs.append(self.corrected)
        coef, errors = zip(*pairs, strict=True)
        return np.array(coef), np.array(errors)

    # Diagnostics.

    @cached_property
    def residuals(self) -> Array:
        """The response less the fitted mean."""
        return np.asarray(self.y - self.mu)

    @cached_property
    def leverage(self) -> Array:
        return self.of(self.fitted.leverage)

    @cached_property
    def std_residuals(self) -> Array:
        """The Pearson residuals over ``sqrt(scale * (1 - leverage))``."""
        variances = self.fitted.linear.scale * leverage_complement(self.fitted.leverage)
        return self.of(self.fitted.pearson_residuals / np.sqrt(variances))

    @cached_property
    def robust_weights(self) -> Array:
        """The robust weights, with 0 for any up to `FAINT`. All are 1 unless the fit is robust."""
        robust = self._problem.robust
        weights = robust.weights if robust else np.ones(self._problem.n)
        return self.of(np.where(weights > FAINT, weights, 0.0), 1.0)

    @cached_property
    def local_sigma(self) -> Array:
        """The local standard deviation of the noise, for a row of weight 1."""
        return np.sqrt(self.fitted.weight_unit * self.by_place(self.fitted.errors.local_scale))

    @cached_property
    def cooks_distance(self) -> Array:
        """Cook's distance, ``std_residual² h / (1 - h) / enp``, times any robust weight."""
        odds = self.leverage / leverage_complement(self.leverage)
        return np.asarray(self.robust_weights * self.std_residuals**2 * odds / self.fitted.enp)

    @cached_property
    def local_r2(self) -> Array:
        """The R², or the deviance explained, under the kernel around each row."""
        fitted = self.fitted
        (explained,) = fitted.keep(Kept.LOCAL_R2, lambda: (fitted.local_explained(),))
        return self.by_place(explained)


def is_at_means(intercept: str) -> bool:
    """Check the option ``intercept``, and return whether it is ``"means"``."""
    return check_choice("intercept", intercept, ("means", "zeros")) == "means"


class _Restated(UserRows, ABC):
    """Other estimates, in which some coefficients are replaced by combinations of several."""

    def __init__(self, rows: UserRows) -> None:
        self.fitted = rows.fitted
        self.n = rows.n
        self._problem = rows._problem
        self._zero_weight = rows._zero_weight
        self._at_zeros = rows  # the estimates before they are restated

    def of(self, values: Array, at_zero_weight: Array | float = 0.0) -> Array:
        return self._at_zeros.of(values, at_zero_weight)

    @abstractmethod
    def restated(self, coef: Array) -> Array:
        """Return the combinations of some coefficients, which are (rows, terms)."""

    @cached_property
    def eta(self) -> Array:
        return self._at_zeros.eta

    @cached_property
    def coef(self) -> Array:
        return self.restated(self._at_zeros.coef)

    @cached_property
    def corrected(self) -> Corrected:
        """The restated bias-corrected coefficients. Each error widens by its original ratio."""
        coef, errors = self._at_zeros.corrected
        return Corrected(self.restated(coef), self.std_errors * errors / self._at_zeros.std_errors)


class _AtMeans(_Restated):
    """The intercept is the sum of the terms for a row whose features are all at their means."""

    is_at_means = True

    def restated(self, coef: Array) -> Array:
        return np.column_stack([coef @ self._problem.means, coef[:, 1:]])

    @cached_property
    def std_errors(self) -> Array:
        first = self.by_place(self.fitted.errors_at_means)
        return np.column_stack([first, self._at_zeros.std_errors[:, 1:]])


class _AtPartnersMeans(_Restated):
    """A main effect is its coefficient, plus each product's times the other factors' means."""

    is_at_partners_means = True

    def __init__(self, rows: UserRows) -> None:
        super().__init__(rows)
        assert rows.fitted.products is not None
        self.is_at_means = rows.is_at_means
        self._to_means = rows.fitted.products.to_means

    @property
    def _intercept_at_means(self) -> UserRows:
        return self._at_zeros._intercept_at_means

    def restated(self, coef: Array) -> Array:
        return np.asarray(coef @ self._to_means.T)

    @cached_property
    def std_errors(self) -> Array:
        """The standard errors, in which a restated main effect is a contrast of the coefficients.

        Its error is that of the linear predictor at rows whose design is the contrast's weights.
        """
        fitted = self.fitted
        terms = fitted.uncentred_main_effects
        working = fitted.working

        def of_contrasts() -> Iterator[Array]:
            for j in terms:
                design = np.zeros(working.problem.X.shape)
                design[:, : len(self._to_means)] = self._to_means[j]
                yield working.errors.at(working.rows._replace(design=design))[:, -1]

        errors = self._at_zeros.std_errors.copy()
        kept = fitted.keep(Kept.MAIN_EFFECT_ERRORS, lambda: tuple(of_contrasts()))
        errors[:, terms] = self.by_place(np.column_stack(kept))
        return errors


class OtherPlaces(UserRows):
    """The coefficients, their intervals and their tests, at some points alone.

    The points are treated as zero-weight rows, with the features of the first fitted row.
    """

    def __init__(self, fitted: Fitted, points: Array) -> None:
        self.fitted = fitted
        self._problem = fitted.problem
        self.n = len(points)
        order = spatial_order(points)
        first = fitted.rows.take(np.zeros(self.n, dtype=int))
        unused_y = first.offset  # the points have no response
        self._zero_weight = ZeroWeightRows(
            order, first.design, points[order], first.offset, unused_y, first.levels
        )

    def of(self, values: Array, at_zero_weight: Array | float = 0.0) -> Array:
        """Return the values at the points, in their given order, and drop the fitted rows'."""
        assert self._zero_weight is not None
        return restore(
            np.broadcast_to(at_zero_weight, (self.n, *values.shape[1:])), self._zero_weight.rows
        )
