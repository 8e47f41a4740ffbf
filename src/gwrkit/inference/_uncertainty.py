"""The covariance and the bias of a contrast of any fitted model.

The contrast's part in the coefficients is a linear map ``E`` of the working response, whose errors
are ``N u`` for independent unit noise ``u``. So its classical covariance is ``(E N)(E N)'``, with
the ``N`` of classical, robust or clustered errors. Each other source, such as a kriged field, adds
a covariance of its own.

Smoothing biases ``E``. As for a coefficient, a second estimate with less bias comes with it:

- At a single row, each coefficient moves as its own corrected estimate does at the nearest fitted
  row, and the error widens as theirs do.
- An average over places has less noise but as much bias, so it is corrected further, and so are
  any global terms beside the local ones. With ``R = I - S``, fitting the residuals three times
  gives the map ``T = E (I + R + R² + R³)``. The bias that is left is taken to be as large as that
  move, as far as the move is more than noise, and to be independent between the estimates::

      corrected variance = max(var(T z), var(E z) + (T z - E z)²)
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gwrkit._core.fitting import working_residuals
from gwrkit._core.linear import MOST_EXACT, CoefficientsAt, propagated, tabulated
from gwrkit._core.sums import Groups
from gwrkit._support.typing import Array
from gwrkit.inference._averages import REFITS
from gwrkit.inference._bias_correction import biased_terms, kept_correction
from gwrkit.inference._contrast import Contrast, ErrorSources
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
        """Return the uncertainty of the differences between some pairs of the estimates.

        A difference is an estimate too, so its corrected variance is at least the classical one
        plus its squared move.
        """
        classical, corrected = (
            C[later, later] + C[earlier, earlier] - 2 * C[later, earlier] for C in self[:2]
        )
        move = self.move[later] - self.move[earlier]
        df = np.minimum(self.df[later], self.df[earlier])
        return Uncertainty(classical, np.maximum(corrected, classical + move**2), move, df)


def uncertainty(
    fitted: Fitted, contrast: Contrast, is_averaged: bool, corrects: bool = True
) -> Uncertainty:
    """Return the uncertainty of a contrast, whose estimates are at single places or are averages.

    Unless it ``corrects`` for bias, the two kinds of error are the same.
    """
    size = contrast.weights.shape[0]
    joint = size <= MOST_COMPARED
    with fitted.running():
        sources = fitted.error_sources(contrast)
        found = Uncertainty.unbiased(np.zeros((size, size) if joint else size))
        if sources.of_kernels is not None:
            part = _KernelPart(fitted.working, sources, joint, is_averaged)
            found = part.classical
            if corrects and is_averaged and fitted.working.solution.local_blocks:
                found = part.of_averages(found)
            elif corrects and part.has_biased_terms:
                found = part.of_rows(found)
        for root in sources.roots:
            found = found.plus(propagated(root, joint, fitted.problem.algorithm, found.classical))
    return found


class _KernelPart:
    """The part of some ``sources`` that is in the coefficients of a fit that the core solved."""

    def __init__(
        self, fitted: Fitted, sources: ErrorSources, joint: bool, is_averaged: bool
    ) -> None:
        assert sources.of_kernels is not None
        self._fitted = fitted
        self._contrast = contrast = sources.of_kernels
        self._joint = joint
        self._noise = aslinearoperator(fitted.errors.root)
        self._mixing = sources.mixing or aslinearoperator(eye_array(contrast.weights.shape[0]))
        scaled = contrast.rows.design @ fitted.solution.scaling(fitted.problem).to_user
        self.has_biased_terms = (
            contrast.by_group(contrast.places, scaled[:, biased_terms(fitted)]).nnz > 0
        )
        places, coefficients = self._coefficients(is_averaged)
        of_coefficients = aslinearoperator(contrast.by_group(places, contrast.rows.design))
        self._map = tabulated(self._mixing @ of_coefficients @ coefficients)

    def _coefficients(self, is_averaged: bool) -> tuple[Groups, LinearOperator]:
        """Return the place of each row, and the map from the response to their coefficients.

        Where the operator at the fitted rows gives the same, its weights need not be made again.
        """
        fitted, contrast = self._fitted, self._contrast
        operator = fitted.errors.operator
        if not self.has_biased_terms:  # so that the first row's coefficients serve for all
            return Groups(np.zeros(len(contrast.unseen), int), fitted.problem.n), operator.matrix
        if is_averaged and operator.is_precise_at_rows:
            rows = fitted.geography.rows_at(contrast.rows.places)
            if rows is not None:
                return Groups(rows, fitted.problem.n), operator.matrix
        return contrast.places, CoefficientsAt(operator, contrast.points).matrix

    def _covariance(self, of_response: LinearOperator) -> Array:
        return propagated(of_response @ self._noise, self._joint, self._fitted.problem.algorithm)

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
        of_coefficients = contrast.by_group(contrast.places, contrast.rows.design)
        move = self._mixing @ (of_coefficients @ moves.ravel())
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
        weights = self._contrast.by_group(self._contrast.places, design * sizes)
        return weights[: self._mixing.shape[0]]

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
