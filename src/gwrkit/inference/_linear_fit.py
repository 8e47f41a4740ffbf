"""A model at any bandwidths as a linear map, to apply to many responses at once.

For counts and labels it is the map of the working response, under the fitted variances ``v``.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwrkit._support.typing import Array
from gwrkit.core.fitting import (
    Block,
    DirectSolution,
    LocalMaps,
    Problem,
    Solution,
    backfit,
    make_term,
    sweep_order,
    term_scaling,
    term_squares,
)
from gwrkit.inference._exact import exact_operators


class Response(NamedTuple):
    """The fits to some responses."""

    coef: Array  # (n, terms, responses), in the user's units
    residuals: Array  # (n, responses)


class DirectMap:
    """One local block and any global terms."""

    def __init__(self, problem: Problem, solution: DirectSolution, block: Block, v: Array) -> None:
        self._model = model = solution.model(problem)
        self._v = v[:, None]
        self._maps = LocalMaps.of(problem.weights(block, keep=True), model.X, v)
        self.identified = not self._maps.unidentified.any()
        if model.global_terms:
            self._on_global, self._leftover = self._local(model.Z)
            left = self._leftover if solution.two_step else model.backfitted_columns
            weighted = (left * self._v).T
            self._to_gamma = np.linalg.pinv(weighted @ self._leftover) @ weighted

    def __call__(self, Y: Array, tol: float) -> Response:
        model, (local, residuals) = self._model, self._local(Y)
        coef = np.empty((len(Y), model.design.shape[1], Y.shape[1]))
        if model.global_terms:
            coef[:, model.global_terms] = gamma = self._to_gamma @ residuals
            local, residuals = local - self._on_global @ gamma, residuals - self._leftover @ gamma
        coef[:, model.local_terms] = local
        return Response(model.scaling.to_user @ coef, residuals)

    def _local(self, Y: Array) -> Response:
        coef = self._maps.coefficients(Y * self._v)
        return Response(coef, Y - np.einsum("ip,ipr->ir", self._model.X, coef))


class BackfitMap:
    """One block for each term.

    The exact algorithm solves for the map's matrices. The approximate one back-fits each response
    to the tolerance ``tol``.
    """

    def __init__(self, problem: Problem, center: bool, blocks: list[Block], v: Array) -> None:
        self._scaling, self._order = term_scaling(problem, center), sweep_order(problem)
        self._columns, self._is_exact = self._scaling.apply(problem.X).T, problem.accuracy is None
        self._terms = [
            make_term(problem.weights(block, keep=True).compress(term_squares(x, v)), x, v)
            for block, x in zip(blocks, self._columns, strict=True)
        ]
        self.identified = not any(term.unidentified.any() for term in self._terms)

    def __call__(self, Y: Array, tol: float) -> Response:
        if self._is_exact:
            coef, residuals = (operator @ Y for operator in self._operators)
        else:
            coef, residuals = backfit(self._terms, self._order, Y, tol)
        return Response(self._scaling.to_user @ coef.transpose(1, 0, 2), residuals)

    @cached_property
    def _operators(self) -> tuple[Array, Array]:
        return exact_operators(self._terms, self._columns)


def linear_fit(
    problem: Problem, solution: Solution, blocks: list[Block], v: Array
) -> DirectMap | BackfitMap:
    """Return the map of a solution with local terms, with other ``blocks`` in place of its own."""
    if isinstance(solution, DirectSolution):
        return DirectMap(problem, solution, blocks[0], v)
    return BackfitMap(problem, bool(solution.center), blocks, v)
