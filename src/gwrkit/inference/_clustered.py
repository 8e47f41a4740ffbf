"""Standard errors that allow for any correlation within a cluster.

The coefficients are ``C z``, for the working response ``z``. With ``e(g)`` the working residuals of
cluster ``g``, and zeros in all other rows, their variances are::

    sum over g of (C e(g))²

So each cluster's residuals are fitted as a response. For a global model that is the estimate of
Arellano (1987), with no factor for small samples.

Local terms follow the cluster that they lie in, which would hide its errors. So the residuals are
taken from local fits without it, as in a jackknife.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from gwrkit._core.fitting import (
    Clusters,
    Problem,
    left_out_moves,
    working_residuals,
)
from gwrkit._core.linear import LinearFit, linear_fit, row_squares
from gwrkit._core.sums import halves
from gwrkit._input import NewRows
from gwrkit._runtime import batch_length, spread
from gwrkit._support.typing import Array
from gwrkit.inference._errors import Errors
from gwrkit.inference._kept import Kept
from gwrkit.inference._local_noise import at_nearest

#: Under the exact algorithm, up to this many clusters are each a response. Beyond that, clusters
#: that lie far apart share one, with random signs. That leaves most errors of narrow kernels as
#: they are, and moves those of wide ones by about 2%.
_MOST_EXACT_RESPONSES = 1024
#: Under the approximate algorithm it is this many times the accuracy, and they move by about 4%.
_MOST_RESPONSES = 256
#: The memory that is allowed for each response, in bytes for each entry of the design.
_BYTES_AN_ENTRY = 48
#: The responses that go through the fit together, which is enough for fast matrix products.
_TOGETHER = 32
#: With fewer degrees of freedom than this, an interval would be many times as wide by chance alone.
_LEAST_DF = 3.0
_TINY = np.finfo(float).tiny


class ClusteredErrors(Errors):
    """Cluster-robust errors. Their tests take Student's t, with ``clusters - 1`` df if global."""

    @property
    def _clusters(self) -> Clusters:
        assert self._fit.problem.clustering is not None
        return self._fit.problem.clustering

    @property
    def df(self) -> float:
        return self._clusters.n - 1

    @property
    def df_by_term(self) -> Array:
        """Each term's degrees of freedom: about the number of clusters that count in its kernel.

        For ``k`` normal contributions of equal variance, the sum of their fourth powers is on
        average ``3 / (k + 2)`` of their squared sum of squares. That is solved for ``k``, as in
        Satterthwaite's method.
        """
        _, concentration = self._kept
        return np.clip(3 / concentration - 2, min(_LEAST_DF, self.df), self.df)

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        """The IRLS weights, and the working residuals of local fits without the cluster."""
        fit = self._fit
        problem = fit.problem
        v, residuals = working_residuals(problem, fit.eta)
        with fit.running():
            moves = left_out_moves(problem, fit.solution, self._clusters).local
        return v, residuals - np.einsum("ij,ij->i", problem.X, moves)

    @property
    def root(self) -> csr_array:
        """A column with the residuals of each cluster.

        Absorbed effects leave no cluster a mean residual, so one more has the error of that mean.
        """
        v, residuals = self._residuals
        root = csr_array((residuals, self._clusters.of_row, np.arange(len(v) + 1)))
        if self._fit.problem.absorbed.centre is None:
            return root
        of_mean = np.full((len(v), 1), np.sqrt(self._fit.scale / v.sum()))
        return csr_array(hstack([root, csr_array(of_mean)]))

    def twiced_variances(self, fit: LinearFit) -> Iterator[Array]:
        yield self._moments(fit, twiced=True)[0, :, :-1]

    def _moments(self, fit: LinearFit, twiced: bool) -> Array:
        """Return the variances and their concentrations, stacked as (2, n, terms + 1).

        With ``c(g)`` the fit of response ``g``, a variance is ``sum(c²)``, and its concentration is
        ``sum(c⁴) / sum(c²)²``. The last column is that of the predictor at the features' means.
        """
        problem = self._fit.problem
        _, residuals = self._residuals
        columns, signs = _responses(problem, self._clusters)
        # The user's units might overflow in single precision, or in a fourth power.
        unit = float(np.abs(residuals).max())
        if unit == 0:
            unit = 1.0
        dtype = np.float32 if problem.algorithm.accuracy else float
        sizes = (signs * residuals / unit).astype(dtype)
        spans = np.r_[problem.scaling(problem.means).scale, 1.0]

        def power_sums(some: slice) -> Array:
            """Return the sums of squares and of fourth powers of the fits of some responses."""
            chosen = columns[:, None] == np.arange(some.start, some.stop)
            coef = fit.apply(chosen * sizes[:, None], twiced)
            at_means = (problem.means @ coef)[:, None]
            squares = np.square(np.hstack([coef, at_means]) * spans[:, None])
            return np.array([squares.sum(axis=2), row_squares(squares)])

        batch = batch_length(_BYTES_AN_ENTRY * problem.X.size, _TOGETHER)
        tasks = halves(slice(0, columns.max() + 1), batch)
        total = power_sums(tasks[0])  # which prepares what the threads then share
        total += sum(spread(power_sums, tasks[1:], local=True, label="Clusters"))
        squares, fourths = total[:, fit.of_row]
        variances = np.maximum(squares * np.square(unit / spans), _TINY)
        return np.array([variances, fourths / np.maximum(np.square(squares), _TINY)])

    @property
    def _kept(self) -> tuple[Array, ...]:
        return self._fit.keep(Kept.CLUSTERED_ERRORS, self._variances_and_concentrations)

    def _variances_and_concentrations(self) -> tuple[Array, Array]:
        """Return the variances, (n, terms + 1), and each term's mean concentration, (terms,)."""
        problem = self._fit.problem
        solution = self._fit.solution
        v, _ = self._residuals
        variances, concentrations = np.zeros((2, problem.n, len(problem.names) + 1))
        is_exact = self._fit.operator.has_exact_influence
        if solution.local_blocks or not is_exact:
            variances, concentrations = self._moments(linear_fit(problem, solution), twiced=False)
        varies = np.isin(np.arange(len(problem.names)), solution.local_terms)
        if problem.intercept and varies.any():  # it varies along with any centred slopes
            varies[0] = True
        if is_exact:  # so the global terms need no random signs
            terms, influence = self._global_influence()
            to_user = solution.scaling(problem).to_user[:, terms]
            exact = row_squares(np.vstack([to_user, problem.means @ to_user]) @ influence)
            constant = [j for j in terms if j >= problem.intercept] if varies.any() else slice(None)
            variances[:, constant] = np.maximum(exact[constant], _TINY)
        if problem.absorbed.centre is not None:  # absorbed effects leave no cluster a mean residual
            variances[:, [0, -1]] += self._fit.scale / v.sum()
        by_term = np.where(varies, concentrations[:, :-1].mean(axis=0), 0.0)
        return variances, np.maximum(by_term, 1 / (self.df + 2))

    def _global_influence(self) -> tuple[list[int], Array]:
        """Return the global terms, and the clusters' contributions to them, (terms, clusters)."""
        terms, influence = self._fit.operator.global_influence()
        v, residuals = self._residuals
        by_row = influence.reshape(len(terms), len(v)) * (np.sqrt(v) * residuals)
        return terms, self._clusters.totals(by_row.T).T

    @property
    def of_coef(self) -> Array:
        return np.sqrt(self._kept[0][:, :-1])

    @property
    def at_means(self) -> Array:
        return np.asarray(np.sqrt(self._kept[0][:, -1]))

    def at(self, rows: NewRows) -> Array:
        """Return the standard errors at new rows: of each coefficient, then of the predictor.

        They are those for independent rows, times the ratio of the clustered errors to those at the
        nearest fitted row. The predictor takes the mean ratio of the terms.
        """
        with self._fit.running():
            ratios = at_nearest(self._around(), rows.places, self.of_coef / super().of_coef)
        return np.asarray(super().at(rows) * np.column_stack([ratios, ratios.mean(axis=1)]))


def _responses(problem: Problem, clusters: Clusters) -> tuple[Array, Array]:
    """Return the response that each row's residual goes into, and its sign there."""
    accuracy = problem.algorithm.accuracy
    most = int(_MOST_RESPONSES * accuracy) if accuracy else _MOST_EXACT_RESPONSES
    signs = np.random.default_rng(problem.algorithm.seed).choice([-1.0, 1.0], clusters.n)
    return clusters.of_row % most, signs[clusters.of_row]
