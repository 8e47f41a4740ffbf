"""Estimates of the coefficients with little smoothing bias, and their errors.

A bandwidth that predicts well flattens the peaks of a coefficient by about a standard error, so an
interval around that estimate covers too seldom. Three steps correct it:

1. The model is fitted again with narrower kernels, and any pooling weakened alike.
2. Its residuals are fitted too and added, which is Tukey's *twicing*. With ``z`` the working
   response, ``C`` the smoother matrix to the coefficients and ``S`` the hat matrix, the estimate
   is ``C (2I - S) z``.
3. Where that moved the estimate by more than noise would, bias is likely to be left: at a step,
   about as much again. So the square of that move is added to the variance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from gwrkit._core.fitting import Block, Problem, rare_feature_limit, smoother_of, working_residuals
from gwrkit._core.linear import LinearFit
from gwrkit._core.sums import Weights
from gwrkit._support.typing import Array
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._kept import Kept

#: The share of its area that a kernel keeps: the first of these at which no fit is singular or too
#: noisy. With twicing, 0.55 makes an interval 1.8 times as wide, which leaves room for step 3.
_NARROWINGS = (0.55, 0.65, 0.8, 1.0)
#: A polynomial has less bias to lose, so its kernel keeps more.
_OF_POLYNOMIALS = (0.85, 1.0)
#: No count is narrowed below this many neighbours, ...
_FEWEST_NEIGHBOURS = 10
#: ... or below this many for each term.
_FEWEST_A_TERM = 3
#: A term's errors are on average at most this many times the classical ones. Beyond about twice,
#: an interval would be wide everywhere for the sake of a few places.
_WIDEST = 1.97


class Corrected(NamedTuple):
    """The centres and the standard errors of the corrected intervals, each (n, terms)."""

    coef: Array
    errors: Array


def kept_correction(fitted: Fitted) -> Corrected:
    """Return the `corrected` estimates of a fit that the core solved, which are made only once."""
    return Corrected(*fitted.keep(Kept.BIAS_CORRECTION, lambda: corrected(fitted)))


def biased_terms(fitted: Fitted) -> list[int]:
    """Return the local terms and, beside local polynomials, those that a search made global.

    The bias of a polynomial reaches the terms that came out global.
    """
    solution = fitted.solution
    has_polynomials = any(block.degree for block in solution.local_blocks)
    return sorted({*solution.local_terms, *fitted.searches.searched * has_polynomials})


def corrected(fitted: Fitted) -> Corrected:
    """Return the corrected estimates. A term that was fixed as global keeps its estimate."""
    uncorrected = fitted.errors
    fitted = fitted.linear
    problem = fitted.problem
    solution = fitted.solution
    classical = uncorrected.of_coef
    local = solution.local_blocks
    if not local:
        return Corrected(solution.coef, classical)

    # Steps 1 and 2: narrow the kernels, and twice the fit.
    _, residuals = working_residuals(problem, fitted.eta)
    most = _WIDEST * classical.mean(axis=0)
    fit, variances = _narrower_fit(fitted, fitted.scale * uncorrected.noise, most)
    working = fitted.eta - problem.offset - problem.response_mean + residuals
    coef = fit.twiced(working)
    coef[:, 0] += problem.response_mean

    # Step 3: the squared bias is the local mean of the squared move, less the added variance.
    moves = np.square(coef - solution.coef) - np.maximum(variances - classical**2, 0.0)
    errors = classical.copy()
    varies = np.zeros(len(most), dtype=bool)
    for block in local:
        terms = list(block.terms)
        # A centred global intercept varies in the user's units, along with the local slopes.
        if block is local[0] and solution.center and 0 not in solution.local_terms:
            terms.insert(0, 0)
        varies[terms] = True
        squared_biases = np.maximum(_local_means(problem, block, moves[:, terms]), 0.0)
        for j, squared_bias in zip(terms, squared_biases.T, strict=True):
            errors[:, j] = _widened(variances[:, j], squared_bias, most[j])
    for j in set(biased_terms(fitted)).difference(np.flatnonzero(varies)):
        errors[:, j] = np.sqrt(variances[:, j].mean())
        varies[j] = True
    return Corrected(np.where(varies, coef, solution.coef), errors)


def _narrower_fit(fitted: Fitted, noise: Array, most: Array) -> tuple[LinearFit, Array]:
    """Return the narrowest acceptable fit, and the variances of its twiced coefficients.

    Each block starts at the least of its areas. It takes the next, while it has one, if the fit is
    singular or if one of its terms has a mean standard error above ``most``, which is (terms,).
    """
    problem = fitted.problem
    blocks = fitted.solution.blocks
    areas = [_areas(block) for block in blocks]
    steps = np.zeros(len(blocks), int)
    last = np.array(list(map(len, areas))) - 1
    fit = fitted.operator.with_noise(noise)
    while True:
        narrower = [_narrowed(block, areas[k][steps[k]]) for k, block in enumerate(blocks)]
        to_widen = steps < last
        singular = to_widen & [_lacks_rare_rows(problem, block) for block in narrower]
        if singular.any():
            steps[singular] += 1
            continue
        fit = fit.with_blocks(narrower)
        if fit.identified or not to_widen.any():
            # The first and roughest estimate of the variances is enough to judge the widths.
            estimates = fitted.errors.twiced_variances(fit)
            variances = next(estimates)
            too_wide = np.sqrt(variances).mean(axis=0) > most
            to_widen &= [too_wide[list(block.terms)].any() for block in blocks]
            if not to_widen.any():
                for better in estimates:
                    variances = better
                return fit, variances
        steps[to_widen] += 1


def _areas(block: Block) -> tuple[float, ...]:
    """Return the shares of its area that a block's kernel may keep, in rising order."""
    if block.is_global:
        return (1.0,)
    return _OF_POLYNOMIALS if block.degree else _NARROWINGS


def _lacks_rare_rows(problem: Problem, block: Block) -> bool:
    """Return whether some kernel of a block has none of the rows of a rare feature."""
    return len(block.terms) > 1 and block.bandwidth < rare_feature_limit(problem, block)


def _narrowed(block: Block, area: float) -> Block:
    """Return a block whose kernel keeps the share ``area``, with its pooling weakened alike.

    A count of neighbours is proportional to the area, and a radius to its square root.
    """
    block = replace(block, pooling=block.pooling * area)
    if block.is_global or not block.adaptive:
        return replace(block, bandwidth=block.bandwidth * area**0.5)
    fewest = min(block.bandwidth, max(_FEWEST_NEIGHBOURS, _FEWEST_A_TERM * len(block.terms)))
    return replace(block, bandwidth=float(max(round(block.bandwidth * area), fewest)))


def _local_means(problem: Problem, block: Block, values: Array) -> Array:
    """Return the means of some columns under a block's kernel, around each row."""
    weights = Weights(smoother_of(problem, block), block.bandwidth).coarsen()
    sums = weights.sums(np.column_stack([values, np.ones(len(values))]))
    return np.asarray(sums[:, :-1] / sums[:, -1:])


def _widened(variances: Array, squared_bias: Array, most: float) -> Array:
    """Return the errors with as much of the squared bias as keeps their mean within ``most``."""

    def excess(share: float) -> float:
        return float(np.sqrt(variances + share * squared_bias).mean() / most - 1)

    if excess(1) <= 0:
        share = 1.0
    elif excess(0) >= 0:
        share = 0.0
    else:
        share = brentq(excess, 0, 1)
    return np.asarray(np.sqrt(variances + share * squared_bias))
