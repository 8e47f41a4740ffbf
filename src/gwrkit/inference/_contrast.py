"""Weighted sums of a model's linear predictor, whose errors answer every question about it.

A slope, a comparison or a mean prediction is a smooth function ``g`` of the predictor ``eta`` at
some rows. By the delta method, its error is that of the *contrast* ``W eta``, where ``W`` holds the
derivatives of ``g``. Each row of ``W`` is one *estimate*.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array
from scipy.sparse.linalg import LinearOperator

from gwrkit._core.sums import Groups
from gwrkit._input import NewRows
from gwrkit._support.typing import Array

#: A sum that is under this share of the sum of its terms' sizes is their rounding, and so is 0.
_CANCELLED = 1e-13


class Contrast(NamedTuple):
    """The ``weights``, of shape (estimates, rows), of the linear predictor at some ``rows``."""

    rows: NewRows
    weights: csr_array
    places: Groups  # the rows of each distinct place, and those are in spatial order
    #: (rows, absorbed columns + 1): numbers that tell apart the levels, and last the periods, which
    #: the fit has not seen.
    unseen: Array

    @classmethod
    def of(cls, rows: NewRows, weights: csr_array, unseen: Array | None = None) -> "Contrast":
        """Return the contrast of rows in any order. By default, all that is unseen is one level."""
        places = Groups.of_places(rows.places, np.inf)
        assert places is not None
        if unseen is None:
            n_absorbed = 0 if rows.levels is None else rows.levels.shape[1]
            unseen = np.zeros((len(rows.places), n_absorbed + 1), dtype=int)
        return cls(rows, weights, places, unseen)

    @property
    def points(self) -> Array:
        """The distinct places."""
        return np.asarray(self.rows.places[self.places.first_rows])

    def by_group(self, groups: Groups, values: Array | float = 1.0) -> csr_array:
        """Return each estimate's weighted sums of some values, within each group of the rows.

        ``values`` has ``k`` columns, or is one. The result is (estimates, groups * k).
        """
        n = len(groups.of_row)
        columns = np.broadcast_to(values, n)[:, None] if np.ndim(values) < 2 else np.asarray(values)
        k = columns.shape[1]
        positions = (k * groups.of_row[:, None] + np.arange(k)).ravel()
        spread = csr_array((columns.ravel(), positions, k * np.arange(n + 1)), (n, groups.n * k))
        sums = self.weights @ spread
        is_real = abs(sums) > _CANCELLED * (abs(self.weights) @ abs(spread))
        return csr_array(sums.multiply(is_real))

    def and_each_of(self, rows: NewRows) -> "Contrast":
        """Return these estimates, and then the predictor of each of some fitted rows."""
        periods = self.rows.periods
        own = self.rows._replace(
            periods=np.full(len(self.unseen), -1) if periods is None else periods
        )
        weights = csr_array(block_diag([self.weights, eye_array(len(rows.places))]))
        unseen = np.pad(self.unseen, ((0, len(rows.places)), (0, 0)))
        return Contrast.of(NewRows.stacked([own, rows]), weights, unseen)

    def periods(self, n_fitted: int) -> Array:
        """Return each row's period. Those that the fit has not seen come after its own."""
        new = n_fitted + self.unseen[:, -1]
        known = self.rows.periods
        return np.asarray(new if known is None else np.where(known < 0, new, known))


class ErrorSources(NamedTuple):
    """What the errors of a contrast come from. The sources are independent of each other."""

    #: The same contrast of the core's fit, whose coefficients have errors and bias.
    of_kernels: Contrast | None
    #: For each other source, the linear map from independent unit noise to the errors.
    roots: tuple[LinearOperator, ...] = ()
    #: The matrix from the estimates of ``of_kernels`` to the contrast's own, if those are only the
    #: first ones among them.
    mixing: LinearOperator | None = None

    def mixed(self, mixing: LinearOperator) -> "ErrorSources":
        """Return the sources of some combinations of the estimates."""
        return ErrorSources(self.of_kernels, tuple(mixing @ root for root in self.roots), mixing)

    def plus(self, *roots: LinearOperator) -> "ErrorSources":
        """Return these sources and some more."""
        return self._replace(roots=self.roots + roots)
