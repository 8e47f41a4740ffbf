"""A fitted model at new rows: its coefficients, its predictions and their uncertainty."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from gwrkit._core.fitting import distinct
from gwrkit._core.sums import Groups, restore, spatial_order
from gwrkit._input import NewRows
from gwrkit._support.messages import counted, some_rows, warn
from gwrkit._support.typing import Array
from gwrkit.inference._calibration import Calibration, Novelty
from gwrkit.inference._fitted import Fitted


def coefficients(fitted: Fitted, places: Array) -> Array:
    """Return the coefficients at some places."""
    order = spatial_order(places)
    return restore(_checked_coefficients(fitted, places, order), order)


def _checked_coefficients(fitted: Fitted, places: Array, order: Array) -> Array:
    """Check that some places suit the fit, and return the coefficients at ``places[order]``."""
    for distance in distinct(fitted.distances):
        distance._check(places)
    if fitted.geography.study_area is not None:
        fitted.geography.study_area.report_outside(places)
    return ordered_coefficients(fitted, places[order], order)


def ordered_coefficients(fitted: Fitted, places: Array, rows: Array) -> Array:
    """Return the coefficients at places in spatial order, which a warning calls ``rows``."""
    with fitted.running():
        coef, fell_back = fitted.coefficients_at(places)
    if fell_back.any():
        warn(
            f"At {counted(fell_back.sum(), 'place')} ({some_rows(rows[fell_back])}) there are "
            "too few neighbours within the bandwidth to estimate every term, so a wider, "
            "adaptive kernel was used there. A model with pooling='auto' needs no such fallback."
        )
    return coef


def predictor_at(fitted: Fitted, rows: NewRows, coef: Array, order: Array) -> Array:
    """Return the linear predictor of some rows, given their coefficients and spatial ``order``."""
    return restore(fitted.predictor(rows.take(order), coef[order]), order)


def predictors(fitted: Fitted, all_rows: Sequence[NewRows]) -> Iterator[Array]:
    """Yield the linear predictor of each set of rows, with as few local fits as will do.

    Sets at the same places share their coefficients, and fitted places have theirs already.
    """
    places = coef = order = np.empty(0)
    for rows in all_rows:
        if not np.array_equal(rows.places, places):
            places, order = rows.places, spatial_order(rows.places)
            own = fitted.geography.rows_at(places)
            coef = coefficients(fitted, places) if own is None else fitted.solution.coef[own]
        yield predictor_at(fitted, rows, coef, order)


class Prediction:
    """The response at some rows, in the user's order. Each part is computed when it is used."""

    def __init__(self, fitted: Fitted, rows: NewRows) -> None:
        self._fitted = fitted
        self._rows = rows
        self._order = spatial_order(rows.places)

    @cached_property
    def coef(self) -> Array:
        """The coefficients at the rows' places."""
        order = self._order
        return restore(_checked_coefficients(self._fitted, self._rows.places, order), order)

    @cached_property
    def eta(self) -> Array:
        """The linear predictor."""
        return predictor_at(self._fitted, self._rows, self.coef, self._order)

    @cached_property
    def mean(self) -> Array:
        return self._fitted.problem.family.mean(self.eta)

    @property
    def std(self) -> Array:
        """The standard deviation of a new observation of mean weight ``w``.

        Its square is the noise ``scale * V(mu) / w``, plus the variance of the predicted mean by
        the delta method. Under robust errors the scale is the local one.
        """
        fitted = self._fitted
        rows = self._rows
        order = self._order
        errors = fitted.errors
        family = fitted.problem.family
        uncertainty = np.square(restore(errors.at(rows.take(order))[:, -1], order))
        scale = restore(np.broadcast_to(fitted.scale_at(rows.take(order)), len(order)), order)
        of_mean = np.square(family._mean_slope(self.eta)) * uncertainty
        noise = family.variance(self.mean) * scale / fitted.problem.precisions.mean()
        return np.asarray(np.sqrt(noise + of_mean))

    def interval(self, coverage: float, weights: Array | None) -> Array:
        """Return the ends of each row's prediction interval, as (rows, 2).

        Rows are grouped by what is new about them, their place, their period or some of their
        levels, and each group is calibrated separately.
        """
        fitted = self._fitted
        rows = self._rows.take(self._order)
        eta = self.eta[self._order]
        w = np.ones(len(eta)) if weights is None else weights[self._order] / fitted.weight_unit
        new_levels = np.empty((len(eta), 0), bool) if rows.levels is None else rows.levels < 0
        new_period = np.zeros(len(eta), bool) if rows.periods is None else rows.periods < 0
        new_place = fitted.geography.is_new_place(rows.places)
        unseen = np.column_stack([new_place, new_period, new_levels])
        alike = Groups.of_equal(unseen)
        ends = np.empty((len(eta), 2))
        for number, (place, period, *levels) in enumerate(unseen[alike.first_rows].tolist()):
            novelty = Novelty(place, tuple(np.flatnonzero(levels).tolist()), period)
            calibration = Calibration(fitted, weights is not None, novelty)
            group = alike.of_row == number
            ends[group] = calibration.interval(eta[group], rows.places[group], w[group], coverage)
        return restore(ends, self._order)
