"""A fitted model: its data, its solution, and the statistics that are worked out on demand."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from gwrkit._input import RowLabels
from gwrkit._runtime import running
from gwrkit._typing import Array
from gwrkit.bandwidth import BandwidthProfile
from gwrkit.bandwidth._akaike import akaike_interval
from gwrkit.bandwidth._criteria import Totals
from gwrkit.core.fitting import (
    BackfitSolution,
    Block,
    DirectFit,
    DirectSolution,
    Problem,
    Solution,
    distinct_distances,
    fit_totals,
    global_block,
    solve_direct,
)
from gwrkit.distances import _named
from gwrkit.inference._backfitted import BackfitInference
from gwrkit.inference._direct import DirectInference
from gwrkit.inference._hat import Hat
from gwrkit.inference._local_fit import null_model
from gwrkit.inference._study_area import StudyArea

#: The degrees of freedom of a fit that interpolates, which must still be divided by.
_LEAST_DF = 1e-12
#: A global model has no weights of its own, so a row's neighbours are taken to be this many.
_NEIGHBOURS = 8


class RunnerUp(NamedTuple):
    """The distance that came second in a choice."""

    label: str
    margin: float  # by how much its criterion was worse


@dataclass(eq=False)
class Fitted:
    """Arrays are in the problem's row order. `Results` says what each statistic means."""

    problem: Problem
    solution: Solution
    title: str = ""
    labels: RowLabels = field(default_factory=RowLabels)
    margins: list[RunnerUp | None] = field(default_factory=list)  # by term
    n_jobs: int | None = None
    verbose: int = 0
    coord_names: list[str] = field(default_factory=list)
    response_name: str = "y"
    searched: list[int] = field(default_factory=list)  # the terms whose bandwidth was searched
    offset_name: str | None = None
    exposure_name: str | None = None
    positive_class: str | None = None  # the label that a classifier codes as 1
    profiles: list[BandwidthProfile | None] = field(default_factory=list)  # by term
    by_term: bool = False  # whether the estimator has a bandwidth for each term

    def running(self) -> AbstractContextManager[None]:
        """Use the workers of the fit."""
        return running(self.n_jobs, self.verbose)

    @property
    def backfitted(self) -> bool:
        return isinstance(self.solution, BackfitSolution)

    @cached_property
    def ordinary(self) -> "Fitted":
        """The ordinary regression on the same terms."""
        with self.running():
            solution = solve_direct(self.problem, global_block([]))
        title = "OLS" if self.problem.gaussian else "GLM"
        return replace(self, solution=solution, title=title, margins=[], by_term=False)

    @cached_property
    def study_area(self) -> StudyArea | None:
        return StudyArea.of(self.problem.coords, distinct_distances(self.solution.local_blocks))

    def most_local(self) -> Block:
        """Return the block that says best what is near: that of the term which varies most."""
        local = self.solution.local_blocks
        if len(local) > 1:
            return max(local, key=lambda block: self.hat.enp_by_term[block.terms[0]])
        if local:
            return local[0]
        straight = _named.resolve(
            "euclidean", self.labels.crs if self.coord_names == ["x", "y"] else None
        )
        count = min(_NEIGHBOURS + 1, self.problem.n)
        return replace(global_block([]), distance=straight, adaptive=True, bandwidth=count)

    def bandwidth_intervals(self, level: float) -> Array:
        """Return each term's interval: NaN if it was not searched, and infinite if it is global."""
        intervals = np.full((len(self.problem.names), 2), np.nan)
        for j, block in enumerate(self.solution.term_blocks):
            if block.is_global:
                intervals[j] = np.inf
            elif self.profiles and (profile := self.profiles[j]) is not None:
                intervals[j] = akaike_interval(
                    profile, block.width, block.adaptive, self.problem.n, level
                )
        return intervals

    # The linear map from the response to the fit.

    @cached_property
    def inference(self) -> DirectInference | BackfitInference:
        with self.running():
            if isinstance(self.solution, BackfitSolution):
                return BackfitInference(self.problem, self.solution)
            assert isinstance(self.solution, DirectSolution)
            return DirectInference(self.problem, self.solution)

    @cached_property
    def hat(self) -> Hat:
        with self.running():
            return self.inference.hat()

    @cached_property
    def _direct_fit(self) -> DirectFit | None:
        """The fit of a model that was solved directly, which has its leverages at hand."""
        return self.inference.fit if isinstance(self.inference, DirectInference) else None

    @property
    def leverage(self) -> Array:
        return self.hat.leverage if self._direct_fit is None else self._direct_fit.leverage

    @property
    def pull(self) -> Array | None:
        return None if self._direct_fit is None else self._direct_fit.pull

    # How well it fits.

    @cached_property
    def eta(self) -> Array:
        problem = self.problem
        return np.asarray(np.einsum("ij,ij->i", problem.X, self.solution.coef) + problem.offset)

    @cached_property
    def mu(self) -> Array:
        return self.problem.family.mean(self.eta)

    @cached_property
    def residuals(self) -> Array:
        return np.asarray(self.problem.y - self.mu)

    @cached_property
    def deviances(self) -> Array:
        return self.problem.family.unit_deviance(self.problem.y, self.mu)

    @cached_property
    def totals(self) -> Totals:
        return fit_totals(self.problem.family, self.problem.y, self.eta, self.leverage, self.pull)

    def criterion(self, name: str) -> float:
        return float(self.problem.criterion(name, self.totals))

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def deviance(self) -> float:
        return float(self.deviances.sum())

    @cached_property
    def null_deviance(self) -> float:
        problem = self.problem
        if problem.gaussian:
            return float(problem.n * np.var(problem.y - problem.offset))
        mu = problem.family.mean(null_model(problem)[1] + problem.offset)
        return float(problem.family.unit_deviance(problem.y, mu).sum())

    @property
    def deviance_explained(self) -> float:
        return _explained(self.deviance, self.null_deviance)

    @property
    def r2(self) -> float:
        return _explained(self.rss, float(self.problem.n * np.var(self.problem.y)))

    @property
    def adj_r2(self) -> float:
        return 1 - (1 - self.r2) * (self.problem.n - 1) / max(self.residual_df - 1, _LEAST_DF)

    @property
    def enp(self) -> float:
        return float(self.totals.enp)

    @property
    def residual_df(self) -> float:
        return max(self.problem.n - 2 * self.enp + self.hat.square_trace, _LEAST_DF)

    @property
    def sigma2(self) -> float:
        problem = self.problem
        return max(self.rss, problem.least_deviance) / self.residual_df if problem.gaussian else 1.0

    # The coefficients.

    @property
    def standardized_coef(self) -> Array:
        X, coef = self.problem.X, self.solution.coef
        standardized = coef * X.std(axis=0)
        if self.problem.intercept:
            standardized[:, 0] = coef @ X.mean(axis=0)
        return np.asarray(standardized)

    @property
    def std_errors(self) -> Array:
        return np.asarray(np.sqrt(self.sigma2) * np.sqrt(self.hat.variances))

    def two_sided_p(self, ratios: Array) -> Array:
        """Return the p-values of estimates over their standard errors."""
        if self.problem.gaussian:
            return np.asarray(2 * stats.t.sf(np.abs(ratios), self.residual_df))
        return np.asarray(2 * stats.norm.sf(np.abs(ratios)))

    def critical_value(self, alpha: float) -> float:
        """Return the ratio whose two-sided p-value is ``alpha``."""
        tail = stats.t(self.residual_df) if self.problem.gaussian else stats.norm
        return float(tail.isf(alpha / 2))

    @cached_property
    def p_values(self) -> Array:
        return self.two_sided_p(self.solution.coef / self.std_errors)

    def significant(self, alpha: float) -> Array:
        tests, local = np.ones(len(self.problem.names)), self.solution.local_terms
        tests[local] = self.hat.enp_by_term[local] if self.backfitted else self.enp / len(tests)
        return np.asarray(self.p_values < alpha / np.maximum(tests, 1.0))


def _explained(left: float, total: float) -> float:
    return 1 - left / total if total > 0 else 0.0
