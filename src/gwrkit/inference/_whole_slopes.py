"""The whole slope of a term at each row: through its curve, and through the products that it is in.

It is the derivative of the linear predictor by the term's column, when each column that is that one
times others changes along with it.
"""

from functools import reduce

import numpy as np

from gwrkit._core.sums import spatial_order
from gwrkit._input import NewRows, multiplied_columns
from gwrkit._support.typing import Array
from gwrkit.inference._estimands import Estimands, Predicted
from gwrkit.inference._intervals import IDENTITY, Intervals
from gwrkit.inference._prediction import predictor_at
from gwrkit.inference._user_rows import UserRows

#: A slope is a central difference over this share of the term's standard deviation, each way.
_HALF_STEP = 1e-5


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

    def _direction(self, j: int, design: Array) -> Array:
        """Return the derivative of each column of a design by that of term ``j``."""
        names = self._rows.fitted.problem.names
        given = design @ self._to_given
        direction = np.zeros(design.shape)
        direction[:, j] = 1.0
        for k, product in self._products.items():
            factors = [given[:, names.index(name)] - zero for name, _, zero in product.factors]
            for i, (name, *_) in enumerate(product.factors):
                if name == names[j]:
                    others = factors[:i] + factors[i + 1 :]
                    direction[:, k] += product.scale * reduce(np.multiply, others)
        return np.asarray(direction @ self._to_fitted)

    def of(self, terms: list[int], corrects: bool) -> Intervals:
        """Return the slopes of some terms, one term after another, at the user's rows.

        A missing feature, which only a zero-weight row can have, is taken at its mean.
        """
        fitted = self._rows.fitted
        rows = self._rows.as_new
        halves = _HALF_STEP * fitted.problem.X.std(axis=0)[terms]
        moves = [
            half * self._direction(j, rows.design) for j, half in zip(terms, halves, strict=True)
        ]
        order = spatial_order(rows.places)
        ends = []
        for sign in (-1, 1):
            moved = [rows._replace(design=rows.design + sign * move) for move in moves]
            eta = np.concatenate(
                [predictor_at(fitted, own, self._rows.coef, order) for own in moved]
            )
            ends.append(Predicted(NewRows.stacked(moved), eta))
        steps = np.repeat(2 * halves, self._rows.n)
        return Estimands(fitted, corrects=corrects).change(
            ends[0], ends[1], steps, IDENTITY, IDENTITY
        )
