"""Numbers, lengths and lists as they stand in a sentence."""

from collections.abc import Iterable

#: Numbers between these sizes are written out.
_PLAIN = (1e-4, 1e12)
#: Smaller p-values say only that they are small.
_LEAST_P = 1e-3
#: The kilometres in the units that a CRS is likely to have.
KILOMETRES = {"metre": 1e-3, "kilometre": 1.0, "foot": 0.3048e-3, "US survey foot": 1.2 / 3937}


def number(value: float) -> str:
    """Return three digits, with an exponent only where there would be many zeros."""
    if not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:z.3g}"
    return f"{float(f'{value:.3g}'):,.12g}"


def length(value: float, unit: str) -> str:
    """Return a distance in kilometres, or a travel time in minutes, if its unit allows."""
    if unit == "s":
        return f"{number(value / 60)} minutes"
    if unit in KILOMETRES:
        value, unit = value * KILOMETRES[unit], "km"
    return f"{number(value)} {'degrees' if unit == 'degree' else unit}"


def p_value(value: float, level: float) -> str:
    """Return a p-value in two digits, or in as many as show on which side of a level it lies."""
    if value < _LEAST_P:
        return f"p < {_LEAST_P}"
    digits = 2
    while (float(f"{value:.{digits}g}") <= level) != (value <= level):
        digits += 1
    return f"p = {value:.{digits}g}"


def percent(share: float) -> str:
    """Return a share as a whole percentage, without rounding it to none or to all."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def joined(parts: Iterable[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def named(names: Iterable[str]) -> str:
    """Return some terms, each in quotes."""
    return joined(map(repr, names))
