"""The two quantities of which every question is made: a mean response, and a change in it.

With ``f`` the function from the linear predictor ``eta`` to the scale that was asked for, and ``A``
a matrix that averages the rows within groups, they are::

    mean = A f(eta)          change = A (f(eta after) - f(eta before)) / step

A slope is a change over a tiny step. Without ``A``, each row has an estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from gwrkit._core.sums import Groups
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit.inference._contrast import Contrast
from gwrkit.inference._effect_sizes import overall_means
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._intervals import Intervals, Scale
from gwrkit.inference._uncertainty import uncertainty


class Predicted(NamedTuple):
    """Some rows, and the linear predictor at them."""

    rows: NewRows
    eta: Array


class Estimands(NamedTuple):
    """Estimates of a fit, with their intervals."""

    fitted: Fitted
    averaging: csr_array | None = None  # (groups, rows)
    unseen: Array | None = None  # as in `Contrast`, for all the rows of one estimate in turn
    corrects: bool = True  # whether the intervals allow for the bias of smoothing

    def mean(self, at: Predicted, scale: Scale, per: Array | None = None) -> Intervals:
        """Return the mean response, divided by the mean of any amounts ``per``.

        Its working scale is that of the predictor, so its interval stays within the scale's range.
        """
        centre = at.eta
        weights = csr_array(diags_array(np.ones(len(centre))))
        if self.averaging is not None:
            centre = scale.working(self.averaging @ scale.shown(at.eta))
            weights = diags_array(1 / scale.slope(centre)) @ self._averaged(scale.slope(at.eta))
        if per is not None:
            scale = scale._replace(factor=1 / self._averaged(per).sum(axis=1))
        return self._intervals(centre, at.rows, weights, scale)

    def relative_risk(self, at: Predicted) -> Intervals:
        """Return the mean response, over that under one rate or one probability for the map."""
        problem = self.fitted.problem
        return self.mean(
            at, Scale.of_family(problem.family), overall_means(problem, at.rows.offset)
        )

    def change(
        self, before: Predicted, after: Predicted, step: Array | float, of: Scale, shown: Scale
    ) -> Intervals:
        """Return the change ``of`` some function of the predictor, on the scale to be ``shown``."""
        centre = self._averaged((of.shown(after.eta) - of.shown(before.eta)) / step).sum(axis=1)
        weights = hstack(
            [
                self._averaged(-of.slope(before.eta) / step),
                self._averaged(of.slope(after.eta) / step),
            ]
        )
        return self._intervals(centre, NewRows.stacked([before.rows, after.rows]), weights, shown)

    def _averaged(self, values: Array) -> csr_array:
        """Return the averaging matrix, with each row's weight times its value."""
        diagonal = diags_array(values)
        return csr_array(diagonal if self.averaging is None else self.averaging @ diagonal)

    def _intervals(
        self, centre: Array, rows: NewRows, weights: csr_array, scale: Scale
    ) -> Intervals:
        contrast = Contrast.of(rows, csr_array(weights), self.unseen)
        is_averaged = False
        if self.averaging is not None:
            group, row = self.averaging.nonzero()
            is_averaged = not Groups(group).lie_within(contrast.places.of_row[row])
        return Intervals(
            centre, uncertainty(self.fitted, contrast, is_averaged, self.corrects), scale
        )
