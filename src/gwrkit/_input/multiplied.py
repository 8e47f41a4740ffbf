"""Columns that are the product of two others, although no formula says so.

Such a column may have been rounded, given another unit, or standardised along with its factors. So
it is taken to be ``scale * (x - x0) * (z - z0) + constant``, where ``x0`` and ``z0`` are the values
at which the factors vanish.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwrkit._support.typing import Array

#: A column is a product if rounding leaves less than this share of what the product adds to its
#: factors. Zeros that differ by this share of a factor's spread are the same.
_ROUNDED = 0.01
#: So many random combinations of the rows screen the pairs. An unrelated pair passes each of them
#: at this share of its size in 4% of cases, and a rounded product all but always.
_SCREENS, _PASSING = 3, 5 * _ROUNDED
#: With fewer rows than this beyond the columns, anything is nearly a combination of those.
_SPARE_ROWS = 8
#: The rows from which each column's most usual value is taken.
_SAMPLE = 1000
#: Any function of a column with up to this many values is a square.
_FEW_VALUES = 3
#: A correlation, or a share of a column's size, below this is rounding.
_NIL = 1e-6


class Multiplier(NamedTuple):
    """One factor of a product, which vanishes where the ``values`` equal ``zero``."""

    name: str
    values: Array
    zero: float = 0.0


class Product(NamedTuple):
    """A column that is its factors multiplied, times ``scale``, but for a constant."""

    factors: list[Multiplier]
    scale: float = 1.0


class _Pair(NamedTuple):
    """A column as ``scale * (first - zeros[0]) * (second - zeros[1]) + constant``."""

    columns: tuple[int, int]
    zeros: tuple[float, float]
    scale: float
    constant: float


def multiplied_columns(X: Array, names: list[str], intercept: bool) -> dict[int, Product]:
    """Find the columns that are the product of two others, or the square of one."""
    pairs: dict[int, _Pair] = {}

    def uses(j: int, other: int) -> bool:
        return j == other or (j in pairs and any(uses(k, other) for k in pairs[j].columns))

    def product(j: int) -> Product:
        factors, scale = list[Multiplier](), pairs[j].scale
        for k, zero in zip(pairs[j].columns, pairs[j].zeros, strict=True):
            is_nested = k in pairs and abs(pairs[k].constant - zero) <= _ROUNDED * X[:, k].std()
            part = product(k) if is_nested else Product([Multiplier(names[k], X[:, k], zero)])
            factors, scale = factors + part.factors, scale * part.scale
        return Product(factors, scale)

    # Beside a factor of 1 and -1, each column is the product of the others. The last is taken.
    for j, first, second in sorted(_candidates(X, intercept), reverse=True):
        is_free = j not in pairs and not (uses(first, j) or uses(second, j))
        if is_free and (pair := _as_pair(X, j, first, second)):
            pairs[j] = pair
    return {j: product(j) for j in pairs}


def _candidates(X: Array, intercept: bool) -> Iterator[tuple[int, int, int]]:
    """Yield each pair whose product may be a combination of the columns, after its main column.

    Such a product is orthogonal to random vectors from which all the columns have been taken out.
    """
    n, features = len(X), X[:, intercept:]
    if n < X.shape[1] + _SPARE_ROWS or features.shape[1] < 2:
        return
    # Indicators stay sparse about their medians, so that those of one category multiply to zero.
    sparse = features - np.quantile(features[:: n // _SAMPLE + 1], 0.5, axis=0, method="lower")
    sparse /= np.maximum(np.abs(sparse).max(axis=0), np.finfo(float).tiny)
    centred = sparse - sparse.mean(axis=0)
    squares = centred.T @ centred
    sizes = np.maximum(np.sqrt(squares.diagonal()), _NIL)
    inverse = np.linalg.pinv(squares / sizes / sizes[:, None], hermitian=True) / sizes
    screens = np.random.default_rng(0).normal(size=(n, _SCREENS))
    screens -= screens.mean(axis=0) + centred @ (inverse @ (centred.T @ screens) / sizes[:, None])
    limits = _PASSING * np.sqrt(np.square(sparse).T @ np.square(sparse))
    passes = [np.abs((sparse.T * screen) @ sparse) < limits for screen in screens.T]
    for first, second in np.argwhere(np.triu(np.all(passes, axis=0))).tolist():
        product = sparse[:, first] * sparse[:, second]
        shares = np.abs(inverse @ (centred.T @ product))
        shares[[first, second]] = 0.0
        if shares.max() > _NIL * np.linalg.norm(product):
            yield int(shares.argmax()) + intercept, first + intercept, second + intercept


def _as_pair(X: Array, j: int, first: int, second: int) -> _Pair | None:
    """Return a column as the product of two others, or None if it is no such thing."""
    means, spreads = X[:, [first, second, j]].mean(axis=0), X[:, [first, second, j]].std(axis=0)
    x, z, column = ((X[:, [first, second, j]] - means) / spreads).T
    if first == second and len(np.unique(x)) <= _FEW_VALUES:
        return None
    if max(abs(x @ column), abs(z @ column)) < _NIL * len(x):
        return None  # an orthogonal polynomial leaves the lower terms as they are
    lower, both = np.column_stack([np.ones(len(x)), x, z]), np.column_stack([x * z, column])
    on_lower = np.linalg.lstsq(lower, both, rcond=None)[0]
    added, left = (both - lower @ on_lower).T
    if np.linalg.norm(added) <= _NIL * np.sqrt(len(x)):
        return None
    scale = added @ left / (added @ added)
    if not np.linalg.norm(left - scale * added) < _ROUNDED * np.linalg.norm(left):
        return None
    level, of_x, of_z = on_lower @ [-scale, 1]
    zeros = means[:2] - np.array([of_z, of_x]) / scale * spreads[:2]
    zeros = np.where(np.abs(zeros) < _ROUNDED * spreads[:2], 0.0, zeros)
    constant = means[2] + spreads[2] * (level - of_x * of_z / scale)
    return _Pair(
        (first, second), tuple(zeros.tolist()), scale * spreads[2] / spreads[:2].prod(), constant
    )
