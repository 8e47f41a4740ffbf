"""The search and the fit of a model with one local block."""

from dataclasses import replace

from gwrkit.core.fitting import (
    Block,
    DirectModel,
    DirectSolution,
    Mixing,
    Problem,
    global_block,
    solve_direct,
)
from gwrkit.core.search.block_search import is_open, search, settled
from gwrkit.core.search.choice import Choice, Hints
from gwrkit.core.search.notices import report_search
from gwrkit.core.search.scoring import direct_scorer, is_least_squares
from gwrkit.core.search.tally import Scorer

#: Models that are only compared, or started from, are searched to this many units of AIC.
COMPARISON_PRECISION = 0.5


def choose_direct(
    model: DirectModel,
    block: Block,
    scorer: Scorer | None = None,
    precision: float = 0.0,
    near: Block | None = None,
) -> Choice:
    """Search the local block of a model, or just score it if nothing is open.

    The search goes outwards from the block ``near``, if that is given.
    """
    block = replace(block, terms=tuple(model.local_terms))
    hints = Hints(
        running_sums=scorer is not None or is_least_squares(model, block),
        precision=precision,
        previous=near,
        nearby=near is not None,
    )
    return search(model.problem, block, scorer or direct_scorer(model, block), hints)


def search_and_solve(
    problem: Problem, block: Block, mixing: Mixing | None = None
) -> tuple[DirectSolution, Choice]:
    """Search and fit the model in which the terms of ``block`` are local and the others global."""
    if not block.terms:
        choice = Choice(global_block([]))
    elif is_open(problem, block):
        choice = choose_direct(DirectModel(problem, block.terms, mixing), block)
    else:
        choice = settled(problem, block)
    return solve_direct(problem, choice.block, mixing), choice


def fit_one_block(
    problem: Problem, block: Block, mixing: Mixing | None = None
) -> tuple[DirectSolution, Choice]:
    """Call `search_and_solve`, and warn if something other than the criterion decided."""
    solution, choice = search_and_solve(problem, block, mixing)
    report_search(problem, choice, lambda: solution.model(problem).X)
    return solution, choice
