"""The weights that take the pull away from gross errors in y (Huber and Ronchetti, 2009).

A residual is measured in robust standard deviations, as ``u``. Huber's weights fall slowly with
``u`` and have one solution, so they come first. Tukey's biweight then ignores large errors wholly.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import norm

from gwrkit._typing import Array
from gwrkit.core.fitting.problem import Problem

#: With these limits, each estimate is 95% as efficient as least squares on normal errors.
_HUBER, BIWEIGHT_LIMIT = 1.345, 4.685
#: The median size of a standard normal error.
_NORMAL_MEDIAN = float(norm.ppf(0.75))
#: A row keeps this weight over ``u²``, too little to pull a fit but enough to identify one.
FAINT = 1e-6


def robust_scale(problem: Problem, residuals: Array) -> float:
    """Return the standard deviation of a row of mean weight, from the median absolute residual."""
    typical = float(np.median(np.abs(residuals) * np.sqrt(problem.precisions)))
    return max(typical / _NORMAL_MEDIAN, float(np.sqrt(problem.least_deviance / problem.n)))


def standardised(problem: Problem, residuals: Array) -> Array:
    """Return the size ``u`` of each residual."""
    sizes = np.abs(residuals) * np.sqrt(problem.precisions) / robust_scale(problem, residuals)
    return np.asarray(np.minimum(sizes, 1e100))  # which can still be squared


def huber_weights(u: Array) -> Array:
    return np.asarray(_HUBER / np.maximum(u, _HUBER))


def biweights(u: Array) -> Array:
    return np.maximum(np.square(1 - _share(u)), FAINT / np.maximum(np.square(u), 1.0))


def biweight_slopes(u: Array) -> Array:
    """Return the slope of ``u * biweights(u)``: how much the fit follows a change in a row's y."""
    share = _share(u)
    return np.asarray((1 - share) * (1 - 5 * share))


def _share(u: Array) -> Array:
    return np.square(np.minimum(u / BIWEIGHT_LIMIT, 1.0))


def with_first_weights(problem: Problem) -> Problem:
    """Return the problem with Huber's weights about the median, so that no fit starts far out."""
    y = problem.y - problem.offset
    spread = np.abs(y - np.median(y)) * np.sqrt(problem.precisions)
    # If most rows tie at the median, the others have nothing to be measured by.
    scale = float(np.median(spread)) / _NORMAL_MEDIAN or np.inf
    return replace(problem, robust_weights=huber_weights(spread / scale / BIWEIGHT_LIMIT))
