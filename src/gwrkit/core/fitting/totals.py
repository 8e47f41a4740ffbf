"""The sums over the rows that the criteria are made of."""

import numpy as np

from gwrkit._typing import Array
from gwrkit.bandwidth._criteria import Totals
from gwrkit.families import Family

#: A row that decides its own fit has a leverage of 1, and is taken to fall short by this much.
_LEAST_COMPLEMENT = 1e-12


def leverage_complement(leverage: Array) -> Array:
    """Return ``1 - leverage``, kept above zero so that it can be divided by."""
    return np.maximum(1 - leverage, _LEAST_COMPLEMENT)


def fit_totals(family: Family, y: Array, eta: Array, leverage: Array) -> Totals:
    """Return the totals of a fit with the linear predictor ``eta``.

    A row's leave-one-out predictor is exact for a Gaussian GWR, and else one Newton step.
    """
    mu = family.mean(eta)
    shift = leverage / leverage_complement(leverage) * (y - mu) / family.variance(mu)
    held_out = family.unit_deviance(y, family.mean(eta - shift))
    return Totals(
        float(family.unit_deviance(y, mu).sum()), float(leverage.sum()), float(held_out.sum())
    )
