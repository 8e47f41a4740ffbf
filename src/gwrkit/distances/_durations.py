"""A length of time as a user gives it."""

import datetime
import re
from numbers import Real
from typing import Any

import numpy as np

#: The days in each unit. A year and a month have their mean lengths. Neither "m" nor "M" is here,
#: since each is read as minutes by some and as months by others.
_DAYS = {
    **dict.fromkeys(("y", "year", "years"), 365.2425),
    **dict.fromkeys(("month", "months"), 365.2425 / 12),
    **dict.fromkeys(("w", "week", "weeks"), 7.0),
    **dict.fromkeys(("d", "day", "days"), 1.0),
    **dict.fromkeys(("h", "hour", "hours"), 1 / 24),
    **dict.fromkeys(("min", "minute", "minutes"), 1 / 1440),
    **dict.fromkeys(("s", "second", "seconds"), 1 / 86_400),
}
_WRITTEN = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*")


def has_unit(length: Any) -> bool:
    """Whether a length of time says what it counts, as a plain number does not."""
    return isinstance(length, str | datetime.timedelta | np.timedelta64)


def time_span(length: Any, name: str) -> float:
    """Return a number as it is, and any other length of time in days."""
    span = np.nan
    if isinstance(length, datetime.timedelta):
        span = length / datetime.timedelta(days=1)
    elif isinstance(length, np.timedelta64):
        span = float(length.astype("timedelta64[ms]") / np.timedelta64(1, "D"))
    elif isinstance(length, str) and (parts := _WRITTEN.fullmatch(length.lower())):
        span = float(parts[1]) * _DAYS.get(parts[2], np.nan)
    elif isinstance(length, Real) and not isinstance(length, bool):
        span = float(length)
    if not 0 < span < np.inf:
        raise ValueError(
            f"{name} must be a length of time above 0, such as '90D', '6 months', '12h', a "
            f"timedelta, or a number in the unit of the time column, not {length!r}."
        )
    return span
