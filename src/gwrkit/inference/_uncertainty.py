"""The covariance and the bias of a contrast of any fitted model.

The contrast's part in the coefficients is a linear map ``E`` of the working response, whose errors
are ``N u`` for independent unit noise ``u``. So its classical covariance is ``(E N)(E N)'``, with
the ``N`` of classical, robust or clustered errors. Each other source, such as a kriged field, adds
a covariance of its own.

Smoothing biases ``E``. As for a coefficient, a second estimate with less bias comes with it:

- At a single row, each coefficient moves as its own corrected estimate does at the nearest fitted
  row, and the error widens as theirs do.
- An average has less noise but as much bias, so it is corrected further, and so are any global
  terms beside the local ones. With ``R = I - S``, the residuals are fitted and added three times,
  which gives ``E (I + R + R² + R³)``. Where that moves the estimate by more than noise would, the
  variance is the classical one plus the squared move.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gwrkit._core.fitting import working_residuals
from gwrkit._core.linear import MOST_EXACT, CoefficientsAt, propagated, tabulated
from gwrkit._core.sums import Groups
from gwrkit._support.typing import Array
from gwrkit.inference._averages import REFITS
from gwrkit.inference._bias_correction import biased_terms, kept_correction
from gwrkit.inference._contrast import Contrast
from gwrkit.inference._fitted import Fitted

#: Up to this many estimates have their whole covariance, and so can be compared with each other.
MOST_COMPARED = MOST_EXACT
_TINY = np.finfo(float).tiny


class Uncertainty(NamedTuple):
    """The errors of some estimates. A covariance is a matrix, or for very many only a diagonal."""

    classical: Array  # the covariance of the estimates
    corrected: Array  # that of the estimates with less bias
    move: Array  # those estimates, less the others
    df: Array  # the degrees of freedom of each estimate's Student's t

    @classmethod
    def unbiased(cls, covariance: Array, df: Array | float = np.inf) -> "Uncertainty":
        """Return the uncertainty of estimates that need no correction."""
        size = len(covariance)
        return cls(covariance, covariance, np.zeros(size), np.broadcast_to(df, size))

    @property
    def is_joint(self) -> bool:
        return self.classical.ndim == 2

    @property
    def errors(self) -> Array:
        """The classical and the corrected standard errors, as (2, estimates)."""
        return np.sqrt(np.maximum([_diagonal(self.classical), _diagonal(self.corrected)], 0.0))

    def plus(self, covariance: Array) -> "Uncertainty":
        """Return the uncertainty with that of another source, which is independent and unbiased."""
        return self._replace(
            classical=self.classical + covariance, corrected=self.corrected + covariance
        )

    def times(self, factors: Array) -> "Uncertainty":
        """Return the uncertainty of the estimates, each multiplied by a factor."""
        classical, corrected = (_scaled(own, factors) for own in self[:2])
        return Uncertainty(classical, corrected, self.move * factors, self.df)

    def between(self, later: Array, earlier: Array) -> "Uncertainty":
        """Return the uncertainty of the differences between some pairs of the estimates."""
        classical, corrected = (
            C[later, later] + C[earlier, earlier] - 2 * C[later, earlier] for C in self[:2]
        )
        move = self.move[later] - self.move[earlier]
        df = np.minimum(self.df[later], self.df[earlier])
        return Uncertainty(classical, np.maximum(corrected, classical + move**2), move, df)


def uncertainty(
    fitted: Fitted, contrast: Contrast, is_averaged: bool, corrects: bool = True
) -> Uncertainty:
    """Return the uncertainty of a contrast, whose estimates are of single rows or are averages.

    Unless it ``corrects`` for bias, the two kinds of error are the same.
    """
    size = contrast.weights.shape[0]
    nothing = np.zeros((size, size) if size <= MOST_COMPARED else size)
    with fitted.running():
        of_kernels, roots = fitted.error_sources(contrast)
        found = Uncertainty.unbiased(nothing)
        if of_kernels is not None:
            part = _KernelPart(fitted.working, of_kernels, nothing, is_averaged)
            found = part.classical
            if corrects and is_averaged and fitted.working.solution.local_blocks:
                found = part.of_averages(found)
            elif corrects and part.has_biased_terms:
                found = part.of_rows(found)
        for root in roots:
            found = found.plus(propagated(root, found.classical, fitted.problem.algorithm))
    return found


class _KernelPart:
    """A contrast of the coefficients of a fit that the core solved.

    ``nothing`` is a covariance of zeros, in the form that the others are to have.
    """

    def __init__(
        self, fitted: Fitted, contrast: Contrast, nothing: Array, is_averaged: bool
    ) -> None:
        self._fitted = fitted
        self._contrast = contrast
        self._nothing = nothing
        self._noise = aslinearoperator(fitted.errors.root)
        design = contrast.rows.design
        scaled = design @ fitted.solution.scaling(fitted.problem).to_user
        self.has_biased_terms = (
            contrast.by_group(contrast.places, scaled[:, biased_terms(fitted)]).nnz > 0
        )
        operator = fitted.errors.operator
        # The operator at the rows has its weights already. If they are coarse, they would blur the
        # edge between two groups.
        rows = None
        if not self.has_biased_terms:  # so that the first row's coefficients serve for all
            rows = np.zeros(len(design), dtype=int)
        elif is_averaged and not operator.has_coarse_weights:
            rows = fitted.geography.rows_at(contrast.rows.places)
        if rows is None:
            places, coefficients = contrast.places, CoefficientsAt(operator, contrast.points).matrix
        else:
            places, coefficients = Groups(rows, fitted.problem.n), operator.matrix
        self._map = tabulated(aslinearoperator(contrast.by_group(places, design)) @ coefficients)

    def _covariance(self, of_response: LinearOperator) -> Array:
        return propagated(of_response @ self._noise, self._nothing, self._fitted.problem.algorithm)

    @property
    def classical(self) -> Uncertainty:
        """The uncertainty without the bias."""
        return Uncertainty.unbiased(self._covariance(self._map), self._df)

    def of_averages(self, classical: Uncertainty) -> Uncertainty:
        """Return the uncertainty with the correction by refitting the residuals."""
        fitted = self._fitted.linear
        R = fitted.operator.residual_maker
        _, residuals = working_residuals(fitted.problem, fitted.eta)
        move = np.zeros(len(classical.move))
        corrected = refit = self._map
        for _ in range(REFITS):
            move += refit @ residuals
            refit = tabulated(refit @ R)
            corrected = corrected + refit
        covariance = self._covariance(corrected)
        remaining = np.maximum(_diagonal(classical.classical - covariance) + move**2, 0.0)
        covariance += np.diag(remaining) if classical.is_joint else remaining
        return classical._replace(corrected=covariance, move=move)

    def of_rows(self, classical: Uncertainty) -> Uncertainty:
        """Return the uncertainty with the coefficients' own corrections.

        The variance widens by the mean of their ratios, each weighted by its term's part in it.
        """
        fitted = self._fitted
        contrast = self._contrast
        coef, errors = kept_correction(fitted)
        ratios = np.square(errors / fitted.errors.of_coef)
        at_rows = np.stack([coef - fitted.solution.coef, ratios, self._errors], axis=1)
        moves, ratios, errors = fitted.at_nearest(contrast.points, at_rows).swapaxes(0, 1)
        move = contrast.by_group(contrast.places, contrast.rows.design) @ moves.ravel()
        parts = self._centred(errors[contrast.places.of_row]).power(2)
        widening = parts @ ratios.ravel() / np.maximum(parts.sum(axis=1), _TINY)
        corrected = _scaled(classical.classical, np.sqrt(widening))
        return classical._replace(corrected=corrected, move=move)

    @property
    def _errors(self) -> Array:
        """The coefficients' standard errors at the rows, with the intercept's at the means."""
        errors = self._fitted.errors
        if not self._fitted.problem.intercept:
            return errors.of_coef
        return np.column_stack([errors.at_means, errors.of_coef[:, 1:]])

    def _centred(self, sizes: Array) -> csr_array:
        """Return the weight of each coefficient at each place, times its ``sizes``.

        The intercept is that at the features' means, which is nearly independent of the slopes.
        """
        problem = self._fitted.problem
        design = self._contrast.rows.design.copy()
        if problem.intercept:
            design[:, 1:] -= design[:, :1] * problem.means[1:]
        return self._contrast.by_group(self._contrast.places, design * sizes)

    @property
    def _df(self) -> Array | float:
        """The harmonic mean of the terms' degrees of freedom, each weighted by its part."""
        errors = self._fitted.errors
        by_term = errors.df_by_term
        if (by_term == errors.df).all():
            return errors.df
        parts = self._centred(self._errors.mean(axis=0)).power(2)
        inverse = parts @ np.tile(1 / by_term, self._contrast.places.n)
        return np.divide(
            parts.sum(axis=1),
            inverse,
            out=np.full(len(inverse), float(errors.df)),
            where=inverse > 0,
        )


def _diagonal(covariance: Array) -> Array:
    return covariance.diagonal() if covariance.ndim == 2 else covariance


def _scaled(covariance: Array, factors: Array) -> Array:
    """Return the covariance of estimates that are each multiplied by a factor."""
    return np.asarray(
        covariance * factors * (factors[:, None] if covariance.ndim == 2 else factors)
    )
