"""The criteria that rank fits. Lower is better."""

from typing import Any, NamedTuple

import numpy as np

from gwrkit._support.messages import suggest
from gwrkit._support.typing import Array

LABELS = {"aicc": "AICc", "aic": "AIC", "bic": "BIC", "cv": "CV", "gcv": "GCV"}

#: A search passes over fits with more effective parameters a row than this, which nearly
#: interpolate the data. AIC and BIC then fall without limit, so their cut comes earlier.
_MOST_ENP, _MOST_ENP_UNCORRECTED = 0.8, 0.5


class Totals(NamedTuple):
    """What the criteria need to know of a fit, or of several fits if these are arrays."""

    deviance: float | Array
    enp: float | Array
    held_out: float | Array  # the deviance of the leave-one-out predictions


class Basis(NamedTuple):
    """What the criteria need to know of the data and the family."""

    n: int
    gaussian: bool  # so the variance is estimated from the deviance
    nuisance: int  # the parameters beside the coefficients: a variance or a dispersion
    dispersion: float = 1.0  # by which the deviance of counts is divided
    constant: float = 0.0  # makes fits under other weights or dispersions comparable


def check_criterion(name: Any) -> str:
    """Return the name of a criterion, or raise."""
    if not isinstance(name, str) or name.lower() not in LABELS:
        raise ValueError(f"Unknown criterion {name!r}. {suggest(name, list(LABELS))}")
    return name.lower()


def criterion_value(name: str, totals: Totals, basis: Basis) -> Any:
    """Return a criterion."""
    n = basis.n
    deviance, enp, held_out = (np.asarray(total, dtype=float) for total in totals)
    with np.errstate(divide="ignore", invalid="ignore"):
        if name == "cv":
            return held_out / n
        if name == "gcv":
            return np.where(enp < n, n * deviance / (n - enp) ** 2, np.inf)
        misfit = deviance / basis.dispersion
        if basis.gaussian:
            misfit = n * np.log(2 * np.pi * deviance / n) + n
        misfit, size = misfit + basis.constant, enp + basis.nuisance
        if name == "aicc":
            return np.where(size < n - 1, misfit + 2 * size * n / (n - size - 1), np.inf)
        return misfit + size * (2.0 if name == "aic" else np.log(n))


def search_score(name: str, totals: Totals, basis: Basis, spent: float = 0.0) -> Any:
    """Return a criterion, or infinity where the fit comes near to interpolating the data.

    The parameters that are ``spent`` whatever the bandwidth leave that many fewer rows to fit.
    """
    share = _MOST_ENP_UNCORRECTED if name in ("aic", "bic") else _MOST_ENP
    most = spent + share * (basis.n - spent)
    score = criterion_value(name, totals, basis)
    return np.where((totals.enp <= most) & ~np.isnan(score), score, np.inf)


def aic_unit(name: str, score: float, n: int) -> float:
    """Return the change in a criterion, near ``score``, that is worth one unit of AIC."""
    return abs(score) / n if name in ("cv", "gcv") else 1.0
