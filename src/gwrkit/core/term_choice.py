"""Which terms are global: the GtoF and FtoG procedures of Nakaya et al. (2009)."""

from dataclasses import replace

import numpy as np

from gwrkit._runtime import progress
from gwrkit._table import Table
from gwrkit.bandwidth._criteria import LABELS, Totals, criterion_value
from gwrkit.core.direct import DirectModel
from gwrkit.core.problem import Block, Problem, global_block
from gwrkit.core.scoring import direct_totals
from gwrkit.core.search import Choice, criterion_of
from gwrkit.core.solution import choose_direct

#: Candidates are compared at bandwidths whose criterion is within about this of the best.
COMPARISON_PRECISION = 0.5


def score_split(problem: Problem, block: Block, local: frozenset[int], two_step: bool) -> Choice:
    """Score the model in which ``local`` are the local terms, searching what is open."""
    model = DirectModel(problem, sorted(local), two_step)
    if local:
        return choose_direct(model, block, precision=COMPARISON_PRECISION)
    fit = model.fit(None)
    deviance, enp, held_out, _ = direct_totals(model, fit, fit)
    floor = problem.least_deviance
    totals = Totals(max(deviance, floor), enp, max(held_out, floor))
    score = criterion_value(criterion_of(block), totals, problem.n, problem.gaussian)
    return Choice(global_block([]), float(score), enp)


def choose_local_terms(
    problem: Problem, block: Block, to_global: bool, two_step: bool
) -> tuple[Block, Table]:
    """Switch one term at a time while that lowers the criterion; return the block and the steps."""
    every = frozenset(range(len(problem.names)))
    local = every if to_global else frozenset()
    current = score_split(problem, block, local, two_step)
    steps = [(0, "(start)", current, True)]
    for step in progress(range(1, len(every) + 1), "Terms"):
        movable = sorted(local if to_global else every - local)
        trials = {j: score_split(problem, block, local ^ {j}, two_step) for j in movable}
        best = min(trials, key=lambda j: trials[j].score)
        if to_global and np.isinf(trials[best].score):
            # No model can be fitted yet. The term with the most ties is the likeliest obstacle.
            best = min(movable, key=lambda j: (j < problem.intercept, -_ties(problem, j)))
        accepted = trials[best].score < current.score or (to_global and np.isinf(current.score))
        steps += [(step, problem.names[j], trials[j], accepted and j == best) for j in movable]
        if not accepted:
            break
        local, current = local ^ {best}, trials[best]
    criterion = criterion_of(block)
    table = Table(
        {
            "step": [step for step, *_ in steps],
            "switched": [name for _, name, *_ in steps],
            "bandwidth": [choice.block.width for *_, choice, _ in steps],
            criterion: [choice.score for *_, choice, _ in steps],
            "accepted": [accepted for *_, accepted in steps],
        },
        title=f"Terms switched to {'global' if to_global else 'local'}, by {LABELS[criterion]}",
    )
    return replace(block, terms=tuple(sorted(local))), table


def _ties(problem: Problem, term: int) -> int:
    return int(np.unique(problem.X[:, term], return_counts=True)[1].max())
