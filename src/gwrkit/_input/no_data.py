"""The warning for numbers that stand for "no data" in rasters and surveys."""

from itertools import product

import numpy as np

from gwrkit._support.messages import counted, some_rows, warn
from gwrkit._support.typing import Array

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_INTEGER_LIMITS = (-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
_NETCDF = 1e20
#: Codes are compared in single precision, in which rasters hold them.
_CODES = np.array([*_NINES, *np.negative(_NINES), *_INTEGER_LIMITS, _NETCDF], dtype=np.float32)
#: Everything from here on is a code, such as NetCDF's 9.97e36 or single precision's 3.4e38.
_HUGE = 9.9e36
#: The square of a larger number, summed over a few rows, is beyond double precision.
_OVERFLOWING = 1e153
#: From this code down, a value is suspect even with few others to compare it with.
_PLAINLY_A_CODE = -9999
#: This many other values show what the column's range is.
_ENOUGH_OTHERS = 20
#: A code within that range must be this many times as frequent as any other value.
_FREQUENT = 3

# The limits for a value that is on no list. Its gap to the others is measured in their range.
#: This gap is far even from grades, and from a large city that a panel repeats each year.
_VAST_GAP = 10.0
#: This gap is far from a measurement. Top codes that stand for the mean of a tail are nearer.
_WIDE_GAP = 3.0
#: This gap is far for a whole number below zero, such as MODIS's -3000 under values up to 10,000.
_NEGATIVE_GAP = 0.2
#: From here down, a whole number is far from any column that has no other value below zero.
_LONE_NEGATIVE = -10
#: A column with this many distinct values is a measurement, not a grade.
_MANY_VALUES = 15
#: In a larger share of the rows, a value may be a grade or the zero of a standardised column.
_RARE = 0.1
#: Surveys have up to this many codes at one end, such as -7, -8 and -9.
_MOST_CODES = 3


def refuse_overflowing_codes(values: Array, label: str) -> None:
    """Raise if a column holds values whose squares overflow, as the null of a Shapefile does."""
    if len(found := np.flatnonzero(np.abs(values) > _OVERFLOWING)):
        raise ValueError(
            f"{label} is {values[found[0]]:.8g} in {counted(len(found), 'row')} "
            f"({some_rows(found)}). That is too large to compute with, and is how programs such as "
            "ArcGIS write a no-data code. If those values are missing, fill them in or drop those "
            "rows. If not, give the column a larger unit."
        )


def report_no_data(values: Array, label: str, rows: Array | None = None) -> None:
    """Warn of each code that the column seems to hold. ``rows`` are the values' own, if not all."""
    usual = usual_codes(values)
    others = far_repeats(values[~np.isin(values, usual)] if usual else values)
    for code in usual + others:
        found = np.flatnonzero(values == code)
        reason = (
            "is a usual no-data code"
            if code in usual
            else "lies far outside its other values like a no-data code"
        )
        warn(
            f"{label} is {code:.8g} in {counted(len(found), 'row')} "
            f"({some_rows(found if rows is None else rows[found])}), which {reason}, but is read "
            "as a number. If those values are missing, fill them in or drop those rows."
        )


def usual_codes(values: Array) -> list[float]:
    """Return the listed codes that stand apart from the other values."""
    sizes = np.abs(values)
    if sizes.max() < min(_NINES):
        return []
    coded = (sizes >= _HUGE) | np.isin(np.clip(values, -_HUGE, _HUGE).astype(np.float32), _CODES)
    return [
        code
        for code in np.unique(values[coded]).tolist()[: len(_CODES)]
        if _stands_apart(code, int(np.sum(values == code)), values[~coded])
    ]


def far_repeats(values: Array) -> list[float]:
    """Return the values at either end that are repeated, and lie far outside the rest."""
    n = len(values)
    if n <= _ENOUGH_OTHERS:
        return []
    if all(np.count_nonzero(values == end) == 1 for end in (values.min(), values.max())):
        return []  # which spares most measurements the sorting
    distinct, counts = np.unique(values, return_counts=True)
    size, typical = len(distinct), float(np.median(counts))

    def is_far(i: int, first: int, last: int) -> bool:
        code, low, high = (float(distinct[j]) for j in (i, first, last))
        gap, measured = max(low - code, code - high), last - first + 1 >= _MANY_VALUES
        # Zero is a real value however far it lies, and the year 1990 is not far from 2020.
        if counts[i] < 2 or code == 0 or gap <= abs(code) / 2:
            return False
        if counts[i] > _RARE * n and not (code.is_integer() and (measured or code < 0)):
            return False
        if not measured or counts[i] <= typical:
            return gap > _VAST_GAP * (high - low)
        negative = code < min(low, 0) and code.is_integer()
        if negative and code <= _LONE_NEGATIVE and low >= 0:
            return True
        return gap > (_NEGATIVE_GAP if negative else _WIDE_GAP) * (high - low)

    # One code hides another, so set the most values aside first.
    for below, above in sorted(product(range(_MOST_CODES + 1), repeat=2), key=sum, reverse=True):
        ends = [*range(below), *range(size - above, size)]
        if (
            size > 2 * len(ends)
            and all(is_far(i, below, size - above - 1) for i in ends)
            and n - counts[ends].sum() >= _ENOUGH_OTHERS
        ):
            return [float(distinct[i]) for i in ends]
    return []


def _stands_apart(code: float, count: int, others: Array) -> bool:
    if len(others) < _ENOUGH_OTHERS and _PLAINLY_A_CODE < code < _NETCDF:
        return False
    if len(others) == 0:
        return True
    low, high = others.min(), others.max()
    if code < 0 <= low or max(low - code, code - high) > max(high - low, abs(code) / 2):
        return True
    return code < 0 and count >= _FREQUENT * np.unique(others, return_counts=True)[1].max()
