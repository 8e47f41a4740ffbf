"""The kriging errors of a panel's shocks, in a contrast."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gwrkit._core.fitting import Problem
from gwrkit._core.sums import Groups
from gwrkit._support.typing import Array
from gwrkit._transforms import ShockModel, SignalErrors
from gwrkit.distances import Distance
from gwrkit.inference._contrast import Contrast


def shock_errors(
    problem: Problem,
    distance: Distance,
    model: ShockModel,
    contrast: Contrast,
    sizes: Array | float = 1.0,
) -> Iterator[LinearOperator]:
    """Yield the root of the shocks' errors over the scale, unless the shocks cancel.

    Each row's shock is multiplied by its size. That of a new period has only the variance that the
    shocks have about any effects of the periods.
    """
    assert problem.periods is not None
    n_periods = int(problem.periods.codes.max()) + 1
    periods = contrast.periods(n_periods)
    pairs, of_row = np.unique(np.c_[contrast.places.of_row, periods], axis=0, return_inverse=True)
    share = model.variance / max(model.covariance.signal, np.finfo(float).tiny)
    sizes = sizes * np.where(periods < n_periods, 1.0, np.sqrt(share))
    weights = contrast.by_group(Groups(of_row.ravel()), sizes)
    if weights.nnz and model.covariance.signal > 0:
        points = contrast.points[pairs[:, 0]]
        errors = SignalErrors.of_shocks(problem, distance, model, points, pairs[:, 1])
        yield errors.summed(weights).root
