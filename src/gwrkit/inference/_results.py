"""The public face of inference."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils import check_random_state

from gwrkit import kernels
from gwrkit._table import Table
from gwrkit._typing import Array
from gwrkit.bandwidth._criteria import criterion_value
from gwrkit.core.ordering import restore
from gwrkit.core.problem import global_block
from gwrkit.core.scoring import LEAST_SLACK
from gwrkit.core.search import checked_bandwidth
from gwrkit.core.solution import fit_direct
from gwrkit.distances import _named
from gwrkit.inference import _storage
from gwrkit.inference._collinearity import LocalCollinearity
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._local_fit import local_explained, null_model
from gwrkit.inference._moran import MoranTest, moran_test
from gwrkit.inference._summary import Summary, analysis_table, summarise


class Results:
    """The inference of a fitted model. Each part is computed when it is first used.

    Arrays have a row for each row of ``X``, in its order, and a column for each term.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack(self._fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fitted = _storage.unpack(state)

    def __repr__(self) -> str:
        problem = self._fitted.problem
        return f"<Results of {self._fitted.title}: {problem.n} rows, {len(problem.names)} terms>"

    def _by_row(self, values: Array) -> Array:
        return restore(values, self._fitted.problem.rows)

    @property
    def term_names(self) -> list[str]:
        """The terms, in the order of the columns."""
        return list(self._fitted.problem.names)

    @property
    def n_obs(self) -> int:
        """The number of rows."""
        return self._fitted.problem.n

    @cached_property
    def params(self) -> Array:
        """The coefficients, in the units of the data."""
        return self._by_row(self._fitted.solution.coef)

    @cached_property
    def standardized_params(self) -> Array:
        """The coefficients for features of mean 0 and standard deviation 1."""
        problem = self._fitted.problem
        params = self.params * problem.X.std(axis=0)
        if problem.intercept:
            params[:, 0] = self.params @ problem.X.mean(axis=0)
        return np.asarray(params)

    @cached_property
    def std_errors(self) -> Array:
        """The standard errors of the coefficients."""
        return self._by_row(np.sqrt(self.sigma2) * np.sqrt(self._fitted.hat.variances))

    @cached_property
    def t_values(self) -> Array:
        """The coefficients over their standard errors."""
        return np.asarray(self.params / self.std_errors)

    @cached_property
    def p_values(self) -> Array:
        """Two-sided and uncorrected: from Student's t for a Gaussian model, else the normal."""
        if self._fitted.problem.gaussian:
            return np.asarray(2 * stats.t.sf(np.abs(self.t_values), self.residual_df))
        return np.asarray(2 * stats.norm.sf(np.abs(self.t_values)))

    def significant(self, alpha: float = 0.05) -> Array:
        """Return where each coefficient differs from zero, corrected for the many tests.

        The level is ``alpha * terms / enp``, or ``alpha / enp_by_term`` for a multiscale model,
        and never above ``alpha``. A global term is tested once, so at ``alpha``.
        """
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}.")
        solution = self._fitted.solution
        tests = np.ones(len(self.term_names))
        local = [term for block in solution.local_blocks for term in block.terms]
        direct = solution.partials is None
        tests[local] = self.enp / len(tests) if direct else self.enp_by_term[local]
        return np.asarray(self.p_values < alpha / np.maximum(tests, 1.0))

    @cached_property
    def fitted(self) -> Array:
        """The mean response."""
        return self._by_row(self._fitted.mu)

    @cached_property
    def residuals(self) -> Array:
        """The response less its fitted mean."""
        return self._by_row(self._fitted.problem.y - self._fitted.mu)

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self._by_row(self._fitted.leverage)

    @property
    def _slack(self) -> Array:
        return np.maximum(1 - self.leverage, LEAST_SLACK)

    @cached_property
    def std_residuals(self) -> Array:
        """The (Pearson) residuals over their standard deviations."""
        variances = self.sigma2 * self._fitted.problem.family.variance(self.fitted)
        return np.asarray(self.residuals / np.sqrt(variances * self._slack))

    @cached_property
    def cooks_distance(self) -> Array:
        """Each row's influence on the fit."""
        return np.asarray(self.std_residuals**2 * self.leverage / (self._slack * self.enp))

    @cached_property
    def local_r2(self) -> Array:
        """R² under each place's weights. For counts and labels, the deviance explained."""
        fitted = self._fitted
        with fitted.running():
            return self._by_row(local_explained(fitted.problem, fitted.solution, fitted.deviances))

    @property
    def local_deviance_explained(self) -> Array:
        """The share of the deviance explained under each place's weights: `local_r2`."""
        return self.local_r2

    @property
    def rss(self) -> float:
        """The residual sum of squares."""
        return float(self.residuals @ self.residuals)

    @property
    def deviance(self) -> float:
        """The deviance, which for a Gaussian model is the residual sum of squares."""
        return float(self._fitted.deviances.sum())

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of a model with one constant and any offset."""
        problem = self._fitted.problem
        if problem.gaussian:
            return float(problem.n * np.var(problem.y - problem.offset))
        mu = problem.family.mean(null_model(problem)[1] + problem.offset)
        return float(problem.family.unit_deviance(problem.y, mu).sum())

    @property
    def deviance_explained(self) -> float:
        """One minus the deviance over the null deviance."""
        return _explained(self.deviance, self.null_deviance)

    @property
    def r2(self) -> float:
        """One minus the residual over the total sum of squares."""
        return _explained(self.rss, float(self.n_obs * np.var(self._fitted.problem.y)))

    @property
    def adj_r2(self) -> float:
        """R² adjusted as GWR4 and GWmodel do, by ``(n - 1) / (residual_df - 1)``."""
        return 1 - (1 - self.r2) * (self.n_obs - 1) / max(self.residual_df - 1, LEAST_SLACK)

    @property
    def enp(self) -> float:
        """The effective number of parameters: the trace of the hat matrix ``S``."""
        return float(self._fitted.totals.enp)

    @property
    def enp_by_term(self) -> Array:
        """Each term's share of `enp`."""
        return self._fitted.hat.enp_by_term.copy()

    @property
    def residual_df(self) -> float:
        """The residual degrees of freedom, ``n - 2 tr S + tr S'S``."""
        return max(self.n_obs - 2 * self.enp + self._fitted.hat.square_trace, LEAST_SLACK)

    @property
    def sigma2(self) -> float:
        """The variance of the errors, ``rss / residual_df``. It is 1 for counts and labels."""
        problem = self._fitted.problem
        return max(self.rss, problem.least_deviance) / self.residual_df if problem.gaussian else 1.0

    def _criterion(self, name: str) -> float:
        problem, totals = self._fitted.problem, self._fitted.totals
        totals = totals._replace(deviance=max(totals.deviance, problem.least_deviance))
        return float(criterion_value(name, totals, problem.n, problem.gaussian))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self._criterion("aic")

    @property
    def aicc(self) -> float:
        """AIC corrected for small samples."""
        return self._criterion("aicc")

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self._criterion("bic")

    @property
    def cv(self) -> float:
        """The mean leave-one-out deviance, worked out from the leverages."""
        return self._criterion("cv")

    @property
    def gcv(self) -> float:
        """Generalised cross-validation, ``n deviance / (n - enp)²``."""
        return self._criterion("gcv")

    @cached_property
    def global_results(self) -> "Results":
        """The results of the ordinary regression on the same terms."""
        fitted = self._fitted
        with fitted.running():
            solution, _ = fit_direct(fitted.problem, global_block([]))
        title = "OLS" if fitted.problem.gaussian else "GLM"
        return Results(replace(fitted, solution=solution, title=title, margins=None))

    def anova(self) -> Table:
        """Return the analysis of variance, or of deviance, against the global model."""
        return analysis_table(self)

    def local_collinearity(self) -> LocalCollinearity:
        """Return local VIFs, condition numbers, variance decompositions and correlations."""
        fitted = self._fitted
        with fitted.running():
            return LocalCollinearity(fitted.problem, fitted.solution, fitted.labels)

    def morans_i(
        self,
        *,
        distance: Any = None,
        kernel: Any = None,
        bandwidth: float | None = None,
        adaptive: bool | None = None,
        row_standardize: bool = True,
        permutations: int = 0,
        random_state: Any = 0,
    ) -> MoranTest:
        """Test the residuals for spatial autocorrelation.

        Parameters
        ----------
        distance, kernel, bandwidth, adaptive : optional
            The spatial weights. What is left out is as in the model, or for a multiscale model
            as in its most local term. A global model uses each row's eight nearest others.
        row_standardize : bool, default=True
            Scale each row's weights to sum to one.
        permutations : int, default=0
            The number of random permutations for ``p_permutation``.
        random_state : int, RandomState or None, default=0
        """
        fitted = self._fitted
        problem, local = fitted.problem, fitted.solution.local_blocks
        if len(local) > 1:
            local = sorted(local, key=lambda block: -self.enp_by_term[block.terms[0]])
        straight = _named.resolve("euclidean", fitted.labels.crs)
        nearest = replace(
            global_block([]), distance=straight, adaptive=True, bandwidth=min(9, problem.n)
        )
        block = local[0] if local else nearest
        if distance is not None:
            distance = _named.resolve(distance, fitted.labels.crs)
            distance._check(self._by_row(problem.coords))
            block = replace(block, distance=distance)
        if len(candidates := problem.candidates(block.distance)) > 1:
            raise ValueError(f"Moran's I needs one distance, not a choice such as {distance!r}.")
        if bandwidth is None and adaptive not in (None, block.adaptive):
            raise ValueError("To change adaptive, give a bandwidth too.")
        adaptive = block.adaptive if adaptive is None else adaptive
        block = replace(
            block,
            distance=candidates[0],
            kernel=block.kernel if kernel is None else kernels._resolve(kernel),
            adaptive=adaptive,
            bandwidth=checked_bandwidth(
                block.width if bandwidth is None else bandwidth, adaptive, problem.n
            ),
        )
        pearson = (problem.y - fitted.mu) / np.sqrt(problem.family.variance(fitted.mu))
        with fitted.running():
            rng = check_random_state(random_state)
            return moran_test(problem, block, pearson, row_standardize, permutations, rng)

    def summary(self, *, standardized: bool = False) -> Summary:
        """Return a report that prints as text and shows as HTML in a notebook.

        With ``standardized``, coefficients are those of features with mean 0 and deviation 1.
        """
        return summarise(self, standardized)

    def to_frame(self) -> Any:
        """Return the results by row, with the input's index, geometry and CRS."""
        by_term = {
            "coef": self.params,
            "se": self.std_errors,
            "t": self.t_values,
            "p": self.p_values,
        }
        columns = {
            f"{prefix}_{name}": values[:, j]
            for prefix, values in by_term.items()
            for j, name in enumerate(self.term_names)
        }
        by_row = ("fitted", "residuals", "std_residuals", "leverage", "local_r2", "cooks_distance")
        return self._fitted.labels.frame(columns | {name: getattr(self, name) for name in by_row})


def _explained(left: float, total: float) -> float:
    return 1 - left / total if total > 0 else 0.0
