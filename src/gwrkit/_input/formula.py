"""A formula turns the user's table into one of features, which is then read like any other.

formulaic parses it and supplies its functions. Categories are coded as they are without a formula,
so that their terms have the same names and their levels the same checks.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gwrkit._input.categories import Categories, listed
from gwrkit._input.columns import Columns
from gwrkit._input.expressions import Expression, Reader
from gwrkit._input.values import is_categorical, plain_values, read_column
from gwrkit._support.messages import quoted, suggest
from gwrkit._support.optional import require
from gwrkit._support.typing import EVERY_ROW, Array, Rows

#: Stands in for the columns that a dot means. No formula can name it.
_ANY_COLUMN = "`"


class Feature(NamedTuple):
    """The product of some factors, each given by its position and by what is taken of it.

    That is None for all of it, one of its several columns, or a number for each of its levels.
    """

    name: str
    parts: list[tuple[int, Any]]


class Formula(NamedTuple):
    """A formula with all that it learnt from the fitted rows."""

    text: str
    response: Expression | None
    factors: list[Expression]
    levels: dict[int, list[Any]]  # of the factors that are categories, the reference first
    features: list[Feature]
    intercept: bool

    @classmethod
    def of(
        cls,
        text: Any,
        table: Columns,
        free: Sequence[str],
        references: Mapping[str, Any],
        intercept: bool,
        rows: Array,
    ) -> "Formula":
        """Fit a formula to some rows. A dot stands for the ``free`` columns.

        The columns in ``references`` are categories, each with that reference level or None.
        """
        response = response_of(text, table, rows)
        terms = _terms(text, [n for n in free if response is None or n not in response.columns])
        intercept = intercept and [] in terms
        distinct = list(dict.fromkeys(factor for term in terms for factor in term))
        coder = _Coder(table, references, rows)
        for factor in distinct:
            coder.add(*_expression(factor, table.names))
        if unused := set(references) - {coder.factors[i].name for i in coder.levels}:
            raise ValueError(
                f"categorical names {quoted(sorted(unused))}, which the formula does not have as a "
                "term. Add it there, or take it out of categorical."
            )
        features = coder.features([list(map(distinct.index, term)) for term in terms], intercept)
        return cls(text, response, coder.factors, coder.levels, features, intercept)

    @classmethod
    def unpacked(cls, state: dict[str, Any]) -> "Formula":
        """Invert `packed`."""
        own: dict[str, Any] = {
            "response": state["response"] and Expression(*state["response"]),
            "factors": [Expression(*factor) for factor in state["factors"]],
            "features": [Feature(*feature) for feature in state["features"]],
        }
        return cls(**state | own)

    def packed(self) -> dict[str, Any]:
        """Return the formula in built-in types and arrays, which outlive formulaic's classes."""
        return self._asdict() | {
            "response": self.response and tuple(self.response),
            "factors": list(map(tuple, self.factors)),
            "features": list(map(tuple, self.features)),
        }

    @property
    def columns(self) -> list[str]:
        """The columns that the features are made of."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def categories(self) -> dict[int, list[Any]]:
        """The levels of each feature that is left as a column of categories, by its position."""
        firsts = enumerate(feature.parts[0] for feature in self.features)
        return {k: self.levels[i] for k, (i, taken) in firsts if i in self.levels and taken is None}

    def values(self, read: Reader, finite: bool = True) -> list[Any]:
        """Return the features. Unless they must be ``finite``, some rows may have no number."""
        found = [factor.values(read) for factor in self.factors]
        for factor, values in zip(self.factors, found, strict=True) if finite else ():
            factor.check_finite(values, read)
        read_once: dict[int, Array] = {}

        def part(i: int, taken: Any) -> Array:
            if i not in read_once:
                read_once[i] = self._as_numbers(i, found[i])
            if i in self.levels:
                return np.asarray(np.asarray(taken)[read_once[i]])
            return read_once[i] if taken is None else read_once[i][:, taken]

        return [
            found[parts[0][0]]
            if len(parts) == 1 and parts[0][1] is None
            else reduce(np.multiply, (part(*one) for one in parts))
            for _, parts in self.features
        ]

    def _as_numbers(self, i: int, values: Any) -> Array:
        """Return a factor as floats or, for a category, as each row's position among its levels."""
        label = _label(self.factors[i])
        if i in self.levels:
            categories = Categories.of(values, label)
            categories.refuse_unseen(self.levels[i], label)
            return categories.positions(self.levels[i])
        if self.factors[i].code is not None and values.dtype.kind in "biuf":
            return np.asarray(values, dtype=float)
        return read_column(values, label).values


class FormulaColumns(Columns):
    """The columns that a fit was given, found by name in a table, and then a formula's features."""

    def __init__(self, table: Columns, names: list[str], formula: Formula) -> None:
        vars(self).update(vars(table), _read={}, _coded={}, _grouped={})
        self._table, self._own = table, len(names)
        self.names = [*names, *(feature.name for feature in formula.features)]
        self._features = formula.values(reader(table))

    def _as_given(self, position: int) -> Any:
        if position < self._own:
            return reader(self._table)(self.names[position])
        return self._features[position - self._own]


def reader(table: Columns) -> Reader:
    def read(name: str) -> Any:
        if name not in table.names:
            raise ValueError(
                f"The model needs the column {name!r}, which X does not have. "
                f"{suggest(name, table.names)}"
            )
        return table._as_given(table.names.index(name))

    return read


def response_of(text: Any, table: Columns, rows: Array) -> Expression | None:
    """Return what stands before a formula's tilde, if anything does."""
    parsed = _parse(text, [_ANY_COLUMN])
    if not hasattr(parsed, "lhs"):
        return None
    terms = [_factors(term, text) for term in parsed.lhs]
    if len(terms) != 1 or len(terms[0]) != 1 or terms[0][0][0] == _ANY_COLUMN:
        raise ValueError(
            f"The formula {text!r} must have one response before its '~'. Put any arithmetic into "
            "I(...), as in I(deaths / people)."
        )
    response = _expression(terms[0][0], table.names)[0]
    response.learn(reader(table), rows)
    return response


def response_values(response: Expression, table: Columns, rows: Rows = EVERY_ROW) -> Any:
    """Return the response as a named series. It may be missing outside the ``rows``."""
    values = response.values(read := reader(table))
    if np.ndim(values) > 1:
        raise ValueError(f"The formula's response, {response.name}, must be one column.")
    response.check_finite(values, read, rows)
    return require("pandas", "formula").Series(plain_values(values), name=response.name)


class _Coder:
    """Learns a formula's factors, and expands its terms into features."""

    def __init__(self, table: Columns, references: Mapping[str, Any], rows: Array) -> None:
        self._read, self._references, self._rows = reader(table), references, rows
        self.factors: list[Expression] = []
        self.levels: dict[int, list[Any]] = {}
        self._widths: dict[int, int] = {}  # of the factors that have several columns
        self._contrasts: dict[int, Any] = {}  # other than differences from a reference

    def add(self, factor: Expression, coding: dict[str, Any] | None) -> None:
        factor.learn(self._read, self._rows)
        i, values = len(self.factors), factor.values(self._read)
        self.factors.append(factor)
        is_declared = factor.code is None and factor.name in self._references
        if coding is not None or is_declared or is_categorical(values):
            self._add_levels(i, values, coding or {})
        elif np.ndim(values) == 2:
            self._widths[i] = values.shape[1]
        elif plain_values(values).dtype.kind in "OUST":
            try:
                read_column(values, _label(factor), codes=False)
            except ValueError as error:
                hint = f" In a formula, write C({factor.name})." * ("categorical" in str(error))
                raise ValueError(f"{error}{hint}") from None

    def _add_levels(self, i: int, values: Any, coding: dict[str, Any]) -> None:
        contrasts = require("formulaic.transforms.contrasts", "formula")
        name, label = self.factors[i].name, _label(self.factors[i])
        kind: Any = coding.get("contrasts")
        kind = kind() if isinstance(kind, type) else kind
        if set(coding) - {"contrasts", "levels"} or not isinstance(
            kind, contrasts.Contrasts | None
        ):
            raise ValueError(
                f"C({name}, ...) takes contrasts, such as Treatment('a') or Sum, and levels=[...]."
            )
        reference = self._references.get(name)
        if kind is not None and type(kind) is contrasts.TreatmentContrasts:
            reference = reference if kind.base is contrasts.UNSET else kind.base
        elif kind is not None:
            self._contrasts[i] = kind
        levels = Categories.of(values, label).fitted_levels(self._rows, reference, label)
        if (order := coding.get("levels")) is not None:
            if unlisted := [level for level in levels if level not in order]:
                raise ValueError(f"{label} has {listed(unlisted)}, which its levels do not list.")
            levels.sort(key=lambda level: (level != reference, list(order).index(level)))
        self.levels[i] = levels

    def features(self, terms: list[list[int]], intercept: bool) -> list[Feature]:
        """As in R, a category loses a level if the rest of its term is already in the model."""
        present: set[frozenset[int]] = {frozenset()} if intercept else set()
        found = []
        for term in filter(None, terms):
            rests = [frozenset(term) - {i} for i in term]
            alone = len(term) == 1
            choices = [
                self._choices(i, rest in present, alone)
                for i, rest in zip(term, rests, strict=True)
            ]
            for chosen in product(*choices):
                names, taken = zip(*chosen, strict=True)
                found.append(Feature(":".join(names), list(zip(term, taken, strict=True))))
            present |= {frozenset(term)}
            present |= {rest for i, rest in zip(term, rests, strict=True) if i in self.levels}
        return found

    def _choices(self, i: int, reduced: bool, alone: bool) -> list[tuple[str, Any]]:
        """Return the name of each column that a factor gives, and what that takes of it."""
        name = self.factors[i].name
        if i in self._widths:
            return [(f"{name}[{k + 1}]", k) for k in range(self._widths[i])]
        if (levels := self.levels.get(i)) is None:
            return [(name, None)]
        if reduced and i in self._contrasts:
            matrix = self._contrasts[i].get_coding_matrix(levels)
            kind = type(self._contrasts[i]).__name__.removesuffix("Contrasts")
            return [(f"{name}[{kind} {key}]", matrix[key].tolist()) for key in matrix]
        if reduced and alone:
            return [(name, None)]
        indicators = zip(levels, np.eye(len(levels)).tolist(), strict=True)
        return [(f"{name}[{level}]", row) for level, row in indicators][reduced:]


def _label(factor: Expression) -> str:
    return f"Column {factor.name!r}"


def _parse(text: Any, free: Sequence[str]) -> Any:
    if not isinstance(text, str):
        raise ValueError(f"formula must be a text such as 'log(price) ~ area', not {text!r}.")
    formulaic = require("formulaic", "formula")
    try:
        parsed = formulaic.Formula(text, _context={"__formulaic_variables_available__": free})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(
            f"The formula {text!r} cannot be read: {reason} Put a name with spaces or signs in it "
            "between backticks."
        ) from None
    sides = (getattr(parsed, side, parsed) for side in ("lhs", "rhs"))
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides):
        raise ValueError(
            f"The formula {text!r} has several parts. For fixed effects use absorb, and for random "
            "effects of the places errors='spatial'."
        )
    return parsed


def _terms(text: str, free: Sequence[str]) -> list[list[tuple[str, bool]]]:
    """Return the factors of each term after the tilde. The intercept has none."""
    own, terms = (
        [_factors(term, text) for term in getattr(parsed, "rhs", parsed)]
        for parsed in (_parse(text, [_ANY_COLUMN]), _parse(text, free))
    )
    written = {factor for term in own for factor in term}
    code = {"1"} | {source for source, is_column in written if not is_column}
    if (_ANY_COLUMN, True) in written and (alike := code.intersection(free)):
        raise ValueError(
            f"The dot in the formula stands for a column named {quoted(alike)}, which cannot be "
            "told from that part of the formula. Rename the column."
        )
    return terms


def _factors(term: Any, text: str) -> list[tuple[str, bool]]:
    """Return the text of each factor, and whether that is a column's name."""
    kinds = [(factor.expr, factor.eval_method.value) for factor in term.factors]
    if any(kind == "literal" and source != "1" for source, kind in kinds):
        raise ValueError(f"The formula {text!r} multiplies by a number. Put that into I(...).")
    return [(source, kind == "lookup") for source, kind in kinds if kind != "literal"]


def _expression(
    factor: tuple[str, bool], known: Sequence[str]
) -> tuple[Expression, dict[str, Any] | None]:
    source, is_column = factor
    if is_column:
        return Expression.of_column(source, known), None
    return Expression.parsed(source, known)
