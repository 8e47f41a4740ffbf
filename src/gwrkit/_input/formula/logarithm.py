"""Whether a formula's response is a logarithm, and of what."""

import ast
from math import log
from typing import NamedTuple

from gwrkit._input.formula.expressions import Expression

#: The natural log of each function's base.
_OF_BASE = {"log": 1.0, "log1p": 1.0, "log2": log(2), "log10": log(10)}


class Logarithm(NamedTuple):
    """The response ``ln(of) / of_base``, or that of ``1 + of`` if it ``adds_one``."""

    of: str
    of_base: float = 1.0
    adds_one: bool = False


def logarithm_in(response: Expression) -> Logarithm | None:
    """Return what a response such as ``log(price / area)`` is the log of, if it is one."""
    call = ast.parse(response.code or "None", mode="eval").body
    closing = 1
    while isinstance(call, ast.Call) and _function(call) == "I":
        call, closing = call.args[0], closing + 1
    if not (isinstance(call, ast.Call) and (function := _function(call)) in _OF_BASE):
        return None
    of = response.name.partition(f"{function}(")[2][:-closing]
    of_base = _OF_BASE[function]
    for base in [*call.args[1:], *(keyword.value for keyword in call.keywords)]:
        if not (isinstance(base, ast.Constant) and isinstance(base.value, int | float)):
            return None
        of, of_base = of.rpartition(",")[0], log(base.value)
    return Logarithm(of, of_base, function == "log1p") if of_base > 0 else None


def _function(call: ast.Call) -> str:
    """Return the name of a function, without that of NumPy before it."""
    return ast.unparse(call.func).removeprefix("np.")
