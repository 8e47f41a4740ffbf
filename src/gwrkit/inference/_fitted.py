"""A fitted model: its data, its solution, and the inference that is worked out on demand."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gwrkit._runtime import running
from gwrkit._typing import Array
from gwrkit.bandwidth._criteria import Totals
from gwrkit.core.problem import Problem
from gwrkit.core.scoring import held_out_deviance
from gwrkit.core.solution import Solution
from gwrkit.inference._backfitted import BackfitInference
from gwrkit.inference._direct import DirectInference
from gwrkit.inference._hat import Hat
from gwrkit.inference._rows import RowLabels


@dataclass(eq=False)
class Fitted:
    """Everything is in the problem's row order."""

    problem: Problem
    solution: Solution
    title: str = ""
    labels: RowLabels = field(default_factory=RowLabels)
    margins: list[tuple[str, float] | None] | None = None  # each term's runner-up distance
    n_jobs: int | None = None
    verbose: int = 0
    coord_names: list[str] = field(default_factory=list)
    response_name: str = "y"
    searched: list[int] = field(default_factory=list)  # the terms whose bandwidth was searched

    def running(self) -> AbstractContextManager[None]:
        return running(self.n_jobs, self.verbose)

    @cached_property
    def inference(self) -> DirectInference | BackfitInference:
        with self.running():
            kind = DirectInference if self.solution.partials is None else BackfitInference
            return kind(self.problem, self.solution)

    @cached_property
    def hat(self) -> Hat:
        with self.running():
            return self.inference.hat()

    @cached_property
    def eta(self) -> Array:
        problem = self.problem
        return np.asarray(np.einsum("ij,ij->i", problem.X, self.solution.coef) + problem.offset)

    @cached_property
    def mu(self) -> Array:
        return self.problem.family.mean(self.eta)

    @cached_property
    def deviances(self) -> Array:
        return self.problem.family.unit_deviance(self.problem.y, self.mu)

    @cached_property
    def leverage(self) -> Array:
        direct = self.solution.direct
        return self.hat.leverage if direct is None else direct.leverage

    @cached_property
    def totals(self) -> Totals:
        problem = self.problem
        held_out = held_out_deviance(problem.family, problem.y, self.eta, self.leverage)
        return Totals(
            float(self.deviances.sum()), float(self.leverage.sum()), float(held_out.sum())
        )
