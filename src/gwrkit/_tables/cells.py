"""The values of a column as text."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

#: Numbers have this many decimals. A column gets more if its smallest would not show ``_DIGITS``.
_DECIMALS, _DIGITS = 4, 2
#: Beyond this many powers of ten, numbers would be mostly zeros, and get an exponent. A number
#: this many powers below the largest of its column is rounding.
_MOST_POWERS = 12


class Numbers(NamedTuple):
    """A cell such as ``"[{}, {}]"``, whose numbers are rounded only when it is written."""

    pattern: str
    values: tuple[float, ...]


def texts(values: Any, p_values: bool, digits: int | None = None) -> list[str]:
    """Format a column, with the same decimals in every row."""
    if p_values and values.dtype.kind == "f":
        decimals = _DECIMALS if digits is None else max(digits, 2)  # so that 0.05 can be told
        least, form = 10.0**-decimals, f".{decimals}f"
        return [f"<{least:{form}}" if value < least else cell(value, form) for value in values]
    if digits is not None:
        return [cell(value, f"z.{digits}f", nested=True) for value in values]
    form = _number_format([value for value in values if isinstance(value, float | np.floating)])
    return [cell(value, form) for value in values]


def _number_format(values: Sequence[Any]) -> str:
    sizes = np.abs(np.array(values, dtype=float))
    powers = np.floor(np.log10(sizes[np.isfinite(sizes) & (sizes > 0)]))
    if len(powers) == 0:
        return f".{_DECIMALS}f"
    if abs(powers.max()) > _MOST_POWERS:
        return f".{_DECIMALS}e"
    least = int(powers[powers >= powers.max() - _MOST_POWERS].min())
    return f"z.{max(_DECIMALS, _DIGITS - 1 - least)}f"


def cell(value: Any, form: str | None = None, nested: bool = False) -> str:
    """Format a value for a table. What does not apply, None or NaN, is left blank.

    The ``form`` reaches the numbers within a cell of several only if it is ``nested``.
    """
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else format(float(value), form or _number_format([value]))
    inner = form if nested else None
    if isinstance(value, Numbers):
        inner = inner or _number_format(value.values)
        return value.pattern.format(*(cell(one, inner) for one in value.values))
    if isinstance(value, list | tuple):
        return ", ".join(cell(one, inner) for one in value)
    return "" if value is None else " ".join(str(value).split())
