"""The columns that a formula reads: their checks, and their types as its code sees them.

A column has the same type at every prediction as it had in the fit, whichever table, library or
raster it comes from.
"""

import ast
from collections.abc import Collection, Iterable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gwrkit._input.arrow import arrow_column
from gwrkit._input.categories import (
    NO_ROWS,
    Categories,
    declared_levels,
    is_ordered,
    listed,
    rows_among,
)
from gwrkit._input.columns import Columns
from gwrkit._input.missing import is_missing, refuse_empty
from gwrkit._input.no_data import refuse_overflowing_codes, report_no_data
from gwrkit._input.spelling import look_alikes
from gwrkit._input.text import refuse_text
from gwrkit._input.values import is_categorical, plain_values, read_column
from gwrkit._support.messages import counted, some_rows, warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array, Rows

#: A column that is given to one of these, to fill or to find its missing values, may have some.
_FILLING = ("fillna", "combine_first", "nan_to_num", "fmin", "fmax")
_FINDING = ("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite")
#: These need the order of a category's levels.
_ORDERING = ("cat", "min", "max", "between", "clip", "lt", "le", "gt", "ge")
#: A column that is given to one of these has its spelling seen to.
_RESPELLING = ("lower", "upper", "casefold", "title", "strip", "rstrip", "normalize", "replace")
#: The kind of a column, by what pandas infers of its values.
_KINDS = {
    "boolean": "booleans",
    "string": "text",
    **dict.fromkeys(("floating", "integer", "mixed-integer-float", "decimal"), "numbers"),
    **dict.fromkeys(("datetime64", "date"), "dates"),
    "timedelta64": "durations",
}
_ZONED = "times in a time zone"


class Input(NamedTuple):
    """A column of some code, and what it held in the fit. The defaults take it as it comes."""

    name: str
    may_be_missing: bool = True
    kind: str = "other values"
    zone: str | None = None  # if it has a name that pandas can read back
    levels: list[Any] | None = None  # of a category whose order the code needs
    ordered: bool = False

    @classmethod
    def of(cls, table: Columns, name: str, variable: str, code: ast.expr, rows: Array) -> "Input":
        """Learn from some rows the column for which a ``variable`` stands in the ``code``."""
        column = table.by_name(name)
        series = _series(column, rows)
        own = cls(name, _is_filled(variable, code), _kind(series))
        if own.kind == "text" and not _is_given_to(_RESPELLING, variable, code):
            _report_spelling(table, name, series)
        if own.kind == _ZONED:
            return own._replace(zone=_zone_name(series.dt.tz))
        if is_categorical(column) and _needs_order(variable, code):
            levels, ordered = declared_levels(column, own.label), is_ordered(column)
            # Numbers in their own order stay numbers, so that they compare with any other.
            is_reordered = own.kind == "numbers" and ordered and levels != sorted(levels)
            if own.kind == "text" or is_reordered or _is_given_to(["cat"], variable, code):
                return own._replace(levels=levels, ordered=ordered)
        return own

    @property
    def label(self) -> str:
        return f"Column {self.name!r}"

    def usable(self, column: Any, required: Rows) -> Array:
        """Return whether the code can work on each row. It must on the ``required`` ones."""
        if self.may_be_missing:
            return np.ones(len(column), bool)
        values = plain_values(column)
        if self.kind == "numbers" and values.dtype.kind not in "Mm":
            return np.isfinite(read_numbers(values, self.label, required))
        missing = is_missing(values)
        if missing.any():
            refuse_missing(values, self.label, required)
        return ~missing

    def series(self, column: Any, rows: Array) -> Any:
        """Return some rows of the column, in the type that it had in the fit."""
        pandas = require("pandas", "formula")
        if self.levels is not None:
            categories = Categories.of(column, self.label, NO_ROWS)
            categories.refuse_unseen(self.levels, self.label)
            codes = categories.positions(self.levels)[rows]
            return pandas.Series(pandas.Categorical.from_codes(codes, self.levels, self.ordered))
        if self.kind == "other values":
            return _plain_series(column, rows)
        series = _series(column, rows)
        self._check_kind(series, column, rows)
        if self.kind == "booleans":
            truths = series == 1
            return truths.astype(object).where(series.notna()) if series.hasnans else truths
        if self.kind == "numbers":
            return series.astype(float)
        if self.kind == "text":
            return series.astype(object)
        if self.kind == "dates":
            return pandas.to_datetime(series)
        if self.kind == "durations":
            return pandas.to_timedelta(series)
        if self.zone is not None:
            return pandas.to_datetime(series, utc=True).dt.tz_convert(self.zone)
        return series

    def explain_type_error(self, column: Any, error: ValueError) -> None:
        """Raise a plainer error if the column is text, or a category that is compared."""
        if self.levels is None:
            refuse_text(plain_values(column), self.label)
            return
        advice = "It has no order. Give it one, as with pandas.Categorical(..., ordered=True)."
        if self.ordered:
            advice = "Compare it with one of those, or take their positions with .cat.codes."
        raise ValueError(
            f"{error}. {self.label} is a category with the levels {listed(self.levels)}. {advice}"
        ) from None

    def _check_kind(self, series: Any, column: Any, rows: Array) -> None:
        found = _kind(series)
        if found == self.kind or series.isna().all():
            return
        if (self.kind, found) == ("numbers", "booleans"):
            return
        if (self.kind, found) == ("booleans", "numbers"):
            other = (series.notna() & ~series.isin([0, 1])).to_numpy()
            if not other.any():
                return
            found = f"numbers other than 0 and 1 ({some_rows(rows[other])})"
        if self.kind == "numbers":
            refuse_text(plain_values(column), self.label)
        advice = "Convert it to the type that it had in the fit."
        if {self.kind, found} == {"dates", _ZONED}:
            advice = "Use dt.tz_localize to give it a time zone, or to take that away."
        raise ValueError(
            f"{self.label} holds {found}, but the model was fitted on {self.kind} there. {advice}"
        )


def read_numbers(column: Any, label: str, required: Rows) -> Array:
    """Return a column as floats. Outside the ``required`` rows, what is not finite is NaN."""
    values = plain_values(column)
    is_required = np.zeros(len(values), bool)
    is_required[required] = True
    if is_required.all() or values.dtype.kind not in "fO":
        return read_column(column, label, codes=False).values
    if values.dtype.kind == "O":
        refuse_text(values, label)
        values = np.where(is_missing(values), np.nan, values)
    read_column(np.where(is_required, values, 0.0), label, codes=False)
    numbers = values.astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def refuse_missing(values: Array, label: str, required: Rows) -> None:
    if len(missing := rows_among(is_missing(values), required)):
        refuse_empty(values, label)
        raise ValueError(
            f"{label} is missing (NaN) in {counted(len(missing), 'row')}: {some_rows(missing)}. "
            "Fill in those values or drop those rows; gwrkit never drops a row itself."
        )


def report_codes(table: Columns, name: str, rows: Array) -> None:
    """Warn of no-data codes in some rows of a column of numbers, unless that has been done."""
    if name in table.checked_for_codes:
        return
    table.checked_for_codes.add(name)
    values = plain_values(table.by_name(name))[rows]
    if values.dtype.kind == "O":
        values = np.array([value if isinstance(value, Real) else np.nan for value in values], float)
    if values.dtype.kind in "iuf" and (finite := np.isfinite(values)).any():
        whole = np.zeros(table.n)
        whole[rows[finite]] = values[finite]
        refuse_overflowing_codes(whole, f"Column {name!r}")
        report_no_data(values[finite].astype(float), f"Column {name!r}", rows[finite])


def _report_spelling(table: Columns, name: str, series: Any) -> None:
    if name not in table.warned_of_spelling and (alike := look_alikes(series.dropna().unique())):
        table.warned_of_spelling.add(name)
        warn(f"Column {name!r} has values that look alike, but are taken as different.{alike}")


def _plain_series(column: Any, rows: Array) -> Any:
    """Return some rows, with times in UTC. Integers become floats, so that no power overflows."""
    values = plain_values(column)[rows]
    if values.dtype.kind == "O":
        values = np.where(is_missing(values), np.array(np.nan, object), values)
    series = require("pandas", "formula").Series(values).infer_objects()
    return series.astype(float) if series.dtype.kind in "iuf" else series


def _series(column: Any, rows: Array) -> Any:
    """Return some rows of a column, with times in their own zone."""
    series, zone = _plain_series(column, rows), _zone(column)
    if zone is None:
        return series
    return require("pandas", "formula").to_datetime(series, utc=True).dt.tz_convert(zone)


def _kind(series: Any) -> str:
    if getattr(series.dtype, "tz", None) is not None:
        return _ZONED
    inferred = require("pandas", "formula").api.types.infer_dtype(series.dropna())
    return _KINDS.get(inferred, "other values")


def _zone(column: Any) -> Any:
    """Return the time zone of a column of Arrow, pandas or polars, if it has one."""
    if (arrow := arrow_column(column)) is not None:
        return getattr(arrow.type, "tz", None)
    return getattr(column.dtype, "tz", None) or getattr(column.dtype, "time_zone", None)


def _zone_name(zone: Any) -> str | None:
    try:
        require("pandas", "formula").DatetimeTZDtype(tz=str(zone))
    except (KeyError, ValueError, OSError):  # as for the zones of dateutil
        return None
    return str(zone)


def _mentions(variable: str, parts: Iterable[ast.AST]) -> set[ast.AST]:
    """Return the places at which a variable occurs in some parts of the code."""
    nodes = (node for part in parts for node in ast.walk(part))
    return {node for node in nodes if isinstance(node, ast.Name) and node.id == variable}


def _uses(names: Collection[str], code: ast.AST) -> Iterator[ast.AST]:
    """Yield the parts of some code that apply a method or NumPy function with one of the names."""
    for node in ast.walk(code):
        attribute = node.func if isinstance(node, ast.Call) else node
        if isinstance(attribute, ast.Attribute) and attribute.attr in names:
            yield node


def _comparisons(code: ast.expr) -> list[ast.Compare]:
    return [node for node in ast.walk(code) if isinstance(node, ast.Compare)]


def _is_given_to(names: Collection[str], variable: str, code: ast.expr) -> bool:
    return bool(_mentions(variable, _uses(names, code)))


def _is_filled(variable: str, code: ast.expr) -> bool:
    """Whether the code sees to a column's missing values, before a comparison makes them False."""
    if _is_given_to(_FINDING, variable, code):
        return True
    for comparison in _comparisons(code):
        if _mentions(variable, [comparison]) - _mentions(variable, _uses(_FILLING, comparison)):
            return False
    return _is_given_to(_FILLING, variable, code)


def _needs_order(variable: str, code: ast.expr) -> bool:
    """Whether the code takes the order of a column's own values, and not of those they map to."""
    by_order = [own for own in _comparisons(code) if not isinstance(own.ops[0], ast.Eq | ast.NotEq)]
    ordered = _mentions(variable, [*by_order, *_uses(_ORDERING, code)])
    return bool(ordered - _mentions(variable, _uses(["map"], code)))
