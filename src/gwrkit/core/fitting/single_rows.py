"""Coefficients at a few places, in a time that does not grow with the fitted rows.

Whatever a prediction works out for all the rows is kept for the next one.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gwrkit._typing import Array
from gwrkit.core.fitting.additive import term_scaling
from gwrkit.core.fitting.cholesky import FAINTEST, Cholesky, cross_products, packed_size
from gwrkit.core.fitting.local_block import local_likelihood
from gwrkit.core.fitting.problem import Problem
from gwrkit.core.fitting.solution import BackfitSolution, DirectSolution, Solution
from gwrkit.core.sums import RememberedSums, Weights

#: Takes some points. Returns their coefficients, or None if a fit among them is singular.
AtFewPlaces: TypeAlias = Callable[[Array], Array | None]


def at_few_places(problem: Problem, solution: Solution) -> AtFewPlaces:
    """Return the quick way to a model's coefficients. A pooled model has none."""
    if not solution.local_blocks or any(block.is_pooled for block in solution.blocks):
        return lambda points: None
    if isinstance(solution, BackfitSolution):
        return _backfitted(problem, solution)
    assert isinstance(solution, DirectSolution)
    return (_least_squares if problem.gaussian else _likelihood)(problem, solution)


def _least_squares(problem: Problem, solution: DirectSolution) -> AtFewPlaces:
    model, gamma, (block,) = solution.model(problem), solution.gamma, solution.local_blocks
    products = cross_products(model.X, problem.response - model.Z @ gamma, w=problem.w)
    sums, p = RememberedSums(problem.smoother(block), block.width, products), len(block.terms)

    def at(points: Array) -> Array | None:
        information, crossed = np.split(sums.at(points).T, [packed_size(p)])
        factors = Cholesky(information, p)
        if factors.singular.any():
            return None
        return model.coefficients(factors.solve(crossed).T, gamma)

    return at


def _likelihood(problem: Problem, solution: DirectSolution) -> AtFewPlaces:
    model, gamma, (block,) = solution.model(problem), solution.gamma, solution.local_blocks
    smoother, likelihood = problem.smoother(block), model.likelihood(gamma)
    start = model.start[model.local_terms]

    def at(points: Array) -> Array | None:
        weights = Weights(smoother, block.width, points)
        local = local_likelihood(weights, likelihood, model.Z[:, :0], start, None)
        return None if local.singular.any() else model.coefficients(local.coef, gamma)

    return at


def _backfitted(problem: Problem, solution: BackfitSolution) -> AtFewPlaces:
    scaling, terms, constants = term_scaling(problem, solution.center), {}, {}
    for j, (block, x) in enumerate(zip(solution.blocks, scaling.apply(problem.X).T, strict=True)):
        products = cross_products(x[:, None], solution.partials[j], w=solution.variances)
        if block.is_global:
            constants[j] = products.sum(axis=0)
        else:
            terms[j] = RememberedSums(problem.smoother(block), block.width, products)

    def at(points: Array) -> Array | None:
        sums = np.empty((len(points), len(solution.blocks), 2))
        for j in range(len(solution.blocks)):
            sums[:, j] = constants[j] if j in constants else terms[j].at(points)
        if not (sums[:, :, 0] > FAINTEST).all():
            return None
        coef = (sums[:, :, 1] / sums[:, :, 0]) @ scaling.to_user.T
        coef[:, 0] += problem.level
        return np.asarray(coef)

    return at
