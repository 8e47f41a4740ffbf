"""Terms that are products of features, and the main effects beside them.

In ``b1 x + b2 z + b3 x z``, the *main effect* ``b1`` is the slope of ``x`` where its *partner*
``z`` is zero. Writing the product as ``(x - mean x)(z - mean z)`` gives the same global model, in
which ``b1`` is the slope at the mean of ``z``. A factor is centred only if the rest of its product
is made of lower terms of the model, so the columns span what they did before.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gwrkit._support.typing import Array

#: The name and the values of each factor of one product.
Factors: TypeAlias = list[tuple[str, Array]]

#: Columns are equal if they differ by less than this share, as they do in single precision.
_EQUAL = 1e-6
#: A column is a combination of others if they leave less than this share of its spread.
_SPANNED = 1e-7


class Partner(NamedTuple):
    """A factor on whose zero a main effect depends."""

    name: str
    mean: float
    std: float
    is_indicator: bool  # whose zero is a level that the data have


class Products(NamedTuple):
    """The change from the user's columns to those whose products are of centred factors."""

    matrix: Array  # (terms, terms): the design times this has the centred products
    partners: dict[int, list[Partner]]  # by main effect
    centred: bool = False  # whether the model was fitted to the centred products

    @property
    def to_means(self) -> Array:
        """The matrix that gives the main effects at their partners' means, and keeps the rest."""
        matrix = np.eye(len(self.matrix))
        if not self.centred:
            matrix[list(self.partners)] = np.linalg.inv(self.matrix)[list(self.partners)]
        return matrix

    def packed(self) -> dict[str, Any]:
        """Return the fields in built-in types."""
        partners = {j: [one._asdict() for one in own] for j, own in self.partners.items()}
        return {"matrix": self.matrix, "partners": partners, "centred": self.centred}

    @classmethod
    def unpacked(cls, state: dict[str, Any]) -> "Products":
        """Invert `packed`."""
        partners = {j: [Partner(**one) for one in own] for j, own in state["partners"].items()}
        return cls(state["matrix"], partners, state["centred"])


def find_products(
    X: Array, names: list[str], intercept: bool, declared: Mapping[int, Factors]
) -> Products | None:
    """Return the products in a design, or None if no main effect depends on a zero.

    They are the terms that a formula ``declared``, and any column that is two others multiplied.
    """
    products = _multiplied_columns(X, names, intercept) | dict(declared)
    orders = np.array([len(products[j]) if j in products else 1 for j in range(len(names))])
    orders[:intercept] = 0
    matrix, partners = np.eye(len(names)), dict[int, dict[str, Partner]]()
    for order in np.unique(orders[orders > 1]):
        lower = np.flatnonzero(orders < order)
        span = _Span(X[:, lower], intercept)
        for j in np.flatnonzero(orders == order).tolist():
            factors = [values for _, values in products[j]]
            for i, (name, values) in enumerate(products[j]):
                mean, std = float(values.mean()), float(values.std())
                rest = span.coefficients(reduce(np.multiply, factors[:i] + factors[i + 1 :]))
                if rest is None or abs(mean) <= _SPANNED * std:
                    continue
                factors[i] = values - mean
                matrix[lower, j] -= mean * rest
                partner = Partner(name, mean, std, bool(np.isin(values, (0, 1)).all()))
                for main in lower[intercept:][rest[intercept:] != 0].tolist():
                    partners.setdefault(main, {})[name] = partner
    if not partners:
        return None
    return Products(matrix, {j: list(partners[j].values()) for j in sorted(partners)})


class _Span:
    """The combinations of some columns, the first of which is constant if ``intercept`` says so."""

    def __init__(self, X: Array, intercept: bool) -> None:
        self._intercept = intercept
        self._means = X[:, intercept:].mean(axis=0) * intercept
        columns = X[:, intercept:] - self._means
        self._sizes = np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
        self._columns = columns / self._sizes
        self._inverse = np.linalg.pinv(self._columns)

    def coefficients(self, column: Array) -> Array | None:
        """Return the combination that equals a column, or None if none does."""
        mean = column.mean() * self._intercept
        centred = column - mean
        shares, size = self._inverse @ centred, _SPANNED * np.linalg.norm(centred)
        if np.linalg.norm(centred - self._columns @ shares) > size:
            return None
        slopes = np.where(np.abs(shares) > size, shares / self._sizes, 0.0)
        return np.r_[mean - slopes @ self._means, slopes] if self._intercept else slopes


def _multiplied_columns(X: Array, names: list[str], intercept: bool) -> dict[int, Factors]:
    """Find the columns that are the product of two others, or the square of one.

    One random combination of the rows is compared for all the pairs, and a match is then checked
    in every row.
    """
    signs = np.random.default_rng(0).normal(size=len(X))
    with np.errstate(all="ignore"):
        of_pairs, of_columns = (X.T * signs) @ X, signs @ X
    of_pairs[np.tril_indices(len(names), -1)] = of_pairs[:intercept] = np.nan
    pairs: dict[int, tuple[int, int]] = {}

    def factors(j: int) -> list[int]:
        return [one for part in pairs[j] for one in factors(part)] if j in pairs else [j]

    def uses(j: int, other: int) -> bool:
        return j == other or any(uses(part, other) for part in pairs.get(j, ()))

    # Beside a factor of 1 and -1, each column is the product of the others. The last is taken.
    for j in reversed(range(intercept, len(names))):
        near = np.abs(of_pairs - of_columns[j]) <= 10 * _EQUAL * np.linalg.norm(X[:, j])
        for first, second in np.argwhere(near).tolist():
            circular = uses(first, j) or uses(second, j)
            if not circular and np.allclose(X[:, first] * X[:, second], X[:, j], _EQUAL, 0):
                pairs[j] = first, second
                break
    return {j: [(names[k], X[:, k]) for k in factors(j)] for j in pairs}
