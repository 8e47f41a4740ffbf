"""What some code learns from the fitted rows, so that a prediction needs no row but its own."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from gwrkit._input.formula.functions import call, called, functions
from gwrkit._support.optional import require


def remembered(
    code: ast.expr, evaluate: Callable[[str], Any], n: int, state: dict[str, Any]
) -> ast.expr:
    """Return code that takes what it learns from ``state``, which this fills.

    ``evaluate`` runs code on the ``n`` fitted rows. Any part whose result is not one value for each
    of them is a statistic, such as ``x.min()`` or ``np.quantile(x, [0.25, 0.75])``.
    """
    code = _Transformations(state).visit(code)
    return _Statistics(evaluate, n, state).visit(code)


def _kept(value: Any, state: dict[str, Any]) -> ast.Name:
    """Put a value into the state, and return the variable that stands for it."""
    name = f"_learnt_{len(state)}"
    state[name] = value
    return ast.Name(name)


class _Transformations(ast.NodeTransformer):
    """Gives each call of ``center`` and its like a state. formulaic misses a repeated call."""

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if hasattr(functions().get(called(node) or ""), "__is_stateful_transform__"):
            node.func = call("_with_state", node.func, _kept({}, self._state))
        return node


class _Statistics(ast.NodeTransformer):
    """Replaces each statistic by its value. Of nested ones, the outermost is taken."""

    def __init__(self, evaluate: Callable[[str], Any], n: int, state: dict[str, Any]) -> None:
        self._evaluate, self._n, self._state = evaluate, n, state

    def visit(self, node: ast.AST) -> Any:
        may_be_statistic = isinstance(node, ast.Call | ast.Attribute | ast.Subscript)
        if may_be_statistic and (constant := self._constant(self._evaluate(ast.unparse(node)))):
            return constant
        return self.generic_visit(node)

    def _constant(self, value: Any) -> ast.expr | None:
        """Return code for a statistic, which is kept in types that outlive pandas' classes."""
        pandas = require("pandas", "formula")
        if isinstance(value, pandas.Timestamp):
            return call("_time", _kept(value.isoformat(), self._state))
        if isinstance(value, pandas.Timedelta):
            return call("_duration", _kept(value.to_timedelta64(), self._state))
        if np.isscalar(value):
            return _kept(value, self._state)
        if not hasattr(value, "__array__") or isinstance(value, type) or self._n in np.shape(value):
            return None
        array = np.array(value)
        if array.dtype.kind == "O" and not all(isinstance(item, str) for item in array.flat):
            return None
        return _kept(array, self._state)
