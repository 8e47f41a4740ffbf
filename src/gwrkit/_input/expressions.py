"""One piece of a formula, such as ``log(area)``, and its values in a table.

Only the formula's own text is run. A column reaches that code under a made-up name, so whatever it
is called, it can neither be run nor hide a function.
"""

import ast
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gwrkit._input.missing import is_missing
from gwrkit._input.values import plain_values, read_column
from gwrkit._support.messages import counted, quoted, some_rows, suggest
from gwrkit._support.optional import require
from gwrkit._support.typing import EVERY_ROW, Array, Rows

#: Returns a column of a table by its name.
Reader: TypeAlias = Callable[[str], Any]

#: A text in quotes, or a column's name in backticks.
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
#: What users of R expect beside formulaic's own functions, and the types that a call may name.
_FURTHER = {"sqrt": np.sqrt, "log1p": np.log1p, "abs": np.abs, "round": np.round}
_TYPES = {"float": float, "int": int, "bool": bool, "str": str}
_ADVICE = {
    "offset": "Name the column in the estimator's exposure or offset.",
    "factor": "Write C(...) for a category.",
    "s": "For a smooth effect, name the term in the estimator's curves.",
}


class Expression(NamedTuple):
    """A column, or some code in which ``_0``, ``_1`` and so on stand for its ``columns``."""

    name: str
    code: str | None
    columns: list[str]
    state: dict[str, Any]  # what its transformations learnt from the fitted rows

    @classmethod
    def of_column(cls, name: str, known: Sequence[str]) -> "Expression":
        return cls(name, None, [_checked_column(name, known)], {})

    @classmethod
    def parsed(cls, text: str, known: Sequence[str]) -> tuple["Expression", dict[str, Any] | None]:
        """Read some code. Of a call of ``C``, return what it codes, and its other arguments."""

        def as_call(match: re.Match[str]) -> str:
            return match[1] or f"Q({match[2]!r})"

        tree, coding = ast.parse(_QUOTED.sub(as_call, text).strip(), mode="eval").body, None
        if isinstance(tree, ast.Call) and _called(tree) == "C" and tree.args:
            tree, *others = (call := tree).args
            given = dict(zip(["contrasts"], others, strict=False))
            given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
            coding = {key: _run(text, ast.unparse(node), {}, {}) for key, node in given.items()}
        renamer = _Renamer(known)
        code, columns = ast.unparse(tree := renamer.visit(tree)), renamer.columns
        if isinstance(tree, ast.Name) and columns:
            return cls.of_column(columns[0], known), coding
        if not columns:
            raise ValueError(f"The formula's {text!r} uses no column of the table. Take it out.")
        names = {f"_{i}": column for i, column in enumerate(columns)}
        name = re.sub(r"\b_\d+\b", lambda alias: names.get(alias[0], alias[0]), code)
        return cls(name, code, columns, {}), coding

    def learn(self, read: Reader, rows: Array) -> None:
        """Set the state from some rows, and refuse what it cannot carry over to others."""
        if self.code is None:
            return
        whole = self.values(read, rows)
        for half in (slice(0, None, 2), slice(1, None, 2))[: len(rows)]:
            if not _alike(self.values(read, rows[half]), whole[half]):
                raise ValueError(
                    f"In the formula, a row's {self.name} depends on the other rows in a way that "
                    "cannot be remembered, so predictions would be wrong. Use center(...) or "
                    "scale(...), which are remembered, or make it a column of the table."
                )

    def values(self, read: Reader, rows: Rows = EVERY_ROW) -> Any:
        """Return a column as it was given, or the code's result of one or two dimensions."""
        if self.code is None:
            return read(self.columns[0])
        inputs = {f"_{i}": _series(read(name), rows) for i, name in enumerate(self.columns)}
        try:
            found = _run(self.name, self.code, inputs, self.state)
        except ValueError as error:
            if isinstance(error.__cause__, TypeError):  # which text among the numbers explains best
                self._read_columns(read)
            raise
        found = getattr(found, "__wrapped__", found)
        if isinstance(found, dict):  # the columns of a spline
            found = np.column_stack([v for k, v in found.items() if not str(k).startswith("__")])
        found = plain_values(found) if np.ndim(found) == 1 else np.asarray(found)
        if found.ndim not in (1, 2) or len(found) != len(inputs["_0"]):
            raise ValueError(f"The formula's {self.name} does not give one value for each row.")
        return found

    def check_finite(self, values: Any, read: Reader, rows: Rows = EVERY_ROW) -> None:
        """Raise if the code gave no number in some of the ``rows``, and say from what."""
        if self.code is None or values.dtype.kind != "f":
            return
        finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if len(bad := np.arange(len(values))[rows][~finite[rows]]) == 0:
            return
        given = {name: plain_values(read(name))[bad] for name in self.columns}
        for name, own in given.items():
            if len(missing := bad[is_missing(own)]):
                raise ValueError(
                    f"Column {name!r} is missing (NaN) in {counted(len(missing), 'row')}: "
                    f"{some_rows(missing)}. Fill in those values or drop those rows; gwrkit never "
                    "drops a row itself."
                )
        where = " and ".join(f"{name!r} is {own[0]}" for name, own in given.items())
        raise ValueError(
            f"The formula's {self.name} is infinite or not defined in {counted(len(bad), 'row')}: "
            f"{some_rows(bad)}. In the first, {where}. Correct or drop those rows, or use another "
            "transformation, such as log1p for values of 0."
        )

    def _read_columns(self, read: Reader) -> None:
        for name in self.columns:
            read_column(read(name), f"Column {name!r}", may_be_time=True, codes=False)


class _Renamer(ast.NodeTransformer):
    """Replaces each column in some code by its made-up name, and refuses unknown names."""

    def __init__(self, known: Sequence[str]) -> None:
        self._known, self._functions = known, _functions()
        self.columns: list[str] = []

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = _called(node)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._alias(str(node.args[0].value))
        if name is None:
            return self.generic_visit(node)
        if name not in self._functions:
            raise ValueError(
                f"The formula calls {name!r}, which is not a function that it knows. "
                + _ADVICE.get(name, f"It has {quoted(['log', *_FURTHER, 'scale', 'poly', 'bs'])}, ")
                + "NumPy as 'np' and more. For others, add a column to the table."
                * (name not in _ADVICE)
            )
        node.args = list(map(self.visit, node.args))
        node.keywords = list(map(self.visit, node.keywords))
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        is_numpy = isinstance(node.value, ast.Name) and node.value.id == "np"
        return node if is_numpy else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return node if node.id in _TYPES and node.id not in self._known else self._alias(node.id)

    def _alias(self, name: str) -> ast.Name:
        if _checked_column(name, self._known) not in self.columns:
            self.columns.append(name)
        return ast.Name(f"_{self.columns.index(name)}")


def _called(node: ast.Call) -> str | None:
    return node.func.id if isinstance(node.func, ast.Name) else None


def _checked_column(name: str, known: Sequence[str]) -> str:
    if name not in known:
        raise ValueError(
            f"The formula names {name!r}, which is not a column of the table. "
            f"{suggest(name, known)} Put a name with spaces or signs in it between backticks."
        )
    return name


def _functions() -> dict[str, Any]:
    return {**require("formulaic.transforms", "formula").TRANSFORMS, **_FURTHER, **_TYPES}


def _run(name: str, code: str, inputs: dict[str, Any], state: dict[str, Any]) -> Any:
    evaluate = require("formulaic.utils.stateful_transforms", "formula").stateful_eval
    try:
        with np.errstate(all="ignore"):  # what is not finite gets an error that names its rows
            return evaluate(code, _functions() | inputs, None, state, None)
    except Exception as error:
        raise ValueError(f"The formula's {name} cannot be worked out: {error}") from error


def _series(column: Any, rows: Rows) -> Any:
    """Return a column for code to work on. Integers become floats, so that no power overflows."""
    values = plain_values(column)[rows]
    if values.dtype.kind == "O":
        values = np.where(is_missing(values), np.array(np.nan, object), values)
    series = require("pandas", "formula").Series(values).infer_objects()
    return series.astype(float) if series.dtype.kind in "iuf" else series


def _alike(one: Array, other: Array) -> bool:
    if one.dtype.kind == other.dtype.kind == "f":
        size = np.abs(other[np.isfinite(other)]).max(initial=0.0)
        return bool(np.allclose(one, other, 0, 1e-9 * size, equal_nan=True))
    return bool(((one == other) | (is_missing(one.ravel()).reshape(one.shape))).all())
