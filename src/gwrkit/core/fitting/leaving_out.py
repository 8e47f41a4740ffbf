"""How a fit changes at each row when that row's cluster is left out.

Each block is fitted again to its partial residual, with the other blocks held. That is exact for a
Gaussian GWR and for a Gaussian global model. For counts and labels it is one step of scoring.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gwrkit._support.typing import Array
from gwrkit.core.cholesky import Cholesky, cross_products, packed_size
from gwrkit.core.fitting.additive import term_scaling, working_residuals
from gwrkit.core.fitting.clusters import Clusters, holds_no_others, left_of
from gwrkit.core.fitting.pooling import LocalMaps, levels_of
from gwrkit.core.fitting.prediction import with_fallback
from gwrkit.core.fitting.problem import Problem
from gwrkit.core.fitting.solution import DirectSolution, Solution
from gwrkit.core.sums import Weights


class Moves(NamedTuple):
    """The change in each row's coefficients, as (n, terms) in the user's units."""

    local: Array  # through the local blocks
    whole: Array  # and through the global terms too


def left_out_moves(problem: Problem, solution: Solution, clusters: Clusters) -> Moves:
    """Return the moves of a solution of the core."""
    if isinstance(solution, DirectSolution):
        scaling = solution.model(problem).scaling
    else:
        scaling = term_scaling(problem, bool(solution.center))
    X, to_user = scaling.apply(problem.X), scaling.to_user
    coef = (solution.coef - problem.level * np.eye(len(to_user))[0]) @ np.linalg.inv(to_user).T
    v, residuals = working_residuals(problem, solution.predictor(problem))
    moves = np.zeros(X.shape)
    for block in solution.local_blocks:
        own = list(block.terms)
        response = residuals + np.einsum("ij,ij->i", X[:, own], coef[:, own])
        fit = partial(_by_other_clusters, X[:, own], response, v, clusters)
        if clusters.as_new and block.adaptive and clusters.are_points(problem.smoother(block)):
            count = min(block.width + problem.n // clusters.n, problem.n)
            block = replace(block, bandwidth=count)
        moves[:, own] = with_fallback(problem, block, problem.coords, fit)[0] - coef[:, own]
    local = moves @ to_user.T
    first = int(problem.centre is not None)  # the means that were taken off hold the intercept
    if fixed := [j for j in range(first, len(to_user)) if j not in solution.local_terms]:
        moves[:, fixed] = _of_global_terms(X[:, fixed], residuals, v, clusters)
    return Moves(local, moves @ to_user.T)


def _by_other_clusters(
    X: Array, response: Array, v: Array, clusters: Clusters, weights: Weights, rows: Array
) -> tuple[Array, Array]:
    """Return the coefficients at some rows, and where the kernel holds no other cluster."""
    p, size, products = X.shape[1], packed_size(X.shape[1]), cross_products(X, response, w=v)
    both = [clusters.under(level, products, p, rows) for level in levels_of(weights)]
    maps = LocalMaps(weights, X, [others[:size].T for _, others in both], float(v.mean()))
    coef = maps.combine([others[size:].T[:, :, None] for _, others in both])
    return coef[:, :, 0], holds_no_others(*both[0], p)


def _of_global_terms(Z: Array, residuals: Array, v: Array, clusters: Clusters) -> Array:
    """A term that only one cluster informs keeps its coefficient."""
    g, products = Z.shape[1], cross_products(Z, residuals, w=v)
    own = clusters.totals(clusters.taken_out(products)).T
    others = left_of(products.sum(axis=0)[:, None], own, g)
    return Cholesky(others[:-g], g).solve(others[-g:]).T[clusters.of_row]
