"""The options of a question about a model: its groups, their weights, and values to exceed."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from gwrkit._input.categories import Categories
from gwrkit._input.columns import Columns
from gwrkit._input.layout import position_of
from gwrkit._input.values import read_column
from gwrkit._support.messages import counted, some_rows
from gwrkit._support.typing import Array


class Grouping(NamedTuple):
    """Each row's group, and what the groups are called."""

    of_row: Array
    keys: dict[str, list[Any]]  # each group's value, by column. All the rows together have none.


def read_grouping(by: Any, table: Columns) -> Grouping | None:
    """Read the option ``by``. The groups are in sorted order, or in that of a category's levels."""
    if by is None or isinstance(by, bool | np.bool_):
        return Grouping(np.zeros(table.n, dtype=int), {}) if by else None
    if isinstance(by, str | Integral):
        keys: list[Any] = [by]
    elif isinstance(by, list | tuple) and _lists_columns(by, table):
        keys = list(by)
    else:
        return _of_columns(dict([_values(by, table, "group")]))
    columns = {}
    for k, key in enumerate(keys, 1):
        if np.ndim(key) == 0:
            j = position_of(table, key, "by")
            columns[table.names[j]] = table.groups(j)
        else:
            name, values = _values(key, table, f"group {k}")
            columns[f"group {k}" if name in columns else name] = values
    return _of_columns(columns)


def _lists_columns(by: Sequence[Any], table: Columns) -> bool:
    """Whether a list has columns, by name or as arrays, and not a value for each row."""
    names = [own for own in by if isinstance(own, str)]
    if (
        len(by) == table.n
        and not any(map(np.ndim, by[:1]))
        and not (names and set(names) <= set(table.names))
    ):
        return False
    return len(by) > 0 and all(isinstance(own, str) or np.ndim(own) for own in by)


def _values(by: Any, table: Columns, unnamed: str) -> tuple[str, Categories]:
    """Return the name and the groups of an array that has a value for each row."""
    if np.ndim(by) != 1 or len(by) != table.n:
        raise ValueError(
            f"by must name a column of X, list several, or have a value for each of its "
            f"{counted(table.n, 'row')}. This {type(by).__name__} has the shape {np.shape(by)}."
        )
    table.refuse_other_order(by, "by")
    name = getattr(by, "name", None)
    values = np.array(by, dtype=object) if isinstance(by, list | tuple) else by
    return name if name and isinstance(name, str) else unnamed, Categories.of_groups(values, "by")


def _of_columns(columns: dict[str, Categories]) -> Grouping:
    codes = np.column_stack([column.codes for column in columns.values()])
    distinct, of_row = np.unique(codes, axis=0, return_inverse=True)
    keys = {
        name: [column.levels[code] for code in own]
        for (name, column), own in zip(columns.items(), distinct.T, strict=True)
    }
    return Grouping(of_row.ravel(), keys)


def read_average_weights(weights: Any, table: Columns, grouping: Grouping | None) -> Array:
    """Read the option ``weights``, under which each group must have some weight."""
    if weights is None:
        return np.ones(table.n)
    if grouping is None:
        raise ValueError("weights are for averages. Pass by= too, or by=True for all the rows.")
    if isinstance(weights, str | Integral):
        weights = table.by_name(table.names[position_of(table, weights, "weights")])
    table.refuse_other_order(weights, "weights")
    w = _one_each("weights", weights, table.n, "row of X")
    if len(negative := np.flatnonzero(w < 0)):
        raise ValueError(
            f"weights is negative in {counted(len(negative), 'row')}: {some_rows(negative)}. "
            "Correct those, or set them to 0."
        )
    if len(empty := np.flatnonzero(np.bincount(grouping.of_row, w)[grouping.of_row] == 0)):
        raise ValueError(
            f"weights is zero in every row of a group ({some_rows(empty)}), which thus has no "
            "average. Leave those rows out."
        )
    return w


def read_thresholds(value: Any, n: int) -> Array:
    """Read the value to exceed, which is given once or for each of ``n`` estimates."""
    values = np.full(n, value) if np.ndim(value) == 0 else value
    return _one_each("The value to exceed", values, n, "estimate")


def _one_each(name: str, values: Any, n: int, what: str) -> Array:
    if np.shape(values) != (n,):
        raise ValueError(
            f"{name} must have a number for each {what}, of which there are {n}. It has the shape "
            f"{np.shape(values)}."
        )
    return read_column(values, name, codes=False).values
