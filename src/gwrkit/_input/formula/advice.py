"""What cannot be written in a formula, and how to write it instead."""

import ast
import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from gwrkit._input.formula.functions import called, functions, numpy_function
from gwrkit._support.messages import suggest

BACKTICKS = "Put a name with spaces or signs in it between backticks."

_CATEGORY = "Write C(...) for a category."
_BINS = "For bins, write C(np.digitize(x, [10, 20])) with your own edges."
_CURVE = "For a smooth effect, name the term in the estimator's curves."
#: For the functions that users of R, fixest and plain Python expect.
_INSTEAD = {
    "offset": "Name the column in the estimator's exposure or offset.",
    "factor": _CATEGORY,
    "as.factor": _CATEGORY,
    "as.character": _CATEGORY,
    "ordered": "Write C(g, Poly) for polynomial contrasts.",
    "relevel": "Write C(g, Treatment('a')) for a category with the reference level 'a'.",
    "interaction": "Write C(g):C(h).",
    "i": "Write C(year, Treatment(2)):x for the slopes of x by year, beside that of year 2.",
    "as.numeric": "Write I(x.astype(float)).",
    "as.integer": "Write I(x.astype(int)).",
    "is.na": "Write x.isna().",
    "s": _CURVE,
    "te": _CURVE,
    "ns": "Write cr(x, df=4) for a natural spline.",
    "cut": _BINS,
    "qcut": "For bins of equal counts, write C(np.digitize(x, x.quantile([0.25, 0.5, 0.75]))).",
    "ifelse": "Write np.where(condition, a, b).",
    "c": "Write a list, as in [1, 2].",
    "ln": "Write log(...).",
    "sd": "Write x.std().",
    "len": "Write x.size.",
    "min": "Write x.min() for a column's least value, or np.minimum(a, b) for that of each row.",
    "max": "Write x.max() for a column's largest value, or np.maximum(a, b) for that of each row.",
    "pmin": "Write np.minimum(a, b).",
    "pmax": "Write np.maximum(a, b).",
    "float": "Write I(x.astype(float)).",
    "int": "Write I(x.astype(int)).",
    "bool": "Write I(x != 0).",
    "str": _CATEGORY,
}
#: For R's operators, which Python cannot parse.
_INSTEAD_OF_OPERATORS = {
    "%in%": "Write g.isin(['a', 'b']) for %in%.",
    "%%": "Write % for a remainder.",
    "%/%": "Write // for a whole quotient.",
    r"&&|\|\|": "Join conditions with & and |, as in I((a > 1) & (b < 2)).",
    "!(?!=)": "Write ~ for 'not', as in I(~p).",
}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "pi": "np.pi", "Inf": "np.inf", "inf": "np.inf"}
_MODULES = ("pd", "pandas", "math", "numpy", "scipy", "stats")
#: These look at other rows, in a way that no number from the fit can stand for.
_ACROSS_ROWS = re.compile(
    r"rank|argsort|shift|lag|roll|diff|ediff1d|gradient|unwrap|pct_change|(nan)?cum(sum|prod|min|max)"
    r"|cumulative_\w+|accumulate|rolling|expanding|ewm|groupby|value_counts|factorize|duplicated"
    r"|ffill|bfill|pad|backfill|interpolate"
)


def refuse_unreadable(source: str, error: SyntaxError) -> NoReturn:
    """Raise for a factor that is not Python, with Python's spelling if it seems to be R."""
    advice = [_INSTEAD[name] for name in re.findall(r"([\w.]+)\(", source) if name in _INSTEAD]
    advice += [text for sign, text in _INSTEAD_OF_OPERATORS.items() if re.search(sign, source)]
    remedy = " ".join(dict.fromkeys(advice)) or BACKTICKS
    raise ValueError(f"The formula's {source} cannot be read ({error.msg}). {remedy}") from None


def refuse_unknown_column(name: str, known: Sequence[str]) -> NoReturn:
    advice = suggest(name, known)
    if name in _CONSTANTS:
        advice = f"For the constant, write {_CONSTANTS[name]}."
    elif len(known) > 1 and any(name in re.split(r"\W", other) for other in known):
        advice += f" {BACKTICKS}"
    raise ValueError(f"The formula names {name!r}, which is not a column of the table. {advice}")


def refuse_other_rows(name: str) -> NoReturn:
    raise ValueError(
        f"In the formula, a row's {name} depends on the other rows in a way that cannot be "
        "remembered, so predictions would be wrong. Make it a column of the table. What is "
        "remembered are statistics, such as x.mean(), and center, scale, poly and the splines."
    )


def check_code(tree: ast.expr, source: str, known: Sequence[str]) -> None:
    """Raise for code that cannot work on columns, or would not do what it seems to."""
    for node in ast.walk(tree):
        name = node.attr if isinstance(node, ast.Attribute) else called(node)
        if name is not None and _ACROSS_ROWS.fullmatch(name):
            refuse_other_rows(source)
        if isinstance(node, ast.Call):
            _check_call(node, source, known)
        elif advice := _operator_advice(node, source):
            raise ValueError(f"The formula's {source} cannot be worked out. {advice}")


def _check_call(node: ast.Call, source: str, known: Sequence[str]) -> None:
    name = ast.unparse(node.func)
    module, _, function = name.rpartition(".")
    is_unknown = isinstance(node.func, ast.Name) and name not in functions()
    if is_unknown or (module in _MODULES and module not in known):
        advice = (
            "It has log, sqrt, scale, poly, bs, NumPy as np and more. For others, add a column to "
            "the table."
        )
        if function in _INSTEAD:
            advice = _INSTEAD[function]
        elif hasattr(np, function):
            advice = f"Write np.{function}(...)."
        raise ValueError(
            f"The formula calls {name!r}, which is not a function that it knows. {advice}"
        )
    if name == "C" and not node.args:
        raise ValueError(f"The formula's {source} must begin with the column, as in C(wall).")
    if function == "fillna" and any(keyword.arg == "method" for keyword in node.keywords):
        refuse_other_rows(source)
    ufunc = numpy_function(node)
    if ufunc is not None and len(node.args) > ufunc.nin:  # NumPy would write into the next one
        advice = "For a base, write log(x, 10)." if ufunc is np.log else "Nest the calls."
        raise ValueError(
            f"The formula's {source} gives {name} {len(node.args)} arguments, but it takes "
            f"{ufunc.nin}. {advice}"
        )


def _operator_advice(node: ast.AST, source: str) -> str | None:
    """Return what to write for a piece of Python that does not work row by row."""
    match node:
        case ast.BinOp(op=ast.BitXor()) if any(map(_is_arithmetic, (node.left, node.right))):
            return f"In Python, ^ is not a power. Write {source.replace('^', '**')}."
        case ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            return "For 'and', 'or' and 'not', write &, | and ~, as in I((a > 1) & ~p)."
        case ast.Compare(ops=[_, _, *_]):
            return "Put each comparison into brackets of its own, as in I((a > 1) & (a < 3))."
        case ast.Compare(ops=[ast.In() | ast.NotIn()]):
            return "For 'in', write g.isin(['a', 'b']), or g.str.contains('a') within text."
        case ast.Compare(ops=[ast.Is() | ast.IsNot()]):
            return "For 'is', write ==, or x.isna() for missing values."
        case ast.IfExp():
            return "For 'if', write np.where(condition, a, b)."
        case ast.Lambda() | ast.comprehension() | ast.NamedExpr():
            return "It cannot have variables of its own. Work on whole columns, or add a column."
    return None


def _is_arithmetic(node: ast.expr) -> bool:
    """Whether some code plainly gives a number, and not a truth value."""
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return not isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert)
    return isinstance(node, ast.Constant) and not isinstance(node.value, bool)
