"""The strategies that choose a bandwidth, and perhaps a distance, for each term."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gwrkit._messages import counted, warn
from gwrkit._runtime import progress
from gwrkit._typing import Array
from gwrkit.bandwidth import BandwidthProfile, BandwidthSelector
from gwrkit.bandwidth._criteria import Totals, search_score
from gwrkit.core.additive import AdditiveFit
from gwrkit.core.history import BackfitHistory, make_history
from gwrkit.core.identification import report_search
from gwrkit.core.problem import Block, Problem
from gwrkit.core.search import Choice, Effort, criterion_of, is_open, search, settled
from gwrkit.core.solution import Solution
from gwrkit.core.starts import a_priori, start_coefficients

STRATEGIES = ("synchronous", "brute_force", "marginal", "a_priori")

_MOST_ROUNDS = 40
_MOST_COMBINATIONS = 100_000
#: How closely a term's own criterion is minimised, in units of AIC.
_PRECISION = 0.2
#: The root-mean-square change of the parts, relative to the fit, at which a search may resume.
_SETTLED = 1e-3


@dataclass(frozen=True)
class Options:
    """The estimator's settings for the back-fit."""

    center: bool
    init: str
    stopping: str
    strategy: str
    tol: float
    max_iter: int
    bandwidth_tol: float
    candidates: list[Sequence[float] | None]


class Outcome(NamedTuple):
    solution: Solution
    choices: list[Choice]
    history: BackfitHistory
    converged: bool


def fit_multiscale(
    problem: Problem, blocks: list[Block], options: Options, assess: Callable[[Solution], Totals]
) -> Outcome:
    """Fit one-term blocks. ``assess`` gives the totals of a whole model."""
    criteria = [criterion_of(block) for block in blocks]
    fit = AdditiveFit(problem, options.center, options.stopping, options.max_iter, criteria)
    searched = any(is_open(problem, block) for block in blocks)
    fit.restart(start_coefficients(fit, blocks, options.init))
    steady = True
    if searched and options.strategy == "synchronous":
        choices, steady = _Synchronous(fit, blocks, options).run()
    elif searched and options.strategy != "a_priori":
        choices = _WholeModel(fit, blocks, options, assess).run()
    else:
        choices = [a_priori(problem, block) for block in blocks]
    if not fit.exhausted:
        for j, choice in enumerate(choices):
            fit.use(j, choice.block)
    converged = fit.converge(options.tol)
    for j, choice in enumerate(choices):
        report_search(problem, choice, fit.columns[j][:, None])
    if not converged:
        warn(
            f"Back-fitting did not converge in {counted(len(fit.records), 'sweep')}: the last "
            f"change was {fit.records[-1]['change']:.2g}, and tol is {options.tol:g}. Raise "
            "max_iter, use center=True, or drop one of two features that are nearly collinear.",
            ConvergenceWarning,
        )
    elif not steady:
        warn(
            f"The bandwidths were still changing after {_MOST_ROUNDS} searches, so the best set "
            "seen was used. Raise bandwidth_tol, or give some of the bandwidths.",
            ConvergenceWarning,
        )
    history = make_history(fit.records, problem.names)
    return Outcome(fit.solution(converged), choices, history, converged and steady)


class _Synchronous:
    """Searches each term's bandwidth inside its back-fitting step, until the bandwidths repeat.

    A term whose bandwidth barely moves is frozen. Once all are, one more round searches them
    all over the whole range, and the search ends if that moves none.
    """

    def __init__(self, fit: AdditiveFit, blocks: list[Block], options: Options) -> None:
        self.fit, self.blocks, self.delta = fit, blocks, options.bandwidth_tol
        problem = self.problem = fit.problem
        self.open = {j for j, block in enumerate(blocks) if is_open(problem, block)}
        self.choices = {j: settled(problem, b) for j, b in enumerate(blocks) if j not in self.open}
        self.frozen: set[int] = set()
        self.thorough = True

    def run(self) -> tuple[list[Choice], bool]:
        """Return the choices, and whether they settled."""
        fit = self.fit
        rounds: list[tuple[Any, float, list[Choice]]] = []
        for number in progress(range(_MOST_ROUNDS), "Bandwidth rounds", delay=0):
            self.thorough = number < 2 or self.frozen == self.open
            if self.thorough:
                self.frozen = set()
            fit.search_sweep(self._block_for)
            choices = [self.choices[j] for j in range(len(self.blocks))]
            if fit.exhausted or (self.thorough and self.frozen == self.open):
                return choices, True
            key = ([(id(c.block.distance), c.block.width) for c in choices], self.thorough)
            earlier = [i for i, (other, *_) in enumerate(rounds) if other == key]
            if earlier and self.frozen != self.open:
                fit.records[-1]["stage"] = "cycle"
                return min(rounds[earlier[0] :], key=lambda round_: round_[1])[2], True
            fit.converge(_SETTLED / math.sqrt(self.problem.n), "soc_f")
            if fit.exhausted:
                return choices, True
            rounds.append((key, self._rough_score(), choices))
        return min(rounds, key=lambda round_: round_[1])[2], False

    def _block_for(self, j: int, partial: Array) -> Block:
        if j not in self.open or j in self.frozen:
            return self.choices[j].block
        fit, last = self.fit, self.choices.get(j)
        scorer = fit.scorer(j, partial)
        nearby = last is not None and not self.thorough
        effort = Effort(
            running_sums=True,
            repeated=True,
            precision=_PRECISION,
            incumbent=last.block if last else None,
            nearby=nearby,
            other_enp=sum(float(t.leverage.sum()) for k, t in fit.terms.items() if k != j),
        )
        choice = search(self.problem, self.blocks[j], scorer, effort)
        if last is not None:
            if nearby:
                choice = replace(choice, rivals=last.rivals)
            old, new = last.block, choice.block
            still = old.width == new.width or abs(new.width - old.width) < self.delta * old.width
            if old.distance is new.distance and still:
                self.frozen.add(j)
                choice = replace(choice, block=old)
        self.choices[j] = choice
        return choice.block

    def _rough_score(self) -> float:
        """Return the AICc with the terms' own traces in place of the whole model's."""
        problem, fit = self.problem, self.fit
        enp = sum(float(term.leverage.sum()) for term in fit.terms.values())
        totals = Totals(max(fit.deviance, problem.least_deviance), enp, 0.0)
        return float(search_score("aicc", totals, problem.n, problem.gaussian))


class _WholeModel:
    """Scores sets of candidate bandwidths by the criterion of the converged model."""

    def __init__(
        self,
        fit: AdditiveFit,
        blocks: list[Block],
        options: Options,
        assess: Callable[[Solution], Totals],
    ) -> None:
        self.fit, self.options, self.assess = fit, options, assess
        problem = self.problem = fit.problem
        self.criterion = next(criterion_of(b) for b in blocks if is_open(problem, b))
        self.grids = [self._grid(*pair) for pair in zip(blocks, options.candidates, strict=True)]
        self.scores: dict[tuple[int, ...], float] = {}
        self.failure: ValueError | None = None

    def run(self) -> list[Choice]:
        best = self._brute_force() if self.options.strategy == "brute_force" else self._marginal()
        if np.isinf(self._score(best)):
            raise self.failure or ValueError(
                "Every set of candidate bandwidths spends too many parameters for "
                f"{counted(self.problem.n, 'row')}. Add wider candidates."
            )
        return [self._choice(best, j) for j in range(len(best))]

    def _grid(self, block: Block, bandwidths: Sequence[float] | None) -> list[Block]:
        if not isinstance(block.bandwidth, BandwidthSelector) or block.is_global:
            bandwidths = [np.inf if block.is_global else block.width]
        elif bandwidths is None:
            raise ValueError(
                f"strategy={self.options.strategy!r} needs candidates for "
                f"{self.problem.names[block.terms[0]]!r}. Pass candidates=[...], or a dict of "
                "such lists by term."
            )
        grid = []
        for distance in self.problem.candidates(block.distance):
            one = replace(block, distance=distance)
            grid += [replace(one, bandwidth=b) for b in ([np.inf] if one.is_global else bandwidths)]
        return grid

    def _brute_force(self) -> tuple[int, ...]:
        count = math.prod(map(len, self.grids))
        if count > _MOST_COMBINATIONS:
            raise ValueError(
                f"Brute force would fit {count:,} models. Give fewer candidates, or use "
                "strategy='marginal'."
            )
        every = itertools.product(*(range(len(grid)) for grid in self.grids))
        return min(progress(every, "Bandwidth sets", count), key=self._score)

    def _marginal(self) -> tuple[int, ...]:
        """From the widest candidates, improve one term at a time until none can be improved."""
        best, before = tuple(len(grid) - 1 for grid in self.grids), None
        while best != before:
            before = best
            for j in self.fit.order:
                best = min([best, *self._line(best, j)], key=self._score)
        return best

    def _line(self, through: tuple[int, ...], j: int) -> list[tuple[int, ...]]:
        return [(*through[:j], i, *through[j + 1 :]) for i in range(len(self.grids[j]))]

    def _score(self, picks: tuple[int, ...]) -> float:
        if picks not in self.scores:
            fit, problem = self.fit, self.problem
            try:
                for j, pick in enumerate(picks):
                    fit.use(j, self.grids[j][pick])
            except ValueError as error:
                self.failure, self.scores[picks] = error, np.inf
                return np.inf
            fit.converge(self.options.tol)
            totals = self.assess(fit.solution())
            fit.records.clear()
            self.scores[picks] = float(
                search_score(self.criterion, totals, problem.n, problem.gaussian)
            )
        return self.scores[picks]

    def _choice(self, best: tuple[int, ...], j: int) -> Choice:
        grid, block = self.grids[j], self.grids[j][best[j]]
        scored = [(grid[picks[j]], self._score(picks)) for picks in self._line(best, j)]
        own = [(other.width, score) for other, score in scored if other.distance is block.distance]
        by_distance: dict[int, Any] = {}
        for other, score in sorted(scored, key=lambda pair: pair[1]):
            by_distance.setdefault(id(other.distance), (other.distance, other.width, score))
        widths, scores = np.array(own).T
        return Choice(
            block,
            self._score(best),
            profile=BandwidthProfile(widths, scores, self.criterion) if len(own) > 1 else None,
            rivals=list(by_distance.values()) if len(by_distance) > 1 else [],
        )
