"""From a formula's terms to features of full rank.

Categories are coded as they are without a formula, so that their terms have the same names and
their levels the same checks.

A term's columns span those of its *margins*: the terms that are left when some of its categories
are taken out. The margins of ``x:C(a):C(b)`` are ``x``, ``x:C(a)``, ``x:C(b)`` and the term itself.
Each margin is given columns once, with one level less for each of its categories.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations, product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from gwrkit._input.categories import Categories, listed
from gwrkit._input.columns import Columns
from gwrkit._input.formula.expressions import Expression
from gwrkit._input.formula.functions import run
from gwrkit._input.formula.inputs import read_numbers
from gwrkit._input.formula.parsing import MOST_TERMS, refuse_too_many
from gwrkit._input.formula.syntax import Factor
from gwrkit._input.values import is_categorical
from gwrkit._support.messages import counted, quiet, quoted, warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array

#: Values that differ by less than this share of the largest differ by rounding.
_ROUNDING = 1e-12


class Feature(NamedTuple):
    """The product of some factors, each given by its position and by what is taken of it.

    That is None for all of it, one of its several columns, or a number for each of its levels.
    """

    name: str
    parts: list[tuple[int, Any]]


class Coder:
    """Learns a formula's factors from some rows, and expands its terms into features.

    The columns in ``references`` are categories, each with that reference level or None.
    ``absorbed`` has a column with each row's level for each set of fixed effects.
    """

    def __init__(
        self, table: Columns, references: Mapping[str, Any], rows: Array, absorbed: Array | None
    ) -> None:
        self._table, self._references, self._rows = table, references, rows
        self._groups = [] if absorbed is None else list(absorbed[rows].T)
        self.factors: list[Expression] = []
        self.levels: dict[int, list[Any]] = {}
        self._codes: dict[int, Array] = {}  # each row's position among those levels
        self._widths: dict[int, int] = {}  # of the factors that have several columns
        self._contrasts: dict[int, Any] = {}  # other than differences from a reference
        self._sum_to_one: set[int] = set()  # the categories, and full bases of splines
        self._steady: list[set[int]] = [set() for _ in self._groups]  # within each one's levels

    def add(self, written: Factor) -> None:
        """Learn the next factor."""
        i, rows = len(self.factors), self._rows
        factor = Expression.of(written, self._table, rows)
        self.factors.append(factor)
        values = factor.values(self._table.by_name, rows)
        is_declared = factor.code is None and factor.name in self._references
        if written.coding is not None or is_declared or is_categorical(values):
            self._add_levels(
                i, values, run(f"C({factor.name}, ...)", written.coding or "{}", {}, {})
            )
            numbers = self._codes[i]
        elif np.ndim(values) == 2:
            numbers = values[rows].astype(float)
            self._widths[i] = numbers.shape[1]
            if numbers.shape[1] > 1 and np.allclose(numbers.sum(axis=1), 1, 0, _ROUNDING):
                self._sum_to_one.add(i)
        else:
            numbers = _numbers(factor, values, rows)
        for steady, groups in zip(self._steady, self._groups, strict=True):
            if _is_constant_within(numbers, groups):
                steady.add(i)

    def _add_levels(self, i: int, values: Any, coding: dict[str, Any]) -> None:
        contrasts = require("formulaic.transforms.contrasts", "formula")
        name, label = self.factors[i].name, self.factors[i].label
        kind: Any = coding.get("contrasts")
        kind = kind() if isinstance(kind, type) else kind
        is_known = set(coding) <= {"contrasts", "levels"}
        if not is_known or not isinstance(kind, contrasts.Contrasts | None) or np.ndim(values) > 1:
            raise ValueError(
                f"C({name}, ...) takes one column, contrasts, such as Treatment('a') or Sum, and "
                "levels=[...]."
            )
        reference = self._references.get(name)
        if kind is not None and type(kind) is contrasts.TreatmentContrasts:
            reference = reference if kind.base is contrasts.UNSET else kind.base
        elif kind is not None:
            self._contrasts[i] = kind
        categories = Categories.of(values, label, self._rows)
        with quiet() as doubts:
            levels = categories.fitted_levels(self._rows, reference, label)
        warned = self._table.warned_of_spelling
        if doubts and warned.isdisjoint(self.factors[i].columns):
            warned.update(self.factors[i].columns)
            warn(*doubts[0])
        if (order := coding.get("levels")) is not None:
            if unlisted := [level for level in levels if level not in order]:
                raise ValueError(f"{label} has {listed(unlisted)}, which its levels do not list.")
            levels.sort(key=lambda level: (level != reference, list(order).index(level)))
        self.levels[i], self._codes[i] = levels, categories.positions(levels)[self._rows]
        self._sum_to_one.add(i)

    def features(self, terms: list[list[int]], intercept: bool) -> list[Feature]:
        """Return the features of some terms, each of which lists the positions of its factors."""
        terms = self._without_absorbed([term for term in terms if term])
        largest = max((prod(self._size(i, False) for i in term) for term in terms), default=0)
        if largest > MOST_TERMS:
            refuse_too_many(largest, "One part of the formula alone gives")
        spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
        blocks = []
        for term in terms:
            new = [m for m in self._margins(term) if m not in spanned and not self._is_absorbed(m)]
            # What the effects take wholly is left in, for the error that names them.
            blocks += self._blocks(term, new or [frozenset(term)])
            spanned.update(new)
        count = intercept + sum(prod(self._size(*pair) for pair in own.items()) for own in blocks)
        if count > MOST_TERMS:
            refuse_too_many(count, "The formula gives")
        for term in terms:
            self._refuse_empty_cells(term, count)
        return [feature for block in blocks for feature in self._expanded(block)]

    def _is_absorbed(self, margin: frozenset[int]) -> bool:
        return any(margin <= steady for steady in self._steady)

    def _without_absorbed(self, terms: list[list[int]]) -> list[list[int]]:
        """Leave out the parts of interactions, such as ``treat * post``, that the effects hold."""
        estimable = [set(term) for term in terms if not self._is_absorbed(frozenset(term))]
        held = [
            term
            for term in terms
            if self._is_absorbed(frozenset(term)) and any(set(term) < own for own in estimable)
        ]
        if held:
            names = (":".join(self.factors[i].name for i in term) for term in held)
            warn(
                f"The absorbed effects already hold the formula's {quoted(names)}, so only the "
                "interactions get coefficients. Write those with ':' alone to confirm that."
            )
        return [term for term in terms if term not in held]

    def _margins(self, term: list[int]) -> Iterator[frozenset[int]]:
        """Yield the margins of a term, lowest order first."""
        categories = [i for i in term if i in self._sum_to_one]
        numbers = frozenset(term) - self._sum_to_one
        for size in range(len(categories) + 1):
            for some in combinations(categories, size):
                yield numbers.union(some)

    @staticmethod
    def _blocks(term: list[int], margins: list[frozenset[int]]) -> list[dict[int, bool]]:
        """Join some margins of a term into products. Each says which factors lose a level.

        A margin with a category and the same without it together have all of its levels.
        """
        left, blocks = set(margins), []
        for margin in margins:
            if margin not in left:
                continue
            joined, factors = {margin}, set(margin)
            for i in reversed(term):
                wider = {own | {i} for own in joined}
                if i not in margin and wider <= left:
                    joined |= wider
                    factors.add(i)
            left -= joined
            blocks.append({i: i in margin for i in term if i in factors})
        return sorted(blocks, key=len)

    def _size(self, i: int, reduced: bool) -> int:
        """Return the number of columns that a factor gives."""
        size = len(self.levels[i]) if i in self.levels else self._widths.get(i, 1)
        return size - 1 if reduced and i in self._sum_to_one else size

    def _refuse_empty_cells(self, term: list[int], count: int) -> None:
        """Raise if some combination of a term's levels has no row."""
        categories = [i for i in term if i in self.levels]
        if len(categories) < 2:
            return
        sizes = [len(self.levels[i]) for i in categories]
        filled = np.zeros(sizes, bool)
        filled[tuple(self._codes[i] for i in categories)] = True
        if len(empty := np.argwhere(~filled)):
            names = [self.factors[i].name for i in categories]
            first = (self.levels[i][k] for i, k in zip(categories, empty[0], strict=True))
            raise ValueError(
                f"No fitted row has {len(empty):,} of the {filled.size:,} combinations of "
                f"{quoted(names)}, such as {listed(list(first))}. So the formula's "
                f"{counted(count, 'term')} are collinear. Merge levels, drop the interaction, or "
                "add a column that names each row's combination and use C of that."
            )

    def _expanded(self, block: dict[int, bool]) -> Iterator[Feature]:
        choices = [self._choices(i, reduced, len(block) == 1) for i, reduced in block.items()]
        for chosen in product(*choices):
            names, taken = zip(*chosen, strict=True)
            yield Feature(":".join(names), list(zip(block, taken, strict=True)))

    def _choices(self, i: int, reduced: bool, alone: bool) -> list[tuple[str, Any]]:
        """Return the name of each column that a factor gives, and what that takes of it."""
        name = self.factors[i].name
        first = 1 if reduced and i in self._sum_to_one else 0
        if i in self._widths:
            return [(f"{name}[{k + 1}]", k) for k in range(first, self._widths[i])]
        if (levels := self.levels.get(i)) is None:
            return [(name, None)]
        if reduced and i in self._contrasts:
            matrix = self._contrasts[i].get_coding_matrix(levels)
            kind = type(self._contrasts[i]).__name__.removesuffix("Contrasts")
            return [(f"{name}[{kind} {key}]", matrix[key].tolist()) for key in matrix]
        if reduced and alone:
            return [(name, None)]
        indicators = zip(levels, np.eye(len(levels)), strict=True)
        return [(f"{name}[{level}]", row) for level, row in indicators][first:]


def _numbers(factor: Expression, values: Any, rows: Array) -> Array:
    try:
        return np.asarray(read_numbers(values, factor.label, rows)[rows])
    except ValueError as error:
        if "categorical" not in str(error):
            raise
        raise ValueError(f"{error} In a formula, write C({factor.name}).") from None


def _is_constant_within(values: Array, groups: Array) -> bool:
    _, first, position = np.unique(groups, return_index=True, return_inverse=True)
    return np.allclose(values, values[first][position], 0, _ROUNDING * np.abs(values).max())
