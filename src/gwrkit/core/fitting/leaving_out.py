"""How a fit changes at each row when that row's cluster is left out.

Each block is fitted again to its partial residual, with the other blocks held. That is exact for a
Gaussian GWR and for a Gaussian global model. For counts and labels it is one step of scoring.
"""

from typing import NamedTuple

import numpy as np

from gwrkit._support.typing import Array
from gwrkit.core.cholesky import Cholesky, cross_products, packed_size
from gwrkit.core.fitting.additive import term_scaling, working_weights
from gwrkit.core.fitting.clusters import Clusters, left_of
from gwrkit.core.fitting.pooling import LocalMaps, levels_of
from gwrkit.core.fitting.problem import Problem
from gwrkit.core.fitting.solution import DirectSolution, Solution
from gwrkit.core.fitting.term import term_weights
from gwrkit.core.sums import Purpose, Weights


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
        partial = residuals + np.einsum("ij,ij->i", X[:, own], coef[:, own])
        if isinstance(solution, DirectSolution):
            weights = problem.weights(block, keep=not clusters.are_points(problem.smoother(block)))
        else:
            weights = term_weights(problem, block, X[:, own[0]], Purpose.SEARCH)
        moves[:, own] = _of_local_block(weights, X[:, own], partial, v, clusters)
    local = moves @ to_user.T
    if fixed := [j for j in range(len(to_user)) if j not in solution.local_terms]:
        moves[:, fixed] = _of_global_terms(X[:, fixed], residuals, v, clusters)
    return Moves(local, moves @ to_user.T)


def working_residuals(problem: Problem, eta: Array) -> tuple[Array, Array]:
    """Return the working weights at a linear predictor, and the residuals on its scale."""
    mu = problem.family.mean(eta)
    v = working_weights(problem, mu)
    return v, problem.w * problem.family._score(problem.y, mu) / v


def _of_local_block(
    weights: Weights, X: Array, response: Array, v: Array, clusters: Clusters
) -> Array:
    p, size, products = X.shape[1], packed_size(X.shape[1]), cross_products(X, response, w=v)

    def of_level(level: Weights) -> tuple[Array, Array]:
        whole, others = clusters.without_own(
            level.smoother, products, p, lambda Z: level.sums(Z).T[:, None], rows
        )
        return whole[:, 0].T, others[:, 0].T

    def fit(sums: tuple[Array, ...]) -> Array:
        maps = LocalMaps(weights, X, [own[:, :size] for own in sums], float(v.mean()))
        return maps.combine([own[:, size:, None] for own in sums])[:, :, 0]

    rows = slice(0, len(X))
    whole, others = map(fit, zip(*map(of_level, levels_of(weights)), strict=True))
    return np.asarray(others - whole)


def _of_global_terms(Z: Array, residuals: Array, v: Array, clusters: Clusters) -> Array:
    """A term that only one cluster informs keeps its coefficient."""
    g, weighted = Z.shape[1], Z * v[:, None]
    parts = [clusters.totals(weighted[:, : j + 1] * Z[:, [j]]) for j in range(g)]
    own = np.hstack([*parts, clusters.totals(weighted * residuals[:, None])]).T
    others = left_of(own.sum(axis=1, keepdims=True), own, g)
    return Cholesky(others[:-g], g).solve(others[-g:]).T[clusters.of_row]
