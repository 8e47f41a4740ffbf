"""Tests of whether a coefficient varies."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from gwrkit._runtime import running, spread
from gwrkit._table import Table
from gwrkit._typing import Array
from gwrkit.bandwidth import ProfileSearch
from gwrkit.bandwidth._criteria import LABELS, check_criterion
from gwrkit.core.additive import AdditiveFit
from gwrkit.core.direct import DirectModel
from gwrkit.core.problem import Block, Problem, global_block
from gwrkit.core.search import Effort, search
from gwrkit.core.solution import Solution, fit_direct
from gwrkit.core.weights import Weights
from gwrkit.estimators._checks import check_choice, check_number, term_position
from gwrkit.inference import Results, _storage
from gwrkit.inference._summary import nested_test
from gwrkit.selection._compare import results_of

_DRAWS_A_TASK = 25


class VariabilityTest(Table):
    """The outcome of `variability_test`. Arrays are in term order, with NaN if not tested.

    Attributes
    ----------
    term_names : list of str
    criterion_difference : ndarray
        The model's criterion less that of the model with the term global. As in GWR4, a negative
        value is evidence that the coefficient varies.
    f_statistics : ndarray
        For counts and labels, the fall in deviance for each degree of freedom.
    deviance_difference, df : ndarray
        The fall in RSS or deviance, and in residual degrees of freedom.
    p_values : ndarray
    method : {"f", "bootstrap"}
        Where the p-values come from.
    """

    def __init__(self, names: list[str], figures: Array, method: str, criterion: str) -> None:
        self.term_names, self.method = names, method
        self.criterion_difference, self.deviance_difference, self.df = figures.T[:3]
        self.f_statistics, self.p_values = figures.T[3:]
        shown = ("criterion_difference", "deviance_difference", "df", "f_statistics", "p_values")
        source = "the bootstrap" if method == "bootstrap" else "the F or deviance test"
        notes = [
            f"A negative difference of {LABELS[criterion]} favours a local term.",
            f"P-values are from {source}.",
        ]
        columns = {"term": names} | {name: getattr(self, name) for name in shown}
        super().__init__(columns, "Geographical variability", notes)


def variability_test(
    model: Any,
    *,
    terms: Sequence[str] | None = None,
    method: str = "auto",
    criterion: str = "aicc",
    n_bootstrap: int = 99,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> VariabilityTest:
    """Compare a fitted model with those in which one term is global (Nakaya et al., 2009).

    The other terms keep their bandwidths.

    Parameters
    ----------
    model : fitted estimator
    terms : list of str, optional
        The terms to test. The default is every local term.
    method : {"auto", "f", "bootstrap"}, default="auto"
        ``"f"`` is the F test, or for counts and labels the deviance test. ``"bootstrap"``
        simulates responses from the model with the term global. In a multiscale model it
        searches the term's bandwidth again each time if that was searched, which the F test
        takes no account of. ``"auto"`` is the bootstrap for such models under the exact
        algorithm, and else ``"f"``.
    criterion : str, default="aicc"
    n_bootstrap : int, default=99
    random_state : int, RandomState or None, default=0
    n_jobs : int, optional
        The default is the model's.

    Examples
    --------
    >>> from gwrkit import GWR
    >>> from gwrkit.datasets import make_flexible_scenario
    >>> data = make_flexible_scenario(4, random_state=0)
    >>> test = variability_test(GWR(fit_intercept=False).fit(data.X, data.y))
    >>> test.p_values < 0.05
    array([ True, False])
    """
    pivot = results_of(model)
    fitted, criterion = pivot._fitted, check_criterion(criterion)
    check_number("n_bootstrap", n_bootstrap, 1, whole=True)
    searched = fitted.searched if fitted.solution.partials is not None else []
    if check_choice("method", method, ("auto", "f", "bootstrap")) == "auto":
        method = "bootstrap" if searched and fitted.problem.accuracy is None else "f"
    problem, rng = fitted.problem, check_random_state(random_state)
    names = problem.names if terms is None else np.atleast_1d(terms).tolist()
    wanted = {term_position("terms", name, problem.names) for name in names}
    figures = np.full((len(problem.names), 5), np.nan)
    with running(fitted.n_jobs if n_jobs is None else n_jobs, fitted.verbose):
        for block in fitted.solution.local_blocks:
            for j in sorted(wanted.intersection(block.terms)):
                null = Results(replace(fitted, solution=_with_global(problem, fitted.solution, j)))
                figures[j] = (
                    getattr(pivot, criterion) - getattr(null, criterion),
                    *nested_test(null, pivot),
                )
                if method == "bootstrap":
                    own = replace(block, bandwidth=ProfileSearch()) if j in searched else block
                    figures[j, -1] = _bootstrap(null, own, j, n_bootstrap, rng.randint(2**31 - 1))
    return VariabilityTest(list(problem.names), figures, method, criterion)


def _with_global(problem: Problem, solution: Solution, j: int) -> Solution:
    """Refit a model with term ``j`` global."""
    if solution.partials is None:
        (block,) = solution.local_blocks
        rest = tuple(term for term in block.terms if term != j)
        return fit_direct(problem, replace(block, terms=rest), solution.two_step)[0]
    blocks = [global_block([j]) if k == j else block for k, block in enumerate(solution.blocks)]
    fit = _additive(problem, solution, blocks)
    return fit.solution(fit.converge(1e-9))


def _additive(problem: Problem, start: Solution, blocks: list[Block]) -> AdditiveFit:
    fit = AdditiveFit(problem, start.center, "soc_f", 1000, [])
    fit.restart(start.coef)
    for j, block in enumerate(blocks):
        fit.use(j, block)
    return fit


def _bootstrap(null: Results, block: Block, j: int, draws: int, seed: int) -> float:
    """Return the share of simulated responses for which the term gains as much as it does."""
    fitted = null._fitted
    errors = None
    if fitted.problem.gaussian:
        errors = fitted.problem.y - fitted.mu
        errors = (errors - errors.mean()) * np.sqrt(null.n_obs / null.residual_df)
    # Draw 0 is the observed response.
    tasks = [
        range(start, min(start + _DRAWS_A_TASK, draws + 1))
        for start in range(0, draws + 1, _DRAWS_A_TASK)
    ]
    shared = (_storage.pack(fitted), block, j, errors, seed)
    gains = np.concatenate(list(spread(_gains, tasks, *shared, label="Bootstrap")))
    return float(np.mean(gains >= gains[0]))


def _gains(
    draws: range, state: Any, block: Block, j: int, errors: Array | None, seed: int
) -> list[float]:
    null = _storage.unpack(state)  # each task has its own caches
    problem = null.problem
    make = _direct_gain if null.solution.partials is None else _additive_gain
    gain, gains = make(problem, null.solution, block, j), []
    for draw in draws:
        rng = np.random.default_rng([seed, draw])
        y = (
            problem.family.sample(null.mu, rng)
            if errors is None
            else null.mu + rng.choice(errors, len(errors))
        )
        gains.append(gain(replace(problem, y=y) if draw else problem))
    return gains


def _direct_gain(
    problem: Problem, null: Solution, block: Block, j: int
) -> Callable[[Problem], float]:
    """Return the function that gives the fall in deviance (in its log, for Gaussian data)."""
    weights = Weights(problem.smoother(block), block.width, keep=True)

    def gain(drawn: Problem) -> float:
        deviances = []
        for terms in ([term for term in block.terms if term != j], block.terms):
            eta = DirectModel(drawn, terms, null.two_step).fit(weights if terms else None).eta
            deviance = drawn.family.unit_deviance(drawn.response, drawn.family.mean(eta)).sum()
            deviances.append(
                np.log(max(deviance, drawn.least_deviance)) if drawn.gaussian else deviance
            )
        return float(deviances[0] - deviances[1])

    return gain


def _additive_gain(
    problem: Problem, null: Solution, block: Block, j: int
) -> Callable[[Problem], float]:
    """Return the function that gives the fall in AICc when the term takes one local step."""
    fit = _additive(problem, null, null.blocks)

    def gain(drawn: Problem) -> float:
        fit.problem = drawn
        fit.records.clear()
        fit.restart(null.coef)
        fit.converge(1e-3 / np.sqrt(drawn.n))
        partial = (fit.response - fit.parts.sum(axis=0) + fit.parts[j])[:, 0]
        scorer = fit.scorer(j, partial)
        effort = Effort(running_sums=True, repeated=True, precision=np.inf)
        constant, local = (
            search(drawn, own, scorer, effort).score for own in (global_block([j]), block)
        )
        return constant - local

    return gain
