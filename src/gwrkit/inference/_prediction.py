"""A fitted model at new rows."""

from functools import cached_property

import numpy as np

from gwrkit._input import NewRows
from gwrkit._support.messages import counted, some_rows, warn
from gwrkit._support.typing import Array
from gwrkit.core.fitting import distinct
from gwrkit.core.sums import restore, spatial_order
from gwrkit.inference._calibration import Calibration
from gwrkit.inference._fitted import Fitted


def coefficients(fitted: Fitted, places: Array, order: Array | None = None) -> Array:
    """Return the coefficients at some places, of which ``order`` is the spatial order."""
    order = spatial_order(places) if order is None else order
    for distance in distinct(fitted.distances):
        distance._check(places)
    if fitted.study_area is not None:
        fitted.study_area.report_outside(places)
    return restore(ordered_coefficients(fitted, places[order], order), order)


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


class Prediction:
    """The response at some rows, in the user's order. Each part is computed when it is used."""

    def __init__(self, fitted: Fitted, rows: NewRows) -> None:
        self._fitted, self._rows = fitted, rows
        self._order = spatial_order(rows.places)

    @cached_property
    def eta(self) -> Array:
        """The linear predictor."""
        rows, order = self._rows, self._order
        eta = np.einsum("ij,ij->i", rows.design, coefficients(self._fitted, rows.places, order))
        eta[order] += self._fitted.beside_terms(rows.design[order], rows.places[order])
        return np.asarray(eta + rows.offset)

    @cached_property
    def mean(self) -> Array:
        return self._fitted.problem.family.mean(self.eta)

    @property
    def std(self) -> Array:
        """The standard deviation of a new observation: its noise, and the error of the mean."""
        fitted, rows, order = self._fitted, self._rows, self._order
        errors, family, places = fitted.errors, fitted.problem.family, rows.places[order]
        uncertainty = np.square(restore(errors.at(places, rows.design[order])[:, -1], order))
        scale: Array | float = fitted.linear.scale
        if errors.robust:
            scale = restore(fitted.at_nearest(places, errors.local_scale), order)
        # The squared slope of the mean in the predictor is the variance times the information.
        of_mean = family._information(self.mean) * uncertainty
        noise = scale / fitted.problem.precisions.mean()
        return np.asarray(np.sqrt(family.variance(self.mean) * (noise + of_mean)))

    def interval(self, coverage: float, weights: Array | None) -> Array:
        """Return the ends of each row's prediction interval."""
        order, calibration = self._order, Calibration(self._fitted, weighted=weights is not None)
        w = np.ones(len(order)) if weights is None else weights[order] / self._fitted.weight_unit
        ends = calibration.interval(self.eta[order], self._rows.places[order], w, coverage)
        return restore(ends, order)
