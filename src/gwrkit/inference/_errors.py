"""The standard errors of a fit that is linear in its working response, and their tests.

With ``C`` the smoother matrix from the working response to the coefficients, their variances are
the diagonal of ``C D C'``. The diagonal matrix ``D`` holds the variances of the rows::

    classical:  D(i) = scale / v(i)
    robust:     D(i) = (r(i) / (1 - h(i)))² / v(i)

Here ``v`` are the IRLS weights, ``r`` the Pearson residuals and ``h`` the leverages. The robust
form is the HC3 of MacKinnon and White (1985).
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.sparse import csr_array, diags_array

from gwrkit._core.fitting import leverage_complement, working_residuals
from gwrkit._core.linear import Hat, LinearFit
from gwrkit._core.sums import Smoother
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit.inference._kept import Kept
from gwrkit.inference._local_noise import local_variance
from gwrkit.inference._statistics import Statistics

#: A row with more leverage than this all but decides its fitted value, so its residual says
#: nothing of its variance. It is given that of the rows around it.
_MOST_LEVERAGE = 0.95


class Errors:
    """The classical or ``robust`` standard errors of a fit.

    ``around`` returns the smoother that says which rows are near each other.
    """

    def __init__(self, fit: Statistics, robust: bool, around: Callable[[], Smoother]) -> None:
        self._fit = fit
        self.robust = robust
        self._around = around

    @property
    def local_scale(self) -> Array:
        """A local estimate of the ``scale`` at each row, from the squared Pearson residuals."""
        fit = self._fit

        def smoothed() -> tuple[Array]:
            shares = leverage_complement(np.maximum(fit.leverage, 0.0))
            shares *= fit.residual_df / shares.sum()
            return (local_variance(self._around(), np.square(fit.pearson_residuals), shares),)

        return np.asarray(fit.keep(Kept.LOCAL_NOISE, smoothed)[0])

    @cached_property
    def noise(self) -> Array:
        """Each row's variance, in multiples of the classical one."""
        fit = self._fit
        if not self.robust:
            return np.ones(fit.problem.n)
        variances = np.square(fit.pearson_residuals / leverage_complement(fit.leverage))
        # The errors of absorbed effects are no part of a slope's.
        variances *= 1 - fit.problem.absorbed.leverage_at()
        decisive = fit.leverage > _MOST_LEVERAGE
        if decisive.any():
            variances[decisive] = self.local_scale[decisive]
        # The floor keeps the errors of a perfect fit above zero.
        return np.asarray(np.maximum(variances / fit.scale, np.finfo(float).eps))

    @cached_property
    def operator(self) -> LinearFit:
        """The fit as a linear operator, for rows whose variances are the `noise`."""
        operator = self._fit.operator
        return operator.with_noise(self.noise) if self.robust else operator

    @property
    def _hat(self) -> Hat:
        """The summaries of that operator, of which only the variances are used."""
        if not self.robust:
            return self._fit.hat
        return Hat(*self._fit.keep(Kept.ROBUST_HAT, lambda: self.operator.hat()))

    @property
    def of_coef(self) -> Array:
        """The standard errors of the coefficients, as (n, terms)."""
        return np.asarray(np.sqrt(self._fit.scale) * np.sqrt(self._hat.variances))

    @property
    def at_means(self) -> Array:
        """The standard error of each row's intercept, at the features' means."""
        fit = self._fit
        if fit.backfitted and not fit.solution.center:  # which has no coefficient for that
            rows = fit.rows._replace(design=np.tile(fit.problem.means, (fit.problem.n, 1)))
            return np.asarray(fit.keep(Kept.ERRORS_AT_MEANS, lambda: (self.at(rows)[:, -1],))[0])
        return np.asarray(np.sqrt(fit.scale) * np.sqrt(self._hat.at_means))

    @property
    def global_correlations(self) -> Array:
        """The correlations between the coefficients of the global terms. Others have none."""
        terms, influence = self._global_influence()
        covariance = np.eye(len(self._fit.problem.names))
        covariance[np.ix_(terms, terms)] = influence @ influence.T
        sizes = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
        return np.asarray(covariance / sizes / sizes[:, None])

    @property
    def root(self) -> csr_array:
        """The matrix ``N`` for which ``N N'`` is the covariance of the working response ``z``."""
        fit = self._fit
        v, _ = working_residuals(fit.problem, fit.eta)
        return csr_array(diags_array(np.sqrt(fit.scale * self.noise / v)))

    def covariance_of(self, weights: Array) -> Array:
        """Return the covariance of the sums ``W'z``, for ``weights`` W of shape (n, sums)."""
        root = self.root.T @ weights
        return np.asarray(root.T @ root)

    def twiced_variances(self, fit: LinearFit) -> Iterator[Array]:
        """Yield ever better estimates of the variances of the twiced coefficients of ``fit``.

        Its noise must be ``scale * noise``.
        """
        return fit.twiced_variances()

    def _global_influence(self) -> tuple[list[int], Array]:
        """Return the global terms, and ``A`` such that ``A A'`` gives their correlations."""
        with self._fit.running():
            return self.operator.global_influence()

    def at(self, rows: NewRows) -> Array:
        """Return the standard errors at new rows: of each coefficient, then of the predictor."""
        with self._fit.running():
            variances = self.operator.variances_at(rows.places, rows.design)
        variances = np.maximum(variances, np.finfo(float).tiny)
        return np.asarray(np.sqrt(self._fit.scale) * np.sqrt(variances))

    @property
    def df(self) -> float:
        """The degrees of freedom of the tests, which are infinite if the family fixes the scale."""
        return self._fit.residual_df if self._fit.estimates_scale else np.inf

    @property
    def df_by_term(self) -> Array:
        """The degrees of freedom of each term's tests at the rows, as (terms,)."""
        return np.full(len(self._fit.problem.names), self.df)

    def two_sided_p(self, ratios: Array, by_term: bool = False) -> Array:
        """Return the p-values of estimates over their errors: of global terms, or ``by_term``."""
        return np.asarray(2 * self._null_distribution(by_term).sf(np.abs(ratios)))

    def critical_value(self, alpha: Array | float, by_term: bool = False) -> Any:
        """Return the ratio whose two-sided p-value is ``alpha``."""
        return self._null_distribution(by_term).isf(alpha / 2)

    def _null_distribution(self, by_term: bool) -> Any:
        """Return the distribution of an estimate over its error: Student's t, or the normal."""
        if self.df < np.inf:
            return stats.t(self.df_by_term if by_term else self.df)
        return stats.norm
