"""The errors of a contrast of a panel with shocks.

A period's shock is kriged from its residuals, by some weights ``Λ``. So it makes up for most of any
error in the rest of the predictor, where that is smooth. With ``W`` the contrast's weights::

    error = the shocks' kriging error + W (error of the rest) - Λ (error of the rest, at the rows)

The first part is independent of the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import aslinearoperator

from gwrkit._core.fitting import Problem
from gwrkit._core.sums import Groups
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit._transforms import ShockModel, SignalErrors
from gwrkit.distances import Distance
from gwrkit.inference._contrast import Contrast, ErrorSources


class ShockErrors(NamedTuple):
    """The shocks of a fit to some ``rows``, whose covariance has the given ``scale``."""

    problem: Problem
    rows: NewRows
    distance: Distance
    model: ShockModel
    scale: float
    #: Returns the factor by which the shock of each of some rows is multiplied.
    sizes: Callable[[NewRows], Array] = lambda rows: np.ones(len(rows.places))

    def around(
        self, of_rest: Callable[[Contrast], ErrorSources], contrast: Contrast
    ) -> ErrorSources:
        """Return a contrast's sources of error, given those of any contrast ``of_rest``.

        The shock of a new period has only the variance that shocks have about any effects of the
        periods.
        """
        signal = self.model.covariance.signal
        if signal == 0:
            return of_rest(contrast)
        assert self.rows.periods is not None
        n_periods = int(self.rows.periods.max()) + 1
        periods = contrast.periods(n_periods)
        pairs, of_row = np.unique(
            np.c_[contrast.places.of_row, periods], axis=0, return_inverse=True
        )
        shares = np.where(periods < n_periods, 1.0, np.sqrt(self.model.variance / signal))
        weights = contrast.by_group(Groups(of_row.ravel()), shares * self.sizes(contrast.rows))
        if not weights.nnz:  # as in a slope
            return of_rest(contrast)
        points = contrast.points[pairs[:, 0]]
        shocks = SignalErrors.of_shocks(
            self.problem, self.distance, self.model, points, pairs[:, 1]
        )
        kriging, root = shocks.summed(weights)
        size, n = kriging.shape
        own, fitted = eye_array(size, size + n), eye_array(n, size + n, k=size).tocsr()
        unsized = aslinearoperator(fitted.multiply(1 / self.sizes(self.rows)[:, None]))
        mixing = aslinearoperator(own) - kriging @ unsized
        return of_rest(contrast.and_each_of(self.rows)).mixed(mixing).plus(self.scale**0.5 * root)
