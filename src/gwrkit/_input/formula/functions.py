"""The functions that a formula may call, and the running of its code.

Stored formulas call the functions here by name, so each must keep its name and its meaning.
"""

import ast
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from gwrkit._support.optional import require

#: The types that a call such as ``astype`` may name.
TYPES = {"float": float, "int": int, "bool": bool, "str": str}

_BITWISE = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.BitXor: np.bitwise_xor,
    ast.LShift: np.left_shift,
    ast.RShift: np.right_shift,
}


@cache
def functions() -> dict[str, Any]:
    """Return formulaic's functions, with those that users of R expect."""
    transforms = require("formulaic.transforms", "formula")
    spline = partial(transforms.basis_spline, extrapolation="extend")
    return transforms.TRANSFORMS | {
        "bs": transforms.stateful_transform(spline),
        "log": _log,
        "exp10": lambda x: np.power(10.0, x),
        "sqrt": np.sqrt,
        "log1p": np.log1p,
        "abs": np.abs,
        "round": np.round,
    }


def run(name: str, code: str, variables: Mapping[str, Any], state: dict[str, Any]) -> Any:
    """Return the result of some code, in which the keys of ``state`` are variables too."""
    evaluate = require("formulaic.utils.stateful_transforms", "formula").stateful_eval
    pandas = require("pandas", "formula")
    own = {
        "_number": _number,
        "_not": _not,
        "_bitwise": _bitwise,
        "_with_state": lambda transform, learnt: partial(transform, _state=learnt),
        "_time": pandas.Timestamp,
        "_duration": pandas.Timedelta,
        "_tenth_power": lambda x: np.power(x, 10),  # what exp10 meant in format 8
    }
    known = {**functions(), **TYPES, **own, **state, **variables}
    try:
        with np.errstate(all="ignore"):  # what is not finite gets an error that names its rows
            return evaluate(code, known, None, state, None)
    except Exception as error:
        raise ValueError(f"The formula's {name} cannot be worked out: {error}") from error


def called(node: ast.AST) -> str | None:
    """Return the name of the plain function that a node calls, if it calls one."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function), list(arguments), [])


def numpy_function(node: ast.Call) -> np.ufunc | None:
    """Return the element-wise NumPy function that a node calls, if it calls one."""
    name = ast.unparse(node.func)
    found = getattr(np, name[3:], None) if name.startswith("np.") else functions().get(name)
    return found if isinstance(found, np.ufunc) else None


class Arithmetic(ast.NodeTransformer):
    """Rewrites code so that booleans count as 0 and 1, and whole numbers take ``&`` and ``|``.

    NumPy adds booleans by "or", and takes their exponential in half precision.
    """

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if (bitwise := _BITWISE.get(type(node.op))) is not None:
            return call("_bitwise", ast.Constant(bitwise.__name__), node.left, node.right)
        if isinstance(node.op, ast.Mult):  # a product of booleans is right as a boolean
            return node
        return ast.BinOp(call("_number", node.left), node.op, call("_number", node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Invert):
            return call("_not", node.operand)
        return ast.UnaryOp(node.op, call("_number", node.operand))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        ufunc = numpy_function(node)
        self.generic_visit(node)
        if ufunc is None:
            if isinstance(node.func, ast.Attribute) and node.func.attr in ("add", "sub"):
                node.func.value = call("_number", node.func.value)
        elif ufunc in _BITWISE.values():
            return call("_bitwise", ast.Constant(ufunc.__name__), *node.args)
        elif ufunc is np.add or not any(types.startswith("?") for types in ufunc.types):
            node.args = [call("_number", argument) for argument in node.args]
        return node


def _log(x: Any, base: float | None = None) -> Any:
    natural = np.log(_number(x))
    return natural if base is None else natural / np.log(base)


def _typed(values: Any) -> tuple[Any, str]:
    """Return values and NumPy's letter for their kind. Filled-in booleans come as objects."""
    if hasattr(values, "infer_objects"):
        values = values.infer_objects()
    if isinstance(values, bool | int | float):
        values = np.asarray(values)[()]
    return values, getattr(getattr(values, "dtype", None), "kind", "O")


def _number(values: Any) -> Any:
    if np.isscalar(values) and not isinstance(values, np.bool_):
        return values
    values, kind = _typed(values)
    return values.astype(float) if kind == "b" else values


def _not(values: Any) -> Any:
    values, kind = _typed(values)
    if kind == "f":
        raise ValueError("~ takes booleans. For a column of 0 and 1, write x == 0.")
    return ~values


def _bitwise(name: str, left: Any, right: Any) -> Any:
    """Apply one of NumPy's bitwise functions. Columns of integers have been read as floats."""
    operation: Callable[[Any, Any], Any] = getattr(np, name)
    (left, left_kind), (right, right_kind) = _typed(left), _typed(right)
    kinds = left_kind, right_kind
    if "f" not in kinds:
        return operation(left, right)
    if operation is np.bitwise_xor:
        raise ValueError("In Python, ^ is not a power. Write ** for that, or != for 'either or'.")
    for side in (left, right):
        is_valid = np.isin(side, (0, 1)) if "b" in kinds else side % 1 == 0
        if not np.all(is_valid):
            raise ValueError(
                "& and | take two conditions or two whole numbers. Put each comparison into "
                "brackets of its own, as in I(p & (x > 1))."
            )
    return operation(left.astype(np.int64), right.astype(np.int64)).astype(float)
