"""A table with a formula's features as further columns."""

from typing import Any

import numpy as np

from gwrkit._input.categories import Categories
from gwrkit._input.columns import Columns
from gwrkit._input.formula.fitted import Formula
from gwrkit._input.formula.inputs import read_numbers, report_codes
from gwrkit._input.values import Column
from gwrkit._support.typing import Array


class FormulaColumns(Columns):
    """The columns that a fit was given, found by name in a table, and then a formula's features.

    In a fit, the features may be missing outside the ``fitted`` rows.
    """

    def __init__(
        self, table: Columns, names: list[str], formula: Formula, fitted: Array | None
    ) -> None:
        vars(self).update(vars(table), _read={}, _coded={}, _grouped={})
        self._table, self._own = table, len(names)
        self.names = [*names, *(feature.name for feature in formula.features)]
        self._required = np.arange(table.n) if fitted is None else fitted
        for i, factor in enumerate(formula.factors):
            if factor.code is not None or i not in formula.levels:  # a level may be any number
                for name in factor.columns:
                    report_codes(table, name, self._required)
        if fitted is None:
            self._features = formula.values(table.by_name)
        else:
            self._features = formula.fitted_values(table.by_name, fitted)

    def column(self, position: int, may_be_time: bool = False) -> Column:
        if position < self._own:
            return super().column(position, may_be_time)
        values = read_numbers(self._as_given(position), self.label(position), self._required)
        return Column(values, "numbers")

    def categories(self, position: int) -> Categories:
        if position not in self._coded:
            given = self._as_given(position)
            self._coded[position] = Categories.of(given, self.label(position), self._required)
        return self._coded[position]

    def _as_given(self, position: int) -> Any:
        if position < self._own:
            return self._table.by_name(self.names[position])
        return self._features[position - self._own]
