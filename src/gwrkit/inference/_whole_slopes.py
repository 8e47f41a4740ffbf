"""The whole slope of a term at each row: through its curve, and through the products that it is in.

It is the derivative of the linear predictor by the term's column, when each column that is that one
times others changes along with it. For a level of a category, it is the difference from the
reference. A product is found only if all its factors are terms too.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from gwrkit._core.sums import spatial_order
from gwrkit._input import NewRows, Product, multiplied_columns
from gwrkit._support.typing import Array
from gwrkit.inference._estimands import Estimands, Predicted
from gwrkit.inference._intervals import IDENTITY, Intervals
from gwrkit.inference._prediction import predictor_at
from gwrkit.inference._user_rows import UserRows

#: A slope is a central difference over this share of the term's standard deviation.
_STEP = 1e-5


class WholeSlopes:
    """The slopes of the terms that are curved, or that are factors of other terms."""

    def __init__(self, rows: UserRows) -> None:
        self._rows = rows
        fitted = rows.fitted
        problem = fitted.problem
        self._to_fitted = np.eye(len(problem.names))
        if fitted.products is not None and fitted.products.centred:
            self._to_fitted = fitted.products.matrix
        self._to_given = np.linalg.inv(self._to_fitted)
        self._products = multiplied_columns(
            problem.X @ self._to_given, problem.names, problem.intercept
        )
        #: The terms whose slope is more than their coefficient.
        self.terms = [j for j in range(len(problem.names)) if self.parts_of(j)]

    def parts_of(self, j: int) -> list[str]:
        """Return what a term's slope has beside its coefficient: a curve, products or both."""
        fitted = self._rows.fitted
        factors = {name for product in self._products.values() for name, *_ in product.factors}
        return ["curve"] * (j in fitted.curved_terms) + ["products"] * (
            fitted.problem.names[j] in factors
        )

    def _with_values(self, design: Array, values: dict[int, Array | float]) -> Array:
        """Return a design in which some terms have other values, and their products follow."""
        before = design @ self._to_given
        after = before.copy()
        for j, own in values.items():
            after[:, j] = own
        names = self._rows.fitted.problem.names

        def multiplied(given: Array, product: Product) -> Array:
            factors = (given[:, names.index(name)] - zero for name, _, zero in product.factors)
            return np.asarray(product.scale * reduce(np.multiply, factors))

        for k, product in self._products.items():
            after[:, k] += multiplied(after, product) - multiplied(before, product)
        return np.asarray(design + (after - before) @ self._to_fitted)

    def _ends(self, j: int, design: Array) -> tuple[Array, Array, float]:
        """Return the designs before and after a step in term ``j``, and the size of that step."""
        problem = self._rows.fitted.problem
        column = problem.terms.columns[j]
        if column != problem.names[j]:
            reference: dict[int, Array | float] = dict.fromkeys(
                problem.terms.by_column()[column], 0.0
            )
            before, after, size = reference, reference | {j: 1.0}, 1.0
        else:
            x, size = design @ self._to_given[:, j], _STEP * float(problem.X[:, j].std())
            before, after = {j: x - size / 2}, {j: x + size / 2}
        return self._with_values(design, before), self._with_values(design, after), size

    def of(self, terms: list[int], corrects: bool) -> Intervals:
        """Return the slopes of some terms, one term after another, at the user's rows.

        A missing feature, which only a zero-weight row can have, is taken at its mean.
        """
        fitted = self._rows.fitted
        rows = self._rows.as_new
        order = spatial_order(rows.places)

        def predicted(designs: Sequence[Array]) -> Predicted:
            each = [rows._replace(design=design) for design in designs]
            eta = [predictor_at(fitted, own, self._rows.coef, order) for own in each]
            return Predicted(NewRows.stacked(each), np.concatenate(eta))

        before, after, sizes = zip(*(self._ends(j, rows.design) for j in terms), strict=True)
        steps = np.repeat(sizes, self._rows.n)
        estimands = Estimands(fitted, corrects=corrects)
        return estimands.change(predicted(before), predicted(after), steps, IDENTITY, IDENTITY)
