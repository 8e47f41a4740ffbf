"""A factor with what it learnt from the fitted rows, and its values in any table."""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gwrkit._input.categories import rows_among
from gwrkit._input.columns import Columns
from gwrkit._input.formula.advice import refuse_other_rows
from gwrkit._input.formula.functions import Arithmetic, run
from gwrkit._input.formula.inputs import Input, refuse_missing, report_codes
from gwrkit._input.formula.statistics import remembered
from gwrkit._input.formula.syntax import Factor, alias
from gwrkit._input.missing import is_missing
from gwrkit._input.values import plain_values
from gwrkit._support.messages import counted, some_rows, warn
from gwrkit._support.typing import Array, Rows

#: Returns a column of a table by its name.
Reader: TypeAlias = Callable[[str], Any]

#: This many rows are each worked out alone, to see whether they need the others.
_ROWS_ALONE = 6
#: Results that differ by less than this share of the largest differ by rounding.
_ROUNDING = 1e-9


class Expression(NamedTuple):
    """A column, or some code in which ``_0``, ``_1`` and so on stand for its ``inputs``."""

    name: str
    code: str | None
    inputs: list[Input]
    state: dict[str, Any]  # the statistics of the fitted rows, and what transformations learnt

    @classmethod
    def of(cls, factor: Factor, table: Columns, rows: Array) -> "Expression":
        """Learn a factor from some rows, and refuse what cannot be carried over to others."""
        if factor.code is None:
            return cls(factor.name, None, [Input(factor.name)], {})
        tree = ast.parse(factor.code, mode="eval").body
        inputs = [
            Input.of(table, name, alias(i), tree, rows) for i, name in enumerate(factor.columns)
        ]
        for own in inputs:
            report_codes(table, own.name, rows)
            own.usable(table.by_name(own.name), rows)
        written = cls(factor.name, factor.code, inputs, {})
        variables = written._variables(table.by_name, rows)

        def evaluate(code: str) -> Any:
            return written._run(code, variables, table.by_name)

        tree = remembered(Arithmetic().visit(tree), evaluate, len(rows), written.state)
        learnt = written._replace(code=ast.unparse(tree))
        learnt._check_rows_apart(variables, table.by_name)
        learnt._report_undefined_comparisons(variables, rows)
        return learnt

    @property
    def columns(self) -> list[str]:
        return [own.name for own in self.inputs]

    @property
    def label(self) -> str:
        """What messages call it."""
        return f"Column {self.name!r}"

    def values(self, read: Reader, required: Rows) -> Any:
        """Return a column as it was given, or the code's result of one or two dimensions.

        Where a column is missing the result is NaN. In the ``required`` rows that is an error.
        """
        if self.code is None:
            return read(self.columns[0])
        usable = np.all([own.usable(read(own.name), required) for own in self.inputs], axis=0)
        found = self._result(self._variables(read, np.flatnonzero(usable)), read)
        if not usable.all():
            found = _with_gaps(found, usable)
        self._check_finite(found, read, required)
        return found

    def _variables(self, read: Reader, rows: Array) -> dict[str, Any]:
        return {alias(i): own.series(read(own.name), rows) for i, own in enumerate(self.inputs)}

    def _run(self, code: str, variables: dict[str, Any], read: Reader) -> Any:
        try:
            return run(self.name, code, variables, self.state)
        except ValueError as error:
            if isinstance(error.__cause__, TypeError):
                for own in self.inputs:
                    own.explain_type_error(read(own.name), error)
            raise

    def _result(self, variables: dict[str, Any], read: Reader) -> Array:
        assert self.code is not None
        found = self._run(self.code, variables, read)
        found = getattr(found, "__wrapped__", found)
        if isinstance(found, dict):  # the columns of a spline
            found = np.column_stack([v for k, v in found.items() if not str(k).startswith("__")])
        found = plain_values(found) if np.ndim(found) == 1 else np.asarray(found)
        if found.ndim not in (1, 2) or len(found) != len(variables[alias(0)]):
            raise ValueError(f"The formula's {self.name} does not give one value for each row.")
        return found

    def _check_rows_apart(self, variables: dict[str, Any], read: Reader) -> None:
        """Raise unless the fitted rows get the same values in reverse, in halves and alone.

        The functions that are known to look at other rows were refused by name. This finds others.
        """
        whole = self._result(variables, read)
        rows = np.arange(len(whole))
        by_value = np.argsort(whole) if whole.ndim == 1 and whole.dtype.kind in "biuf" else rows
        alone = by_value[np.linspace(0, len(rows) - 1, _ROWS_ALONE).astype(int)]
        for some in (rows[::-1], rows[::2], *alone[:, None]):
            taken = {name: own.iloc[some].reset_index(drop=True) for name, own in variables.items()}
            try:
                found = self._result(taken, read)
            except ValueError:
                refuse_other_rows(self.name)
            if not _alike(found, whole[some], whole):
                refuse_other_rows(self.name)

    def _report_undefined_comparisons(self, variables: dict[str, Any], rows: Array) -> None:
        """Warn where a comparison hides a value that is not defined, as ``log(x) > 0`` can."""
        assert self.code is not None
        present = ~np.any([own.isna() for own in variables.values()], axis=0)
        for node in ast.walk(ast.parse(self.code)):
            for side in [node.left, *node.comparators] if isinstance(node, ast.Compare) else ():
                values = np.asarray(run(self.name, ast.unparse(side), variables, self.state))
                if values.dtype.kind != "f" or values.shape != present.shape:
                    continue
                if len(bad := rows[np.isnan(values) & present]):
                    warn(
                        f"The formula's {self.name} compares a value that is not defined in "
                        f"{counted(len(bad), 'row')}: {some_rows(bad)}. It counts as neither "
                        "above, below nor equal to anything. Compare the column itself."
                    )

    def _check_finite(self, values: Array, read: Reader, required: Rows) -> None:
        """Raise if the code gave no number in a ``required`` row, and say from what."""
        if values.dtype.kind != "f":
            return
        finite = np.asarray(np.isfinite(values).reshape(len(values), -1).all(axis=1))
        if len(bad := rows_among(~finite, required)) == 0:
            return
        given = {own.name: plain_values(read(own.name)) for own in self.inputs}
        for own in self.inputs:
            refuse_missing(given[own.name], own.label, bad)
        where = " and ".join(f"{name!r} is {own[bad[0]]}" for name, own in given.items())
        raise ValueError(
            f"The formula's {self.name} is infinite or not defined in {counted(len(bad), 'row')}: "
            f"{some_rows(bad)}. In the first, {where}. Correct or drop those rows, or use another "
            "transformation, such as log1p for values of 0."
        )


def _with_gaps(values: Array, present: Array) -> Array:
    """Return the values of the ``present`` rows among NaN. Booleans and text stay what they are."""
    shape = (len(present), *values.shape[1:])
    if values.dtype.kind in "Mm":
        filled = np.full(shape, "NaT", values.dtype)
    else:
        filled = np.full(shape, np.nan, float if values.dtype.kind in "iuf" else object)
    filled[present] = values
    return filled


def _alike(one: Array, other: Array, whole: Array) -> bool:
    """Whether two results are the same, but for rounding on the scale of the ``whole``."""
    if one.shape != other.shape:
        return False
    if one.dtype.kind == other.dtype.kind == "f":
        size = np.abs(whole[np.isfinite(whole)]).max(initial=0.0)
        return bool(np.allclose(one, other, 0, _ROUNDING * size, equal_nan=True))
    one, other = one.ravel(), other.ravel()
    return bool(((one == other) | (is_missing(one) & is_missing(other))).all())
