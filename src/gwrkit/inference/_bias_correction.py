"""Estimates of the coefficients with little smoothing bias, and their errors.

A bandwidth that predicts well flattens the peaks of a coefficient by about a standard error, so an
interval around that estimate covers too seldom. Three steps correct it:

1. The model is fitted again with narrower kernels, and any pooling weakened alike.
2. Its residuals are fitted too and added, which is Tukey's *twicing*: ``C(2I - S)``.
3. Where that moved the estimate by more than noise would, bias is likely to be left: at a step,
   about as much again. So the square of that move is added to the variance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from gwrkit._runtime import batch_length, progress
from gwrkit._support.typing import Array
from gwrkit.core.fitting import Block, Problem, working_weights
from gwrkit.core.sums import Weights, halves
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._hat import row_squares
from gwrkit.inference._linear_fit import BackfitMap, DirectMap, linear_fit

#: The share of its area that a kernel keeps: the first of these at which no fit is singular or too
#: noisy. With twicing, 0.55 makes an interval 1.8 times as wide, which leaves room for step 3.
_NARROWINGS = (0.55, 0.65, 0.8, 1.0)
#: No count is narrowed below this many neighbours, or this many for each term.
_FEWEST_NEIGHBOURS, _FEWEST_A_TERM = 10, 3
#: A term's errors are on average at most this many times the classical ones. Beyond about twice,
#: an interval would be wide everywhere for the sake of a few places.
_WIDEST = 1.97
#: Up to this many rows, the variances are exact. Above, they come from random signs ...
_MOST_EXACT_ROWS = 1000
#: ... of which this many give errors within 4%, and the exact algorithm takes twice as many.
_PROBES = 256
#: The inputs that go through the fit together, which is enough for fast matrix products.
_MOST_INPUTS = 64
#: The tolerance of back-fitting for the estimates, and for their variances.
_TOL, _VARIANCE_TOL = 1e-7, 1e-3


class Corrected(NamedTuple):
    """The centres and the standard errors of the corrected intervals, each (n, terms)."""

    coef: Array
    errors: Array


def corrected(fitted: Fitted) -> Corrected:
    """Return the corrected estimates. A term with one coefficient keeps its own."""
    fitted, uncorrected = fitted.linear, fitted.errors
    problem, solution, classical = fitted.problem, fitted.solution, uncorrected.of_coef
    if not solution.local_blocks:
        return Corrected(solution.coef, classical)
    v, most = working_weights(problem, fitted.mu), _WIDEST * classical.mean(axis=0)
    fit, variances = _narrower_fit(fitted, v, np.sqrt(fitted.scale * uncorrected.noise / v), most)
    scores = problem.w * problem.family._score(problem.y, fitted.mu)
    working = fitted.eta - problem.offset - problem.level + scores / v
    coef = _twiced(fit, working[:, None], _TOL)[:, :, 0]
    coef[:, 0] += problem.level
    # The part of each squared move that the added variance does not explain.
    moves = np.square(coef - solution.coef) - np.maximum(variances - classical**2, 0.0)
    errors = classical.copy()
    for j, block in enumerate(solution.term_blocks):
        if block.is_global and not (j == 0 and solution.center):
            coef[:, j] = solution.coef[:, j]
            continue
        # A centred global intercept varies in the user's units, along with the local slopes.
        around = solution.local_blocks[0] if block.is_global else block
        bias = np.maximum(_local_mean(problem, around, moves[:, j]), 0.0)
        errors[:, j] = _widened(variances[:, j], bias, most[j])
    return Corrected(coef, errors)


def _narrower_fit(
    fitted: Fitted, v: Array, noise: Array, most: Array
) -> tuple[DirectMap | BackfitMap, Array]:
    """Return the narrowest fit whose twiced errors are within ``most``, with their squares.

    ``noise`` is the standard deviation of each row's working response.
    """
    problem, blocks = fitted.problem, fitted.solution.blocks
    last = len(_NARROWINGS) - 1
    steps = np.array([last * block.is_global for block in blocks])
    while True:
        narrower = [_narrowed(b, _NARROWINGS[step]) for b, step in zip(blocks, steps, strict=True)]
        fit, failing = linear_fit(problem, fitted.solution, narrower, v), steps < last
        if fit.identified or not failing.any():
            variances = np.zeros(problem.X.shape)
            for inputs in _unit_noise(problem):
                variances += row_squares(_twiced(fit, inputs * noise[:, None], _VARIANCE_TOL))
            too_wide = np.sqrt(variances).mean(axis=0) > most
            failing &= [too_wide[list(block.terms)].any() for block in blocks]
            if not failing.any():
                return fit, variances
        steps += failing


def _narrowed(block: Block, area: float) -> Block:
    block = replace(block, pooling=block.strength * area)
    if block.is_global or not block.adaptive:
        return replace(block, bandwidth=block.width * area**0.5)
    fewest = min(block.width, max(_FEWEST_NEIGHBOURS, _FEWEST_A_TERM * len(block.terms)))
    return replace(block, bandwidth=float(max(round(block.width * area), fewest)))


def _twiced(fit: DirectMap | BackfitMap, Y: Array, tol: float) -> Array:
    first = fit(Y, tol)
    return np.asarray(first.coef + fit(first.residuals, tol).coef)


def _unit_noise(problem: Problem) -> Iterator[Array]:
    """Yield blocks of columns ``E`` such that ``EE'`` is the identity, or is so on average."""
    n, exact = problem.n, problem.n <= _MOST_EXACT_ROWS
    count = n if exact else int(_PROBES * (problem.accuracy or 2.0))
    most = batch_length(32 * problem.X.size, _MOST_INPUTS)
    for part in progress(halves(slice(0, count), most), "Intervals"):
        if exact:
            yield np.eye(n, part.stop - part.start, -part.start)
        else:
            streams = (np.random.default_rng([problem.seed, i]) for i in range(count)[part])
            yield np.column_stack([rng.choice([-1, 1], n) for rng in streams]) / np.sqrt(count)


def _local_mean(problem: Problem, block: Block, values: Array) -> Array:
    weights = Weights(problem.smoother(block), block.width)
    sums = weights.sums(np.column_stack([values, np.ones(len(values))]))
    return np.asarray(sums[:, 0] / sums[:, 1])


def _widened(variances: Array, bias: Array, most: float) -> Array:
    """Return the errors with as much of the squared bias as keeps their mean within ``most``."""

    def excess(share: float) -> float:
        return float(np.sqrt(variances + share * bias).mean() / most - 1)

    share = 1.0 if excess(1) <= 0 else 0.0 if excess(0) >= 0 else brentq(excess, 0, 1)
    return np.asarray(np.sqrt(variances + share * bias))
