"""A model of one-term blocks while it is being fitted: local scoring around back-fitting."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gwrkit._runtime import tick
from gwrkit._typing import Array
from gwrkit.bandwidth._criteria import Totals, criterion_value
from gwrkit.core.backfit import Anderson, Sweep, Term, sweep, sweeps
from gwrkit.core.identification import unidentified_error
from gwrkit.core.problem import Block, Problem, Scaling
from gwrkit.core.scoring import LEAST_SLACK, Scorer, TermScorer, least_squares_scorer
from gwrkit.core.solution import Solution
from gwrkit.core.weights import Weights

STOPPING_RULES = ("soc_f", "rss_relative", "rss_absolute")

#: Prior weights are kept above this share of their mean, which bounds the working response.
_LEAST_VARIANCE = 1e-6
#: The root-mean-square move of the linear predictor in one step of local scoring.
_LONGEST_STEP = 1.5


def term_scaling(problem: Problem, center: bool) -> Scaling:
    """Return the units of the terms of a back-fitted model."""
    return Scaling.of(problem, problem.X.mean(axis=0) * center)


def sweep_order(problem: Problem) -> list[int]:
    """Order the terms by the data, not by the columns, since a search may depend on the order."""
    X, y = problem.X - problem.X.mean(axis=0), problem.y - problem.y.mean()
    X = X / np.maximum(np.abs(X).max(axis=0), 1e-300)
    strength = np.abs(y @ X) / np.maximum(np.linalg.norm(X, axis=0), 1e-300)
    strength[: problem.intercept] = np.inf
    return [int(j) for j in np.argsort(-strength, kind="stable")]


class AdditiveFit:
    """The terms, their parts of the fit, and the sweeps so far."""

    parts: Array  # (terms, n, 1)
    response: Array  # (n, 1): the working response

    def __init__(
        self, problem: Problem, center: bool, stopping: str, max_iter: int, criteria: list[str]
    ) -> None:
        self.problem, self.center, self.stopping = problem, center, stopping
        self.max_iter, self.criteria = max_iter, criteria
        self.scaling = term_scaling(problem, center)
        self.columns = np.ascontiguousarray(self.scaling.apply(problem.X).T)
        self.order = sweep_order(problem)
        self.blocks: dict[int, Block] = {}
        self.terms: dict[int, Term] = {}
        self._scorers = [TermScorer(x, problem.cache) for x in self.columns]
        self.records: list[dict[str, Any]] = []
        self.restart(np.zeros(problem.X.shape))

    def restart(self, coef: Array) -> None:
        """Start from coefficients in the user's units."""
        coef = coef - self.problem.level * np.eye(coef.shape[1])[0] * coef.any()
        scaled = np.linalg.solve(self.scaling.to_user, coef.T)
        self._move_to((scaled * self.columns)[:, :, None])

    @property
    def exhausted(self) -> bool:
        return len(self.records) >= self.max_iter

    def use(self, j: int, block: Block) -> Term:
        """Give term ``j`` a settled block."""
        if self.blocks.get(j) != block:
            shareable = self.blocks.items() if self.problem.accuracy is None else ()
            same = [self.terms[k].weights for k, other in shareable if _alike(other, block)]
            self.blocks.pop(j, None)
            self.terms.pop(j, None)  # frees its weights before the new ones are made
            weights = (
                same[0] if same else Weights(self.problem.smoother(block), block.width, keep=True)
            )
            term = Term(weights, self.columns[j], self.variances)
            if term.unidentified.any():
                raise unidentified_error(self.problem, block, self.columns[j][:, None])
            self.blocks[j], self.terms[j] = block, term
        return self.terms[j]

    def scorer(self, j: int, partial: Array) -> Scorer:
        """Return the scorer of term ``j``'s bandwidths for its partial residual."""
        if self.problem.gaussian and self.problem.accuracy is None:
            return self._scorers[j].on(partial)
        root = np.sqrt(self.variances)
        return least_squares_scorer(
            (self.columns[j] * root)[:, None], partial * root, repeated=True
        )

    def search_sweep(self, block_for: Callable[[int, Array], Block]) -> None:
        """Sweep once, with each term's block chosen for its partial residual."""
        state = sweep(
            lambda j, partial: self.use(j, block_for(j, partial[:, 0])),
            self.order,
            self.response,
            self.parts,
        )
        self._record(state, "search")
        self._move_to(self.parts + self._step_length(state.change) * state.change)

    def converge(self, tol: float, rule: str | None = None) -> bool:
        """Sweep at fixed blocks until the change is below ``tol``; say whether it got there."""
        if not self.problem.gaussian:
            return self._local_scoring(tol, rule)
        terms = [self.terms[j] for j in sorted(self.terms)]
        memory = 20 if self.problem.n <= 200_000 else 8
        for state in sweeps(terms, self.order, self.response, self.parts, memory):
            if self.exhausted:
                break
            self.parts = state.parts
            if self._record(state, "fixed", rule) < tol:
                return True
        return False

    def solution(self, converged: bool = True) -> Solution:
        """Return the model as the last sweep left it."""
        state, problem = self._last, self.problem
        coef = state.coef[:, :, 0].T @ self.scaling.to_user.T
        coef[:, 0] += problem.level
        stalled = np.zeros(problem.n, dtype=bool)
        if not problem.gaussian:
            stalled = self._unbounded()
            if not converged:
                stalled |= np.abs(state.change.sum(axis=0)[:, 0]) > 1e-4
        return Solution(
            [self.blocks[j] for j in sorted(self.blocks)],
            coef,
            stalled,
            center=self.center,
            partials=state.partials[:, :, 0],
            variances=self._last_variances,
            n_iter=len(self.records),
        )

    def _local_scoring(self, tol: float, rule: str | None) -> bool:
        """Reweight before every sweep. Steps are halved when they overshoot, else accelerated."""
        accelerator, least, damping = Anderson(10), np.inf, 1.0
        while not self.exhausted:
            state = sweep(lambda j, _: self.terms[j], self.order, self.response, self.parts)
            if self._record(state, "fixed", rule) < tol:
                return True
            size = float(np.sqrt(np.mean(np.square(state.change).sum(axis=0))))
            if size > 2 * least:
                accelerator, least, damping = Anderson(10), size, max(damping / 2, 1 / 16)
            least = min(least, size)
            step = damping * state.change
            if size < 0.1:
                step = accelerator.extrapolate(self.parts + step, step) - self.parts
            self._move_to(self.parts + self._step_length(step) * step)
        return False

    def _step_length(self, step: Array) -> float:
        """Return 1, halved until a step of local scoring is short and raises no deviance much."""
        length = 1.0
        if not self.problem.gaussian:
            spread = float(np.sqrt(np.mean(np.square(step.sum(axis=0)))))
            allowed = 1.5 * self._deviance(self.parts) + 1.0
            while length > 1e-6 and (
                length * spread > _LONGEST_STEP
                or self._deviance(self.parts + length * step) > allowed
            ):
                length /= 2
        return length

    def _move_to(self, parts: Array) -> None:
        """Set the parts, and with them the working response and its weights."""
        problem, self.parts = self.problem, parts
        self.deviance = self._deviance(parts)
        if problem.gaussian:
            self.response, self.variances = problem.response[:, None], np.ones(problem.n)
            return
        eta = parts.sum(axis=0)[:, 0]
        mu = problem.family.mean(eta + problem.offset)
        v = problem.family.variance(mu)
        self.variances = np.maximum(v, _LEAST_VARIANCE * v.mean() + 1e-12)
        self.response = (eta + (problem.y - mu) / self.variances)[:, None]
        for j, term in self.terms.items():
            self.terms[j] = Term(term.weights, self.columns[j], self.variances)

    def _deviance(self, parts: Array) -> float:
        problem, eta = self.problem, parts.sum(axis=0)[:, 0]
        mu = problem.family.mean(eta if problem.gaussian else eta + problem.offset)
        return float(problem.family.unit_deviance(problem.response, mu).sum())

    def _record(self, state: Sweep, stage: str, rule: str | None = None) -> float:
        """Add a sweep to the history, and return its change under a stopping rule."""
        problem, before = self.problem, self.deviance
        self._last, self._last_variances = state, self.variances
        self.deviance = self._deviance(state.parts)
        fitted = max(float(np.square(state.parts.sum(axis=0)).sum()), problem.least_deviance)
        if not problem.gaussian:
            fitted = max(fitted, 1e-4 * problem.n)
        changes = {
            "soc_f": float(np.sqrt(np.square(state.change).sum() / problem.n / fitted)),
            "rss_absolute": abs(self.deviance - before),
            "rss_relative": abs(self.deviance - before) / max(before, 1e6 * problem.least_deviance),
        }
        tick()
        self.records.append(
            {
                "stage": stage,
                "rss": self.deviance,
                "rss_change": self.deviance - before,
                "change": changes[self.stopping],
                "bandwidth": [self.blocks[j].width for j in sorted(self.blocks)],
                "criterion": [self._own_criterion(j, state) for j in range(len(self.criteria))],
            }
        )
        return changes[rule or self.stopping]

    def _own_criterion(self, j: int, state: Sweep) -> float:
        problem, leverage = self.problem, self.terms[j].leverage
        squares = self.variances * np.square(state.partials[j] - state.parts[j])[:, 0]
        held_out = 0.0
        if self.criteria[j] == "cv":
            held_out = (squares / np.maximum(1 - leverage, LEAST_SLACK) ** 2).sum()
        totals = Totals(max(squares.sum(), problem.least_deviance), leverage.sum(), held_out)
        return float(criterion_value(self.criteria[j], totals, problem.n, problem.gaussian))

    def _unbounded(self) -> Array:
        """Find the places where all neighbours push a coefficient the same way, without limit."""
        problem = self.problem
        at_limit = problem.family.variance(problem.y) == 0
        pull = np.sign(problem.y - problem.y.mean())
        unbounded = np.zeros(problem.n, dtype=bool)
        for j, term in self.terms.items():
            x = self.columns[j]
            resisting = np.column_stack([~at_limit | (x * pull > 0), ~at_limit | (x * pull < 0)])
            unbounded |= (term.weights.sums(resisting * np.abs(x)[:, None]) == 0).any(axis=1)
        return unbounded


def _alike(a: Block, b: Block) -> bool:
    same = a.distance is b.distance and a.kernel is b.kernel
    return same and (a.adaptive, a.bandwidth) == (b.adaptive, b.bandwidth)
