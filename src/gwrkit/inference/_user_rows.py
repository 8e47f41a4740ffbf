"""From the rows of a fit to the user's, which include any *idle* rows with a weight of zero."""

from functools import cached_property

import numpy as np

from gwrkit._input import IdleRows
from gwrkit._typing import Array
from gwrkit.core.sums import spatial_order
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._prediction import ordered_coefficients


class UserRows:
    """Arrays with a row for each of the user's, in their order."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._problem, self._idle = fitted, fitted.problem, fitted.idle
        if self._idle is not None:
            order = spatial_order(self._idle.places)
            self._idle = IdleRows(*(values[order] for values in self._idle))
        self.n = self._problem.n + (0 if self._idle is None else len(self._idle.rows))

    def of(self, values: Array, at_idle: Array | float = 0.0) -> Array:
        """Return the values of the fitted rows, with others for the idle ones."""
        merged = np.empty((self.n, *values.shape[1:]), values.dtype)
        merged[self._problem.rows] = values
        if self._idle is not None:
            merged[self._idle.rows] = at_idle
        return merged

    def by_place(self, values: Array) -> Array:
        """Return values that belong to places. An idle row has those of the nearest fitted one."""
        if self._idle is None or values.size == 0:
            return self.of(values)
        return self.of(values, self._fitted.at_nearest(self._idle.places, values))

    @property
    def places(self) -> Array:
        return self.of(self._problem.coords, 0.0 if self._idle is None else self._idle.places)

    @property
    def y(self) -> Array:
        return self.of(self._problem.y, 0.0 if self._idle is None else self._idle.y)

    @cached_property
    def _idle_coef(self) -> Array:
        assert self._idle is not None
        return ordered_coefficients(self._fitted, self._idle.places, self._idle.rows)

    @property
    def coef(self) -> Array:
        return self.of(self._fitted.solution.coef, 0.0 if self._idle is None else self._idle_coef)

    @property
    def mu(self) -> Array:
        if (idle := self._idle) is None:
            return self.of(self._fitted.mu)
        eta = np.einsum("ij,ij->i", idle.design, self._idle_coef) + idle.offset
        return self.of(self._fitted.mu, self._problem.family.mean(eta))

    @property
    def std_errors(self) -> Array:
        errors = self._fitted.errors
        if (idle := self._idle) is None:
            return self.of(errors.of_coef)
        return self.of(errors.of_coef, errors.at(idle.places, np.nan_to_num(idle.design))[:, :-1])
