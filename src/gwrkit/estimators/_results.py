"""The public face of a fitted model: the statistics of `Fitted`, in the user's row order."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from gwrkit import _storage
from gwrkit._input import check_number, check_share
from gwrkit._report.frames import AXES, labelled
from gwrkit._report.methods import methods_paragraph
from gwrkit._report.model_tables import ratio_table
from gwrkit._report.reach import bandwidth_intervals, reach_table
from gwrkit._report.summary import Summary, summarise
from gwrkit._support.messages import suggest
from gwrkit._support.typing import Array
from gwrkit._tables.paper import Paper
from gwrkit._tables.table import Table
from gwrkit.estimators._exports import Exports
from gwrkit.inference._anova import analysis_table
from gwrkit.inference._collinearity import LocalCollinearity, within_levels
from gwrkit.inference._effect_sizes import relative_risk, standardized_coefficients
from gwrkit.inference._error_model import ErrorModel
from gwrkit.inference._explained import (
    adj_r2,
    deviance_explained,
    left_out_r2,
    null_deviance,
    r2,
    rss,
)
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._moran import MoranTest, residual_moran
from gwrkit.inference._user_rows import is_at_means
from gwrkit.inference._with_curves import curve_table
from gwrkit.inference._with_effects import effect_tables


class Results(Exports):
    """What a fitted model says: estimates, tests, diagnostics, and ways to export them.

    This is an estimator's ``results_``. Each part is computed when it is first used, and is kept
    from then on, in a stored model too.

    Arrays have a row for each row of ``X``, in its order, and a column for each term. That
    includes the rows with a sample weight of 0, which have no part in any sum or test.
    `labelled` gives any of them with the names of its rows and terms.

    For `~gwrkit.VaryingCoefficients`, a standard error is a posterior standard deviation, the two
    kinds of interval are the same, and `global_results` has independent errors and no curves.
    What needs a kernel, such as `reach` or `anova`, raises an error.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack(self._fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fitted = _storage.unpack(state)

    def __repr__(self) -> str:
        problem = self._fitted.problem
        title = self._fitted.naming.title
        return f"<Results of {title}: {problem.n} rows, {len(problem.names)} terms>"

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
        """The coefficients, in the units of the data.

        With spatial errors the intercept holds the field. A curved term's is its slope, apart
        from its `curve`. Beside a product, a main effect is the slope where the other factors are
        zero, or in `~gwrkit.AutoGWR` and with ``center="products"`` where they are at their means.
        """
        return self._rows.coef

    @cached_property
    def params_at_means(self) -> Array:
        """The coefficients, with the intercept at the features' means and not at their zeros.

        Far from the data, as at a floor area of zero, a local intercept mostly mirrors the slopes.
        """
        return self._rows.at_means.coef

    @cached_property
    def standardized_params(self) -> Array:
        """The coefficients for features of mean 0 and standard deviation 1."""
        return standardized_coefficients(self._fitted.problem, self._rows.coef)

    @cached_property
    def std_errors(self) -> Array:
        """The coefficients' standard errors, by the estimator's ``cluster`` or ``cov_type``."""
        return self._rows.std_errors

    @cached_property
    def t_values(self) -> Array:
        """The coefficients over their standard errors."""
        return np.asarray(self.params / self.std_errors)

    @cached_property
    def p_values(self) -> Array:
        """Two-sided and uncorrected, from the distribution that `critical_t` names.

        With spatial errors the intercept holds the field, whose zero is arbitrary. So it is tested
        against its own mean over the rows, at the features' means.
        """
        return self._rows.p_values("classical")

    def significant(self, alpha: float = 0.05, method: str = "classical") -> Array:
        """Find where each coefficient differs from zero, corrected for the many tests.

        The level is ``alpha * terms / enp``, or ``alpha / enp_by_term`` for a multiscale model,
        and never above ``alpha``. A global term is tested once, so at ``alpha``. With spatial
        errors the intercept holds the field, and is tested against its own mean, as in `p_values`.

        Parameters
        ----------
        alpha : float, default=0.05
            The level before the correction.
        method : {"classical", "corrected"}, default="classical"
            ``"classical"`` is the test of other programs: the size of the t-value exceeds
            `critical_t`. ``"corrected"`` allows for the bias of smoothing too, and so is stricter.

        Returns
        -------
        ndarray of bool, of shape (rows, terms)
            True where the `conf_int` of that method, at the stricter level, leaves out zero.
        """
        return self._rows.significant(alpha, method)

    def critical_t(self, alpha: float = 0.05) -> Array:
        """Return the size that a t-value must exceed to be `significant`.

        Parameters
        ----------
        alpha : float, default=0.05
            The level before the correction for the many tests.

        Returns
        -------
        ndarray of shape (terms,)
            From Student's t if `sigma2` is estimated, and else from the normal distribution. With
            ``cluster`` it is Student's t for the clusters that count in each term's kernel.
        """
        levels = self._fitted.test_levels(check_share("alpha", alpha))
        return np.asarray(self._fitted.errors.critical_value(levels, by_term=True))

    def conf_int(self, alpha: float = 0.05, method: str = "corrected") -> Array:
        """Return an interval for each coefficient at each row.

        Parameters
        ----------
        alpha : float, default=0.05
            The share of intervals that may miss the true value.
        method : {"corrected", "classical"}, default="corrected"
            ``"classical"`` is the estimate give or take its standard errors, as other programs
            give it. Smoothing flattens a coefficient's peaks, so that misses them too often.
            ``"corrected"`` holds the classical interval, and reaches further on the side where
            that bias points. It is about twice as wide, or less under local polynomials, and is not
            centred on `params`. A term that was given as global has the classical interval.

        Returns
        -------
        ndarray of shape (rows, terms, 2)
            The lower and the upper ends.
        """
        return self._rows.intervals(alpha, method)

    def ratios(self, alpha: float = 0.05) -> Table:
        """Return the rate ratios of a model of counts, or the odds ratios of one of labels.

        Parameters
        ----------
        alpha : float, default=0.05
            The share of the intervals that may miss the true ratio.

        Returns
        -------
        Table
            It has each feature's ratio for the whole map with its interval, and percentiles of its
            local ratios. Those of each row are ``numpy.exp(params)``.
        """
        return ratio_table(self._fitted, check_share("alpha", alpha), standardized=False)

    def relative_risk(self) -> Array:
        """Return the smoothed risk of each row, relative to that of the whole map.

        Returns
        -------
        ndarray of shape (rows,)
            The fitted count over the one that the row's exposure gives at the map's overall rate.
            For labels it is the fitted probability over the overall share. `to_frame` and
            `gwrkit.inspection.predictions` give it with its interval.
        """
        return relative_risk(self._rows)

    def bandwidth_interval(self, level: float = 0.95) -> Array:
        """Return the range of bandwidths that the data cannot tell from the chosen one.

        It holds the share ``level`` of the Akaike weights (Li et al., 2020), from the scores of
        the search.

        Parameters
        ----------
        level : float, default=0.95
            The share of the weights that the range holds.

        Returns
        -------
        ndarray of shape (2,), or (terms, 2) for a multiscale model
            The narrowest and the widest bandwidth. They are infinite for a global term, and NaN
            for a term whose bandwidth was given.
        """
        fitted = self._fitted.with_kernels("bandwidth_interval")
        intervals = bandwidth_intervals(fitted, check_share("level", level))
        if fitted.solution.local_terms and not fitted.searches.searched:
            raise ValueError(
                "No bandwidth of this model was searched, so there are no others to compare it "
                "with. Fit it with bandwidth='aicc'."
            )
        if fitted.settings.by_term:
            return intervals
        return np.asarray(intervals[min(fitted.solution.local_terms, default=0)])

    def reach(self) -> Table:
        """Return how far each term's kernel reaches in space, and in any time.

        Returns
        -------
        Table
            ``space`` and ``time`` are the kernel's radius, which for an adaptive one is that of a
            typical row. They are in kilometres and days wherever the units are known, as
            ``space_unit`` and ``time_unit`` say. They are infinite where a term does not vary.
        """
        return reach_table(self._fitted.with_kernels("reach"))

    @cached_property
    def fitted(self) -> Array:
        """The mean response."""
        return self._rows.mu

    @cached_property
    def residuals(self) -> Array:
        """The response less its fitted mean."""
        return self._rows.residuals

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self._rows.leverage

    @cached_property
    def std_residuals(self) -> Array:
        """The (Pearson) residuals over their standard deviations."""
        return self._rows.std_residuals

    @cached_property
    def robust_weights(self) -> Array:
        """The share of its weight that each row kept in a robust fit: 0 for a gross error."""
        return self._rows.robust_weights

    @cached_property
    def local_sigma(self) -> Array:
        """The standard deviation of the errors around each place: a local root of `sigma2`.

        It has a bandwidth of its own, chosen by cross-validation. For counts and labels it is
        that of the Pearson residuals, so 1 means as much noise as the family has.
        """
        return self._rows.local_sigma

    @cached_property
    def cooks_distance(self) -> Array:
        """Each row's influence on the fit."""
        return self._rows.cooks_distance

    @cached_property
    def local_r2(self) -> Array:
        """R² under each place's weights. For counts and labels, the deviance explained."""
        return self._rows.local_r2

    @property
    def local_deviance_explained(self) -> Array:
        """The share of the deviance explained under each place's weights: `local_r2`."""
        return self.local_r2

    @property
    def rss(self) -> float:
        """The residual sum of squares, under any sample weights and robust weights."""
        return rss(self._fitted)

    @property
    def deviance(self) -> float:
        """The deviance, which for a Gaussian model is the residual sum of squares."""
        return self._fitted.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of a model with one constant and any offset."""
        return null_deviance(self._fitted)

    @property
    def deviance_explained(self) -> float:
        """One minus the deviance over the null deviance."""
        return deviance_explained(self._fitted)

    @property
    def r2(self) -> float:
        """One minus the residual over the total sum of squares."""
        return r2(self._fitted)

    @property
    def adj_r2(self) -> float:
        """R² adjusted as GWR4 and GWmodel do, by ``(n - 1) / (residual_df - 1)``.

        It is NaN for a fit that leaves fewer than two degrees of freedom.
        """
        return adj_r2(self._fitted)

    @property
    def left_out_r2(self) -> float:
        """R² of the left-out predictions of `cv`. For counts and labels, the deviance explained."""
        return left_out_r2(self._fitted)

    @property
    def enp(self) -> float:
        """The effective number of parameters: the trace of the hat matrix ``S``."""
        return self._fitted.enp

    @property
    def enp_by_term(self) -> Array:
        """Each term's share of `enp`. The intercept, if there is one, has that of any field."""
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
    def log_likelihood(self) -> float:
        """The log-likelihood at the fitted means, with its constants, as in statsmodels.

        A Gaussian model's is at the variance ``rss / n_obs``. It is NaN for a quasi-Poisson model,
        which has none, and for a family of your own.
        """
        return self._fitted.log_likelihood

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
        """The mean deviance with each row left out, or with ``cluster`` each whole cluster."""
        return self._fitted.criterion("cv")

    @property
    def gcv(self) -> float:
        """Generalised cross-validation, ``n deviance / (n - enp)²``."""
        return self._fitted.criterion("gcv")

    @property
    def error_model(self) -> ErrorModel | None:
        """The field's range, and the shares of the errors' parts. None if they are independent."""
        return self._fitted.error_model

    @property
    def effects(self) -> dict[str, Table]:
        """For each column in ``absorb``, a table of each level's ``effect`` and its ``rows``.

        The linear predictor is the terms times `params`, plus the row's effects and any offset.
        Where the slopes differ within a place's or a district's level, that holds for the level's
        mean. With an intercept, the effects are departures from it. For counts, they are logs.
        """
        return effect_tables(self._fitted)

    def curve(self, term: str, values: Any = None, alpha: float = 0.05) -> Table:
        """Return a curved term's effect at some values of its feature, with intervals.

        Parameters
        ----------
        term : str
            One of the model's ``curves_``.
        values : array, optional
            The default is 200 even steps between the feature's 1st and 99th percentiles.
        alpha : float, default=0.05
            The share of the intervals that may miss the true effect.

        Returns
        -------
        Table
            ``effect`` is the average slope times the ``value``'s distance from the feature's mean,
            plus the ``curve``. ``std_error``, ``lower`` and ``upper`` are those of the effect. The
            linear predictor is the terms times `params`, plus each ``curve`` and any offset.
        """
        return curve_table(self._fitted, term, values, check_share("alpha", alpha))

    @cached_property
    def global_results(self) -> "Results":
        """The results of the ordinary regression on the same terms, curves and errors."""
        return Results(self._fitted.ordinary)

    def anova(self) -> Table:
        """Test whether the model fits better than the ordinary regression.

        Returns
        -------
        Table
            The analysis of variance, or for counts and labels that of deviance.
        """
        return analysis_table(self._fitted.with_kernels("anova"))

    def local_collinearity(self) -> LocalCollinearity:
        """Measure how collinear the terms are around each place.

        Returns
        -------
        LocalCollinearity
            Local VIFs, condition numbers, variance decompositions and correlations.
        """
        fitted = self._fitted.with_kernels("local_collinearity")
        problem = within_levels(fitted)
        with fitted.running():
            return LocalCollinearity(
                problem, fitted.solution, fitted.naming.labels, self._rows.by_place
            )

    def morans_i(
        self,
        graph: Any = None,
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
        graph : libpysal Graph or W, or sparse matrix, optional
            The neighbours of each row, such as queen contiguity. Its ids are matched with the
            index of ``X``. If either has no labels, the rows pair by position. Any weight of a
            row on itself is dropped.
        distance, kernel, bandwidth, adaptive : optional
            Weights by distance, in place of a graph. What is left out is as in the model, or for a
            multiscale model as in its most local term. A global model uses each row's eight
            nearest others.
        row_standardize : bool, default=True
            Scale each row's weights to sum to one.
        permutations : int, default=0
            The number of random permutations for ``p_permutation``.
        random_state : int, RandomState or None, default=0
            Seeds the permutations.

        Returns
        -------
        MoranTest
            The statistic and its p-values. They are those of the Pearson residuals.
        """
        check_number("permutations", permutations, 0, whole=True)
        test = (row_standardize, permutations, check_random_state(random_state))
        return residual_moran(self._rows, graph, (distance, kernel, bandwidth, adaptive), *test)

    def summary(self, *, standardized: bool = False, intercept: str = "zeros") -> Summary:
        """Say what the model shows and what is doubtful, and give the tables behind that.

        Parameters
        ----------
        standardized : bool, default=False
            Give the coefficients of features with mean 0 and standard deviation 1.
        intercept : {"zeros", "means"}, default="zeros"
            Give the intercept where the features are zero, or where they are at their means.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and converts to LaTeX and Markdown.
        """
        return summarise(self._rows, standardized, is_at_means(intercept))

    def methods_paragraph(self, *, names: Mapping[str, str] | None = None) -> str:
        """Write the paragraph of methods that a paper needs, with this model's settings.

        Parameters
        ----------
        names : dict of str to str, optional
            What a reader should see for the response and for each feature.

        Returns
        -------
        str
            Plain text, which cites its sources by author and year.
        """
        return methods_paragraph(self._fitted, Paper(names=names).name)

    def labelled(self, name: str, **arguments: Any) -> Any:
        """Return one of the arrays with the index of ``X`` and the names of the terms.

        Parameters
        ----------
        name : str
            An attribute that is an array, such as ``"params"``, or a method that returns one, such
            as ``"conf_int"``.
        **arguments
            Those of the method.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            A copy. The columns of ``"conf_int"`` have two levels: the term, and the end.

        Examples
        --------
        >>> from gwrkit import GWR
        >>> from gwrkit.datasets import make_multiscale
        >>> data = make_multiscale(200, random_state=0, as_frame=True)
        >>> results = GWR(coords=["u", "v"]).fit(data.X, data.y).results_
        >>> list(results.labelled("t_values").columns)
        ['intercept', 'x0', 'x1', 'x2', 'x3']
        """
        if name not in list(AXES):
            raise ValueError(
                f"{name!r} is not an array of the results. {suggest(name, list(AXES))}"
            )
        found = getattr(self, name)
        if arguments and not callable(found):
            raise ValueError(f"{name} is an attribute, so it takes no arguments.")
        return labelled(self._fitted, name, found(**arguments) if callable(found) else found)
