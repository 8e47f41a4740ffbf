"""A fit whose transformation added global columns, which are kept out of the user's terms.

With ``x(i)`` the user's ``p`` terms at row ``i``, and ``a(i)`` the added columns, the inner fit
is::

    eta(i) = offset(i) + x(i) · b(i) + a(i) · c

The user sees the coefficients ``b(i)`` and their errors. The global coefficients ``c`` stay in the
inner fit, and enter every prediction.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gwrkit._core.fitting import Clusters, Solution
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit.distances import Distance
from gwrkit.inference._contrast import Contrast, ErrorSources
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._wrapped import Wrapped, facts_of


@dataclass(eq=False, kw_only=True)
class WithColumns(Wrapped, ABC):
    """The inner fit has the user's terms first, with the user's coefficients."""

    @abstractmethod
    def inner_rows(self, rows: NewRows) -> NewRows:
        """Turn some of the user's rows into those of the inner problem."""

    @staticmethod
    def first_terms(inner: Fitted, p: int) -> dict[str, Any]:
        """Return the fields, other than ``problem``, of a fit of the first ``p`` inner terms."""
        whole = inner.solution
        blocks = []
        for block in whole.blocks:
            terms = tuple(j for j in block.terms if j < p)
            if terms or not block.terms:  # a block of added columns alone is dropped
                blocks.append(replace(block, terms=terms))
        solution = Solution(
            blocks=blocks,
            coef=whole.coef[:, :p],
            not_converged=whole.not_converged,
            center=whole.center,
            n_iter=whole.n_iter,
        )
        found = inner.searches
        searches = replace(found, margins=found.margins[:p], profiles=found.profiles[:p])
        return facts_of(inner, searches=searches) | {"solution": solution, "inner": inner}

    @property
    def _p(self) -> int:
        """The number of the user's terms."""
        return len(self.problem.names)

    @property
    def distances(self) -> list[Distance]:
        return self.inner.distances

    @cached_property
    def eta(self) -> Array:
        return self.predictor(self.rows, self.solution.coef)

    def predictor(self, rows: NewRows, coef: Array) -> Array:
        return self.inner.predictor(self.inner_rows(rows), self.inner_coef(coef))

    def inner_coef(self, coef: Array) -> Array:
        """Append the added columns' coefficients to the user's, which are (rows, p)."""
        return np.hstack([coef, np.tile(self.inner.solution.coef[0, self._p :], (len(coef), 1))])

    def without(self, clusters: Clusters, rows: NewRows) -> Array:
        return self.inner.without(clusters, self.inner_rows(rows))

    def coefficients_at(self, places: Array) -> tuple[Array, Array]:
        coef, fell_back = self.inner.coefficients_at(places)
        return coef[:, : self._p], fell_back

    def errors_from(self, errors: Array) -> Array:
        return errors[:, : self._p]

    def errors_at(self, rows: NewRows) -> Array:
        return self.inner.errors.at(self.inner_rows(rows))[:, [*range(self._p), -1]]

    def error_sources(self, contrast: Contrast) -> ErrorSources:
        return self.inner.error_sources(contrast._replace(rows=self.inner_rows(contrast.rows)))

    @property
    def errors_at_means(self) -> Array:
        return self.inner.errors_at_means

    def from_working(self, coef: Array, errors: Array) -> tuple[Array, Array]:
        coef, errors = self.inner.from_working(coef, errors)
        return coef[:, : self._p], errors[:, : self._p]

    def global_estimates(self, at_means: bool) -> tuple[Array, Array]:
        coef, errors = self.inner.global_estimates(at_means)
        return coef[: self._p], errors[: self._p]

    def test_levels(self, alpha: float) -> Array:
        return self.inner.test_levels(alpha)[: self._p]
