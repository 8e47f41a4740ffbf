"""What a fit leaves behind, and the fit of a model with one local block."""

from dataclasses import dataclass, field, replace

import numpy as np

from gwrkit._runtime import tick
from gwrkit._typing import Array
from gwrkit.core.direct import DirectFit, DirectModel
from gwrkit.core.identification import confounded_error, report_search, unidentified_error
from gwrkit.core.problem import Block, Problem, global_block
from gwrkit.core.scoring import Scorer, direct_scorer, is_least_squares
from gwrkit.core.search import Choice, Effort, is_open, search, settled
from gwrkit.core.weights import Weights


@dataclass
class Solution:
    """A fitted model. With its problem, this is all that prediction and inference need."""

    blocks: list[Block]  # each with one distance and a number as its bandwidth
    coef: Array  # (n, terms), in the user's units
    stalled: Array  # the rows at which the likelihood has no maximum
    two_step: bool = False
    gamma: Array | None = None  # the global block's coefficients, scaled; None if back-fitted
    center: bool = False
    partials: Array | None = None  # (terms, n): what each term was last fitted to
    variances: Array | None = None  # the prior weights of that last fit
    n_iter: int = 1
    direct: DirectFit | None = field(default=None, repr=False)  # saves inference a refit

    @property
    def local_blocks(self) -> list[Block]:
        return [block for block in self.blocks if not block.is_global]


def direct_model(problem: Problem, solution: Solution) -> DirectModel:
    """Return the design of a model that was solved directly."""
    terms = [term for block in solution.local_blocks for term in block.terms]
    return DirectModel(problem, terms, solution.two_step)


def choose_direct(
    model: DirectModel, block: Block, scorer: Scorer | None = None, precision: float = 0.0
) -> Choice:
    """Search the local block of a model, or just score it if nothing is open."""
    block = replace(block, terms=tuple(model.local_terms))
    effort = Effort(running_sums=is_least_squares(model), precision=precision)
    return search(model.problem, block, scorer or direct_scorer(model), effort)


def fit_direct(problem: Problem, block: Block, two_step: bool = False) -> tuple[Solution, Choice]:
    """Fit a model in which the terms of ``block`` are local and the others global."""
    model = DirectModel(problem, block.terms, two_step)
    if not block.terms:
        choice = Choice(global_block([]))
    else:
        choice = choose_direct(model, block) if is_open(problem, block) else settled(problem, block)
    block = choice.block
    if block.is_global:
        model = DirectModel(problem, [])
        fit, local_coef, blocks = model.fit(None), np.empty((problem.n, 0)), []
    else:
        keep = bool(model.global_terms) or problem.n <= 20_000
        fit = model.fit(Weights(problem.smoother(block), block.width, keep=keep))
        tick()
        assert fit.local is not None
        if fit.local.unidentified.any():
            raise unidentified_error(problem, block, model.X)
        if fit.confounded:
            raise confounded_error(problem, block)
        report_search(problem, choice, model.X)
        fit.local.weights.release()
        local_coef, blocks = fit.local.coef, [block]
    if model.global_terms:
        blocks.append(global_block(model.global_terms))
    coef = model.coefficients(local_coef, fit.gamma)
    return Solution(blocks, coef, fit.stalled, two_step, fit.gamma, direct=fit), choice
