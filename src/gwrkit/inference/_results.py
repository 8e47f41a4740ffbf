"""The public face of a fitted model: the statistics of `Fitted`, in the user's row order."""

from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from gwrkit._input import check_choice, check_share
from gwrkit._table import Table
from gwrkit._typing import Array
from gwrkit.core.fitting import FAINT, leverage_complement
from gwrkit.inference import _storage
from gwrkit.inference._anova import analysis_table
from gwrkit.inference._bias_correction import Corrected, corrected
from gwrkit.inference._calibration import Calibration
from gwrkit.inference._collinearity import LocalCollinearity
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._local_fit import local_explained
from gwrkit.inference._moran import MoranTest, moran_test, moran_weights
from gwrkit.inference._summary import Summary, summarise
from gwrkit.inference._user_rows import UserRows


class Results:
    """The inference of a fitted model. Each part is computed when it is first used.

    Arrays have a row for each row of ``X``, in its order, and a column for each term. That
    includes the rows with a sample weight of 0, which have no part in any sum or test.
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

    @cached_property
    def _rows(self) -> UserRows:
        return UserRows(self._fitted)

    @property
    def term_names(self) -> list[str]:
        """The terms, in the order of the columns."""
        return list(self._fitted.problem.names)

    @property
    def n_obs(self) -> int:
        """The number of rows whose weight is above zero."""
        return self._fitted.problem.n

    @cached_property
    def params(self) -> Array:
        """The coefficients, in the units of the data."""
        return self._rows.coef

    @cached_property
    def standardized_params(self) -> Array:
        """The coefficients for features of mean 0 and standard deviation 1."""
        return self._fitted.standardized(self._rows.coef)

    @cached_property
    def std_errors(self) -> Array:
        """The standard errors of the coefficients, of the estimator's ``cov_type``."""
        return self._rows.std_errors

    @cached_property
    def t_values(self) -> Array:
        """The coefficients over their standard errors."""
        return np.asarray(self.params / self.std_errors)

    @cached_property
    def p_values(self) -> Array:
        """Two-sided and uncorrected: from Student's t if `sigma2` is estimated, else normal."""
        return self._fitted.errors.two_sided_p(self.t_values)

    def significant(self, alpha: float = 0.05) -> Array:
        """Return where each coefficient differs from zero, corrected for the many tests.

        The level is ``alpha * terms / enp``, or ``alpha / enp_by_term`` for a multiscale model,
        and never above ``alpha``. A global term is tested once, so at ``alpha``.
        """
        return self._fitted.significant(self.t_values, check_share("alpha", alpha))

    def conf_int(self, alpha: float = 0.05, method: str = "corrected") -> Array:
        """Return an interval for each coefficient at each row.

        Parameters
        ----------
        alpha : float, default=0.05
            The share of intervals that may miss the true value.
        method : {"corrected", "classical"}, default="corrected"
            ``"classical"`` is the estimate give or take its standard errors, as other programs
            give it. Smoothing flattens a coefficient's peaks, so that misses them too often.
            ``"corrected"`` removes most of that bias. It is up to twice as wide, and is not
            centred on `params`. A global term has the classical interval either way.

        Returns
        -------
        ndarray of shape (rows, terms, 2)
            The lower and the upper ends.
        """
        alpha = check_share("alpha", alpha)
        if check_choice("method", method, ("corrected", "classical")) == "corrected":
            coef, errors = self._corrected
        else:
            coef, errors = self.params, self.std_errors
        margins = self._fitted.errors.critical_value(alpha) * errors
        return np.stack([coef - margins, coef + margins], axis=2)

    def bandwidth_interval(self, level: float = 0.95) -> Array:
        """Return the range of bandwidths that the data cannot tell from the chosen one.

        It holds the share ``level`` of the Akaike weights (Li et al., 2020), from the scores of
        the search.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        ndarray of shape (2,), or (terms, 2) for a multiscale model
            The narrowest and the widest bandwidth. They are infinite for a global term, and NaN
            for a term whose bandwidth was given.
        """
        fitted = self._fitted
        intervals = fitted.bandwidth_intervals(check_share("level", level))
        if fitted.solution.local_terms and not fitted.searched:
            raise ValueError(
                "No bandwidth of this model was searched, so there are no others to compare it "
                "with. Fit it with bandwidth='aicc'."
            )
        if fitted.by_term:
            return intervals
        return np.asarray(intervals[min(fitted.solution.local_terms, default=0)])

    @cached_property
    def _corrected(self) -> Corrected:
        fitted, rows = self._fitted, self._rows
        with fitted.running():
            coef, errors = corrected(fitted)
        shift = rows.by_place(coef - fitted.solution.coef)
        widening = rows.by_place(errors / fitted.errors.of_coef)
        return Corrected(self.params + shift, self.std_errors * widening)

    @cached_property
    def _calibration(self) -> Calibration:
        return Calibration(self._fitted)

    @cached_property
    def _weighted_calibration(self) -> Calibration:
        return Calibration(self._fitted, weighted=True)

    @cached_property
    def fitted(self) -> Array:
        """The mean response."""
        return self._rows.mu

    @cached_property
    def residuals(self) -> Array:
        """The response less its fitted mean."""
        return np.asarray(self._rows.y - self._rows.mu)

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self._rows.of(self._fitted.leverage)

    @cached_property
    def std_residuals(self) -> Array:
        """The (Pearson) residuals over their standard deviations."""
        fitted = self._fitted
        variances = fitted.linear.scale * leverage_complement(fitted.leverage)
        return self._rows.of(fitted.pearson_residuals / np.sqrt(variances))

    @cached_property
    def robust_weights(self) -> Array:
        """The share of its weight that each row kept in a robust fit: 0 for a gross error."""
        problem = self._fitted.problem
        weights = np.ones(problem.n) if problem.robust_weights is None else problem.robust_weights
        return self._rows.of(np.where(weights > FAINT, weights, 0.0), 1.0)

    @cached_property
    def local_sigma(self) -> Array:
        """The standard deviation of the errors around each place: a local root of `sigma2`.

        It has a bandwidth of its own, chosen by cross-validation. For counts and labels it is
        that of the Pearson residuals, so 1 means as much noise as the family has.
        """
        fitted = self._fitted
        return np.sqrt(fitted.weight_unit * self._rows.by_place(fitted.errors.local_scale))

    @cached_property
    def cooks_distance(self) -> Array:
        """Each row's influence on the fit."""
        odds = self.leverage / leverage_complement(self.leverage)
        return np.asarray(self.robust_weights * self.std_residuals**2 * odds / self.enp)

    @cached_property
    def local_r2(self) -> Array:
        """R² under each place's weights. For counts and labels, the deviance explained."""
        fitted = self._fitted
        with fitted.running():
            return self._rows.by_place(
                local_explained(fitted.problem, fitted.solution, fitted.deviances)
            )

    @property
    def local_deviance_explained(self) -> Array:
        """The share of the deviance explained under each place's weights: `local_r2`."""
        return self.local_r2

    @property
    def rss(self) -> float:
        """The residual sum of squares, under any sample weights and robust weights."""
        return self._fitted.rss

    @property
    def deviance(self) -> float:
        """The deviance, which for a Gaussian model is the residual sum of squares."""
        return self._fitted.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of a model with one constant and any offset."""
        return self._fitted.null_deviance

    @property
    def deviance_explained(self) -> float:
        """One minus the deviance over the null deviance."""
        return self._fitted.deviance_explained

    @property
    def r2(self) -> float:
        """One minus the residual over the total sum of squares."""
        return self._fitted.r2

    @property
    def adj_r2(self) -> float:
        """R² adjusted as GWR4 and GWmodel do, by ``(n - 1) / (residual_df - 1)``."""
        return self._fitted.adj_r2

    @property
    def enp(self) -> float:
        """The effective number of parameters: the trace of the hat matrix ``S``."""
        return self._fitted.enp

    @property
    def enp_by_term(self) -> Array:
        """Each term's share of `enp`."""
        return self._fitted.hat.enp_by_term.copy()

    @property
    def residual_df(self) -> float:
        """The residual degrees of freedom, ``n - 2 tr S + tr S'S``."""
        return self._fitted.residual_df

    @property
    def sigma2(self) -> float:
        """The variance of the errors at a sample weight of 1, ``rss / residual_df``.

        For a robust fit it is Huber's estimate, and for a quasi-Poisson one the `dispersion`. For
        other counts and for labels it is 1.
        """
        return self._fitted.sigma2

    @property
    def dispersion(self) -> float:
        """For the negative binomial, ``alpha`` in the variance ``mu + alpha mu²``; else `sigma2`.

        So for a quasi-Poisson model it is the variance of a count over its mean.
        """
        return self._fitted.linear.dispersion

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self._fitted.criterion("aic")

    @property
    def aicc(self) -> float:
        """AIC corrected for small samples."""
        return self._fitted.criterion("aicc")

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self._fitted.criterion("bic")

    @property
    def cv(self) -> float:
        """The mean leave-one-out deviance, worked out from the leverages."""
        return self._fitted.criterion("cv")

    @property
    def gcv(self) -> float:
        """Generalised cross-validation, ``n deviance / (n - enp)²``."""
        return self._fitted.criterion("gcv")

    @cached_property
    def global_results(self) -> "Results":
        """The results of the ordinary regression on the same terms."""
        return Results(self._fitted.ordinary)

    def anova(self) -> Table:
        """Return the analysis of variance, or of deviance, against the global model."""
        return analysis_table(self._fitted)

    def local_collinearity(self) -> LocalCollinearity:
        """Return local VIFs, condition numbers, variance decompositions and correlations."""
        fitted = self._fitted
        with fitted.running():
            return LocalCollinearity(
                fitted.problem, fitted.solution, fitted.labels, self._rows.by_place
            )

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
        block = moran_weights(fitted, distance, kernel, bandwidth, adaptive)
        pearson = fitted.linear.pearson_residuals
        with fitted.running():
            rng = check_random_state(random_state)
            return moran_test(fitted.problem, block, pearson, row_standardize, permutations, rng)

    def summary(self, *, standardized: bool = False) -> Summary:
        """Return a report that prints as text and shows as HTML in a notebook.

        With ``standardized``, coefficients are those of features with mean 0 and deviation 1.
        """
        return summarise(self._fitted, standardized)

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
        by_row = ["fitted", "residuals", "std_residuals", "leverage", "local_r2", "cooks_distance"]
        by_row += ["robust_weights"] * self._fitted.problem.robust
        by_row += ["local_sigma"] * (self._fitted.cov_type == "robust")
        return self._fitted.labels.frame(columns | {name: getattr(self, name) for name in by_row})
