"""Which terms are global: the GtoF and FtoG procedures of Nakaya et al. (2009)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwrkit._runtime import progress
from gwrkit._table import Table
from gwrkit.bandwidth._criteria import LABELS
from gwrkit.core.fitting import (
    Block,
    DirectModel,
    DirectSolution,
    Problem,
    fit_totals,
    global_block,
)
from gwrkit.core.search.block_search import Choice, criterion_of
from gwrkit.core.search.one_block import COMPARISON_PRECISION, choose_direct, fit_one_block


class _Trial(NamedTuple):
    """A model that was scored."""

    step: int
    switched: str
    choice: Choice
    accepted: bool


def fit_chosen_terms(
    problem: Problem, block: Block, to_global: bool, two_step: bool
) -> tuple[DirectSolution, Choice, Table]:
    """Choose the global terms and fit that model. The table has every switch that was tried."""
    local, trials = _switch_terms(problem, block, to_global, two_step)
    solution, choice = fit_one_block(problem, replace(block, terms=tuple(sorted(local))), two_step)
    return solution, choice, _trial_table(trials, criterion_of(block), to_global)


def _switch_terms(
    problem: Problem, block: Block, to_global: bool, two_step: bool
) -> tuple[frozenset[int], list[_Trial]]:
    """Switch one term at a time while that lowers the criterion; return the local terms."""
    every = frozenset(range(len(problem.names)))
    local = every if to_global else frozenset()
    current = _score(problem, block, local, two_step)
    trials = [_Trial(0, "(start)", current, True)]
    for step in progress(range(1, len(every) + 1), "Terms"):
        movable = sorted(local if to_global else every - local)
        moved = {j: _score(problem, block, local ^ {j}, two_step) for j in movable}
        best = min(moved, key=lambda j: moved[j].score)
        if to_global and np.isinf(moved[best].score):
            # No model can be fitted yet. The term with the most ties is the likeliest cause.
            best = min(movable, key=lambda j: (j < problem.intercept, -_ties(problem, j)))
        accepted = moved[best].score < current.score or (to_global and np.isinf(current.score))
        trials += [_Trial(step, problem.names[j], moved[j], accepted and j == best) for j in moved]
        if not accepted:
            break
        local, current = local ^ {best}, moved[best]
    return local, trials


def _score(problem: Problem, block: Block, local: frozenset[int], two_step: bool) -> Choice:
    """Score the model in which ``local`` are the local terms, searching what is open."""
    model = DirectModel(problem, sorted(local), two_step)
    if local:
        return choose_direct(model, block, precision=COMPARISON_PRECISION)
    fit = model.fit(None)
    totals = fit_totals(problem.family, problem.response, fit.eta, fit.leverage)
    score = float(problem.criterion(criterion_of(block), totals))
    return Choice(global_block([]), score, float(totals.enp))


def _ties(problem: Problem, term: int) -> int:
    return int(np.unique(problem.X[:, term], return_counts=True)[1].max())


def _trial_table(trials: list[_Trial], criterion: str, to_global: bool) -> Table:
    return Table(
        {
            "step": [trial.step for trial in trials],
            "switched": [trial.switched for trial in trials],
            "bandwidth": [trial.choice.block.width for trial in trials],
            criterion: [trial.choice.score for trial in trials],
            "accepted": [trial.accepted for trial in trials],
        },
        title=f"Terms switched to {'global' if to_global else 'local'}, by {LABELS[criterion]}",
    )
